"""What the coordinator knows of one boot of one vehicle."""

from __future__ import annotations

import math
from dataclasses import dataclass

from bilevel_cav.coordinator.conflicts import BlockPattern, ConflictTable
from bilevel_cav.coordinator.policy import Booking
from bilevel_cav.model.messages import Phase, VehicleIntent
from bilevel_cav.model.road.crossing import Crossing
from bilevel_cav.model.road.route import Route

VehicleKey = tuple[str, int]  # id and boot


@dataclass(slots=True, eq=False)
class Offer:
    """A booking that is reserved until its vehicle refuses it, gives it back or is out."""

    booking: Booking
    version: int
    amendment: int
    recall_reason: str | None = None  # why it should be given back; set anew in each cycle
    stop_station: float = math.inf  # sent as `FeasibleTunnel.clearance`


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
    _amendment: int = 0  # the number of the one whose pattern is cached
    _amended_pattern: BlockPattern | None = None

    @property
    def key(self) -> VehicleKey:
        return self.intent.vehicle_id, self.intent.boot

    @property
    def out(self) -> bool:
        return self.intent.phase == Phase.OUT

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
