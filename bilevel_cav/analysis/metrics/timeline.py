"""What happened when: grants, amendments, stops and faults."""

from __future__ import annotations

import re
from collections import Counter
from typing import NamedTuple

from bilevel_cav.model.messages import FeasibleTunnel, Grant, Mode, Phase, Traffic, VehicleIntent

MOST_EVENTS = 40  # of one kind, for one vehicle; the rest are only counted
MOST_GENERAL_EVENTS = 1000
AT_REST = 0.02  # of a vehicle's top speed
MODES = {
    Mode.STANDBY: "the coordinator listens",
    Mode.HELD: "the coordinator waits for the operator",
    Mode.RUNNING: "the coordinator runs",
    Mode.EMERGENCY_STOP: "emergency stop",
}


class Event(NamedTuple):
    time: float
    kind: str
    vehicle: str  # empty if it concerns all
    text: str


class Timeline:
    """Turns the state that messages repeat into a list of its changes.

    A vehicle that is not heard for longer than `silence`, in s, gets an event too.
    """

    def __init__(self, silence: float) -> None:
        self.events: list[Event] = []
        self.counts: Counter[str] = Counter()  # by kind
        self._silence = silence
        self._last_heard: dict[str, float] = {}  # of each vehicle that is not out
        self._vehicle_counts: Counter[tuple[str, str]] = Counter()  # by kind and vehicle
        self._grants: dict[str, Grant] = {}
        self._stop_causes: dict[str, str | None] = {}  # None while it moves; absent until then
        self._epoch: int | None = None  # of the latest coordinator
        self._mode: Mode | None = None

    def add(self, time: float, kind: str, vehicle: str, text: str) -> None:
        self.counts[kind] += 1
        self._vehicle_counts[kind, vehicle] += 1
        if self._vehicle_counts[kind, vehicle] <= (MOST_EVENTS if vehicle else MOST_GENERAL_EVENTS):
            self.events.append(Event(time, kind, vehicle, text))

    def add_offer(self, time: float, tunnel: FeasibleTunnel, start: float) -> None:
        kind = "amendment" if tunnel.amendment else "grant"
        self.add(time, kind, tunnel.vehicle_id, f"tunnel {tunnel.version}, from {start:.2f} s")

    def add_reply(self, time: float, tunnel: FeasibleTunnel) -> None:
        if self._grants.get(tunnel.vehicle_id) == tunnel.state:
            return
        self._grants[tunnel.vehicle_id] = tunnel.state
        if tunnel.state in (Grant.RECALLED, Grant.REFUSED):
            kind = "recall" if tunnel.state == Grant.RECALLED else "refusal"
            self.add(time, kind, tunnel.vehicle_id, tunnel.reason)

    def add_intent(self, time: float, intent: VehicleIntent) -> None:
        name = intent.vehicle_id
        self._end_silence(time, name)
        if intent.phase != Phase.OUT:
            self._last_heard[name] = time
        if abs(intent.speed) > AT_REST * intent.vehicle.max_speed or intent.phase == Phase.OUT:
            self._stop_causes[name] = None
        elif name in self._stop_causes:
            cause = re.sub(r"[\d.]+", "", intent.reason)  # a changed number is no new cause
            last_cause = self._stop_causes[name]
            if last_cause is None or cause not in ("", last_cause):
                self._stop_causes[name] = cause
                self.add(time, "stop", name, intent.reason)

    def add_traffic(self, time: float, traffic: Traffic) -> None:
        superseded = self._epoch is not None and traffic.epoch < self._epoch
        if superseded or (traffic.epoch, traffic.mode) == (self._epoch, self._mode):
            return
        prefix = "" if self._epoch in (None, traffic.epoch) else "after a restart, "
        self._epoch = traffic.epoch
        self._mode = traffic.mode
        self.add(time, "coordinator", "", prefix + MODES[traffic.mode])

    def close(self, time: float) -> None:
        for name in list(self._last_heard):
            self._end_silence(time, name)

    def _end_silence(self, time: float, name: str) -> None:
        last = self._last_heard.pop(name, time)
        if time - last > self._silence and time > 0:
            self.add(last, "silence", name, f"is not heard for {time - last:.1f} s")
