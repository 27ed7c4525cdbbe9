"""One robot's sensor inputs and motion planner. It publishes intents and trajectories."""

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
from bilevel_cav.model.settings.sensing import REAL_DRIFT
from bilevel_cav.onboard.mission import Mission, Task
from bilevel_cav.planning.registry import make_planner
from bilevel_cav.ros.checkpoint import LastPose, PoseCheckpoint
from bilevel_cav.ros.kernels import load_kernels
from bilevel_cav.ros.node import ERROR, OK, WARN, CycleNode, Status
from bilevel_cav.ros.options import PlannerOptions
from bilevel_cav.ros.sensor_inputs import SensorInputs
from bilevel_cav.srv import Assign

TUNABLE = ("planner", "planning", "sensing", "following")
RADIO_DEPTH = 64  # every robot's tunnels share one topic
BOOT_BITS = 62  # of the random id of each start, to which each lap adds one
STANDING_SHARE = 0.05  # of the top speed; a slower robot may be given a new task


class LocalPlannerNode(CycleNode):
    def __init__(self, name: str) -> None:
        super().__init__(name)
        self._options = options = self.configure(PlannerOptions, TUNABLE)
        fleet = load_fleet(options.fleet)
        is_real = options.needs_start and not (options.mock or self.simulated or self.lock_step)
        usual_drift = REAL_DRIFT if is_real else 0.0
        self._scenario = scenario = self.read_scenario(options, fleet, usual_drift)
        self._trip = trip_of(scenario, options.robot)
        route = scenario.route(self._trip)
        robot = fleet.robot(options.robot)
        self._vehicle = route.vehicle
        self._start_pose = robot.start_pose(route)
        load_kernels(scenario, [robot])

        self._checkpoint_file = Path(options.memory) if options.memory else None
        checkpoint = self._checkpoint_file and PoseCheckpoint.load(self._checkpoint_file)
        checkpoint = checkpoint or PoseCheckpoint(
            movement=self._trip.movement, pose=self._start_pose
        )
        self._sensors = SensorInputs(self, scenario, fleet, options.robot, self._vehicle)
        self._last_pose = LastPose(options.robot if is_real else None)
        self._sensors.reset(checkpoint, None if checkpoint.odometry else self._last_pose.saved)
        self._drift = 0.0 if robot.absolute else scenario.sensing.drift or 0.0
        task = checkpoint.task or Task(checkpoint.movement, checkpoint.movement)
        task.started &= bool(options.launch) and checkpoint.launch == options.launch
        self._begin(task)
        self._sensor_fault = ""
        self._intent: VehicleIntent | None = None
        self._coordinator_heard = -math.inf

        self._estimates = self.advertise(topics.ESTIMATE, Estimate)
        self._trajectories = self.advertise(topics.TRAJECTORY, Trajectory)
        self._intents = self.advertise(topics.INTENT, VehicleIntent)
        self._surroundings = self.advertise(topics.SURROUNDINGS, Surroundings)
        self._timings = self.advertise(topics.TIMING, Timing)
        tunnels, traffic = topics.TUNNEL, topics.TRAFFIC
        if self.lock_step:
            tunnels, traffic = topics.HEARD_TUNNEL, topics.HEARD_TRAFFIC
        self.subscribe(tunnels, FeasibleTunnel, self._on_tunnel, RADIO_DEPTH)
        self.subscribe(traffic, Traffic, self._on_coordinator_message)
        self.advertise_service(topics.ASSIGN, Assign, self._assign)
        self.start_cycles(PERIOD)

    def cycle(self, now: float) -> None:
        if self.simulated and now < self._trip.depart:
            return
        started = time.perf_counter()
        estimate = self._sensors.estimate(now)
        surroundings = self._sensors.surroundings(now, estimate, self._mission.peers(now))
        self._intent, trajectory = self._mission.step(now, estimate, surroundings)
        self._sensor_fault = estimate.fault or surroundings.fault
        duration = time.perf_counter() - started
        self._estimates.publish(estimate)
        self._trajectories.publish(trajectory)
        self._intents.publish(self._intent)
        self._surroundings.publish(surroundings)
        self._timings.publish(Timing(self._trip.id, duration))
        self._save_checkpoint(estimate)

    def status(self, now: float) -> list[Status]:
        intent = self._intent
        if intent is None:
            return [Status(OK, "waiting to depart")]
        warnings = self._sensors.estimator.warnings(now)
        values = {
            "sensors": self._sensor_fault or "; ".join(warnings) or "sound",
            "movement": intent.movement,
            "pose": f"{intent.x:.2f} {intent.y:.2f} {intent.yaw:.2f}",
            "odometry jumps": len(self._sensors.estimator.jumps),
            "odometry gaps": len(self._sensors.estimator.gaps),
            "clock uncertainty": f"{intent.clock_uncertainty:.3f}",
        }
        if silent := self._sensors.silent_topics(now):
            return [Status(ERROR, f"no messages on {', '.join(silent)}", values)]
        text = ": ".join(filter(None, (intent.phase.name.lower().replace("_", " "), intent.reason)))
        if intent.phase in (Phase.NOT_READY, Phase.STRANDED):
            return [Status(ERROR, text, values)]
        if now - self._coordinator_heard > self._scenario.protocol.silence:
            return [Status(WARN, "the coordinator is silent", values)]
        if warnings:
            return [Status(WARN, "; ".join(warnings), values)]
        return [Status(OK, text, values)]

    def stop(self) -> None:
        self._trajectories.publish(Trajectory(self.now(), PERIOD, reason="the planner has ended"))

    def _begin(self, task: Task) -> None:
        """Begin a task with a new boot id, so that the coordinator sees a new vehicle."""
        self._mission = Mission(
            self._scenario,
            self._trip.id,
            self._vehicle,
            task,
            secrets.randbits(BOOT_BITS),
            make_planner(self._scenario),
            parks=self._options.parks,
            needs_start=self._options.needs_start,
            drift=self._drift,
            mark=self._mark_of(self._scenario.routes.get(task.first_movement, self._vehicle)),
        )

    def _mark_of(self, route: Route) -> Pose:
        same_lane = route.source.id == self._scenario.route(self._trip).source.id
        return self._start_pose if same_lane else start_mark(route)

    def _save_checkpoint(self, estimate: Estimate) -> None:
        task = self._mission.task
        checkpoint = self._sensors.update_checkpoint(task.movement, estimate)
        checkpoint = checkpoint.model_copy(update={"task": task, "launch": self._options.launch})
        if self._checkpoint_file:
            checkpoint.save(self._checkpoint_file)
        if checkpoint.odometry is not None:  # or its pose is still only assumed
            self._last_pose.save(checkpoint)

    def _on_tunnel(self, now: float, tunnel: FeasibleTunnel) -> None:
        if tunnel.vehicle_id == self._trip.id:
            self._on_coordinator_message(now, tunnel)

    def _on_coordinator_message(self, now: float, message: FeasibleTunnel | Traffic) -> None:
        self._coordinator_heard = now
        self._mission.hear(now, message)

    def _assign(self, request: Assign.Request) -> str:
        estimate = self._sensors.estimate(self.now())
        if not estimate.fault and abs(estimate.speed) > STANDING_SHARE * self._vehicle.max_speed:
            raise InputError(f"{self._trip.id} is moving; stop the fleet first")
        mission = self._mission
        # On its mark it is on its first road again, wherever its laps had taken it.
        present = mission.home if request.pose == request.START_POSE else mission.route
        road = request.road or present.source.road
        maneuver = request.maneuver.strip().lower() or present.movement.maneuver
        if not (choices := self._scenario.junction.choices(road, maneuver)):
            raise InputError(f"the junction has no {maneuver} movement from road {road}")
        movement = next((m for m in choices if m.source == present.source.id), choices[0])
        route = self._scenario.routes.get(movement.id, self._vehicle)
        if pose := self._requested_pose(request, route):
            placed = PoseCheckpoint(movement=movement.id, pose=pose)
            self._sensors.reset(placed)
            self._last_pose.save(placed)
        keeps_home = not request.road and road != mission.home.source.road
        first = mission.task.first_movement if keeps_home else movement.id
        self._begin(Task(movement.id, first, driven=0.0 if pose else mission.task.driven))
        x, y, yaw = pose or (estimate.x, estimate.y, estimate.yaw)
        return f"{self._trip.id} goes {maneuver} from road {road}, at {x:.2f} {y:.2f} {yaw:.2f}"

    def _requested_pose(self, request: Assign.Request, route: Route) -> Pose | None:
        """Return the pose that a request gives, or None if it keeps the present one."""
        if request.pose == request.GIVEN_POSE:
            if not math.isfinite(request.x + request.y + request.yaw):
                raise InputError("the pose is not finite")
            return request.x, request.y, request.yaw
        if request.pose == request.START_POSE:
            return self._mark_of(route)
        if request.pose != request.KEEP_POSE:
            raise InputError(f"pose is {request.pose}; give 0, 1 or 2, as in Assign.srv")
        if route.source.id != self._mission.route.source.id:
            raise InputError("a robot on another road needs a new pose too")
        return None
