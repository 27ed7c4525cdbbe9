"""Pure pursuit, a speed loop that keeps the trajectory's time, and a last check of the input."""

from __future__ import annotations

import math

import numpy as np

from bilevel_cav.model.columns import (
    TRAJECTORY_COLUMNS,
    TRAJECTORY_CURVATURE,
    TRAJECTORY_SPEED,
    TRAJECTORY_X,
    TRAJECTORY_Y,
)
from bilevel_cav.model.jit import Array, finite, kernel
from bilevel_cav.model.messages import Command, Estimate, Trajectory
from bilevel_cav.model.settings.protocol import Control
from bilevel_cav.model.vehicle import VehicleType

MAX_CORRECTION = 0.2  # of the top speed, that is added or taken for being out of time
MAX_STAMP_LEAD = 0.1  # s by which a stamp may lie in the future
MAX_GOAL_TURN = 1.5  # rad along an arc, up to which the goal may lie


class Controller:
    """Stale or non-finite input gives a stop at full braking, along the last good trajectory."""

    def __init__(self, vehicle: VehicleType, settings: Control) -> None:
        self._vehicle = vehicle
        self._settings = settings
        self._pivot_offset = vehicle.pivot_offset
        self._max_curvature = vehicle.max_curvature
        self._lookahead = settings.lookahead * vehicle.length
        self._last_good: Trajectory | None = None
        self._last_command: Command | None = None

    def command(
        self, now: float, trajectory: Trajectory | None, estimate: Estimate | None, period: float
    ) -> Command:
        """Return the command for the next period."""
        estimate_fault = self._estimate_fault(now, estimate)
        fault = self._trajectory_fault(now, trajectory) or estimate_fault
        if estimate_fault is not None:
            estimate = None
        last = self._last_command or Command(max(estimate.speed, 0.0) if estimate else 0.0)
        speed = 0.0
        curvature = last.curvature
        if (good := self._last_good) is not None:
            time = now + self._settings.latency - good.stamp
            if estimate is None:
                _, _, curvature = _planned_at(good.points, good.period, time)
            else:
                speed, curvature = self._track(now, good, time, estimate, last, period)
        if fault is not None:
            speed = 0.0
        speed, curvature = self._within_limits(speed, curvature, last.speed, period)
        self._last_command = Command(speed, curvature, fault or "")
        return self._last_command

    def _within_limits(
        self, speed: float, curvature: float, last_speed: float, period: float
    ) -> tuple[float, float]:
        vehicle = self._vehicle
        speed = min(speed, last_speed + vehicle.max_acceleration * period)
        speed = max(speed, last_speed - vehicle.max_deceleration * period, 0.0)
        speed = min(speed, vehicle.max_speed)
        grip_limit = vehicle.max_lateral_acceleration / max(speed, 1e-6) ** 2
        limit = min(self._max_curvature, grip_limit)
        return speed, min(max(curvature, -limit), limit)

    def _track(
        self,
        now: float,
        trajectory: Trajectory,
        time: float,
        estimate: Estimate,
        last: Command,
        period: float,
    ) -> tuple[float, float]:
        settings = self._settings
        yaw_rate = (estimate.yaw_rate + last.speed * last.curvature) / 2  # measured, and commanded
        speed, lag, curvature = _pursue(
            trajectory.points,
            trajectory.period,
            time,
            period,
            (estimate.x, estimate.y, estimate.yaw, estimate.speed, yaw_rate),
            self._pivot_offset,
            now - estimate.stamp + settings.latency,
            self._lookahead + settings.lookahead_time * abs(estimate.speed),
        )
        if speed > 0:  # a planned stop latches, wherever noise puts the vehicle
            most = min(MAX_CORRECTION * self._vehicle.max_speed, speed)
            speed += min(max(settings.position_gain * lag, -most), most)
        return speed, curvature

    def _estimate_fault(self, now: float, estimate: Estimate | None) -> str | None:
        if estimate is None:
            return "no pose estimate yet"
        if estimate.fault:
            return estimate.fault
        total = estimate.x + estimate.y + estimate.yaw + estimate.speed + estimate.yaw_rate
        if not math.isfinite(total):
            return "the pose estimate is not finite"
        if not -MAX_STAMP_LEAD <= now - estimate.stamp <= self._settings.odometry_timeout:
            return "the odometry is stale"
        return None

    def _trajectory_fault(self, now: float, trajectory: Trajectory | None) -> str | None:
        """Also remember a well-formed trajectory, to brake along if the next is not."""
        if trajectory is None:
            return "no trajectory yet"
        if trajectory is not self._last_good:
            points = trajectory.points
            if len(points) < 2:
                return trajectory.reason or "the planner orders a stop"
            timed = math.isfinite(trajectory.stamp + trajectory.period) and trajectory.period > 0
            if not (timed and points.shape[1:] == (TRAJECTORY_COLUMNS,) and finite(points)):
                return "the trajectory is malformed, or not finite"
            self._last_good = trajectory
        if not -MAX_STAMP_LEAD <= now - trajectory.stamp <= self._settings.trajectory_timeout:
            return "the trajectory is stale"
        return None


def load_controller_kernels(vehicle: VehicleType, settings: Control) -> None:
    """Run each kernel once, so that the first real trajectory does not wait for numba."""
    controller = Controller(vehicle, settings)
    trajectory = Trajectory(0.0, 1.0, np.zeros((2, TRAJECTORY_COLUMNS)))
    for estimate in (Estimate(0.0, 0.0, 0.0, 0.0, 0.0, 0.0), None):
        controller.command(0.0, trajectory, estimate, 1.0)


@kernel
def _planned_at(points: Array, spacing: float, time: float) -> tuple[float, float, float]:
    """Return the distance driven, the speed and the curvature at a time."""
    speeds = points[:, TRAJECTORY_SPEED]
    curvatures = points[:, TRAJECTORY_CURVATURE]
    place = min(max(time / spacing, 0.0), len(points) - 1.0)
    row = min(int(place), len(points) - 2)
    share = place - row
    distance = 0.0
    for k in range(row):
        distance += (speeds[k] + speeds[k + 1]) / 2 * spacing
    speed = speeds[row] + share * (speeds[row + 1] - speeds[row])
    curvature = curvatures[row] + share * (curvatures[row + 1] - curvatures[row])
    return distance + (speeds[row] + speed) / 2 * share * spacing, speed, curvature


@kernel
def _pursue(
    points: Array,
    spacing: float,
    time: float,
    period: float,
    centre: tuple[float, float, float, float, float],
    pivot_offset: float,
    delay: float,
    lookahead: float,
) -> tuple[float, float, float]:
    """Return the planned speed one period on, the lag behind the plan, and the curvature to steer.

    The goal lies one look-ahead along the arc that fits the path abreast of the pivot. A goal on
    the path itself would cut every corner, and would run out at the trajectory's end.
    """
    # Where the pivot will be when the command acts.
    x, y, yaw, speed, yaw_rate = centre
    mean_yaw = yaw + yaw_rate * delay / 2
    x += speed * delay * math.cos(mean_yaw) - pivot_offset * math.cos(yaw)
    y += speed * delay * math.sin(mean_yaw) - pivot_offset * math.sin(yaw)
    yaw += yaw_rate * delay

    nearest = _nearest_row(points, x, y)
    path_x, path_y, path_yaw, path_curvature, path_speed = points[nearest]
    ahead = (x - path_x) * math.cos(path_yaw) + (y - path_y) * math.sin(path_yaw)
    due_distance, _, _ = _planned_at(points, spacing, time)
    nearest_distance, _, _ = _planned_at(points, spacing, nearest * spacing)
    lag = due_distance - nearest_distance - ahead

    path_x, path_y, path_yaw = _along_arc(path_x, path_y, path_yaw, path_curvature, ahead)
    if path_speed > 0:
        abreast_time = nearest * spacing + min(max(ahead / path_speed, -spacing), spacing)
        _, _, path_curvature = _planned_at(points, spacing, abreast_time + period / 2)
    run = min(lookahead, MAX_GOAL_TURN / max(abs(path_curvature), 1e-9))
    goal_x, goal_y, _ = _along_arc(path_x, path_y, path_yaw, path_curvature, run)
    left = (goal_y - y) * math.cos(yaw) - (goal_x - x) * math.sin(yaw)
    curvature = 2 * left / max((goal_x - x) ** 2 + (goal_y - y) ** 2, 1e-9)
    _, next_speed, _ = _planned_at(points, spacing, time + period)
    return next_speed, lag, curvature


@kernel
def _nearest_row(points: Array, x: float, y: float) -> int:
    nearest = 0
    least = math.inf
    for row in range(len(points)):
        squared = (points[row, TRAJECTORY_X] - x) ** 2 + (points[row, TRAJECTORY_Y] - y) ** 2
        if squared < least:
            nearest = row
            least = squared
    return nearest


@kernel
def _along_arc(
    x: float, y: float, yaw: float, curvature: float, run: float
) -> tuple[float, float, float]:
    half_turn = curvature * run / 2
    chord = run * math.sin(half_turn) / half_turn if abs(half_turn) > 1e-6 else run
    direction = yaw + half_turn
    return x + chord * math.cos(direction), y + chord * math.sin(direction), yaw + 2 * half_turn
