"""What the coordinator knows of one start of one vehicle."""

from __future__ import annotations

import math
from dataclasses import dataclass

from bilevel_cav.coordinator.conflicts import BlockPattern, ConflictTable
from bilevel_cav.coordinator.policy import Booking
from bilevel_cav.model.messages import Phase, VehicleIntent
from bilevel_cav.model.road.crossing import Crossing
from bilevel_cav.model.road.route import Route


@dataclass(slots=True, eq=False)
class Offer:
    """A booking that is reserved until its vehicle refuses it, gives it back or is out."""

    booking: Booking
    version: int
    amendment: int
    recall: str = ""  # why the vehicle should give it back, while that holds
    clearance: float = math.inf


@dataclass(slots=True, eq=False)
class VehicleEntry:
    intent: VehicleIntent  # the newest that was accepted
    route: Route
    heard: float  # when it arrived; minus infinity for a vehicle known only from the journal
    credit: float = 0.0  # intents that it may still send at once
    credited: float = 0.0
    silent: bool = False
    twin: str = ""  # why another start under the same id keeps it from being served
    waits: str = ""  # why it has no offer
    wanted: float = math.inf  # s, the first start that it ever asked for
    offer: Offer | None = None
    former: Booking | None = None  # the last one that it gave back; it is never ahead of that
    _amended: tuple[int, BlockPattern] | None = None

    @property
    def out(self) -> bool:
        return self.intent.phase == Phase.OUT

    def foreign(self, epoch: int) -> bool:
        """Say whether it holds, or may yet take, a tunnel that is not booked in this epoch."""
        intent, offer = self.intent, self.offer
        if intent.phase == Phase.OUT:
            return False
        if intent.epoch not in (0, epoch):
            return True
        if intent.held_epoch == 0:
            return False
        return offer is None or (intent.held_epoch, intent.held_version) != (epoch, offer.version)

    def claims(self, epoch: int) -> bool:
        """Say whether any of the zone is held for it."""
        return bool(self.offer or len(self.intent.standing)) or self.foreign(epoch)

    def shape(self, table: ConflictTable, slack: int) -> BlockPattern:
        """Return the shape that it asks for."""
        number, known = self.intent.amendment, self._amended
        if number == 0:
            return table.shape(self.route, slack=slack)
        if known is None or known[0] != number or known[1].slack < slack:
            shape = table.shape(self.route, Crossing(self.intent.crossing), slack)
            known = self._amended = number, shape
        return known[1]
