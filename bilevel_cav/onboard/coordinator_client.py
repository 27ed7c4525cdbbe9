"""The vehicle's end of the radio: it keeps the newest word of the newest coordinator."""

from __future__ import annotations

import math

import numpy as np

from bilevel_cav.model.geometry import NO_BOXES
from bilevel_cav.model.jit import Array, finite
from bilevel_cav.model.messages import FeasibleTunnel, Grant, Mode, Traffic
from bilevel_cav.model.settings.protocol import Protocol
from bilevel_cav.onboard.clock import ClockOffset

FALLBACK = 5  # silences after the newest coordinator's last word, before an older one is followed
REFUSAL_MEMORY = 1.0  # s


class CoordinatorClient:
    def __init__(self, rules: Protocol, vehicle_id: str, boot: int) -> None:
        self._rules, self._id, self._boot = rules, vehicle_id, boot
        self.epoch = 0
        self.clock = ClockOffset()
        self.word: FeasibleTunnel | None = None  # the newest of this epoch, refusals apart
        self.heard = -math.inf  # when that arrived
        self.answered = 0  # the last version of this epoch that was taken or refused
        self.mode: Mode | None = None
        self._traffic: Traffic | None = None
        self._traffic_heard = -math.inf
        self._refusal = -math.inf, ""

    def hear(self, now: float, message: FeasibleTunnel | Traffic) -> None:
        if isinstance(message, Traffic):
            self._hear_traffic(now, message)
        elif message.vehicle_id == self._id and message.boot == self._boot:
            self._hear_tunnel(now, message)

    def silent(self, now: float) -> bool:
        return now - self.heard > self._rules.silence

    def knows_traffic(self, now: float) -> bool:
        return now - self._traffic_heard <= self._rules.silence

    def refusal(self, now: float) -> str:
        """Return why the coordinator refuses this vehicle's intents, if it does."""
        return self._refusal[1] if now - self._refusal[0] < REFUSAL_MEMORY else ""

    @property
    def peer_ids(self) -> list[str]:
        """One for each row of `peers`."""
        names = self._traffic.vehicle_ids if self._traffic else []
        return [name for name in names if name != self._id]

    def peers(self, now: float) -> Array:
        """Return the others as last heard: rows of the age, x, y, yaw, length, width and speed."""
        traffic = self._traffic
        if traffic is None:
            return NO_BOXES
        rows = traffic.vehicles[[name != self._id for name in traffic.vehicle_ids]]
        if traffic.epoch == self.epoch:
            time = now + self.clock.offset
        else:
            time = traffic.sent + now - self._traffic_heard
        rows[:, 0] = np.maximum(time - rows[:, 0], 0.0)
        return rows

    def _hear_tunnel(self, now: float, tunnel: FeasibleTunnel) -> None:
        times = abs(tunnel.echo) + abs(tunnel.echo_received) + abs(tunnel.sent)
        if not (times < math.inf and tunnel.echo <= now + 1e-6 and tunnel.epoch > 0):
            return
        if tunnel.epoch != self.epoch:
            abandoned = tunnel.echo > self.heard + FALLBACK * self._rules.silence
            if tunnel.epoch < self.epoch and not abandoned:
                return
            self.epoch, self.clock, self.word, self.answered = tunnel.epoch, ClockOffset(), None, 0
        self.clock.measure(tunnel.echo, tunnel.echo_received, tunnel.sent, now)
        if self.word is None or tunnel.sequence > self.word.sequence:
            self.heard = now
            if tunnel.state == Grant.REFUSED:
                self._refusal = now, tunnel.reason
            else:
                self.word = tunnel

    def _hear_traffic(self, now: float, traffic: Traffic) -> None:
        last, rows = self._traffic, traffic.vehicles
        if traffic.mode == Mode.STANDBY or traffic.epoch < self.epoch:
            return
        older = last and (traffic.epoch, traffic.sequence) <= (last.epoch, last.sequence)
        if last and older and (traffic.epoch == last.epoch or self.knows_traffic(now)):
            return
        self.mode = traffic.mode
        if (
            rows.shape == (len(traffic.vehicle_ids), 7)
            and math.isfinite(traffic.sent)
            and finite(rows)
        ):
            self._traffic, self._traffic_heard = traffic, now
