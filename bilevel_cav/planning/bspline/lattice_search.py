"""A coarse search for guide paths, which tell the optimiser on which side to pass each obstacle.

A gradient cannot pick a side, least of all for an obstacle dead ahead. So a lattice is searched
first, with a *layer* of cells across the route at every few rows. It is optimistic: a cell is
blocked only if the pivot surely cannot be there. If it has no path, there is nothing to optimise.
"""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from bilevel_cav.model.jit import Array, Indices, Mask, kernel
from bilevel_cav.model.vehicle import Footprint
from bilevel_cav.planning.frenet import (
    FRAME_COS,
    FRAME_CURVATURE,
    FRAME_SIN,
    FRAME_X,
    FRAME_Y,
    ahead_and_left,
    problem_frame,
)
from bilevel_cav.planning.limits import (
    TUNNEL_COS,
    TUNNEL_HALF_WIDTH,
    TUNNEL_SIN,
    TUNNEL_X,
    TUNNEL_Y,
)
from bilevel_cav.planning.obstacle_points import (
    POINT_CLEARANCE,
    POINT_OFFSET,
    POINT_ROW,
    WIDEST_SWERVE,
)
from bilevel_cav.planning.problem import Problem

LAYER_ROWS = 2  # from one layer to the next
CELLS = 2 * WIDEST_SWERVE + 1  # in a layer, from right to left, each one step wide
ROUTE_CELL = WIDEST_SWERVE
MAX_SHIFT = 5  # cells from one layer to the next
MAX_INWARD = 0.9  # of a bend's radius; the Frenet frame is singular at its centre
SLOPE_COST = 40.0  # against 1 for each squared cell away from the current path
OVERLAP_COST = 100.0  # for each blocked cell under the rest of the body
KEEP_RIGHT = 0.02  # cells; breaks the tie for an obstacle dead ahead
FORWARD, BACKWARD = 1, -1


def guide_paths(problem: Problem, points: Array, tunnel: Array, current: Array) -> Iterator[Array]:
    """Yield an offset for each row, best first, each through a gap that none before it used.

    The first is `current`, the offset of the current path, if its gaps are still open.
    """
    frame = problem_frame(problem)
    step = problem.route.path.step
    costs = _cell_costs(frame, step, points, tunnel, current, problem.route.vehicle.footprint)
    if _is_open(costs, current, step):
        yield current
    cost_to_come = _least_costs(costs, _cell(current[0], step), FORWARD)
    # The best path is traced back from the last layer, so this is not read until the second.
    cost_to_go = cost_to_come
    used = np.zeros(costs.shape, dtype=np.bool_)
    layer, cell = len(costs) - 1, ROUTE_CELL
    while layer >= 0 and cost_to_come[layer, cell] < math.inf:
        cells = _best_path_through(cost_to_come, cost_to_go, layer, cell)
        yield _row_offsets(cells, len(frame), step)
        if cost_to_go is cost_to_come:
            cost_to_go = _least_costs(costs, ROUTE_CELL, BACKWARD)
        layer, cell = _next_gap(costs, cost_to_come, cost_to_go, cells, used)


@kernel
def _cell(offset: float, step: float) -> int:
    return min(max(round(offset / step) + ROUTE_CELL, 0), CELLS - 1)


@kernel
def _row_offsets(cells: Indices, rows: int, step: float) -> Array:
    """Interpolate a cell for each layer into an offset for each row."""
    offsets = np.empty(rows)
    for i in range(rows):
        layer = i // LAYER_ROWS
        a, b = cells[layer], cells[min(layer + 1, len(cells) - 1)]
        offsets[i] = (a + (b - a) * (i % LAYER_ROWS) / LAYER_ROWS - ROUTE_CELL) * step
    return offsets


@kernel
def _is_open(costs: Array, offsets: Array, step: float) -> bool:
    total = 0.0
    for layer in range(len(costs)):
        total += costs[layer, _cell(offsets[LAYER_ROWS * layer], step)]
    return total < math.inf


@kernel
def _blocked_counts(points: Array, layers: int, step: float, width: float) -> Array:
    """Return, for each layer and cell, in how many of the layers before it a point blocks the cell.

    There is one more row than layers. No point blocks the first layer or the last.
    """
    changes = np.zeros((layers, CELLS + 1))  # of the number of points in reach, from cell to cell
    for i in range(len(points)):
        layer = int(points[i, POINT_ROW] + 1) // LAYER_ROWS
        if 0 < layer < layers - 1:
            reach = (width / 2 + points[i, POINT_CLEARANCE]) / step - 0.5
            centre = points[i, POINT_OFFSET] / step + ROUTE_CELL
            changes[layer, min(max(math.ceil(centre - reach), 0), CELLS)] += 1
            changes[layer, min(max(math.floor(centre + reach) + 1, 0), CELLS)] -= 1
    counts = np.zeros((layers + 1, CELLS))
    for layer in range(layers):
        in_reach = 0.0
        for cell in range(CELLS):
            in_reach += changes[layer, cell]
            counts[layer + 1, cell] = counts[layer, cell] + (in_reach > 0)
    return counts


@kernel
def _cell_costs(
    frame: Array, step: float, points: Array, tunnel: Array, current: Array, footprint: Footprint
) -> Array:
    """Return the cost of having the pivot in each cell of each layer, infinite where blocked."""
    pivot_offset, length, width = footprint
    layers = (len(frame) - 1) // LAYER_ROWS + 1
    counts = _blocked_counts(points, layers, step, width)
    layers_behind = int((length / 2 - pivot_offset) / (LAYER_ROWS * step))
    layers_ahead = int((length / 2 + pivot_offset) / (LAYER_ROWS * step))
    costs = np.empty((layers, CELLS))
    for layer in range(layers):
        row = frame[LAYER_ROWS * layer]
        curvature = row[FRAME_CURVATURE]
        tunnel_offset = 0.0
        room = math.inf
        if len(tunnel):
            box = tunnel[LAYER_ROWS * layer]
            dx = box[TUNNEL_X] - pivot_offset * box[TUNNEL_COS] - row[FRAME_X]
            dy = box[TUNNEL_Y] - pivot_offset * box[TUNNEL_SIN] - row[FRAME_Y]
            _, tunnel_offset = ahead_and_left(dx, dy, row[FRAME_COS], row[FRAME_SIN])
            room = box[TUNNEL_HALF_WIDTH] - width / 2 + step / 2
        rear = max(layer - layers_behind, 0)
        front = min(layer + layers_ahead + 1, layers)
        preferred_cell = current[LAYER_ROWS * layer] / step + ROUTE_CELL - KEEP_RIGHT
        for cell in range(CELLS):
            d = (cell - ROUTE_CELL) * step
            cost = (cell - preferred_cell) ** 2
            cost += OVERLAP_COST * (counts[front, cell] - counts[rear, cell])
            blocked = counts[layer + 1, cell] > counts[layer, cell]
            blocked |= abs(d - tunnel_offset) > room
            blocked |= d * curvature > MAX_INWARD
            costs[layer, cell] = math.inf if blocked else cost
    return costs


@kernel
def _least_costs(costs: Array, origin: int, direction: int) -> Array:
    """Return the least cost of reaching each cell, from the first layer on or the last one back."""
    totals = np.full(costs.shape, math.inf)
    layer = 0 if direction == FORWARD else len(costs) - 1
    totals[layer, origin] = 0.0
    for _ in range(len(costs) - 1):
        before = totals[layer]
        layer += direction
        for shift in range(-MAX_SHIFT, MAX_SHIFT + 1):
            source = before[max(-shift, 0) :]
            target = totals[layer, max(shift, 0) :]
            for cell in range(CELLS - abs(shift)):
                total = source[cell] + SLOPE_COST * shift * shift
                target[cell] = total if total < target[cell] else target[cell]
        for cell in range(CELLS):
            totals[layer, cell] += costs[layer, cell]
    return totals


@kernel
def _predecessor(totals: Array, layer: int, cell: int) -> int:
    """Return the cell of a layer from which a cell of its neighbour is best reached."""
    least = math.inf
    best = cell
    for other in range(max(cell - MAX_SHIFT, 0), min(cell + MAX_SHIFT + 1, CELLS)):
        total = totals[layer, other] + SLOPE_COST * (other - cell) ** 2
        if total < least:
            least = total
            best = other
    return best


@kernel
def _best_path_through(cost_to_come: Array, cost_to_go: Array, via: int, cell: int) -> Indices:
    """Return the cell in each layer of the best path through one cell of the layer `via`."""
    cells = np.empty(len(cost_to_come), np.int64)
    cells[via] = cell
    for layer in range(via - 1, -1, -1):
        cells[layer] = _predecessor(cost_to_come, layer, cells[layer + 1])
    for layer in range(via + 1, len(cells)):
        cells[layer] = _predecessor(cost_to_go, layer, cells[layer - 1])
    return cells


@kernel
def _next_gap(
    costs: Array, cost_to_come: Array, cost_to_go: Array, tried: Indices, used: Mask
) -> tuple[int, int]:
    """Mark a path's gaps as used, and return the best layer and cell in any other, or -1."""
    least = math.inf
    best = (-1, -1)
    for layer in range(len(costs)):
        for side in (-1, 1):
            cell = tried[layer]
            while 0 <= cell < CELLS and costs[layer, cell] < math.inf:
                used[layer, cell] = True
                cell += side
        for cell in range(CELLS):
            total = cost_to_come[layer, cell] + cost_to_go[layer, cell] - costs[layer, cell]
            if total < least and not used[layer, cell]:
                least = total
                best = (layer, cell)
    return best
