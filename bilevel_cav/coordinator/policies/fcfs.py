"""First come, first served."""

from __future__ import annotations

import heapq

import numpy as np

from bilevel_cav.coordinator.conflicts import BlockPattern, ConflictTable
from bilevel_cav.coordinator.offsets import Offsets
from bilevel_cav.coordinator.policies.partial_schedule import place_in_order
from bilevel_cav.coordinator.policies.round_arrays import PackedRound, queues_to_order
from bilevel_cav.coordinator.policy import Booking, Round


class FirstComeFirstServed:
    """Each vehicle takes the first free start, in the order in which they would have arrived.

    In a batch all have arrived, so the lanes take turns.
    """

    def place(self, round_: Round) -> list[Booking]:
        if not (queues := queues_to_order(round_)):
            return []
        packed = PackedRound(round_, queues, self.offsets)
        first_items = packed.arrays.lane_bounds[:-1].tolist()
        # Merging by arrival, and then by place in the queue, keeps the order within each lane.
        lanes = [
            [
                (0 if round_.batch else request.wanted, place, first_item + place)
                for place, request in enumerate(queue)
            ]
            for first_item, queue in zip(first_items, queues, strict=True)
        ]
        items = np.array([item for _, _, item in heapq.merge(*lanes)])
        return packed.bookings(items, place_in_order(packed.arrays, items))

    def offsets(self, table: ConflictTable, first: BlockPattern, second: BlockPattern) -> Offsets:
        """Return the forbidden offsets. A subclass may forbid more."""
        return table.offsets(first, second)
