"""The dynamic programming of DP+QP, and the corridor that its path leaves for a disc.

A disc rides `ahead` of the pivot, so at an offset d its centre is about d + ahead d' to the left
of the route's tangent.
"""

from __future__ import annotations

import math

import numpy as np

from bilevel_cav.model.columns import PATH_X, PATH_Y
from bilevel_cav.model.jit import Array, kernel
from bilevel_cav.planning.frenet import COS, SIN
from bilevel_cav.planning.obstacle_points import KEEP, LEFT, ROW, WIDEST_SWERVE

CELLS = 2 * WIDEST_SWERVE + 1  # one step wide
NODE_CELLS = 2  # from one node of a level to the next
LEVEL_ROWS = 12  # from one level to the next
WIDEST_EDGE = 8  # in nodes
SLOPE_COST = 40.0  # against 1 for each squared cell away from the course
COLLISION_COST = 1e5


@kernel
def _chord(row: Array, post: Array, ahead: float, radius: float) -> tuple[float, float]:
    """Return the middle and half the width of the offsets at which a disc is too near a post."""
    dx, dy = post[PATH_X] - row[PATH_X], post[PATH_Y] - row[PATH_Y]
    squared = (radius + post[KEEP]) ** 2 - (dx * row[COS] + dy * row[SIN] - ahead) ** 2
    return dy * row[COS] - dx * row[SIN], math.sqrt(squared) if squared > 0 else 0.0


@kernel
def occupancy(
    frame: Array, step: float, reach: int, ahead: float, radius: float, posts: Array
) -> Array:
    """Return 1 for each row and cell at which the disc is too near a post, and 0 elsewhere."""
    changes = np.zeros((len(frame), CELLS + 1))
    for post in posts:
        for i in range(max(int(post[ROW]) - reach, 0), min(int(post[ROW]) + reach, len(frame))):
            middle, half = _chord(frame[i], post, ahead, radius)
            if half > 0:
                changes[
                    i, min(max(math.ceil((middle - half) / step) + WIDEST_SWERVE, 0), CELLS)
                ] += 1
                changes[
                    i, min(max(math.ceil((middle + half) / step) + WIDEST_SWERVE, 0), CELLS)
                ] -= 1
    taken = np.empty((len(frame), CELLS))
    for i in range(len(frame)):
        depth = 0.0
        for cell in range(CELLS):
            depth += changes[i, cell]
            taken[i, cell] = depth > 0
    return taken


@kernel
def bounds(
    frame: Array, way: Array, reach: int, ahead: float, radius: float, posts: Array
) -> tuple[Array, Array]:
    """Return the least and the greatest offset of the disc, with each post on its side of a way."""
    low, high = np.full(len(frame), -math.inf), np.full(len(frame), math.inf)
    for post in posts:
        row = int(post[ROW])
        on_left = post[LEFT] > way[min(max(row, 0), len(way) - 1)]
        for i in range(max(row - reach, 0), min(row + reach, len(frame))):
            middle, half = _chord(frame[i], post, ahead, radius)
            if half > 0 and on_left:
                high[i] = min(high[i], middle - half)
            elif half > 0:
                low[i] = max(low[i], middle + half)
    return low, high


@kernel
def search(taken: Array, low: Array, high: Array, course: Array, step: float) -> Array:
    """Return the offset at each row of the cheapest chain of quintics from the course to the route.

    Collisions cost much but forbid nothing: the quadratic program says whether there is a way.
    """
    last, nodes = len(taken) - 1, (CELLS - 1) // NODE_CELLS + 1
    levels, blend = max(last // LEVEL_ROWS, 2), np.empty(last + 1)
    totals = np.full((levels + 1, nodes), math.inf)
    parents = np.zeros((levels + 1, nodes), dtype=np.int64)
    origin = round((course[0] / step + WIDEST_SWERVE) / NODE_CELLS)
    totals[0, min(max(origin, 0), nodes - 1)] = 0.0
    for level in range(levels):
        first, end = level * last // levels, (level + 1) * last // levels
        for i in range(first, end + 1):
            u = (i - first) / (end - first)
            blend[i] = u**3 * (10 - 15 * u + 6 * u * u)
        for a in range(nodes):
            if totals[level, a] == math.inf:
                continue
            for b in range(max(a - WIDEST_EDGE, 0), min(a + WIDEST_EDGE + 1, nodes)):
                cost = totals[level, a] + SLOPE_COST * (NODE_CELLS * (b - a)) ** 2 / (end - first)
                for i in range(end, first, -2):
                    cell = NODE_CELLS * (a + (b - a) * blend[i])
                    d = (cell - WIDEST_SWERVE) * step
                    hits = taken[i, int(cell + 0.5)] + (not low[i] - step <= d <= high[i] + step)
                    cost += ((d - course[i]) / step) ** 2 + COLLISION_COST * hits
                if cost < totals[level + 1, b]:
                    totals[level + 1, b], parents[level + 1, b] = cost, a
    way, b = np.zeros(last + 1), nodes // 2
    for level in range(levels - 1, -1, -1):
        a = parents[level + 1, b]
        for i in range(level * last // levels, (level + 1) * last // levels):
            way[i] = (NODE_CELLS * (a + (b - a) * blend[i]) - WIDEST_SWERVE) * step
        b = a
    return way
