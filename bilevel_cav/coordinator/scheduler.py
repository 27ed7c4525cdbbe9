"""From the vehicles in each lane to a round for the policy, and from its answer to bookings.

A tunnel is granted only when its vehicle needs it, so that the order stays open until then and no
grant has to be taken back to improve it.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence

import numpy as np

from bilevel_cav.coordinator.conflicts import BlockPattern, ConflictTable
from bilevel_cav.coordinator.holds import Hold
from bilevel_cav.coordinator.policy import Booking, Policy, Request, Round
from bilevel_cav.coordinator.vehicle_entry import VehicleEntry
from bilevel_cav.model.columns import CROSSING_STATION
from bilevel_cav.model.messages import Phase
from bilevel_cav.model.settings.protocol import CLOCK_SHARE

QUEUE_DEPTH = 16  # vehicles of one lane that the policy sees
FORESIGHT = 600.0  # s; no start is asked for, or granted, further ahead
SLUGGISH = 0.35  # s by which a vehicle may be later than it thinks, behind one that was held up
CLOCK_MARGIN = 1.1
NOT_ASKING = "it has not asked for a tunnel yet"
AT_SPEED = 0.9  # of its cruising speed


def lanes_of(records: Iterable[VehicleEntry], epoch: int, now: float) -> list[list[VehicleEntry]]:
    """Return the vehicles that follow this coordinator and are not out, nearest first."""
    lanes: dict[str, list[VehicleEntry]] = defaultdict(list)
    for record in records:
        if record.intent.epoch == epoch and not record.out:
            lanes[record.route.source.id].append(record)

    def station(record: VehicleEntry) -> float:
        return record.intent.station + record.intent.speed * min(now - record.heard, 1.0)

    return [sorted(lanes[lane], key=station, reverse=True) for lane in sorted(lanes)]


def recall_overtakers(lanes: Iterable[Sequence[VehicleEntry]]) -> None:
    """Recall each offer to a vehicle behind one that waits."""
    for lane in lanes:
        waiting = None
        for record in lane:
            if record.offer is None and _queues(record):
                waiting = record
            elif record.offer and waiting:
                record.offer.recall = f"{waiting.intent.vehicle_id} is ahead, with no tunnel"


class Scheduler:
    def __init__(self, table: ConflictTable, policy: Policy) -> None:
        self._table, self._policy = table, policy
        self.overruled = 0  # bookings of the policy that were not safe, and were replaced

    def book(
        self,
        now: float,
        lanes: Iterable[Sequence[VehicleEntry]],
        granted: list[Booking],
        holds: Sequence[Hold],
    ) -> list[tuple[VehicleEntry, Booking]]:
        """Return the bookings that are due, none of which conflicts with anything."""
        asked = [queue for lane in lanes if (queue := self._queue(now, lane, holds))]
        queues = [[request for _, request in queue] for queue in asked]
        round_ = Round(self._table, self._slots(now), queues, granted)
        heads = [queue[0] for queue in queues if queue[0].earliest <= queue[0].horizon]
        if not any(round_.first_free(head).start <= head.horizon for head in heads):
            return []
        proposed = {booking.vehicle_id: booking for booking in self._policy.place(round_)}
        due: list[tuple[VehicleEntry, Booking]] = []
        for queue in asked:
            for record, request in queue:
                booking, placed = proposed.get(request.vehicle_id), [b for _, b in due]
                if booking is None or booking.start > request.horizon:
                    break
                if not self._is_safe(booking, request, [*granted, *placed], record, holds):
                    self.overruled += 1
                    booking = round_.first_free(request, placed)
                if booking.start > request.horizon:
                    break
                due.append((record, booking))
        return due

    def _queue(
        self, now: float, lane: Sequence[VehicleEntry], holds: Sequence[Hold]
    ) -> list[tuple[VehicleEntry, Request]]:
        queue: list[tuple[VehicleEntry, Request]] = []
        ahead: VehicleEntry | None = None
        barred = ""
        for record in lane:
            if record.offer is None:
                record.waits = barred or self._obstacle(now, record, holds)
                if record.waits and _queues(record):
                    barred = barred or f"{record.intent.vehicle_id} is ahead, and waits"
                elif not record.waits and len(queue) < QUEUE_DEPTH:
                    queue.append((record, self._request(now, record, ahead)))
            elif queue and _queues(queue[-1][0]):
                return []  # it must first give back the offer with which it would overtake
            ahead = record
        return queue

    def _obstacle(self, now: float, record: VehicleEntry, holds: Sequence[Hold]) -> str:
        """Say why a vehicle cannot be given a tunnel now."""
        intent = record.intent
        if record.silent or record.twin:
            return record.twin or "it is silent"
        if intent.clock_uncertainty > self._table.scenario.protocol.max_clock_uncertainty:
            return "its clock is not known well enough; the radio is too slow"
        if intent.held_epoch or intent.earliest > now + FORESIGHT:
            return NOT_ASKING
        others = [hold for hold in holds if hold.owner is not record]
        return next((hold.reason for hold in others if hold.bars(self._shape(record))), "")

    def _shape(self, record: VehicleEntry) -> BlockPattern:
        route, uncertainty = record.route, CLOCK_MARGIN * record.intent.clock_uncertainty
        covered = CLOCK_SHARE * route.redundancy.longitudinal / route.cruise
        return record.shape(self._table, max(self._slots(uncertainty - covered), 0))

    def _request(self, now: float, record: VehicleEntry, ahead: VehicleEntry | None) -> Request:
        intent, shape = record.intent, self._shape(record)
        slowness = max(0.0, 1 - intent.speed / record.route.cruise)
        earliest = max(intent.earliest + (now - record.heard) * slowness, now)
        record.wanted = min(record.wanted, earliest)
        if ahead and ahead.offer and self._held_up(ahead, ahead.offer.booking):
            leader = ahead.offer.booking
            behind = leader.start + self._table.offsets(leader.shape, shape).end
            earliest = max(earliest, min(earliest, behind * self._table.slot) + SLUGGISH)
        horizon = math.floor((now + min(intent.notice, FORESIGHT)) / self._table.slot)
        return Request(
            intent.vehicle_id, shape, self._slots(earliest), self._slots(record.wanted), horizon
        )

    def _held_up(self, record: VehicleEntry, booking: Booking) -> bool:
        """Say whether a vehicle short of its gate is slow, or has yet to slow down."""
        intent, route = record.intent, record.route
        if intent.station > route.gate:
            return False
        time = intent.stamp - booking.start * self._table.slot
        station, rate = booking.shape.crossing.progress(time)
        lead = intent.station - station
        return intent.speed < AT_SPEED * rate or lead > route.vehicle.length / 4

    def _is_safe(
        self,
        booking: Booking,
        request: Request,
        others: Iterable[Booking],
        record: VehicleEntry,
        holds: Sequence[Hold],
    ) -> bool:
        shape = booking.shape
        if booking.start < request.earliest or booking.start != int(booking.start):
            return False
        if shape is not request.shape:
            if shape.route is not request.shape.route or shape.slack < request.shape.slack:
                return False
            first = [s.crossing.rows[0, CROSSING_STATION] for s in (shape, request.shape)]
            if shape.crossing.from_rest and not np.isclose(*first):
                return False
            if any(hold.owner is not record and hold.bars(shape) for hold in holds):
                return False
        for other in others:
            offsets, offset = self._table.offsets(other.shape, shape), booking.start - other.start
            overtakes = offsets.bits and other.shape.lane == shape.lane and offset < offsets.end
            if overtakes or offsets.forbids(int(offset)):
                return False
        return True

    def _slots(self, time: float) -> int:
        return math.ceil(time / self._table.slot - 1e-6)


def _queues(record: VehicleEntry) -> bool:
    """Say whether it stands in its lane, where nobody can pass it."""
    return record.intent.phase in (Phase.NOT_READY, Phase.APPROACHING)
