"""The paper's Algorithm 1: of the vehicles at the heads of the lanes, the best goes next."""

from __future__ import annotations

import numpy as np

from bilevel_cav.coordinator.policies.history import History
from bilevel_cav.coordinator.policies.partial_schedule import book, first_free, new_trail, retrace
from bilevel_cav.coordinator.policies.round_arrays import NEVER, Packed, RoundArrays, lineup
from bilevel_cav.coordinator.policy import Booking, Round
from bilevel_cav.model.jit import Indices, kernel
from bilevel_cav.model.settings.scheduling import Scheduling

PLACES = 32  # time spent further back in the queue than this is not counted as waiting


class Priority:
    """Ranks the heads by duration, less waiting, less queue length. The lowest goes next."""

    def __init__(self, settings: Scheduling) -> None:
        self.settings = settings
        self._history = History(PLACES)

    def place(self, round_: Round) -> list[Booking]:
        if not (queues := lineup(round_)):
            return []
        packed, settings, slot = Packed(round_, queues), self.settings, round_.table.slot
        weights = (
            settings.duration_weight * slot,
            settings.waiting_weight * slot,
            settings.stability_weight * settings.arrival_rate,
        )
        lengths = {queue[0].shape.lane: len(queue) for queue in round_.queues if queue}
        return packed.bookings(
            *_algorithm_1(
                packed.problem,
                np.array([shape.last_slot for shape in packed.shapes]),
                np.array([lengths[queue[0].shape.lane] for queue in queues]),
                self._history.update(round_, queues),
                round_.now,
                weights,
            )
        )


@kernel
def _algorithm_1(
    problem: RoundArrays,
    last_slot: Indices,
    lengths: Indices,
    moves: Indices,
    clock: int,
    weights: tuple[float, float, float],
) -> tuple[Indices, Indices]:
    """Return the items in the order chosen, and their starts. `moves` is each lane's history."""
    first, total = problem.lanes[0], problem.lanes[-1]
    trail, heads = new_trail(problem, total - first), problem.lanes[:-1].copy()
    free, held_until = problem.earliest[heads], -NEVER
    for item in range(first):
        clock = max(clock, problem.earliest[item])
        held_until = max(held_until, problem.earliest[item] + last_slot[problem.kind[item]])
    kind, wanted, ends = problem.kind, problem.wanted, problem.lanes[1:]
    queued, chosen = lengths.sum(), 0
    for lane, item in enumerate(heads):
        free[lane] = first_free(problem, trail, first - 1, item, free[lane])
    for row in range(first, total):
        best = np.inf, NEVER
        for lane, item in enumerate(heads):
            if item == ends[lane]:
                continue
            duration = max(held_until, free[lane] + last_slot[kind[item]]) - clock
            waiting = _waiting(moves, lane, wanted[item], clock)
            priority = (
                weights[0] * duration - weights[1] * waiting - weights[2] * lengths[lane] / queued
            )
            rank = np.rint(priority * 1e9), free[lane]  # rounded, so that ties are ties
            if rank < best:
                best, chosen = rank, lane
        booked, start = heads[chosen], free[chosen]
        book(problem, trail, row, row - 1, booked, start)
        clock = max(clock, start)
        held_until = max(held_until, start + last_slot[kind[booked]])
        for place in range(PLACES - 1):
            moves[chosen, place] = moves[chosen, place + 1]
        moves[chosen, -1] = start
        heads[chosen] += 1
        lengths[chosen] -= 1
        queued -= 1
        free[chosen] = problem.earliest[min(booked + 1, total - 1)]
        for lane, item in enumerate(heads):
            if item < ends[lane]:
                free[lane] = first_free(problem, trail, row, item, free[lane])
    return retrace(problem, trail, total - 1)


@kernel
def _waiting(moves: Indices, lane: int, arrival: int, clock: int) -> float:
    """Sum the slots that the head has spent at each place of its queue, each over that place."""
    total, until = 0.0, clock
    for place in range(1, PLACES + 1):
        if until <= arrival:
            break
        since = min(max(moves[lane, PLACES - place], arrival), until)
        total += (until - since) / place
        until = since
    return total
