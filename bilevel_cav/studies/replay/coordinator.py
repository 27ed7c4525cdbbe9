"""Today's coordinator on the intents that the recorded one heard."""

from __future__ import annotations

from collections import deque
from dataclasses import dataclass, field

import numpy as np

from bilevel_cav.coordinator.coordinator import Coordinator
from bilevel_cav.coordinator.journal import MemoryJournal
from bilevel_cav.coordinator.policies.registry import make_policy
from bilevel_cav.model.messages import FeasibleTunnel, Mode, Traffic, VehicleIntent
from bilevel_cav.model.road.crossing import Crossing
from bilevel_cav.model.scenario import Scenario
from bilevel_cav.sim.faults import Faults
from bilevel_cav.sim.world import TICK
from bilevel_cav.studies.replay.differences import Differences, Finding

PARTY = "coordinator"
RECENT = 32  # intents of a vehicle, among which a tunnel's echo is looked for
Heard = tuple[float, VehicleIntent]


@dataclass(slots=True)
class _Cycle:
    """What the recorded coordinator heard before one step, and what it then said."""

    time: float
    epoch: int
    now: float
    heard: list[Heard]
    early: int  # how many of those came before the latest ground truth
    traffic: Traffic | None = None
    tunnels: list[FeasibleTunnel] = field(default_factory=list)


class CoordinatorReplay:
    def __init__(self, scenario: Scenario, backend: str, differences: Differences) -> None:
        self._scenario, self._backend, self._differences = scenario, backend, differences
        self._trips = {trip.id: trip for trip in scenario.trips}
        self._journal = MemoryJournal()
        self._coordinator: Coordinator | None = None
        self._cycle: _Cycle | None = None
        self._heard: list[Heard] = []
        self._early = 0
        self._sent: dict[str, deque[VehicleIntent]] = {}
        self._sequence = 0

    def heard(self, time: float, intent: VehicleIntent) -> None:
        self._heard.append((time, intent))

    def sent(self, intent: VehicleIntent) -> None:
        if not self._differences.exact and intent.vehicle_id in self._trips:
            self._sent.setdefault(intent.vehicle_id, deque(maxlen=RECENT)).append(intent)

    def tick(self) -> None:
        self._early = len(self._heard)

    def said(self, time: float, message: FeasibleTunnel | Traffic) -> None:
        cycle = self._cycle
        if cycle is None or (cycle.epoch, cycle.now) != (message.epoch, message.sent):
            if cycle and not self._differences.exact and self._is_aside(time, message, cycle):
                return
            self.close()
            cycle = self._cycle = _Cycle(
                time, message.epoch, message.sent, self._heard, self._early
            )
            self._heard, self._early = [], 0
        if isinstance(message, Traffic):
            cycle.traffic = message
        else:
            cycle.tunnels.append(message)

    def close(self) -> None:
        """Replay the cycle that has been gathered."""
        cycle, self._cycle = self._cycle, None
        if cycle is None:
            return
        if not self._differences.exact and cycle.traffic and cycle.traffic.mode == Mode.STANDBY:
            self._coordinator = None  # on a real network it leads when the recorded one did
            return
        heard = cycle.heard if self._differences.exact else self._echoed(cycle)
        sequence = min(m.sequence for m in (*cycle.tunnels, cycle.traffic) if m is not None)
        if self._coordinator is None or sequence <= self._sequence:
            self._coordinator, missed = self._start(cycle)
            heard = heard[missed:]
        self._sequence, coordinator = sequence, self._coordinator
        for now, intent in heard:
            coordinator.hear(now, intent)
        if cycle.traffic and self._backend != "simulate":
            _operate(coordinator, cycle.traffic.mode)
        then = {tunnel.vehicle_id: tunnel for tunnel in cycle.tunnels}
        today = {tunnel.vehicle_id: tunnel for tunnel in coordinator.step(cycle.now)[0]}
        self._differences.cycles[PARTY] += 1
        for name in sorted(then.keys() | today.keys()):
            if name in then or self._differences.exact:  # a real recorder may drop a tunnel
                findings = self._compare(name, then.get(name), today.get(name), cycle)
                self._differences.note(cycle.time, PARTY, name, findings)

    def _is_aside(self, time: float, message: FeasibleTunnel | Traffic, cycle: _Cycle) -> bool:
        """Say whether a message came late, or is from a second coordinator that stands by."""
        if message.epoch == cycle.epoch:
            return message.sent < cycle.now
        standing_by = isinstance(message, Traffic) and message.mode == Mode.STANDBY
        return standing_by and time - cycle.time < self._scenario.protocol.silence / 2

    def _echoed(self, cycle: _Cycle) -> list[Heard]:
        """Each tunnel names the latest intent that the coordinator had heard, and says when."""
        heard = []
        for tunnel in cycle.tunnels:
            sent = self._sent.get(tunnel.vehicle_id, deque())
            older = [i for i in sent if i.boot != tunnel.boot or i.sent <= tunnel.echo]
            if older and older[-1].boot == tunnel.boot:
                heard.append((tunnel.echo_received, older[-1]))
                for intent in older:
                    sent.remove(intent)
        return heard

    def _start(self, cycle: _Cycle) -> tuple[Coordinator, int]:
        """Return a new coordinator, and how many of the cycle's intents went to the one before."""
        scenario, now, missed = self._scenario, cycle.now, 0
        if cycle.tunnels or not cycle.traffic or cycle.traffic.mode != Mode.STANDBY:
            now -= 2 * scenario.protocol.silence  # it had done its listening
        elif self._backend == "simulate":  # which may have started it one tick before its step
            faults, tick, missed = Faults(scenario.faults), round(now - TICK, 6), len(cycle.heard)
            same = faults.coordinator_deaths(tick) == faults.coordinator_deaths(now)
            if same and not faults.coordinator_down(tick):
                now, missed = tick, cycle.early
        held, policy = self._backend == "hardware", make_policy(scenario)
        return Coordinator(scenario, policy, self._journal, now, held, cycle.epoch), missed

    def _compare(
        self, name: str, then: FeasibleTunnel | None, today: FeasibleTunnel | None, cycle: _Cycle
    ) -> list[Finding]:
        entries = [self._entry(tunnel, cycle) for tunnel in (then, today)]
        words = [_words(*pair) for pair in zip((then, today), entries, strict=True)]
        if not (then and today and then.state == today.state):
            return [("answer", words[0], words[1])]
        if entries[0] is None or entries[1] is None:
            return []
        findings, metres = [], self._differences.metres
        if abs(entries[0] - entries[1]) > self._differences.seconds:
            findings.append(("entry", words[0], words[1]))
        rooms = [f"{t.longitudinal:g} m by {t.lateral:g} m" for t in (then, today)]
        if rooms[0] != rooms[1]:
            findings.append(("redundancy", rooms[0], rooms[1]))
        elif not _same(then.crossing, today.crossing, metres):
            findings.append(("crossing", _course(then), _course(today)))
        if not _same(np.array(then.clearance), np.array(today.clearance), metres):
            findings.append(("clearance", f"{then.clearance:.2f} m", f"{today.clearance:.2f} m"))
        return findings

    def _entry(self, tunnel: FeasibleTunnel | None, cycle: _Cycle) -> float | None:
        """Return when a tunnel enters the conflict area, on the scenario's clock."""
        if not tunnel or len(tunnel.crossing) < 2 or tunnel.vehicle_id not in self._trips:
            return None
        station = self._scenario.route(self._trips[tunnel.vehicle_id]).entry
        return tunnel.start + Crossing(tunnel.crossing).time_at(station) + cycle.time - cycle.now


def _operate(coordinator: Coordinator, mode: Mode) -> None:
    """The operator's orders are not recorded, but the mode shows them."""
    if (mode == Mode.EMERGENCY_STOP) != (coordinator.mode == Mode.EMERGENCY_STOP):
        (coordinator.emergency_stop if mode == Mode.EMERGENCY_STOP else coordinator.resume)()
    if mode == Mode.RUNNING:
        coordinator.start()


def _same(first: np.ndarray, second: np.ndarray, tolerance: float) -> bool:
    if first.shape != second.shape:
        return False
    return np.array_equal(first, second) or np.allclose(first, second, 0, tolerance)


def _words(tunnel: FeasibleTunnel | None, entry: float | None) -> str:
    if tunnel is None:
        return "no answer"
    return tunnel.state.name.lower() + ("" if entry is None else f", to enter at {entry:.2f} s")


def _course(tunnel: FeasibleTunnel) -> str:
    (start, station, speed), end = tunnel.crossing[0, :3], tunnel.crossing[-1, 0]
    return f"{end - start:.2f} s long, from station {station:.2f} m at {speed:.2f} m/s"
