"""What a passing-order policy is asked, and what it answers. Times are in slots."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Protocol

from bilevel_cav.coordinator.conflicts import BlockPattern, ConflictTable
from bilevel_cav.model.vehicle import VehicleType
from bilevel_cav.rules.right_of_way import must_follow


@dataclass(frozen=True, slots=True, eq=False)
class Request:
    """A vehicle that waits for a tunnel."""

    vehicle_id: str
    shape: BlockPattern  # the crossing that it asks for, with its blocks
    earliest: int  # the first start that it can keep
    wanted: int  # the start that it would have had on an empty road; its delay counts from here
    horizon: int  # a start up to here is granted in this round; a later one stays tentative
    vehicle_type: str = "default"  # a key of the scenario's `vehicle_types`

    @property
    def road(self) -> int:
        return self.shape.route.source.road

    @property
    def maneuver(self) -> str:
        return self.shape.route.movement.maneuver

    @property
    def vehicle(self) -> VehicleType:
        """Its size and limits."""
        return self.shape.route.vehicle


@dataclass(slots=True, eq=False)
class Booking:
    """A block pattern placed in time. It is never changed; freezing it would slow every round."""

    vehicle_id: str
    shape: BlockPattern
    start: int


@dataclass(frozen=True, slots=True, eq=False)
class Round:
    """One decision on the passing order."""

    table: ConflictTable
    now: int
    queues: Sequence[Sequence[Request]]  # one for each lane with a request, front first
    granted: Sequence[Booking]  # fixed, and ahead of every request in the same lane
    batch: bool = False  # all traffic is here and waits, so passing time matters and not delay

    def first_free(self, request: Request, placed: Iterable[Booking] = ()) -> Booking:
        """Book the first start that conflicts with nothing and keeps the lane's order."""
        pattern = request.shape
        earliest = request.earliest
        taken = 0  # bit `k` is set if the start `earliest + k` is forbidden
        for bookings in (self.granted, placed):
            for booking in bookings:
                offsets = self.table.offsets(booking.shape, pattern)
                if must_follow(booking.shape.lane, pattern.lane, offsets.bits != 0):
                    wait = max(booking.start + offsets.end - earliest, 0)
                    taken |= (1 << wait) - 1
                else:
                    shift = booking.start + offsets.low - earliest
                    taken |= offsets.bits << shift if shift >= 0 else offsets.bits >> -shift
        lowest_free_bit = ~taken & (taken + 1)
        return Booking(request.vehicle_id, pattern, earliest + lowest_free_bit.bit_length() - 1)


class Policy(Protocol):
    """Chooses the passing order. The coordinator checks each booking before it grants it."""

    def place(self, round_: Round) -> list[Booking]:
        """Return bookings for the front of each queue, or all of it; a batch needs all.

        A booking may carry another pattern on the same route, with the same speed at the gate.
        """
