"""Exact distances between bodies. A *body* is a row of centre x, y, yaw, length and width."""

from __future__ import annotations

import math

import numpy as np

from bilevel_cav.model.geometry import polygon_distance
from bilevel_cav.model.jit import Array, Indices, kernel

EVERYWHERE: Array = np.empty((0, 2))


@kernel
def _corners(body: Array) -> Array:
    """Return them anticlockwise."""
    cos, sin = math.cos(body[2]), math.sin(body[2])
    corners = np.empty((4, 2))
    for n in range(4):
        ahead = body[3] / 2 if n == 0 or n == 3 else -body[3] / 2
        left = body[4] / 2 if n < 2 else -body[4] / 2
        corners[n, 0] = body[0] + ahead * cos - left * sin
        corners[n, 1] = body[1] + ahead * sin + left * cos
    return corners


@kernel
def _side(polygon: Array, edge: int, x: float, y: float) -> float:
    """Return a number that is positive to the left of the edge that ends at this vertex."""
    ax, ay = polygon[edge - 1, 0], polygon[edge - 1, 1]
    return (polygon[edge, 0] - ax) * (y - ay) - (polygon[edge, 1] - ay) * (x - ax)


@kernel
def _part_in(body: Array, area: Array) -> Array:
    """Return the polygon that a body shares with an area, which is empty if there is none."""
    corners = _corners(body)
    if len(area) == 0:
        return corners
    part = area
    for edge in range(4):
        kept, count = np.empty((2 * len(part), 2)), 0
        for n in range(len(part)):
            before = _side(corners, edge, part[n - 1, 0], part[n - 1, 1])
            here = _side(corners, edge, part[n, 0], part[n, 1])
            if (before < 0) != (here < 0):
                for axis in range(2):
                    step = part[n, axis] - part[n - 1, axis]
                    kept[count, axis] = part[n - 1, axis] + step * before / (before - here)
                count += 1
            if here >= 0:
                kept[count, 0], kept[count, 1] = part[n, 0], part[n, 1]
                count += 1
        part = kept[:count]
    return part


@kernel
def _distance(first: Array, second: Array) -> float:
    """Between two polygons: 0 if they meet, and infinite if one is empty."""
    least = math.inf
    for i in range(len(first)):
        least = min(least, polygon_distance(first[i, 0], first[i, 1], second))
    for j in range(len(second)):
        x, y, px, py = second[j, 0], second[j, 1], second[j - 1, 0], second[j - 1, 1]
        least = min(least, polygon_distance(x, y, first))
        for i in range(len(first)):
            if _side(first, i, x, y) * _side(first, i, px, py) < -1e-18:
                before = _side(second, j, first[i - 1, 0], first[i - 1, 1])
                if before * _side(second, j, first[i, 0], first[i, 1]) < -1e-18:
                    return 0.0
    return max(least, 0.0)


@kernel
def gaps(first: Array, second: Array) -> Array:
    """Return the distance between the bodies of each row."""
    result = np.empty(len(first))
    for n in range(len(first)):
        result[n] = _distance(_corners(first[n]), _corners(second[n]))
    return result


@kernel
def touching(bodies: Array, area: Array) -> Indices:
    """Return the rows of the bodies that touch a polygon."""
    rows, count = np.empty(len(bodies), np.int64), 0
    for n in range(len(bodies)):
        away = polygon_distance(bodies[n, 0], bodies[n, 1], area)
        near = away <= math.hypot(bodies[n, 3], bodies[n, 4]) / 2
        if near and (away <= 0 or _distance(_corners(bodies[n]), area) == 0):
            rows[count] = n
            count += 1
    return rows[:count]


@kernel
def passes(ticks: Indices, bodies: Array, reach: float, area: Array) -> Array:
    """Return rows of two simultaneous bodies, their gap, and the distance of their centres.

    `ticks` is sorted. The rows hold each tick's closest pair, and every pair whose centres are
    within `reach`. Only what lies in `area` counts, unless that is `EVERYWHERE`.
    """
    found, count, least = np.empty((len(ticks) + 1, 4)), 0, math.inf
    radii = np.hypot(bodies[:, 3], bodies[:, 4]) / 2
    for i in range(len(ticks)):
        if ticks[i] != ticks[i - 1]:
            least = math.inf
        for j in range(i + 1, len(ticks)):
            if ticks[j] != ticks[i]:
                break
            dx, dy = bodies[j, 0] - bodies[i, 0], bodies[j, 1] - bodies[i, 1]
            apart = math.sqrt(dx * dx + dy * dy)
            if apart > reach and apart - radii[i] - radii[j] >= least:
                continue
            gap = _distance(_part_in(bodies[i], area), _part_in(bodies[j], area))
            if gap < (math.inf if apart <= reach else least):
                if count == len(found):
                    found = np.concatenate((found, found))
                found[count, 0], found[count, 1], found[count, 2], found[count, 3] = (
                    i,
                    j,
                    gap,
                    apart,
                )
                count, least = count + 1, min(least, gap)
    return found[:count]
