"""Seeded runs with up to 80% loss and mixed faults. Exits 1 if any has a contact or a straggler."""

from __future__ import annotations

import sys
from collections import Counter
from typing import Any

from _campaign import Outcome, campaign, second_opinion
from support.drives import Run
from support.faults import faulty

COLUMNS = (
    "Runs",
    "Vehicles",
    "Faults",
    "Contacts",
    "Left behind",
    "Tunnel violations",
    "Stops in the zone",
    "Least gap, m",
)


def outcome(tree: dict[str, Any]) -> Outcome:
    run = Run(tree)
    scenario, summary = run.scenario, run.summary
    counts = Counter(
        runs=1,
        vehicles=summary.vehicles,
        faults=len(scenario.faults),
        contacts=summary.collisions,
        left=summary.vehicles - summary.completed,
        violations=summary.tunnel_violations or 0,
        stops=summary.strandings or 0,
    )
    faults = run.faults + second_opinion(scenario)
    sensor = "`lidar`" if scenario.sensing.sensor == "lidar" else "other"
    return f"{scenario.preset}, `{scenario.spacing}`, {sensor}", counts, summary.least_gap, faults


def one(seed: int) -> Outcome:
    return outcome(faulty(seed))


if __name__ == "__main__":
    sys.exit(campaign(one, __doc__, COLUMNS))
