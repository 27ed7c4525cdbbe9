"""Obstacles and the road's edge as the paper's occupied points, placed along the route."""

from __future__ import annotations

import math

import numpy as np

from bilevel_cav.model.columns import (
    BOX_LENGTH,
    BOX_VX,
    BOX_VY,
    BOX_WIDTH,
    BOX_X,
    BOX_Y,
    BOX_YAW,
    WALL_X0,
    WALL_X1,
    WALL_Y0,
    WALL_Y1,
)
from bilevel_cav.model.jit import Array, kernel
from bilevel_cav.model.vehicle import Footprint
from bilevel_cav.planning.frenet import (
    FRAME_COS,
    FRAME_SIN,
    FRAME_X,
    FRAME_Y,
    ahead_and_left,
    frame_of,
    project,
)
from bilevel_cav.planning.limits import CLEARANCE_SHARE, EDGE_SHARE
from bilevel_cav.planning.problem import Problem

# An obstacle point: where it is, the least distance to keep from it, the row abreast of it
# (counted from the problem's start), and its offset to the left of the route.
POINT_X, POINT_Y, POINT_CLEARANCE, POINT_ROW, POINT_OFFSET = range(5)
POINT_COLUMNS = 5

WIDEST_SWERVE = 40  # in steps, which is two and a half lane widths
SMALL_BOX = 1.5  # in steps: a box with a shorter diagonal becomes one point
MERGE_DISTANCE = 0.3  # in steps: small boxes this near merge, so a dense cloud costs no more
HASH_SLOTS = 4093  # of the spatial hash that finds them
HASH_STRIDE = 64  # slots from one column of its cells to the next
SORT_BINS = 4  # to a step; within a row, points are ordered by offset only this finely
INFLUENCE = 1.5  # in clearances: a point further from the body adds no cost
ROW_CROWDING = 1.25  # rows lie this much closer together on the inside of a bend

Sample = tuple[float, float, float, float, float]  # of an outline: x, y, clearance, vx, vy
Circle = tuple[float, float, float]  # x, y, radius


def overhang(problem: Problem) -> tuple[int, int]:
    """Return how many rows behind and ahead of the pivot the body can come near a point."""
    pivot_offset, length, width = problem.route.vehicle.footprint
    margin = width / 2 + INFLUENCE * problem.clearance
    rows_per_metre = ROW_CROWDING / problem.route.path.step
    behind = length / 2 - pivot_offset + margin
    ahead = length / 2 + pivot_offset + margin
    return math.ceil(behind * rows_per_metre), math.ceil(ahead * rows_per_metre)


def obstacle_points(problem: Problem, obstacles: Array, walls: Array) -> Array:
    """Return the points within reach of the problem's rows, by row and from right to left.

    A moving obstacle has points wherever it will be while the body is abreast of it.
    """
    route = problem.route
    behind, ahead = overhang(problem)
    first = max(problem.start - behind, 0)
    points = _points_along(
        frame_of(route.path)[first : problem.end + ahead + 1],
        problem.start - first,
        route.path.step,
        np.ascontiguousarray(problem.times, float),
        np.ascontiguousarray(obstacles, float),
        walls,
        route.vehicle.footprint,
        CLEARANCE_SHARE * problem.clearance,
    )
    return _sorted_points(points, route.path.step)


@kernel
def _sorted_points(points: Array, step: float) -> Array:
    """Sort by row and then by offset, in linear time: two passes of a stable counting sort."""
    for column, scale in ((POINT_OFFSET, SORT_BINS / step), (POINT_ROW, 1.0)):
        unsorted = points
        least, most = 0, 0
        for j in range(len(unsorted)):
            key = math.floor(unsorted[j, column] * scale)
            least, most = min(least, key), max(most, key)
        next_index = np.zeros(most - least + 2, np.int64)  # for each key
        for j in range(len(unsorted)):
            next_index[math.floor(unsorted[j, column] * scale) - least + 1] += 1
        for key in range(1, len(next_index)):
            next_index[key] += next_index[key - 1]
        points = np.empty(unsorted.shape)
        for j in range(len(unsorted)):
            key = math.floor(unsorted[j, column] * scale) - least
            for k in range(POINT_COLUMNS):
                points[next_index[key], k] = unsorted[j, k]
            next_index[key] += 1
    return points


@kernel
def _points_along(
    frame: Array,
    start: int,
    step: float,
    times: Array,
    obstacles: Array,
    walls: Array,
    footprint: Footprint,
    clearance: float,
) -> Array:
    """Sample the outlines, and project the samples on a frame whose row `start` is passed first."""
    pivot_offset, length, width = footprint
    reach = WIDEST_SWERVE * step + width / 2 + clearance
    middle = len(frame) // 2
    radius = math.hypot(len(frame) * step / 2, reach)
    region = (frame[middle, FRAME_X], frame[middle, FRAME_Y], radius)
    samples = _sample_outlines(obstacles, walls, region, times[-1], step, clearance)
    moving = 0
    for _, _, _, vx, vy in samples:
        moving += vx != 0 or vy != 0
    points = np.empty((len(samples) + moving * len(times), POINT_COLUMNS))
    count = 0
    row = middle  # each projection starts from the one before
    for x0, y0, own_clearance, vx, vy in samples:
        standing = vx == 0 and vy == 0
        for n in range(1 if standing else len(times)):
            x, y = x0, y0
            if not standing:
                x, y = x0 + vx * times[n], y0 + vy * times[n]
                pivot = frame[start + n]
                dx, dy = x - pivot[FRAME_X], y - pivot[FRAME_Y]
                ahead, _ = ahead_and_left(dx, dy, pivot[FRAME_COS], pivot[FRAME_SIN])
                if abs(ahead - pivot_offset) > length / 2 + own_clearance:
                    continue
            row, offset = project(frame, x, y, row)
            if row >= 0 and abs(offset) < reach:
                points[count, POINT_X] = x
                points[count, POINT_Y] = y
                points[count, POINT_CLEARANCE] = own_clearance
                points[count, POINT_ROW] = row - start
                points[count, POINT_OFFSET] = offset
                count += 1
    return points[:count]


@kernel
def _sample_outlines(
    obstacles: Array, walls: Array, region: Circle, horizon: float, step: float, clearance: float
) -> list[Sample]:
    """Return samples of the outlines, but for what stays outside the region for `horizon` s."""
    samples = [(0.0, 0.0, 0.0, 0.0, 0.0) for _ in range(0)]  # empty, with a type for numba
    for i in range(len(walls)):
        start = (walls[i, WALL_X0], walls[i, WALL_Y0], EDGE_SHARE * clearance, 0.0, 0.0)
        _sample_segment(samples, start, walls[i, WALL_X1], walls[i, WALL_Y1], region, step)
    latest_in_slot = np.full(HASH_SLOTS, -1)  # an index of `samples`
    cell = MERGE_DISTANCE * step
    for i in range(len(obstacles)):
        half_length, half_width = obstacles[i, BOX_LENGTH] / 2, obstacles[i, BOX_WIDTH] / 2
        radius = math.sqrt(half_length * half_length + half_width * half_width)
        if not 2 * radius < SMALL_BOX * step:
            _sample_box(samples, obstacles[i], clearance, region, horizon, step)
            continue
        x, y = obstacles[i, BOX_X], obstacles[i, BOX_Y]
        vx, vy = obstacles[i, BOX_VX], obstacles[i, BOX_VY]
        slot = int(np.floor(x / cell) * HASH_STRIDE + np.floor(y / cell)) % HASH_SLOTS
        other = latest_in_slot[slot]
        if other >= 0:
            other_x, other_y, other_clearance, other_vx, other_vy = samples[other]
            distance = math.sqrt((x - other_x) ** 2 + (y - other_y) ** 2)
            if distance < cell and other_vx == vx and other_vy == vy:
                merged_clearance = max(other_clearance, distance + radius + clearance)
                samples[other] = (other_x, other_y, merged_clearance, vx, vy)
                continue
        latest_in_slot[slot] = len(samples)
        samples.append((x, y, radius + clearance, vx, vy))
    return samples


@kernel
def _sample_box(
    samples: list[Sample], box: Array, clearance: float, region: Circle, horizon: float, step: float
) -> None:
    """Add samples along the four sides of a box."""
    vx, vy = box[BOX_VX], box[BOX_VY]
    travel = math.hypot(vx, vy) * horizon if vx or vy else 0.0
    region_x, region_y, radius = region
    wider = (region_x, region_y, radius + travel)
    along, across = box[BOX_LENGTH] / 2, box[BOX_WIDTH] / 2  # half sizes, relative to each side
    cos, sin = math.cos(box[BOX_YAW]), math.sin(box[BOX_YAW])
    for _ in range(4):
        x0 = box[BOX_X] + along * cos - across * sin
        y0 = box[BOX_Y] + along * sin + across * cos
        x1, y1 = x0 - 2 * along * cos, y0 - 2 * along * sin
        _sample_segment(samples, (x0, y0, clearance, vx, vy), x1, y1, wider, step)
        cos, sin = -sin, cos
        along, across = across, along


@kernel
def _sample_segment(
    samples: list[Sample], start: Sample, x1: float, y1: float, region: Circle, step: float
) -> None:
    """Add samples less than a step apart along the part of a segment that is in the region.

    Each has a little more clearance, so that a corner between two keeps clear of the segment.
    """
    x, y, clearance, vx, vy = start
    region_x, region_y, radius = region
    clearance = math.hypot(clearance, step / 2)
    length = math.hypot(x1 - x, y1 - y) + 1e-12
    cos, sin = (x1 - x) / length, (y1 - y) / length
    centre_ahead, centre_left = ahead_and_left(region_x - x, region_y - y, cos, sin)
    half_chord_squared = radius**2 - centre_left**2
    if not half_chord_squared > 0:
        return
    half_chord = math.sqrt(half_chord_squared)
    first = max(centre_ahead - half_chord, 0.0)
    last = min(centre_ahead + half_chord, length)
    if last > first:
        pieces = math.ceil((last - first) / step)
        for n in range(pieces + 1):
            along = first + (last - first) * n / pieces
            samples.append((x + along * cos, y + along * sin, clearance, vx, vy))
