"""The choices of left and right: a coarse search that tells the optimiser which gaps to use.

A gradient cannot pick a side, least of all for an obstacle dead ahead. So a lattice of stations
and offsets is searched first. It errs toward hope: a cell is closed only if the pivot surely
cannot be there, so a closed lattice means a blocked way, found without optimising.
"""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from bilevel_cav.model.columns import PATH_X, PATH_Y
from bilevel_cav.model.jit import Array, Indices, kernel
from bilevel_cav.planning.frenet import BEND, COS, SIN, frame_of
from bilevel_cav.planning.obstacle_points import KEEP, LEFT, ROW, WIDEST_SWERVE
from bilevel_cav.planning.problem import Problem

STRIDE = 2  # rows from one layer to the next; cells are one step wide
CELLS = 2 * WIDEST_SWERVE + 1
JUMP = 5  # the most cells crossed from one layer to the next
SLOPE_COST = 40.0  # against 1 for each squared cell away from the course
OVERLAP_COST = 100.0  # for each closed cell under the rest of the body
KEEP_RIGHT = 0.02  # cells; breaks the tie for an obstacle dead ahead


def search_lattice(problem: Problem, posts: Array, tunnel: Array, course: Array) -> Iterator[Array]:
    """Yield an offset for each row, best first, each through a gap that none before it used.

    The first is the present course, whose offsets are `course`, if its gaps are still open.
    """
    route = problem.route
    frame, step = frame_of(route.path)[problem.start : problem.end + 1], route.path.step
    costs = _cell_costs(frame, step, posts, tunnel, course, route.vehicle.footprint)
    if _is_open(costs, course, step):
        yield course
    onward = backward = _accumulate(costs, _cell(course[0], step), 1)
    layer, cell, used = len(costs) - 1, WIDEST_SWERVE, np.zeros(costs.shape, dtype=np.bool_)
    while layer >= 0 and onward[layer, cell] < math.inf:
        way = _way_through(onward, backward, layer, cell)
        yield _offsets(way, len(frame), step)
        if backward is onward:  # the best way is traced from the last layer, with no need of it
            backward = _accumulate(costs, WIDEST_SWERVE, -1)
        layer, cell = _next_gap(costs, onward, backward, way, used)


@kernel
def _cell(offset: float, step: float) -> int:
    return min(max(round(offset / step) + WIDEST_SWERVE, 0), CELLS - 1)


@kernel
def _offsets(way: Indices, rows: int, step: float) -> Array:
    offsets = np.empty(rows)
    for i in range(rows):
        a, b = way[i // STRIDE], way[min(i // STRIDE + 1, len(way) - 1)]
        offsets[i] = (a + (b - a) * (i % STRIDE) / STRIDE - WIDEST_SWERVE) * step
    return offsets


@kernel
def _is_open(costs: Array, course: Array, step: float) -> bool:
    total = 0.0
    for layer in range(len(costs)):
        total += costs[layer, _cell(course[STRIDE * layer], step)]
    return total < math.inf


@kernel
def _cell_costs(
    frame: Array,
    step: float,
    posts: Array,
    tunnel: Array,
    course: Array,
    footprint: tuple[float, float, float],
) -> Array:
    """Return the cost of having the pivot in each cell of each layer, infinite where closed."""
    offset, length, width = footprint
    layers = (len(frame) - 1) // STRIDE + 1
    cover = np.zeros((layers, CELLS + 1))
    for i in range(len(posts)):
        layer = int(posts[i, ROW] + 1) // STRIDE
        if 0 < layer < layers - 1:
            half = (width / 2 + posts[i, KEEP]) / step - 0.5
            centre = posts[i, LEFT] / step + WIDEST_SWERVE
            cover[layer, min(max(math.ceil(centre - half), 0), CELLS)] += 1
            cover[layer, min(max(math.floor(centre + half) + 1, 0), CELLS)] -= 1
    closed = np.zeros((layers + 1, CELLS))  # how many of the layers before are closed here
    for layer in range(layers):
        depth = 0.0
        for cell in range(CELLS):
            depth += cover[layer, cell]
            closed[layer + 1, cell] = closed[layer, cell] + (depth > 0)
    behind = int((length / 2 - offset) / (STRIDE * step))
    ahead = int((length / 2 + offset) / (STRIDE * step))
    costs = np.empty((layers, CELLS))
    for layer in range(layers):
        row, centre, room = frame[STRIDE * layer], 0.0, math.inf
        if len(tunnel):
            box = tunnel[STRIDE * layer]
            dx, dy = (
                box[PATH_X] - offset * box[COS] - row[PATH_X],
                box[PATH_Y] - offset * box[SIN] - row[PATH_Y],
            )
            centre, room = dy * row[COS] - dx * row[SIN], box[5] - width / 2 + step / 2
        first, last = max(layer - behind, 0), min(layer + ahead + 1, layers)
        best, bend = course[STRIDE * layer] / step + WIDEST_SWERVE - KEEP_RIGHT, row[BEND]
        for cell in range(CELLS):
            d, cost = (cell - WIDEST_SWERVE) * step, (cell - best) ** 2
            cost += OVERLAP_COST * (closed[last, cell] - closed[first, cell])
            shut = closed[layer + 1, cell] > closed[layer, cell]
            shut |= (abs(d - centre) > room) | (d * bend > 0.9)
            costs[layer, cell] = math.inf if shut else cost
    return costs


@kernel
def _accumulate(costs: Array, origin: int, direction: int) -> Array:
    """Return the least cost of reaching each cell, from the first layer on or the last one back."""
    totals = np.full(costs.shape, math.inf)
    layer = 0 if direction > 0 else len(costs) - 1
    totals[layer, origin] = 0.0
    for _ in range(len(costs) - 1):
        before, layer = totals[layer], layer + direction
        for jump in range(-JUMP, JUMP + 1):
            source, target = before[max(-jump, 0) :], totals[layer, max(jump, 0) :]
            for cell in range(CELLS - abs(jump)):
                total = source[cell] + SLOPE_COST * jump * jump
                target[cell] = total if total < target[cell] else target[cell]
        for cell in range(CELLS):
            totals[layer, cell] += costs[layer, cell]
    return totals


@kernel
def _source(totals: Array, layer: int, cell: int) -> int:
    """Return the cell of a layer from which a cell of its neighbour is best reached."""
    least, best = math.inf, cell
    for other in range(max(cell - JUMP, 0), min(cell + JUMP + 1, CELLS)):
        total = totals[layer, other] + SLOPE_COST * (other - cell) ** 2
        if total < least:
            least, best = total, other
    return best


@kernel
def _way_through(onward: Array, backward: Array, via: int, cell: int) -> Indices:
    """Return the cell in each layer of the best way through one cell of the layer `via`."""
    way = np.empty(len(onward), np.int64)
    way[via] = cell
    for layer in range(via - 1, -1, -1):
        way[layer] = _source(onward, layer, way[layer + 1])
    for layer in range(via + 1, len(way)):
        way[layer] = _source(backward, layer, way[layer - 1])
    return way


@kernel
def _next_gap(
    costs: Array, onward: Array, backward: Array, tried: Indices, used: NDArray[np.bool_]
) -> tuple[int, int]:
    """Mark a way's gaps as used, and return the best layer and cell in any other, or -1."""
    least, best = math.inf, (-1, -1)
    for layer in range(len(costs)):
        for side in (-1, 1):
            cell = tried[layer]
            while 0 <= cell < CELLS and costs[layer, cell] < math.inf:
                used[layer, cell] = True
                cell += side
        for cell in range(CELLS):
            total = onward[layer, cell] + backward[layer, cell] - costs[layer, cell]
            if total < least and not used[layer, cell]:
                least, best = total, (layer, cell)
    return best
