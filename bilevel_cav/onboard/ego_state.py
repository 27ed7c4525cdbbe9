"""Stage 1: where the vehicle is along its course, and where its next plan starts."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from bilevel_cav.model.columns import (
    TRAJECTORY_COLUMNS,
    TRAJECTORY_CURVATURE,
    TRAJECTORY_SPEED,
    TRAJECTORY_X,
    TRAJECTORY_Y,
    TRAJECTORY_YAW,
)
from bilevel_cav.model.geometry import wrap
from bilevel_cav.model.jit import Array, kernel
from bilevel_cav.model.kinematics import braking_distance
from bilevel_cav.model.messages import Estimate, Trajectory
from bilevel_cav.model.road.path import Path, locate, point_at
from bilevel_cav.model.road.route import Route
from bilevel_cav.model.settings.protocol import CONTROL_DELAY, PERIOD
from bilevel_cav.model.vehicle import FIRM
from bilevel_cav.onboard.speed_profile import HORIZON, PLAN_RATE, PLAN_STATION, Progress

RESTING = 0.03  # of the top speed; a measured speed below it is noise
MAX_AGE = 1.0  # s for which an estimate is extrapolated
# The vehicle may be this far from its plan, before the plan starts afresh from the estimate.
REPLAN_SHARE = 0.6  # of the longitudinal redundancy
REPLAN_LENGTHS = (20, 4)  # but within its length divided by these


class EgoState(NamedTuple):
    """Stations are the pivot's, along the course. Speeds are station rates."""

    station: float  # as measured
    speed: float
    lateral_offset: float  # m to the left of the course
    heading_error: float  # rad
    start: Progress  # the station and rate from which the next plan starts
    furthest_station: float  # of the measured one and the planned one
    braking_station: float  # by which it stands, if it brakes now
    at_rest: bool


AT_ORIGIN = EgoState(0.0, 0.0, 0.0, 0.0, (0.0, 0.0), 0.0, 0.0, True)


class TrajectoryStitcher:
    """Each plan starts where the last one is now, so that noise never reaches it.

    Only when the vehicle is clearly elsewhere does it start from the estimate.
    """

    def __init__(self, route: Route, latency: float) -> None:
        vehicle = route.vehicle
        self._vehicle = vehicle
        self._pivot_offset = vehicle.pivot_offset
        self._delay = CONTROL_DELAY + latency
        self._braking = FIRM * vehicle.max_deceleration
        self._speed_noise = RESTING * vehicle.max_speed
        least, most = (vehicle.length / parts for parts in REPLAN_LENGTHS)
        self._tolerance = min(max(REPLAN_SHARE * route.redundancy.longitudinal, least), most)
        self._least_tolerance = least
        self._ego = AT_ORIGIN
        self._plan: Array | None = None
        self._plan_time = 0.0
        self._stretch = 1.0

    def update(self, now: float, estimate: Estimate, path: Path) -> EgoState:
        near = self._ego.station
        if self._plan is None or abs(self._ego.lateral_offset) > self._vehicle.width:
            near = path.locate(*self._vehicle.pivot(estimate.x, estimate.y, estimate.yaw))[0]
        age = min(max(now - estimate.stamp, 0.0), MAX_AGE)
        centre = estimate.x, estimate.y, estimate.yaw, estimate.speed
        station, offset, heading_error, stretch = _locate_pivot(
            path.points, path.step, centre, self._pivot_offset, near, age
        )
        speed = max(estimate.speed / stretch, 0.0)
        self._stretch = max(stretch, 1.0)
        start = self._continuation(now, station, speed, bool(estimate.fault))
        return self._set_ego(station, speed, offset, heading_error, start)

    def restart(self) -> EgoState:
        """Start the next plan from the estimate."""
        ego = self._ego
        return self._set_ego(ego.station, ego.speed, ego.lateral_offset, ego.heading_error, None)

    def close_up(self) -> EgoState:
        """Start from the estimate if the plan has come to rest well ahead of the vehicle.

        A planned stop latches, so the vehicle would never use the last of its authority.
        """
        ego = self._ego
        stands_short = ego.at_rest and ego.furthest_station - ego.station > self._least_tolerance
        return self.restart() if stands_short else ego

    def commit(self, now: float, plan: Array, path: Path, reason: str) -> Trajectory:
        """Return a speed plan as a trajectory, and carry on from it in the next cycle."""
        self._plan = plan
        self._plan_time = now
        return Trajectory(now, PERIOD, _trajectory_points(path.points, path.step, plan), reason)

    def _continuation(
        self, now: float, station: float, speed: float, blind: bool
    ) -> Progress | None:
        """Return where the last plan is now, unless the vehicle is seen to be elsewhere."""
        age = now - self._plan_time
        if self._plan is None or not 0 <= age < HORIZON * PERIOD:
            return None
        planned_station, planned_rate = planned = _state_at(self._plan, age)
        slip = braking_distance(planned_rate - speed, self._braking)
        return planned if blind or abs(planned_station - station) + slip < self._tolerance else None

    def _set_ego(
        self,
        station: float,
        speed: float,
        offset: float,
        heading_error: float,
        start: Progress | None,
    ) -> EgoState:
        sure_speed = speed if speed > self._speed_noise else 0.0
        start_station, start_rate = start = start or (station, sure_speed)
        fastest = max(sure_speed, start_rate)
        furthest = max(station, start_station)
        # On a detour each metre of station is a longer drive, so braking takes more of them.
        run = fastest * (self._delay + fastest * self._stretch / (2 * self._braking))
        self._ego = EgoState(
            station, speed, offset, heading_error, start, furthest, furthest + run, fastest == 0
        )
        return self._ego


@kernel
def _locate_pivot(
    points: Array,
    step: float,
    centre: tuple[float, float, float, float],
    pivot_offset: float,
    near: float,
    age: float,
) -> tuple[float, float, float, float]:
    """Return the station `age` seconds on, the lateral offset, heading error and stretch."""
    x, y, yaw, speed = centre
    pivot_x = x - pivot_offset * math.cos(yaw)
    pivot_y = y - pivot_offset * math.sin(yaw)
    station, offset = locate(points, step, pivot_x, pivot_y, near)
    _, _, heading, _, stretch = point_at(points, step, station)
    return station + age * speed / stretch, offset, wrap(yaw - heading), stretch


@kernel
def _state_at(plan: Array, age: float) -> Progress:
    """Return the station and rate of a plan, at a constant acceleration between its rows."""
    row = min(int(age / PERIOD + 1e-4), len(plan) - 2)
    station = plan[row, PLAN_STATION]
    rate = plan[row, PLAN_RATE]
    remainder = age - row * PERIOD
    if abs(remainder) < 1e-5:
        return station, rate
    later_rate = rate + (plan[row + 1, PLAN_RATE] - rate) * remainder / PERIOD
    return station + (rate + later_rate) / 2 * remainder, max(later_rate, 0.0)


@kernel
def _trajectory_points(path: Array, step: float, plan: Array) -> Array:
    points = np.empty((len(plan), TRAJECTORY_COLUMNS))
    for row in range(len(plan)):
        x, y, yaw, curvature, stretch = point_at(path, step, plan[row, PLAN_STATION])
        points[row, TRAJECTORY_X] = x
        points[row, TRAJECTORY_Y] = y
        points[row, TRAJECTORY_YAW] = yaw
        points[row, TRAJECTORY_CURVATURE] = curvature
        points[row, TRAJECTORY_SPEED] = plan[row, PLAN_RATE] * stretch
    return points
