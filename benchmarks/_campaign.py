"""Runs many seeded scenarios on all cores."""

from __future__ import annotations

import argparse
import math
import os
import sys
import tempfile
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import TypeVar

from _referee import judge

from bilevel_cav.analysis.run_folder import write_run
from bilevel_cav.model.scenario import Scenario
from bilevel_cav.sim.simulation import Simulation

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "test"))
Outcome = tuple[str, Counter[str], float | None, list[str]]  # group, counts, least gap, faults
Result = TypeVar("Result")
REFEREE_EVERY = 25  # one seed in so many is also given to the referee


def each_seed(
    run: Callable[[int], Result], description: str, runs: int
) -> Iterator[tuple[int, Result]]:
    """Yield each seed that the command line asks for, with its result."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--runs", type=int, default=runs)
    parser.add_argument("--seed", type=int, default=0, help="of the first run")
    parser.add_argument("--jobs", type=int, default=os.cpu_count())
    options = parser.parse_args()
    seeds = range(options.seed, options.seed + options.runs)
    with ProcessPoolExecutor(options.jobs) as pool:
        yield from zip(seeds, pool.map(run, seeds), strict=True)


def campaign(
    run: Callable[[int], Outcome], description: str, columns: Sequence[str], runs: int = 1000
) -> int:
    """Print each fault and a table, with a row for each group. Return 1 if there was a fault."""
    totals: dict[str, Counter[str]] = defaultdict(Counter)
    gaps: dict[str, float] = {}
    failed = False
    for seed, (group, counts, gap, faults) in each_seed(run, description, runs):
        totals[group].update(counts)
        gaps[group] = min(gaps.get(group, math.inf), math.inf if gap is None else gap)
        for fault in faults:
            failed = True
            print(f"seed {seed}: {fault}", flush=True)
    print(f"| | {' | '.join(columns)} |\n{'|---' * (len(columns) + 1)}|")
    for group, counts in sorted(totals.items()):
        print(f"| {group} | {' | '.join(f'{n:,}' for n in counts.values())} | {gaps[group]:.2f} |")
    return int(failed)


def second_opinion(scenario: Scenario, may_wait: bool = False) -> list[str]:
    """Return the referee's faults, for a share of the seeds."""
    if scenario.seed % REFEREE_EVERY:
        return []
    with tempfile.TemporaryDirectory() as out:
        write_run(scenario, Simulation(scenario).run(detail=False), Path(out))
        figures = judge(Path(out), may_wait=may_wait)
    return [f"referee: {fault}" for fault in figures["faults"]] if figures else []
