"""A vehicle's whole task: wait for the start, cross, turn round, cross again, and come home."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

from bilevel_cav.model.geometry import Pose
from bilevel_cav.model.jit import Array
from bilevel_cav.model.messages import (
    Estimate,
    FeasibleTunnel,
    Stage,
    Surroundings,
    Traffic,
    Trajectory,
    VehicleIntent,
)
from bilevel_cav.model.road.route import Route
from bilevel_cav.model.road.turnaround import turnaround
from bilevel_cav.model.scenario import Scenario
from bilevel_cav.model.vehicle import VehicleType
from bilevel_cav.onboard.ego_state import RESTING
from bilevel_cav.onboard.motion_planner import MotionPlanner
from bilevel_cav.onboard.start_gate import StartGate
from bilevel_cav.onboard.state_machine import State
from bilevel_cav.onboard.turn_planner import TurnPlanner
from bilevel_cav.planning.problem import Planner

SETTLING_TIME = 0.5  # s at rest on its exit lane, before it promises to stay
TURN_LENGTH = 3  # lane widths of driving that are allowed for a turn, in the count of drift


@dataclass(slots=True)
class Task:
    """How far a mission has got. It is all that a restarted planner needs, but for the pose."""

    movement: str  # of this lap
    first_movement: str  # from its mark
    started: bool = False
    lap: int = 1
    stage: Stage = Stage.DRIVING
    next_movement: str = ""  # while it turns
    rests: bool = False  # after that turn
    driven: float = 0.0  # m since its pose was last given


class Mission:
    """Call `hear` and `step` as for a `MotionPlanner`, of which it makes one for each lap.

    Each lap has the next boot number. `drift` is its pose's likely error for each metre driven.
    `mark` is where it rests at home; by default the outer end of its first lane.
    """

    def __init__(
        self,
        scenario: Scenario,
        vehicle_id: str,
        vehicle: VehicleType,
        task: Task,
        boot: int,
        planner: Planner,
        parks: bool = False,
        needs_start: bool = False,
        drift: float = 0.0,
        mark: Pose | None = None,
    ) -> None:
        self.task = task
        self.boot = boot
        self._scenario = scenario
        self._id = vehicle_id
        self._vehicle = vehicle
        self._path_planner = planner
        self._parks = parks
        self._needs_start = needs_start
        self._drift = drift
        self.home = self._route_of(task.first_movement)
        self._mark_station = self.home.path.locate(*vehicle.pivot(*mark))[0] if mark else 0.0
        self._traffic: tuple[float, Traffic] | None = None  # the latest, with its arrival
        self._moved = -math.inf  # when it was last seen or planned to move
        task.started = task.started or not needs_start
        self._begin_lap()
        if task.stage in (Stage.READY_TO_TURN, Stage.TURNING):
            self._stand_to_turn()

    def hear(self, now: float, message: FeasibleTunnel | Traffic) -> None:
        if isinstance(message, Traffic):
            message = self._gate.filter(message)
            if self._gate.is_open and not self.task.started:
                self.task.started = True
                self.task.lap = max(message.lap, 1)  # a latecomer joins the others' lap
            self._traffic = now, message
        self.motion_planner.hear(now, message)

    def peers(self, now: float) -> Array:
        return self.motion_planner.peers(now)

    def step(
        self, now: float, estimate: Estimate, surroundings: Surroundings
    ) -> tuple[VehicleIntent, Trajectory]:
        if self._turn_planner and self._turn_planner.has_landed:
            self._land()
        self._follow_orders(now, estimate)
        missed_start = "" if self.task.driven else self._gate.objection  # not if it drove home
        if objection := missed_start or self._excess_drift:
            surroundings = replace(surroundings, fault=surroundings.fault or objection)
        planner = self._turn_planner or self.motion_planner
        intent, trajectory = planner.step(now, estimate, surroundings)
        return self._completed(intent), trajectory

    def farewell(self, now: float) -> VehicleIntent:
        """Return the intent of a simulated vehicle that has driven off the end of its route."""
        return self._completed(self.motion_planner.farewell(now))

    def _completed(self, intent: VehicleIntent) -> VehicleIntent:
        task = self.task
        intent.lap = task.lap
        intent.stage = task.stage if task.started else Stage.RESTING
        intent.home_road = self.home.source.road
        return intent

    def _route_of(self, movement: str) -> Route:
        return self._scenario.routes.get(movement, self._vehicle)

    def _begin_lap(self) -> None:
        task = self.task
        self.route = self._route_of(task.movement)
        self._gate = StartGate(task.started)
        self._turn_planner: TurnPlanner | None = None
        self._excess_drift = self._drift_by_the_next_turn()
        self.motion_planner = MotionPlanner(
            self._scenario,
            self._id,
            self.route,
            self.boot,
            self._path_planner,
            self._parks or task.lap < self._scenario.laps,
            self._needs_start,
        )
        if self._traffic:
            self.hear(*self._traffic)

    def _drift_by_the_next_turn(self) -> str:
        """Say why it may not begin this lap, if its pose could then be too far out."""
        route = self.route
        ahead = route.path.length + TURN_LENGTH * route.junction.lane_width
        likely = self._drift * (self.task.driven + ahead)
        allowed = min(route.redundancy.longitudinal, route.redundancy.lateral)
        if likely <= allowed or not self.task.driven:
            return ""
        return (
            f"after {self.task.driven:.0f} m with no absolute pose, another crossing could leave "
            f"it {likely:.2f} m out, and its redundancy is {allowed:g} m; line it up on its "
            "mark by hand, and `assign` it `--at-start`"
        )

    def _follow_orders(self, now: float, estimate: Estimate) -> None:
        if not abs(estimate.speed) <= RESTING * self._vehicle.max_speed:
            self._moved = now
        task = self.task
        reply = self.motion_planner.coordinator.latest_reply
        if reply is None or not reply.stops_to_turn or task.stage == Stage.TURNING:
            return
        if task.stage == Stage.DRIVING:
            if self.motion_planner.state is State.EXITED and now - self._moved > SETTLING_TIME:
                task.stage = Stage.READY_TO_TURN
                self._stand_to_turn()
        elif self._leads_on(reply.next_movement, reply.rests):
            task.stage = Stage.TURNING
            task.next_movement = task.first_movement if reply.rests else reply.next_movement
            task.rests = reply.rests
            self._begin_turn()

    def _leads_on(self, movement_id: str, rests: bool) -> bool:
        """Say whether an order is one that the vehicle can follow from its exit lane."""
        junction = self._scenario.junction
        movement = junction.movements.get(movement_id)
        road = self.route.target.road
        if movement is None or junction.lanes[movement.source].road != road:
            return False
        return not rests or road == self.home.source.road

    def _stand_to_turn(self) -> None:
        planner = self.motion_planner
        self._turn_planner = TurnPlanner(
            self._scenario, self.route, planner.coordinator, planner.reporter, self._needs_start
        )
        if self.task.stage == Stage.TURNING:
            self._begin_turn()

    def _begin_turn(self) -> None:
        assert self._turn_planner is not None
        onward = self._route_of(self.task.next_movement)
        landing = self._mark_station if self.task.rests else 0.0
        self._turn_planner.begin(turnaround(self.route, onward, landing))

    def _land(self) -> None:
        task = self.task
        turn = turnaround(self.route, self._route_of(task.next_movement))
        self.task = Task(
            task.next_movement,
            task.first_movement,
            started=not task.rests,
            lap=1 if task.rests else task.lap + 1,
            driven=task.driven + turn.path.length,
        )
        self.boot += 1
        self._begin_lap()
