"""Where a moving body first comes too near to an obstacle."""

from __future__ import annotations

import math

import numpy as np

from bilevel_cav.model.columns import PATH_X, PATH_Y, PATH_YAW
from bilevel_cav.model.geometry import box_gap
from bilevel_cav.model.jit import Array, kernel
from bilevel_cav.model.road.path import Path
from bilevel_cav.model.vehicle import VehicleType

RESOLUTION = 1 / 64  # of a row
Shape = tuple[float, float, float, float]  # as `box_gap` takes it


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
    times, obstacles = np.ascontiguousarray(times, float), np.ascontiguousarray(obstacles, float)
    row, obstacle = _sweep(points, times, vehicle.footprint, obstacles, float(clearance))
    return (start + row) * path.step, obstacle


@kernel
def _sweep(
    points: Array,
    times: Array,
    footprint: tuple[float, float, float],
    obstacles: Array,
    clearance: float,
) -> tuple[float, int]:
    """Halve the path, earliest part first, for as long as an obstacle is near a part's hull.

    The obstacles near a part are moved to the front of `order`, so its halves look only at those.
    """
    order = np.arange(len(obstacles))
    parts = [(0.0, len(points) - 1.0, len(obstacles))]
    while parts:
        first, last, count = parts.pop()
        x, y, hull = _hull(points, first, last, footprint)
        begins, ends = _between(times, first), _between(times, last)
        near = 0
        for n in range(count):
            index = order[n]
            ox, oy, vx, vy = (
                obstacles[index, 0],
                obstacles[index, 1],
                obstacles[index, 5],
                obstacles[index, 6],
            )
            reach = clearance
            if vx != 0 or vy != 0:
                ox, oy = ox + vx * (begins + ends) / 2, oy + vy * (begins + ends) / 2
                reach += math.sqrt(vx * vx + vy * vy) * abs(ends - begins) / 2
            yaw, length, width = obstacles[index, 2], obstacles[index, 3], obstacles[index, 4]
            if not _apart(ox - x, oy - y, hull, yaw, length / 2, width / 2, reach):
                order[n], order[near] = order[near], index
                near += 1
        if near and last - first <= RESOLUTION:
            return first, order[0]
        if near:
            parts.append(((first + last) / 2, last, near))
            parts.append((first, (first + last) / 2, near))
    return math.inf, -1


@kernel
def _between(values: Array, row: float) -> float:
    i = int(row)
    return values[i] if row == i else values[i] + (row - i) * (values[i + 1] - values[i])


@kernel
def _hull(
    points: Array, first: float, last: float, footprint: tuple[float, float, float]
) -> tuple[float, float, Shape]:
    """Return the centre and shape of a box that holds the body between two fractional rows."""
    offset, length, width = footprint
    xs, ys, yaws = points[:, PATH_X], points[:, PATH_Y], points[:, PATH_YAW]
    yaw = _between(yaws, (first + last) / 2)
    cos, sin = math.cos(yaw), math.sin(yaw)
    back, front, right, left, turn = math.inf, -math.inf, math.inf, -math.inf, 0.0
    for i in range(int(first), math.ceil(last) + 1):
        row = min(max(float(i), first), last)
        x, y = _between(xs, row), _between(ys, row)
        ahead, aside = x * cos + y * sin, y * cos - x * sin
        back, front = min(back, ahead), max(front, ahead)
        right, left = min(right, aside), max(left, aside)
        turn = max(turn, abs(_between(yaws, row) - yaw))
    ahead, aside = (back + front) / 2 + offset, (right + left) / 2
    half_length = (front - back + length + width * turn + offset * turn**2) / 2
    half_width = (left - right + width + (length + 2 * offset) * turn) / 2
    return ahead * cos - aside * sin, ahead * sin + aside * cos, (cos, sin, half_length, half_width)


@kernel
def _apart(
    dx: float, dy: float, hull: Shape, yaw: float, length: float, width: float, reach: float
) -> bool:
    """Say whether a box of these half sizes, `dx, dy` from the hull, is at least `reach` away."""
    centre = _squared_distance(dx, dy, hull)
    if not math.isfinite(dx + dy + yaw + length + width + reach) or centre < reach**2:
        return False
    if centre > (reach + length + width) ** 2:
        return True
    box = (math.cos(yaw), math.sin(yaw), length, width)
    gap = box_gap(dx, dy, hull, box)
    if not 0 < gap < reach:
        return gap > 0
    return min(_from_corners(dx, dy, box, hull), _from_corners(-dx, -dy, hull, box)) >= reach**2


@kernel
def _squared_distance(x: float, y: float, shape: Shape) -> float:
    cos, sin, length, width = shape
    ahead, aside = abs(x * cos + y * sin) - length, abs(y * cos - x * sin) - width
    return max(ahead, 0.0) ** 2 + max(aside, 0.0) ** 2


@kernel
def _from_corners(dx: float, dy: float, box: Shape, other: Shape) -> float:
    """Return the least squared distance from a corner of the box at `dx, dy` to the other."""
    cos, sin, length, width = box
    least = math.inf
    for ahead in (-length, length):
        for aside in (-width, width):
            x, y = dx + ahead * cos - aside * sin, dy + ahead * sin + aside * cos
            least = min(least, _squared_distance(x, y, other))
    return least
