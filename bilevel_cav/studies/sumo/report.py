"""The page of a comparison with SUMO's controls."""

from __future__ import annotations

import base64
import io
from collections.abc import Sequence
from pathlib import Path

from matplotlib.figure import Figure

from bilevel_cav import __version__
from bilevel_cav.analysis.report.page import Html, opening, table, tag, write_page
from bilevel_cav.model.scenario import Scenario
from bilevel_cav.sim.sumo.controls import Outcome
from bilevel_cav.sim.sumo.drivers import HUMAN
from bilevel_cav.studies.sumo import comparison
from bilevel_cav.studies.sumo.plots import plot_comparison, plot_junction

METHOD = (
    "Every control gets the same junction, vehicles, arrivals and speed limits. Under bilevel "
    "every vehicle is connected. There are no pedestrians, and no junctions nearby.",
    f"SUMO's drivers keep its default headway of {HUMAN.tau:g} s. In the rows that end in "
    "_automated they follow by the scenario's own rule, as bilevel does, and do not dawdle. The "
    "fixed signal is timed for each demand by Webster's method.",
    "Delay comes from SUMO's trip records. It is the time since a vehicle was due to depart, less "
    "what its distance takes at the speed limits. Vehicles that are still queued at the end count, "
    "as do those that never found room.",
    "Time loss is SUMO's own timeLoss plus the delay of departure, as in the RESCO benchmark.",
    "A vehicle counts as served if its departure plus its delay falls while the demand lasts.",
    "A collision is a pair of vehicles that SUMO's own check reports, or whose bodies overlap.",
    "The row own_signal, if there is one, has the configuration's own plan and drivers. Traffic "
    "that is left out is left out of every row.",
    "The scenario's noise, radio, faults and obstacles affect bilevel alone.",
)


def write_report(
    out: Path, name: str, scenario: Scenario, outcomes: Sequence[Outcome], findings: Sequence[str]
) -> None:
    """Write report.html, and its plot as comparison.png. `findings` are what went wrong."""
    groups = comparison.by_demand(outcomes).values()
    verdict, ok = comparison.verdict(outcomes)
    status = "bad" if not ok else "doubtful" if findings else "good"
    plot = _png(plot_comparison(outcomes))
    (out / "comparison.png").write_bytes(plot)
    sections = [
        _section("Delay and throughput", _image(plot, "The figures of the tables"), kind="wide"),
        *(
            _section(
                comparison.title(rows),
                table(comparison.HEADER, map(comparison.cells, rows)),
                kind="wide",
            )
            for rows in groups
        ),
        _section(
            "The junction",
            tag("p", "Its roads by number, and each movement in the colour of its road."),
            _image(_png(plot_junction(scenario.junction)), "The junction from above"),
        ),
        _section("Method", tag("ul", *(tag("li", line) for line in METHOD))),
    ]
    about = (
        f"{name} in SUMO · policy {scenario.policy} · spacing {scenario.spacing} · "
        f"seed {scenario.seed} · bilevel_cav {__version__}"
    )
    remarks = [*map(comparison.against_best, groups), *findings]
    head = opening(about, verdict, status, remarks)
    write_page(out / "report.html", about, head, tag("p"), tag("main", *sections))


def _section(heading: str, *content: Html, kind: str = "") -> Html:
    return tag("section", tag("h2", heading), *content, kind=kind)


def _png(figure: Figure) -> bytes:
    data = io.BytesIO()
    figure.savefig(data, format="png", dpi=110)
    return data.getvalue()


def _image(png: bytes, alt: str) -> Html:
    return Html(f'<img alt="{alt}" src="data:image/png;base64,{base64.b64encode(png).decode()}">')
