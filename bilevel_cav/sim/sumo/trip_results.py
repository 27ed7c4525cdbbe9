"""Delay and throughput from SUMO's trip records, by one definition for every control."""

from __future__ import annotations

import xml.etree.ElementTree as ET
from dataclasses import dataclass
from pathlib import Path

from bilevel_cav.model.scenario import Scenario
from bilevel_cav.sim.sumo.drivers import sumo_id
from bilevel_cav.sim.sumo.network import Network


@dataclass(frozen=True)
class TripResult:
    """One vehicle that was due to depart before the run ended."""

    depart: float  # s, by the scenario, however much later it found room
    free_time: float  # s that its whole trip takes at the speed limits
    delay: float  # s; so far, if it has not arrived
    arrived: bool


def read_trip_results(
    path: Path, scenario: Scenario, network: Network, end: float
) -> list[TripResult]:
    """Return the record of each trip of a run that ended at `end`.

    Delay is the time since a vehicle was due to depart, less what the distance that it has driven
    takes at the speed limits. A vehicle that never found room has driven none.
    """
    rows = {row.get("id"): row.attrib for row in ET.parse(path).iter("tripinfo")}
    records = []
    for trip in scenario.trips:
        if trip.depart > end:
            break
        way, kind = network.ways[trip.movement], scenario.vehicle_types[trip.type]
        row = rows.get(sumo_id(trip.id), {"arrival": "-1", "routeLength": "0"})
        arrived = float(row["arrival"]) >= 0
        whole, driven = (
            way.free_time(kind.length / 2, distance, kind.max_speed)
            for distance in (sum(way.lengths), float(row["routeLength"]))
        )
        delay = (float(row["arrival"]) - whole if arrived else end - driven) - trip.depart
        records.append(TripResult(trip.depart, whole, max(delay, 0.0), arrived))
    return records


def throughput(records: list[TripResult], duration: float, end: float) -> float:
    """Return the vehicles served an hour, while a demand of this duration lasted.

    A vehicle is served at its departure plus its delay, which is its arrival less the time that any
    trip takes. Vehicles that do not come at a rate are counted over the whole run.
    """
    arrived = [record for record in records if record.arrived]
    if len(arrived) < len(records):
        duration = min(duration, end - max(record.free_time for record in records))
    if duration <= 0:
        return 3600 * len(arrived) / end
    return 3600 * sum(record.depart + record.delay <= duration for record in arrived) / duration
