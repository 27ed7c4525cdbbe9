"""Where the vehicle is along its course, and the trajectory that carries on from the last one."""

from __future__ import annotations

import math

import numpy as np

from bilevel_cav.model.geometry import wrap
from bilevel_cav.model.jit import Array, kernel
from bilevel_cav.model.messages import Estimate, Trajectory
from bilevel_cav.model.road.path import Path, locate, point_at
from bilevel_cav.model.road.route import Route
from bilevel_cav.model.settings.protocol import PERIOD
from bilevel_cav.onboard.speed import FIRM

STEPS = 20  # periods in a trajectory
CONTROL_DELAY = 0.05  # s until the controller acts on a new trajectory
RESTING = 0.03  # of the top speed; a measured speed below it is noise


class Motion:
    """Each plan starts where the last one is now, so that noise never reaches it.

    Only when the vehicle is clearly elsewhere does it start from the estimate.
    """

    def __init__(self, route: Route, latency: float) -> None:
        vehicle = self._vehicle = route.vehicle
        self._offset, self._delay = vehicle.pivot_offset, CONTROL_DELAY + latency
        self._braking, self._noise = FIRM * vehicle.max_deceleration, RESTING * vehicle.max_speed
        self._tolerance = min(
            max(0.6 * route.redundancy.longitudinal, vehicle.length / 20), vehicle.length / 4
        )
        self.station = self.speed = 0.0  # as measured
        self.left = self.heading = 0.0  # the measured pivot's offset and angle from the course
        self.state = 0.0, 0.0  # the planned station and rate
        self.front = 0.0  # the measured or the planned station, whichever is further
        self.reach = 0.0  # the station by which it stands, if it brakes now
        self.at_rest = True
        self.plan: Array | None = None
        self._stamp, self._stretch = 0.0, 1.0

    def update(self, now: float, estimate: Estimate, course: Path) -> None:
        if self.plan is None or abs(self.left) > self._vehicle.width:
            self.station = course.locate(
                *self._vehicle.pivot(estimate.x, estimate.y, estimate.yaw)
            )[0]
        age = min(max(now - estimate.stamp, 0.0), 1.0)
        self.station, self.left, self.heading, stretch = _measure(
            course.points,
            course.step,
            (estimate.x, estimate.y, estimate.yaw, estimate.speed),
            self._offset,
            self.station,
            age,
        )
        self.speed, self._stretch = max(estimate.speed / stretch, 0.0), max(stretch, 1.0)
        if self.plan is not None and 0 <= now - self._stamp < STEPS * PERIOD:
            self.state = _state_at(self.plan, now - self._stamp)
            slip = (self.state[1] - self.speed) ** 2 / (2 * self._braking)
            if estimate.fault or abs(self.state[0] - self.station) + slip < self._tolerance:
                self._derive()
                return
        self.restart()

    def restart(self) -> None:
        """Start the next plan from the estimate."""
        self.state = self.station, self.speed if self.speed > self._noise else 0.0
        self._derive()

    def _derive(self) -> None:
        speed = max(self.speed if self.speed > self._noise else 0.0, self.state[1])
        self.at_rest, self.front = speed == 0, max(self.station, self.state[0])
        self.reach = self.front + speed * (
            self._delay + speed * self._stretch / (2 * self._braking)
        )

    def follow(self, now: float, plan: Array, course: Path, reason: str) -> Trajectory:
        self.plan, self._stamp = plan, now
        return Trajectory(now, PERIOD, _points(course.points, course.step, plan), reason)


@kernel
def _measure(
    points: Array,
    step: float,
    centre: tuple[float, float, float, float],
    offset: float,
    near: float,
    age: float,
) -> tuple[float, float, float, float]:
    x, y, yaw, speed = centre
    station, left = locate(
        points, step, x - offset * math.cos(yaw), y - offset * math.sin(yaw), near
    )
    _, _, heading, _, stretch = point_at(points, step, station)
    return station + age * speed / stretch, left, wrap(yaw - heading), stretch


@kernel
def _state_at(plan: Array, age: float) -> tuple[float, float]:
    k = min(int(age / PERIOD + 1e-4), len(plan) - 2)
    rest = age - k * PERIOD
    if abs(rest) < 1e-5:
        return plan[k, 0], plan[k, 1]
    rate = plan[k, 1] + (plan[k + 1, 1] - plan[k, 1]) * rest / PERIOD
    return plan[k, 0] + (plan[k, 1] + rate) / 2 * rest, max(rate, 0.0)


@kernel
def _points(course: Array, step: float, plan: Array) -> Array:
    points = np.empty((len(plan), 5))
    for k in range(len(plan)):
        points[k, 0], points[k, 1], points[k, 2], points[k, 3], stretch = point_at(
            course, step, plan[k, 0]
        )
        points[k, 4] = plan[k, 1] * stretch
    return points


@kernel
def excess(points: Array, limits: tuple[float, float, float, float, float]) -> bool:
    """Say whether a trajectory is not finite, or speeds up while it is beyond a limit.

    The limits are of curvature, speed, lateral acceleration, acceleration and braking.
    """
    curvature, top, lateral, gain, _ = limits
    for k in range(1, len(points)):
        speed, bend = points[k, 4], abs(points[k, 3])
        if not math.isfinite(points[k, 0] + points[k, 1] + points[k, 2] + speed + bend):
            return True
        change = (speed - points[k - 1, 4]) / PERIOD
        beyond = bend > curvature or speed > top or speed**2 * bend > lateral or change > gain
        if beyond and change >= 0 and speed > 0:
            return True
    return False
