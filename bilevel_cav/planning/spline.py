"""Uniform cubic B-splines of the offset from a route, over a problem's rows."""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from bilevel_cav.model.jit import Array, kernel
from bilevel_cav.model.road.route import STATIONS_PER_LANE_WIDTH
from bilevel_cav.model.settings.planning import Planning
from bilevel_cav.planning.problem import Problem
from bilevel_cav.planning.window import turning_radius

FIXED = 3  # control points at each end, which hold the offset and its two derivatives
FREE = slice(FIXED, -FIXED)
KNOT_ROWS = (2, 6)  # the least and the most rows from one knot to the next


class Spline:
    """The knots for one problem: closer, the tighter the vehicle can turn at its slowest there."""

    def __init__(self, problem: Problem, settings: Planning) -> None:
        self._rows, self._step = problem.end - problem.start + 1, problem.route.path.step
        radius = turning_radius(problem.route.vehicle, float(problem.rates.min()))
        self.knot = min(max(round(radius / self._step / 4), KNOT_ROWS[0]), KNOT_ROWS[1])
        self._spans = max(round((self._rows - 1) / self.knot), FIXED)
        self.basis = _basis(self._rows, self._spans, self._step)
        self.stiffness, self.compliance = _quadratic(settings, self._spans, self.knot)

    def fit(self, way: Array, joint: Array) -> Array:
        """Return control points near a way, from the offsets `joint` to the route itself."""
        return _fit(way, joint, self._spans, self._step)

    def offsets(self, control: Array) -> Array:
        return _offsets(self.basis, control)


@lru_cache(maxsize=256)
def _quadratic(settings: Planning, spans: int, knot: int) -> tuple[Array, Array]:
    """Return the Hessian of the reference and smoothness terms, and its inverse where free.

    Stations are in lane widths, so that the weights mean the same in a laboratory and a street.
    """
    spacing, points = knot / STATIONS_PER_LANE_WIDTH, np.eye(spans + FIXED)
    weights = {
        0: settings.reference_weight,
        2: settings.acceleration_weight,
        3: settings.jerk_weight,
    }
    stiffness, compliance = np.zeros_like(points), np.zeros_like(points)
    for order, weight in weights.items():
        derivative = np.diff(points, order, axis=0) / spacing**order
        stiffness += 2 * weight * spacing * derivative.T @ derivative
    compliance[FREE, FREE] = np.linalg.inv(stiffness[FREE, FREE])
    return stiffness, compliance


@kernel
def _basis(rows: int, spans: int, step: float) -> Array:
    """Return, for each row, its first control point and the weights of four in d, d' and d''."""
    basis = np.empty((rows, 13))
    rate = spans / ((rows - 1) * step)
    for i in range(rows):
        span = min(i * spans // (rows - 1), spans - 1)
        u = i * spans / (rows - 1) - span
        v = 1 - u
        basis[i, 0] = span
        for k, t, sign in ((0, v, -1.0), (3, u, 1.0)):
            basis[i, 1 + k] = t**3 / 6
            basis[i, 5 + k] = sign * t * t / 2 * rate
            basis[i, 9 + k] = t * rate**2
        for k, t, sign in ((1, u, 1.0), (2, v, -1.0)):
            basis[i, 1 + k] = (3 * t**3 - 6 * t * t + 4) / 6
            basis[i, 5 + k] = sign * (1.5 * t - 2) * t * rate
            basis[i, 9 + k] = (3 * t - 2) * rate**2
    return basis


@kernel
def _fit(way: Array, joint: Array, spans: int, step: float) -> Array:
    control, rows = np.zeros(spans + FIXED), (len(way) - 1) / spans
    d, slope, second = joint[0], joint[1] * rows * step, joint[2] * (rows * step) ** 2
    control[0], control[2] = d - slope + second / 3, d + slope + second / 3
    control[1] = d - second / 6
    for j in range(FIXED, spans):
        i, share = int((j - 1) * rows), (j - 1) * rows % 1
        control[j] = way[i] + share * (way[i + 1] - way[i])
    return control


@kernel
def _offsets(basis: Array, control: Array) -> Array:
    offsets = np.zeros((len(basis), 3))
    for i in range(len(basis)):
        for order in range(3):
            for k in range(4):
                offsets[i, order] += basis[i, 1 + 4 * order + k] * control[int(basis[i, 0]) + k]
    return offsets
