"""A round as arrays, for the compiled policies. Times are in slots."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import lru_cache
from itertools import accumulate, chain
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from bilevel_cav.coordinator.conflicts import BlockPattern, ConflictTable
from bilevel_cav.coordinator.offsets import SPAN_COLUMNS, SPAN_HIGH, Offsets
from bilevel_cav.coordinator.policy import Booking, Request, Round
from bilevel_cav.model.jit import Indices, kernel
from bilevel_cav.rules.right_of_way import must_follow

NEVER = 2**60  # a slot later than any; negated, one earlier than any
ORDERED_PER_LANE = 16  # the vehicles of each lane that a round orders, unless it is a batch

# A range of rows in `RoundArrays.spans`: the first, and one past the last.
RANGE_BEGIN, RANGE_END = range(2)
RANGE_COLUMNS = 2
SPAN_BYTES = SPAN_COLUMNS * np.dtype(np.int64).itemsize

# Returns the offsets at which the second pattern may not start after the first.
OffsetRule = Callable[[ConflictTable, BlockPattern, BlockPattern], Offsets]


class RoundArrays(NamedTuple):
    """The *items* of a round: its granted bookings, and then the requests of each lane in turn."""

    lane_bounds: Indices  # the first item of each lane, and one past the last of all
    pattern: Indices  # of each item: the number of its pattern
    earliest: Indices  # of each item; for a granted one, its start
    wanted: Indices  # of each item
    span_ranges: Indices  # [placed pattern, requested pattern]: their range of `spans`
    spans: Indices  # of forbidden offsets
    conflict_end: Indices  # of each pattern: the offset from which it forbids nothing
    exit_slot: Indices  # of each pattern: slots until the body has left the conflict area


def queues_to_order(round_: Round) -> list[Sequence[Request]]:
    """Return the queues sorted by lane, so that no answer depends on whose intent came first."""
    queues = (
        queue if round_.batch else queue[:ORDERED_PER_LANE] for queue in round_.queues if queue
    )
    return sorted(queues, key=lambda queue: queue[0].shape.lane)


class PackedRound:
    """Converts a round with at least one request to `RoundArrays`, and items back to bookings."""

    def __init__(
        self,
        round_: Round,
        queues: Sequence[Sequence[Request]],
        rule: OffsetRule = ConflictTable.offsets,
    ) -> None:
        self.requests = list(chain.from_iterable(queues))
        self.granted = sorted(round_.granted, key=attrgetter("start"))
        granted_patterns = [booking.shape for booking in self.granted]
        request_patterns = [request.shape for request in self.requests]
        requested = sorted(dict.fromkeys(request_patterns), key=attrgetter("route.movement.id"))
        self.patterns = tuple(dict.fromkeys(requested + granted_patterns))
        numbers = {pattern: number for number, pattern in enumerate(self.patterns)}
        starts = [booking.start for booking in self.granted]
        self.arrays = RoundArrays(
            _array(list(accumulate(map(len, queues), initial=len(starts)))),
            _array([numbers[pattern] for pattern in granted_patterns + request_patterns]),
            _array(starts + [request.earliest for request in self.requests]),
            _array(starts + [request.wanted for request in self.requests]),
            *_pattern_arrays(round_.table, rule, self.patterns, len(requested)),
        )

    def bookings(self, items: Indices, starts: Indices) -> list[Booking]:
        vehicles: list[Booking | Request] = [*self.granted, *self.requests]
        return [
            Booking(vehicles[item].vehicle_id, vehicles[item].shape, start)
            for item, start in zip(items.tolist(), starts.tolist(), strict=True)
        ]


def _array(numbers: list[int]) -> Indices:
    return np.fromiter(numbers, np.int64, len(numbers))


@lru_cache(maxsize=32)
def _pattern_arrays(
    table: ConflictTable, rule: OffsetRule, patterns: tuple[BlockPattern, ...], requested: int
) -> tuple[Indices, Indices, Indices, Indices]:
    """Return the last four fields of `RoundArrays`. The requested patterns come first."""
    chunks = []
    for placed in patterns:
        for pattern in patterns[:requested]:
            offsets = rule(table, placed, pattern)
            follows = must_follow(placed.lane, pattern.lane, offsets.bits != 0)
            chunks.append(_span_bytes(offsets, follows))
    spans = np.frombuffer(bytearray().join(chunks), np.int64).reshape(-1, SPAN_COLUMNS)
    counts = np.array([len(chunk) // SPAN_BYTES for chunk in chunks]).reshape(-1, requested)
    span_ranges, conflict_end = _index_spans(counts, spans)
    return span_ranges, spans, conflict_end, np.array([pattern.exit_slot for pattern in patterns])


@lru_cache(maxsize=4096)
def _span_bytes(offsets: Offsets, follows: bool) -> bytes:
    """Return the spans as bytes, which join faster than arrays. A follower's one has no low end."""
    spans = [(-NEVER, offsets.end - 1)] if follows else offsets.spans
    return np.array(spans, np.int64).tobytes()


@kernel
def _index_spans(counts: Indices, spans: Indices) -> tuple[Indices, Indices]:
    """Return `span_ranges` and `conflict_end`, from the number of spans of each pair."""
    placed_count, requested_count = counts.shape
    span_ranges = np.empty((placed_count, requested_count, RANGE_COLUMNS), np.int64)
    conflict_end = np.zeros(placed_count, np.int64)
    row = 0
    for placed in range(placed_count):
        for requested in range(requested_count):
            span_ranges[placed, requested, RANGE_BEGIN] = row
            row += counts[placed, requested]
            span_ranges[placed, requested, RANGE_END] = row
            if counts[placed, requested]:
                conflict_end[placed] = max(conflict_end[placed], spans[row - 1, SPAN_HIGH] + 1)
    return span_ranges, conflict_end
