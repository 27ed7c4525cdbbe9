"""The current coordinator, run on the intents that the recorded one received."""

from __future__ import annotations

from collections import deque
from dataclasses import dataclass, field

import numpy as np

from bilevel_cav.coordinator.coordinator import Coordinator
from bilevel_cav.coordinator.journal import MemoryJournal
from bilevel_cav.coordinator.policies.registry import make_policy
from bilevel_cav.model.columns import CROSSING_RATE, CROSSING_STATION, CROSSING_TIME
from bilevel_cav.model.messages import FeasibleTunnel, Mode, Traffic, VehicleIntent
from bilevel_cav.model.road.crossing import Crossing
from bilevel_cav.model.scenario import Scenario
from bilevel_cav.sim.faults import Faults
from bilevel_cav.sim.world import TICK
from bilevel_cav.studies.replay.differences import COORDINATOR, Differences, Mismatch

RECENT_INTENTS = 32  # of a vehicle, among which a tunnel's echo is looked for
Received = tuple[float, VehicleIntent]  # with the time of its arrival


@dataclass(slots=True)
class _Cycle:
    """The inputs and the outputs of one step of the recorded coordinator."""

    time: float  # on the scenario's clock
    epoch: int
    now: float  # on the coordinator's clock
    received: list[Received]
    before_tick: int  # how many of those came before the latest ground truth
    traffic: Traffic | None = None
    tunnels: list[FeasibleTunnel] = field(default_factory=list)

    @property
    def in_standby(self) -> bool:
        return self.traffic is not None and self.traffic.mode == Mode.STANDBY


class CoordinatorReplay:
    def __init__(self, scenario: Scenario, backend: str, differences: Differences) -> None:
        self._scenario = scenario
        self._backend = backend
        self._differences = differences
        self._trips = {trip.id: trip for trip in scenario.trips}
        self._journal = MemoryJournal()
        self._coordinator: Coordinator | None = None
        self._cycle: _Cycle | None = None
        self._received: list[Received] = []
        self._before_tick = 0
        self._sent: dict[str, deque[VehicleIntent]] = {}
        self._sequence = 0

    def add_received(self, time: float, intent: VehicleIntent) -> None:
        """Take an intent that the simulated radio delivered."""
        self._received.append((time, intent))

    def add_sent(self, intent: VehicleIntent) -> None:
        """Take an intent that a vehicle sent, whose delivery may have to be inferred."""
        if not self._differences.exact and intent.vehicle_id in self._trips:
            self._sent.setdefault(intent.vehicle_id, deque(maxlen=RECENT_INTENTS)).append(intent)

    def tick(self) -> None:
        """Note that a ground truth was recorded."""
        self._before_tick = len(self._received)

    def add_output(self, time: float, message: FeasibleTunnel | Traffic) -> None:
        """Take a message of the recorded coordinator. The first of a step ends the cycle before."""
        cycle = self._cycle
        if cycle is None or (cycle.epoch, cycle.now) != (message.epoch, message.sent):
            if cycle and not self._differences.exact and self._is_stray(time, message, cycle):
                return
            self.end_cycle()
            cycle = _Cycle(time, message.epoch, message.sent, self._received, self._before_tick)
            self._cycle = cycle
            self._received = []
            self._before_tick = 0
        if isinstance(message, Traffic):
            cycle.traffic = message
        else:
            cycle.tunnels.append(message)

    def end_cycle(self) -> None:
        """Replay the cycle that has been gathered."""
        cycle = self._cycle
        if cycle is None:
            return
        self._cycle = None
        if not self._differences.exact and cycle.in_standby:
            self._coordinator = None  # on a real network it leads when the recorded one did
            return
        replayed = {tunnel.vehicle_id: tunnel for tunnel in self._step(cycle)}
        recorded = {tunnel.vehicle_id: tunnel for tunnel in cycle.tunnels}
        self._differences.cycles[COORDINATOR] += 1
        for name in sorted(recorded.keys() | replayed.keys()):
            if name in recorded or self._differences.exact:  # a real recorder may drop a tunnel
                mismatches = self._compare(recorded.get(name), replayed.get(name), cycle)
                self._differences.add(cycle.time, COORDINATOR, name, mismatches)

    def _step(self, cycle: _Cycle) -> list[FeasibleTunnel]:
        received = cycle.received if self._differences.exact else self._infer_received(cycle)
        outputs = (*cycle.tunnels, cycle.traffic)
        sequence = min(message.sequence for message in outputs if message is not None)
        restarted = sequence <= self._sequence
        if self._coordinator is None or restarted:
            self._coordinator, missed = self._start(cycle)
            received = received[missed:]
        self._sequence = sequence
        for now, intent in received:
            self._coordinator.hear(now, intent)
        if cycle.traffic and self._backend != "simulate":
            _repeat_operator(self._coordinator, cycle.traffic.mode)
        tunnels, _ = self._coordinator.step(cycle.now)
        return tunnels

    def _is_stray(self, time: float, message: FeasibleTunnel | Traffic, cycle: _Cycle) -> bool:
        """Say whether a message came late, or is from a second coordinator that stands by."""
        if message.epoch == cycle.epoch:
            return message.sent < cycle.now
        standing_by = isinstance(message, Traffic) and message.mode == Mode.STANDBY
        return standing_by and time - cycle.time < self._scenario.protocol.silence / 2

    def _infer_received(self, cycle: _Cycle) -> list[Received]:
        """Each tunnel echoes the latest intent that the coordinator had received, and says when."""
        received = []
        for tunnel in cycle.tunnels:
            sent = self._sent.get(tunnel.vehicle_id, deque())
            older = [each for each in sent if each.boot != tunnel.boot or each.sent <= tunnel.echo]
            if older and older[-1].boot == tunnel.boot:
                received.append((tunnel.echo_received, older[-1]))
                for intent in older:
                    sent.remove(intent)
        return received

    def _start(self, cycle: _Cycle) -> tuple[Coordinator, int]:
        """Return a new coordinator, and how many of the cycle's intents went to the one before."""
        scenario = self._scenario
        started = cycle.now
        missed = 0
        if cycle.tunnels or not cycle.in_standby:
            started -= 2 * scenario.protocol.silence  # it had finished listening for another
        elif self._backend == "simulate":  # which may have started it one tick before its step
            faults = Faults(scenario.faults)
            tick = round(cycle.now - TICK, 6)
            died_since = faults.coordinator_deaths(tick) != faults.coordinator_deaths(cycle.now)
            if died_since or faults.coordinator_down(tick):
                missed = len(cycle.received)
            else:
                started = tick
                missed = cycle.before_tick
        policy = make_policy(scenario)
        held = self._backend == "hardware"
        return Coordinator(scenario, policy, self._journal, started, held, cycle.epoch), missed

    def _compare(
        self, recorded: FeasibleTunnel | None, replayed: FeasibleTunnel | None, cycle: _Cycle
    ) -> list[Mismatch]:
        recorded_entry = self._entry_time(recorded, cycle)
        replayed_entry = self._entry_time(replayed, cycle)
        answers = _answer_text(recorded, recorded_entry), _answer_text(replayed, replayed_entry)
        if not (recorded and replayed and recorded.state == replayed.state):
            return [Mismatch("answer", *answers)]
        if recorded_entry is None or replayed_entry is None:
            return []
        mismatches = []
        tolerance = self._differences.distance_tolerance
        if abs(recorded_entry - replayed_entry) > self._differences.time_tolerance:
            mismatches.append(Mismatch("entry", *answers))
        if _margin_text(recorded) != _margin_text(replayed):
            mismatches.append(Mismatch("redundancy", *map(_margin_text, (recorded, replayed))))
        elif not _close(recorded.crossing, replayed.crossing, tolerance):
            mismatches.append(Mismatch("crossing", *map(_crossing_text, (recorded, replayed))))
        if not _close(np.array(recorded.clearance), np.array(replayed.clearance), tolerance):
            stop_stations = f"{recorded.clearance:.2f} m", f"{replayed.clearance:.2f} m"
            mismatches.append(Mismatch("clearance", *stop_stations))
        return mismatches

    def _entry_time(self, tunnel: FeasibleTunnel | None, cycle: _Cycle) -> float | None:
        """Return when a tunnel enters the conflict area, on the scenario's clock."""
        if not tunnel or len(tunnel.crossing) < 2 or tunnel.vehicle_id not in self._trips:
            return None
        station = self._scenario.route(self._trips[tunnel.vehicle_id]).entry
        return tunnel.start + Crossing(tunnel.crossing).time_at(station) + cycle.time - cycle.now


def _repeat_operator(coordinator: Coordinator, mode: Mode) -> None:
    """The operator's orders are not recorded, but the recorded mode shows them."""
    stopped = coordinator.mode == Mode.EMERGENCY_STOP
    if mode == Mode.EMERGENCY_STOP and not stopped:
        coordinator.emergency_stop()
    elif mode != Mode.EMERGENCY_STOP and stopped:
        coordinator.resume()
    if mode == Mode.RUNNING:
        coordinator.start()


def _close(first: np.ndarray, second: np.ndarray, tolerance: float) -> bool:
    if first.shape != second.shape:
        return False
    return np.array_equal(first, second) or np.allclose(first, second, rtol=0, atol=tolerance)


def _answer_text(tunnel: FeasibleTunnel | None, entry: float | None) -> str:
    if tunnel is None:
        return "no answer"
    return tunnel.state.name.lower() + ("" if entry is None else f", to enter at {entry:.2f} s")


def _margin_text(tunnel: FeasibleTunnel) -> str:
    return f"{tunnel.longitudinal:g} m by {tunnel.lateral:g} m"


def _crossing_text(tunnel: FeasibleTunnel) -> str:
    first, last = tunnel.crossing[0], tunnel.crossing[-1]
    duration = last[CROSSING_TIME] - first[CROSSING_TIME]
    return (
        f"{duration:.2f} s long, from station {first[CROSSING_STATION]:.2f} m "
        f"at {first[CROSSING_RATE]:.2f} m/s"
    )
