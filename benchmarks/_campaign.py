"""Runs a function on many seeds, with the workers and the journal of `bilevel-cav sweep`."""

from __future__ import annotations

import argparse
import math
import sys
import tempfile
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing
from functools import partial
from pathlib import Path
from typing import Any

from _referee import judge

from bilevel_cav.analysis.run_folder import write_run
from bilevel_cav.model.folder import made_folder
from bilevel_cav.model.scenario import Scenario
from bilevel_cav.sim.simulation import Simulation
from bilevel_cav.studies.progress import progress_bar
from bilevel_cav.studies.sweep.code import fingerprint, package_digest
from bilevel_cav.studies.sweep.journal import JOURNAL, Journal
from bilevel_cav.studies.sweep.pools import open_pool
from bilevel_cav.studies.sweep.process import Answer

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "test"))
Outcome = tuple[str, Counter[str], float | None, list[str]]  # group, counts, least gap, faults
REFEREE_EVERY = 25  # one seed in so many is also given to the referee


def add_workers(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--workers", "--jobs", type=int, help="by default one for each core")
    parser.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask cluster instead")
    parser.add_argument("--out", type=Path, metavar="DIR", help="keep the results, and resume")


def where(options: argparse.Namespace, part: str) -> dict[str, Any]:
    """Return those options as arguments of `bilevel_cav.sweep`, for one part of a benchmark."""
    out = options.out and options.out / part
    return {"workers": options.workers, "scheduler": options.scheduler, "out": out}


def plus_minus(row: dict[str, Any], name: str, form: str = ".2f") -> str:
    """Return a figure of a sweep's summary or differences, with its 95% interval."""
    if row[name] is None:
        return ""
    high = row[f"{name}_high"]
    return f"{row[name]:{form}}" + ("" if high is None else f" ± {high - row[name]:{form}}")


def each_item(
    run: Callable[[Any], Any], items: Sequence[Any], options: argparse.Namespace
) -> Iterator[tuple[Any, Answer]]:
    """Yield each item in order, with the answer of `run` to it. Results travel as JSON."""
    with ExitStack() as stack:
        folder = options.out or Path(stack.enter_context(tempfile.TemporaryDirectory()))
        journal = stack.enter_context(closing(Journal(made_folder(folder, "") / JOURNAL)))
        pool = stack.enter_context(closing(open_pool(options.workers, options.scheduler)))
        code = package_digest() + fingerprint(run)
        jobs = [(f"{code}:{item}", partial(run, item)) for item in items]
        done = sum(journal.answer(key) is not None for key, _ in jobs)
        with progress_bar("starting", logged=True) as advance:
            for n, _ in enumerate(journal.complete(pool, jobs, lambda: None), done + 1):
                advance(min(n / len(jobs), 1.0), f"{min(n, len(jobs)):,} of {len(jobs):,} runs")
        for item, (key, _) in zip(items, jobs, strict=True):
            yield item, journal.answer(key)


def each_seed(
    run: Callable[[int], Any], description: str, runs: int
) -> Iterator[tuple[int, Answer]]:
    """Yield each seed that the command line asks for, with its answer."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--runs", type=int, default=runs)
    parser.add_argument("--seed", type=int, default=0, help="of the first run")
    add_workers(parser)
    options = parser.parse_args()
    return each_item(run, range(options.seed, options.seed + options.runs), options)


def campaign(
    run: Callable[[int], Outcome], description: str, columns: Sequence[str], runs: int = 1000
) -> int:
    """Print each fault and a table, with a row for each group. Return 1 if there was a fault."""
    totals: dict[str, Counter[str]] = defaultdict(Counter)
    gaps: dict[str, float] = {}
    failed = False
    for seed, (outcome, error) in each_seed(run, description, runs):
        faults = [f"crashed: {error}"]
        if error is None:
            group, counts, gap, faults = outcome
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
