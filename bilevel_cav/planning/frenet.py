"""Paths as a sideways offset from a route: its *offsets* are rows of d, d' and d'' over station."""

from __future__ import annotations

import math
from functools import lru_cache

import numpy as np

from bilevel_cav.model.columns import PATH_CURVATURE, PATH_STRETCH, PATH_X, PATH_Y, PATH_YAW
from bilevel_cav.model.jit import Array, kernel
from bilevel_cav.model.road.path import Path
from bilevel_cav.planning.problem import Problem

COS, SIN, BEND, BEND_RATE, HEADING = range(2, 7)


@lru_cache(maxsize=256)
def frame_of(path: Path) -> Array:
    """Return x, y, the yaw's cosine and sine, the curvature, its derivative and the yaw."""
    x, y, yaw, bend, _ = path.points.T
    return np.column_stack(
        [x, y, np.cos(yaw), np.sin(yaw), bend, np.gradient(bend, path.step), yaw]
    )


def course_offsets(problem: Problem) -> Array:
    """Return the offsets of the present course on the problem's rows."""
    rows = slice(problem.start, problem.end + 1)
    return _offsets(frame_of(problem.route.path)[rows], problem.course.points[rows])


def detour(problem: Problem, offsets: Array) -> Path:
    """Return the course up to `start`, these offsets up to `end`, and then the route."""
    own, start, end = problem.route.path, problem.start, problem.end
    points = own.points.copy()
    points[: start + 1] = problem.course.points[: start + 1]
    _displace(frame_of(own)[start + 1 : end], offsets[1:-1], points[start + 1 : end])
    return Path(points, own.step)


@kernel
def project(frame: Array, x: float, y: float, guess: int) -> tuple[int, float]:
    """Return the row abreast of a point, or -1 beyond the frame, and how far left the point is.

    The search is by halving, after a first look at the rows on either side of the guess.
    """
    low, high, looks = -1, len(frame), 0
    while high - low > 1:
        i = min(max(guess, low + 1), high - 1) if looks < 3 else (low + high) // 2
        if (x - frame[i, PATH_X]) * frame[i, COS] + (y - frame[i, PATH_Y]) * frame[i, SIN] >= 0:
            low = i
        else:
            high = i
        looks += 1
    if low < 0 or high == len(frame):
        return -1, 0.0
    return low, (y - frame[low, PATH_Y]) * frame[low, COS] - (x - frame[low, PATH_X]) * frame[
        low, SIN
    ]


@kernel
def _offsets(frame: Array, points: Array) -> Array:
    offsets = np.empty((len(frame), 3))
    for i in range(len(frame)):
        row, point = frame[i], points[i]
        d = (point[PATH_Y] - row[PATH_Y]) * row[COS] - (point[PATH_X] - row[PATH_X]) * row[SIN]
        run = 1 - row[BEND] * d
        slope = run * math.tan(point[PATH_YAW] - row[HEADING])
        squared = run * run + slope * slope
        turn = (point[PATH_CURVATURE] * math.sqrt(squared) - row[BEND]) * squared
        offsets[i, 0], offsets[i, 1] = d, slope
        offsets[i, 2] = (turn - slope * (row[BEND_RATE] * d + row[BEND] * slope)) / run
    return offsets


@kernel
def _displace(frame: Array, offsets: Array, points: Array) -> None:
    for i in range(len(frame)):
        row, point = frame[i], points[i]
        d, slope = offsets[i, 0], offsets[i, 1]
        run = 1 - row[BEND] * d
        squared = run * run + slope * slope
        turn = run * offsets[i, 2] + slope * (row[BEND_RATE] * d + row[BEND] * slope)
        point[PATH_X], point[PATH_Y] = row[PATH_X] - d * row[SIN], row[PATH_Y] + d * row[COS]
        point[PATH_YAW] = row[HEADING] + math.atan2(slope, run)
        point[PATH_STRETCH] = math.sqrt(squared)
        point[PATH_CURVATURE] = (row[BEND] + turn / squared) / point[PATH_STRETCH]
