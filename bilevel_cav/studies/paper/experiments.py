"""Runs the experiments on every core, and writes their report."""

from __future__ import annotations

import base64
import signal
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from html import escape
from multiprocessing import get_context
from pathlib import Path
from typing import NamedTuple

from bilevel_cav.analysis.report import page
from bilevel_cav.analysis.tables import write_table
from bilevel_cav.studies.paper import allocation, lab, local, paths, traffic
from bilevel_cav.studies.paper.exhibit import Exhibit, PaperClaim
from bilevel_cav.studies.sweep.pools import usable_cores

MOST_WORKERS = 4
PAPER = "Li et al., IEEE Transactions on Intelligent Transportation Systems 25(7)"


class Experiment(NamedTuple):
    run: Callable[[Path], list[Exhibit]]
    figures: tuple[str, ...]
    cost: int  # roughly, in seconds; the longest start first


# In the order of the paper.
EXPERIMENTS = {
    "paths": Experiment(paths.reference_paths, ("reference_paths",), 2),
    "blocks": Experiment(allocation.blocks_of_four, ("blocks",), 2),
    "st": Experiment(allocation.st_diagrams, ("st_diagrams",), 2),
    "waiting": Experiment(allocation.waiting_term, ("waiting_term",), 5),
    "flows": Experiment(traffic.flows, ("passing_time", "compute_time"), 40),
    "redundancy": Experiment(
        traffic.redundancy_sweep, ("redundancy_entries", "redundancy_passing_time"), 5
    ),
    "local": Experiment(local.local_paths, ("local_path",), 2),
    "moving": Experiment(local.moving_obstacle, ("moving_obstacle",), 1),
    "lab1": Experiment(lab.one_by_one, ("lab_one_by_one",), 6),
    "lab2": Experiment(lab.diagonal, ("lab_diagonal",), 6),
    "lab3": Experiment(lab.obstacle, ("lab_obstacle",), 6),
}


def products() -> list[str]:
    """Return the name of all that may be written. A laboratory run has a folder too."""
    figures = [name for experiment in EXPERIMENTS.values() for name in experiment.figures]
    files = [name + suffix for name in figures for suffix in (".png", ".csv")]
    return ["report.html", "claims.csv", *files, *(f for f in figures if f.startswith("lab_"))]


def reproduce(
    names: Sequence[str], out: Path, on_progress: Callable[[float, str], None]
) -> list[Exhibit]:
    """Run these experiments and write their report. Return the exhibits in the order of `names`."""
    total_cost = sum(EXPERIMENTS[name].cost for name in names)
    done: dict[str, list[Exhibit]] = {}
    for finished, exhibits in _run_in_parallel(names, out):
        done[finished] = exhibits
        share = sum(EXPERIMENTS[name].cost for name in done) / total_cost
        on_progress(share, f"{len(done)} of {len(names)} experiments")
    exhibits = [exhibit for name in names for exhibit in done[name]]
    _write_report(exhibits, out)
    return exhibits


def _run_in_parallel(names: Sequence[str], out: Path) -> Iterator[tuple[str, list[Exhibit]]]:
    """Yield each experiment's name and exhibits as it ends."""
    names = sorted(names, key=lambda name: -EXPERIMENTS[name].cost)
    workers = min(usable_cores(), len(names), MOST_WORKERS)
    if workers == 1:
        yield from (_run_one(name, out) for name in names)
        return
    quietly = (signal.SIGINT, signal.SIG_DFL)  # Ctrl-C ends the workers with no traceback
    pool = ProcessPoolExecutor(workers, get_context("spawn"), signal.signal, quietly)
    try:
        for future in as_completed([pool.submit(_run_one, name, out) for name in names]):
            yield future.result()
    finally:
        pool.shutdown(cancel_futures=True)


def verdict(claims: Sequence[PaperClaim]) -> str:
    return f"{sum(claim.holds for claim in claims)} of {len(claims)} claims of the paper hold here."


def _write_report(exhibits: Sequence[Exhibit], out: Path) -> None:
    tested = [(exhibit, claim) for exhibit in exhibits for claim in exhibit.claims]
    rows = [(e.name, c.says, c.test, c.measured, "yes" if c.holds else "no") for e, c in tested]
    write_table(out / "claims.csv", ("figure", "claim", "test", "measured", "holds"), rows)
    claims = [claim for _, claim in tested]
    failed = [f"Does not hold: {c.says} ({c.measured})." for c in claims if not c.holds]
    table = page.table(
        ("The paper says", "Test", "Measured", "Holds"),
        ((claim.says, claim.test, claim.measured, _mark(claim)) for claim in claims),
    )
    about = (
        "Each verdict is computed from this run. The paper's code and data were not used: its "
        "method and its baselines are implemented from the text."
    )
    first = page.tag("section", page.tag("h2", "Claims"), page.tag("p", about), table, kind="wide")
    page.write_page(
        out / "report.html",
        "The paper, reproduced",
        page.opening(PAPER, verdict(claims), "doubtful" if failed else "good", failed),
        page.tag("main", first, *(_section(exhibit, out) for exhibit in exhibits), kind="spaced"),
    )


def _run_one(name: str, out: Path) -> tuple[str, list[Exhibit]]:
    return name, EXPERIMENTS[name].run(out)


def _mark(claim: PaperClaim) -> page.Html:
    return page.tag("b", "yes", kind="good") if claim.holds else page.tag("b", "no", kind="bad")


def _section(exhibit: Exhibit, out: Path) -> page.Html:
    picture = base64.b64encode((out / f"{exhibit.name}.png").read_bytes()).decode()
    image = page.Html(f'<img alt="{escape(exhibit.title)}" src="data:image/png;base64,{picture}">')
    files = [f"{exhibit.name}.csv", *(f"{name}/report.html" for name, _ in exhibit.runs)]
    caption = page.tag("p", f"{exhibit.caption} See {' and '.join(files)}.")
    return page.tag("section", page.tag("h2", exhibit.title), caption, image)
