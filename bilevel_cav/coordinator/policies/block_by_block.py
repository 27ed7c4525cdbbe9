"""Algorithm 1 as the paper runs it, on a grid of occupied blocks. It is the oracle of `paper`."""

from __future__ import annotations

from collections import deque
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from bilevel_cav.coordinator.conflicts import BlockPattern, ConflictTable
from bilevel_cav.coordinator.policies.history import History
from bilevel_cav.coordinator.policies.priority import PLACES
from bilevel_cav.coordinator.policies.round_arrays import NEVER, lineup
from bilevel_cav.coordinator.policy import Booking, Request, Round
from bilevel_cav.model.settings.scheduling import Scheduling

Words = NDArray[np.uint64]


class Occupancy:
    """The blocks granted so far: a row for each slot, and in it a bit for each cell.

    It knows `tight` spacing only. Safe following is no matter of blocks, and comes from the table.
    """

    def __init__(self, table: ConflictTable, origin: int) -> None:
        self.table, self.origin = table, origin
        self._grid: Words = np.zeros((1024, -(-np.prod(table.floor.size) // 64)), np.uint64)
        self._bookings: list[Booking] = []
        self._too_close: dict[BlockPattern, tuple[int, set[int]]] = {}

    def is_free(self, shape: BlockPattern, start: int) -> bool:
        """Say whether nobody holds any block of a shape at this start."""
        first, mask = _mask(self.table, shape)
        return not (self._rows(start + first, len(mask)) & mask).max()

    def first_free(self, shape: BlockPattern, start: int) -> int:
        """Try one slot after another."""
        seen, starts = self._too_close.get(shape, (0, set()))
        for booking in self._bookings[seen:]:
            starts.update(booking.start + n for n in _following(self.table, booking.shape, shape))
        self._too_close[shape] = len(self._bookings), starts
        while start in starts or not self.is_free(shape, start):
            start += 1
        return start

    def hold(self, booking: Booking) -> None:
        first, mask = _mask(self.table, booking.shape)
        rows = self._rows(booking.start + first, len(mask))
        rows |= mask
        self._bookings.append(booking)

    def _rows(self, slot: int, count: int) -> Words:
        while slot + count - self.origin > len(self._grid):
            self._grid = np.concatenate([self._grid, np.zeros_like(self._grid)])
        return self._grid[slot - self.origin : slot + count - self.origin]


class BlockByBlock:
    """Gives the same answers as `paper`, with no precomputed offsets between blocks."""

    def __init__(self, settings: Scheduling) -> None:
        self.settings = settings
        self._history = History(PLACES)

    def place(self, round_: Round) -> list[Booking]:
        queues, table = [deque(queue) for queue in lineup(round_)], round_.table
        starts = [(booking.start, booking.shape) for booking in round_.granted]
        clock = max([round_.now] + [start for start, _ in starts])
        held_until = max((start + shape.last_slot for start, shape in starts), default=-NEVER)
        starts += [(request.earliest, request.shape) for queue in queues for request in queue]
        origin = min((start + _mask(table, shape)[0] for start, shape in starts), default=0)
        occupancy, free = Occupancy(table, origin), dict[str, int]()
        for booking in round_.granted:
            occupancy.hold(booking)
            free[booking.shape.lane] = max(free.get(booking.shape.lane, -NEVER), booking.start)
        moves = [
            [m for m in row if m > -NEVER] for row in self._history.update(round_, queues).tolist()
        ]
        lengths = {queue[0].shape.lane: len(queue) for queue in round_.queues if queue}
        placed = []
        while any(queues):
            ranks, queued = [], sum(lengths.values())
            for n, queue in enumerate(queues):
                if queue:
                    head, lane = queue[0], queue[0].shape.lane
                    start = max(head.earliest, free.get(lane, -NEVER))
                    start = free[lane] = occupancy.first_free(head.shape, start)
                    duration = max(held_until, start + head.shape.last_slot) - clock
                    times = (duration * table.slot, _waiting(head, moves[n], clock) * table.slot)
                    ranks.append((self._priority(*times, lengths[lane] / queued), start, n))
            _, start, n = min(ranks)
            head = queues[n].popleft()
            placed.append(Booking(head.vehicle_id, head.shape, start))
            occupancy.hold(placed[-1])
            clock, held_until = max(clock, start), max(held_until, start + head.shape.last_slot)
            moves[n].append(start)
            lengths[head.shape.lane] -= 1
        return placed

    def _priority(self, duration: float, waiting: float, share: float) -> float:
        weights = self.settings
        queue = weights.stability_weight * weights.arrival_rate * share
        return round(
            weights.duration_weight * duration - weights.waiting_weight * waiting - queue, 9
        )


def _waiting(head: Request, moves: list[int], clock: int) -> float:
    """The head came to the n-th place of its queue when the n-th last of its lane was let go."""
    total, until = 0.0, clock
    for place, moved in enumerate([*moves[::-1], -NEVER][:PLACES], start=1):
        if until <= head.wanted:
            break
        since = min(max(moved, head.wanted), until)
        total, until = total + (until - since) / place, since
    return total


@lru_cache(maxsize=256)
def _mask(table: ConflictTable, shape: BlockPattern) -> tuple[int, Words]:
    """Return a shape's first slot, and its rows of the grid from there."""
    blocks = shape.blocks
    first, last = blocks.first - shape.slack, blocks.last + shape.slack
    slots = np.arange(first.min(), last.max() + 1)[:, None]
    held = np.zeros((len(slots), -(-np.prod(table.floor.size) // 64) * 64), bool)
    held[:, blocks.cells] = (first <= slots) & (slots <= last)
    return int(first.min()), np.packbits(held, axis=1).view(np.uint64)


@lru_cache(maxsize=4096)
def _following(table: ConflictTable, first: BlockPattern, second: BlockPattern) -> list[int]:
    spans = table.following_offsets(first, second).spans
    return [offset for low, high in spans for offset in range(low, high + 1)]
