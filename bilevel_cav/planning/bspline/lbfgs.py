"""L-BFGS on the spline's cost, compiled as one loop."""

from __future__ import annotations

import math

import numpy as np

from bilevel_cav.model.jit import Array, kernel
from bilevel_cav.planning.bspline.cost import Terms, evaluate

MEMORY = 30
ARMIJO = 1e-4
LONGEST_STEP = 2.0  # of a control point, in rows: a longer one could leap an obstacle


@kernel
def minimise(
    terms: Terms, control: Array, compliance: Array, tolerance: float, budget: int
) -> tuple[float, int]:
    """Improve the control points in place, and return their cost and the evaluations spent.

    `compliance` is the preconditioner: the inverse of the cost's quadratic part, with zeros for
    the control points that are fixed. It ends when a step promises less than `tolerance` of the
    cost, or the budget of evaluations is spent.
    """
    size = len(control)
    moves, changes = np.empty((MEMORY, size)), np.empty((MEMORY, size))
    curvatures, shares = np.empty(MEMORY), np.empty(MEMORY)
    gradient, trial, following = np.empty(size), np.empty(size), np.empty(size)
    residual, direction = np.empty(size), np.empty(size)
    cost, spent, stored, scale = evaluate(terms, control, gradient), 1, 0, 1.0
    while spent < budget:
        oldest = max(stored - MEMORY, 0)
        _combine(residual, gradient, 0.0, gradient)
        for n in range(stored - 1, oldest - 1, -1):
            k = n % MEMORY
            shares[k] = _dot(moves[k], residual) / curvatures[k]
            _combine(residual, residual, -shares[k], changes[k])
        for j in range(size):
            direction[j] = scale * _dot(compliance[j], residual)
        for n in range(oldest, stored):
            k = n % MEMORY
            correction = shares[k] - _dot(changes[k], direction) / curvatures[k]
            _combine(direction, direction, correction, moves[k])
        promise = _dot(gradient, direction)
        if not promise > tolerance * cost + 1e-14:
            break

        length, reached, enough = 1.0, cost, False
        for j in range(size):
            length = min(length, LONGEST_STEP * terms.step / abs(direction[j]))
        while not enough and spent < budget:
            _combine(trial, control, -length, direction)
            reached, spent = evaluate(terms, trial, following), spent + 1
            enough = reached <= cost - ARMIJO * length * promise
            parabola = promise * length / (2 * (reached - cost + length * promise))
            length *= parabola if parabola > 0.1 else 0.1
        if not enough:
            break

        _combine(direction, trial, -1.0, control)
        _combine(residual, following, -1.0, gradient)
        curvature = _dot(direction, residual)
        if curvature > 0:
            k, stored, norm = stored % MEMORY, stored + 1, 0.0
            for j in range(size):
                moves[k, j], changes[k, j] = direction[j], residual[j]
                norm += residual[j] * _dot(compliance[j], residual)
            # The usual scale suits the few stiff directions, and 1 suits all the others.
            curvatures[k], scale = curvature, math.sqrt(curvature / norm)
        for j in range(size):
            control[j], gradient[j] = trial[j], following[j]
        cost = reached
    return cost, spent


@kernel
def _dot(a: Array, b: Array) -> float:
    total = 0.0
    for j in range(len(a)):
        total += a[j] * b[j]
    return total


@kernel
def _combine(result: Array, a: Array, factor: float, b: Array) -> None:
    for j in range(len(a)):
        result[j] = a[j] + factor * b[j]
