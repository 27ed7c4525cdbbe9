"""Seeded closed-loop scenes with standing and moving obstacles. Exits 1 if any goes wrong.

A vehicle may stay behind only if an independent search finds no way round for it, or for a vehicle
ahead of it in its lane.
"""

from __future__ import annotations

import sys
from collections import Counter

from _campaign import Outcome, campaign, second_opinion
from planner_completeness import crawling, oracle
from support.drives import Run, obstructed
from support.planning import problem_of

COLUMNS = (
    "Scenes|Vehicles|Through|On an amended tunnel|No way round|Missed a way|Contacts"
    "|Tunnel violations|Least gap to an obstacle, m"
)


def unfinished(run: Run) -> tuple[list[str], list[str]]:
    """Return the vehicles that stayed with no way round, and those that had one."""
    scenario = run.scenario
    barred = []
    missed = []
    blocked_roads = set()  # on which a vehicle ahead has stayed
    boxes = [o.box(0.0) for o in scenario.obstacles if not (o.vx or o.vy)]
    for journey in run.measurement.journeys:
        if journey.completed:
            continue
        trip = journey.trip
        problem = crawling(problem_of(scenario.route(trip), boxes, scenario.planning.clearance))
        way_round = trip.road not in blocked_roads and (not boxes or len(oracle(problem)))
        (missed if way_round else barred).append(trip.id)
        blocked_roads.add(trip.road)
    return barred, missed


def one(seed: int) -> Outcome:
    run = Run(obstructed(seed))
    scenario = run.scenario
    summary = run.summary
    barred, missed = unfinished(run)
    counts = Counter(
        scenes=1,
        vehicles=summary.vehicles,
        through=summary.completed,
        amended=sum(
            any(i.amendment and i.held_version for i in sent) for sent in run.intents.values()
        ),
        barred=len(barred),
        missed=len(missed),
        contacts=summary.collisions,
        violations=summary.tunnel_violations or 0,
    )
    faults = [
        fault for fault in run.faults if fault.split()[0] not in barred or "did not" not in fault
    ]
    faults += second_opinion(scenario, may_wait=True)
    moving = any(obstacle.vx or obstacle.vy for obstacle in scenario.obstacles)
    group = f"{scenario.preset}, {'moving' if moving else 'standing'}"
    return group, counts, summary.obstacle_gap, faults


if __name__ == "__main__":
    sys.exit(campaign(one, __doc__, COLUMNS.split("|")))
