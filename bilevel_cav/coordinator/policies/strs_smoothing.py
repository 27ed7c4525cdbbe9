"""STRS: the QP that smooths the profile found in an ST graph. Times are in slots."""

from __future__ import annotations

import numpy as np
import osqp
from scipy import sparse

from bilevel_cav.coordinator.policies.strs_graph import STGraph
from bilevel_cav.model.columns import CROSSING_RATE, CROSSING_STATION, CROSSING_TIME
from bilevel_cav.model.jit import Array, Mask, kernel
from bilevel_cav.model.road.crossing import Crossing, reachable
from bilevel_cav.model.road.reference_path import solve_quietly

JERK_WEIGHT = 4.0  # of the change in acceleration from one step to the next
OBSTACLE_MARGIN = 0.1  # slots that the QP keeps from an obstacle, where the search did
SOLVER_SETTINGS = {
    "eps_abs": 1e-3,
    "eps_rel": 1e-5,
    "adaptive_rho_interval": 25,  # the default depends on the clock, and runs would not repeat
    "verbose": False,
}


def smooth_crossing(graph: STGraph, times: Array) -> Crossing | None:
    """Return the smoothest crossing that passes each obstacle on the side that `times` do.

    Return None if the vehicle could not drive it.
    """
    route = graph.route
    nominal_durations = np.diff(graph.rows[:, CROSSING_TIME]) / graph.slot
    durations = _smooth_durations(graph, times, nominal_durations)
    speed_shares = np.minimum(nominal_durations / durations, 1.0)
    nominal_rates = route.crossing.rows[:, CROSSING_RATE]
    rates = nominal_rates.copy()
    rates[graph.row_range][1:-1] *= (speed_shares[1:] + speed_shares[:-1]) / 2
    rates = reachable(rates, np.full(len(rates), graph.step), route.vehicle)
    up_to_gate = slice(graph.row_range.start + 1)
    rates[up_to_gate] = nominal_rates[up_to_gate]
    stations = route.crossing.rows[:, CROSSING_STATION]
    crossing = Crossing.along(route.path, stations, rates, route.gate)
    return None if crossing.fault(route.vehicle) else crossing


def _smooth_durations(graph: STGraph, times: Array, nominal_durations: Array) -> Array:
    """Return the slots that each step takes, or those of `times` if the QP fails.

    The unknowns are the changes to these durations, in which acceleration is linearised.
    """
    durations = np.diff(times)
    count = len(durations)
    low, high = graph.acceleration_limits
    speeds = 2 * graph.step / graph.slot / (durations[1:] + durations[:-1])
    slopes = -(speeds**3 * graph.slot / graph.step**2)
    to_metric = slopes[:, None] * np.diff(np.eye(count), axis=0)  # from durations to m/s²
    to_acceleration = to_metric / high
    to_jerk = np.diff(to_metric, axis=0) / high
    hessian = to_acceleration.T @ to_acceleration + JERK_WEIGHT * to_jerk.T @ to_jerk

    soonest, latest = _corridor(graph.occupied, times, OBSTACLE_MARGIN)
    latest[-1] = times[-1]
    longest = np.full(count, np.inf)
    longest[[0, -1]] = durations[[0, -1]]
    accelerations = to_acceleration @ durations
    # Each is a matrix on the durations, with its lower and upper bounds. `times` meet them all.
    constraints = [
        (np.tri(count), soonest[1:] - times[0], latest[1:] - times[0]),
        (np.eye(count), np.minimum(nominal_durations, durations), longest),
        (to_acceleration, np.minimum(low / high, accelerations), np.maximum(1.0, accelerations)),
    ]
    matrix, lower, upper = (np.concatenate(part) for part in zip(*constraints, strict=True))

    solver = osqp.OSQP()
    solver.setup(
        sparse.csc_matrix(np.triu(hessian)),
        hessian @ durations,
        sparse.csc_matrix(matrix),
        lower - matrix @ durations,
        upper - matrix @ durations,
        **SOLVER_SETTINGS,
    )
    change = solve_quietly(solver)
    return durations if change is None else durations + change


@kernel
def _corridor(occupied: Mask, times: Array, margin: float) -> tuple[Array, Array]:
    """Return the soonest and the latest time at each row, between the obstacles round `times`."""
    step_count, slot_count = occupied.shape
    soonest = np.zeros(len(times))
    latest = np.full(len(times), np.inf)
    for step in range(step_count):
        before = int(times[step])
        while before >= 0 and not occupied[step, before]:
            before -= 1
        after = int(times[step + 1])
        while after < slot_count and not occupied[step, after]:
            after += 1
        soonest[step] = min(before + 1 + margin, times[step])
        latest[step + 1] = max(after - margin, times[step + 1])
    return soonest, latest
