"""Uniform cubic B-splines of the offset from a route, over a problem's rows."""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from bilevel_cav.model.jit import Array, kernel
from bilevel_cav.model.road.vehicle_path import STATIONS_PER_LANE_WIDTH
from bilevel_cav.model.settings.planning import Planning
from bilevel_cav.planning.frenet import OFFSET_COLUMNS, OFFSET_D, OFFSET_SECOND, OFFSET_SLOPE
from bilevel_cav.planning.problem import Problem
from bilevel_cav.planning.window import turning_radius

SUPPORT = 4  # control points that shape each span
FIXED = 3  # control points at each end, which hold the offset and its two derivatives
FREE = slice(FIXED, -FIXED)
KNOTS_PER_RADIUS = 4  # in a length of one turning radius
MIN_KNOT_ROWS = 2
MAX_KNOT_ROWS = 6

# A row of the basis: the index of the first control point that shapes it, and then the weights of
# `SUPPORT` control points in each of d, d' and d''.
BASIS_INDEX = 0
BASIS_D = 1
BASIS_SLOPE = BASIS_D + SUPPORT
BASIS_SECOND = BASIS_SLOPE + SUPPORT
BASIS_COLUMNS = BASIS_SECOND + SUPPORT


class Spline:
    """The knots for one problem: closer, the tighter the vehicle can turn at its slowest there."""

    def __init__(self, problem: Problem, settings: Planning) -> None:
        rows = problem.end - problem.start + 1
        self._step = problem.route.path.step
        radius = turning_radius(problem.route.vehicle, float(problem.rates.min()))
        knot_rows = round(radius / self._step / KNOTS_PER_RADIUS)
        self.knot_rows = min(max(knot_rows, MIN_KNOT_ROWS), MAX_KNOT_ROWS)  # between two knots
        self._spans = max(round((rows - 1) / self.knot_rows), FIXED)
        self.basis = _basis(rows, self._spans, self._step)
        self.hessian, self.inverse_hessian = _hessians(settings, self._spans, self.knot_rows)

    def fit(self, guide: Array, start_offsets: Array) -> Array:
        """Return control points that follow a guide path, which is an offset for each row.

        The spline starts with these offsets, and ends on the route.
        """
        return _fit(guide, start_offsets, self._spans, self._step)

    def offsets(self, control: Array) -> Array:
        return _offsets(self.basis, control)


@lru_cache(maxsize=256)
def _hessians(settings: Planning, spans: int, knot_rows: int) -> tuple[Array, Array]:
    """Return the Hessian of the reference and smoothness terms, and its inverse where free.

    The smoothness term is Eq. (26), with the differences of Eq. (25) taken over station. Stations
    are in lane widths, so that the weights mean the same in a laboratory and a street.
    """
    spacing = knot_rows / STATIONS_PER_LANE_WIDTH
    identity = np.eye(spans + FIXED)
    weights_by_order = {
        0: settings.reference_weight,
        2: settings.acceleration_weight,
        3: settings.jerk_weight,
    }
    hessian = np.zeros_like(identity)
    for order, weight in weights_by_order.items():
        derivative = np.diff(identity, order, axis=0) / spacing**order
        hessian += 2 * weight * spacing * derivative.T @ derivative
    inverse = np.zeros_like(identity)
    inverse[FREE, FREE] = np.linalg.inv(hessian[FREE, FREE])
    return hessian, inverse


@kernel
def _basis(rows: int, spans: int, step: float) -> Array:
    basis = np.empty((rows, BASIS_COLUMNS))
    spans_per_metre = spans / ((rows - 1) * step)
    for i in range(rows):
        span = min(i * spans // (rows - 1), spans - 1)
        u = i * spans / (rows - 1) - span
        v = 1 - u
        basis[i, BASIS_INDEX] = span
        # The two outer basis functions mirror each other, and so do the two inner ones.
        for k, t, sign in ((0, v, -1.0), (3, u, 1.0)):
            basis[i, BASIS_D + k] = t**3 / 6
            basis[i, BASIS_SLOPE + k] = sign * t * t / 2 * spans_per_metre
            basis[i, BASIS_SECOND + k] = t * spans_per_metre**2
        for k, t, sign in ((1, u, 1.0), (2, v, -1.0)):
            basis[i, BASIS_D + k] = (3 * t**3 - 6 * t * t + 4) / 6
            basis[i, BASIS_SLOPE + k] = sign * (1.5 * t - 2) * t * spans_per_metre
            basis[i, BASIS_SECOND + k] = (3 * t - 2) * spans_per_metre**2
    return basis


@kernel
def _fit(guide: Array, start_offsets: Array, spans: int, step: float) -> Array:
    control = np.zeros(spans + FIXED)
    span_rows = (len(guide) - 1) / spans
    # The derivatives are scaled to a span of length 1.
    d = start_offsets[OFFSET_D]
    slope = start_offsets[OFFSET_SLOPE] * span_rows * step
    second = start_offsets[OFFSET_SECOND] * (span_rows * step) ** 2
    control[0] = d - slope + second / 3
    control[1] = d - second / 6
    control[2] = d + slope + second / 3
    for j in range(FIXED, spans):
        row = (j - 1) * span_rows
        i = int(row)
        control[j] = guide[i] + (row % 1) * (guide[i + 1] - guide[i])
    return control


@kernel
def _offsets(basis: Array, control: Array) -> Array:
    offsets = np.zeros((len(basis), OFFSET_COLUMNS))
    for i in range(len(basis)):
        first = int(basis[i, BASIS_INDEX])
        for order in range(OFFSET_COLUMNS):
            for k in range(SUPPORT):
                offsets[i, order] += basis[i, BASIS_D + SUPPORT * order + k] * control[first + k]
    return offsets
