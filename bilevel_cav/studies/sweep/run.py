"""A whole sweep: from a grid to its folder, finishing whatever an earlier attempt left."""

from __future__ import annotations

import logging
import re
import tempfile
import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass, field
from datetime import timedelta
from functools import cached_property
from pathlib import Path

from bilevel_cav.model.errors import InputError
from bilevel_cav.model.folder import RUN_FILES, Output, made_folder
from bilevel_cav.model.interrupts import clean_interrupts, interrupts_deferred
from bilevel_cav.model.validation_errors import suggestion
from bilevel_cav.studies.progress import progress_bar
from bilevel_cav.studies.sweep import measures, report
from bilevel_cav.studies.sweep.case import FIGURE_NAMES
from bilevel_cav.studies.sweep.grid import Grid
from bilevel_cav.studies.sweep.journal import JOURNAL, Journal
from bilevel_cav.studies.sweep.pools import Pool
from bilevel_cav.studies.sweep.results import TABLES, Results, Row

USUAL_PLOTS = ("mean_delay", "throughput")
REPORT = "report.html"
NEXT_JOURNAL = "results.next.jsonl"  # of a sweep that is to replace the folder's


@dataclass(frozen=True)
class Sweep:
    """The tables of a sweep, each as a list of mappings, which `pandas.DataFrame` takes."""

    folder: Path | None
    results: Results = field(repr=False)

    @property
    def ok(self) -> bool:
        return self.results.ok

    @property
    def verdict(self) -> str:
        return self.results.verdict

    @cached_property
    def runs(self) -> list[Row]:
        return list(self.results.run_rows())

    @cached_property
    def summary(self) -> list[Row]:
        return list(self.results.summary_rows())

    @cached_property
    def differences(self) -> list[Row]:
        return list(self.results.difference_rows())


def sweep_in_memory(grid: Grid, pool: Pool) -> Sweep:
    with tempfile.TemporaryDirectory() as name, closing(Journal(Path(name, JOURNAL))) as journal:
        _complete(grid, pool, journal)
        return Sweep(None, Results(grid, journal.answer))


def sweep_into(
    grid: Grid,
    pool: Pool,
    out: Path | None,
    overwrite: bool = False,
    plots: Sequence[str] = (),
    command: str = "",
    on_interrupt: Callable[[Sweep], None] = lambda _: None,
) -> Sweep:
    """Run what the folder lacks, and write its tables, figures and report.

    `plots` are the measures that get a figure of their own, and `command` is for the report. An
    interrupt writes the tables of what has run, and passes them to `on_interrupt`.
    """
    from bilevel_cav.studies.sweep import figures  # matplotlib is slow to import

    plots = [plots] if isinstance(plots, str) else plots
    for name in plots:
        if not _is_figure(name):
            raise InputError(f"{name!r} is no figure; {suggestion(name, FIGURE_NAMES)}")
    folder = made_folder(out, f"sweep-{grid.combinations[0].tree.get('name', '')}")
    with ExitStack() as stack:
        earlier = journal = stack.enter_context(closing(Journal(folder / JOURNAL)))
        is_other, is_complete = _compared(grid, earlier)
        if is_other and not overwrite:
            raise InputError(
                f"{folder} holds runs that are not in this sweep: its settings, its seeds or the "
                "code differ. Choose another folder, or add --overwrite"
            )
        if starts_afresh := overwrite and (is_other or is_complete):
            journal = stack.enter_context(closing(Journal(folder / NEXT_JOURNAL)))
            if _compared(grid, journal)[0]:
                journal.clear()
        drawn = sorted(path.stem for path in folder.glob("*.svg") if _is_figure(path.stem))
        kept = drawn if earlier.size and not starts_afresh else []
        names = list(dict.fromkeys([*(plots or USUAL_PLOTS), *kept]))

        def output(may_replace: bool) -> Output:
            products = [*TABLES, REPORT, *figures.file_names(names)]
            outdated = [*figures.file_names(drawn), *RUN_FILES]
            return Output(folder, "sweep", may_replace, products, outdated, staged=True)

        def write() -> Sweep:
            results = Results(grid, journal.answer)
            with output(may_replace=True) as written:
                results.write_tables(written.draft)
                overview = figures.write_figures(results, names, written.draft)
                report.write_report(results, overview, command, written.draft / REPORT)
            return Sweep(folder, results)

        check = output(overwrite or bool(earlier.size))  # any refusal comes before the runs
        check.abandon(keep=False)
        holds_another = starts_afresh or (check.replaces and not earlier.size)
        try:
            with clean_interrupts():
                _complete(grid, pool, journal)
        except KeyboardInterrupt:
            with interrupts_deferred():
                pool.close()
                so_far = Sweep(folder, Results(grid, journal.answer)) if holds_another else write()
            on_interrupt(so_far)
            raise
        sweep = write()
        if starts_afresh:
            journal.path.replace(earlier.path)
    for name in plots:
        if not measures.is_measured(sweep.results, name):
            logging.getLogger(__name__).warning("%s is not drawn: no run has measured it", name)
    return sweep


def _compared(grid: Grid, journal: Journal) -> tuple[bool, bool]:
    """Say whether a journal has runs that a grid lacks, and whether it has all of the grid's."""
    keys = {key for key, _ in grid.jobs()}
    return not keys.issuperset(journal.done), keys.issubset(journal.done)


def _is_figure(name: str) -> bool:
    return name in FIGURE_NAMES or bool(re.fullmatch(r"(road_\d+|tracking_error)_\w+", name))


def _complete(grid: Grid, pool: Pool, journal: Journal) -> None:
    total = len({each.digest for each in grid.combinations}) * len(grid.seeds)
    done = at_start = len(journal.done)
    crashed = 0
    began = time.monotonic()
    with progress_bar(f"{done:,} of {total:,} runs", logged=True) as advance:

        def show() -> None:
            caption = f"{done:,} of {total:,} runs" + f", {crashed:,} crashed" * bool(crashed)
            if not pool.slots():
                caption += "; waiting for a worker"
            elif at_start < done < total:
                left = (time.monotonic() - began) * (total - done) / (done - at_start)
                caption += f"; about {timedelta(seconds=round(left))} to go"
            advance(done / total, caption)

        for _, answer in journal.complete(pool, grid.jobs(), show):
            done += 1
            crashed += answer.error is not None
