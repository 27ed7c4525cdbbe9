"""The closed loop with noise: delays, each policy and other junctions.

Each row is one run of `bilevel-cav simulate`, in a process of its own. Its speed is simulated time
over the CPU time of that process, start and report included.
"""

from __future__ import annotations

import argparse
import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import get_args

from _referee import judge, verdict

from bilevel_cav.model.scenario import PolicyName

SHORT = "street_3600 traffic.duration=30"
PARTS = {
    "delays": ["street_2400", "street_3600", "street_4800", "street_mixed_sizes"],
    "policies": [f"{SHORT} policy={policy}" for policy in get_args(PolicyName)],
    "junctions": [
        f"{SHORT} traffic.rate=7200 intersection.lanes=2",
        f"{SHORT} traffic.rate=7200 intersection.lanes=3 intersection.turn_lanes=true",
        f"{SHORT} intersection.bearings=[-1.57,0.3,2.6]",
        f"{SHORT} intersection.bearings=[0,1.2,2.5,3.7,5.1]",
        f"{SHORT} intersection.bearings=[0,1,2.1,3.1,4.2,5.3] intersection.corner_radius=6",
    ],
}
HEADER = (
    "| Run | Through | Mean delay, s | Longest, s | Collisions, violations "
    "| Least gap, m | Times real time | MB | Referee |"
)


def row(run: str, out: Path) -> str:
    name, *changes = run.split()
    arguments = [sys.executable, "-m", "bilevel_cav", "simulate", name, "--out", str(out)]
    process = subprocess.Popen(
        arguments + [f"--set={c}" for c in changes], stdout=subprocess.DEVNULL
    )
    _, _, usage = os.wait4(process.pid, 0)
    if not (out / "summary.json").is_file():
        return f"| {run} | FAILED to run |"
    summary = json.loads((out / "summary.json").read_text())
    four_roads = "bearings" not in run  # the referee knows no other junction
    figures = judge(out) if four_roads else None
    delays = figures or summary
    cells = (
        run,
        f"{summary['completed']} of {summary['vehicles']}",
        *(f"{delays[key] or 0:.2f}" for key in ("mean_delay", "max_delay")),
        f"{summary['collisions']}, {summary['tunnel_violations']}",
        f"{summary['least_gap']:.2f}",
        f"{summary['duration'] / (usage.ru_utime + usage.ru_stime):.1f}",
        f"{usage.ru_maxrss / 1024:.0f}",
        verdict(figures) if four_roads else "cannot judge",
    )
    return f"| {' | '.join(cells)} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--only", choices=PARTS)
    arguments = parser.parse_args()
    print(HEADER)
    for part in [arguments.only] if arguments.only else PARTS:
        for run in PARTS[part]:
            with tempfile.TemporaryDirectory() as out:
                print(row(run, Path(out)), flush=True)


if __name__ == "__main__":
    main()
