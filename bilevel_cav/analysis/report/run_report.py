"""A run's report.html. The verdict and the figures are plain HTML; scripts draw the rest."""

from __future__ import annotations

import math
from pathlib import Path
from typing import Any

import numpy as np

from bilevel_cav.analysis.metrics.journey import Journey
from bilevel_cav.analysis.metrics.measurement import Measurement
from bilevel_cav.analysis.metrics.summary import Summary
from bilevel_cav.analysis.report import page
from bilevel_cav.model.geometry import union_walls
from bilevel_cav.model.jit import Array
from bilevel_cav.model.road.junction import Junction

SCRIPTS = (
    "run.js",
    "chart.js",
    "top_view.js",
    "blocks.js",
    "charts.js",
    "timeline.js",
    "player.js",
)
POSES = {"truth": "ground truth", "estimate": "the vehicles' estimates", "plan": "planned motion"}


def write_report(
    run: Measurement, summary: Summary, path: Path, preface: page.Html | None = None
) -> None:
    scenario = run.scenario
    about = [f"{scenario.preset} preset", f"policy {scenario.policy}"]
    about += [] if run.planned else [f"planner {scenario.planner}", f"{scenario.spacing} spacing"]
    about += [f"seed {scenario.seed}", f"{summary.backend}, from {POSES[summary.poses]}"]
    mood = "doubtful" if summary.tunnel_violations or summary.notes else "good"
    remarks = [*summary.findings, *summary.notes]
    page.write_page(
        path,
        summary.verdict,
        preface or page.Html(),
        page.opening(" · ".join(about), summary.verdict, mood if summary.ok else "bad", remarks),
        page.cards(summary.key_figures()),
        page.Html(page.asset("run.html").replace("<!--redundancy-->", _advice(run, summary))),
        page.script(_data(run), SCRIPTS),
    )


def _advice(run: Measurement, summary: Summary) -> page.Html:
    errors, suggested = summary.tracking_error, summary.suggested_redundancy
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
    scenario, contacts = run.scenario, run.contacts
    places = {journey.trip.id: n for n, journey in enumerate(run.journeys)}
    obstacles = [obstacle.model_dump() for obstacle in run.obstacles]
    return {
        "colours": page.COLOURS,
        "junction": _junction(scenario.junction),
        "grid": scenario.grid.model_dump(),
        "redundancy": scenario.redundancy.model_dump(),
        "obstacles": [o | {"vanish": _finite(o["vanish"])} for o in obstacles],
        "vehicles": [_vehicle(run, journey) for journey in run.journeys],
        "shapes": [_flat(shape) for shape in run.footage.shapes],
        "glimpsePeriod": run.footage.period,
        "glimpses": [
            [round(g.time, 2), places[g.vehicle], _flat(g.plan, 2), _flat(g.seen, 2)]
            for g in run.footage.glimpses
        ],
        "events": [
            [round(event.time, 2), event.kind, places.get(event.vehicle, -1), event.text[:200]]
            for event in sorted(run.timeline.events, key=lambda event: event.time)
        ],
        "series": {
            "longitudinal": _flat(run.keeping.longitudinal.rows(), 4),
            "lateral": _flat(run.keeping.lateral.rows(), 4),
            "vehicleGap": _flat(contacts.vehicle_gaps.rows()),
            "obstacleGap": _flat(contacts.obstacle_gaps.rows()),
            "coordinator": _flat(run.coordinator.rows(), 4),
            "planner": _flat(run.planner.rows(), 4),
        },
        "planned": run.planned,
    }


def _junction(junction: Junction) -> dict[str, Any]:
    lanes = junction.layout.lanes
    paving = [*junction.shared_surface, *(lane.surface() for lane in lanes)]
    return {
        "area": _flat(junction.conflict_area),
        "apron": junction.apron,
        "laneWidth": junction.lane_width,
        "verges": [_flat(np.array(verge)) for verge in junction.layout.verges],
        "lanes": [_flat(lane.surface()) for lane in lanes],
        "buffers": [
            _flat(lane.surface(min(junction.buffer_length, lane.length)))
            for lane in lanes
            if lane.inbound
        ],
        "kerbs": _flat(union_walls(paving, junction.lane_width / 8)),
    }


def _vehicle(run: Measurement, journey: Journey) -> dict[str, Any]:
    trip, track = journey.trip, journey.track()
    ahead = 0.0  # m from the first pose to where the body touches the conflict area
    if len(track) and journey.entry is None:
        route = run.scenario.route(trip)
        ahead = route.entry - route.path.locate(*journey.vehicle.pivot(*track[0, 1:4]))[0]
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
        "track": _flat(track[:, :4]),
        "tunnels": [
            [_finite(h.since), _finite(h.until), _finite(h.start), h.shape, *h.margin, h.amended]
            for h in run.footage.holdings.get(trip.id, ())
        ],
    }


def _finite(value: float | None) -> float | None:
    return round(value, 3) if value is not None and math.isfinite(value) else None


def _flat(rows: Array, decimals: int = 3) -> list[float]:
    """Return the finite rows, one after another."""
    return rows[np.isfinite(rows).all(axis=1)].round(decimals).ravel().tolist()
