"""`bilevel-cav sweep` itself: what a second worker gains, and its memory over many runs. Linux."""

from __future__ import annotations

import argparse
import subprocess
import sys
import tempfile
import time
from pathlib import Path

SWEEP = [sys.executable, "-m", "bilevel_cav", "sweep"]
STUDY = ["street_2400", "--set", "traffic.duration=20", "--vary", "policy=search,paper,fcfs"]
SHORT_RUNS = ["lab_diagonal", "--set", "time_limit=1", "--vary", "policy=search,fcfs"]
REPORTS = 5


def speed(seeds: int) -> None:
    seconds = {}
    for workers in (1, 2):
        with tempfile.TemporaryDirectory() as out:
            began = time.monotonic()
            options = ["--seeds", str(seeds), "--workers", str(workers), "--out", out]
            subprocess.run([*SWEEP, *STUDY, *options], check=True, capture_output=True)
            seconds[workers] = time.monotonic() - began
    one, two = seconds.values()
    print(f"one worker {one:.1f} s, two {two:.1f} s: {one / two:.2f} times as fast")


def megabytes(process: int | str) -> int:
    status = Path(f"/proc/{process}/status").read_text()
    return int(status.partition("VmRSS:")[2].split()[0]) // 1024


def memory(runs: int) -> None:
    print("| Runs done | The command, MB | Each worker, MB |")
    with tempfile.TemporaryDirectory() as out:
        options = ["--seeds", str(runs // 2), "--out", out]
        quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        sweep = subprocess.Popen([*SWEEP, *SHORT_RUNS, *options], **quiet)
        journal = Path(out, "results.jsonl")
        marks = [runs // 50, *(runs * n // REPORTS * 98 // 100 for n in range(1, REPORTS + 1))]
        while marks and sweep.poll() is None:
            time.sleep(0.5)
            done = journal.read_bytes().count(b"\n") if journal.exists() else 0
            if done >= marks[0]:
                lists = Path(f"/proc/{sweep.pid}/task").glob("*/children")
                workers = [megabytes(each) for path in lists for each in path.read_text().split()]
                print(f"| {done:,} | {megabytes(sweep.pid)} | {max(workers)} |", flush=True)
                del marks[0]
        sweep.wait()
        print(f"runs.csv has {Path(out, 'runs.csv').read_bytes().count(10) - 1:,} rows")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=["speed", "memory"])
    parser.add_argument("--seeds", type=int, default=10, help="for the speed")
    parser.add_argument("--runs", type=int, default=10_000, help="for the memory")
    options = parser.parse_args()
    if options.only != "memory":
        speed(options.seeds)
    if options.only != "speed":
        memory(options.runs)


if __name__ == "__main__":
    main()
