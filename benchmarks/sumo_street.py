"""The stack against SUMO's controls on the `street` junction, over demands and seeds.

The exit status is 1 if the stack collides or misses a target at a demand that was run.
"""

from __future__ import annotations

import argparse
import statistics
import tempfile
from dataclasses import replace
from pathlib import Path

from bilevel_cav.model.scenario_file import load_scenario
from bilevel_cav.sim.sumo.controls import CONTROLS, Outcome, run_control
from bilevel_cav.sim.sumo.stack import StackRun
from bilevel_cav.studies.sumo.plots import plot_comparison

BUSY = 2400  # vehicles an hour
SATURATED = 8000
MOST_DELAY = 0.25  # of the best control's, when busy
LEAST_SERVED = 1.6  # times the best control's, when saturated
TRIP_TIME = 40  # s that the run goes on after the demand, so that the last to be served arrive


def compare(demand: float, duration: float, seed: int) -> list[Outcome]:
    """Return our row, and then SUMO's."""
    traffic = {"rate": demand, "duration": duration}
    limit = {"time_limit": duration + TRIP_TIME} if demand > BUSY else {}
    scenario = load_scenario("street_2400", {"traffic": traffic, "seed": seed, **limit})
    with tempfile.TemporaryDirectory() as name:
        ours = StackRun(scenario, Path(name)).run()
        return [ours, *(run_control(scenario, control, Path(name)) for control in CONTROLS)]


def pooled(runs: tuple[Outcome, ...]) -> Outcome:
    return replace(
        runs[0],
        mean_delay=statistics.fmean(run.mean_delay for run in runs),
        throughput=statistics.fmean(run.throughput for run in runs),
        collisions=sum(run.collisions for run in runs),
    )


def ratios(rows: list[Outcome]) -> tuple[float, float]:
    """Return our delay and our throughput, each over the best of SUMO's."""
    ours, *theirs = rows
    return (
        ours.mean_delay / min(row.mean_delay for row in theirs),
        ours.throughput / max(row.throughput for row in theirs),
    )


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--demands", type=float, nargs="+", default=[BUSY, SATURATED])
    parser.add_argument("--seeds", type=int, nargs="+", default=[0])
    parser.add_argument("--duration", type=float, default=300.0, help="of the arrivals, s")
    parser.add_argument("--plot", type=Path, metavar="FILE")
    arguments = parser.parse_args()
    outcomes = []
    missed = False
    for demand in arguments.demands:
        seeds = []
        for seed in arguments.seeds:
            seeds.append(compare(demand, arguments.duration, seed))
            delay, served = ratios(seeds[-1])
            print(
                f"{demand:g}/h, seed {seed}: delay x{delay:.3f}, served x{served:.2f}", flush=True
            )
        rows = [pooled(runs) for runs in zip(*seeds, strict=True)]
        for row in rows:
            numbers = f"{row.mean_delay:7.2f} s {row.throughput:6.0f}/h {row.collisions} collisions"
            print(f"  {row.control:26}{numbers}")
        delay, served = ratios(rows)
        print(f"{demand:g}/h: delay x{delay:.3f}, served x{served:.2f}", flush=True)
        missed |= rows[0].collisions > 0
        missed |= demand == BUSY and delay > MOST_DELAY
        missed |= demand == SATURATED and served < LEAST_SERVED
        outcomes += rows
    if arguments.plot:
        plot_comparison(outcomes).savefig(arguments.plot, dpi=90)
    return int(missed)


if __name__ == "__main__":
    raise SystemExit(main())
