"""Holds: space that is blocked with no known end, and their effect on the other vehicles' offers.

A vehicle causes one if it stands in the zone, is silent or overdue in its tunnel, or has a tunnel
that this coordinator has not booked.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from bilevel_cav.coordinator.blocks import FOREVER, Blocks
from bilevel_cav.coordinator.conflicts import BlockPattern, ConflictTable
from bilevel_cav.coordinator.policy import Booking
from bilevel_cav.coordinator.vehicle_entry import Offer, VehicleEntry
from bilevel_cav.model.columns import CROSSING_STATION
from bilevel_cav.model.messages import Phase
from bilevel_cav.model.settings.blocks import Redundancy

STANDING_MARGIN_SHARE = 0.5  # of the redundancy, which is held round a vehicle that stands


@dataclass(frozen=True, slots=True, eq=False)
class Hold:
    owner: VehicleEntry
    blocks: Blocks  # each cell is held from its `first` slot on
    certain: bool  # the vehicle has said that it stops there; otherwise it may be passing on time
    reason: str

    def obstructs(self, pattern: BlockPattern) -> bool:
        """Say whether a crossing drives into it. One from rest may leave what it stands on."""
        in_pattern, _ = pattern.blocks.shared(self.blocks)
        first_station = pattern.crossing.rows[0, CROSSING_STATION]
        return bool((pattern.blocks.reached[in_pattern] > first_station).any())

    def conflict_station(self, booking: Booking, station: float) -> float:
        """Return the station from which a vehicle, now at this one, could run into it."""
        blocks = booking.shape.blocks
        in_booking, in_hold = blocks.shared(self.blocks)
        while_held = blocks.last[in_booking] + booking.start >= self.blocks.first[in_hold]
        reached = blocks.reached[in_booking][while_held]
        ahead = reached > max(station, booking.shape.crossing.rows[0, CROSSING_STATION])
        return float(reached[ahead].min(initial=math.inf))


def find_holds(
    entries: Iterable[VehicleEntry], table: ConflictTable, epoch: int, slot: int
) -> list[Hold]:
    holds = []
    for entry in entries:
        intent = entry.intent
        name = intent.vehicle_id
        if len(intent.standing):
            blocks = _standing_blocks(entry, table)
            holds.append(Hold(entry, blocks, certain=True, reason=f"{name} stands in the way"))
        if entry.has_foreign_tunnel(epoch):
            blocks = _remaining_blocks(entry.pattern(table, 0), intent.station, None)
            state = "is silent and " if entry.silent else ""
            reason = f"{name} {state}may hold an earlier tunnel"
            holds.append(Hold(entry, blocks, certain=False, reason=reason))
        if entry.offer and (entry.silent or slot > _deadline(entry.offer.booking)):
            booking = entry.offer.booking
            blocks = _remaining_blocks(booking.shape, intent.station, booking.start)
            state = "silent" if entry.silent else "overdue"
            reason = f"{name} is {state} and may be in the way"
            holds.append(Hold(entry, blocks, certain=False, reason=reason))
    return holds


def review_offers(
    offered: Sequence[VehicleEntry], holds: Sequence[Hold], table: ConflictTable, slot: int
) -> None:
    """Give each offer its stop station, and recall it if it leads into a hold."""
    for entry in offered:
        offer = entry.offer
        assert offer is not None
        offer.recall_reason = None
        offer.stop_station = math.inf
        if table.fail_safe:
            offer.stop_station = _fail_safe_stop_station(entry, offer, offered, slot)
        for hold in holds:
            if hold.owner is entry:
                continue
            station = hold.conflict_station(offer.booking, entry.intent.station)
            if station < math.inf:
                offer.recall_reason = hold.reason
                if hold.certain:
                    offer.stop_station = min(offer.stop_station, station)


def _fail_safe_stop_station(
    entry: VehicleEntry, offer: Offer, offered: Sequence[VehicleEntry], slot: int
) -> float:
    """Return the station up to which every vehicle that passes first is known to have left.

    A vehicle from another lane must have left the whole path, so that no two can block each other.
    """
    pattern = offer.booking.shape
    start = offer.booking.start
    blocks = pattern.blocks
    if slot < start + blocks.first.min(initial=0) - pattern.warning_slots - pattern.slack:
        return entry.route.gate  # another vehicle may still be booked ahead of it
    stop_station = math.inf
    for other in offered:
        if other is entry or other.offer is None:
            continue
        booking = other.offer.booking
        other_blocks = booking.shape.blocks
        in_own, in_other = blocks.shared(other_blocks)
        passes_first = other_blocks.first[in_other] + booking.start < blocks.first[in_own] + start
        pending = passes_first & (other_blocks.passed[in_other] > other.intent.station)
        if pending.any():
            if booking.shape.lane != pattern.lane:
                return entry.route.gate
            stop_station = min(stop_station, float(blocks.reached[in_own][pending].min()))
    return stop_station


def _deadline(booking: Booking) -> int:
    """Return the last slot in which a vehicle is not yet overdue."""
    grace = booking.shape.warning_slots  # for the report that the vehicle is out
    return booking.start + booking.shape.last_slot + booking.shape.slack + grace


def _remaining_blocks(pattern: BlockPattern, station: float, start: int | None) -> Blocks:
    """Return the cells that a vehicle has not yet left. With no known start, they are held now."""
    blocks = pattern.blocks
    remaining = blocks.passed > station - pattern.route.redundancy.longitudinal
    first = blocks.first[remaining]
    held_from = np.full_like(first, -FOREVER) if start is None else first + start
    return Blocks.open_ended(blocks.cells[remaining], held_from)


def _standing_blocks(entry: VehicleEntry, table: ConflictTable) -> Blocks:
    """Return the cells where a vehicle stands or will stop.

    It is never ahead of its last tunnel, so a cell of that tunnel is held only from its slot there.
    """
    redundancy = entry.route.redundancy
    margin = Redundancy.model_construct(
        longitudinal=STANDING_MARGIN_SHARE * redundancy.longitudinal,
        lateral=STANDING_MARGIN_SHARE * redundancy.lateral,
    )
    swept = table.grid.swept_blocks(entry.intent.standing, entry.route.vehicle, margin)
    held_from = np.full(len(swept.cells), -FOREVER)
    booking = entry.returned_booking
    if entry.offer and entry.intent.phase == Phase.CROSSING:
        booking = entry.offer.booking
    if booking is not None:
        in_swept, in_booking = swept.shared(booking.shape.blocks)
        held_from[in_swept] = booking.shape.blocks.first[in_booking] + booking.start
    return Blocks.open_ended(swept.cells, held_from)
