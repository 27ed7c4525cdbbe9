"""Delay and throughput from SUMO's trip records, by one definition for every control."""

from __future__ import annotations

import xml.etree.ElementTree as ET
from dataclasses import dataclass
from pathlib import Path

from bilevel_cav.model.scenario import Scenario
from bilevel_cav.sim.sumo.drivers import sumo_id
from bilevel_cav.sim.sumo.network import SumoNetwork

HOUR = 3600  # s
NEVER_INSERTED = {"arrival": "-1", "routeLength": "0"}  # SUMO writes no row for such a vehicle


@dataclass(frozen=True)
class TripResult:
    """One vehicle that was due to depart before the run ended."""

    depart: float  # s, by the scenario, however much later it found room
    free_time: float  # s that its whole trip takes at the speed limits
    delay: float  # s; so far, if it has not arrived
    arrived: bool
    time_loss: float = 0.0  # s, as SUMO counts it, with the time that it waited to depart


def read_trip_results(
    path: Path, scenario: Scenario, network: SumoNetwork, end: float
) -> list[TripResult]:
    """Return the result of each trip of a run that ended at `end`.

    Delay is the time since a vehicle was due to depart, less what the distance that it has driven
    takes at the speed limits. A vehicle that never found room has driven none.
    """
    rows = {row.get("id"): row.attrib for row in ET.parse(path).iter("tripinfo")}
    results = []
    for trip in scenario.trips:
        if trip.depart > end:
            break
        movement = network.movements[trip.movement]
        vehicle = scenario.vehicle_types[trip.type]
        row = rows.get(sumo_id(trip.id), NEVER_INSERTED)
        arrival = float(row["arrival"])
        arrived = arrival >= 0
        start = vehicle.length / 2  # SUMO's positions are the front bumper's
        free_time = movement.free_time(start, sum(movement.lengths), vehicle.max_speed)
        if arrived:
            delay = arrival - free_time - trip.depart
        else:
            free_so_far = movement.free_time(start, float(row["routeLength"]), vehicle.max_speed)
            delay = end - free_so_far - trip.depart
        waited = max(float(row.get("depart", end)) - trip.depart, 0.0)
        time_loss = float(row.get("timeLoss", 0.0)) + waited
        results.append(TripResult(trip.depart, free_time, max(delay, 0.0), arrived, time_loss))
    return results


def throughput(results: list[TripResult], duration: float, end: float) -> float:
    """Return the vehicles served an hour, while a demand of this duration lasted.

    A vehicle is served at its departure plus its delay, which is its arrival less the time that any
    trip takes. Vehicles that do not come at a rate are counted over the whole run.
    """
    arrived = [result for result in results if result.arrived]
    if len(arrived) < len(results):
        duration = min(duration, end - max(result.free_time for result in results))
    if duration <= 0:
        return HOUR * len(arrived) / end
    served = sum(result.depart + result.delay <= duration for result in arrived)
    return HOUR * served / duration
