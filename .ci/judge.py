"""Runs each of the referee's scenarios, two at a time, and has it judge them.

Words on the command line pick the runs whose names hold them all, as in `judge.py up lab_diagonal`.
"""

import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "benchmarks"))
from _referee import REFEREE, SHARED, judge, verdict

SCENARIOS = SHARED / "scenarios"
ON_ROS = [
    "up lab_diagonal --backend gazebo --headless",
    "up lab_obstacle",
    "up lab_one_by_one",
    "up lab_diagonal",
    "up lab_diagonal --backend dart",
]
TIMEOUT = 600  # s


def passes(run: str) -> bool:
    """Make one run, and print a line on it."""
    command, name, *options = run.split()
    scenario, start = SCENARIOS / f"{name}.yaml", time.monotonic()
    with tempfile.TemporaryDirectory() as out:
        words = ["timeout", "-k", "20", str(TIMEOUT), "bilevel-cav", command, scenario, *options]
        result = subprocess.run(
            [*words, "--out", out], stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True
        )
        if result.returncode:
            outcome = f"FAILED with status {result.returncode}\n{result.stdout[-3000:]}"
        else:
            outcome = verdict(judge(Path(out), scenario, planned=command == "schedule"))
    print(f"{run:<44} {time.monotonic() - start:4.0f} s  {outcome}", flush=True)
    return outcome == "passed"


def main(words: list[str]) -> int:
    if not REFEREE.is_file():
        print(f"not judged: there is no {REFEREE}")
        return 0
    names = sorted((path.stem for path in SCENARIOS.glob("*.yaml")), reverse=True)  # street first
    runs = ON_ROS + [f"{'schedule' if n.startswith('paper_') else 'simulate'} {n}" for n in names]
    with ThreadPoolExecutor(2) as pool:
        results = list(pool.map(passes, [run for run in runs if set(words) <= set(run.split())]))
    print(f"the referee passed {sum(results)} of {len(results)} runs")
    return 0 if results and all(results) else 1


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
