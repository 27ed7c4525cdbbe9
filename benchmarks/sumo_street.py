"""The stack against SUMO's controls on the `street` junction, over demands and seeds.

The exit status is 1 if the stack collides, or a run crashes.
"""

from __future__ import annotations

import argparse
import shutil
import tempfile
from pathlib import Path

from _campaign import add_workers, plus_minus, where

import bilevel_cav as cav

BUSY = 2400  # vehicles an hour
SATURATED = 8000
TRIP_TIME = 40  # s that the run goes on after the demand, so that the last to be served arrive


def compare(demand: float, options: argparse.Namespace) -> cav.Sweep:
    changes = {"traffic.rate": demand, "traffic.duration": options.duration}
    if demand > BUSY:
        changes["time_limit"] = options.duration + TRIP_TIME
    place = where(options, f"{demand:g}")
    return cav.sweep("street_2400", seeds=options.seeds, changes=changes, run="sumo", **place)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--demands", type=float, nargs="+", default=[BUSY, SATURATED])
    parser.add_argument("--seeds", type=int, nargs="+", default=range(5))
    parser.add_argument("--duration", type=float, default=300.0, help="of the arrivals, s")
    parser.add_argument("--plot", type=Path, metavar="FILE", help="of the last demand: PDF or SVG")
    add_workers(parser)
    options = parser.parse_args()
    failed = False
    with tempfile.TemporaryDirectory() as scratch:
        options.out = options.out or Path(scratch)
        for demand in options.demands:
            sweep = compare(demand, options)
            print(f"| At {demand:,g} an hour | Mean delay, s | Served an hour | Collisions |")
            for row in sweep.summary:
                figures = plus_minus(row, "mean_delay"), plus_minus(row, "throughput", ",.0f")
                collisions = round(row["collisions"] * row["runs"])
                print(f"| `{row['control']}` | {' | '.join(figures)} | {collisions} |", flush=True)
                failed |= bool(row["crashed"] or (row["control"] == "bilevel" and collisions))
        if options.plot:
            suffix = ".pdf" if options.plot.suffix == ".pdf" else ".svg"
            shutil.copy(sweep.folder / f"overview{suffix}", options.plot.with_suffix(suffix))
    return int(failed)


if __name__ == "__main__":
    raise SystemExit(main())
