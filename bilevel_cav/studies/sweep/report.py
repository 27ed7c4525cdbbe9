"""A sweep's page, and the tables that it shares with the terminal."""

from __future__ import annotations

import base64
from collections.abc import Iterator, Sequence
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import numpy as np

from bilevel_cav import __version__
from bilevel_cav.analysis.report import page
from bilevel_cav.studies.sweep import measures
from bilevel_cav.studies.sweep.intervals import HIGH, LOW, intervals, paired
from bilevel_cav.studies.sweep.results import FAILED, Results

MOST_ROWS = 500  # in a table of the page
MOST_PROBLEMS = 5
METHOD = (
    "Combinations that have the same traffic settings get the same arrivals on each seed.",
    "Each figure is the mean over the seeds, ± half of its 95% confidence interval by Student's t.",
    "A paired difference is taken seed by seed, which removes the luck of the arrivals. Its "
    "percentage is of the baseline's mean. A * marks an interval that excludes zero. Intervals are "
    "not corrected for the number of comparisons.",
    "A run that crashed is left out of every mean. One that had a collision or an unfinished "
    "vehicle is counted.",
    "runs.csv, summary.csv and differences.csv hold every figure. timing.csv holds the compute "
    "times, which depend on the machine.",
)


class Table(NamedTuple):
    header: list[str]
    rows: list[list[str]]


def about(results: Results) -> str:
    grid = results.grid
    parts = [f"{grid.command}, scenario {grid.combinations[0].tree.get('name', 'unnamed')}"]
    for key in ("policy", "planner", "spacing"):
        names = dict.fromkeys(each.tree[key] for each in grid.combinations)
        parts.append(f"{key} {', '.join(names)}")
    return " · ".join([*parts, _seeds_text(grid.seeds), f"bilevel_cav {__version__}"])


def remarks(results: Results) -> Iterator[str]:
    """Yield what went wrong, and what a reader must know before quoting the means."""
    grid = results.grid
    for (combination, seed), text in islice(results.problems.items(), MOST_PROBLEMS):
        where = [grid.title(grid.combinations[combination]), f"seed {grid.seeds[seed]}"]
        yield f"{', '.join(filter(None, where))}: {text}"
    if len(results.problems) > MOST_PROBLEMS:
        yield f"runs.csv has {len(results.problems) - MOST_PROBLEMS:,} more such runs."
    if results.count(FAILED) and grid.command != "sumo":
        yield "Delay is of the vehicles that got through, so it flatters a run with others."
    replaced = np.nansum(results.figures.get("replaced_bookings", np.zeros((1, 1))), axis=1)
    for n in np.flatnonzero(replaced)[:MOST_PROBLEMS]:
        title = grid.title(grid.combinations[n]) or grid.combinations[n].tree["policy"]
        yield (
            f"{title}: the coordinator replaced {replaced[n]:,.0f} unsafe bookings, so these "
            "figures are not the policy's own."
        )
    yield from grid.left_out
    if len(grid.seeds) == 1:
        yield "One seed gives no interval."


def means_table(results: Results, names: Sequence[str], most_rows: int = MOST_ROWS) -> Table:
    found = [intervals(results.figures[name][:most_rows].T) for name in names]
    rows = [
        [
            *map(str, each.labels),
            str((results.status[n] <= FAILED).sum()),
            *(measures.interval_text(columns[:, n]) for columns in found),
        ]
        for n, each in enumerate(results.grid.combinations[:most_rows])
    ]
    return Table([*results.grid.keys, "Runs", *map(measures.plain_title, names)], rows)


def differences_table(results: Results, names: Sequence[str]) -> Table:
    grid = results.grid
    rows = []
    for n, baseline in results.pairs[:MOST_ROWS] if grid.compared is not None else ():
        row = [*map(str, grid.combinations[n].labels)]
        row.append(str(grid.combinations[baseline].labels[grid.compared or 0]))
        for name in names:
            values = results.figures[name]
            absolute, percent = (each[:, 0] for each in paired(*values[[n, baseline], :, None]))
            text = measures.interval_text(absolute, "+")
            if relative := measures.interval_text(percent, "+", "%"):
                text += f" ({relative})"
            row.append(text + " *" * bool(absolute[LOW] > 0 or absolute[HIGH] < 0))
        rows.append(row)
    return Table([*grid.keys, "Against", *map(measures.plain_title, names)], rows)


def write_report(results: Results, overview: bytes | None, command: str, path: Path) -> None:
    """`overview` is the figure as SVG, and `command` what repeats the sweep, if that is known."""
    names = measures.overview(results)
    more = [name for name in measures.TITLES if measures.is_measured(results, name)]
    more = [name for name in more if name not in names]
    picture = page.tag("p", "There is nothing to draw, or too much for one figure.")
    if overview:
        data = base64.b64encode(overview).decode()
        picture = page.Html(
            f'<img class="paper" alt="The means" src="data:image/svg+xml;base64,{data}">'
        )
    sections = {
        "Means, with 95% intervals": [picture, page.table(*means_table(results, names))],
        "Paired differences": [page.table(*differences_table(results, names[:3]))],
        "More measures": [page.table(*means_table(results, more))],
        "Method": [page.tag("ul", *(page.tag("li", line) for line in METHOD))],
    }
    if not results.pairs:
        del sections["Paired differences"]
    if command:
        sections["Method"].insert(0, page.tag("p", page.tag("code", command)))
    notes = list(remarks(results))
    if len(results.grid.combinations) > MOST_ROWS or len(results.pairs) > MOST_ROWS:
        notes.append(f"The tables here stop at {MOST_ROWS} rows. The CSV files have all.")
    status = "bad" if not results.ok else "doubtful" if notes else "good"
    parts = (
        page.tag("section", page.tag("h2", title), *content, kind="wide")
        for title, content in sections.items()
    )
    opening = page.opening(about(results), results.verdict, status, notes)
    page.write_page(path, results.verdict, opening, page.tag("main", *parts, kind="spaced"))


def _seeds_text(seeds: Sequence[int]) -> str:
    if len(seeds) > 1 and list(seeds) == list(range(seeds[0], seeds[0] + len(seeds))):
        return f"seeds {seeds[0]} to {seeds[-1]}"
    return "seed " + ", ".join(map(str, seeds[:20])) + " and more" * (len(seeds) > 20)
