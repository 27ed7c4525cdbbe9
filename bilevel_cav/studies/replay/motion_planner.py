"""The current planner of one vehicle, run on what the recorded one sensed and received."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from bilevel_cav.model.columns import TRAJECTORY_POSITION, TRAJECTORY_SPEED
from bilevel_cav.model.messages import (
    Estimate,
    FeasibleTunnel,
    Phase,
    Stage,
    Surroundings,
    Traffic,
    Trajectory,
    VehicleIntent,
)
from bilevel_cav.model.scenario import Scenario
from bilevel_cav.model.settings.protocol import PERIOD
from bilevel_cav.model.trips import Trip
from bilevel_cav.onboard.mission import Mission, Task
from bilevel_cav.planning.registry import make_planner
from bilevel_cav.studies.replay.differences import PLANNER, Differences, Mismatch

OUTPUT_TYPES = (VehicleIntent, Estimate, Surroundings, Trajectory)  # of one step of the node
MOST_RECEIVED = 256  # messages kept for a vehicle that publishes nothing
Received = tuple[float, FeasibleTunnel | Traffic]  # with the time of its arrival


@dataclass(slots=True)
class _Cycle:
    """What the recorded planner received before one step, and that step's outputs by type."""

    time: float
    received: list[Received]
    outputs: dict[type, Any] = field(default_factory=dict)


class MotionPlannerReplay:
    def __init__(
        self, scenario: Scenario, trip: Trip, backend: str, parks: bool, differences: Differences
    ) -> None:
        self.last_output_time = 0.0
        self._scenario = scenario
        self._trip = trip
        self._differences = differences
        self._parks = parks
        self._needs_start = backend == "hardware"
        self._planner: Mission | None = None
        self._boot = 0
        self._cycle: _Cycle | None = None
        self._received: list[Received] = []
        self._latest: dict[type, Any] = {}  # output of each type

    def add_received(self, time: float, message: FeasibleTunnel | Traffic) -> None:
        self._received.append((time, message))
        del self._received[:-MOST_RECEIVED]

    def add_output(self, time: float, message: Any) -> None:
        """Take one of `OUTPUT_TYPES`. Those of one step come close together, in any order."""
        self.last_output_time = time
        cycle = self._cycle
        if cycle is None or type(message) in cycle.outputs or time > cycle.time + PERIOD / 2:
            self.end_cycle()
            cycle = self._cycle = _Cycle(time, self._received)
            self._received = []
        cycle.outputs[type(message)] = message

    def end_cycle(self) -> None:
        """Replay the cycle that has been gathered."""
        cycle = self._cycle
        if cycle is None:
            return
        self._cycle = None
        self._latest |= cycle.outputs
        recorded = cycle.outputs.get(VehicleIntent)
        if recorded is None or not {Estimate, Surroundings} <= self._latest.keys():
            self._received[:0] = cycle.received  # the recorder has dropped too much of this cycle
            return
        planner = self._planner_for(recorded)
        self._deliver(planner, cycle, recorded)
        has_left_the_map = len(cycle.outputs) == 1 and recorded.phase == Phase.OUT
        if has_left_the_map:
            replayed = planner.farewell(recorded.sent)
            trajectory = None
        else:
            sensed = self._latest[Estimate], self._latest[Surroundings]
            replayed, trajectory = planner.step(recorded.sent, *sensed)
        mismatches = self._compare_intents(recorded, replayed, cycle.time)
        if trajectory and Trajectory in cycle.outputs:
            mismatches += self._compare_trajectories(cycle.outputs[Trajectory], trajectory)
        self._differences.cycles[PLANNER] += 1
        self._differences.add(cycle.time, PLANNER, self._trip.id, mismatches)

    def _planner_for(self, intent: VehicleIntent) -> Mission:
        """Return the planner, which is a new one if the recorded one has restarted."""
        began_a_lap = intent.boot == self._boot + 1 and self._differences.exact
        if self._planner is None or (intent.boot != self._boot and not began_a_lap):
            scenario = self._scenario
            started = intent.stage != Stage.RESTING
            self._planner = Mission(
                scenario,
                self._trip.id,
                scenario.vehicle_types[self._trip.type],
                Task(intent.movement, intent.movement, started, intent.lap),
                intent.boot,
                make_planner(scenario),
                self._parks,
                self._needs_start,
                scenario.sensing.drift or 0.0,
            )
        self._boot = intent.boot
        return self._planner

    def _deliver(self, planner: Mission, cycle: _Cycle, intent: VehicleIntent) -> None:
        """Hand over the cycle's messages on the vehicle's clock, or defer them to the next."""
        for time, message in cycle.received:
            if self._differences.exact:
                planner.hear(round(intent.sent - (cycle.time - time), 6), message)
            elif _is_unanswered(message, intent) and time > cycle.time - PERIOD / 2:
                self._received.insert(0, (time, message))
            else:
                planner.hear(intent.sent, message)  # a node reads its topics as its cycle begins

    def _compare_intents(
        self, recorded: VehicleIntent, replayed: VehicleIntent, time: float
    ) -> list[Mismatch]:
        matters = (("phase", _phase_text), ("tunnel", _held_text), ("amendment", _amendment_text))
        mismatches = [
            Mismatch(matter, text(recorded), text(replayed))
            for matter, text in matters
            if text(recorded) != text(replayed)
        ]
        shift = abs(recorded.earliest - replayed.earliest)  # NaN if neither asks for a tunnel
        if shift > self._differences.time_tolerance:
            starts = (intent.earliest - recorded.stamp + time for intent in (recorded, replayed))
            mismatches.append(Mismatch("request", *map(_request_text, starts)))
        return mismatches

    def _compare_trajectories(self, recorded: Trajectory, replayed: Trajectory) -> list[Mismatch]:
        if len(recorded.points) != len(replayed.points):
            return [Mismatch("trajectory", _trajectory_text(recorded), _trajectory_text(replayed))]
        error = recorded.points - replayed.points
        distance = np.hypot(*error[:, TRAJECTORY_POSITION].T).max(initial=0)
        speed_error = np.abs(error[:, TRAJECTORY_SPEED]).max(initial=0)
        if max(distance, speed_error * PERIOD) <= self._differences.distance_tolerance:
            return []
        text = f"{_trajectory_text(replayed)}, up to {distance:.3g} m away"
        return [Mismatch("trajectory", _trajectory_text(recorded), text)]


def _is_unanswered(message: FeasibleTunnel | Traffic, intent: VehicleIntent) -> bool:
    """Say whether an intent shows that its planner had not yet received this offer."""
    return isinstance(message, FeasibleTunnel) and message.version > intent.answered


def _phase_text(intent: VehicleIntent) -> str:
    return intent.phase.name.lower().replace("_", " ")


def _held_text(intent: VehicleIntent) -> str:
    return f"holds tunnel {intent.held_version}" if intent.held_version else "holds none"


def _amendment_text(intent: VehicleIntent) -> str:
    return "asks for a detour" if intent.amendment else "keeps to its route"


def _request_text(earliest: float) -> str:
    return f"can start at {earliest:.2f} s" if earliest < np.inf else "asks for no tunnel"


def _trajectory_text(trajectory: Trajectory) -> str:
    if not len(trajectory.points):
        return "an order to stop"
    x, y, _, _, speed = trajectory.points[-1]
    return f"to ({x:.2f}, {y:.2f}) at {speed:.2f} m/s"
