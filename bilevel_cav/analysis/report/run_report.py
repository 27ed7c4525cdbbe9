"""A run's report.html. The verdict and the figures are plain HTML; scripts draw the rest."""

from __future__ import annotations

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from bilevel_cav.analysis.metrics.columns import SAMPLE_POSE, SAMPLE_TIME_AND_POSE
from bilevel_cav.analysis.metrics.journey import Journey
from bilevel_cav.analysis.metrics.measurement import Measurement
from bilevel_cav.analysis.metrics.snapshots import HeldTunnel, Terms
from bilevel_cav.analysis.metrics.summary import Summary
from bilevel_cav.analysis.report import page
from bilevel_cav.analysis.report.junction_data import flat, junction_data

SCRIPTS = (
    "drawing.js",
    "run.js",
    "chart.js",
    "top_view.js",
    "blocks.js",
    "charts.js",
    "timeline.js",
    "player.js",
)
ROAD_FIGURES = {
    "crossings": "Crossings",
    "throughput": "An hour",
    "mean_delay": "Mean delay, s",
    "delay_p50": "Median, s",
    "delay_p95": "p95, s",
    "max_delay": "Longest, s",
    "mean_queue": "Mean queue",
    "max_queue": "Longest queue",
}
LONGEST_EVENT_TEXT = 200  # characters
POSES = {"truth": "ground truth", "estimate": "the vehicles' estimates", "plan": "planned motion"}


def write_report(
    run: Measurement, summary: Summary, path: Path, preface: page.Html | None = None
) -> None:
    about = [summary.about, f"{summary.backend}, from {POSES[summary.poses]}"]
    views = page.asset("run.html").replace("<!--redundancy-->", _redundancy_advice(run, summary))
    views = views.replace("<!--roads-->", _road_table(summary))
    remarks = [*summary.findings, *summary.notes]
    page.write_page(
        path,
        summary.verdict,
        preface or page.Html(),
        page.opening(" · ".join(about), summary.verdict, _status(summary), remarks),
        page.cards(summary.key_figures()),
        page.Html(views),
        page.script(_data(run), SCRIPTS),
    )


def _status(summary: Summary) -> str:
    if not summary.ok:
        return "bad"
    return "doubtful" if summary.tunnel_violations or summary.notes else "good"


def _road_table(summary: Summary) -> page.Html:
    rows = (
        [road, *(_figure(figures[key]) for key in ROAD_FIGURES)]
        for road, figures in summary.by_road.items()
    )
    return page.table(("Road", *ROAD_FIGURES.values()), rows)


def _figure(value: float | None) -> str:
    if value is None:
        return ""
    return f"{value:,.2f}" if isinstance(value, float) and value < 100 else f"{value:,.0f}"


def _redundancy_advice(run: Measurement, summary: Summary) -> page.Html:
    errors = summary.tracking_error
    suggested = summary.suggested_redundancy
    if errors is None or suggested is None:
        return page.tag("p", "No vehicle drove in a tunnel, so there is no error to go by.")
    rows = []
    for axis, error in errors.items():
        used = getattr(run.scenario.redundancy, axis)
        lengths = (error["rms"], error["max"], used, suggested[axis])
        rows.append([axis.title(), *(f"{length:.3f} m" for length in lengths)])
    formula = (
        "The paper's formula suggests three times the RMS error, and sideways at least the "
        "diagonal of the largest obstacle. A swerve within a tunnel counts as error here."
    )
    header = ("", "RMS error", "Largest", "Redundancy", "Suggested")
    return page.tag("div", page.table(header, rows), page.tag("p", formula))


def _data(run: Measurement) -> dict[str, Any]:
    """Return what assets/run.js reads."""
    scenario = run.scenario
    indices = {journey.trip.id: n for n, journey in enumerate(run.journeys)}
    obstacles = [obstacle.model_dump() for obstacle in run.obstacles]
    events = sorted(run.timeline.events, key=lambda event: event.time)
    return {
        "colours": page.COLOURS,
        "junction": junction_data(scenario.junction),
        "grid": scenario.grid.model_dump(),
        "redundancy": scenario.redundancy.model_dump(),
        "obstacles": [obstacle | {"vanish": _finite(obstacle["vanish"])} for obstacle in obstacles],
        "vehicles": [_vehicle(run, journey, indices) for journey in run.journeys],
        "shapes": [flat(crossing) for crossing in run.snapshots.crossings],
        "glimpsePeriod": run.snapshots.plan_period,
        "glimpses": [
            [round(p.time, 2), indices[p.vehicle], flat(p.points, 2), flat(p.obstacles, 2)]
            for p in run.snapshots.plans
        ],
        "events": [
            [round(time, 2), kind, indices.get(vehicle, -1), text[:LONGEST_EVENT_TEXT]]
            for time, kind, vehicle, text in events
        ],
        "series": {
            "longitudinal": flat(run.compliance.tracking_error.longitudinal.rows(), 4),
            "lateral": flat(run.compliance.tracking_error.lateral.rows(), 4),
            "vehicleGap": flat(run.contacts.vehicle_gaps.rows()),
            "obstacleGap": flat(run.contacts.obstacle_gaps.rows()),
            "coordinator": flat(run.coordinator_cycles.rows(), 4),
            "planner": flat(run.planner_cycles.rows(), 4),
        },
        "planned": run.planned,
    }


def _vehicle(run: Measurement, journey: Journey, indices: dict[str, int]) -> dict[str, Any]:
    trip = journey.trip
    track = journey.track()
    ahead = 0.0  # m from the first pose to where the body touches the conflict area
    if len(track) and journey.entry is None:
        route = run.scenario.route(trip)
        station, _ = route.path.locate(*journey.vehicle.pivot(*track[0, SAMPLE_POSE]))
        ahead = route.entry - station
    return {
        "id": trip.id,
        "road": trip.road,
        "maneuver": trip.maneuver,
        "length": journey.vehicle.length,
        "width": journey.vehicle.width,
        "depart": trip.depart,
        "entry": _finite(journey.entry),
        "delay": _finite(journey.delay),
        "ahead": _finite(ahead),
        "track": flat(track[:, SAMPLE_TIME_AND_POSE]),
        "tunnels": [
            _tunnel(held, run.snapshots.terms.get(held.key, ()), indices)
            for held in run.snapshots.tunnels.get(trip.id, ())
        ],
    }


def _tunnel(held: HeldTunnel, history: Sequence[Terms], indices: dict[str, int]) -> list[Any]:
    times = (_finite(held.since), _finite(held.until), _finite(held.start))
    terms = [
        [round(time, 2), _finite(start), _finite(authority), indices.get(waits_for, -1)]
        for time, start, authority, waits_for in history
    ]
    return [*times, held.crossing, *held.margin, held.amended, terms]


def _finite(value: float | None) -> float | None:
    return round(value, 3) if value is not None and math.isfinite(value) else None
