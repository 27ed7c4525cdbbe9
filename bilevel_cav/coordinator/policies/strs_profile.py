"""One vehicle's ST plane: the search through it, and the smoothing of what that finds."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
import osqp
from numpy.typing import NDArray
from scipy import sparse

from bilevel_cav.coordinator.conflicts import BlockPattern, ConflictTable
from bilevel_cav.coordinator.policy import Booking
from bilevel_cav.model.columns import CROSSING_RATE, CROSSING_STATION, CROSSING_TIME
from bilevel_cav.model.jit import Array, Indices, kernel
from bilevel_cav.model.road.crossing import Crossing, reachable
from bilevel_cav.model.road.reference_path import solve_quietly
from bilevel_cav.model.vehicle import ACCELERATION_SHARE, BRAKING_SHARE

STAGES = 10
SHARES = np.linspace(1.0, 0.4, 13)  # of the route's speed, at the end of a stage
COMFORT_WEIGHT = 0.05  # seconds of later leaving that a second at full acceleration is worth
JERK_WEIGHT = 4.0  # in the QP, of the change in acceleration from one step to the next
MARGIN = 0.1  # slots that the QP keeps from an obstacle, where the search did


class Plane:
    """The slots in which others' blocks bar each step of a route, from its gate until it is clear.

    Slot 0 is `origin`. Only starts before `latest`, where the route's own profile is free, matter.
    """

    def __init__(
        self,
        table: ConflictTable,
        shape: BlockPattern,
        earliest: int,
        latest: int,
        others: Sequence[Booking],
    ) -> None:
        self.route, self.slot, rows = shape.route, table.slot, shape.crossing.rows
        gate = int(np.abs(rows[:, CROSSING_TIME]).argmin())
        self.within = slice(
            gate, int(np.searchsorted(rows[:, CROSSING_STATION], shape.route.clear)) + 1
        )
        self.rows = rows = rows[self.within]
        self.step = rows[1, CROSSING_STATION] - rows[0, CROSSING_STATION]
        duration = rows[-1, CROSSING_TIME] / self.slot
        self.origin = max(earliest, latest - math.ceil(duration / SHARES[-1]))
        self.starts = latest - self.origin
        self.barred = np.zeros(
            (len(rows) - 1, self.starts + math.ceil(duration / SHARES[-1])), bool
        )
        for other in others:
            if other.start + table.offsets(other.shape, shape).end > self.origin:
                self._add(table, shape, other)

    def search(self) -> tuple[int, Array] | None:
        """Return the cheapest start, and the slots from the origin to each row."""
        rates, vehicle = self.rows[:, CROSSING_RATE], self.route.vehicle
        ends = np.unique(np.linspace(0, len(rates) - 1, STAGES + 1).round().astype(np.int64))
        stage = np.searchsorted(ends, np.arange(len(rates) - 1), "right") - 1
        before, after = SHARES[:, None, None], SHARES[None, :, None]
        steps, sizes = np.arange(len(stage)) - ends[stage], np.diff(ends)[stage]
        # Each is indexed by the share at a stage's start, the share at its end, and the step.
        first = rates[:-1] * (before + (after - before) * steps / sizes)
        second = rates[1:] * (before + (after - before) * (steps + 1) / sizes)
        durations = 2 * self.step / (first + second)
        gain = (second - first) / durations
        costs = COMFORT_WEIGHT * (gain / vehicle.max_acceleration) ** 2 * durations / self.slot
        low, high = self.limits
        costs[(gain < 1.01 * low) | (gain > 1.01 * high)] = np.inf
        costs = np.add.reduceat(costs, ends[:-1], axis=2)
        times = _cheapest(self.barred, self.starts, ends, durations / self.slot, costs)
        return (self.origin + round(times[0]), times) if len(times) else None

    @property
    def limits(self) -> tuple[float, float]:
        """The least and the greatest acceleration."""
        vehicle = self.route.vehicle
        return (
            -BRAKING_SHARE * vehicle.max_deceleration,
            ACCELERATION_SHARE * vehicle.max_acceleration,
        )

    def _add(self, table: ConflictTable, shape: BlockPattern, other: Booking) -> None:
        own, theirs, shift = shape.blocks, other.shape.blocks, other.start - self.origin
        i, j = own.shared(theirs)
        slack = shape.slack + other.shape.slack
        steps = (
            np.column_stack([own.reached[i], own.passed[i]]) - self.rows[0, CROSSING_STATION]
        ) / self.step
        slots = np.column_stack([theirs.first[j] - slack, theirs.last[j] + slack]) + shift
        _bar(self.barred, np.floor(steps).astype(np.int64), slots)
        if other.shape.route.target is shape.route.target:  # it must also leave at a safe distance
            shift += round(self.rows[-1, CROSSING_TIME] / self.slot)
            for low, high in table.offsets(other.shape, shape).spans:
                self.barred[-1, max(low + shift, 0) : max(high + shift, 0)] = True


def smoothed(plane: Plane, start: int, times: Array) -> Crossing | None:
    """Return the smoothest crossing that passes each obstacle on the side that `times` do.

    The unknowns are the slots that each step takes. Acceleration is linear in them, near `times`.
    """
    route, own = plane.route, np.diff(plane.rows[:, CROSSING_TIME]) / plane.slot
    paces, count = np.diff(times), len(own)
    speeds = 2 * plane.step / plane.slot / (paces[1:] + paces[:-1])
    gain = -(speeds**3 * plane.slot / plane.step**2)[:, None] * np.diff(np.eye(count), axis=0)
    low, high = plane.limits
    gain, jerk = gain / high, np.diff(gain, axis=0) / high
    soonest, latest = _corridor(plane.barred, times, MARGIN)
    latest[-1] = times[-1]
    longest = np.full(count, np.inf)
    longest[[0, -1]] = paces[[0, -1]]
    gains = gain @ paces
    constraints = [
        (np.tri(count), soonest[1:] - times[0], latest[1:] - times[0]),
        (np.eye(count), np.minimum(own, paces), longest),
        (gain, np.minimum(low / high, gains), np.maximum(1.0, gains)),
    ]
    matrix, least, most = (np.concatenate(part) for part in zip(*constraints, strict=True))
    stiffness = gain.T @ gain + JERK_WEIGHT * jerk.T @ jerk
    solver = osqp.OSQP()
    solver.setup(
        sparse.csc_matrix(np.triu(stiffness)),
        stiffness @ paces,
        sparse.csc_matrix(matrix),
        least - matrix @ paces,
        most - matrix @ paces,
        eps_abs=1e-3,
        eps_rel=1e-5,
        adaptive_rho_interval=25,  # so that runs repeat
        verbose=False,
    )
    change = solve_quietly(solver)
    shares = np.minimum(own / (paces if change is None else paces + change), 1.0)
    stations, rates = (
        route.crossing.rows[:, CROSSING_STATION],
        route.crossing.rows[:, CROSSING_RATE].copy(),
    )
    rates[plane.within][1:-1] *= (shares[1:] + shares[:-1]) / 2
    rates = reachable(rates, np.full(len(rates), plane.step), route.vehicle)
    rates[: plane.within.start + 1] = route.crossing.rows[: plane.within.start + 1, CROSSING_RATE]
    crossing = Crossing.along(route.path, stations, rates, route.gate)
    return None if crossing.fault(route.vehicle) else crossing


@kernel
def _bar(barred: NDArray[np.bool_], steps: Indices, slots: Indices) -> None:
    """Bar each step from the first to the last slot of the cells that the body covers in it."""
    first, last = np.full(len(barred), 2**40), np.full(len(barred), -1)
    for cell in range(len(steps)):
        for step in range(max(steps[cell, 0], 0), min(steps[cell, 1] + 1, len(barred))):
            first[step], last[step] = (
                min(first[step], slots[cell, 0]),
                max(last[step], slots[cell, 1]),
            )
    for step in range(len(barred)):
        for slot in range(max(first[step], 0), min(last[step] + 1, barred.shape[1])):
            barred[step, slot] = True


@kernel
def _cheapest(
    barred: NDArray[np.bool_], starts: int, ends: Indices, paces: Array, costs: Array
) -> Array:
    """Return the time at each row of the best profile, or nothing. A node is stage, share, slot."""
    size = (len(ends), len(paces), barred.shape[1])
    cost, clock, parent = np.full(size, np.inf), np.zeros(size), np.zeros((*size, 2), np.int64)
    for slot in range(starts):
        cost[0, 0, slot], clock[0, 0, slot] = slot, slot
    for stage, share, slot in np.ndindex(size[0] - 1, size[1], size[2]):
        if cost[stage, share, slot] == np.inf:
            continue
        for then in range(size[1]):
            total, time = (
                cost[stage, share, slot] + costs[share, then, stage],
                clock[stage, share, slot],
            )
            for step in range(ends[stage], ends[stage + 1]):
                if total == np.inf:
                    break
                since, time = int(time), time + paces[share, then, step]
                total += paces[share, then, step]
                for during in range(since, int(time) + 1):
                    if during >= size[2] or barred[step, during]:
                        total = np.inf
            if total < np.inf and total < cost[stage + 1, then, int(time)]:
                node = (stage + 1, then, int(time))
                cost[node], clock[node] = total, time
                parent[node][0], parent[node][1] = share, slot
    then, slot = 0, int(np.argmin(cost[-1, 0]))
    if cost[-1, 0, slot] == np.inf:
        return np.empty(0)
    times = np.empty(ends[-1] + 1)
    for stage in range(size[0] - 2, -1, -1):
        share, slot = parent[stage + 1, then, slot, 0], parent[stage + 1, then, slot, 1]
        times[ends[stage]] = clock[stage, share, slot]
        for step in range(ends[stage], ends[stage + 1]):
            times[step + 1] = times[step] + paces[share, then, step]
        then = share
    return times


@kernel
def _corridor(barred: NDArray[np.bool_], times: Array, margin: float) -> tuple[Array, Array]:
    """Return the soonest and the latest time at each row, between the obstacles round `times`."""
    soonest, latest = np.zeros(len(times)), np.full(len(times), np.inf)
    for step in range(len(barred)):
        before, after = int(times[step]), int(times[step + 1])
        while before >= 0 and not barred[step, before]:
            before -= 1
        while after < barred.shape[1] and not barred[step, after]:
            after += 1
        soonest[step] = min(before + 1 + margin, times[step])
        latest[step + 1] = max(after - margin, times[step + 1])
    return soonest, latest
