"""One robot's senses and pilot: intents to the coordinator, and trajectories to its controller."""

from __future__ import annotations

import math
import secrets
import time
from pathlib import Path

from bilevel_cav.model import topics
from bilevel_cav.model.errors import InputError
from bilevel_cav.model.fleet import load_fleet, start_mark, trip_of
from bilevel_cav.model.geometry import Pose
from bilevel_cav.model.messages import (
    Estimate,
    FeasibleTunnel,
    Phase,
    Surroundings,
    Timing,
    Traffic,
    Trajectory,
    VehicleIntent,
)
from bilevel_cav.model.road.route import Route
from bilevel_cav.model.settings.protocol import PERIOD
from bilevel_cav.onboard.motion_planner import MotionPlanner
from bilevel_cav.planning.registry import make_planner
from bilevel_cav.ros.kernels import load_kernels
from bilevel_cav.ros.memory import Memory
from bilevel_cav.ros.node import ERROR, OK, WARN, CycleNode, Status
from bilevel_cav.ros.options import PlannerOptions
from bilevel_cav.ros.senses import Senses
from bilevel_cav.srv import Assign

TUNABLE = ("planner", "planning", "sensing", "following")
RADIO_DEPTH = 64  # every robot's tunnels share one topic
STANDING = 0.05  # of the top speed; a slower robot may be given a new task


class LocalPlannerNode(CycleNode):
    def __init__(self, name: str) -> None:
        super().__init__(name)
        self._options = options = self.configure(PlannerOptions, TUNABLE)
        fleet = load_fleet(options.fleet)
        self._scenario = scenario = self.read_scenario(options, fleet)
        self._trip = trip_of(scenario, options.robot)
        route = scenario.route(self._trip)
        self._vehicle, self._start = route.vehicle, fleet.robot(options.robot).start_pose(route)
        load_kernels(scenario, [fleet.robot(options.robot)])

        self._file = Path(options.memory) if options.memory else None
        memory = self._file and Memory.load(self._file)
        memory = memory or Memory(movement=self._trip.movement, pose=self._start)
        self._senses = Senses(self, scenario, fleet, options.robot, self._vehicle)
        self._senses.begin(memory)
        self._take(scenario.routes.get(memory.movement, self._vehicle))
        self._intent: VehicleIntent | None = None
        self._heard = -math.inf

        self._estimates = self.outlet(topics.ESTIMATE, Estimate)
        self._trajectories = self.outlet(topics.TRAJECTORY, Trajectory)
        self._intents = self.outlet(topics.INTENT, VehicleIntent)
        self._surroundings = self.outlet(topics.SURROUNDINGS, Surroundings)
        self._timings = self.outlet(topics.TIMING, Timing)
        tunnels, traffic = topics.TUNNEL, topics.TRAFFIC
        if self.lock_step:
            tunnels, traffic = topics.HEARD_TUNNEL, topics.HEARD_TRAFFIC
        self.listen(tunnels, FeasibleTunnel, self._on_tunnel, RADIO_DEPTH)
        self.listen(traffic, Traffic, self._hear)
        self.serve(topics.ASSIGN, Assign, self._assign)
        self.cycle_every(PERIOD)

    def cycle(self, now: float) -> None:
        if self.simulated and now < self._trip.depart:
            return
        began = time.perf_counter()
        estimate = self._senses.estimate(now)
        surroundings = self._senses.surroundings(now, estimate, self._pilot.peers(now))
        self._intent, trajectory = self._pilot.step(now, estimate, surroundings)
        duration = time.perf_counter() - began
        self._estimates.send(estimate)
        self._trajectories.send(trajectory)
        self._intents.send(self._intent)
        self._surroundings.send(surroundings)
        self._timings.send(Timing(self._trip.id, duration))
        self._remember(estimate)

    def status(self, now: float) -> list[Status]:
        intent = self._intent
        if intent is None:
            return [Status(OK, "waiting to depart")]
        values = {
            "movement": intent.movement,
            "pose": f"{intent.x:.2f} {intent.y:.2f} {intent.yaw:.2f}",
            "odometry jumps": len(self._senses.estimator.jumps),
            "odometry gaps": len(self._senses.estimator.gaps),
            "clock uncertainty": f"{intent.clock_uncertainty:.3f}",
        }
        if silent := self._senses.silent_topics(now):
            return [Status(ERROR, f"no messages on {', '.join(silent)}", values)]
        text = ": ".join(filter(None, (intent.phase.name.lower().replace("_", " "), intent.reason)))
        if intent.phase in (Phase.NOT_READY, Phase.STRANDED):
            return [Status(ERROR, text, values)]
        if now - self._heard > self._scenario.protocol.silence:
            return [Status(WARN, "the coordinator is silent", values)]
        if warnings := self._senses.estimator.warnings(now):
            return [Status(WARN, "; ".join(warnings), values)]
        return [Status(OK, text, values)]

    def stop(self) -> None:
        self._trajectories.send(Trajectory(self.now(), PERIOD, reason="the planner has ended"))

    def _take(self, route: Route) -> None:
        """Begin a route, as a vehicle that the coordinator has not met."""
        self._route = route
        self._pilot = MotionPlanner(
            self._scenario,
            self._trip.id,
            route,
            secrets.randbits(63),
            make_planner(self._scenario),
            parks=self._options.parks,
            needs_start=self._options.needs_start,
        )

    def _remember(self, estimate: Estimate) -> None:
        memory = self._senses.remember(self._route.movement.id, estimate)
        if self._file:
            memory.save(self._file)

    def _on_tunnel(self, now: float, tunnel: FeasibleTunnel) -> None:
        if tunnel.vehicle_id == self._trip.id:
            self._hear(now, tunnel)

    def _hear(self, now: float, message: FeasibleTunnel | Traffic) -> None:
        self._heard = now
        self._pilot.hear(now, message)

    def _assign(self, request: Assign.Request) -> str:
        estimate = self._senses.estimate(self.now())
        if not estimate.fault and abs(estimate.speed) > STANDING * self._vehicle.max_speed:
            raise InputError(f"{self._trip.id} is moving; stop the fleet first")
        road = request.road or self._route.source.road
        maneuver = request.maneuver.strip().lower() or self._route.movement.maneuver
        if not (choices := self._scenario.junction.choices(road, maneuver)):
            raise InputError(f"the junction has no {maneuver} movement from road {road}")
        movement = next((m for m in choices if m.source == self._route.source.id), choices[0])
        route = self._scenario.routes.get(movement.id, self._vehicle)
        if pose := self._pose_in(request, route):
            self._senses.begin(Memory(movement=movement.id, pose=pose))
        self._take(route)
        x, y, yaw = pose or (estimate.x, estimate.y, estimate.yaw)
        return f"{self._trip.id} goes {maneuver} from road {road}, at {x:.2f} {y:.2f} {yaw:.2f}"

    def _pose_in(self, request: Assign.Request, route: Route) -> Pose | None:
        """Return the pose that a request gives, or None if it keeps the present one."""
        if request.pose == request.GIVEN_POSE:
            if not math.isfinite(request.x + request.y + request.yaw):
                raise InputError("the pose is not finite")
            return request.x, request.y, request.yaw
        if request.pose == request.START_POSE:
            own = route.source.id == self._scenario.route(self._trip).source.id
            return self._start if own else start_mark(route)
        if request.pose != request.KEEP_POSE:
            raise InputError(f"pose is {request.pose}; give 0, 1 or 2, as in Assign.srv")
        if route.source.id != self._route.source.id:
            raise InputError("a robot on another road needs a new pose too")
        return None
