"""Where a moving body first comes too near to an obstacle."""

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
    PATH_X,
    PATH_Y,
    PATH_YAW,
)
from bilevel_cav.model.geometry import Rectangle, box_gap
from bilevel_cav.model.jit import Array, kernel
from bilevel_cav.model.road.path import Path
from bilevel_cav.model.vehicle import Footprint, VehicleType

RESOLUTION = 1 / 64  # of a row


def first_contact(
    path: Path, vehicle: VehicleType, start: int, times: Array, obstacles: Array, clearance: float
) -> tuple[float, int]:
    """Return the last station that keeps the clearance, and the obstacle that ends it.

    The body passes the rows from `start` on at `times`, while each obstacle keeps its velocity.
    The answer is (inf, -1) if all is clear, and the first station if even that is too near. It
    errs only toward caution, by about a hundredth of a step. A non-finite obstacle is a contact.
    """
    points = path.points[start : start + len(times)]
    if not (len(obstacles) and len(points)):
        return math.inf, -1
    times = np.ascontiguousarray(times, float)
    obstacles = np.ascontiguousarray(obstacles, float)
    row, obstacle = _first_contact(points, times, vehicle.footprint, obstacles, float(clearance))
    return (start + row) * path.step, obstacle


@kernel
def _first_contact(
    points: Array, times: Array, footprint: Footprint, obstacles: Array, clearance: float
) -> tuple[float, int]:
    """Bisect the path, earliest part first, while an obstacle is near a part's bounding box.

    The obstacles near a part are moved to the front of `order`, so its halves look only at those.
    """
    order = np.arange(len(obstacles))
    parts = [(0.0, len(points) - 1.0, len(obstacles))]
    while parts:
        first, last, candidates = parts.pop()
        swept_x, swept_y, swept = _swept_box(points, first, last, footprint)
        first_time, last_time = _interpolate(times, first), _interpolate(times, last)
        near = 0
        for n in range(candidates):
            index = order[n]
            x, y = obstacles[index, BOX_X], obstacles[index, BOX_Y]
            vx, vy = obstacles[index, BOX_VX], obstacles[index, BOX_VY]
            margin = clearance
            if vx != 0 or vy != 0:  # take it halfway, with a margin for the rest of its motion
                x += vx * (first_time + last_time) / 2
                y += vy * (first_time + last_time) / 2
                margin += math.sqrt(vx * vx + vy * vy) * abs(last_time - first_time) / 2
            yaw = obstacles[index, BOX_YAW]
            half_length = obstacles[index, BOX_LENGTH] / 2
            half_width = obstacles[index, BOX_WIDTH] / 2
            if not _is_clear(x - swept_x, y - swept_y, swept, yaw, half_length, half_width, margin):
                order[n], order[near] = order[near], index
                near += 1
        if near and last - first <= RESOLUTION:
            return first, order[0]
        if near:
            middle = (first + last) / 2
            parts.append((middle, last, near))
            parts.append((first, middle, near))
    return math.inf, -1


@kernel
def _interpolate(values: Array, row: float) -> float:
    i = int(row)
    return values[i] if row == i else values[i] + (row - i) * (values[i + 1] - values[i])


@kernel
def _swept_box(
    points: Array, first: float, last: float, footprint: Footprint
) -> tuple[float, float, Rectangle]:
    """Return the centre and rectangle of a box that holds the body between two fractional rows."""
    pivot_offset, length, width = footprint
    xs, ys, yaws = points[:, PATH_X], points[:, PATH_Y], points[:, PATH_YAW]
    yaw = _interpolate(yaws, (first + last) / 2)
    cos, sin = math.cos(yaw), math.sin(yaw)
    # The extent of the pivot's track on the box's axes, and the most that the body turns from them.
    back, front = math.inf, -math.inf
    right, left = math.inf, -math.inf
    turn = 0.0
    for i in range(int(first), math.ceil(last) + 1):
        row = min(max(float(i), first), last)
        x, y = _interpolate(xs, row), _interpolate(ys, row)
        along, across = x * cos + y * sin, y * cos - x * sin
        back, front = min(back, along), max(front, along)
        right, left = min(right, across), max(left, across)
        turn = max(turn, abs(_interpolate(yaws, row) - yaw))
    along = (back + front) / 2 + pivot_offset
    across = (right + left) / 2
    half_length = (front - back + length + width * turn + pivot_offset * turn**2) / 2
    half_width = (left - right + width + (length + 2 * pivot_offset) * turn) / 2
    x, y = along * cos - across * sin, along * sin + across * cos
    return x, y, (cos, sin, half_length, half_width)


@kernel
def _is_clear(
    dx: float,
    dy: float,
    swept: Rectangle,
    yaw: float,
    half_length: float,
    half_width: float,
    margin: float,
) -> bool:
    """Say whether an obstacle, `dx, dy` from the swept box, is at least the margin away from it.

    The cheapest tests come first: its centre, then the separating axes, then the corners.
    """
    to_centre = _squared_distance(dx, dy, swept)
    finite = math.isfinite(dx + dy + yaw + half_length + half_width + margin)
    if not finite or to_centre < margin**2:
        return False
    if to_centre > (margin + half_length + half_width) ** 2:
        return True
    obstacle = (math.cos(yaw), math.sin(yaw), half_length, half_width)
    gap = box_gap(dx, dy, swept, obstacle)
    if not 0 < gap < margin:
        return gap > 0
    from_obstacle = _squared_corner_distance(dx, dy, obstacle, swept)
    from_swept = _squared_corner_distance(-dx, -dy, swept, obstacle)
    return min(from_obstacle, from_swept) >= margin**2


@kernel
def _squared_distance(x: float, y: float, rectangle: Rectangle) -> float:
    """Return the squared distance from a point to a rectangle at the origin."""
    cos, sin, half_length, half_width = rectangle
    beyond = abs(x * cos + y * sin) - half_length
    beside = abs(y * cos - x * sin) - half_width
    return max(beyond, 0.0) ** 2 + max(beside, 0.0) ** 2


@kernel
def _squared_corner_distance(dx: float, dy: float, rectangle: Rectangle, other: Rectangle) -> float:
    """Return the least squared distance from a corner of the rectangle at `dx, dy` to the other."""
    cos, sin, half_length, half_width = rectangle
    least = math.inf
    for ahead in (-half_length, half_length):
        for left in (-half_width, half_width):
            x, y = dx + ahead * cos - left * sin, dy + ahead * sin + left * cos
            least = min(least, _squared_distance(x, y, other))
    return least
