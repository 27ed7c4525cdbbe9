"""The routes of vehicles that turn round and cross again, and whether a junction has the room."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Sequence

from bilevel_cav.model.errors import InputError
from bilevel_cav.model.geometry import wrap
from bilevel_cav.model.kinematics import braking_distance
from bilevel_cav.model.road.route import Route, Routes
from bilevel_cav.model.road.turnaround import onward_movement, turnaround
from bilevel_cav.model.vehicle import ACCELERATION_SHARE, BRAKING_SHARE

MAX_LAPS = 1000
TURNED_ANGLE = math.radians(20)
MAX_LAPPING = 64  # vehicles
LAPS_CHECKED = 60  # by then every vehicle has been on all the roads that it will ever use


def next_route(routes: Routes, route: Route) -> Route:
    """Return the route of the next lap: the same maneuver, from the road that it left by."""
    maneuver = route.movement.maneuver
    if (movement := onward_movement(route, maneuver)) is None:
        raise InputError(
            f"a vehicle cannot go {maneuver} again from road {route.target.road}; "
            "give it another maneuver"
        )
    return routes.get(movement, route.vehicle)


def has_turned(onward: Route, x: float, y: float, yaw: float) -> bool:
    """Say whether a body's centre is on a route's entry lane, and heads along it."""
    start_x, start_y, heading, _, _ = onward.path.at(0.0)
    left = (y - start_y) * math.cos(heading) - (x - start_x) * math.sin(heading)
    ahead = (x - start_x) * math.cos(heading) + (y - start_y) * math.sin(heading)
    in_lane = abs(left) < onward.source.width / 4 and ahead > -onward.vehicle.length / 4
    return in_lane and abs(wrap(yaw - heading)) < TURNED_ANGLE


def check_turn(route: Route, onward: Route, room: float | None) -> None:
    """Refuse a turn that needs more than the scenario's `turning_room`."""
    room = route.junction.lane_width if room is None else room
    turn = turnaround(route, onward)
    if turn.room > room:
        raise InputError(
            f"with a radius of {turn.radius:.2f} m, turning round needs "
            f"{math.ceil(100 * turn.room) / 100:.2f} m of floor round the end of road "
            f"{route.target.road}, and turning_room is {room:g}; clear that much, and raise it"
        )


def exit_capacity(route: Route, pitch: float) -> int:
    """Return how many vehicles can park on a route's exit lane, one every `pitch` metres."""
    braking = braking_distance(route.cruise, BRAKING_SHARE * route.vehicle.max_deceleration)
    room = route.path.length - route.exit - braking - 2 * route.path.step
    return 1 + max(math.floor((room - route.redundancy.longitudinal) / pitch), 0)


def entry_capacity(route: Route, pitch: float) -> int:
    """Return how many vehicles can wait for a tunnel on a route's entry lane."""
    run_up = braking_distance(route.cruise, ACCELERATION_SHARE * route.vehicle.max_acceleration)
    return 1 + max(math.floor((route.gate - run_up - route.redundancy.longitudinal) / pitch), 0)


def check_laps(
    routes: Routes, first: Sequence[Route], laps: int, gap: float, room: float | None
) -> list[Route]:
    """Refuse laps that cannot be driven, or could jam for good. Return every route that is used.

    A jam needs an arm that receives more vehicles than its entry lane holds. It also needs a second
    such arm, or two vehicles behind a full exit lane.
    """
    if len(first) > MAX_LAPPING:
        raise InputError(f"{len(first):,} vehicles exceed the limit of {MAX_LAPPING} that may lap")
    pitch = max(route.vehicle.length for route in first) + gap
    used = dict.fromkeys(first)
    current = list(first)
    for _ in range(min(laps - 1, LAPS_CHECKED)):
        onward = [next_route(routes, route) for route in current]
        for route, following in zip(current, onward, strict=True):
            check_turn(route, following, room)
        entry_room = min(entry_capacity(route, pitch) for route in onward)
        exit_room = min(exit_capacity(route, pitch) for route in current)
        [(road, arrivals)] = Counter(route.target.road for route in current).most_common(1)
        can_jam = len(first) >= min(2 * (entry_room + 1), exit_room + 2)
        if arrivals > entry_room and can_jam:
            raise InputError(
                f"{arrivals} vehicles turn round on road {road}, which holds {entry_room}, so "
                "the fleet could jam; lengthen the arms by "
                f"{(arrivals - entry_room) * pitch:.2f} m, or use fewer vehicles"
            )
        used |= dict.fromkeys(onward)
        current = onward
    return list(used)
