"""Obstacles and the road's edge as the paper's occupied points, placed along the route.

A *post* is a row of x, y, the least distance to keep from it, the route's row abreast of it, and
how far to the left of the route it stands.
"""

from __future__ import annotations

import math

import numpy as np

from bilevel_cav.model.columns import PATH_X, PATH_Y
from bilevel_cav.model.jit import Array, kernel
from bilevel_cav.planning.frenet import COS, SIN, frame_of, project
from bilevel_cav.planning.limits import CLEARANCE_SHARE, EDGE_SHARE
from bilevel_cav.planning.problem import Problem

KEEP, ROW, LEFT = range(2, 5)
WIDEST_SWERVE = 40  # in steps, which is two and a half lane widths
SMALL = 1.5  # a box whose diagonal is under this many steps is one post
CROWDED = 0.3  # such posts merge within this many steps, so a dense cloud costs no more
SLOTS = 4093  # of the hash table that finds them

Point = tuple[float, float, float, float, float]  # x, y, distance to keep, vx, vy


def overhang(problem: Problem) -> tuple[int, int]:
    """Return how many rows behind and ahead of the pivot the body can come near a post."""
    offset, length, width = problem.route.vehicle.footprint
    spare = width / 2 + 1.5 * problem.clearance
    rows = 1.25 / problem.route.path.step  # for each metre: rows crowd on the inside of a bend
    behind, ahead = length / 2 - offset + spare, length / 2 + offset + spare
    return math.ceil(behind * rows), math.ceil(ahead * rows)


def obstacle_points(problem: Problem, obstacles: Array, walls: Array) -> Array:
    """Return the posts within reach of the problem's rows, which are counted from `start`.

    They are in order of row, and from right to left. A moving obstacle leaves posts wherever it
    will be while the body is abreast of it.
    """
    route, (behind, ahead) = problem.route, overhang(problem)
    first = max(problem.start - behind, 0)
    posts = _posts(
        frame_of(route.path)[first : problem.end + ahead + 1],
        problem.start - first,
        route.path.step,
        np.ascontiguousarray(problem.times, float),
        np.ascontiguousarray(obstacles, float),
        walls,
        route.vehicle.footprint,
        CLEARANCE_SHARE * problem.clearance,
    )
    return _in_order(posts, route.path.step)


@kernel
def _in_order(posts: Array, step: float) -> Array:
    """Sort by counting, in linear time: to a quarter of a step sideways, and then by row."""
    for column, scale in ((LEFT, 4 / step), (ROW, 1.0)):
        least, most = 0, 0
        for j in range(len(posts)):
            key = math.floor(posts[j, column] * scale)
            least, most = min(least, key), max(most, key)
        places, unsorted = np.zeros(most - least + 2, np.int64), posts
        for j in range(len(posts)):
            places[math.floor(posts[j, column] * scale) - least + 1] += 1
        for key in range(1, len(places)):
            places[key] += places[key - 1]
        posts = np.empty(posts.shape)
        for j in range(len(posts)):
            key = math.floor(unsorted[j, column] * scale) - least
            for k in range(5):
                posts[places[key], k] = unsorted[j, k]
            places[key] += 1
    return posts


@kernel
def _posts(
    frame: Array,
    start: int,
    step: float,
    times: Array,
    obstacles: Array,
    walls: Array,
    footprint: tuple[float, float, float],
    clearance: float,
) -> Array:
    offset, length, width = footprint
    reach = WIDEST_SWERVE * step + width / 2 + clearance
    middle = frame[len(frame) // 2]
    view = (middle[PATH_X], middle[PATH_Y], math.hypot(len(frame) * step / 2, reach))
    points = _points(obstacles, walls, view, times[-1], step, clearance)
    moving = 0
    for point in points:
        moving += point[3] != 0 or point[4] != 0
    posts, count = np.empty((len(points) + moving * len(times), 5)), 0
    i = len(frame) // 2
    for x0, y0, keep, vx, vy in points:
        still = vx == 0 and vy == 0
        for n in range(1 if still else len(times)):
            x, y = x0, y0
            if not still:
                x, y, row = x0 + vx * times[n], y0 + vy * times[n], frame[start + n]
                ahead = (x - row[PATH_X]) * row[COS] + (y - row[PATH_Y]) * row[SIN] - offset
                if abs(ahead) > length / 2 + keep:
                    continue
            i, left = project(frame, x, y, i)
            if i >= 0 and abs(left) < reach:
                posts[count, PATH_X], posts[count, PATH_Y], posts[count, KEEP] = x, y, keep
                posts[count, ROW], posts[count, LEFT] = i - start, left
                count += 1
    return posts[:count]


@kernel
def _points(
    obstacles: Array,
    walls: Array,
    view: tuple[float, float, float],
    horizon: float,
    step: float,
    clearance: float,
) -> list[Point]:
    """Return points on the outlines, leaving out what stays outside the circle `view`."""
    points = [(0.0, 0.0, 0.0, 0.0, 0.0) for _ in range(0)]
    for i in range(len(walls)):
        start = (walls[i, 0], walls[i, 1], EDGE_SHARE * clearance, 0.0, 0.0)
        _trace(points, start, walls[i, 2], walls[i, 3], view, step)
    slots, near = np.full(SLOTS, -1), CROWDED * step
    for i in range(len(obstacles)):
        x, y, vx, vy = obstacles[i, 0], obstacles[i, 1], obstacles[i, 5], obstacles[i, 6]
        length, width = obstacles[i, 3] / 2, obstacles[i, 4] / 2
        radius = math.sqrt(length * length + width * width)
        if 2 * radius < SMALL * step:
            slot = int(np.floor(x / near) * 64 + np.floor(y / near)) % SLOTS
            if slots[slot] >= 0:
                other = points[slots[slot]]
                apart = math.sqrt((x - other[0]) ** 2 + (y - other[1]) ** 2)
                if apart < near and other[3] == vx and other[4] == vy:
                    keep = max(other[2], apart + radius + clearance)
                    points[slots[slot]] = (other[0], other[1], keep, vx, vy)
                    continue
            slots[slot] = len(points)
            points.append((x, y, radius + clearance, vx, vy))
            continue
        wider = (view[0], view[1], view[2] + (math.hypot(vx, vy) * horizon if vx or vy else 0.0))
        cos, sin = math.cos(obstacles[i, 2]), math.sin(obstacles[i, 2])
        for _ in range(4):
            cx, cy = x + length * cos - width * sin, y + length * sin + width * cos
            start = (cx, cy, clearance, vx, vy)
            _trace(points, start, cx - 2 * length * cos, cy - 2 * length * sin, wider, step)
            cos, sin, length, width = -sin, cos, width, length
    return points


@kernel
def _trace(
    points: list[Point],
    start: Point,
    x1: float,
    y1: float,
    view: tuple[float, float, float],
    step: float,
) -> None:
    """Add points less than a step apart along the part of a line that is in view.

    Each asks for a little more distance, so that a corner between two keeps clear of the line.
    """
    x, y, keep, vx, vy = start
    keep = math.hypot(keep, step / 2)
    length = math.hypot(x1 - x, y1 - y) + 1e-12
    cos, sin, dx, dy = (x1 - x) / length, (y1 - y) / length, view[0] - x, view[1] - y
    chord = view[2] ** 2 - (dy * cos - dx * sin) ** 2
    if not chord > 0:
        return
    first = max(dx * cos + dy * sin - math.sqrt(chord), 0.0)
    last = min(dx * cos + dy * sin + math.sqrt(chord), length)
    if last > first:
        pieces = math.ceil((last - first) / step)
        for n in range(pieces + 1):
            along = first + (last - first) * n / pieces
            points.append((x + along * cos, y + along * sin, keep, vx, vy))
