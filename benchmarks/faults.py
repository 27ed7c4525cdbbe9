"""Seeded runs with up to 80% loss and mixed faults. Exits 1 if any has a contact or a straggler."""

from __future__ import annotations

import math
import sys
from collections import Counter
from collections.abc import Iterator
from typing import Any

from _campaign import Outcome, campaign, second_opinion
from support.drives import Run
from support.faults import faulty

from bilevel_cav.analysis.metrics.journey import interpolate_pose

STANDING = 0.01  # of its length
COLUMNS = (
    "Runs",
    "Vehicles",
    "Faults",
    "Contacts",
    "Walked into at rest",
    "Left behind",
    "Tunnel violations",
    "Stops in the zone",
    "Least gap, m",
)


def _walked_into(run: Run) -> Iterator[str]:
    """Name each vehicle that an obstacle touched when it had stood for a second."""
    measurement = run.measurement
    journeys = {journey.trip.id: journey for journey in measurement.journeys}
    for (name, other), time in measurement.contacts.collisions.items():
        before, then = (interpolate_pose(journeys[name].track(), t)[:2] for t in (time - 1, time))
        stood = math.dist(before, then) < STANDING * journeys[name].vehicle.length
        if other not in journeys and stood:
            yield name


def outcome(tree: dict[str, Any]) -> Outcome:
    run = Run(tree)
    scenario, summary = run.scenario, run.summary
    bumps = list(_walked_into(run))
    counts = Counter(
        runs=1,
        vehicles=summary.vehicles,
        faults=len(scenario.faults),
        contacts=summary.collisions - len(bumps),
        bumps=len(bumps),
        left=summary.vehicles - summary.completed,
        violations=summary.tunnel_violations or 0,
        stops=summary.strandings or 0,
    )
    found = run.faults + second_opinion(scenario)
    faults = [
        fault
        for fault in found
        if not any(f"{name} touches obstacle" in fault.replace(":", "") for name in bumps)
    ]
    sensor = "`lidar`" if scenario.sensing.sensor == "lidar" else "other"
    return f"{scenario.preset}, `{scenario.spacing}`, {sensor}", counts, summary.least_gap, faults


def one(seed: int) -> Outcome:
    return outcome(faulty(seed))


if __name__ == "__main__":
    sys.exit(campaign(one, __doc__, COLUMNS))
