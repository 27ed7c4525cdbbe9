"""The trips, vehicle types and signal plan of a SUMO configuration, cut down to one junction."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from bilevel_cav.model.demand import MAX_FLEET, MAX_ID_LENGTH
from bilevel_cav.model.errors import InputError
from bilevel_cav.model.importers.map_junction import MapJunction
from bilevel_cav.model.importers.sumo_config import RoutedVehicle, SumoConfig
from bilevel_cav.model.importers.sumo_network import SumoMap
from bilevel_cav.model.spelling import Tree

LONGEST = 3 * 86400.0  # s that are read of a configuration with no end
NOT_MOTOR = {"bicycle", "pedestrian", "scooter", "wheelchair", "ship", "aircraft", "drone"}
NOT_MOTOR |= {"tram", "subway", "cable_car", "rail", "rail_urban", "rail_electric", "rail_fast"}
# SUMO has no steering. These are a car's and a bus's: the wheelbase's share, and the lock in rad.
LIGHT_STEERING, HEAVY_STEERING = (0.58, 0.7), (0.5, 0.85)
HEAVY_LENGTH = 7.0  # m
# What makes a type's driver, for the row of the signal plan.
DRIVER_ATTRIBUTES = ("tau", "minGap", "sigma", "speedDev", "speedFactor", "carFollowModel")


class Pass(NamedTuple):
    """A vehicle that crosses the junction, from the edge at this place of its route to the next."""

    vehicle: RoutedVehicle
    place: int


class JunctionTraffic:
    """`duration` is how long after its begin time vehicles depart; 0 for all of it."""

    def __init__(self, config: SumoConfig, city: SumoMap, node: Any, duration: float) -> None:
        self._config = config
        self._city = city
        self.duration = duration or (config.end - config.begin if config.end else LONGEST)
        inbound = {edge.getID() for edge in node.getIncoming()}
        signal = next(filter(None, (each.getTLSID() for each in node.getConnections())), None)
        self._census = config.census(config.begin + self.duration, inbound, signal)
        if len(self._census.vehicles) > MAX_FLEET:
            raise InputError(f"over {MAX_FLEET:,} vehicles cross it; lower traffic.duration")
        self._is_open_ended = not (duration or config.end)
        self._left_out = self._census.left_out.copy()
        self._passes = []
        self.classes: dict[str, str] = {}  # SUMO's, of each type that crosses
        for vehicle in self._census.vehicles:
            kind = self._census.types[vehicle.type]["VehicleClass"]
            for place in (n for n, edge in enumerate(vehicle.edges[:-1]) if edge in inbound):
                if kind in NOT_MOTOR:
                    self._left_out[f"not motor vehicles ({kind})"] += 1
                else:
                    self._passes.append(Pass(vehicle, place))
                    self.classes[vehicle.type] = kind
        plan = self._census.plan
        if plan and not plan["type"]:
            self._left_out[
                "the signal's plan, whose type is not static, actuated or delay_based"
            ] = 1

    def vehicle_types(self, hardest_braking: float) -> dict[str, Tree]:
        """Return each type's keys. None brakes harder than this: all would allow for it."""
        types = {}
        for name in self.classes:
            given = self._census.types[name]
            length = given["Length"]
            share, lock = HEAVY_STEERING if length >= HEAVY_LENGTH else LIGHT_STEERING
            types[name] = {
                "length": length,
                "width": given["Width"],
                "wheelbase": round(share * length, 2),
                "max_steering": lock,
                "max_speed": min(given["MaxSpeed"], float(given.get("desiredMaxSpeed", math.inf))),
                "max_acceleration": given["Accel"],
                "max_deceleration": min(given["Decel"], hardest_braking),
            }
        return types

    def turns_taken(self) -> set[tuple[str, str]]:
        """Return the pairs of edges between which vehicles cross."""
        return {(v.edges[place], v.edges[place + 1]) for v, place in self._passes}

    def traffic(self, junction: MapJunction, arm_length: float) -> Tree:
        """Return `counts`, and a `duration` that lasts until each trip has reached its arm.

        It does so when it would on empty roads.
        """
        road_of = {
            lane.id: number
            for number, road in enumerate(junction.roads, start=1)
            for way in road
            for lane in way
        }
        ways: dict[tuple[str, str], Tree] = {}
        for turn in junction.turns:
            way = {"road": road_of[turn.source.id], "to": road_of[turn.target.id]}
            ways.setdefault(self._city.edges(turn), way | {"maneuver": turn.maneuver})
        left_out = self._left_out.copy()
        arrivals = []
        for name, (vehicle, place) in zip(self._names(), self._passes, strict=True):
            if (found := ways.get((vehicle.edges[place], vehicle.edges[place + 1]))) is None:
                left_out["the map has no lane for their turn"] += 1
                continue
            time = vehicle.depart + self._time_to_arm(vehicle.edges[: place + 1], arm_length)
            depart = round(max(time - self._config.begin, 0.0), 3)
            arrivals.append({"id": name, "type": vehicle.type, "depart": depart, **found})
        last = max((each["depart"] for each in arrivals), default=0.0)
        duration = max(math.floor(last) + 1.0, 0.0 if self._is_open_ended else self.duration)
        counts = {"file": self._config.path.name, "arrivals": arrivals, "left_out": dict(+left_out)}
        return {"counts": counts, "duration": duration}

    def signal(self, junction: MapJunction) -> Tree | None:
        """Return the junction's own plan, with a letter in each phase for each of its turns."""
        plan = self._census.plan
        if not (plan and plan["type"]):
            return None
        connections = map(self._city.connection, junction.turns)
        links = [each.getTLLinkIndex() if each.getTLSID() else None for each in connections]
        phases = [
            {"state": "".join("g" if n is None else state[n] for n in links), "duration": duration}
            | ({"shortest": shortest, "longest": longest} if shortest < longest else {})
            for state, duration, shortest, longest in plan["phases"]
        ]
        cycle = sum(phase["duration"] for phase in phases) or 1.0
        return {
            "type": plan["type"],
            "offset": -plan["elapsed"] % cycle,
            "phases": phases,
            "drivers": {name: _driver(self._census.types[name]) for name in self.classes},
        }

    def _time_to_arm(self, edges: Sequence[str], arm_length: float) -> float:
        """Return the time along these edges, less what the last `arm_length` of them takes."""
        found = [self._city.network.getEdge(name) for name in edges]
        whole = sum(edge.getLength() / edge.getSpeed() for edge in found)
        return float(whole - arm_length / found[-1].getSpeed())

    def _names(self) -> Iterator[str]:
        """Yield an id for each pass: its vehicle's, unless that is taken or too long."""
        taken = {vehicle.id for vehicle, _ in self._passes}
        spare = (name for n in itertools.count(1) if (name := f"trip{n}") not in taken)
        used = set()
        for vehicle, _ in self._passes:
            fits = vehicle.id not in used and len(vehicle.id) <= MAX_ID_LENGTH
            used.add(vehicle.id)
            yield vehicle.id if fits and vehicle.id.isprintable() else next(spare)


def _driver(attributes: Mapping[str, Any]) -> dict[str, str]:
    return {key: attributes[key] for key in DRIVER_ATTRIBUTES if key in attributes}
