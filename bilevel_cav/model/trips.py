"""Each vehicle's way through the junction, and the vehicles that have none."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

from bilevel_cav.model.demand import Kind, Vehicle, kind_of
from bilevel_cav.model.road.junction import Junction, Movement
from bilevel_cav.model.road.vehicle_path import Paths
from bilevel_cav.model.vehicle import OWN_TYPE_MARK, VehicleType

TURNS = {
    "left": "turn left",
    "straight": "go straight",
    "right": "turn right",
    "u_turn": "turn round",
}


@dataclass(frozen=True, slots=True)
class Trip:
    """A vehicle with its movement chosen."""

    id: str
    type: str
    road: int
    maneuver: str
    movement: str
    depart: float


class Ways(NamedTuple):
    """The movements that one kind of vehicle takes."""

    movements: list[Movement]
    apron: float  # that they need, m
    obstacle: str  # why there are none, if so


def ways_of(kind: Kind, vehicle: VehicleType, junction: Junction, paths: Paths) -> Ways:
    """Return those that it can drive in its own lanes, or failing that by a swing."""
    turn = f"{TURNS[kind.maneuver]} from road {kind.road}"
    choices = junction.choices(kind.road, kind.maneuver, kind.lane, kind.to)
    if not choices:
        return Ways([], 0.0, f"no lane lets them {turn}")
    name = kind.type.partition(OWN_TYPE_MARK)[0]
    choices = [each for each in choices if each.types is None or name in each.types]
    if not choices:
        return Ways([], 0.0, f"no lane lets the type {kind.type} {turn}")
    for may_swing in (False, True):
        found = [(each, paths.get(each.id, vehicle, may_swing)) for each in choices]
        if aprons := [path.apron for _, path in found if path]:
            return Ways([each for each, path in found if path], max(aprons), "")
    return Ways([], 0.0, f"the type {kind.type} has no room to {turn}")


def assign(
    vehicles: Iterable[Vehicle], ways: Mapping[Kind, Ways]
) -> tuple[list[Trip], Counter[str]]:
    """Return the trips in order of departure, and how many vehicles have none, by the reason."""
    load: Counter[str] = Counter()
    trips = []
    left_out: Counter[str] = Counter()
    for vehicle in sorted(vehicles, key=lambda vehicle: vehicle.depart):
        choices, _, obstacle = ways[kind_of(vehicle)]
        if not choices:
            left_out[obstacle] += 1
            continue
        chosen = min(choices, key=lambda movement: (load[movement.source], load[movement.id]))
        load.update((chosen.source, chosen.id))
        trips.append(
            Trip(
                vehicle.id, vehicle.type, vehicle.road, vehicle.maneuver, chosen.id, vehicle.depart
            )
        )
    return trips, left_out
