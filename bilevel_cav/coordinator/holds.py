"""Holds: space that is blocked with no known end, and their effect on the other vehicles' offers.

A vehicle causes one if it stands in the zone, or has a tunnel that this coordinator has not booked.
Under `tight` it also does if it is silent or overdue in its tunnel.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from bilevel_cav.coordinator.blocks import FOREVER, Blocks
from bilevel_cav.coordinator.close_pass import passes_closely, stands_still
from bilevel_cav.coordinator.conflicts import BlockPattern, ConflictTable
from bilevel_cav.coordinator.policy import Booking
from bilevel_cav.coordinator.vehicle_entry import VehicleEntry
from bilevel_cav.model.columns import CROSSING_STATION
from bilevel_cav.model.messages import Phase
from bilevel_cav.model.settings.blocks import Redundancy
from bilevel_cav.rules.spacing import SIDE_SHARE

STANDING_MARGIN_SHARE = 0.5  # of the redundancy, which is held round a vehicle that stands


@dataclass(frozen=True, slots=True, eq=False)
class Hold:
    owner: VehicleEntry
    blocks: Blocks  # each cell is held from its `first` slot on
    certain: bool  # the vehicle has said that it stops there; otherwise it may be passing on time
    reason: str

    def applies_to(self, entry: VehicleEntry) -> bool:
        """Say whether it binds a vehicle. Its owner is free, as is one that may pass closely."""
        if entry is self.owner:
            return False
        passes = (self.owner.key, entry.intent.amendment) in entry.close_passes
        return not (passes and self.certain and stands_still(self.owner))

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
        if table.fail_safe:
            continue  # the passing order keeps others behind a vehicle that is late
        if entry.offer and (entry.silent or slot > _deadline(entry.offer.booking)):
            booking = entry.offer.booking
            blocks = _remaining_blocks(booking.shape, intent.station, booking.start)
            state = "silent" if entry.silent else "overdue"
            reason = f"{name} is {state} and may be in the way"
            holds.append(Hold(entry, blocks, certain=False, reason=reason))
    _allow_close_passes(holds, table)
    return holds


def review_offers(offered: Sequence[VehicleEntry], holds: Sequence[Hold]) -> None:
    """Under `tight`, recall each offer that leads into a hold, and give it its stop station."""
    for entry in offered:
        offer = entry.offer
        assert offer is not None
        offer.recall_reason = None
        offer.stop_station = math.inf
        for hold in holds:
            if not hold.applies_to(entry):
                continue
            station = hold.conflict_station(offer.booking, entry.intent.station)
            if station < math.inf:
                offer.recall_reason = hold.reason
                if hold.certain:
                    offer.stop_station = min(offer.stop_station, station)


def _allow_close_passes(holds: Sequence[Hold], table: ConflictTable) -> None:
    """Let a vehicle into the margin of another, where each would otherwise wait for good."""
    standing = {hold.owner: hold for hold in holds if hold.certain and stands_still(hold.owner)}
    obstructed_by = {
        entry: [
            other
            for other, hold in standing.items()
            if hold.applies_to(entry) and hold.obstructs(entry.pattern(table, 0))
        ]
        for entry in standing
    }
    side_margin = (
        SIDE_SHARE * table.scenario.following.gap
    )  # with which vehicles pass what they see
    for entry, others in obstructed_by.items():
        crossing = entry.pattern(table, 0).crossing
        for other in others:
            in_a_circle = _waits_for(other, entry, obstructed_by)
            if in_a_circle and passes_closely(entry, crossing, other, side_margin):
                entry.close_passes.add((other.key, entry.intent.amendment))


def _waits_for(
    entry: VehicleEntry, other: VehicleEntry, obstructed_by: dict[VehicleEntry, list[VehicleEntry]]
) -> bool:
    """Say whether a vehicle is obstructed by another, or by one that waits for that other."""
    found = list(obstructed_by[entry])
    for each in found:
        found += [further for further in obstructed_by[each] if further not in found]
    return other in found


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

    Under `tight` it is never ahead of its last tunnel, whose cells are held only from their slots.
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
    if booking is not None and not table.fail_safe:
        in_swept, in_booking = swept.shared(booking.shape.blocks)
        held_from[in_swept] = booking.shape.blocks.first[in_booking] + booking.start
    return Blocks.open_ended(swept.cells, held_from)
