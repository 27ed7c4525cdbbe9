"""Everything that runs on board one simulated vehicle."""

from __future__ import annotations

import zlib
from time import perf_counter

from bilevel_cav.model.geometry import NO_BOXES, Pose
from bilevel_cav.model.messages import Command, Estimate, Surroundings, Trajectory, VehicleIntent
from bilevel_cav.model.readings import Detections, Odometry, Scan
from bilevel_cav.model.road.route import Route
from bilevel_cav.model.scenario import Scenario
from bilevel_cav.onboard.controller import Controller
from bilevel_cav.onboard.localization.pose_estimator import PoseEstimator
from bilevel_cav.onboard.mission import Mission, Task
from bilevel_cav.perception.perception import Perception
from bilevel_cav.planning.problem import Planner

UPTIME = 100.0  # s on its steady clock when a vehicle appears, so that it is never the scenario's
SENSOR = "the sensor"


class Robot:
    """Its methods take the scenario's time. Its parts see only its own steady clock."""

    def __init__(
        self,
        scenario: Scenario,
        name: str,
        route: Route,
        start: Pose,
        planner: Planner,
        time: float,
    ) -> None:
        vehicle = route.vehicle
        self._boot_time = time - UPTIME
        self._has_obstacle_sensor = scenario.sensing.sensor != "none"
        self._has_lidar = scenario.sensing.sensor == "lidar"
        self._scenario_time = time
        self._steady_time = UPTIME
        self._estimator = PoseEstimator(
            start, vehicle, scenario.sensing, t265=True, latency=scenario.control.latency
        )
        self._perception = Perception(
            vehicle,
            scenario.sensing,
            expected=[SENSOR] if self._has_obstacle_sensor else [],
            routes=scenario.routes if self._has_lidar else None,
        )
        self._controller = Controller(vehicle, scenario.control)
        boot = 1 + zlib.crc32(name.encode())  # not random, so that a run repeats
        task = Task(route.movement.id, route.movement.id)
        drift = scenario.sensing.drift or 0.0
        self.mission = Mission(scenario, name, vehicle, task, boot, planner, drift=drift)
        self.estimate: Estimate = self._estimator.estimate(self.clock(time))
        self.surroundings = Surroundings()
        self.trajectory: Trajectory | None = None
        self.planning_time = 0.0  # s that the last planning cycle took

    def clock(self, time: float) -> float:
        """Return what its steady clock shows at this time of the scenario."""
        if time != self._scenario_time:
            self._scenario_time = time
            self._steady_time = round(time - self._boot_time, 6)
        return self._steady_time

    def localize(self, time: float, odometry: Odometry | None) -> None:
        now = self.clock(time)
        if odometry is not None:
            self._estimator.update(now, odometry)
        self.estimate = self._estimator.estimate(now)

    def plan(self, time: float, reading: Detections | Scan | None) -> VehicleIntent:
        now = self.clock(time)
        estimate = self.estimate
        if reading is not None:
            offset = self._estimator.clock_offset
            self._perception.observe(now, SENSOR, reading, estimate, clock_offset=offset)
        if self._has_obstacle_sensor:
            peers = self.mission.peers(now) if self._has_lidar else NO_BOXES
            self.surroundings = self._perception.surroundings(now, estimate, peers)
        started = perf_counter()
        intent, self.trajectory = self.mission.step(now, estimate, self.surroundings)
        self.planning_time = perf_counter() - started
        return intent

    def drive(self, time: float, period: float) -> Command:
        now = self.clock(time)
        command = self._controller.command(now, self.trajectory, self.estimate, period)
        self._estimator.update_command(now, command.speed, command.speed * command.curvature)
        return command
