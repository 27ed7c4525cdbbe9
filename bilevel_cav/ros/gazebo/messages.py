"""Between Gazebo's messages, as the relay gives and takes them, and those of ROS."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from bilevel_cav.ros.pubsub import new_message
from bilevel_cav.transport.conversions import set_array

XYZ = ("x", "y", "z")
SCAN_LIMITS = ("angle_min", "angle_max", "range_min", "range_max")


def _copy(source: Any, target: Any, names: tuple[str, ...]) -> None:
    for name in names:
        setattr(target, name, getattr(source, name))


def _time(source: Any, target: Any) -> None:
    target.sec, target.nanosec = source.sec, source.nsec


def _frame(source: Any, key: str) -> str:
    """Return a frame's name from the header. Gazebo's scope separator `::` becomes `/`."""
    values = (value for entry in source.header.data if entry.key == key for value in entry.value)
    return str(next(values, "")).replace("::", "/")


def _header(source: Any, target: Any) -> None:
    _time(source.header.stamp, target.header.stamp)
    target.header.frame_id = _frame(source, "frame_id")


def _clock(source: Any, target: Any) -> None:
    _time(source.sim, target.clock)


def _odometry(source: Any, target: Any) -> None:
    _header(source, target)
    target.child_frame_id = _frame(source, "child_frame_id")
    _copy(source.pose.position, target.pose.pose.position, XYZ)
    _copy(source.pose.orientation, target.pose.pose.orientation, (*XYZ, "w"))
    _copy(source.twist.linear, target.twist.twist.linear, XYZ)
    _copy(source.twist.angular, target.twist.twist.angular, XYZ)


def _scan(source: Any, target: Any) -> None:
    _header(source, target)
    _copy(source, target, SCAN_LIMITS)
    target.angle_increment = source.angle_step
    middle_row = source.vertical_count // 2
    beams = slice(middle_row * source.count, (middle_row + 1) * source.count)
    set_array(target, "ranges", source.ranges[beams])
    set_array(target, "intensities", source.intensities[beams])


def _cloud(source: Any, target: Any) -> None:
    _header(source, target)
    _copy(source, target, ("height", "width", "is_bigendian", "point_step", "row_step", "is_dense"))
    for column in source.field:
        field = new_message("sensor_msgs/msg/PointField")
        _copy(column, field, ("name", "offset", "count"))
        field.datatype = column.datatype + 1  # the same types in the same order, but from 1
        target.fields.append(field)
    set_array(target, "data", np.frombuffer(source.data, np.uint8))


def _twist(source: Any) -> dict[str, Any]:
    parts = {"linear": source.linear, "angular": source.angular}
    return {name: {axis: getattr(part, axis) for axis in XYZ} for name, part in parts.items()}


# By the ROS type and Gazebo's: what fills a ROS message, and what gives the fields of Gazebo's.
TO_ROS: dict[tuple[str, str], Callable[[Any, Any], None]] = {
    ("rosgraph_msgs/msg/Clock", "Clock"): _clock,
    ("nav_msgs/msg/Odometry", "Odometry"): _odometry,
    ("sensor_msgs/msg/LaserScan", "LaserScan"): _scan,
    ("sensor_msgs/msg/PointCloud2", "PointCloudPacked"): _cloud,
}
TO_GAZEBO: dict[tuple[str, str], Callable[[Any], dict[str, Any]]] = {
    ("geometry_msgs/msg/Twist", "Twist"): _twist,
    ("std_msgs/msg/Float64", "Double"): lambda source: {"data": source.data},
}
