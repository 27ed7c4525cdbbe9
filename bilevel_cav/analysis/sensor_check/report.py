"""What a bag says about a robot's fitness to drive, topic by topic."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Collection
from typing import Any

from bilevel_cav.analysis.sensor_check.mounts import TransformTree
from bilevel_cav.analysis.sensor_check.obstacles import (
    DetectionsTopic,
    MarkersTopic,
    ObstacleTopic,
    RangesTopic,
)
from bilevel_cav.analysis.sensor_check.odometry import (
    NOT_WHEELS,
    WHEELS,
    CommandTopic,
    OdometryTopic,
)
from bilevel_cav.analysis.sensor_check.topics import Context, Topic
from bilevel_cav.model.scenario import Scenario
from bilevel_cav.transport.bag.reader import Bag

FORMAT_VERSION = 1
RobotTopic = OdometryTopic | CommandTopic | ObstacleTopic
# A namespace with one of these in its name is a device's, and no robot's.
SENSOR_NAME = re.compile(f"t265|{WHEELS.pattern}|{NOT_WHEELS.pattern}")
TOPIC_CLASSES: dict[str, type[Topic]] = {
    "ackermann_msgs/msg/AckermannDriveStamped": CommandTopic,
    "geometry_msgs/msg/Twist": CommandTopic,
    "geometry_msgs/msg/TwistStamped": CommandTopic,
    "nav_msgs/msg/Odometry": OdometryTopic,
    "sensor_msgs/msg/LaserScan": RangesTopic,
    "sensor_msgs/msg/PointCloud2": RangesTopic,
    "vision_msgs/msg/Detection3DArray": DetectionsTopic,
    "visualization_msgs/msg/MarkerArray": MarkersTopic,
}


def inspect(bag: Bag, scenario: Scenario, t265: Collection[str] = ()) -> dict[str, Any]:
    """Return the report that docs/sensing.md describes, as plain data.

    The scenario gives the vehicle and the settings. `t265` names odometry topics from a T265,
    beyond those that are named as its driver names them.
    """
    vehicle = scenario.vehicle_types["default"]
    context = Context(vehicle, scenario.sensing, scenario.control.latency, t265, TransformTree())
    topics: dict[str, Topic] = {}
    robots = _Robots()
    for raw in bag.records():
        if raw.topic not in topics:
            new = TOPIC_CLASSES.get(raw.type, Topic)(raw.topic, context)
            topics[raw.topic] = new
            if isinstance(new, RobotTopic):
                robots.add(new)
        topic = topics[raw.topic]
        topic.count(raw.time)
        if context.transforms.wants(raw):
            context.transforms.add(bag.decode(raw))
        elif isinstance(topic, RobotTopic):
            topic.take(raw.time, bag.decode(raw))
    start = min((topic.first for topic in topics.values()), default=0.0)
    end = max((topic.last for topic in topics.values()), default=0.0)
    for name in bag.topics.keys() - topics.keys():
        topics[name] = TOPIC_CLASSES.get(bag.topics[name], Topic)(name, context)
    return {
        "version": FORMAT_VERSION,
        "start": start,
        "duration": round(end - start, 3),
        "messages": bag.count,
        "damage": bag.damage,
        "topics": {
            name: {"type": bag.topics[name], **topics[name].report(start, end)}
            for name in sorted(topics)
        },
    }


class _Robots:
    """Tells which topics belong to one robot.

    Odometries such as /cav1/odom and /cav2/odom, whose names differ only in their namespaces,
    mark those namespaces as robots. Whatever lies outside all of them is one more robot.
    """

    def __init__(self) -> None:
        self._odometry_names: dict[str, list[str]] = defaultdict(list)  # by all but their namespace
        self._namespaces: set[str] = set()
        self._members: dict[str, list[RobotTopic]] = defaultdict(list)  # by namespace

    def add(self, topic: RobotTopic) -> None:
        moved = [topic]
        if isinstance(topic, OdometryTopic):
            known = len(self._namespaces)
            self._mark_namespaces(topic.name)
            if len(self._namespaces) > known:
                moved += self._members.pop("", [])
        namespaces = [self._namespace_of(each.name) for each in moved]
        for namespace, each in zip(namespaces, moved, strict=True):
            self._members[namespace].append(each)
        for namespace in set(namespaces):
            members = self._members[namespace]
            odometries = [each for each in members if isinstance(each, OdometryTopic)]
            for each in members:
                each.join(odometries)

    def _mark_namespaces(self, name: str) -> None:
        namespace, _, rest = name.lstrip("/").partition("/")
        if rest and not SENSOR_NAME.search(namespace):
            self._odometry_names[rest].append(namespace)
            if len(self._odometry_names[rest]) > 1:
                self._namespaces.update(self._odometry_names[rest][-2:])

    def _namespace_of(self, name: str) -> str:
        namespace, _, _ = name.lstrip("/").partition("/")
        return namespace if namespace in self._namespaces else ""
