"""The collision term of the cost, Eq. (28) to (30), for a rectangular body.

Each obstacle point belongs to one side of the guide path, and repels the body from that side only.
"""

from __future__ import annotations

import math

import numpy as np

from bilevel_cav.model.jit import Array, Indices, kernel
from bilevel_cav.model.vehicle import Footprint
from bilevel_cav.planning.frenet import FRAME_COS, FRAME_SIN, ahead_and_left, problem_frame
from bilevel_cav.planning.obstacle_points import (
    POINT_CLEARANCE,
    POINT_OFFSET,
    POINT_ROW,
    POINT_X,
    POINT_Y,
    overhang,
)
from bilevel_cav.planning.problem import Problem

RIGHT, LEFT = range(2)

# A row of point ranges: the index of the row's first point, that of its first point on the left,
# and that after its last. So the points of a side run from the column `side` to the next.
RANGE_START, RANGE_SPLIT, RANGE_STOP = range(3)
RANGE_COLUMNS = 3

# Rows are grouped, so that distant points are skipped a group at a time. For each side, a group's
# bound is a segment that all its points lie beyond, and the largest of their clearances.
GROUP_ROWS = 8
BOUND_X0, BOUND_Y0, BOUND_X1, BOUND_Y1, BOUND_CLEARANCE = range(5)
BOUND_COLUMNS = 5

PivotPose = tuple[float, float, float, float]  # x, y, and the yaw's cosine and sine


def assign_sides(problem: Problem, points: Array, guide: Array) -> tuple[Indices, Array]:
    """Part the sorted points to the right and the left of a guide path: an offset for each row.

    Return the point ranges, for the problem's rows and the `overhang` at either end, and the
    bounds, by group and side.
    """
    behind, ahead = overhang(problem)
    return _assign_sides(problem_frame(problem), points, guide, behind, ahead)


@kernel
def _assign_sides(
    frame: Array, points: Array, guide: Array, behind: int, ahead: int
) -> tuple[Indices, Array]:
    ranges = np.empty((behind + len(guide) + ahead, RANGE_COLUMNS), np.int64)
    j = 0
    for index in range(len(ranges)):
        row = index - behind
        guide_offset = guide[min(max(row, 0), len(guide) - 1)]
        ranges[index, RANGE_START] = j
        for column, limit in ((RANGE_SPLIT, guide_offset), (RANGE_STOP, math.inf)):
            while j < len(points) and points[j, POINT_ROW] == row:
                if not points[j, POINT_OFFSET] < limit:
                    break
                j += 1
            ranges[index, column] = j
    return ranges, _group_bounds(frame, points, ranges, behind)


@kernel
def _group_bounds(frame: Array, points: Array, ranges: Indices, behind: int) -> Array:
    """Return the bounds, each parallel to the route. One with no points has a clearance of -inf."""
    bounds = np.empty((len(ranges) // GROUP_ROWS + 1, 2, BOUND_COLUMNS))
    for group in range(len(bounds)):
        first = GROUP_ROWS * group
        middle = min(max(first + GROUP_ROWS // 2 - behind, 0), len(frame) - 1)
        cos, sin = frame[middle, FRAME_COS], frame[middle, FRAME_SIN]
        for side in range(RIGHT, LEFT + 1):
            sign = 1 if side == LEFT else -1
            back, front = math.inf, -math.inf
            innermost = math.inf
            clearance = 0.0
            for row in range(first, min(first + GROUP_ROWS, len(ranges))):
                for j in range(ranges[row, side], ranges[row, side + 1]):
                    ahead, left = ahead_and_left(points[j, POINT_X], points[j, POINT_Y], cos, sin)
                    back, front = min(back, ahead), max(front, ahead)
                    innermost = min(innermost, sign * left)
                    clearance = max(clearance, points[j, POINT_CLEARANCE])
            left = sign * innermost
            bounds[group, side, BOUND_X0] = back * cos - left * sin
            bounds[group, side, BOUND_Y0] = back * sin + left * cos
            bounds[group, side, BOUND_X1] = front * cos - left * sin
            bounds[group, side, BOUND_Y1] = front * sin + left * cos
            bounds[group, side, BOUND_CLEARANCE] = clearance if back <= front else -math.inf
    return bounds


@kernel
def penalty(depth: float) -> tuple[float, float]:
    """Return the penalty of Eq. (28) and its derivative, for a depth measured in margins.

    One margin serves for both of the paper's constants, so it is twice differentiable.
    """
    if depth <= 0:
        return 0.0, 0.0
    if depth < 1:
        return depth**3, 3 * depth * depth
    return 3 * depth * (depth - 1) + 1, 6 * depth - 3


@kernel
def collision_cost(
    points: Array,
    ranges: Indices,
    bounds: Array,
    rows: tuple[int, int],
    pose: PivotPose,
    footprint: Footprint,
    margins: tuple[float, float, float],
) -> tuple[float, float, float, float]:
    """Return the penalty of the points on a range of rows, and its derivatives by x, y and yaw.

    Each point repels the rectangle from its own side, even from inside it. `margins` are the
    distance to keep on top of each point's clearance, the unit of depth, and the most by which the
    points of a row are out of order.
    """
    first_row, stop_row = rows
    x, y, cos, sin = pose
    pivot_offset, length, width = footprint
    extra_clearance, depth_unit, sort_error = margins
    scale = 1 / depth_unit
    cost = by_ahead = by_left = by_yaw = 0.0
    for group in range(first_row // GROUP_ROWS, (stop_row - 1) // GROUP_ROWS + 1):
        group_first = max(GROUP_ROWS * group, first_row)
        group_stop = min(GROUP_ROWS * (group + 1), stop_row)
        for side in range(RIGHT, LEFT + 1):
            sign = 1 if side == LEFT else -1
            reach = bounds[group, side, BOUND_CLEARANCE] + extra_clearance
            dx, dy = bounds[group, side, BOUND_X0] - x, bounds[group, side, BOUND_Y0] - y
            _, back_left = ahead_and_left(dx, dy, cos, sin)
            dx, dy = bounds[group, side, BOUND_X1] - x, bounds[group, side, BOUND_Y1] - y
            _, front_left = ahead_and_left(dx, dy, cos, sin)
            if not min(sign * back_left, sign * front_left) < width / 2 + reach:
                continue
            for row in range(group_first, group_stop):
                innermost = ranges[row, RANGE_SPLIT] - (side == RIGHT)
                for k in range(ranges[row, side + 1] - ranges[row, side]):
                    j = innermost + sign * k  # outward from the guide path
                    dx, dy = points[j, POINT_X] - x, points[j, POINT_Y] - y
                    ahead, left = ahead_and_left(dx, dy, cos, sin)
                    beside = sign * left - width / 2
                    if beside > reach + sort_error:
                        break
                    if abs(ahead - pivot_offset) > length / 2 + reach:
                        continue
                    gap, along, across = _signed_gap(ahead - pivot_offset, beside, length / 2)
                    depth = (points[j, POINT_CLEARANCE] + extra_clearance - gap) * scale
                    value, by_depth = penalty(depth)
                    point_by_ahead = by_depth * scale * along
                    point_by_left = by_depth * scale * across * sign
                    cost += value
                    by_ahead += point_by_ahead
                    by_left += point_by_left
                    by_yaw += point_by_left * ahead - point_by_ahead * left
    return cost, by_ahead * cos - by_left * sin, by_ahead * sin + by_left * cos, by_yaw


@kernel
def _signed_gap(ahead: float, beside: float, half_length: float) -> tuple[float, float, float]:
    """Return the distance from the body to a point, and its derivatives by `ahead` and `beside`.

    The point lies `ahead` of the body's centre, and `beside` its flank.
    """
    beyond = abs(ahead) - half_length
    sign = math.copysign(1.0, ahead)
    if beyond > 0 and beside > 0:
        gap = math.sqrt(beyond * beyond + beside * beside)
        return gap, sign * beyond / gap, beside / gap
    gap, by_beyond, by_beside = (beyond, 1.0, 0.0) if beyond > beside else (beside, 0.0, 1.0)
    if gap < 0:  # a point that the body has passed over still pushes it back sideways
        gap -= beyond * beside / half_length
        by_beyond -= beside / half_length
        by_beside -= beyond / half_length
    return gap, sign * by_beyond, by_beside
