"""What a passing-order policy is asked, and what it answers. Times are in slots."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Protocol

from bilevel_cav.coordinator.conflicts import BlockPattern, ConflictTable


@dataclass(frozen=True, slots=True, eq=False)
class Request:
    """A vehicle that waits for a tunnel."""

    vehicle_id: str
    shape: BlockPattern
    earliest: int  # the first start that it can keep
    wanted: int  # the start that it would have had on an empty road; its delay counts from here
    horizon: int  # a start up to here is granted in this round; a later one stays tentative


@dataclass(slots=True, eq=False)
class Booking:
    """A shape placed in time. It is never changed; freezing it would slow every round."""

    vehicle_id: str
    shape: BlockPattern
    start: int


@dataclass(frozen=True, slots=True, eq=False)
class Round:
    """One decision on the passing order."""

    table: ConflictTable
    now: int
    queues: Sequence[Sequence[Request]]  # one for each lane with a request, nearest vehicle first
    granted: Sequence[Booking]  # fixed, and ahead of every request in the same lane
    batch: bool = False  # all traffic is here and waits, so passing time matters and not delay

    def first_free(self, request: Request, placed: Iterable[Booking] = ()) -> Booking:
        """Book the first start that conflicts with nothing and keeps the lane's order."""
        shape, base, taken = request.shape, request.earliest, 0
        for bookings in (self.granted, placed):
            for booking in bookings:
                offsets = self.table.offsets(booking.shape, shape)
                if offsets.bits and booking.shape.lane == shape.lane:
                    taken |= (1 << max(booking.start + offsets.end - base, 0)) - 1
                else:
                    shift = booking.start + offsets.low - base
                    taken |= offsets.bits << shift if shift >= 0 else offsets.bits >> -shift
        return Booking(request.vehicle_id, shape, base + (~taken & (taken + 1)).bit_length() - 1)


class Policy(Protocol):
    """Chooses the passing order. The coordinator checks each booking before it grants it."""

    def place(self, round_: Round) -> list[Booking]:
        """Return bookings for the front of each queue, or all of it; a batch needs all.

        A booking may carry another shape on the same route, with the same speed at the gate.
        """
