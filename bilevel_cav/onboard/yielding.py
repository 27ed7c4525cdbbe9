"""Giving way to moving obstacles, each of which is expected to keep its velocity."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from bilevel_cav.model.geometry import wrap
from bilevel_cav.model.jit import Array, kernel
from bilevel_cav.model.road.path import Path
from bilevel_cav.model.vehicle import VehicleType
from bilevel_cav.rules.spacing import ALIGNED

LOOKAHEAD = 20.0  # s; a vehicle does not mind standing where an obstacle will be later than this
LINGERING = 10.0  # s; an obstacle that would hold it up for longer is driven round
MERGING = 1.5  # s for which an obstacle that joins the course is given way to, and not yet followed


class Corridor(NamedTuple):
    """The stretch of a course that one obstacle will sweep."""

    obstacle: int
    first: float  # the last station short of it
    last: float  # the first station beyond it
    delay: float  # s by which the vehicle must be later, to pass behind; 0 if it is in no danger
    lingers: bool  # it comes head-on or crawls, so that waiting is no use


def corridors(
    course: Path,
    vehicle: VehicleType,
    row: int,
    times: tuple[Array, Array],
    movers: Array,
    clearance: float,
    margin: float,
) -> list[Corridor]:
    """Return the corridors on the rows from `row` on, which are passed between these two times.

    An obstacle is a danger if it is within the clearance of a row within `margin` seconds of that.
    Once an obstacle is on the course and goes the same way, it has no corridor: it is followed.
    """
    points, found = course.points[row : row + len(times[0])], []
    for n, box in enumerate(movers):
        first, last, delay, angle = _sweep(
            points, *times, vehicle.footprint, box, clearance, margin
        )
        if first >= 0:
            lingers = delay > LINGERING or (delay > 0 and angle > math.pi - ALIGNED)
            ends = (row + first - 1) * course.step, (row + last + 1) * course.step
            found.append(Corridor(n, *ends, delay, lingers))
    return found


def swept(box: Array, period: float) -> Array:
    """Return a standing box that covers a moving one for this long."""
    x, y, yaw, length, width, vx, vy = box
    heading = math.atan2(vy, vx)
    cos, sin = abs(math.cos(yaw - heading)), abs(math.sin(yaw - heading))
    along = length * cos + width * sin + math.hypot(vx, vy) * period
    centre = x + vx * period / 2, y + vy * period / 2
    return np.array([*centre, heading, along, length * sin + width * cos, 0.0, 0.0])


@kernel
def _sweep(
    points: Array,
    early: Array,
    late: Array,
    footprint: tuple[float, float, float],
    box: Array,
    clearance: float,
    margin: float,
) -> tuple[int, int, float, float]:
    """Return the corridor's first and last row, the delay, and the obstacle's angle to the path."""
    spans, heading, joins = np.empty((len(points), 2)), math.atan2(box[6], box[5]), math.inf
    for i in range(len(points)):
        spans[i, 0], spans[i, 1] = _overlap(points[i], footprint, box, clearance)
        if spans[i, 0] < spans[i, 1] and spans[i, 1] > 0:
            joins = min(joins, spans[i, 0])
    first, last, danger, delay = -1, -1, False, 0.0
    for i in range(len(points)):
        comes, goes = spans[i]
        followed = abs(wrap(heading - points[i, 2])) <= ALIGNED and (
            joins <= 0 or comes > joins + MERGING
        )
        if comes < goes and goes > 0 and comes < max(LOOKAHEAD, late[i] + margin) and not followed:
            first, last = (i if first < 0 else first), i
            danger |= comes - margin < late[i] and early[i] < goes + margin
            delay = max(delay, goes + margin - early[i])
    if first < 0:
        return -1, -1, 0.0, 0.0
    return (
        first,
        last,
        delay if danger else 0.0,
        abs(wrap(heading - points[(first + last) // 2, 2])),
    )


@kernel
def _overlap(
    point: Array, footprint: tuple[float, float, float], box: Array, clearance: float
) -> tuple[float, float]:
    """Return the times between which no axis separates the moving box from the standing body."""
    offset, length, width = footprint
    cos, sin = math.cos(point[2]), math.sin(point[2])
    its_cos, its_sin = math.cos(box[2]), math.sin(box[2])
    dx, dy = box[0] - point[0] - offset * cos, box[1] - point[1] - offset * sin
    comes, goes = -math.inf, math.inf
    for ax, ay in ((cos, sin), (-sin, cos), (its_cos, its_sin), (-its_sin, its_cos)):
        own = length * abs(ax * cos + ay * sin) + width * abs(ay * cos - ax * sin)
        its = box[3] * abs(ax * its_cos + ay * its_sin) + box[4] * abs(ay * its_cos - ax * its_sin)
        reach, gap, rate = (own + its) / 2 + clearance, dx * ax + dy * ay, box[5] * ax + box[6] * ay
        if abs(rate) > 1e-9:
            one, other = (-reach - gap) / rate, (reach - gap) / rate
            comes, goes = max(comes, min(one, other)), min(goes, max(one, other))
        elif abs(gap) > reach:
            return math.inf, -math.inf
    return comes, goes
