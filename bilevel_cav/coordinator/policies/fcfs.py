"""First come, first served."""

from __future__ import annotations

import heapq

import numpy as np

from bilevel_cav.coordinator.conflicts import BlockPattern, ConflictTable, Offsets
from bilevel_cav.coordinator.policies.partial_schedule import in_order
from bilevel_cav.coordinator.policies.round_arrays import Packed, lineup
from bilevel_cav.coordinator.policy import Booking, Round


class FirstComeFirstServed:
    """Each vehicle takes the first free start, in the order in which they would have arrived.

    In a batch all have arrived, so the lanes take turns.
    """

    def place(self, round_: Round) -> list[Booking]:
        if not (queues := lineup(round_)):
            return []
        packed = Packed(round_, queues, self.offsets)
        lanes = [
            [
                (0 if round_.batch else request.wanted, place, first + place)
                for place, request in enumerate(queue)
            ]
            for first, queue in zip(packed.problem.lanes.tolist(), queues, strict=False)
        ]
        items = np.array([item for _, _, item in heapq.merge(*lanes)])
        return packed.bookings(items, in_order(packed.problem, items))

    def offsets(self, table: ConflictTable, first: BlockPattern, second: BlockPattern) -> Offsets:
        return table.offsets(first, second)
