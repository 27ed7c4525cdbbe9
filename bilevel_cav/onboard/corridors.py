"""Where moving obstacles will cross a path. Each is expected to keep its velocity."""

from __future__ import annotations

import math
from typing import NamedTuple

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
from bilevel_cav.model.geometry import wrap
from bilevel_cav.model.jit import Array, kernel
from bilevel_cav.model.road.path import Path
from bilevel_cav.model.vehicle import VehicleType
from bilevel_cav.rules.spacing import ALIGNED

LOOKAHEAD = 20.0  # s; a vehicle does not mind standing where an obstacle will be later than this
LINGERING = 10.0  # s; an obstacle that would hold it up for longer is driven round
MERGING = 1.5  # s for which an obstacle that joins the path is given way to, and not yet followed


class Corridor(NamedTuple):
    """The stretch of a path that one obstacle will sweep."""

    obstacle: int  # its row
    first: float  # the last station short of it
    last: float  # the first station beyond it
    delay: float  # s by which the vehicle must be later, to pass behind; 0 if it is in no danger
    lingers: bool  # it comes head-on or crawls, so that waiting is no use


def find_corridors(
    path: Path,
    vehicle: VehicleType,
    first_row: int,
    times: tuple[Array, Array],
    obstacles: Array,
    clearance: float,
    time_margin: float,
) -> list[Corridor]:
    """Return the corridors from a row on. `times` has the earliest and the latest at each row.

    An obstacle is a danger if it is within the clearance of a row, within the margin of those
    times. Once it is on the path and goes the same way, it has no corridor: it is followed.
    """
    early, late = times
    points = path.points[first_row : first_row + len(early)]
    found = []
    for index, box in enumerate(obstacles):
        first, last, delay, angle = _corridor_rows(
            points, early, late, vehicle.footprint, box, clearance, time_margin
        )
        if first < 0:
            continue
        head_on = angle > math.pi - ALIGNED
        lingers = delay > LINGERING or (delay > 0 and head_on)
        before = (first_row + first - 1) * path.step
        beyond = (first_row + last + 1) * path.step
        found.append(Corridor(index, before, beyond, delay, lingers))
    return found


def swept_box(box: Array, period: float) -> Array:
    """Return a standing box that covers a moving one for this long."""
    x, y, yaw, length, width, vx, vy = box
    heading = math.atan2(vy, vx)
    cos, sin = abs(math.cos(yaw - heading)), abs(math.sin(yaw - heading))
    along = length * cos + width * sin + math.hypot(vx, vy) * period
    across = length * sin + width * cos
    return np.array([x + vx * period / 2, y + vy * period / 2, heading, along, across, 0.0, 0.0])


@kernel
def _corridor_rows(
    points: Array,
    early: Array,
    late: Array,
    footprint: tuple[float, float, float],
    box: Array,
    clearance: float,
    time_margin: float,
) -> tuple[int, int, float, float]:
    """Return the first and last row, or -1, the delay, and the obstacle's angle to the path."""
    heading = math.atan2(box[BOX_VY], box[BOX_VX])
    overlaps = np.empty((len(points), 2))
    first_arrival = math.inf  # of the obstacle, anywhere on the path
    for row in range(len(points)):
        arrives, leaves = _overlap_times(points[row], footprint, box, clearance)
        overlaps[row] = arrives, leaves
        if arrives < leaves and leaves > 0:
            first_arrival = min(first_arrival, arrives)

    first, last = -1, -1
    is_danger = False
    delay = 0.0
    for row in range(len(points)):
        arrives, leaves = overlaps[row]
        same_way = abs(wrap(heading - points[row, PATH_YAW])) <= ALIGNED
        has_merged = first_arrival <= 0 or arrives > first_arrival + MERGING
        soon = arrives < max(LOOKAHEAD, late[row] + time_margin)
        if arrives < leaves and leaves > 0 and soon and not (same_way and has_merged):
            if first < 0:
                first = row
            last = row
            is_danger |= arrives - time_margin < late[row] and early[row] < leaves + time_margin
            delay = max(delay, leaves + time_margin - early[row])
    if first < 0:
        return -1, -1, 0.0, 0.0
    angle = abs(wrap(heading - points[(first + last) // 2, PATH_YAW]))
    return first, last, delay if is_danger else 0.0, angle


@kernel
def _overlap_times(
    point: Array, footprint: tuple[float, float, float], box: Array, clearance: float
) -> tuple[float, float]:
    """Return the times between which no axis separates the moving box from the standing body."""
    pivot_offset, length, width = footprint
    cos, sin = math.cos(point[PATH_YAW]), math.sin(point[PATH_YAW])
    box_cos, box_sin = math.cos(box[BOX_YAW]), math.sin(box[BOX_YAW])
    dx = box[BOX_X] - point[PATH_X] - pivot_offset * cos
    dy = box[BOX_Y] - point[PATH_Y] - pivot_offset * sin
    arrives, leaves = -math.inf, math.inf
    for ax, ay in ((cos, sin), (-sin, cos), (box_cos, box_sin), (-box_sin, box_cos)):
        body_extent = length * abs(ax * cos + ay * sin) + width * abs(ay * cos - ax * sin)
        box_extent = box[BOX_LENGTH] * abs(ax * box_cos + ay * box_sin)
        box_extent += box[BOX_WIDTH] * abs(ay * box_cos - ax * box_sin)
        reach = (body_extent + box_extent) / 2 + clearance
        distance = dx * ax + dy * ay
        rate = box[BOX_VX] * ax + box[BOX_VY] * ay
        if abs(rate) > 1e-9:
            one, other = (-reach - distance) / rate, (reach - distance) / rate
            arrives = max(arrives, min(one, other))
            leaves = min(leaves, max(one, other))
        elif abs(distance) > reach:
            return math.inf, -math.inf
    return arrives, leaves
