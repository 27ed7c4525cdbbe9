"""A robot's sensor topics, as its fleet entry names them, into an estimate and surroundings."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from bilevel_cav.model.fleet import Fleet
from bilevel_cav.model.geometry import Pose
from bilevel_cav.model.jit import Array
from bilevel_cav.model.messages import Estimate, Surroundings
from bilevel_cav.model.readings import CENTRE, Odometry
from bilevel_cav.model.scenario import Scenario
from bilevel_cav.model.settings.protocol import PERIOD
from bilevel_cav.model.vehicle import VehicleType
from bilevel_cav.onboard.localization.pose_estimator import T265_FAILED, PoseEstimator
from bilevel_cav.onboard.obstacle_input import ObstacleInput
from bilevel_cav.perception.perception import Perception
from bilevel_cav.ros.memory import Memory
from bilevel_cav.ros.node import CycleNode
from bilevel_cav.ros.ports import ROS_TYPES
from bilevel_cav.transport import decode
from bilevel_cav.transport.frames import OdometryFrames

ODOMETRY_DEPTH = 100  # half a second of a T265, should a planning cycle take long
MARKERS_DEPTH = 100  # each message may add a marker that no later one repeats


class Senses:
    """Call `begin` before the first cycle."""

    def __init__(
        self, node: CycleNode, scenario: Scenario, fleet: Fleet, name: str, vehicle: VehicleType
    ) -> None:
        self._scenario, self._vehicle = scenario, vehicle
        self._robot = robot = fleet.robot(name)
        boxes = [(o.x, o.y, o.yaw, o.length, o.width, 0, 0) for o in fleet.fixed_obstacles]
        self._fixed = np.array(boxes, dtype=float).reshape(-1, 7)
        self._heard: dict[str, float] = {}
        self._odometry_frames = OdometryFrames()
        self._early_fix: tuple[float, Pose] | None = None  # that came before any odometry
        listen, odometry = node.listen, ROS_TYPES["Odometry"]
        self._odometry_topic = listen(
            robot.odometry.topic, odometry, self._on_odometry, ODOMETRY_DEPTH
        ).topic
        listen(robot.command.topic, ROS_TYPES[robot.command.type], self._on_command, ODOMETRY_DEPTH)
        if robot.wheels:
            listen(robot.wheels, odometry, self._on_wheels, ODOMETRY_DEPTH)
        if robot.absolute:
            kind = ROS_TYPES[robot.absolute.type]
            listen(robot.absolute.topic, kind, self._on_absolute, may_be_latched=True)
        self._inputs = []
        for source in robot.obstacles:
            topic = node.resolve_topic_name(source.topic)
            self._inputs.append(each := ObstacleInput(topic, source, self._odometry_frames))
            listen(
                source.topic,
                ROS_TYPES[source.type],
                partial(self._on_obstacles, each),
                depth=1 if each.is_stream else MARKERS_DEPTH,
                may_be_latched=not each.is_stream,
            )
        self._streams = [each.topic for each in self._inputs if each.is_stream]

    def begin(self, memory: Memory) -> None:
        """Start afresh from a known pose, or from where an earlier process left off."""
        scenario, source = self._scenario, self._robot.odometry
        sensing, latency = scenario.sensing, scenario.control.latency
        self._memory, self._lost = memory, False
        self._reading: Odometry | None = None
        self.estimator = PoseEstimator(
            memory.pose, self._vehicle, sensing, source.mount, source.t265, latency
        )
        self._perception = Perception(
            self._vehicle, sensing, self._fixed, self._streams, scenario.routes
        )

    def estimate(self, now: float) -> Estimate:
        estimate = self.estimator.estimate(now)
        if self._lost:
            fault = "the odometry moved too far while the planner was down; give a new start pose"
        elif self._silent(now, self._odometry_topic, self._scenario.sensing.max_gap):
            fault = f"no messages on {self._odometry_topic}"
        else:
            return estimate
        return replace(estimate, fault=fault)

    def surroundings(self, now: float, estimate: Estimate, peers: Array) -> Surroundings:
        for each in self._inputs:
            each.refresh(now, estimate, self._perception)
        return self._perception.surroundings(now, estimate, peers)

    def silent_topics(self, now: float) -> list[str]:
        sensing = self._scenario.sensing
        limits = dict.fromkeys(self._streams, sensing.timeout)
        limits[self._odometry_topic] = sensing.max_gap
        return [topic for topic, limit in limits.items() if self._silent(now, topic, limit)]

    def remember(self, movement: str, estimate: Estimate) -> Memory:
        """Return what a successor needs. While the estimate is at fault, that is the last good."""
        if self._reading is not None and not estimate.fault:
            vehicle, control, o = self._vehicle, self._scenario.control, self._reading
            blind = control.trajectory_timeout + control.latency + 2 * PERIOD
            speed = abs(estimate.speed) + vehicle.max_acceleration * blind
            reach = speed * blind + speed**2 / vehicle.max_deceleration
            pose: Pose = estimate.x, estimate.y, estimate.yaw
            self._memory = Memory(
                movement=movement, pose=pose, odometry=(o.x, o.y, o.yaw), reach=reach
            )
        return self._memory

    def _silent(self, now: float, topic: str, limit: float) -> bool:
        return now - self._heard.get(topic, -math.inf) > limit

    def _on_odometry(self, now: float, message: Any) -> None:
        self._heard[self._odometry_topic] = now
        reading, source = decode.odometry(message), self._robot.odometry
        failed = source.t265 and reading.code > T265_FAILED
        if not (failed or self._lost) and math.isfinite(reading.x + reading.y + reading.yaw):
            if self._reading is None:
                pose = self._memory.locate(reading, source.mount)
                self._lost = pose is None
                self.estimator.restart(pose or self._memory.pose)
            self._reading = reading
        if self._lost:
            return
        self._odometry_frames.update(message.header.frame_id, reading, source.mount)
        self.estimator.update(now, reading)
        if self._early_fix and self._reading:
            self.estimator.update_absolute(now, *self._early_fix)
            self._early_fix = None

    def _on_wheels(self, now: float, message: Any) -> None:
        reading = decode.odometry(message)
        self._odometry_frames.update(message.header.frame_id, reading, CENTRE)
        self.estimator.update_wheels(now, reading)

    def _on_command(self, now: float, message: Any) -> None:
        self.estimator.update_command(now, *decode.command(message, self._vehicle.wheelbase))

    def _on_absolute(self, now: float, message: Any) -> None:
        """AMCL sends its pose only when the robot has moved, so the first must not be lost."""
        if self._reading is None:
            self._early_fix = decode.absolute_pose(message)
        else:
            self.estimator.update_absolute(now, *decode.absolute_pose(message))

    def _on_obstacles(self, source: ObstacleInput, now: float, message: Any) -> None:
        self._heard[source.topic] = now
        source.take(now, message, self.estimate(now), self._perception, self.estimator.clock_offset)
