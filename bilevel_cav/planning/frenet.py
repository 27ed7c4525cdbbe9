"""Paths in the Frenet frame of a route: as a lateral offset d, positive to the left."""

from __future__ import annotations

import math
from functools import lru_cache

import numpy as np

from bilevel_cav.model.columns import PATH_CURVATURE, PATH_STRETCH, PATH_X, PATH_Y, PATH_YAW
from bilevel_cav.model.jit import Array, inlined, kernel
from bilevel_cav.model.road.path import Path
from bilevel_cav.planning.problem import Problem

# A row of a route's frame. The cosine and sine are the yaw's, and the rate is over station.
FRAME_X, FRAME_Y, FRAME_COS, FRAME_SIN, FRAME_CURVATURE, FRAME_CURVATURE_RATE, FRAME_YAW = range(7)

# A row of offsets: d, and its first and second derivatives over station.
OFFSET_D, OFFSET_SLOPE, OFFSET_SECOND = range(3)
OFFSET_COLUMNS = 3

PROBES_NEAR_GUESS = 3  # rows that `project` tries before it bisects


@lru_cache(maxsize=256)
def frame_of(path: Path) -> Array:
    """Return the Frenet frame at each row of a route's path."""
    x, y, yaw, curvature, _ = path.points.T
    curvature_rate = np.gradient(curvature, path.step)
    return np.column_stack([x, y, np.cos(yaw), np.sin(yaw), curvature, curvature_rate, yaw])


def problem_frame(problem: Problem) -> Array:
    """Return the route's frame on the problem's rows."""
    return frame_of(problem.route.path)[problem.start : problem.end + 1]


def course_offsets(problem: Problem) -> Array:
    """Return the offsets of `problem.course`, the current path, on the problem's rows."""
    points = problem.course.points[problem.start : problem.end + 1]
    return _to_frenet(problem_frame(problem), points)


def detour(problem: Problem, offsets: Array) -> Path:
    """Return the current path up to `start`, these offsets up to `end`, and then the route."""
    reference = problem.route.path
    start, end = problem.start, problem.end
    points = reference.points.copy()
    points[: start + 1] = problem.course.points[: start + 1]
    _to_cartesian(frame_of(reference)[start + 1 : end], offsets[1:-1], points[start + 1 : end])
    return Path(points, reference.step)


@inlined
def ahead_and_left(dx: float, dy: float, cos: float, sin: float) -> tuple[float, float]:
    """Return the parts of a vector along a heading, and to its left."""
    return dx * cos + dy * sin, dy * cos - dx * sin


@kernel
def project(frame: Array, x: float, y: float, guess: int) -> tuple[int, float]:
    """Return the row abreast of a point, or -1 beyond the frame, and the point's offset."""
    low, high = -1, len(frame)
    probes = 0
    offset = 0.0
    while high - low > 1:
        near_guess = min(max(guess, low + 1), high - 1)
        i = near_guess if probes < PROBES_NEAR_GUESS else (low + high) // 2
        dx, dy = x - frame[i, FRAME_X], y - frame[i, FRAME_Y]
        ahead, left = ahead_and_left(dx, dy, frame[i, FRAME_COS], frame[i, FRAME_SIN])
        if ahead >= 0:
            low = i
            offset = left
        else:
            high = i
        probes += 1
    if low < 0 or high == len(frame):
        return -1, 0.0
    return low, offset


# For each metre of station, a path at the offset d advances `along` = 1 - curvature * d metres
# along the route's tangent, and `slope` = d' across it. `turn` is the cross product of that
# velocity with its derivative, both in the frame.


@kernel
def _to_frenet(frame: Array, points: Array) -> Array:
    offsets = np.empty((len(frame), OFFSET_COLUMNS))
    for i in range(len(frame)):
        row = frame[i]
        point = points[i]
        curvature = row[FRAME_CURVATURE]
        dx, dy = point[PATH_X] - row[FRAME_X], point[PATH_Y] - row[FRAME_Y]
        _, d = ahead_and_left(dx, dy, row[FRAME_COS], row[FRAME_SIN])
        along = 1 - curvature * d
        slope = along * math.tan(point[PATH_YAW] - row[FRAME_YAW])
        stretch_squared = along * along + slope * slope
        turn = (point[PATH_CURVATURE] * math.sqrt(stretch_squared) - curvature) * stretch_squared
        along_loss = row[FRAME_CURVATURE_RATE] * d + curvature * slope
        offsets[i, OFFSET_D] = d
        offsets[i, OFFSET_SLOPE] = slope
        offsets[i, OFFSET_SECOND] = (turn - slope * along_loss) / along
    return offsets


@kernel
def _to_cartesian(frame: Array, offsets: Array, points: Array) -> None:
    """Write the path's points for these offsets."""
    for i in range(len(frame)):
        row = frame[i]
        point = points[i]
        curvature = row[FRAME_CURVATURE]
        d = offsets[i, OFFSET_D]
        slope = offsets[i, OFFSET_SLOPE]
        along = 1 - curvature * d
        stretch_squared = along * along + slope * slope
        along_loss = row[FRAME_CURVATURE_RATE] * d + curvature * slope
        turn = along * offsets[i, OFFSET_SECOND] + slope * along_loss
        point[PATH_X] = row[FRAME_X] - d * row[FRAME_SIN]
        point[PATH_Y] = row[FRAME_Y] + d * row[FRAME_COS]
        point[PATH_YAW] = row[FRAME_YAW] + math.atan2(slope, along)
        point[PATH_STRETCH] = math.sqrt(stretch_squared)
        point[PATH_CURVATURE] = (curvature + turn / stretch_squared) / point[PATH_STRETCH]
