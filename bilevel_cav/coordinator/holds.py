"""Space that is held with no end in sight, and what that means for everybody else."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from bilevel_cav.coordinator.blocks import Blocks
from bilevel_cav.coordinator.conflicts import BlockPattern, ConflictTable
from bilevel_cav.coordinator.policy import Booking
from bilevel_cav.coordinator.vehicle_entry import Offer, VehicleEntry
from bilevel_cav.model.columns import CROSSING_STATION
from bilevel_cav.model.jit import Array, Indices
from bilevel_cav.model.messages import Phase
from bilevel_cav.model.settings.blocks import Redundancy

ALWAYS = -(2**40)  # a slot
GROUND_SHARE = 0.5  # of the redundancy, which is held round a vehicle that stands


@dataclass(frozen=True, slots=True, eq=False)
class Hold:
    owner: VehicleEntry
    cells: Blocks  # each is held from its `first` slot on
    certain: bool  # the vehicle has said that it stops there; otherwise it may be passing on time
    reason: str

    def bars(self, shape: BlockPattern) -> bool:
        """Say whether a crossing drives into it. One from rest may leave what it stands on."""
        mine = shape.blocks.shared(self.cells)[0]
        return bool((shape.blocks.reached[mine] > shape.crossing.rows[0, CROSSING_STATION]).any())

    def meets(self, booking: Booking, station: float) -> float:
        """Return the station from which a vehicle, now at this one, could run into it."""
        blocks = booking.shape.blocks
        mine, theirs = blocks.shared(self.cells)
        later = blocks.last[mine] + booking.start >= self.cells.first[theirs]
        reached = blocks.reached[mine][later]
        ahead = reached > max(station, booking.shape.crossing.rows[0, CROSSING_STATION])
        return float(reached[ahead].min(initial=math.inf))


def find_holds(
    records: Iterable[VehicleEntry], table: ConflictTable, epoch: int, now: int
) -> list[Hold]:
    holds = []
    for record in records:
        intent, offer, name = record.intent, record.offer, record.intent.vehicle_id
        if len(intent.standing):
            holds.append(Hold(record, _ground(record, table), True, f"{name} stands in the way"))
        if record.foreign(epoch):
            cells = _remaining(record.shape(table, 0), intent.station, None)
            state = "is silent and " if record.silent else ""
            holds.append(Hold(record, cells, False, f"{name} {state}may hold an earlier tunnel"))
        if offer and (record.silent or now > _end(offer.booking)):
            cells = _remaining(offer.booking.shape, intent.station, offer.booking.start)
            state = "silent" if record.silent else "overdue"
            holds.append(Hold(record, cells, False, f"{name} is {state} and may be in the way"))
    return holds


def review_offers(
    offered: Sequence[VehicleEntry], holds: Sequence[Hold], table: ConflictTable, now: int
) -> None:
    """Give each offer its clearance, and recall it if it leads into a hold."""
    for record in offered:
        offer = record.offer
        assert offer is not None
        offer.recall = ""
        offer.clearance = _clearance(record, offer, offered, now) if table.fail_safe else math.inf
        for hold in holds:
            if hold.owner is record:
                continue
            if (station := hold.meets(offer.booking, record.intent.station)) < math.inf:
                offer.recall = hold.reason
                if hold.certain:
                    offer.clearance = min(offer.clearance, station)


def _clearance(
    record: VehicleEntry, offer: Offer, offered: Sequence[VehicleEntry], now: int
) -> float:
    """Return how far the way is known to be free of every vehicle that passes first.

    A vehicle from another lane must be out of all of it. Then no two can stop in each other's way.
    """
    shape, start = offer.booking.shape, offer.booking.start
    blocks, gate, clearance = shape.blocks, record.route.gate, math.inf
    if now < start + blocks.first.min(initial=0) - shape.lead - shape.slack:
        return gate  # somebody may still be booked ahead of it
    for other in offered:
        if other is record or other.offer is None:
            continue
        ahead = other.offer.booking
        mine, theirs = blocks.shared(ahead.shape.blocks)
        first = ahead.shape.blocks.first[theirs] + ahead.start < blocks.first[mine] + start
        busy = first & (ahead.shape.blocks.passed[theirs] > other.intent.station)
        if busy.any():
            if ahead.shape.lane != shape.lane:
                return gate
            clearance = min(clearance, float(blocks.reached[mine][busy].min()))
    return clearance


def _end(booking: Booking) -> int:
    grace = booking.shape.lead  # for word that the vehicle is out
    return booking.start + booking.shape.last_slot + booking.shape.slack + grace


def _remaining(shape: BlockPattern, station: float, start: int | None) -> Blocks:
    blocks = shape.blocks
    left = blocks.passed > station - shape.route.redundancy.longitudinal
    first = blocks.first[left]
    return _open_ended(
        blocks.cells[left], np.full_like(first, ALWAYS) if start is None else first + start
    )


def _ground(record: VehicleEntry, table: ConflictTable) -> Blocks:
    room = record.route.redundancy
    margin = Redundancy.model_construct(
        longitudinal=GROUND_SHARE * room.longitudinal, lateral=GROUND_SHARE * room.lateral
    )
    ground = table.floor.ground(record.intent.standing, record.route.vehicle, margin)
    first = np.full(len(ground.cells), ALWAYS)
    in_tunnel = record.offer and record.intent.phase == Phase.CROSSING
    if never_before := (record.offer.booking if record.offer and in_tunnel else record.former):
        mine, theirs = ground.shared(never_before.shape.blocks)
        first[mine] = never_before.shape.blocks.first[theirs] + never_before.start
    return _open_ended(ground.cells, first)


def _open_ended(cells: Indices, first: Indices) -> Blocks:
    anywhere: Array = np.full(len(cells), math.inf)
    return Blocks(cells, first, np.full_like(first, -ALWAYS), -anywhere, anywhere)
