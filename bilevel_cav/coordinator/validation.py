"""Which intents the coordinator accepts. Each refusal is an `InputError` that gives the reason."""

from __future__ import annotations

import math

import numpy as np
from pydantic import ValidationError

from bilevel_cav.model.columns import (
    CROSSING_STATION,
    CROSSING_TIME,
    CROSSING_X,
    CROSSING_Y,
    POSE_YAW,
)
from bilevel_cav.model.demand import MAX_ID_LENGTH
from bilevel_cav.model.disturbances import MAX_DISTANCE
from bilevel_cav.model.errors import InputError
from bilevel_cav.model.geometry import arc_lengths, covered
from bilevel_cav.model.messages import VehicleIntent
from bilevel_cav.model.road.crossing import Crossing
from bilevel_cav.model.road.route import Route
from bilevel_cav.model.scenario import MAX_SLOTS, Scenario
from bilevel_cav.model.vehicle import VehicleType

MAX_EPOCH = 2**62
MAX_ADOPTED_EPOCH = MAX_EPOCH // 2  # a new leader counts on from no higher, to stay valid itself
MAX_LAP = 2**31
MAX_CLOCK = 1e12  # s
MAX_STANDING_ROWS = 256
MAX_STANDING_LENGTH = 2  # times the route's length
MAX_STANDING_TURN = 2 * math.tau  # rad, summed without sign
MAX_CROSSING_SLOTS = 2 * MAX_SLOTS
MAX_CROSSING_LENGTH = 10  # times the route's length
MAX_QUOTED_LENGTH = 40  # characters of an unknown movement that a refusal repeats
NEW_ROUTES_PER_CYCLE = 2  # so that building routes for new vehicle types delays nobody's grant
MAX_CACHED_ROUTES = 1024


def check_numbers(intent: VehicleIntent) -> None:
    if not 0 < len(intent.vehicle_id) <= MAX_ID_LENGTH:
        raise InputError(f"an id has 1 to {MAX_ID_LENGTH} characters")
    motion = abs(intent.x) + abs(intent.y) + abs(intent.yaw) + abs(intent.speed)
    # Each comparison fails for NaN too.
    if not motion + abs(intent.station) < MAX_DISTANCE:
        raise InputError("its pose, speed or station is not finite, or is absurd")
    times_ok = abs(intent.sent) + abs(intent.stamp) < MAX_CLOCK and intent.earliest > -MAX_CLOCK
    durations_ok = intent.notice >= 0 and intent.clock_uncertainty >= 0
    if not (times_ok and durations_ok):
        raise InputError("one of its times is not a number, or is absurd")
    if not (0 <= intent.epoch < MAX_EPOCH and 0 <= intent.held_epoch < MAX_EPOCH):
        raise InputError("its epoch is absurd")
    if not 0 <= intent.lap <= MAX_LAP:
        raise InputError("its lap is absurd")
    poses = intent.standing
    if len(poses) and (len(poses) > MAX_STANDING_ROWS or not (np.abs(poses) < MAX_DISTANCE).all()):
        raise InputError(f"its standing ground needs at most {MAX_STANDING_ROWS} finite rows")


def check_standing(intent: VehicleIntent, route: Route) -> None:
    poses = intent.standing
    if not len(poses):
        return
    length = arc_lengths(poses)[-1]
    turn = np.abs(np.diff(np.unwrap(poses[:, POSE_YAW]))).sum()
    if length > MAX_STANDING_LENGTH * route.path.length or turn > MAX_STANDING_TURN:
        raise InputError("its standing ground is longer than its route, or turns in circles")


def check_crossing(crossing: Crossing, route: Route, slot: float) -> None:
    if fault := crossing.fault(route.vehicle):
        raise InputError(f"its crossing cannot be driven: {fault}")
    rows = crossing.rows
    if not crossing.spans(route.gate, route.clear):
        raise InputError("its crossing does not lead through the whole zone")
    if np.ptp(rows[:, CROSSING_TIME]) / slot > MAX_CROSSING_SLOTS:
        raise InputError("its crossing takes too many slots")
    if np.ptp(rows[:, CROSSING_STATION]) > MAX_CROSSING_LENGTH * route.path.length:
        raise InputError("its crossing is far longer than its route")
    positions = rows[:, CROSSING_X : CROSSING_Y + 1]
    if not covered(positions, route.surface, route.vehicle.width).all():
        raise InputError("its crossing leaves the road")


class RouteCache:
    """The route, or the refusal, for each movement and vehicle type that has been asked for."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        self._cache: dict[tuple[str, VehicleType], Route | str] = {}
        self._builds_left: float = math.inf  # there is no limit while the journal is restored

    def new_cycle(self) -> None:
        self._builds_left = NEW_ROUTES_PER_CYCLE

    def get(self, movement: str, vehicle: VehicleType) -> Route | None:
        """Return None if the route must wait for a later cycle."""
        if (found := self._cache.get((movement, vehicle))) is None:
            if movement not in self._scenario.junction.movements:
                raise InputError(f"the junction has no movement {movement[:MAX_QUOTED_LENGTH]!r}")
            if vehicle not in self._scenario.vehicle_types.values():
                vehicle = _validated(vehicle)
                if self._builds_left <= 0:
                    return None
                self._builds_left -= 1
            if len(self._cache) >= MAX_CACHED_ROUTES:
                del self._cache[next(iter(self._cache))]
            found = self._cache[movement, vehicle] = self._build(movement, vehicle)
        if isinstance(found, str):
            raise InputError(found)
        return found

    def _build(self, movement: str, vehicle: VehicleType) -> Route | str:
        try:
            route = self._scenario.routes.get(movement, vehicle)
            self._scenario.check_route(route, "as sent")
        except InputError as error:
            return str(error)
        return route


def _validated(vehicle: VehicleType) -> VehicleType:
    try:
        return VehicleType.model_validate(dict(vehicle))
    except ValidationError as error:
        first = error.errors()[0]
        key = ".".join(map(str, first["loc"])) or "type"
        raise InputError(f"its vehicle's {key} is absurd: {first['msg']}") from None
