"""The pictures of a comparison with SUMO's controls."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import StrMethodFormatter

from bilevel_cav.analysis.report.drawing import INK, draw_junction
from bilevel_cav.analysis.report.page import COLOURS, road_colour
from bilevel_cav.model.geometry import along
from bilevel_cav.model.road.junction import Junction
from bilevel_cav.sim.sumo.controls import CONTROLS, JUNCTIONS, OWN_SIGNAL, Outcome
from bilevel_cav.sim.sumo.stack import STACK
from bilevel_cav.studies.paper.exhibit import new_figure
from bilevel_cav.studies.sumo.comparison import by_demand

DELAY, THROUGHPUT = "Mean delay, s", "Vehicles served an hour"


def plot_comparison(outcomes: Sequence[Outcome]) -> Figure:
    """Return delay and throughput: as bars for one demand, and as curves against several."""
    figure, (delay, throughput) = new_figure(columns=2, height=4.2)
    if len(by_demand(outcomes)) == 1:
        _bars(delay, throughput, outcomes)
    else:
        _curves(delay, throughput, outcomes)
        figure.set_figwidth(11.5)
    return figure


def plot_junction(junction: Junction) -> Figure:
    """Return the junction with its movements, and the numbers by which a scenario names roads."""
    figure, (axes,) = new_figure(height=5)
    figure.set_figwidth(5)
    depth = 3 * junction.lane_width
    draw_junction(axes, junction, 1.3 * depth)
    for movement in junction.layout.movements:
        colour = road_colour(junction.lanes[movement.source].road)
        axes.plot(*np.transpose(movement.centre), color=colour, linewidth=1.2)
    labelled = set()
    for lane in sorted(junction.layout.lanes, key=lambda lane: not lane.inbound):
        outward = lane.line[::-1] if lane.inbound else lane.line
        near, far, (x, y) = along(outward, np.array([0.1, 0.6, 0.9]) * depth)
        colour = road_colour(lane.road) if lane.inbound else "#8a97a6"
        ends = (near, far) if lane.inbound else (far, near)
        axes.annotate("", *ends, arrowprops={"arrowstyle": "->", "color": colour})
        if lane.road not in labelled:
            labelled.add(lane.road)
            axes.text(x, y, str(lane.road), ha="center", va="center", weight="bold", color=INK)
    axes.set(xlabel="East, m", ylabel="North, m")
    return figure


def _style(control: str) -> tuple[str, bool]:
    """Return a control's colour, and whether its drivers have SUMO's default headways."""
    if control == STACK:
        return INK, False
    if control == OWN_SIGNAL:
        return COLOURS[-1], True
    junction, is_automated = CONTROLS[control]
    return COLOURS[list(JUNCTIONS).index(junction)], not is_automated


def _bars(delay: Axes, throughput: Axes, rows: Sequence[Outcome]) -> None:
    for n, row in enumerate(rows):
        colour, human = _style(row.control)
        for axes, value, form in (
            (delay, row.mean_delay, ",.1f"),
            (throughput, row.throughput, ",.0f"),
        ):
            bar = axes.barh(-n, value, color=colour, alpha=0.5 if human else 1.0)
            axes.bar_label(bar, [format(value, form)], padding=3)
    delay.set_yticks([-n for n in range(len(rows))], [row.control for row in rows])
    throughput.set_yticks([])
    for axes, label in ((delay, DELAY), (throughput, THROUGHPUT)):
        axes.set_xlabel(label)
        axes.margins(x=0.2)
        axes.set_xlim(left=0)
        axes.grid(False, axis="y")


def _curves(delay: Axes, throughput: Axes, outcomes: Sequence[Outcome]) -> None:
    for control in dict.fromkeys(row.control for row in outcomes):
        rows = sorted((r for r in outcomes if r.control == control), key=lambda r: r.demand)
        colour, human = _style(control)
        for axes, measure in ((delay, "mean_delay"), (throughput, "throughput")):
            axes.plot(
                [row.demand for row in rows],
                [getattr(row, measure) for row in rows],
                "o--" if human else "o-",
                color=colour,
                markerfacecolor="w" if human else colour,
                markersize=4,
                linewidth=2.4 if control == STACK else 1.3,
                label=control,
            )
    delay.set_yscale("symlog", linthresh=1, linscale=0.4)
    for axes, label in ((delay, DELAY), (throughput, THROUGHPUT)):
        axes.set(xlabel="Demand, vehicles an hour", ylabel=label)
        axes.set_ylim(bottom=0)
        axes.xaxis.set_major_formatter(StrMethodFormatter("{x:,g}"))
        axes.yaxis.set_major_formatter(StrMethodFormatter("{x:,g}"))
    throughput.legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False, fontsize=9)
