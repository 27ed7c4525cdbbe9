"""Exact distances between bodies, which are oriented boxes."""

from __future__ import annotations

import math

import numpy as np

from bilevel_cav.model.columns import BOX_LENGTH, BOX_WIDTH, BOX_X, BOX_Y, BOX_YAW
from bilevel_cav.model.geometry import polygon_distance
from bilevel_cav.model.jit import Array, Indices, kernel

X, Y = range(2)  # of a polygon's vertex
# A row of `close_pairs`: the indices of two bodies, and two distances in m.
PAIR_FIRST, PAIR_SECOND, PAIR_GAP, PAIR_CENTRE_DISTANCE = range(4)
PAIR_BODIES = slice(PAIR_FIRST, PAIR_SECOND + 1)
PAIR_COLUMNS = 4

EVERYWHERE: Array = np.empty((0, 2))  # as an area
OPPOSITE_SIDES = -1e-18  # a product of two `_side`s below this is negative beyond rounding


@kernel
def _corners(body: Array) -> Array:
    """Return a body's corners, anticlockwise from the front left."""
    cos, sin = math.cos(body[BOX_YAW]), math.sin(body[BOX_YAW])
    corners = np.empty((4, 2))
    for n in range(4):
        ahead = body[BOX_LENGTH] / 2 if n == 0 or n == 3 else -body[BOX_LENGTH] / 2
        left = body[BOX_WIDTH] / 2 if n < 2 else -body[BOX_WIDTH] / 2
        corners[n, X] = body[BOX_X] + ahead * cos - left * sin
        corners[n, Y] = body[BOX_Y] + ahead * sin + left * cos
    return corners


@kernel
def _side(polygon: Array, edge: int, x: float, y: float) -> float:
    """Return a number that is positive to the left of the edge that ends at this vertex."""
    ax, ay = polygon[edge - 1, X], polygon[edge - 1, Y]
    return (polygon[edge, X] - ax) * (y - ay) - (polygon[edge, Y] - ay) * (x - ax)


@kernel
def _clip(body: Array, area: Array) -> Array:
    """Return the polygon that a body shares with an area, by Sutherland-Hodgman clipping."""
    corners = _corners(body)
    if len(area) == 0:
        return corners
    part = area
    for edge in range(4):
        kept = np.empty((2 * len(part), 2))
        count = 0
        for n in range(len(part)):
            before = _side(corners, edge, part[n - 1, X], part[n - 1, Y])
            here = _side(corners, edge, part[n, X], part[n, Y])
            if (before < 0) != (here < 0):
                for axis in range(2):
                    step = part[n, axis] - part[n - 1, axis]
                    kept[count, axis] = part[n - 1, axis] + step * before / (before - here)
                count += 1
            if here >= 0:
                kept[count, X], kept[count, Y] = part[n, X], part[n, Y]
                count += 1
        part = kept[:count]
    return part


@kernel
def _distance(first: Array, second: Array) -> float:
    """Return the distance between two polygons: 0 if they meet, and infinite if one is empty."""
    least = math.inf
    for i in range(len(first)):
        least = min(least, polygon_distance(first[i, X], first[i, Y], second))
    for j in range(len(second)):
        x, y = second[j, X], second[j, Y]
        last_x, last_y = second[j - 1, X], second[j - 1, Y]
        least = min(least, polygon_distance(x, y, first))
        for i in range(len(first)):  # two edges can cross with no vertex inside either polygon
            if _side(first, i, x, y) * _side(first, i, last_x, last_y) < OPPOSITE_SIDES:
                before = _side(second, j, first[i - 1, X], first[i - 1, Y])
                if before * _side(second, j, first[i, X], first[i, Y]) < OPPOSITE_SIDES:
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
    """Return the indices of the bodies that touch a polygon."""
    indices = np.empty(len(bodies), np.int64)
    count = 0
    for n in range(len(bodies)):
        distance = polygon_distance(bodies[n, BOX_X], bodies[n, BOX_Y], area)
        near = distance <= math.hypot(bodies[n, BOX_LENGTH], bodies[n, BOX_WIDTH]) / 2
        if near and (distance <= 0 or _distance(_corners(bodies[n]), area) == 0):
            indices[count] = n
            count += 1
    return indices[:count]


@kernel
def close_pairs(ticks: Indices, bodies: Array, reach: float, area: Array) -> Array:
    """Return each tick's closest pair of bodies, and every pair whose centres are within `reach`.

    `ticks` is sorted. Only what lies in `area` counts, unless that is `EVERYWHERE`.
    """
    pairs = np.empty((len(ticks) + 1, PAIR_COLUMNS))
    count = 0
    least = math.inf  # gap of the present tick
    radii = np.hypot(bodies[:, BOX_LENGTH], bodies[:, BOX_WIDTH]) / 2
    for i in range(len(ticks)):
        if ticks[i] != ticks[i - 1]:
            least = math.inf
        for j in range(i + 1, len(ticks)):
            if ticks[j] != ticks[i]:
                break
            dx, dy = bodies[j, BOX_X] - bodies[i, BOX_X], bodies[j, BOX_Y] - bodies[i, BOX_Y]
            centre_distance = math.sqrt(dx * dx + dy * dy)
            if centre_distance > reach and centre_distance - radii[i] - radii[j] >= least:
                continue
            gap = _distance(_clip(bodies[i], area), _clip(bodies[j], area))
            if gap < (math.inf if centre_distance <= reach else least):
                if count == len(pairs):
                    pairs = np.concatenate((pairs, pairs))
                pairs[count, PAIR_FIRST] = i
                pairs[count, PAIR_SECOND] = j
                pairs[count, PAIR_GAP] = gap
                pairs[count, PAIR_CENTRE_DISTANCE] = centre_distance
                count += 1
                least = min(least, gap)
    return pairs[:count]
