"""From the vehicles in each lane to a round for the policy, and from its answer to bookings.

A tunnel is granted only when its vehicle needs it, so that the order stays open until then and no
grant has to be taken back to improve it.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from bilevel_cav.coordinator.conflicts import BlockPattern, ConflictTable
from bilevel_cav.coordinator.holds import Hold
from bilevel_cav.coordinator.policy import Booking, Policy, Request, Round
from bilevel_cav.coordinator.vehicle_entry import VehicleEntry
from bilevel_cav.model.columns import CROSSING_STATION
from bilevel_cav.model.settings.protocol import CLOCK_SHARE, MAX_LEAD_TIME
from bilevel_cav.rules.right_of_way import blocks_lane, front_first, must_follow, overtakers

QUEUE_DEPTH = 16  # vehicles of one lane that the policy sees
MAX_EXTRAPOLATION = 1.0  # s for which a vehicle is taken to have kept its reported speed
CLOCK_MARGIN = 1.1  # times the uncertainty that a vehicle reports for its clock
SLOT_ROUNDING = 1e-6  # of a slot; a time this near to a slot's start counts as that start

Queue = list[tuple[VehicleEntry, Request]]  # of one lane, front first


def lanes_of(entries: Iterable[VehicleEntry], epoch: int, now: float) -> list[list[VehicleEntry]]:
    """Return each lane's vehicles that follow this coordinator and are not out, front first."""
    lanes: dict[str, list[VehicleEntry]] = defaultdict(list)
    for entry in entries:
        if entry.intent.epoch == epoch and not entry.out:
            lanes[entry.route.source.id].append(entry)

    def station_now(entry: VehicleEntry) -> float:
        age = min(now - entry.received, MAX_EXTRAPOLATION)
        return entry.intent.station + entry.intent.speed * age

    return [front_first(lanes[lane], station_now) for lane in sorted(lanes)]


def recall_overtakers(lanes: Iterable[Sequence[VehicleEntry]]) -> None:
    """Recall each offer to a vehicle behind one that waits."""
    for lane in lanes:
        states = [(entry.intent.phase, entry.offer is not None) for entry in lane]
        for overtaker, blocker in overtakers(states):
            offer = lane[overtaker].offer
            assert offer is not None
            offer.recall_reason = f"{lane[blocker].intent.vehicle_id} is ahead, with no tunnel"


class Scheduler:
    def __init__(self, table: ConflictTable, policy: Policy) -> None:
        self._table = table
        self._policy = policy
        self.overruled = 0  # bookings of the policy that were not safe, and were replaced

    def book(
        self,
        now: float,
        lanes: Iterable[Sequence[VehicleEntry]],
        granted: list[Booking],
        holds: Sequence[Hold],
    ) -> list[tuple[VehicleEntry, Booking]]:
        """Return the bookings that are due, none of which conflicts with anything."""
        queues = [queue for lane in lanes if (queue := self._queue(now, lane, holds))]
        requests = [[request for _, request in queue] for queue in queues]
        round_ = Round(self._table, self._slots(now), requests, granted)
        if not any(_can_be_due(queue, round_) for queue in requests):
            return []
        proposed = {booking.vehicle_id: booking for booking in self._policy.place(round_)}
        due: list[tuple[VehicleEntry, Booking]] = []
        placed: list[Booking] = []
        for queue, lane_requests in zip(queues, requests, strict=True):
            lane_horizon = _horizon(lane_requests, proposed)
            for entry, request in queue:
                horizon = max(lane_horizon, request.horizon)
                booking = proposed.get(request.vehicle_id)
                if not proposed:
                    entry.wait_reason = "the policy gives it no start"
                if booking is None or booking.start > horizon:
                    break
                drivable = _is_drivable(booking, request, entry, holds)
                if not drivable or self._conflicts(booking, [*granted, *placed]):
                    self.overruled += 1
                    booking = round_.first_free(request, placed)
                if booking.start > horizon:
                    break
                due.append((entry, booking))
                placed.append(booking)
        return due

    def _queue(self, now: float, lane: Sequence[VehicleEntry], holds: Sequence[Hold]) -> Queue:
        """Return the requests of one lane, and note why each other vehicle with no offer waits."""
        queue: Queue = []
        blocker: VehicleEntry | None = None  # the first that must wait, and cannot be passed
        for entry in lane:
            if entry.offer is not None:
                if queue:
                    last_asking, _ = queue[-1]
                    if blocks_lane(last_asking.intent.phase):
                        return []  # it must first give back the offer with which it would overtake
                if entry.offer.blocked and blocks_lane(entry.intent.phase):
                    blocker = entry
            elif blocker is not None:
                entry.wait_reason = f"{blocker.intent.vehicle_id} is ahead, and waits"
            elif (reason := self._reason_to_wait(now, entry, holds)) is not None:
                entry.wait_reason = reason
                if blocks_lane(entry.intent.phase):
                    blocker = entry
            else:
                entry.wait_reason = ""
                if len(queue) < QUEUE_DEPTH:
                    queue.append((entry, self._request(now, entry)))
        return queue

    def _reason_to_wait(self, now: float, entry: VehicleEntry, holds: Sequence[Hold]) -> str | None:
        """Say why a vehicle cannot be given a tunnel now, or return None if it can."""
        intent = entry.intent
        if entry.id_conflict is not None:
            return entry.id_conflict
        if entry.silent:
            return "it is silent"
        if intent.clock_uncertainty > self._table.scenario.protocol.max_clock_uncertainty:
            return "its clock is not known well enough; the radio is too slow"
        if intent.held_epoch or intent.earliest > now + MAX_LEAD_TIME:
            return "it has not asked for a tunnel yet"
        if entry.place is not None:
            return entry.objection  # it is in the zone, where the passing order leads it out
        if entry.exit_closed is not None:
            return entry.exit_closed
        for hold in holds:
            if hold.applies_to(entry) and hold.obstructs(self._pattern(entry)):
                return hold.reason
        return None

    def _pattern(self, entry: VehicleEntry) -> BlockPattern:
        """Return its pattern, with slack for the clock error that the redundancy does not cover."""
        route = entry.route
        uncertainty = CLOCK_MARGIN * entry.intent.clock_uncertainty
        covered = CLOCK_SHARE * route.redundancy.longitudinal / route.cruise
        return entry.pattern(self._table, max(self._slots(uncertainty - covered), 0))

    def _request(self, now: float, entry: VehicleEntry) -> Request:
        intent = entry.intent
        pattern = self._pattern(entry)
        slot = self._table.slot
        # A vehicle below its cruising speed has lost time since it sent the intent.
        slowness = max(0.0, 1 - intent.speed / entry.route.cruise)
        earliest = max(intent.earliest + (now - entry.received) * slowness, now)
        entry.wanted = min(entry.wanted, earliest)
        horizon = math.floor((now + min(intent.notice, MAX_LEAD_TIME)) / slot)
        return Request(
            intent.vehicle_id,
            pattern,
            self._slots(earliest),
            self._slots(entry.wanted),
            horizon,
            self._table.scenario.type_name(intent.vehicle_id, intent.vehicle),
        )

    def _conflicts(self, booking: Booking, others: Iterable[Booking]) -> bool:
        """Say whether a booking starts at a forbidden offset from another, or overtakes it."""
        pattern = booking.shape
        for other in others:
            offsets = self._table.offsets(other.shape, pattern)
            offset = booking.start - other.start
            follows = must_follow(other.shape.lane, pattern.lane, offsets.bits != 0)
            if (follows and offset < offsets.end) or offsets.forbids(int(offset)):
                return True
        return False

    def _slots(self, time: float) -> int:
        """Convert seconds to slots, rounding up."""
        return math.ceil(time / self._table.slot - SLOT_ROUNDING)


def _can_be_due(queue: Sequence[Request], round_: Round) -> bool:
    horizon = max((each.horizon for each in queue if each.earliest <= each.horizon), default=None)
    return horizon is not None and round_.first_free(queue[0]).start <= horizon


def _horizon(queue: Sequence[Request], proposed: Mapping[str, Booking]) -> float:
    """Return the last start in a lane that is due. A fast vehicle may be due before a slow leader.

    That leader is then granted too, since nobody is granted before those ahead of it.
    """
    starts = (
        booking.start
        for request in queue
        if (booking := proposed.get(request.vehicle_id)) and booking.start <= request.horizon
    )
    return max(starts, default=-math.inf)


def _is_drivable(
    booking: Booking, request: Request, entry: VehicleEntry, holds: Sequence[Hold]
) -> bool:
    """Say whether a vehicle can drive the start and the pattern that a policy chose for it."""
    if booking.start < request.earliest or booking.start != int(booking.start):
        return False
    pattern = booking.shape
    asked = request.shape
    if pattern is asked:
        return True
    if pattern.route is not asked.route or pattern.slack < asked.slack:
        return False
    first_station = pattern.crossing.rows[0, CROSSING_STATION]
    asked_station = asked.crossing.rows[0, CROSSING_STATION]
    if pattern.crossing.from_rest and not np.isclose(first_station, asked_station):
        return False
    return not any(hold.applies_to(entry) and hold.obstructs(pattern) for hold in holds)
