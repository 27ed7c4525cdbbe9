"""A round as arrays, for the compiled policies."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import lru_cache
from itertools import accumulate, chain
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from bilevel_cav.coordinator.conflicts import BlockPattern, ConflictTable, Offsets
from bilevel_cav.coordinator.policy import Booking, Request, Round
from bilevel_cav.model.jit import Indices, kernel

NEVER = 2**60
LOOKAHEAD = 16  # the vehicles of each lane that a round orders, unless it is a batch

Rule = Callable[
    [ConflictTable, BlockPattern, BlockPattern], Offsets
]  # what one shape forbids another


class RoundArrays(NamedTuple):
    """The *items* of a round: its granted bookings, and then the requests of each lane in turn."""

    lanes: Indices  # the first item of each lane, and one past the last of all
    kind: Indices  # of each item: items of one shape are one kind
    earliest: Indices  # of each item; for a granted one, its start
    wanted: Indices
    pairs: Indices  # [placed kind, requested kind]: the first of its spans, and one past the last
    spans: Indices  # rows of the least and the greatest forbidden offset
    reach: Indices  # of each kind: the offset from which it forbids nothing
    leaves: Indices  # of each kind: slots until the body has left the conflict area


def lineup(round_: Round) -> list[Sequence[Request]]:
    """Return the queues to be ordered, in an order that does not depend on who spoke first."""
    queues = (queue if round_.batch else queue[:LOOKAHEAD] for queue in round_.queues if queue)
    return sorted(queues, key=lambda queue: queue[0].shape.lane)


class Packed:
    """A round's `Problem`, with the way back to bookings. It needs at least one request."""

    def __init__(
        self, round_: Round, queues: Sequence[Sequence[Request]], rule: Rule = ConflictTable.offsets
    ) -> None:
        self.requests = requests = list(chain.from_iterable(queues))
        self.granted = granted = sorted(round_.granted, key=attrgetter("start"))
        shapes = [booking.shape for booking in granted] + [request.shape for request in requests]
        asked = sorted(dict.fromkeys(shapes[len(granted) :]), key=attrgetter("route.movement.id"))
        self.shapes = tuple(dict.fromkeys(asked + shapes[: len(granted)]))
        kinds = {shape: kind for kind, shape in enumerate(self.shapes)}
        starts = [booking.start for booking in granted]
        self.problem = RoundArrays(
            _array(list(accumulate(map(len, queues), initial=len(granted)))),
            _array([kinds[shape] for shape in shapes]),
            _array(starts + [request.earliest for request in requests]),
            _array(starts + [request.wanted for request in requests]),
            *_between_kinds(round_.table, rule, self.shapes, len(asked)),
        )

    def bookings(self, items: Indices, starts: Indices) -> list[Booking]:
        everyone: list[Booking | Request] = [*self.granted, *self.requests]
        return [
            Booking(everyone[item].vehicle_id, everyone[item].shape, start)
            for item, start in zip(items.tolist(), starts.tolist(), strict=True)
        ]


def _array(numbers: list[int]) -> Indices:
    return np.fromiter(numbers, np.int64, len(numbers))


@lru_cache(maxsize=32)
def _between_kinds(
    table: ConflictTable, rule: Rule, shapes: tuple[BlockPattern, ...], asked: int
) -> tuple[Indices, Indices, Indices, Indices]:
    """Return the last four fields of a `Problem`. The first kinds are those that are asked for."""
    rows = [_spans(rule(table, a, b), a.lane == b.lane) for a in shapes for b in shapes[:asked]]
    spans = np.frombuffer(bytearray().join(rows), np.int64).reshape(-1, 2)
    pairs, reach = _index(np.array([len(row) // 16 for row in rows]).reshape(-1, asked), spans)
    return pairs, spans, reach, np.array([shape.exit_slot for shape in shapes])


@lru_cache(maxsize=4096)
def _spans(offsets: Offsets, same_lane: bool) -> bytes:
    """In one lane every offset up to the last forbidden one is, since nobody overtakes."""
    spans = [(-NEVER, offsets.end - 1)] if same_lane and offsets.bits else offsets.spans
    return np.array(spans, np.int64).tobytes()


@kernel
def _index(sizes: Indices, spans: Indices) -> tuple[Indices, Indices]:
    pairs = np.empty((sizes.shape[0], sizes.shape[1], 2), np.int64)
    reach, row = np.zeros(len(sizes), np.int64), 0
    for first in range(sizes.shape[0]):
        for second in range(sizes.shape[1]):
            pairs[first, second, 0] = row
            row += sizes[first, second]
            pairs[first, second, 1] = row
            if sizes[first, second]:
                reach[first] = max(reach[first], spans[row - 1, 1] + 1)
    return pairs, reach
