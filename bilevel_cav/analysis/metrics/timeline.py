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
    """Turns the repeated state of the messages into its changes."""

    def __init__(self, silence: float) -> None:
        self._silence = silence
        self._heard: dict[str, float] = {}  # when each vehicle that is not out last spoke
        self.events: list[Event] = []
        self.counts: Counter[str] = Counter()
        self._listed: Counter[tuple[str, str]] = Counter()
        self._grants: dict[str, Grant] = {}
        self._stops: dict[str, str | None] = {}  # why each one stands, if it does
        self._coordinator: tuple[int, Mode] | None = None

    def add(self, time: float, kind: str, vehicle: str, text: str) -> None:
        self.counts[kind] += 1
        self._listed[kind, vehicle] += 1
        if self._listed[kind, vehicle] <= (MOST_EVENTS if vehicle else MOST_GENERAL_EVENTS):
            self.events.append(Event(time, kind, vehicle, text))

    def offer(self, time: float, tunnel: FeasibleTunnel, start: float) -> None:
        kind = "amendment" if tunnel.amendment else "grant"
        self.add(time, kind, tunnel.vehicle_id, f"tunnel {tunnel.version}, from {start:.2f} s")

    def answer(self, time: float, tunnel: FeasibleTunnel) -> None:
        if self._grants.get(tunnel.vehicle_id) == tunnel.state:
            return
        self._grants[tunnel.vehicle_id] = tunnel.state
        if tunnel.state in (Grant.RECALLED, Grant.REFUSED):
            kind = "recall" if tunnel.state == Grant.RECALLED else "refusal"
            self.add(time, kind, tunnel.vehicle_id, tunnel.reason)

    def intent(self, time: float, intent: VehicleIntent) -> None:
        name = intent.vehicle_id
        self._end_silence(time, name)
        if intent.phase != Phase.OUT:
            self._heard[name] = time
        if abs(intent.speed) > AT_REST * intent.vehicle.max_speed or intent.phase == Phase.OUT:
            self._stops[name] = None
        elif name in self._stops:  # it has moved before
            cause = re.sub(r"[\d.]+", "", intent.reason)
            if self._stops[name] is None or (cause and cause != self._stops[name]):
                self._stops[name] = cause
                self.add(time, "stop", name, intent.reason)

    def traffic(self, time: float, traffic: Traffic) -> None:
        last, state = self._coordinator, (traffic.epoch, traffic.mode)
        if state != last and not (last and traffic.epoch < last[0]):
            self._coordinator = state
            restarted = "after a restart, " if last and traffic.epoch != last[0] else ""
            self.add(time, "coordinator", "", restarted + MODES[traffic.mode])

    def close(self, time: float) -> None:
        for name in list(self._heard):
            self._end_silence(time, name)

    def _end_silence(self, time: float, name: str) -> None:
        if time - (last := self._heard.pop(name, time)) > self._silence and time > 0:
            self.add(last, "silence", name, f"is not heard for {time - last:.1f} s")
