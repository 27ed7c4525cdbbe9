"""The vehicle's end of the radio. It keeps the latest reply of the newest coordinator."""

from __future__ import annotations

import math

import numpy as np

from bilevel_cav.model.columns import TRAFFIC_AGE, TRAFFIC_COLUMNS, TRAFFIC_STAMP
from bilevel_cav.model.jit import Array, finite
from bilevel_cav.model.messages import FeasibleTunnel, Grant, Mode, Traffic, VehicleIntent
from bilevel_cav.model.settings.protocol import Protocol
from bilevel_cav.onboard.clock import ClockOffset
from bilevel_cav.onboard.stop_reason import StopCause, StopReason, reported

FALLBACK = 5  # times `protocol.silence` after the newest coordinator, an older one is followed
REFUSAL_MEMORY = 1.0  # s for which a refusal is shown
NO_PEERS: Array = np.empty((0, TRAFFIC_COLUMNS))


class CoordinatorClient:
    def __init__(self, protocol: Protocol, vehicle_id: str, boot: int) -> None:
        self.epoch = 0
        self.clock = ClockOffset()
        self.latest_reply: FeasibleTunnel | None = None  # of this epoch, refusals apart
        self.answered = 0  # the last version of this epoch that was accepted or refused
        self.mode: Mode | None = None
        self._silence = protocol.silence
        self._id = vehicle_id
        self._boot = boot
        self._reply_time = -math.inf
        self._traffic: Traffic | None = None
        self._traffic_time = -math.inf
        self._refusal: StopReason | None = None
        self._refusal_time = -math.inf

    def hear(self, now: float, message: FeasibleTunnel | Traffic) -> None:
        if isinstance(message, Traffic):
            self._hear_traffic(now, message)
        elif message.vehicle_id == self._id and message.boot == self._boot:
            self._hear_reply(now, message)

    def take_offer(self) -> FeasibleTunnel | None:
        """Return the offer that has not been answered yet, if any. It then counts as answered."""
        reply = self.latest_reply
        if reply is None or reply.version <= self.answered:
            return None
        self.answered = reply.version
        return reply if reply.state == Grant.GRANTED else None

    def stamp(self, now: float, intent: VehicleIntent) -> None:
        """Fill in which coordinator an intent is for, its time there, and what it has heard."""
        intent.epoch = self.epoch
        intent.answered = self.answered
        intent.stamp = now + self.clock.offset
        intent.clock_uncertainty = self.clock.uncertainty(now)
        if self.latest_reply:
            intent.reply_sent = self.latest_reply.sent

    def is_silent(self, now: float) -> bool:
        return now - self._reply_time > self._silence

    def knows_traffic(self, now: float) -> bool:
        return now - self._traffic_time <= self._silence

    def refusal(self, now: float) -> StopReason | None:
        """Return why the coordinator refuses this vehicle's intents, if it does."""
        return self._refusal if now - self._refusal_time < REFUSAL_MEMORY else None

    @property
    def peer_ids(self) -> list[str]:
        """One for each row of `peers`."""
        names = self._traffic.vehicle_ids if self._traffic else []
        return [name for name in names if name != self._id]

    def peers(self, now: float) -> Array:
        """Return the other vehicles' rows of `Traffic`, each with its age in place of its stamp."""
        traffic = self._traffic
        if traffic is None:
            return NO_PEERS
        rows = traffic.vehicles[[name != self._id for name in traffic.vehicle_ids]]
        if traffic.epoch == self.epoch:
            coordinator_time = now + self.clock.offset
        else:
            coordinator_time = traffic.sent + now - self._traffic_time
        rows[:, TRAFFIC_AGE] = np.maximum(coordinator_time - rows[:, TRAFFIC_STAMP], 0.0)
        return rows

    def _hear_reply(self, now: float, reply: FeasibleTunnel) -> None:
        times_are_finite = abs(reply.echo) + abs(reply.echo_received) + abs(reply.sent) < math.inf
        if not (times_are_finite and reply.echo <= now + 1e-6 and reply.epoch > 0):
            return
        if reply.epoch != self.epoch:
            newest_has_gone = reply.echo > self._reply_time + FALLBACK * self._silence
            if reply.epoch < self.epoch and not newest_has_gone:
                return
            self._follow_epoch(reply.epoch)
        self.clock.measure(reply.echo, reply.echo_received, reply.sent, now)
        if self.latest_reply is not None and reply.sequence <= self.latest_reply.sequence:
            return
        self._reply_time = now
        if reply.state == Grant.REFUSED:
            self._refusal = reported(StopCause.COORDINATOR, reply.reason)
            self._refusal_time = now
        else:
            self.latest_reply = reply

    def _follow_epoch(self, epoch: int) -> None:
        self.epoch = epoch
        self.clock = ClockOffset()
        self.latest_reply = None
        self.answered = 0

    def _hear_traffic(self, now: float, traffic: Traffic) -> None:
        if traffic.mode == Mode.STANDBY or traffic.epoch < self.epoch:
            return
        last = self._traffic
        if last and (traffic.epoch, traffic.sequence) <= (last.epoch, last.sequence):
            newest_has_gone = traffic.epoch != last.epoch and not self.knows_traffic(now)
            if not newest_has_gone:
                return
        self.mode = traffic.mode
        well_formed = traffic.vehicles.shape == (len(traffic.vehicle_ids), TRAFFIC_COLUMNS)
        if well_formed and math.isfinite(traffic.sent) and finite(traffic.vehicles):
            self._traffic = traffic
            self._traffic_time = now
