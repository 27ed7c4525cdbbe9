"""A robot's sensor topics, as its fleet entry names them, into an estimate and surroundings.

To add a type of sensor, start at `onboard.sensor_types`.
"""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from bilevel_cav.model.columns import BOX_COLUMNS
from bilevel_cav.model.fleet import Fleet
from bilevel_cav.model.geometry import Pose
from bilevel_cav.model.jit import Array
from bilevel_cav.model.kinematics import braking_distance
from bilevel_cav.model.messages import Estimate, Surroundings
from bilevel_cav.model.readings import CENTRE, Odometry
from bilevel_cav.model.scenario import Scenario
from bilevel_cav.model.settings.protocol import PERIOD
from bilevel_cav.model.topics import ROS_TYPES
from bilevel_cav.model.vehicle import VehicleType
from bilevel_cav.onboard.localization.odometry import T265_FAILED
from bilevel_cav.onboard.localization.pose_estimator import PoseEstimator
from bilevel_cav.onboard.sensor_types import ObstacleInput
from bilevel_cav.perception.perception import Perception
from bilevel_cav.ros.checkpoint import PoseCheckpoint
from bilevel_cav.ros.commands import when_type_is_known
from bilevel_cav.ros.node import CycleNode
from bilevel_cav.transport import decode
from bilevel_cav.transport.frames import OdometryFrames

ODOMETRY_DEPTH = 100  # half a second of a T265, should a planning cycle take long
MARKERS_DEPTH = 100  # each message may add a marker that no later one repeats
PLACING_ADVICE = "line it up on its mark and `assign` it `--at-start`, or give it a `--pose`"
BRAKING_MARGIN = 2  # times the braking distance, in the reach of a checkpoint


class SensorInputs:
    """Call `reset` before the first cycle."""

    def __init__(
        self, node: CycleNode, scenario: Scenario, fleet: Fleet, name: str, vehicle: VehicleType
    ) -> None:
        self._scenario = scenario
        self._vehicle = vehicle
        self._robot = fleet.robot(name)
        boxes = [(o.x, o.y, o.yaw, o.length, o.width, 0, 0) for o in fleet.fixed_obstacles]
        self._fixed_obstacles = np.array(boxes, dtype=float).reshape(-1, BOX_COLUMNS)
        self._last_message: dict[str, float] = {}  # the time, by topic
        self._odometry_frames = OdometryFrames()
        self._early_absolute: tuple[float, Pose] | None = None  # that came before any odometry
        self._odometry_topic = self._subscribe_to_motion(node)
        self._obstacle_inputs = self._subscribe_to_obstacles(node)
        self._stream_topics = [each.topic for each in self._obstacle_inputs if each.is_stream]

    def reset(self, checkpoint: PoseCheckpoint, last_launch: PoseCheckpoint | None = None) -> None:
        """Start afresh from a known pose, or from where an earlier process left off.

        A pose that is only assumed is checked against what the `last_launch` left.
        """
        scenario = self._scenario
        source = self._robot.odometry
        sensing = scenario.sensing
        latency = scenario.control.latency
        self._checkpoint = checkpoint
        self._last_launch = last_launch
        self._pose_lost: str | None = None  # why the first odometry cannot be placed
        self._resumed = checkpoint.odometry is not None  # from an earlier process
        self._last_odometry: Odometry | None = None
        self.estimator = PoseEstimator(
            checkpoint.pose, self._vehicle, sensing, source.mount, source.t265, latency
        )
        self._perception = Perception(
            self._vehicle, sensing, self._fixed_obstacles, self._stream_topics, scenario.routes
        )

    def estimate(self, now: float) -> Estimate:
        estimate = self.estimator.estimate(now)
        if self._pose_lost:
            fault = f"{self._pose_lost}; {PLACING_ADVICE}"
        elif self._silent(now, self._odometry_topic, self._scenario.sensing.max_gap):
            fault = f"no messages on {self._odometry_topic}"
        else:
            return estimate
        return replace(estimate, fault=fault)

    def surroundings(self, now: float, estimate: Estimate, peers: Array) -> Surroundings:
        for each in self._obstacle_inputs:
            each.refresh(now, estimate, self._perception)
        return self._perception.surroundings(now, estimate, peers)

    def silent_topics(self, now: float) -> list[str]:
        sensing = self._scenario.sensing
        limits = dict.fromkeys(self._stream_topics, sensing.timeout)
        limits[self._odometry_topic] = sensing.max_gap
        return [topic for topic, limit in limits.items() if self._silent(now, topic, limit)]

    def update_checkpoint(self, movement: str, estimate: Estimate) -> PoseCheckpoint:
        """Return what a restart needs. While the estimate is at fault, that is the last one."""
        odometry = self._last_odometry
        if odometry is not None and not estimate.fault:
            self._checkpoint = PoseCheckpoint(
                movement=movement,
                pose=(estimate.x, estimate.y, estimate.yaw),
                odometry=(odometry.x, odometry.y, odometry.yaw),
                reach=self._reach_without_planner(estimate.speed),
            )
        return self._checkpoint

    def _reach_without_planner(self, speed: float) -> float:
        """Return the furthest that the robot could go, should its planner die now."""
        control = self._scenario.control
        until_braking = control.trajectory_timeout + control.latency + 2 * PERIOD
        top_speed = abs(speed) + self._vehicle.max_acceleration * until_braking
        braking = braking_distance(top_speed, self._vehicle.max_deceleration)
        return top_speed * until_braking + BRAKING_MARGIN * braking

    def _subscribe_to_motion(self, node: CycleNode) -> str:
        """Subscribe to all that the pose estimator reads, and return the odometry's full topic."""
        robot = self._robot
        kind = ROS_TYPES["Odometry"]
        odometry = node.subscribe(robot.odometry.topic, kind, self._on_odometry, ODOMETRY_DEPTH)

        def hear_commands(command_type: str) -> None:
            command_kind = ROS_TYPES[command_type]
            node.subscribe(robot.command.topic, command_kind, self._on_command, ODOMETRY_DEPTH)

        when_type_is_known(node, robot.command.topic, robot.command.type, hear_commands)
        if robot.wheels:
            node.subscribe(robot.wheels, kind, self._on_wheels, ODOMETRY_DEPTH)
        if robot.absolute:
            pose_kind = ROS_TYPES[robot.absolute.type]
            node.subscribe(robot.absolute.topic, pose_kind, self._on_absolute, may_be_latched=True)
        return odometry.topic

    def _subscribe_to_obstacles(self, node: CycleNode) -> list[ObstacleInput]:
        inputs = []
        for source in self._robot.obstacles:
            topic = node.topic_name(source.topic)
            obstacle_input = ObstacleInput(topic, source, self._odometry_frames)
            node.subscribe(
                source.topic,
                ROS_TYPES[source.type],
                partial(self._on_obstacles, obstacle_input),
                depth=1 if obstacle_input.is_stream else MARKERS_DEPTH,
                may_be_latched=not obstacle_input.is_stream,
            )
            inputs.append(obstacle_input)
        return inputs

    def _silent(self, now: float, topic: str, limit: float) -> bool:
        return now - self._last_message.get(topic, -math.inf) > limit

    def _on_odometry(self, now: float, message: Any) -> None:
        self._last_message[self._odometry_topic] = now
        reading = decode.odometry(message)
        source = self._robot.odometry
        failed = source.t265 and reading.code > T265_FAILED
        if not (failed or self._pose_lost) and math.isfinite(reading.x + reading.y + reading.yaw):
            if self._last_odometry is None:
                self.estimator.restart(self._place(reading))
            self._last_odometry = reading
        if not self._pose_lost:
            self._odometry_frames.update(message.header.frame_id, reading, source.mount)
            self.estimator.update(now, reading)
        if self._early_absolute and self._last_odometry:
            early, self._early_absolute = self._early_absolute, None
            self._take_absolute(now, *early)

    def _place(self, reading: Odometry) -> Pose:
        """Return the pose at the first odometry. If that is in doubt, return the last one known."""
        checkpoint = self._checkpoint
        if self._last_launch and (doubt := self._last_launch.doubt(checkpoint.pose, reading)):
            self._pose_lost = doubt
            return self._last_launch.pose
        pose = checkpoint.locate(reading, self._robot.odometry.mount)
        if pose is None:
            self._pose_lost = "the odometry moved too far while the planner was down"
        return pose or checkpoint.pose

    def _on_wheels(self, now: float, message: Any) -> None:
        reading = decode.odometry(message)
        self._odometry_frames.update(message.header.frame_id, reading, CENTRE)
        self.estimator.update_wheels(now, reading)

    def _on_command(self, now: float, message: Any) -> None:
        self.estimator.update_command(now, *decode.command(message, self._vehicle.wheelbase))

    def _on_absolute(self, now: float, message: Any) -> None:
        """AMCL sends its pose only when the robot has moved, so the first must not be lost."""
        if self._last_odometry is None:
            self._early_absolute = decode.absolute_pose(message)
        else:
            self._take_absolute(now, *decode.absolute_pose(message))

    def _take_absolute(self, now: float, stamp: float, pose: Pose) -> None:
        if self._pose_lost and math.isfinite(sum(pose)):
            self.reset(PoseCheckpoint(movement=self._checkpoint.movement, pose=pose))
        elif self._resumed:
            self._resumed = False  # the first may be latched, and older than the checkpoint
        else:
            self.estimator.update_absolute(now, stamp, pose)

    def _on_obstacles(self, source: ObstacleInput, now: float, message: Any) -> None:
        self._last_message[source.topic] = now
        source.take(now, message, self.estimate(now), self._perception, self.estimator.clock_offset)
