"""Who is ahead on the course."""

from __future__ import annotations

import math

import numpy as np

from bilevel_cav.model.geometry import wrap
from bilevel_cav.model.jit import Array, kernel
from bilevel_cav.model.road.path import Path, point_at
from bilevel_cav.model.road.route import Route
from bilevel_cav.model.scenario import Scenario
from bilevel_cav.model.vehicle import BRAKING_SHARE
from bilevel_cav.onboard.speed import Leader
from bilevel_cav.rules.spacing import ALIGNED, COMFORT_REACTION, SIDE_SHARE, contact

STANDING = 0.1  # of the reference speed
JAMMED = 0.5  # of the speed on the exit lane
# In the zone a needless touch of the brakes costs the tunnel, so there the rule gives up this much
# of its reserve. What is left still covers one planning period.
LAST_GAP, LAST_REACTION = 0.5, 2 / 3


class Leaders:
    def __init__(self, scenario: Scenario, route: Route) -> None:
        vehicle, self._rule = route.vehicle, scenario.following
        self._footprint, self._gentle = vehicle.footprint, BRAKING_SHARE * vehicle.max_deceleration
        self._hardest = max(scenario.hardest_braking, vehicle.max_deceleration)
        self._slow, self._jammed = STANDING * scenario.reference_speed, JAMMED * route.rates[-1]
        self._margins = SIDE_SHARE * self._rule.gap, scenario.planning.clearance
        speed = vehicle.max_speed
        self._sight = (
            speed * (self._rule.reaction + 1 + speed / (2 * self._gentle)) + self._rule.gap
        )
        self.standing = math.inf  # the station at which to stop behind a vehicle that stands
        self._touch, self._speed = math.inf, 0.0

    def look(
        self, course: Path, station: float, far: float, vehicles: Array, movers: Array
    ) -> None:
        """Find the leader: a vehicle or obstacle that goes the same way, or a vehicle that stands.

        One that stands is looked for at least as `far` as this station.
        """
        stations = station, station + self._sight, max(far, station + self._sight)
        path = course.points, course.step, self._footprint, stations
        touch, speed, standing = math.inf, 0.0, math.inf
        if len(vehicles):
            touch, speed, standing = _nearest(*path, vehicles, self._margins[0], self._slow)
        if len(movers):
            touch, speed = min((touch, speed), _nearest(*path, movers, self._margins[1], 0.0)[:2])
        self._touch, self._speed, self.standing = touch, speed, standing - self._rule.gap

    def tail(
        self, course: Path, stations: tuple[float, float, float], vehicles: Array, stop: float
    ) -> float:
        """Return where this vehicle would end up, if all ahead of it had to queue.

        They queue from `stop`, or from the first that is slow beyond the zone. The stations are
        this vehicle's, the zone's end, and the last that is looked at.
        """
        path = course.points, course.step, self._footprint
        return _tail(
            *path, stations, vehicles, self._margins[0], self._jammed, self._rule.gap, stop
        )

    def limit(self, gently: bool, committed: bool, wall: float) -> Leader:
        """Return the bound on the speed. `wall` is a station to stop at even by full braking."""
        gap, reaction, speed = self._rule.gap, self._rule.reaction, self._speed
        if committed:
            gap, reaction = LAST_GAP * gap, LAST_REACTION * reaction
        stop = self._touch - gap + speed**2 / (2 * self._hardest)
        easy = self._touch - gap + speed**2 / (2 * self._gentle) if gently else math.inf
        if wall < stop:
            return wall, 0.0, reaction, easy, reaction + COMFORT_REACTION
        return stop, speed, reaction, easy, reaction + COMFORT_REACTION


@kernel
def _nearest(
    points: Array,
    step: float,
    footprint: tuple[float, float, float],
    stations: tuple[float, float, float],
    boxes: Array,
    margin: float,
    slow: float,
) -> tuple[float, float, float]:
    """Return where the leader is touched, its speed, and where the first that stands is."""
    here, near, far = stations
    x, y, _, _, _ = point_at(points, step, here)
    first, its_speed, standing = math.inf, 0.0, math.inf
    for box in boxes:
        speed = math.hypot(box[5], box[6])
        last = far if speed < slow else near
        size = footprint[1] + box[3] + box[4] + margin
        if not math.hypot(box[0] - x, box[1] - y) < 1.2 * (last - here) + size:
            continue
        touch, angle = contact(points, step, footprint, (here, last), box, margin)
        if touch == math.inf:
            continue
        if slow == 0:  # an obstacle need not face the way that it moves
            angle = abs(wrap(math.atan2(box[6], box[5]) - point_at(points, step, touch)[2]))
        if speed < slow:
            standing = min(standing, touch)
        if (angle <= ALIGNED or speed < slow) and touch < first:
            first, its_speed = touch, speed * math.cos(angle) if angle <= ALIGNED else 0.0
    return first, its_speed, standing


@kernel
def _tail(
    points: Array,
    step: float,
    footprint: tuple[float, float, float],
    stations: tuple[float, float, float],
    boxes: Array,
    margin: float,
    slow: float,
    gap: float,
    stop: float,
) -> float:
    here, clear, far = stations
    touches = np.full(len(boxes), math.inf)
    for n in range(len(boxes)):
        touch, angle = contact(points, step, footprint, (here, far), boxes[n], margin)
        if angle <= ALIGNED:
            touches[n] = touch
            if touch + boxes[n, 3] > clear and math.hypot(boxes[n, 5], boxes[n, 6]) < slow:
                stop = min(stop, touch - gap)
    room = stop
    for n in range(len(boxes)):
        if touches[n] < stop:
            room -= boxes[n, 3] + gap
    return room
