"""The dynamic programming of DP+QP, and the corridor that its path leaves for a disc.

A disc rides `ahead` of the pivot, so at an offset d its centre is about d + ahead d' to the left
of the route's tangent. `reach` is the number of rows, either way, that a point can affect.
"""

from __future__ import annotations

import math

import numpy as np

from bilevel_cav.model.jit import Array, kernel
from bilevel_cav.planning.frenet import FRAME_COS, FRAME_SIN, FRAME_X, FRAME_Y, ahead_and_left
from bilevel_cav.planning.obstacle_points import (
    POINT_CLEARANCE,
    POINT_OFFSET,
    POINT_ROW,
    POINT_X,
    POINT_Y,
    WIDEST_SWERVE,
)

CELLS = 2 * WIDEST_SWERVE + 1  # across the route, from right to left, each one step wide
ROUTE_CELL = WIDEST_SWERVE
NODE_CELLS = 2  # from one node of a level to the next
NODES = (CELLS - 1) // NODE_CELLS + 1
LEVEL_ROWS = 12  # from one level to the next
LEAST_LEVELS = 2
SAMPLE_ROWS = 2  # from one sample of an edge's cost to the next
WIDEST_EDGE = 8  # in nodes
SLOPE_COST = 40.0  # against 1 for each squared cell away from the current path
COLLISION_COST = 1e5


@kernel
def _blocked_offsets(row: Array, point: Array, ahead: float, radius: float) -> tuple[float, float]:
    """Return the middle and half the width of the offsets at which a disc is too near a point."""
    dx, dy = point[POINT_X] - row[FRAME_X], point[POINT_Y] - row[FRAME_Y]
    point_ahead, point_left = ahead_and_left(dx, dy, row[FRAME_COS], row[FRAME_SIN])
    squared = (radius + point[POINT_CLEARANCE]) ** 2 - (point_ahead - ahead) ** 2
    return point_left, math.sqrt(squared) if squared > 0 else 0.0


@kernel
def _first_cell_from(offset: float, step: float) -> int:
    return min(max(math.ceil(offset / step) + ROUTE_CELL, 0), CELLS)


@kernel
def occupancy(
    frame: Array, step: float, reach: int, ahead: float, radius: float, points: Array
) -> Array:
    """Return 1 for each row and cell at which the disc is too near a point, and 0 elsewhere."""
    changes = np.zeros((len(frame), CELLS + 1))  # of the number of near points, from cell to cell
    for point in points:
        row = int(point[POINT_ROW])
        for i in range(max(row - reach, 0), min(row + reach, len(frame))):
            middle, half = _blocked_offsets(frame[i], point, ahead, radius)
            if half > 0:
                changes[i, _first_cell_from(middle - half, step)] += 1
                changes[i, _first_cell_from(middle + half, step)] -= 1
    occupied = np.empty((len(frame), CELLS))
    for i in range(len(frame)):
        near = 0.0
        for cell in range(CELLS):
            near += changes[i, cell]
            occupied[i, cell] = near > 0
    return occupied


@kernel
def corridor(
    frame: Array, guide: Array, reach: int, ahead: float, radius: float, points: Array
) -> tuple[Array, Array]:
    """Return the disc's least and greatest offset, with each point on its side of a guide path."""
    low, high = np.full(len(frame), -math.inf), np.full(len(frame), math.inf)
    for point in points:
        row = int(point[POINT_ROW])
        on_left = point[POINT_OFFSET] > guide[min(max(row, 0), len(guide) - 1)]
        for i in range(max(row - reach, 0), min(row + reach, len(frame))):
            middle, half = _blocked_offsets(frame[i], point, ahead, radius)
            if half > 0 and on_left:
                high[i] = min(high[i], middle - half)
            elif half > 0:
                low[i] = max(low[i], middle + half)
    return low, high


@kernel
def guide_path(occupied: Array, low: Array, high: Array, current: Array, step: float) -> Array:
    """Return the offset at each row of the cheapest chain of quintics from `current` to the route.

    Collisions, and offsets outside `low` to `high`, cost much but are not forbidden: the quadratic
    program says whether there is a path.
    """
    last = len(occupied) - 1
    levels = max(last // LEVEL_ROWS, LEAST_LEVELS)
    blend = np.empty(last + 1)  # how far each row's quintic has got from one node to the next
    totals = np.full((levels + 1, NODES), math.inf)
    parents = np.zeros((levels + 1, NODES), dtype=np.int64)
    origin = round((current[0] / step + ROUTE_CELL) / NODE_CELLS)
    totals[0, min(max(origin, 0), NODES - 1)] = 0.0
    for level in range(levels):
        first, end = level * last // levels, (level + 1) * last // levels
        for i in range(first, end + 1):
            u = (i - first) / (end - first)
            blend[i] = u**3 * (10 - 15 * u + 6 * u * u)
        for source in range(NODES):
            if totals[level, source] == math.inf:
                continue
            for target in range(max(source - WIDEST_EDGE, 0), min(source + WIDEST_EDGE + 1, NODES)):
                shift = target - source
                slope_cost = SLOPE_COST * (NODE_CELLS * shift) ** 2 / (end - first)
                cost = totals[level, source] + slope_cost
                for i in range(end, first, -SAMPLE_ROWS):
                    cell = NODE_CELLS * (source + shift * blend[i])
                    d = (cell - ROUTE_CELL) * step
                    outside = not low[i] - step <= d <= high[i] + step
                    collisions = occupied[i, int(cell + 0.5)] + outside
                    cost += ((d - current[i]) / step) ** 2 + COLLISION_COST * collisions
                if cost < totals[level + 1, target]:
                    totals[level + 1, target] = cost
                    parents[level + 1, target] = source
    guide = np.zeros(last + 1)
    target = ROUTE_CELL // NODE_CELLS
    for level in range(levels - 1, -1, -1):
        source = parents[level + 1, target]
        for i in range(level * last // levels, (level + 1) * last // levels):
            cell = NODE_CELLS * (source + (target - source) * blend[i])
            guide[i] = (cell - ROUTE_CELL) * step
        target = source
    return guide
