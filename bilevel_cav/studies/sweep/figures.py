"""A sweep's figures, sized for a two-column paper and legible in grey."""

from __future__ import annotations

import io
import itertools
import math
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import StrMethodFormatter

from bilevel_cav.analysis.report.page import COLOURS
from bilevel_cav.studies.sweep import measures
from bilevel_cav.studies.sweep.grid import Combination, Grid
from bilevel_cav.studies.sweep.intervals import intervals
from bilevel_cav.studies.sweep.results import Results

OVERVIEW = "overview"
FORMATS = ("pdf", "svg")
COLUMN_WIDTH, PAGE_WIDTH, PANEL_HEIGHT = 3.5, 7.16, 2.0  # inches, as in IEEE's journals
MOST_SERIES = 24
MOST_CATEGORIES = 40
MOST_TICKS = 8  # values of the x axis that each get a tick
DODGE = 0.012  # of the x axis, between series, so that their error bars do not hide each other
LOG_RATIO = 30  # of the greatest mean to the least, from which an axis is logarithmic
CHARACTER_WIDTH = 0.062  # inches
MARKERS = "os^Dv<>P"
LINE_STYLES = ("-", "--", "-.", ":")
STYLE: dict[Any, Any] = {
    "font.size": 8,
    "axes.linewidth": 0.6,
    "pdf.fonttype": 42,  # TrueType; publishers refuse Type 3
    "svg.hashsalt": "bilevel_cav",  # so that the same figure is the same file
}
UNDATED: dict[str, Any] = {"pdf": {"CreationDate": None}, "svg": {"Date": None}}


def file_names(names: Sequence[str]) -> list[str]:
    return [f"{name}.{suffix}" for name in (OVERVIEW, *names) for suffix in FORMATS]


def write_figures(results: Results, names: Sequence[str], out: Path) -> bytes | None:
    """Write the overview, and a figure for each of `names`. Return the former as SVG.

    Return None, and write nothing, if there is too much to draw or nothing.
    """
    layout = _Layout(results.grid)
    panels = measures.overview(results)
    if not (panels and layout.is_legible):
        return None
    with matplotlib.rc_context(STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # a label in a script that the font lacks
        for name in names:
            if measures.is_measured(results, name):
                _save(layout.figure(results, [name]), out, name)
        return _save(layout.figure(results, panels), out, OVERVIEW)


def _save(figure: Figure, out: Path, name: str) -> bytes:
    for suffix in FORMATS:
        data = io.BytesIO()
        figure.savefig(data, format=suffix, metadata=UNDATED[suffix])
        (out / f"{name}.{suffix}").write_bytes(data.getvalue())
    return data.getvalue()


class _Layout:
    """Which key runs along the axis. Each combination of the others is a series."""

    def __init__(self, grid: Grid) -> None:
        self._grid = grid
        several = [n for n in range(len(grid.keys)) if len(grid.labels(n)) > 1]
        others = [n for n in several if n != grid.compared]
        numeric = [n for n in others if grid.is_numeric(n)]
        longest = sorted(numeric or others, key=lambda n: len(grid.labels(n)))
        self._axis = longest[-1] if longest else grid.compared
        self._is_numeric = self._axis is not None and grid.is_numeric(self._axis)
        self._categories: list[Any] = [""] if self._axis is None else grid.labels(self._axis)
        self._series: dict[str, list[int]] = {}
        places = [n for n in several if n != self._axis]
        for n, each in enumerate(grid.combinations):
            label = ", ".join(self._series_label(each, place) for place in places)
            self._series.setdefault(label, []).append(n)

    @property
    def is_legible(self) -> bool:
        has_room = self._is_numeric or len(self._categories) <= MOST_CATEGORIES
        return has_room and len(self._series) <= MOST_SERIES

    def figure(self, results: Results, names: Sequence[str]) -> Figure:
        columns = min(len(names), 3)
        rows = math.ceil(len(names) / columns)
        width = COLUMN_WIDTH if len(names) == 1 else PAGE_WIDTH
        panel_height = PANEL_HEIGHT + 0.4 * (len(names) == 1)
        if not self._is_numeric:
            panel_height = 0.6 + len(self._categories) * (0.12 + 0.06 * len(self._series))
        entry_width = 0.55 + CHARACTER_WIDTH * max(map(len, self._series))
        legend_columns = max(min(int(width / entry_width), len(self._series)), 1)
        legend_rows = math.ceil(len(self._series) / legend_columns) * (len(self._series) > 1)
        legend_height = 0.17 * legend_rows + 0.08 * bool(legend_rows)
        height = rows * panel_height + legend_height
        figure = Figure(figsize=(width, height))
        panels = figure.subplots(rows, columns, squeeze=False).ravel()
        for n, (axes, name) in enumerate(itertools.zip_longest(panels, names)):
            if name is None:
                axes.remove()
                continue
            self._draw(axes, results, name)
            if n % columns and not self._is_numeric:
                axes.tick_params(labelleft=False)
        if legend_rows:
            handles = panels[0].containers
            labels = [_literal(label) for label in self._series]
            figure.legend(handles, labels, loc="upper center", ncol=legend_columns, frameon=False)
        figure.tight_layout(
            pad=0.5, h_pad=1.5, w_pad=1.2, rect=(0, 0, 1, 1 - legend_height / height)
        )
        return figure

    def _draw(self, axes: Axes, results: Results, name: str) -> None:
        mean, low, high = intervals(results.figures[name].T)
        positions = np.array([self._position(each) for each in self._grid.combinations])
        step = DODGE * np.ptp(positions) if self._is_numeric else 0.5 / len(self._series)
        step *= min(1.0, 4 / len(self._series)) if self._is_numeric else 1.0
        for k, members in enumerate(self._series.values()):
            order = sorted(members, key=positions.__getitem__)
            places = positions[order] + step * (k - (len(self._series) - 1) / 2)
            spread = np.nan_to_num([(mean - low)[order], (high - mean)[order]]).clip(min=0)
            style: dict[str, Any] = _style(k)
            if self._is_numeric:
                axes.errorbar(places, mean[order], yerr=spread, **style)
            else:
                style["linestyle"] = ""
                axes.errorbar(mean[order], places, xerr=spread, **style)
        self._label_axes(axes, name, positions, mean[~np.isnan(mean)])

    def _label_axes(self, axes: Axes, name: str, positions: Any, means: Any) -> None:
        along, across = ("x", "y") if self._is_numeric else ("y", "x")
        settings: dict[str, Any] = {f"{across}label": measures.TITLES.get(name, name)}
        is_logarithmic = 0 < LOG_RATIO * means.min() < means.max() and "delay" in name
        if is_logarithmic:
            settings[f"{across}scale"] = "log"
            settings[f"{across}lim"] = (means.min() / 2, means.max() * 2)
        elif 0 <= means.min() <= means.max() / 2:  # otherwise the differences would be lost
            settings[f"{across}lim"] = (0, None)
        if not self._is_numeric:
            axes.set_yticks(range(len(self._categories)), map(_literal, self._categories))
            settings["ylim"] = (len(self._categories) - 0.5, -0.5)
        elif self._axis is not None:
            settings["xlabel"] = _literal(measures.key_title(self._grid.keys[self._axis]))
            axes.xaxis.set_major_formatter(StrMethodFormatter("{x:,g}"))
            if len(set(positions)) <= MOST_TICKS and _is_even(positions):
                settings["xticks"] = sorted(set(positions))
        axes.set(**settings)
        getattr(axes, f"{across}axis").set_major_formatter(StrMethodFormatter("{x:,g}"))
        axes.spines[["top", "right"]].set_visible(False)
        axes.grid(axis=across, alpha=0.25, linewidth=0.5)  # type: ignore[arg-type]
        axes.tick_params(axis=along, length=3 * self._is_numeric)  # type: ignore[arg-type]

    def _position(self, combination: Combination) -> float:
        if self._axis is None:
            return 0.0
        if self._is_numeric:
            return combination.numbers[self._axis] or 0.0
        return float(self._categories.index(combination.labels[self._axis]))

    def _series_label(self, combination: Combination, place: int) -> str:
        label = combination.labels[place]
        is_word = isinstance(label, str) and not self._grid.is_numeric(place)
        return str(label) if is_word else f"{self._grid.keys[place]} = {label}"


def _is_even(positions: Any) -> bool:
    """Say whether ticks at these values leave room for each other's labels."""
    return bool(np.diff(np.unique(positions)).min(initial=np.inf) >= np.ptp(positions) / 4)


def _style(series: int) -> dict[str, Any]:
    return {
        "color": COLOURS[series % len(COLOURS)],
        "marker": MARKERS[series % len(MARKERS)],
        "linestyle": LINE_STYLES[series % len(LINE_STYLES)],
        "markersize": 3.5,
        "linewidth": 1.1,
        "elinewidth": 0.7,
        "capsize": 1.8,
    }


def _literal(text: object) -> str:
    """Keep matplotlib from reading a user's text as mathematics, or a leading _ as no label."""
    label = str(text).replace("$", r"\$")
    return f" {label}" if label.startswith("_") else label
