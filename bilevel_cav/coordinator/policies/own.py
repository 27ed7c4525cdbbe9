"""A user's policy, whose faults end the run with a message instead of a hang or a traceback."""

from __future__ import annotations

import math
from collections.abc import Iterable
from numbers import Real
from typing import Any

from bilevel_cav.coordinator.conflicts import BlockPattern
from bilevel_cav.coordinator.policy import Booking, Round
from bilevel_cav.model.errors import InputError
from bilevel_cav.model.plugins import POLICY
from bilevel_cav.model.scenario import Scenario

PATIENCE = 120.0  # s for which it may grant nothing to vehicles that could go; a signal's cycle
LONGEST_PAUSE = 5.0  # s between two rounds; after a longer one, nobody had been waiting
HOW_TO_BOOK = "return a list with `round_.first_free(request, placed)` for each request"


class OwnPolicy:
    def __init__(self, scenario: Scenario) -> None:
        self._name = scenario.policy
        self._policy = POLICY.make(self._name, scenario.own_code.get(POLICY.key))
        self._last_round = -math.inf  # s
        self._idle_since = math.inf  # s

    def place(self, round_: Round) -> list[Booking]:
        with POLICY.blamed(self._name):
            answer = self._policy.place(round_)
            if not isinstance(answer, Iterable):
                raise self._fault(f"returned {answer!r:.60}; {HOW_TO_BOOK}")
            answer = list(answer)
        asking = {request.vehicle_id for queue in round_.queues for request in queue}
        bookings = {each.vehicle_id: each for each in map(self._checked, answer)}
        if round_.batch and (missing := sorted(asking - bookings.keys())):
            raise self._fault(
                f"booked {len(asking) - len(missing)} of {len(asking)} vehicles, and not "
                f"{missing[0]}; where all wait at once, {HOW_TO_BOOK}"
            )
        self._watch_progress(round_, bookings)
        return [booking for name, booking in bookings.items() if name in asking]

    def _checked(self, booking: Any) -> Booking:
        if not isinstance(booking, Booking) or not isinstance(booking.shape, BlockPattern):
            raise self._fault(f"returned {booking!r:.60} for a booking; {HOW_TO_BOOK}")
        start: Any = booking.start
        if not (isinstance(start, Real) and math.isfinite(start)):
            raise self._fault(f"gave {booking.vehicle_id} the start {start!r:.40}; give a slot")
        if start == (slot := int(booking.start)):  # a numpy integer would overflow in a shift
            return Booking(booking.vehicle_id, booking.shape, slot)
        return booking

    def _watch_progress(self, round_: Round, bookings: dict[str, Booking]) -> None:
        now = round_.now * round_.table.slot
        if now - self._last_round > LONGEST_PAUSE:
            self._idle_since = now
        self._last_round = now
        fronts = [queue[0] for queue in round_.queues if queue]
        granted = any(
            (booking := bookings.get(front.vehicle_id)) and booking.start <= front.horizon
            for front in fronts
        )
        if granted or all(round_.first_free(front).start > front.horizon for front in fronts):
            self._idle_since = now
        elif now - self._idle_since > PATIENCE:
            did = "put every start off" if bookings else "returned no booking"
            raise self._fault(
                f"has {did} for {PATIENCE:g} s, while {fronts[0].vehicle_id} waits; {HOW_TO_BOOK}"
            )

    def _fault(self, what: str) -> InputError:
        return InputError(f"the policy {self._name} {what}")
