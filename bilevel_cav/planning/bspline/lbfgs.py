"""L-BFGS on the spline's cost, compiled as one loop.

As usual, s is a step, and y the change of the gradient over it.
"""

from __future__ import annotations

import math

import numpy as np

from bilevel_cav.model.jit import Array, kernel
from bilevel_cav.planning.bspline.cost import CostInputs, evaluate

MEMORY = 30  # pairs of s and y
ARMIJO = 1e-4  # of the predicted decrease, which a step must achieve
LONGEST_STEP = 2.0  # of a control point, in rows: a longer one could leap an obstacle
LEAST_BACKTRACK = 0.1  # the smallest factor by which the line search shortens a step
LEAST_DECREASE = 1e-14  # ends the search where the cost is zero

# Ring buffers of s, of y and of s·y.
History = tuple[Array, Array, Array]


@kernel
def minimise(
    inputs: CostInputs, control: Array, preconditioner: Array, tolerance: float, budget: int
) -> tuple[float, int]:
    """Improve the control points in place, and return their cost and the evaluations spent.

    The preconditioner is the inverse Hessian of the cost's quadratic part, with zeros for the
    control points that are fixed. It ends when a step predicts a decrease of less than `tolerance`
    of the cost, or the budget of evaluations is spent.
    """
    size = len(control)
    history = (np.empty((MEMORY, size)), np.empty((MEMORY, size)), np.empty(MEMORY))
    s_history, y_history, curvatures = history
    alphas = np.empty(MEMORY)
    gradient = np.empty(size)
    direction = np.empty(size)
    trial = np.empty(size)
    trial_gradient = np.empty(size)
    s, y = np.empty(size), np.empty(size)
    cost = evaluate(inputs, control, gradient)
    evaluations = 1
    stored = 0
    scale = 1.0
    while evaluations < budget:
        _two_loop(direction, gradient, history, stored, preconditioner, scale, alphas, y)
        decrease = _dot(gradient, direction)  # predicted, for a whole step against the direction
        if not decrease > tolerance * cost + LEAST_DECREASE:
            break

        # Backtrack to the minimum of a parabola, until the Armijo condition holds.
        length = 1.0
        for j in range(size):
            length = min(length, LONGEST_STEP * inputs.step / abs(direction[j]))
        trial_cost = cost
        sufficient = False
        while not sufficient and evaluations < budget:
            _add_scaled(trial, control, -length, direction)
            trial_cost = evaluate(inputs, trial, trial_gradient)
            evaluations += 1
            sufficient = trial_cost <= cost - ARMIJO * length * decrease
            backtrack = decrease * length / (2 * (trial_cost - cost + length * decrease))
            length *= backtrack if backtrack > LEAST_BACKTRACK else LEAST_BACKTRACK
        if not sufficient:
            break

        _add_scaled(s, trial, -1.0, control)
        _add_scaled(y, trial_gradient, -1.0, gradient)
        curvature = _dot(s, y)
        if curvature > 0:
            k = stored % MEMORY
            stored += 1
            curvatures[k] = curvature
            y_norm = 0.0
            for j in range(size):
                s_history[k, j] = s[j]
                y_history[k, j] = y[j]
                y_norm += y[j] * _dot(preconditioner[j], y)
            # The usual scale suits the few stiff directions, and 1 suits all the others.
            # This is their geometric mean.
            scale = math.sqrt(curvature / y_norm)
        for j in range(size):
            control[j] = trial[j]
            gradient[j] = trial_gradient[j]
        cost = trial_cost
    return cost, evaluations


@kernel
def _two_loop(
    direction: Array,
    gradient: Array,
    history: History,
    stored: int,
    preconditioner: Array,
    scale: float,
    alphas: Array,
    q: Array,
) -> None:
    """Write the estimated inverse Hessian times the gradient. `alphas` and `q` are scratch."""
    s_history, y_history, curvatures = history
    oldest = max(stored - MEMORY, 0)
    _add_scaled(q, gradient, 0.0, gradient)
    for n in range(stored - 1, oldest - 1, -1):
        k = n % MEMORY
        alphas[k] = _dot(s_history[k], q) / curvatures[k]
        _add_scaled(q, q, -alphas[k], y_history[k])
    for j in range(len(direction)):
        direction[j] = scale * _dot(preconditioner[j], q)
    for n in range(oldest, stored):
        k = n % MEMORY
        beta = _dot(y_history[k], direction) / curvatures[k]
        _add_scaled(direction, direction, alphas[k] - beta, s_history[k])


@kernel
def _dot(a: Array, b: Array) -> float:
    total = 0.0
    for j in range(len(a)):
        total += a[j] * b[j]
    return total


@kernel
def _add_scaled(result: Array, a: Array, factor: float, b: Array) -> None:
    for j in range(len(a)):
        result[j] = a[j] + factor * b[j]
