"""`spacing: fail_safe`: keeps each vehicle's place in the passing order, and gives it authority.

A vehicle has a place while it has an offer or stands in the zone. It is *halted* if it is silent,
has no tunnel, does not drive although it may, or has a hold in its way. It is *blocked* if it is
halted, or is after one that is blocked. A blocked vehicle is given no more authority than it has.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence

import numpy as np

from bilevel_cav.coordinator.blocks import FOREVER, Blocks
from bilevel_cav.coordinator.close_pass import passes_closely, stands_still
from bilevel_cav.coordinator.conflicts import BlockPattern, ConflictTable
from bilevel_cav.coordinator.holds import Hold
from bilevel_cav.coordinator.passing_order import PassingOrder, Place
from bilevel_cav.coordinator.policy import Booking
from bilevel_cav.coordinator.retiming import LATE, lateness, retime
from bilevel_cav.coordinator.stall_detection import StallDetector
from bilevel_cav.coordinator.vehicle_entry import Offer, VehicleEntry
from bilevel_cav.model.columns import AUTHORITY_STATION
from bilevel_cav.model.jit import Array
from bilevel_cav.model.kinematics import stopping_distance
from bilevel_cav.model.messages import Phase
from bilevel_cav.model.settings.protocol import STOP_SHORT
from bilevel_cav.rules.authority import Report, behind, fallback_of, hardest_stop, strictest, up_to
from bilevel_cav.rules.spacing import RESTING_GAP, SIDE_SHARE

SAME_PATH = 0.01  # of a vehicle's width, within which two crossings cover the same ground
OrderPlace = Place[BlockPattern]


class FailSafe:
    """In each cycle call `review`, then `admit` for each new offer, and then `authorize`."""

    def __init__(self, table: ConflictTable) -> None:
        scenario = table.scenario
        redundancy = scenario.redundancy
        # A vehicle stops short of its authority, and may stop sooner for one that it sees.
        margins = 2 * min(redundancy.longitudinal, redundancy.lateral)
        for_sensors = max(RESTING_GAP * scenario.following.gap - margins, 0.0)
        slack = 2 * STOP_SHORT * redundancy.longitudinal + for_sensors
        self._table = table
        self._order = PassingOrder(table.handover, self._passes_closely, slack)
        self._entries: dict[OrderPlace, VehicleEntry] = {}
        self._stalls: dict[OrderPlace, StallDetector] = {}
        self._stuck: set[OrderPlace] = set()
        self._blocked: dict[OrderPlace, str] = {}  # with the reason
        self._holds: Sequence[Hold] = ()

    def review(
        self, entries: Iterable[VehicleEntry], holds: Sequence[Hold], epoch: int
    ) -> list[Hold]:
        """Bring the order up to date. Return a hold for the ground of each blocked vehicle."""
        self._holds = holds
        self._update_places(list(entries), epoch)
        self._order.forget_passed()
        for place, entry in self._entries.items():
            if entry.offer is None:
                self._review_request(place, entry)
        self._stuck = self._order.untangle()
        for place, entry in self._entries.items():
            asks = entry.offer is not None or entry.intent.earliest < math.inf
            if asks and stands_still(entry) and entry.objection is None:
                self._allow_close_passes(place, entry)
        self._find_blocked()
        return [self._ground_of(place, reason) for place, reason in self._blocked.items()]

    def admit(self, entry: VehicleEntry, offer: Offer) -> None:
        """Give a new offer its place, by its time. A vehicle in the zone keeps the one it has."""
        offer.stop_station = max(entry.route.gate, entry.intent.station)
        if entry.place is not None:
            return
        booking = offer.booking

        def precedes(place: OrderPlace) -> bool:
            other = self._entries[place].offer
            if other is None or place in self._blocked:
                return True
            headway = self._table.offsets(other.booking.shape, booking.shape).end
            return booking.start < other.booking.start + headway

        place = self._new_place(entry, self._way(booking.shape, entry))
        self._order.add(place, precedes)

    def authorize(self, now: float) -> None:
        """Give each offer its time and its authority."""
        self._find_blocked()
        offers = {place: entry.offer for place, entry in self._entries.items() if entry.offer}
        delays = {
            offer: self._authorize(now, place, offer)
            for place, offer in offers.items()
            if not self._entries[place].silent
        }
        moving = {place: offer for place, offer in offers.items() if place not in self._blocked}
        pairs = [(moving[first], offer) for place, offer in moving.items() for first in place.ahead]
        retime(self._table, {offer: delays[offer] for offer in moving.values()}, pairs)

    def _update_places(self, entries: Sequence[VehicleEntry], epoch: int) -> None:
        present = {
            entry: None
            for entry in entries
            if not entry.out and (entry.offer or len(entry.intent.standing))
        }
        for place, entry in list(self._entries.items()):
            if entry in present:
                place.station = entry.intent.station
                place.reach = math.inf if entry.has_foreign_tunnel(epoch) else self._reach(entry)
            else:
                self._order.remove(place)
                entry.place = None
                entry.objection = None
                del self._entries[place], self._stalls[place]
        for entry in present:
            # Until it is heard with no foreign tunnel, its reach is unknown, and a hold covers it.
            if entry.place is None and not (entry.silent or entry.has_foreign_tunnel(epoch)):
                way = self._way(entry.pattern(self._table, 0), entry)
                self._order.add(self._new_place(entry, way), lambda _: False)

    def _new_place(self, entry: VehicleEntry, way: BlockPattern) -> OrderPlace:
        place = Place(way, way.lane, entry.intent.station, self._reach(entry))
        entry.place = place
        self._entries[place] = entry
        self._stalls[place] = StallDetector(entry.route)
        return place

    def _reach(self, entry: VehicleEntry) -> float:
        """Return the furthest that it gets by braking, or on any authority that it may be using."""
        intent = entry.intent
        braking, reaction, _ = fallback_of(self._table.scenario, intent.vehicle)
        at_rest = intent.station + stopping_distance(max(intent.speed, 0.0), braking, reaction)
        if entry.offer is None:
            return at_rest
        return max(at_rest, entry.offer.sent_stops.furthest_since(intent.reply_sent))

    def _way(self, pattern: BlockPattern, entry: VehicleEntry) -> BlockPattern:
        """Return the pattern whose cells stand for this one. A new timing keeps the old cells."""
        known = [self._table.pattern(entry.route), *([entry.place.way] if entry.place else [])]
        tolerance = SAME_PATH * entry.route.vehicle.width
        for way in known:
            if way.crossing is pattern.crossing or pattern.crossing.lies_on(
                way.crossing, tolerance
            ):
                return way
        return pattern

    def _review_request(self, place: OrderPlace, entry: VehicleEntry) -> None:
        """Let a vehicle in the zone change to the way that it asks for, or note why it cannot."""
        entry.objection = None
        if entry.intent.earliest == math.inf:
            return
        way = self._way(entry.pattern(self._table, 0), entry)
        if way is not place.way and (in_the_way := self._order.change_way(place, way)):
            name = entry.intent.vehicle_id
            others = " and ".join(self._name(other) for other in in_the_way if other is not place)
            entry.objection = (
                f"{name} needs the ground where {others or 'another vehicle'} waits for it; "
                "move one of them, or the obstacle"
            )

    def _passes_closely(self, first: OrderPlace, second: OrderPlace) -> bool:
        passer, other = self._entries[first], self._entries[second]
        scenario = self._table.scenario
        gap = SIDE_SHARE * scenario.following.gap
        if not stands_still(other):  # it waits where it was told to, and is owed more room
            gap = max(gap, scenario.redundancy.lateral)
        return passes_closely(passer, first.way.crossing, other, gap)

    def _allow_close_passes(self, place: OrderPlace, entry: VehicleEntry) -> None:
        """Free a vehicle from the holds of those that stand and wait for it, if it can pass."""
        for second, other in self._entries.items():
            if (
                place in second.ahead
                and stands_still(other)
                and self._passes_closely(place, second)
            ):
                entry.close_passes.add((other.key, entry.intent.amendment))

    def _find_blocked(self) -> None:
        reasons = {place: self._reason_to_halt(place) for place in self._entries}
        halted = {place: reason for place, reason in reasons.items() if reason}
        blocked = self._order.bypass(halted)
        self._blocked = {place: halted[cause] for place, cause in blocked.items()}
        for place, entry in self._entries.items():
            if offer := entry.offer:
                offer.blocked = place in blocked
                offer.stalled = self._stalls[place].stalled
                # One that can still stop short of the zone gives its tunnel back.
                offer.recall_reason = None if offer.stalled else self._blocked.get(place)

    def _reason_to_halt(self, place: OrderPlace) -> str | None:
        entry = self._entries[place]
        name = entry.intent.vehicle_id
        if entry.silent:
            return f"{name} is silent and may be in the way"
        if entry.offer is None or self._stalls[place].stalled:
            return f"{name} stands in the way"
        if place in self._stuck:
            others = " and ".join(self._name(p) for p in place.ahead if p in self._stuck)
            return f"{name} and {others} wait for each other; move one of them"
        for hold, _ in self._holds_ahead(entry, entry.offer.booking):
            if hold.owner.place not in place.ahead:
                return hold.reason
        return None

    def _holds_ahead(self, entry: VehicleEntry, booking: Booking) -> list[tuple[Hold, float]]:
        """Return each hold in a vehicle's way, with the station at which it must stop for it."""
        assert entry.place is not None
        way = Booking(booking.vehicle_id, entry.place.way, booking.start)
        found = (
            (hold, hold.conflict_station(way, entry.intent.station))
            for hold in self._holds
            if hold.applies_to(entry)
        )
        return [(hold, station) for hold, station in found if station < math.inf]

    def _authorize(self, now: float, place: OrderPlace, offer: Offer) -> float:
        """Set the authority of an offer that will be sent. Return its vehicle's own delay, in s."""
        entry = self._entries[place]
        limits = [
            (self._name(first), behind(handover, self._report(first)))
            for first, handover in place.ahead.items()
        ]
        for hold, station in self._holds_ahead(entry, offer.booking):
            limits.append((hold.owner.intent.vehicle_id, up_to(station)))
        offer.waits_for, nearest = min(limits, key=_stop_of, default=("", up_to(math.inf)))
        free_station = float(nearest[-1, AUTHORITY_STATION])
        if free_station == math.inf:
            offer.waits_for = ""

        stall = self._stalls[place]
        offer.opened = offer.opened or (not offer.blocked and self._is_due(now, offer.booking))
        cap = math.inf if offer.opened and not offer.blocked else offer.stop_station
        delay = lateness(entry, offer, self._table.slot)
        stall.update(entry.report_time, place.station, min(free_station, cap), delay > -LATE)
        if stall.stalled:
            cap = min(cap, stall.trial_station)

        offer.authority = strictest([up_to(cap), *(rows for _, rows in limits)], now)
        offer.stop_station = float(offer.authority[-1, AUTHORITY_STATION])
        offer.sent_stops.add(now, offer.stop_station)
        # One that is held back is late by the fault of another, and is retimed with that one.
        return delay if stall.may_drive else 0.0

    def _is_due(self, now: float, booking: Booking) -> bool:
        """Say whether its authority must now lead into the zone. Until then others may go first."""
        pattern = booking.shape
        return now / self._table.slot >= booking.start - pattern.warning_slots - 2 * pattern.slack

    def _report(self, place: OrderPlace) -> Report:
        entry = self._entries[place]
        intent = entry.intent
        # A vehicle with a fault may not know its speed.
        speed = 0.0 if intent.phase == Phase.NOT_READY else max(intent.speed, 0.0)
        braking = hardest_stop(self._table.scenario, intent.vehicle)
        stretch = place.way.stretch
        return Report(entry.report_time, float(intent.station), speed / stretch, braking / stretch)

    def _ground_of(self, place: OrderPlace, reason: str) -> Hold:
        """Return the cells that a blocked vehicle is on, or may yet drive on to."""
        blocks = place.way.blocks
        cells = blocks.cells[(blocks.passed > place.station) & (blocks.reached < place.reach)]
        ground = Blocks.open_ended(cells, np.full(len(cells), -FOREVER))
        return Hold(self._entries[place], ground, certain=True, reason=reason)

    def _name(self, place: OrderPlace) -> str:
        return self._entries[place].intent.vehicle_id


def _stop_of(limit: tuple[str, Array]) -> float:
    _, authority = limit
    return float(authority[-1, AUTHORITY_STATION])
