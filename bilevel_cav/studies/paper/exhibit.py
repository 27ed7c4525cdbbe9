"""What an experiment gives: figures, each with its numbers, and the claims that they test."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bilevel_cav.analysis.report.page import BLUE, GREEN, ORANGE, PINK
from bilevel_cav.analysis.tables import write_table


class Style(NamedTuple):
    label: str
    colour: str


# `search` is ours, and no part of the paper's comparison.
POLICIES = {
    "cs": Style("CS", ORANGE),
    "strs": Style("STRS", GREEN),
    "paper": Style("The paper's method", BLUE),
    "search": Style("Order search (not in the paper)", PINK),
}


@dataclass(frozen=True)
class PaperClaim:
    says: str  # what the paper says
    test: str  # what must be true of our measurement
    measured: str
    holds: bool


@dataclass(frozen=True)
class Exhibit:
    """The files `name`.png and `name`.csv, and what they show."""

    name: str
    title: str
    caption: str
    claims: Sequence[PaperClaim] = ()
    runs: Sequence[tuple[str, bool]] = ()  # the run folders behind it, and whether each went well


def new_figure(columns: int = 1, rows: int = 1, height: float = 3.6) -> tuple[Figure, list[Axes]]:
    figure = Figure(figsize=(9, height), constrained_layout=True)
    panels = list(figure.subplots(rows, columns, squeeze=False).ravel())
    for axes in panels:
        axes.spines[["top", "right"]].set_visible(False)
        axes.grid(alpha=0.25)
        axes.set_axisbelow(True)
    return figure, panels


def save(
    out: Path, name: str, figure: Figure, header: str, rows: Iterable[Sequence[object]]
) -> str:
    """Write a figure and its numbers, and return the name. The header has commas."""
    figure.savefig(out / f"{name}.png", dpi=120)
    write_table(out / f"{name}.csv", header.split(","), rows)
    return name
