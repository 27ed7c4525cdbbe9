"""Algorithm 1 as the paper runs it, on a grid of occupied blocks: the test oracle of `priority`.

To stay an independent check, it restates the priority and the lane order.
"""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Iterable, Sequence
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from bilevel_cav.coordinator.conflicts import BlockPattern, ConflictTable
from bilevel_cav.coordinator.policies.history import History
from bilevel_cav.coordinator.policies.priority import COUNTED_PLACES, PRIORITY_DECIMALS
from bilevel_cav.coordinator.policies.round_arrays import NEVER, queues_to_order
from bilevel_cav.coordinator.policy import Booking, Request, Round
from bilevel_cav.model.settings.scheduling import Scheduling

BitRows = NDArray[np.uint64]  # a row for each slot, and in it a bit for each cell
BITS_PER_COLUMN = 64
INITIAL_SLOTS = 1024  # the grid doubles when it runs out


class Occupancy:
    """The blocks granted so far, from the slot `origin` on: the paper's A_pre.

    It knows `tight` spacing only. Safe following is no matter of blocks, and comes from the table.
    """

    def __init__(self, table: ConflictTable, origin: int) -> None:
        self.table = table
        self.origin = origin
        self._grid: BitRows = np.zeros((INITIAL_SLOTS, _column_count(table)), np.uint64)
        self._bookings: list[Booking] = []
        # For each pattern: how many bookings it has been checked against, and the starts they bar.
        self._too_close: dict[BlockPattern, tuple[int, set[int]]] = {}

    def is_free(self, pattern: BlockPattern, start: int) -> bool:
        """Say whether nobody holds any block of a pattern at this start: Eq. (16)."""
        first_slot, mask = _mask(self.table, pattern)
        return not (self._rows(start + first_slot, len(mask)) & mask).max()

    def first_free(self, pattern: BlockPattern, start: int) -> int:
        """Try one slot after another."""
        checked, too_close = self._too_close.get(pattern, (0, set()))
        for booking in self._bookings[checked:]:
            offsets = _following_offsets(self.table, booking.shape, pattern)
            too_close.update(booking.start + offset for offset in offsets)
        self._too_close[pattern] = len(self._bookings), too_close
        while start in too_close or not self.is_free(pattern, start):
            start += 1
        return start

    def add(self, booking: Booking) -> None:
        """Eq. (17)."""
        first_slot, mask = _mask(self.table, booking.shape)
        rows = self._rows(booking.start + first_slot, len(mask))
        rows |= mask
        self._bookings.append(booking)

    def _rows(self, slot: int, count: int) -> BitRows:
        first = slot - self.origin
        while first + count > len(self._grid):
            self._grid = np.concatenate([self._grid, np.zeros_like(self._grid)])
        return self._grid[first : first + count]


class BlockByBlock:
    """Gives the same answers as `Priority`, with no precomputed offsets between blocks."""

    def __init__(self, settings: Scheduling) -> None:
        self.settings = settings
        self._history = History(COUNTED_PLACES)

    def place(self, round_: Round) -> list[Booking]:
        slot = round_.table.slot
        queues = [deque(queue) for queue in queues_to_order(round_)]
        occupancy = Occupancy(round_.table, _first_slot(round_, queues))
        clock = round_.now
        held_until = -NEVER
        not_before: dict[str, int] = {}  # for each lane's head
        for booking in round_.granted:
            lane = booking.shape.lane
            occupancy.add(booking)
            clock = max(clock, booking.start)
            held_until = max(held_until, booking.start + booking.shape.last_slot)
            not_before[lane] = max(not_before.get(lane, -NEVER), booking.start)
        history = self._history.update(round_, queues).tolist()
        past_starts = [[start for start in row if start > -NEVER] for row in history]
        lengths = {queue[0].shape.lane: len(queue) for queue in round_.queues if queue}

        placed = []
        while any(queues):
            ranks = []
            queued = sum(lengths.values())
            for n, queue in enumerate(queues):
                if not queue:
                    continue
                head = queue[0]
                lane = head.shape.lane
                start = max(head.earliest, not_before.get(lane, -NEVER))
                start = not_before[lane] = occupancy.first_free(head.shape, start)
                duration = max(held_until, start + head.shape.last_slot) - clock
                waiting = _weighted_waiting(head, past_starts[n], clock)
                priority = self._priority(duration * slot, waiting * slot, lengths[lane] / queued)
                ranks.append((priority, start, n))
            _, start, chosen = min(ranks)
            head = queues[chosen].popleft()
            placed.append(Booking(head.vehicle_id, head.shape, start))
            occupancy.add(placed[-1])
            clock = max(clock, start)
            held_until = max(held_until, start + head.shape.last_slot)
            past_starts[chosen].append(start)
            lengths[head.shape.lane] -= 1
        return placed

    def _priority(self, duration: float, waiting: float, queue_share: float) -> float:
        settings = self.settings
        efficiency = settings.duration_weight * duration  # Eq. (19)
        fairness = settings.waiting_weight * waiting  # Eq. (20)
        stability = settings.stability_weight * settings.arrival_rate * queue_share  # Eq. (22)
        return round(efficiency - fairness - stability, PRIORITY_DECIMALS)  # Eq. (23)


def _first_slot(round_: Round, queues: Iterable[Sequence[Request]]) -> int:
    """Return the first slot in which any vehicle of a round can hold a block."""
    starts = [(booking.start, booking.shape) for booking in round_.granted]
    starts += [(request.earliest, request.shape) for queue in queues for request in queue]
    slots = []
    for start, pattern in starts:
        first_slot, _ = _mask(round_.table, pattern)
        slots.append(start + first_slot)
    return min(slots, default=0)


def _weighted_waiting(head: Request, past_starts: list[int], clock: int) -> float:
    """Return the sum in Eq. (20). The head came to place n at the n-th last start in its lane."""
    total = 0.0
    until = clock
    latest_first = [*reversed(past_starts), -NEVER]
    for place, moved_up in enumerate(latest_first[:COUNTED_PLACES], start=1):
        if until <= head.wanted:
            break
        since = min(max(moved_up, head.wanted), until)
        total += (until - since) / place
        until = since
    return total


def _column_count(table: ConflictTable) -> int:
    return math.ceil(math.prod(table.grid.size) / BITS_PER_COLUMN)


@lru_cache(maxsize=256)
def _mask(table: ConflictTable, pattern: BlockPattern) -> tuple[int, BitRows]:
    """Return a pattern's first slot, and its rows of the grid from there."""
    blocks = pattern.blocks
    first, last = blocks.first - pattern.slack, blocks.last + pattern.slack
    slots = np.arange(first.min(), last.max() + 1)[:, None]
    held = np.zeros((len(slots), _column_count(table) * BITS_PER_COLUMN), bool)
    held[:, blocks.cells] = (first <= slots) & (slots <= last)
    return int(first.min()), np.packbits(held, axis=1).view(np.uint64)


@lru_cache(maxsize=4096)
def _following_offsets(
    table: ConflictTable, first: BlockPattern, second: BlockPattern
) -> list[int]:
    spans = table.following_offsets(first, second).spans
    return [offset for low, high in spans for offset in range(low, high + 1)]
