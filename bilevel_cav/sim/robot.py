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
from bilevel_cav.onboard.motion_planner import MotionPlanner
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
        self._booted = time - UPTIME
        self._senses = scenario.sensing.sensor != "none"
        self._lidar = scenario.sensing.sensor == "lidar"
        self._time, self._now = time, UPTIME
        self._estimator = PoseEstimator(
            start, vehicle, scenario.sensing, t265=True, latency=scenario.control.latency
        )
        self._perception = Perception(
            vehicle,
            scenario.sensing,
            expected=[SENSOR] * self._senses,
            routes=scenario.routes if self._lidar else None,
        )
        self._controller = Controller(vehicle, scenario.control)
        self.pilot = MotionPlanner(scenario, name, route, 1 + zlib.crc32(name.encode()), planner)
        self.estimate: Estimate = self._estimator.estimate(self.clock(time))
        self.surroundings = Surroundings()
        self.trajectory: Trajectory | None = None
        self.duration = 0.0  # s that the last planning cycle took

    def clock(self, time: float) -> float:
        if time != self._time:
            self._time, self._now = time, round(time - self._booted, 6)
        return self._now

    def sense(self, time: float, odometry: Odometry | None) -> None:
        now = self.clock(time)
        if odometry is not None:
            self._estimator.update(now, odometry)
        self.estimate = self._estimator.estimate(now)

    def plan(self, time: float, reading: Detections | Scan | None) -> VehicleIntent:
        now, estimate = self.clock(time), self.estimate
        if reading is not None:
            offset = self._estimator.clock_offset
            self._perception.observe(now, SENSOR, reading, estimate, clock_offset=offset)
        if self._senses:
            peers = self.pilot.peers(now) if self._lidar else NO_BOXES
            self.surroundings = self._perception.surroundings(now, estimate, peers)
        began = perf_counter()
        intent, self.trajectory = self.pilot.step(now, estimate, self.surroundings)
        self.duration = perf_counter() - began
        return intent

    def drive(self, time: float, period: float) -> Command:
        now = self.clock(time)
        command = self._controller.command(now, self.trajectory, self.estimate, period)
        self._estimator.update_command(now, command.speed, command.speed * command.curvature)
        return command
