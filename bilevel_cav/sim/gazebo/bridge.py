"""The topics that pass between Gazebo and ROS."""

from __future__ import annotations

from pathlib import Path
from typing import Any, Literal

from pydantic import ValidationError

from bilevel_cav.model import topics, yaml_text
from bilevel_cav.model.errors import InputError
from bilevel_cav.model.scenario import Scenario
from bilevel_cav.model.section import Section
from bilevel_cav.model.validation_errors import describe_errors
from bilevel_cav.sim.gazebo.obstacles import joint_targets
from bilevel_cav.sim.gazebo.robot import SCAN_PERIOD
from bilevel_cav.sim.world import TICK

# Under each robot's namespace, as in the xacro.
TRUE_ODOMETRY = "gazebo/odometry"
DEPTH_POINTS = "depth/points"

# In lock step, the simulator stands between Gazebo and a robot, so that it can play the faults.
# The bridge then has the robot's command and scan under these names.
APPLIED_COMMAND = "gazebo/cmd_vel"
TRUE_SCAN = "gazebo/scan"
TRUE_CLOCK = "/gazebo/clock"

WORLD_NAME = "intersection"
CONTROL_SERVICE = f"/world/{WORLD_NAME}/control"
# A stepped world echoes these two numbers from PING to PONG: one to connect, and one in each step.
PING, PONG = "/gazebo/ping", "/gazebo/pong"
CONNECT_PING, STEP_PING = 1, 2
# Seconds between two messages of a stepped world's sensors, by their type.
STEPPED_PERIODS = {"Odometry": TICK, "LaserScan": SCAN_PERIOD}


class Entry(Section):
    """One topic of `bridge.yaml`, with those keys of `ros_gz_bridge` that our own bridge knows."""

    ros_topic_name: str
    gz_topic_name: str
    ros_type_name: str
    gz_type_name: str
    direction: Literal["GZ_TO_ROS", "ROS_TO_GZ"]
    lazy: bool = False

    @property
    def kind(self) -> str:
        """Gazebo's type, without its package."""
        return self.gz_type_name.rpartition(".")[2]


def read_entries(path: Path) -> list[Entry]:
    try:
        items = yaml_text.parse(yaml_text.decode(path.read_bytes(), str(path)), str(path)).value
    except OSError as error:
        raise InputError(f"{path}: the bridge's file cannot be read: {error.strerror}") from None
    if not isinstance(items, list):
        raise InputError(f"{path}: is not a list of topics; `bilevel-cav gazebo` writes one")
    entries = []
    for number, item in enumerate(items, start=1):
        try:
            entries.append(Entry.model_validate(item))
        except ValidationError as error:
            problems = "; ".join(text for _, text in describe_errors(error, Entry))
            raise InputError(f"{path}: entry {number}: {problems}") from None
    return entries


def bridge_entries(scenario: Scenario) -> list[dict[str, Any]]:
    """Return the configuration of `ros_gz_bridge`. A topic has the same name on both sides."""
    entries = [_entry(topics.CLOCK, "rosgraph_msgs/msg/Clock", "Clock", "GZ_TO_ROS")]
    for trip in scenario.trips:
        command, odometry, scan, points = (
            topics.of_robot(trip.id, topic)
            for topic in (topics.COMMAND, TRUE_ODOMETRY, topics.SCAN, DEPTH_POINTS)
        )
        entries += [
            _entry(command, "geometry_msgs/msg/Twist", "Twist", "ROS_TO_GZ"),
            _entry(odometry, "nav_msgs/msg/Odometry", "Odometry", "GZ_TO_ROS"),
            _entry(scan, "sensor_msgs/msg/LaserScan", "LaserScan", "GZ_TO_ROS"),
            # Lazy, so that the camera is rendered only while something listens.
            _entry(points, "sensor_msgs/msg/PointCloud2", "PointCloudPacked", "GZ_TO_ROS")
            | {"lazy": True},
        ]
    joints = joint_targets(scenario, 0.0)
    return entries + [_entry(t, "std_msgs/msg/Float64", "Double", "ROS_TO_GZ") for t in joints]


def stepped_names(scenario: Scenario) -> dict[str, str]:
    """Return the bridge's remappings for a run in lock step."""
    names = {topics.CLOCK: TRUE_CLOCK}
    for trip in scenario.trips:
        for usual, stepped in ((topics.COMMAND, APPLIED_COMMAND), (topics.SCAN, TRUE_SCAN)):
            names[topics.of_robot(trip.id, usual)] = topics.of_robot(trip.id, stepped)
    return names


def _entry(topic: str, ros_type: str, gazebo_type: str, direction: str) -> dict[str, Any]:
    return {
        "ros_topic_name": topic,
        "gz_topic_name": topic,
        "ros_type_name": ros_type,
        "gz_type_name": f"gz.msgs.{gazebo_type}",
        "direction": direction,
    }
