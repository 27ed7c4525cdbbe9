"""The visualizer's TF topics. It listens before it publishes, to learn which edges are taken."""

from __future__ import annotations

import time
from collections.abc import Mapping
from functools import partial
from typing import Any

from bilevel_cav.model import topics
from bilevel_cav.model.fleet import Fleet, ObstacleSource
from bilevel_cav.model.messages import Estimate
from bilevel_cav.model.readings import Mount
from bilevel_cav.model.topics import ROS_TYPES
from bilevel_cav.model.vehicle import VehicleType
from bilevel_cav.ros.node import CycleNode
from bilevel_cav.ros.pubsub import PolledSubscription, ros_class
from bilevel_cav.ros.transforms import TF_TYPE, OthersFrames, RobotFrames

LISTENING_TIME = 3.0  # s of wall time, from a robot's first pose until its edges are published
TF_DEPTH = 64


class TfPublisher:
    """A lidar with no `frame` in the fleet file gets the one that its first scan names."""

    def __init__(self, node: CycleNode, fleet: Fleet, vehicles: Mapping[str, VehicleType]) -> None:
        self._node = node
        self._others = OthersFrames()
        self._robots = {
            name: RobotFrames(name, kind.pivot_offset, self._others)
            for name, kind in vehicles.items()
        }
        self._first_heard: dict[str, float] = {}
        self._mounts: dict[str, dict[str, Mount]] = {}  # by frame, and then by robot
        self._published_mounts: list[str] = []
        self._unnamed: dict[str, PolledSubscription] = {}  # scans whose frame is not known yet
        self._tf = node.advertise(topics.TF, TF_TYPE)
        self._tf_static = node.advertise(topics.TF_STATIC, TF_TYPE)
        for topic in (topics.TF, topics.TF_STATIC):
            node.subscribe(topic, TF_TYPE, self._on_tf, TF_DEPTH)
        for name in vehicles:
            for source in fleet.robot(name).obstacles:
                self._find_frame(name, source)

    @property
    def shared_frames(self) -> list[str]:
        """The frames that the sensors of several robots name, and which so have no place."""
        return [frame for frame, robots in self._mounts.items() if len(robots) > 1]

    def publish(self, name: str, estimate: Estimate) -> None:
        transforms = self._robots[name].dynamic_transforms(estimate, self._node.ros_time())
        self._first_heard.setdefault(name, time.monotonic())
        if not self._has_listened(name):
            return
        if transforms:
            self._others.note_own(transforms)
            self._tf.publish(ros_class(TF_TYPE)(transforms=transforms))
        self._publish_mounts()

    def _has_listened(self, name: str) -> bool:
        now = time.monotonic()
        return now - self._first_heard.get(name, now) > LISTENING_TIME

    def _publish_mounts(self) -> None:
        free = [
            (frame, name, mount)
            for frame, robots in self._mounts.items()
            if len(robots) == 1 and not self._others.has_parent(frame)
            for name, mount in robots.items()
            if self._has_listened(name)
        ]
        frames = [frame for frame, _, _ in free]
        if frames != self._published_mounts:
            self._published_mounts = frames
            mounts = [self._robots[name].mount(frame, mount) for frame, name, mount in free]
            self._others.note_own(mounts, static=True)
            self._tf_static.publish(ros_class(TF_TYPE)(transforms=mounts))

    def _find_frame(self, name: str, source: ObstacleSource) -> None:
        if source.frame:
            self._mounts.setdefault(source.frame, {})[name] = source.mount
        elif source.type == "LaserScan":
            topic = topics.of_robot(name, source.topic)
            on_scan = partial(self._on_scan, topic, name, source.mount)
            self._unnamed[topic] = self._node.subscribe(topic, ROS_TYPES["LaserScan"], on_scan, 1)

    def _on_scan(self, topic: str, name: str, mount: Mount, _: float, scan: Any) -> None:
        self._node.unsubscribe(self._unnamed.pop(topic))  # to spare the radio
        frame = scan.header.frame_id.lstrip("/")
        own_frames = (topics.MAP_FRAME, topics.ODOMETRY_FRAME, topics.BODY_FRAME, "")
        if frame.removeprefix(f"{topics.namespace(name)}/") not in own_frames:
            self._mounts.setdefault(frame, {})[name] = mount

    def _on_tf(self, _: float, message: Any) -> None:
        self._others.hear(message.transforms)
