"""Which intents the coordinator accepts. Each refusal is an `InputError` that gives the reason."""

from __future__ import annotations

import math

import numpy as np
from pydantic import ValidationError

from bilevel_cav.model.columns import CROSSING_POSE, CROSSING_STATION, CROSSING_TIME
from bilevel_cav.model.demand import MAX_ID_LENGTH
from bilevel_cav.model.disturbances import FAR
from bilevel_cav.model.errors import InputError
from bilevel_cav.model.geometry import arc_lengths, covered
from bilevel_cav.model.messages import VehicleIntent
from bilevel_cav.model.road.crossing import Crossing
from bilevel_cav.model.road.route import Route
from bilevel_cav.model.scenario import MAX_SLOTS, Scenario
from bilevel_cav.model.vehicle import VehicleType

MAX_STANDING_ROWS = 256
MAX_EPOCH = 2**62
MAX_CLOCK = 1e12  # s
NEW_ROUTES = 2  # that are built in one round, so that new sizes delay nobody's grant
KNOWN_ROUTES = 1024


def check_numbers(intent: VehicleIntent) -> None:
    if not 0 < len(intent.vehicle_id) <= MAX_ID_LENGTH:
        raise InputError(f"an id has 1 to {MAX_ID_LENGTH} characters")
    motion = abs(intent.x) + abs(intent.y) + abs(intent.yaw) + abs(intent.speed)
    # Each comparison fails for NaN too.
    if not motion + abs(intent.station) < FAR:
        raise InputError("its pose, speed or station is not finite, or is absurd")
    clocks = abs(intent.sent) + abs(intent.stamp) < MAX_CLOCK and intent.earliest > -MAX_CLOCK
    if not (clocks and intent.notice >= 0 and intent.clock_uncertainty >= 0):
        raise InputError("one of its times is not a number, or is absurd")
    if not (0 <= intent.epoch < MAX_EPOCH and 0 <= intent.held_epoch < MAX_EPOCH):
        raise InputError("its epoch is absurd")
    ground = intent.standing
    if len(ground) and (len(ground) > MAX_STANDING_ROWS or not (np.abs(ground) < FAR).all()):
        raise InputError(f"its standing ground needs at most {MAX_STANDING_ROWS} finite rows")


def check_ground(intent: VehicleIntent, route: Route) -> None:
    if len(ground := intent.standing):
        turning = np.abs(np.diff(np.unwrap(ground[:, 2]))).sum()
        if arc_lengths(ground)[-1] > 2 * route.path.length or turning > 2 * math.tau:
            raise InputError("its standing ground is longer than its route, or turns in circles")


def check_crossing(crossing: Crossing, route: Route, slot: float) -> None:
    if fault := crossing.fault(route.vehicle):
        raise InputError(f"its crossing cannot be driven: {fault}")
    rows = crossing.rows
    if not crossing.spans(route.gate, route.clear):
        raise InputError("its crossing does not lead through the whole zone")
    if np.ptp(rows[:, CROSSING_TIME]) / slot > 2 * MAX_SLOTS:
        raise InputError("its crossing takes too many slots")
    if np.ptp(rows[:, CROSSING_STATION]) > 10 * route.path.length:
        raise InputError("its crossing is far longer than its route")
    if not covered(rows[:, CROSSING_POSE][:, :2], route.surface, route.vehicle.width).all():
        raise InputError("its crossing leaves the road")


class RouteBook:
    """The route, or the refusal, for each movement and vehicle type that has been asked for."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        self._known: dict[tuple[str, VehicleType], Route | str] = {}
        self.budget: float = math.inf

    def new_round(self) -> None:
        self.budget = NEW_ROUTES

    def get(self, movement: str, vehicle: VehicleType) -> Route | None:
        """Return None if the route must wait for a later round."""
        if (found := self._known.get((movement, vehicle))) is None:
            if movement not in self._scenario.junction.movements:
                raise InputError(f"the junction has no movement {movement[:40]!r}")
            if vehicle not in self._scenario.vehicle_types.values():
                vehicle = _validated(vehicle)
                if self.budget <= 0:
                    return None
                self.budget -= 1
            if len(self._known) >= KNOWN_ROUTES:
                del self._known[next(iter(self._known))]
            found = self._known[movement, vehicle] = self._build(movement, vehicle)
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
