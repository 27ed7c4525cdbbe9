"""The trips, vehicle types and signal plan of a SUMO configuration, cut down to one junction."""

from __future__ import annotations

import itertools
from collections import Counter
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from bilevel_cav.model.demand import MAX_FLEET, MAX_ID_LENGTH
from bilevel_cav.model.errors import InputError
from bilevel_cav.model.importers.map_junction import MapJunction
from bilevel_cav.model.importers.sumo_config import RoutedVehicle, SumoConfig, seconds
from bilevel_cav.model.importers.sumo_network import CAR, SumoMap
from bilevel_cav.model.spelling import Tree

DAY = 86400.0  # s that are read of a configuration with no end
# SUMO's defaults by vehicle class: length, width, maxSpeed, accel and decel.
ATTRIBUTES = ("length", "width", "maxSpeed", "accel", "decel")
CLASS_DEFAULTS = {
    CAR: (5.0, 1.8, 55.56, 2.6, 4.5),
    "delivery": (6.5, 2.16, 55.56, 2.6, 4.5),
    "emergency": (6.5, 2.16, 55.56, 2.6, 4.5),
    "truck": (7.1, 2.4, 36.11, 1.3, 4.0),
    "trailer": (16.5, 2.55, 36.11, 1.1, 4.0),
    "bus": (12.0, 2.5, 27.78, 1.2, 4.0),
    "coach": (14.0, 2.6, 27.78, 2.0, 4.0),
    "motorcycle": (2.2, 0.9, 55.56, 6.0, 10.0),
    "moped": (2.1, 0.78, 16.67, 1.1, 7.0),
}
NOT_MOTOR = {"bicycle", "pedestrian", "scooter", "wheelchair", "ship", "aircraft", "drone"}
NOT_MOTOR |= {"tram", "subway", "cable_car", "rail", "rail_urban", "rail_electric", "rail_fast"}
BUILT_IN_TYPES = {"DEFAULT_BIKETYPE": "bicycle", "DEFAULT_RAILTYPE": "rail"}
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
        whole = config.end - config.begin if config.end else DAY
        routed = config.routed(config.begin + (duration or whole))
        self._attributes = routed.types
        self._left_out = Counter(routed.left_out)
        self._passes = []
        inbound = {edge.getID() for edge in node.getIncoming()}
        for vehicle in routed.vehicles:
            for place, edge in enumerate(vehicle.edges[:-1]):
                if edge in inbound and (kind := self._class_of(vehicle.type)) in NOT_MOTOR:
                    self._left_out[f"not motor vehicles ({kind})"] += 1
                elif edge in inbound:
                    self._passes.append(Pass(vehicle, place))
        if len(self._passes) > MAX_FLEET:
            raise InputError(f"over {MAX_FLEET:,} vehicles cross it; lower traffic.duration")
        last = max((each.vehicle.depart for each in self._passes), default=config.begin)
        self.duration = duration or (whole if config.end else max(last - config.begin, 1.0))
        self.classes = {
            each.vehicle.type: self._class_of(each.vehicle.type) for each in self._passes
        }

    def vehicle_types(self, hardest_braking: float) -> dict[str, Tree]:
        """Return each type's keys. None brakes harder than this: all would allow for it."""
        types = {}
        for name, kind in self.classes.items():
            given = self._attributes.get(name, {})
            defaults = zip(ATTRIBUTES, CLASS_DEFAULTS.get(kind, CLASS_DEFAULTS[CAR]), strict=True)
            length, width, speed, acceleration, braking = (
                float(given.get(key, default)) for key, default in defaults
            )
            share, lock = HEAVY_STEERING if length >= HEAVY_LENGTH else LIGHT_STEERING
            types[name] = {
                "length": length,
                "width": width,
                "wheelbase": round(share * length, 2),
                "max_steering": lock,
                "max_speed": speed,
                "max_acceleration": acceleration,
                "max_deceleration": min(braking, hardest_braking),
            }
        return types

    def turns_taken(self) -> set[tuple[str, str]]:
        """Return the pairs of edges between which vehicles cross."""
        return {(v.edges[place], v.edges[place + 1]) for v, place in self._passes}

    def counts(self, junction: MapJunction, arm_length: float) -> Tree:
        """Return the trips as `traffic.counts`. Each reaches its arm as it would on empty roads."""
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
        return {"file": self._config.path.name, "arrivals": arrivals, "left_out": dict(+left_out)}

    def signal(self, junction: MapJunction) -> Tree | None:
        """Return the junction's own plan, with a letter in each phase for each of its turns."""
        connections = [self._city.connection(turn) for turn in junction.turns]
        name = next(filter(None, (each.getTLSID() for each in connections)), None)
        plan = self._config.signal_plan(name) if name else None
        if plan is None:
            return None
        links = [each.getTLLinkIndex() if each.getTLSID() else None for each in connections]
        phases: list[Tree] = []
        for phase in plan.iter("phase"):
            state = phase.attrib["state"]
            if max(link or 0 for link in links) >= len(state):
                raise InputError(f"the plan of the signal {name} has too few links for its network")
            times = {"duration": "duration", "shortest": "minDur", "longest": "maxDur"}
            given = {
                key: seconds(phase.attrib[old]) for key, old in times.items() if old in phase.attrib
            }
            phases.append(given | {"state": "".join("g" if n is None else state[n] for n in links)})
        offset = plan.get("offset", "0")
        start = self._config.begin if offset == "begin" else seconds(offset)
        cycle = sum(phase["duration"] for phase in phases) or 1.0
        kind = plan.get("type", "static")
        return {
            "type": kind if kind in ("static", "actuated", "delay_based") else "actuated",
            "offset": (start - self._config.begin) % cycle,
            "phases": phases,
            "drivers": {name: _driver(self._attributes.get(name, {})) for name in self.classes},
        }

    def _class_of(self, name: str) -> str:
        return self._attributes.get(name, {}).get("vClass", BUILT_IN_TYPES.get(name, CAR))

    def _time_to_arm(self, edges: tuple[str, ...], arm_length: float) -> float:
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


def _driver(attributes: Mapping[str, str]) -> dict[str, str]:
    return {key: attributes[key] for key in DRIVER_ATTRIBUTES if key in attributes}
