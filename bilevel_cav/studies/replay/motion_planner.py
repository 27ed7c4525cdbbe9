"""Today's planner of one vehicle, on what the recorded one sensed and heard."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from bilevel_cav.model.demand import Trip
from bilevel_cav.model.messages import (
    Estimate,
    FeasibleTunnel,
    Phase,
    Surroundings,
    Traffic,
    Trajectory,
    VehicleIntent,
)
from bilevel_cav.model.scenario import Scenario
from bilevel_cav.model.settings.protocol import PERIOD
from bilevel_cav.onboard.motion_planner import MotionPlanner
from bilevel_cav.planning.registry import make_planner
from bilevel_cav.studies.replay.differences import Differences, Finding

PARTY = "planner"
PARTS = (VehicleIntent, Estimate, Surroundings, Trajectory)
MOST_HEARD = 256  # messages kept for a vehicle that does not speak
Heard = tuple[float, FeasibleTunnel | Traffic]


@dataclass(slots=True)
class _Cycle:
    """What the recorded planner heard before one step, and that step's messages by their type."""

    time: float
    heard: list[Heard]
    parts: dict[type, Any] = field(default_factory=dict)


class MotionPlannerReplay:
    def __init__(
        self, scenario: Scenario, trip: Trip, backend: str, parks: bool, differences: Differences
    ) -> None:
        self._scenario, self._trip, self._differences = scenario, trip, differences
        self._parks, self._needs_start = parks, backend == "hardware"
        self._pilot: MotionPlanner | None = None
        self._boot = 0
        self._cycle: _Cycle | None = None
        self._heard: list[Heard] = []
        self._sensed: dict[type, Any] = {}
        self.latest = 0.0  # when it last spoke

    def heard(self, time: float, message: FeasibleTunnel | Traffic) -> None:
        self._heard.append((time, message))
        del self._heard[:-MOST_HEARD]

    def said(self, time: float, message: Any) -> None:
        """Take one of `PARTS`. Those of one step come close together, in any order."""
        cycle, self.latest = self._cycle, time
        if cycle is None or type(message) in cycle.parts or time > cycle.time + PERIOD / 2:
            self.close()
            cycle = self._cycle = _Cycle(time, self._heard)
            self._heard = []
        cycle.parts[type(message)] = message

    def close(self) -> None:
        """Replay the cycle that has been gathered."""
        cycle, self._cycle = self._cycle, None
        if cycle is None:
            return
        self._sensed |= cycle.parts
        then = cycle.parts.get(VehicleIntent)
        if then is None or not {Estimate, Surroundings} <= self._sensed.keys():
            self._heard[:0] = cycle.heard  # a recorder has dropped too much of this cycle
            return
        pilot = self._pilot_of(then)
        for time, message in cycle.heard:
            if self._differences.exact:
                pilot.hear(round(then.sent - (cycle.time - time), 6), message)
            elif _came_after(message, then) and time > cycle.time - PERIOD / 2:
                self._heard.insert(0, (time, message))
            else:
                pilot.hear(then.sent, message)  # a node reads its topics as its cycle begins
        if len(cycle.parts) == 1 and then.phase == Phase.OUT:
            today, trajectory = pilot.farewell(then.sent), None
        else:
            senses = self._sensed[Estimate], self._sensed[Surroundings]
            today, trajectory = pilot.step(then.sent, *senses)
        findings = self._compare(then, today, cycle.time)
        if trajectory and Trajectory in cycle.parts:
            findings += self._compare_plans(cycle.parts[Trajectory], trajectory)
        self._differences.cycles[PARTY] += 1
        self._differences.note(cycle.time, PARTY, self._trip.id, findings)

    def _pilot_of(self, intent: VehicleIntent) -> MotionPlanner:
        if self._pilot is None or intent.boot != self._boot:
            scenario, self._boot = self._scenario, intent.boot
            route = scenario.routes.get(intent.movement, scenario.vehicle_types[self._trip.type])
            planner, manners = make_planner(scenario), (self._parks, self._needs_start)
            self._pilot = MotionPlanner(
                scenario, self._trip.id, route, intent.boot, planner, *manners
            )
        return self._pilot

    def _compare(self, then: VehicleIntent, today: VehicleIntent, time: float) -> list[Finding]:
        findings = [
            (matter, words(then), words(today))
            for matter, words in (("phase", _phase), ("tunnel", _held), ("amendment", _amendment))
            if words(then) != words(today)
        ]
        if (
            abs(then.earliest - today.earliest) > self._differences.seconds
        ):  # false of two infinities
            asked, asks = (intent.earliest - then.stamp + time for intent in (then, today))
            findings.append(("request", _request(asked), _request(asks)))
        return findings

    def _compare_plans(self, then: Trajectory, today: Trajectory) -> list[Finding]:
        if len(then.points) != len(today.points):
            return [("trajectory", _plan(then), _plan(today))]
        shift = then.points - today.points
        apart, faster = np.hypot(*shift[:, :2].T).max(initial=0), np.abs(shift[:, 4]).max(initial=0)
        if max(apart, faster * PERIOD) <= self._differences.metres:
            return []
        return [("trajectory", _plan(then), f"{_plan(today)}, up to {apart:.3g} m away")]


def _came_after(message: FeasibleTunnel | Traffic, intent: VehicleIntent) -> bool:
    """Say whether an intent shows that its planner had not yet heard this offer."""
    return isinstance(message, FeasibleTunnel) and message.version > intent.answered


def _phase(intent: VehicleIntent) -> str:
    return intent.phase.name.lower().replace("_", " ")


def _held(intent: VehicleIntent) -> str:
    return f"holds tunnel {intent.held_version}" if intent.held_version else "holds none"


def _amendment(intent: VehicleIntent) -> str:
    return "asks for a detour" if intent.amendment else "keeps to its route"


def _request(earliest: float) -> str:
    return f"can start at {earliest:.2f} s" if earliest < np.inf else "asks for no tunnel"


def _plan(trajectory: Trajectory) -> str:
    if not len(trajectory.points):
        return "an order to stop"
    x, y, _, _, speed = trajectory.points[-1]
    return f"to ({x:.2f}, {y:.2f}) at {speed:.2f} m/s"
