"""What the coordinator knows of one boot of one vehicle."""

from __future__ import annotations

import math
from collections import deque
from dataclasses import dataclass, field
from typing import NamedTuple

from bilevel_cav.coordinator.conflicts import BlockPattern, ConflictTable
from bilevel_cav.coordinator.passing_order import Place
from bilevel_cav.coordinator.policy import Booking
from bilevel_cav.model.columns import AUTHORITY_COLUMNS
from bilevel_cav.model.jit import Array
from bilevel_cav.model.messages import Phase, VehicleIntent, rows
from bilevel_cav.model.road.crossing import Crossing
from bilevel_cav.model.road.route import Route

VehicleKey = tuple[str, int]  # id and boot


class TurnOrder(NamedTuple):
    """Leave to turn round, and what follows the turn."""

    movement: str
    rests: bool = False  # it is home, and does not drive that movement


class SentStops:
    """The stop stations that were sent to a vehicle. It obeys the latest that has reached it."""

    def __init__(self) -> None:
        self._sent: deque[tuple[float, float]] = deque()  # rising times, with falling stations

    def add(self, time: float, station: float) -> None:
        while self._sent and self._sent[-1][1] <= station:
            self._sent.pop()
        self._sent.append((time, station))

    def furthest_since(self, confirmed: float) -> float:
        """Return the furthest that it may be obeying, if it has the reply that was sent then."""
        while len(self._sent) > 1 and self._sent[0][0] < confirmed:
            self._sent.popleft()
        _, station = self._sent[0] if self._sent else (0.0, -math.inf)
        return station


@dataclass(slots=True, eq=False)
class Offer:
    """A booking that is reserved until its vehicle refuses it, gives it back or is out."""

    booking: Booking
    version: int
    amendment: int
    recall_reason: str | None = None  # why it should be given back; set anew in each cycle
    stop_station: float = math.inf  # the vehicle must stay able to stop by it
    # The rest is for `fail_safe`.
    authority: Array = rows(AUTHORITY_COLUMNS)  # noqa: RUF009
    waits_for: str = ""  # the id of the vehicle that sets the stop station
    sent_stops: SentStops = field(default_factory=SentStops)
    opened: bool = False  # whether its authority may lead into the zone
    blocked: bool = False  # it cannot finish, so nobody is scheduled round its time
    stalled: bool = False  # its vehicle does not drive, although it may


@dataclass(slots=True, eq=False)
class VehicleEntry:
    intent: VehicleIntent  # the newest that was accepted
    route: Route
    received: float  # s, when it arrived; minus infinity for a vehicle known only from the journal
    tokens: float = 0.0  # of the rate limit: intents that it may still send at once
    refilled: float = -math.inf  # s, when the tokens were last topped up
    silent: bool = False
    id_conflict: str | None = None  # why another boot with the same id keeps it from being served
    wait_reason: str = ""  # why it has no offer
    wanted: float = math.inf  # s, the first start that it ever asked for
    offer: Offer | None = None
    returned_booking: Booking | None = None  # the last one that it refused or gave back
    place: Place[BlockPattern] | None = None  # in the passing order, under `fail_safe`
    objection: str | None = None  # why that order cannot take the way that it asks for
    close_passes: set[tuple[VehicleKey, int]] = field(default_factory=set)  # see `holds`
    exit_closed: str | None = None  # why it may not set off for its exit lane; see `turns`
    stops_to_turn: bool = False
    turn_order: TurnOrder | None = None
    _amendment: int = 0  # the number of the one whose pattern is cached
    _amended_pattern: BlockPattern | None = None

    @property
    def key(self) -> VehicleKey:
        return self.intent.vehicle_id, self.intent.boot

    @property
    def out(self) -> bool:
        return self.intent.phase == Phase.OUT

    @property
    def report_time(self) -> float:
        """The latest time at which its intent can have been sent."""
        return min(self.received, self.intent.stamp + self.intent.clock_uncertainty)

    def has_foreign_tunnel(self, epoch: int) -> bool:
        """Say whether it holds, or may yet take, a tunnel that is not booked in this epoch."""
        intent = self.intent
        if intent.phase == Phase.OUT:
            return False
        if intent.epoch not in (0, epoch):
            return True
        if intent.held_epoch == 0:
            return False
        return self.offer is None or not self.holds_offer(self.offer, epoch)

    def holds_offer(self, offer: Offer, epoch: int) -> bool:
        """Say whether the tunnel that it reports is this offer."""
        return self.intent.held_epoch == epoch and self.intent.held_version == offer.version

    def holds_space(self, epoch: int) -> bool:
        """Say whether any of the zone is held for it."""
        return bool(self.offer or len(self.intent.standing)) or self.has_foreign_tunnel(epoch)

    def pattern(self, table: ConflictTable, slack: int) -> BlockPattern:
        """Return the pattern that it asks for, with at least this slack."""
        amendment = self.intent.amendment
        if amendment == 0:
            return table.pattern(self.route, slack=slack)
        pattern = self._amended_pattern
        if pattern is None or self._amendment != amendment or pattern.slack < slack:
            pattern = table.pattern(self.route, Crossing(self.intent.crossing), slack)
            self._amendment = amendment
            self._amended_pattern = pattern
        return pattern
