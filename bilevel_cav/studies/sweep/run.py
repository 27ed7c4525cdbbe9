"""A whole sweep: from a grid to its folder, finishing whatever an earlier attempt left."""

from __future__ import annotations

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

    plots = _checked(plots) or USUAL_PLOTS
    products = [*TABLES, REPORT, *figures.file_names(plots)]
    outdated = [*figures.file_names([*measures.TITLES, *FIGURE_NAMES]), *RUN_FILES]
    folder = made_folder(out, f"sweep-{grid.combinations[0].tree.get('name', '')}")
    with ExitStack() as stack:
        journal = stack.enter_context(closing(Journal(folder / JOURNAL)))
        keys = {key for key, _ in grid.jobs()}
        is_other = not keys.issuperset(journal.done)
        if is_other and not overwrite:
            raise InputError(
                f"{folder} holds runs that are not in this sweep: its settings, its seeds or the "
                "code differ. Choose another folder, or add --overwrite"
            )
        resumes = bool(journal.size) and not is_other
        output = Output(folder, "sweep", overwrite or resumes, products, outdated)
        stack.callback(output.abandon, keep=False)
        if overwrite and (is_other or keys.issubset(journal.done)):
            journal.clear()
            resumes = False
        del keys

        def write() -> Sweep:
            results = Results(grid, journal.answer)
            results.write_tables(output.draft)
            overview = figures.write_figures(results, plots, output.draft)
            report.write_report(results, overview, command, output.draft / REPORT)
            output.commit()
            return Sweep(folder, results)

        try:
            with clean_interrupts():
                _complete(grid, pool, journal)
        except KeyboardInterrupt:
            with interrupts_deferred():
                pool.close()
                has_room = resumes or not output.replaces  # another sweep's tables stay
                written = write() if has_room else Sweep(folder, Results(grid, journal.answer))
            on_interrupt(written)
            raise
        return write()


def _checked(plots: Sequence[str]) -> list[str]:
    for name in plots:
        if name not in FIGURE_NAMES and not re.fullmatch(r"(road_\d+|tracking_error)_\w+", name):
            raise InputError(f"{name!r} is no figure; {suggestion(name, FIGURE_NAMES)}")
    return list(dict.fromkeys(plots))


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
