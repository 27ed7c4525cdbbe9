"""STRS: one vehicle's graph of station and time, and the dynamic programme that searches it.

A *step* is the stretch between two rows of the route's crossing, and a *stage* is several steps.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bilevel_cav.coordinator.blocks import FOREVER
from bilevel_cav.coordinator.conflicts import BlockPattern, ConflictTable
from bilevel_cav.coordinator.policy import Booking
from bilevel_cav.model.columns import CROSSING_RATE, CROSSING_STATION, CROSSING_TIME
from bilevel_cav.model.jit import Array, Indices, Mask, kernel
from bilevel_cav.model.vehicle import ACCELERATION_SHARE, BRAKING_SHARE

STAGES = 10
SPEED_SHARES = np.linspace(1.0, 0.4, 13)  # of the route's speed: the levels at the end of a stage
FULL_SPEED = 0  # the level at which every profile begins and ends
COMFORT_WEIGHT = 0.05  # seconds of later leaving that a second at full acceleration is worth
LIMIT_TOLERANCE = 1.01  # times the limits of acceleration, which the route's own profile reaches


class SpeedProfile(NamedTuple):
    start: int  # the slot in which it passes its gate
    times: Array  # slots from the graph's origin to each row


class STGraph:
    """The slots in which others' blocks occupy each step of a route, from its gate until clear.

    Slot 0 is `origin`. Only starts before `latest`, where the route's own profile is free, matter.
    """

    def __init__(
        self,
        table: ConflictTable,
        pattern: BlockPattern,
        earliest: int,
        latest: int,
        others: Sequence[Booking],
    ) -> None:
        self.route = pattern.route
        self.slot = table.slot
        all_rows = pattern.crossing.rows
        gate_row = int(np.abs(all_rows[:, CROSSING_TIME]).argmin())
        clear_row = int(np.searchsorted(all_rows[:, CROSSING_STATION], self.route.clear))
        self.row_range = slice(gate_row, clear_row + 1)
        self.rows = all_rows[self.row_range]
        self.step = self.rows[1, CROSSING_STATION] - self.rows[0, CROSSING_STATION]
        longest = math.ceil(self.rows[-1, CROSSING_TIME] / self.slot / SPEED_SHARES[-1])
        self.origin = max(earliest, latest - longest)
        self.start_count = latest - self.origin
        self.occupied = np.zeros((len(self.rows) - 1, self.start_count + longest), bool)
        for other in others:
            if other.start + table.offsets(other.shape, pattern).end > self.origin:
                self._add_obstacle(table, pattern, other)

    @property
    def acceleration_limits(self) -> tuple[float, float]:
        """The least and the greatest, in m/s²."""
        vehicle = self.route.vehicle
        return (
            -BRAKING_SHARE * vehicle.max_deceleration,
            ACCELERATION_SHARE * vehicle.max_acceleration,
        )

    def search(self) -> SpeedProfile | None:
        """Return the cheapest profile, or None if the obstacles leave none."""
        last_row = len(self.rows) - 1
        stage_bounds = np.unique(np.linspace(0, last_row, STAGES + 1).round().astype(np.int64))
        durations, accelerations = self._step_motions(stage_bounds)
        effort = (accelerations / self.route.vehicle.max_acceleration) ** 2
        step_costs = COMFORT_WEIGHT * effort * durations / self.slot
        low, high = self.acceleration_limits
        step_costs[accelerations < LIMIT_TOLERANCE * low] = np.inf
        step_costs[accelerations > LIMIT_TOLERANCE * high] = np.inf
        stage_costs = np.add.reduceat(step_costs, stage_bounds[:-1], axis=2)
        times = _cheapest_times(
            self.occupied, self.start_count, stage_bounds, durations / self.slot, stage_costs
        )
        return SpeedProfile(self.origin + round(times[0]), times) if len(times) else None

    def _step_motions(self, stage_bounds: Indices) -> tuple[Array, Array]:
        """Return the duration in s and the acceleration of each step.

        Both are indexed by the level at its stage's start, the level at its end, and the step.
        """
        rates = self.rows[:, CROSSING_RATE]
        steps = np.arange(len(rates) - 1)
        stages = np.searchsorted(stage_bounds, steps, "right") - 1
        into_stage = steps - stage_bounds[stages]
        stage_sizes = np.diff(stage_bounds)[stages]
        first_share = SPEED_SHARES[:, None, None]
        change = SPEED_SHARES[None, :, None] - first_share
        entry_rates = rates[:-1] * (first_share + change * into_stage / stage_sizes)
        exit_rates = rates[1:] * (first_share + change * (into_stage + 1) / stage_sizes)
        durations = 2 * self.step / (entry_rates + exit_rates)
        return durations, (exit_rates - entry_rates) / durations

    def _add_obstacle(self, table: ConflictTable, pattern: BlockPattern, other: Booking) -> None:
        blocks = pattern.blocks
        other_blocks = other.shape.blocks
        in_own, in_other = blocks.shared(other_blocks)
        shift = other.start - self.origin
        slack = pattern.slack + other.shape.slack
        _occupy(
            self.occupied,
            self._steps_at(blocks.reached[in_own]),
            self._steps_at(blocks.passed[in_own]),
            other_blocks.first[in_other] - slack + shift,
            other_blocks.last[in_other] + slack + shift,
        )
        if other.shape.route.target is self.route.target:  # it must also leave at a safe distance
            shift += round(self.rows[-1, CROSSING_TIME] / self.slot)
            for low, high in table.offsets(other.shape, pattern).spans:
                self.occupied[-1, max(low + shift, 0) : max(high + shift, 0)] = True

    def _steps_at(self, stations: Array) -> Indices:
        return np.floor((stations - self.rows[0, CROSSING_STATION]) / self.step).astype(np.int64)


@kernel
def _occupy(
    occupied: Mask,
    first_steps: Indices,
    last_steps: Indices,
    first_slots: Indices,
    last_slots: Indices,
) -> None:
    """Mark each step from the first to the last slot of the cells that the body covers in it."""
    step_count, slot_count = occupied.shape
    first = np.full(step_count, FOREVER)
    last = np.full(step_count, -1)
    for cell in range(len(first_steps)):
        for step in range(max(first_steps[cell], 0), min(last_steps[cell] + 1, step_count)):
            first[step] = min(first[step], first_slots[cell])
            last[step] = max(last[step], last_slots[cell])
    for step in range(step_count):
        for slot in range(max(first[step], 0), min(last[step] + 1, slot_count)):
            occupied[step, slot] = True


@kernel
def _cheapest_times(
    occupied: Mask, start_count: int, stage_bounds: Indices, durations: Array, stage_costs: Array
) -> Array:
    """Return the time at each row of the best profile, or an empty array. Times are in slots.

    A node is a stage's boundary, a speed level and a slot. Its cost is its time plus discomfort.
    """
    stage_count = len(stage_bounds) - 1
    level_count = len(durations)
    _, slot_count = occupied.shape
    size = (stage_count + 1, level_count, slot_count)
    costs = np.full(size, np.inf)
    arrivals = np.zeros(size)  # the exact time within the slot
    parent_levels = np.zeros(size, np.int64)
    parent_slots = np.zeros(size, np.int64)
    for slot in range(start_count):
        costs[0, FULL_SPEED, slot] = slot
        arrivals[0, FULL_SPEED, slot] = slot

    for stage, level, slot in np.ndindex(stage_count, level_count, slot_count):
        if costs[stage, level, slot] == np.inf:
            continue
        for next_level in range(level_count):
            cost = costs[stage, level, slot] + stage_costs[level, next_level, stage]
            time = arrivals[stage, level, slot]
            for step in range(stage_bounds[stage], stage_bounds[stage + 1]):
                if cost == np.inf:
                    break
                entry_slot = int(time)
                time += durations[level, next_level, step]
                cost += durations[level, next_level, step]
                for during in range(entry_slot, int(time) + 1):
                    if during >= slot_count or occupied[step, during]:
                        cost = np.inf
            node = (stage + 1, next_level, int(time))
            if cost < np.inf and cost < costs[node]:
                costs[node] = cost
                arrivals[node] = time
                parent_levels[node] = level
                parent_slots[node] = slot

    last_slot = int(np.argmin(costs[-1, FULL_SPEED]))
    if costs[-1, FULL_SPEED, last_slot] == np.inf:
        return np.empty(0)
    return _backtrack(last_slot, parent_levels, parent_slots, arrivals, stage_bounds, durations)


@kernel
def _backtrack(
    last_slot: int,
    parent_levels: Indices,
    parent_slots: Indices,
    arrivals: Array,
    stage_bounds: Indices,
    durations: Array,
) -> Array:
    """Return the time at each row of the profile that ends at full speed in this slot."""
    times = np.empty(stage_bounds[-1] + 1)
    next_level = FULL_SPEED
    slot = last_slot
    for stage in range(len(stage_bounds) - 2, -1, -1):
        level = parent_levels[stage + 1, next_level, slot]
        slot = parent_slots[stage + 1, next_level, slot]
        times[stage_bounds[stage]] = arrivals[stage, level, slot]
        for step in range(stage_bounds[stage], stage_bounds[stage + 1]):
            times[step + 1] = times[step] + durations[level, next_level, step]
        next_level = level
    return times
