"""Stage 9: the last check of a trajectory, against the vehicle's limits."""

from __future__ import annotations

import math

from bilevel_cav.model.columns import (
    TRAJECTORY_CURVATURE,
    TRAJECTORY_SPEED,
    TRAJECTORY_X,
    TRAJECTORY_Y,
    TRAJECTORY_YAW,
)
from bilevel_cav.model.jit import Array, kernel
from bilevel_cav.model.settings.protocol import PERIOD

LIMIT_TOLERANCE = 1.12  # a catch-up on a detour may pass the limits for a moment; the base clips it
CHECKED = 6  # points, or 0.5 s; by default the controller drops a trajectory sooner


@kernel
def validate_trajectory(points: Array, limits: tuple[float, float, float, float, float]) -> bool:
    """Say whether a trajectory is finite, and slows down wherever it is beyond a limit.

    The limits are of curvature, speed, lateral acceleration, acceleration and braking. Braking is
    not checked, since a stop must never be refused.
    """
    max_curvature, max_speed, max_lateral, max_acceleration, _ = limits
    for row in range(1, min(len(points), CHECKED)):
        point = points[row]
        speed = point[TRAJECTORY_SPEED]
        curvature = abs(point[TRAJECTORY_CURVATURE])
        pose_sum = point[TRAJECTORY_X] + point[TRAJECTORY_Y] + point[TRAJECTORY_YAW]
        if not math.isfinite(pose_sum + speed + curvature):
            return False
        acceleration = (speed - points[row - 1, TRAJECTORY_SPEED]) / PERIOD
        beyond = (
            curvature > max_curvature
            or speed > max_speed
            or speed**2 * curvature > max_lateral
            or acceleration > max_acceleration
        )
        if beyond and acceleration >= 0 and speed > 0:
            return False
    return True
