"""The vehicle's states. Nothing else takes or releases a tunnel, and each transition is logged.

Whether an offer is acceptable is for `reservation_client` to say. docs/architecture.md has the
diagram.
"""

from __future__ import annotations

import logging
from enum import Enum

from bilevel_cav.model.columns import CROSSING_STATION
from bilevel_cav.model.messages import Phase
from bilevel_cav.model.road.route import Route
from bilevel_cav.model.settings.protocol import PERIOD
from bilevel_cav.onboard.ego_state import EgoState
from bilevel_cav.onboard.stop_reason import StopReason
from bilevel_cav.onboard.tunnel import Tunnel

logger = logging.getLogger(__name__)


class State(Enum):
    WAITING = "no tunnel, and able to stop at the gate"
    RESERVED = "a tunnel, and still able to stop at the gate"
    CROSSING = "a tunnel, and unable to stop at the gate"
    STRANDED = "no tunnel, and unable to stop at the gate"
    RESTARTING = "a tunnel from rest in the zone, and not yet seen to move"
    EXITED = "on its exit lane"


class Event(Enum):
    OFFER_ACCEPTED = "offer accepted"
    TUNNEL_RELEASED = "tunnel released"
    COMMITTED = "committed"
    NO_LONGER_COMMITTED = "no longer committed"
    SEEN_STANDING = "standing at its tunnel's start"
    SEEN_MOVING = "seen moving"
    LEFT_ZONE = "left the zone"
    POSE_CORRECTED = "pose corrected to short of the exit"


TRANSITIONS = {
    (State.WAITING, Event.OFFER_ACCEPTED): State.RESERVED,
    (State.WAITING, Event.COMMITTED): State.STRANDED,
    (State.RESERVED, Event.COMMITTED): State.CROSSING,
    (State.RESERVED, Event.TUNNEL_RELEASED): State.WAITING,
    (State.RESERVED, Event.SEEN_STANDING): State.RESTARTING,
    (State.CROSSING, Event.TUNNEL_RELEASED): State.STRANDED,
    (State.CROSSING, Event.NO_LONGER_COMMITTED): State.RESERVED,
    (State.CROSSING, Event.SEEN_STANDING): State.RESTARTING,
    (State.STRANDED, Event.OFFER_ACCEPTED): State.RESTARTING,
    (State.STRANDED, Event.NO_LONGER_COMMITTED): State.WAITING,
    (State.RESTARTING, Event.SEEN_MOVING): State.CROSSING,
    (State.RESTARTING, Event.TUNNEL_RELEASED): State.STRANDED,
    (State.EXITED, Event.POSE_CORRECTED): State.WAITING,
} | {(state, Event.LEFT_ZONE): State.EXITED for state in State if state is not State.EXITED}

PHASES = {
    State.WAITING: Phase.APPROACHING,
    State.RESERVED: Phase.APPROACHING,
    State.CROSSING: Phase.CROSSING,
    State.STRANDED: Phase.STRANDED,
    State.RESTARTING: Phase.STRANDED,
    State.EXITED: Phase.OUT,
}


def reported_phase(state: State, fault: StopReason | None) -> Phase:
    """Return the phase that the coordinator is told."""
    return Phase.NOT_READY if fault and state is not State.EXITED else PHASES[state]


class StateMachine:
    """Call `observe` first in each cycle, and again whenever the ego state changes."""

    def __init__(self, vehicle_id: str, route: Route, ego: EgoState) -> None:
        self.state = State.WAITING
        self.tunnel: Tunnel | None = None
        self.setback: StopReason | None = None  # why the last tunnel was refused or released
        self.must_keep_tunnel = False  # whether it is committed, with a tunnel that is due
        self._id = vehicle_id
        self._route = route
        self._now = 0.0
        self._ego = ego

    @property
    def exited(self) -> bool:
        return self.state is State.EXITED

    @property
    def waits(self) -> bool:
        """Whether it needs a tunnel, and has none."""
        return self.state in (State.WAITING, State.STRANDED)

    def observe(self, now: float, ego: EgoState) -> None:
        """Apply the events that follow from where the vehicle is."""
        self._now = now
        self._ego = ego
        self._settle()

    def accept(self, tunnel: Tunnel) -> None:
        self.tunnel = tunnel
        self.setback = None
        self._apply(Event.OFFER_ACCEPTED)
        self._settle()

    def refuse(self, reason: StopReason) -> None:
        """Note why an offer was not taken."""
        self.setback = reason
        logger.info("%s at %.2f s: %s", self._id, self._now, reason.text)

    def update_terms(self, tunnel: Tunnel) -> None:
        """Keep the same tunnel, with the coordinator's newest terms."""
        assert self.tunnel is not None and tunnel.crossing is self.tunnel.crossing
        self.tunnel = tunnel

    def release(self, reason: StopReason | None) -> None:
        """Give the tunnel back, if there is one. With no reason, it merely wants another."""
        if self.tunnel is not None:
            self.tunnel = None
            self.setback = reason
            self._apply(Event.TUNNEL_RELEASED, reason)
            self._settle()

    def complete(self) -> None:
        """End the crossing."""
        if not self.exited:
            self.tunnel = None
            self.setback = None
            self._apply(Event.LEFT_ZONE)
            self._settle()

    def reopen(self) -> None:
        """Take back the end of the crossing, since a corrected pose shows that it never came."""
        self._apply(Event.POSE_CORRECTED)
        self._settle()

    def _settle(self) -> None:
        past_gate = self._ego.braking_station > self._route.gate
        self.must_keep_tunnel = past_gate and self._tunnel_is_due()
        while event := self._position_event(past_gate):
            self._apply(event)

    def _position_event(self, past_gate: bool) -> Event | None:
        """Return the event that the vehicle's place and speed call for, if any."""
        state = self.state
        if state is State.WAITING and past_gate:
            return Event.COMMITTED
        if state is State.STRANDED and not past_gate:
            return Event.NO_LONGER_COMMITTED
        if self.tunnel is None:
            return None
        if self._stands_at_start_in_zone(self.tunnel):
            return None if state is State.RESTARTING else Event.SEEN_STANDING
        if state is State.RESTARTING:
            return Event.SEEN_MOVING
        if state is State.RESERVED and self.must_keep_tunnel:
            return Event.COMMITTED
        if state is State.CROSSING and not self.must_keep_tunnel:
            return Event.NO_LONGER_COMMITTED
        return None

    def _tunnel_is_due(self) -> bool:
        """A tunnel from rest can be given back freely until one period before its start.

        The start of an ordered one may move, even once the vehicle has set off.
        """
        tunnel = self.tunnel
        if tunnel is None:
            return False
        waits_at_start = tunnel.crossing.from_rest and self._now < tunnel.start - PERIOD
        return tunnel.is_ordered or not waits_at_start

    def _stands_at_start_in_zone(self, tunnel: Tunnel) -> bool:
        if not tunnel.crossing.from_rest:
            return False
        ego, route = self._ego, self._route
        start = tunnel.crossing.rows[0, CROSSING_STATION]
        moving = ego.station > start + route.redundancy.longitudinal / 2 and not ego.at_rest
        return start > route.gate and not moving

    def _apply(self, event: Event, reason: StopReason | None = None) -> None:
        old = self.state
        self.state = TRANSITIONS[old, event]
        why = f"{event.value}: {reason.text}" if reason else event.value
        logger.info(
            "%s at %.2f s: %s -> %s (%s)", self._id, self._now, old.name, self.state.name, why
        )
