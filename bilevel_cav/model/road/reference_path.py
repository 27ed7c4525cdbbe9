"""The paper's problem P1, Eq. (12): a smooth reference path near the line-and-circle one.

OSQP and scipy load on first use, because most nodes never build a path.
"""

import math
from functools import lru_cache
from typing import Any

import numpy as np

from bilevel_cav.model.errors import InputError
from bilevel_cav.model.geometry import along, arc_lengths
from bilevel_cav.model.jit import Array
from bilevel_cav.model.road.junction import Lane, Movement

# Lengths in P1 are in quarter lane widths, which are the paper's metres at any scale.
CORRIDOR = 1.0  # how far the path may stray from the line and circle, on each axis: Eq. (11)
LEAD = 2.0  # how far outside the conflict area a turn begins and ends
PIECE = 1.5  # the length of one quintic
WEIGHTS = {2: 1.0, 3: 1.0, 4: 1.0}  # of each derivative's squared integral
SAMPLE = 0.05  # from one point of the line to the next
CORRIDOR_STRIDE = 10  # points from one constraint of the corridor to the next
DEGREE = 5
LEAST_PIECES = 3
PINNED_ORDERS = 3  # at each end: the position of Eq. (10), and its first two derivatives
QUADRATURE_NODES = 4  # in each piece; exact for a squared second derivative
SMOOTHING_PAD = 4  # standard deviations by which a line is extended before it is smoothed


@lru_cache(maxsize=512)
def reference_line(
    source: Lane, movement: Movement, target: Lane, corridor: float = CORRIDOR
) -> Array:
    """Return the path of the body's centre from one arm's end to the other's, as dense points."""
    unit = source.width / 4
    line = np.concatenate([source.line, np.array(movement.centre), target.line]) / unit
    line = line[np.concatenate([[True], np.diff(arc_lengths(line)) > 1e-6])]
    total = arc_lengths(line)[-1]
    distances = np.linspace(0, total, math.ceil(total / SAMPLE) + 1)
    points = along(line, distances)
    lanes_bend = len(source.centre) > 2 or len(target.centre) > 2
    if lanes_bend:
        points = _round_bends(line, distances)
    first, last = np.searchsorted(
        distances, [source.length / unit - LEAD, total - target.length / unit + LEAD]
    )
    first, last = max(first, 1), min(last, len(points) - 2)
    velocity = np.gradient(points, distances, axis=0)
    acceleration = np.gradient(velocity, distances, axis=0)
    states = np.stack([points, velocity, acceleration], axis=1)
    span = slice(first, last + 1)
    standard = along(line, distances[span])
    points[span] = solve_p1(
        distances[span] - distances[first], standard, states[first], states[last], corridor
    )
    return points * unit


def solve_p1(
    distances: Array, standard: Array, start: Array, end: Array, corridor: float = CORRIDOR
) -> Array:
    """Return the smoothest piecewise quintic within the corridor, sampled at the distances.

    `start` and `end` hold the position and its first two derivatives there. The pieces are a
    B-spline, so they join with four continuous derivatives.
    """
    import osqp
    from scipy import sparse
    from scipy.interpolate import BSpline

    length = distances[-1]
    breaks = np.linspace(0, length, max(LEAST_PIECES, round(length / PIECE)) + 1)
    knots = np.concatenate([np.zeros(DEGREE), breaks, np.full(DEGREE, length)])
    basis = BSpline(knots, np.eye(len(knots) - DEGREE - 1), DEGREE)
    cost = _smoothness_cost(basis, breaks)
    pinned = np.array([basis(at, order) for at in (0, length) for order in range(PINNED_ORDERS)])
    rows = sparse.csc_matrix(np.vstack([pinned, basis(distances[::CORRIDOR_STRIDE])]))
    is_position = np.array([1, 0, 0] * 2)  # of each pinned row
    columns = []
    for axis in range(2):
        origin = start[0, axis]
        fixed = np.concatenate([start[:, axis], end[:, axis]]) - origin * is_position
        near = standard[::CORRIDOR_STRIDE, axis] - origin
        solver = osqp.OSQP()
        solver.setup(
            sparse.csc_matrix(np.triu(cost)),
            np.zeros(rows.shape[1]),
            rows,
            np.concatenate([fixed, near - corridor]),
            np.concatenate([fixed, near + corridor]),
            verbose=False,
            eps_abs=1e-8,
            eps_rel=1e-8,
            max_iter=100_000,
            adaptive_rho_interval=25,  # the default is set by the clock, and would not repeat
        )
        result = solve_quietly(solver)
        if result is None:
            raise InputError("no smooth path stays near this movement's centre line")
        columns.append(origin + basis(distances) @ result)
    return np.column_stack(columns)


def _smoothness_cost(basis: Any, breaks: Array) -> Any:
    """Return the matrix of the objective of Eq. (12), by Gauss-Legendre quadrature."""
    nodes, weights = np.polynomial.legendre.leggauss(QUADRATURE_NODES)
    half = breaks[1] / 2
    nodes = (breaks[:-1, None] + half * (1 + nodes)).ravel()
    weights = np.tile(weights * half, len(breaks) - 1)
    return sum(
        weight * (basis(nodes, order).T * weights) @ basis(nodes, order)
        for order, weight in WEIGHTS.items()
    )


def solve_quietly(solver: Any) -> Array | None:
    """Return the solution, or None. Only the status text means the same in OSQP 0.6 and 1.x."""
    import osqp

    old = osqp.__version__.startswith("0.")
    result = solver.solve() if old else solver.solve(raise_error=False)
    return np.array(result.x) if result.info.status.startswith("solved") else None


def _round_bends(line: Array, distances: Array) -> Array:
    """Sample a polyline with its corners rounded, as the lanes of a real map need."""
    from scipy.ndimage import gaussian_filter1d

    pad = np.arange(1, round(SMOOTHING_PAD * LEAD / SAMPLE) + 1) * distances[1]
    padded = along(line, np.concatenate([-pad[::-1], distances, distances[-1] + pad]))
    return gaussian_filter1d(padded, LEAD / SAMPLE, axis=0)[len(pad) : -len(pad)]
