"""The paper's Algorithm 1: of the vehicles at the heads of the lanes, the least P goes next.

    P     = P_d - P_w - P_sta                                          Eq. (23)
    P_d   = w_d * (time of the last block held, its own included)      Eq. (19)
    P_w   = w_w * sum over n of (time at place n of its queue) / n     Eq. (20)
    P_sta = w_sta * arrival rate * (its queue's length) / (all queued) Eq. (22)

The paper adds P_w, which would starve the vehicles that wait, so here it is subtracted.
"""

from __future__ import annotations

import numpy as np

from bilevel_cav.coordinator.policies.history import History
from bilevel_cav.coordinator.policies.partial_schedule import backtrack, book, first_free, new_tree
from bilevel_cav.coordinator.policies.round_arrays import (
    NEVER,
    PackedRound,
    RoundArrays,
    queues_to_order,
)
from bilevel_cav.coordinator.policy import Booking, Round
from bilevel_cav.model.jit import Indices, kernel
from bilevel_cav.model.settings.scheduling import Scheduling

COUNTED_PLACES = 32  # time spent further back in the queue than this is not counted as waiting
PRIORITY_DECIMALS = 9  # to which priorities are compared, so that rounding errors break no tie
PRIORITY_SCALE = float(10**PRIORITY_DECIMALS)


class Priority:
    """The policy `paper`."""

    def __init__(self, settings: Scheduling) -> None:
        self.settings = settings
        self._history = History(COUNTED_PLACES)

    def place(self, round_: Round) -> list[Booking]:
        if not (queues := queues_to_order(round_)):
            return []
        packed = PackedRound(round_, queues)
        settings = self.settings
        slot = round_.table.slot
        lengths = {queue[0].shape.lane: len(queue) for queue in round_.queues if queue}
        items, starts = _algorithm_1(
            packed.arrays,
            np.array([pattern.last_slot for pattern in packed.patterns]),
            np.array([lengths[queue[0].shape.lane] for queue in queues]),
            self._history.update(round_, queues),
            round_.now,
            settings.duration_weight * slot,
            settings.waiting_weight * slot,
            settings.stability_weight * settings.arrival_rate,
        )
        return packed.bookings(items, starts)


@kernel
def _algorithm_1(
    arrays: RoundArrays,
    last_slot: Indices,
    queue_lengths: Indices,
    past_starts: Indices,
    now: int,
    duration_weight: float,
    waiting_weight: float,
    stability_weight: float,
) -> tuple[Indices, Indices]:
    """Return the items in the order chosen, and their starts.

    Times are in slots, and the first two weights are per slot. `last_slot` is for each pattern.
    `queue_lengths` and `past_starts` are for each lane, and are changed as vehicles are booked.
    """
    pattern = arrays.pattern
    wanted = arrays.wanted
    granted = arrays.lane_bounds[0]
    total = arrays.lane_bounds[-1]
    heads = arrays.lane_bounds[:-1].copy()
    lane_ends = arrays.lane_bounds[1:]
    queued = queue_lengths.sum()

    tree = new_tree(arrays, total - granted)  # the paper's A_pre
    clock = now  # the schedule's own time, which moves on to each start that is booked
    held_until = -NEVER  # the last slot of any block in A_pre
    for item in range(granted):
        clock = max(clock, arrays.earliest[item])
        held_until = max(held_until, arrays.earliest[item] + last_slot[pattern[item]])
    starts = arrays.earliest[heads]

    for row in range(granted, total):
        best_rank = np.inf, NEVER
        chosen = 0
        for lane, item in enumerate(heads):
            if item == lane_ends[lane]:
                continue
            starts[lane] = first_free(arrays, tree, row - 1, item, starts[lane])  # Eq. (16)
            duration = max(held_until, starts[lane] + last_slot[pattern[item]]) - clock
            waiting = _weighted_waiting(past_starts, lane, wanted[item], clock)
            efficiency = duration_weight * duration  # Eq. (19)
            fairness = waiting_weight * waiting  # Eq. (20)
            stability = stability_weight * queue_lengths[lane] / queued  # Eq. (22)
            priority = efficiency - fairness - stability  # Eq. (23)
            rank = np.rint(priority * PRIORITY_SCALE), starts[lane]  # the sooner start wins a tie
            if rank < best_rank:
                best_rank = rank
                chosen = lane

        booked = heads[chosen]
        start = starts[chosen]
        book(arrays, tree, row, row - 1, booked, start)  # Eq. (17)
        clock = max(clock, start)
        held_until = max(held_until, start + last_slot[pattern[booked]])

        # The chosen lane moves up by one place.
        for place in range(COUNTED_PLACES - 1):
            past_starts[chosen, place] = past_starts[chosen, place + 1]
        past_starts[chosen, -1] = start
        heads[chosen] += 1
        starts[chosen] = arrays.earliest[min(booked + 1, total - 1)]
        queue_lengths[chosen] -= 1
        queued -= 1
    return backtrack(arrays, tree, total - 1)


@kernel
def _weighted_waiting(past_starts: Indices, lane: int, arrival: int, clock: int) -> float:
    """Return the sum in Eq. (20) for a lane's head, in slots.

    It came to the n-th place of its queue at the n-th last start in its lane, or when it arrived.
    """
    total = 0.0
    until = clock
    for place in range(1, COUNTED_PLACES + 1):
        if until <= arrival:
            break
        since = min(max(past_starts[lane, COUNTED_PLACES - place], arrival), until)
        total += (until - since) / place
        until = since
    return total
