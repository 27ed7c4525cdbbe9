"""The one conversion between the core's dataclasses and ROS messages. It needs no ROS.

The message classes of rclpy and of rosbags have the same fields, so the same code fills and reads
both. They differ only in how an empty message is made, which the caller of `encode` supplies.
"""

from __future__ import annotations

import array
import dataclasses
import math
from collections.abc import Callable
from enum import IntEnum
from functools import cache, lru_cache
from typing import Any, NamedTuple, get_type_hints

import numpy as np

from bilevel_cav.model import messages, topics
from bilevel_cav.model.columns import BOX_COLUMNS
from bilevel_cav.model.geometry import NO_BOXES
from bilevel_cav.model.jit import Array
from bilevel_cav.model.messages import Command, rows
from bilevel_cav.model.readings import Cloud, Detections, Odometry, Scan
from bilevel_cav.model.rotation import quaternion_of
from bilevel_cav.model.vehicle import VehicleType

FORMAT_VERSION = 1
TWIST = "geometry_msgs/msg/Twist"
FLOAT32_SIZE = 4  # bytes
Blank = Callable[[str], Any]  # makes an empty message, given a name such as `TWIST`


@dataclasses.dataclass(slots=True)
class RunInfo:
    """What a recording needs to be understood on its own.

    A message that was recorded at `t` s of ROS time belongs at `t - origin` on the scenario's
    clock. The first of these that says `started` counts.
    """

    scenario: str  # as `dump_scenario` writes it
    backend: str  # simulate, sim, dart, gazebo or hardware
    started: bool = True
    origin: float = 0.0
    format_version: int = FORMAT_VERSION
    ended: bool = False  # the trial that was started last is over


@dataclasses.dataclass(slots=True)
class _Detections:
    """`Detections` as it travels, since no ROS field can be None."""

    stamp: float
    reach: float
    in_map: bool
    sees_vehicles: bool
    boxes: Array = rows(BOX_COLUMNS)  # noqa: RUF009
    vehicles: Array = rows(BOX_COLUMNS)  # noqa: RUF009


class MalformedMessage(ValueError):
    """A message that no dataclass can hold. Its receiver drops it, and goes on."""


OWN_TYPES: dict[str, type] = {
    f"bilevel_cav/msg/{kind.__name__}": kind
    for kind in (
        messages.VehicleIntent,
        messages.FeasibleTunnel,
        messages.Traffic,
        messages.Trajectory,
        messages.Estimate,
        messages.GroundTruth,
        messages.Timing,
        messages.Surroundings,
        RunInfo,
    )
} | {"bilevel_cav/msg/Detections": _Detections}


def type_name(kind: type) -> str:
    """Return the name of the ROS type that carries one of the core's dataclasses."""
    return _STANDARD[kind].ros_type if kind in _STANDARD else f"bilevel_cav/msg/{kind.__name__}"


def encode(value: Any, blank: Blank, topic: str = "") -> Any:
    """Return the ROS message for one of the core's dataclasses.

    A sensor's reading gets the frames of the robot in whose namespace `topic` is, if given.
    """
    message = blank(type_name(type(value)))
    if standard := _STANDARD.get(type(value)):
        standard.fill(message, value, blank)
        if hasattr(message, "header"):
            set_time(message.header.stamp, value.stamp)
            if topic:
                _set_frames(message, value, topic)
    else:
        _fill_own(message, _without_none(value) if isinstance(value, Detections) else value)
    return message


def decode(message: Any) -> Any:
    """Return the dataclass for one of this package's messages, or a Command for a Twist.

    Raises `MalformedMessage`. Values are not judged: a NaN or an absurd vehicle gets through, for
    its receiver to refuse with a reason. Sensor messages are for `transport.decode`.
    """
    _, _, name = type(message).__name__.rpartition("__")  # rosbags puts the package first
    if name in ("Twist", "TwistStamped"):
        twist = getattr(message, "twist", message)
        speed = twist.linear.x
        return Command(speed, twist.angular.z / speed if speed else 0.0)
    kind = OWN_TYPES[f"bilevel_cav/msg/{name}"]
    values = {}
    for key, hint, columns in _fields(kind):
        if not hasattr(message, key):
            continue  # an earlier release recorded it, and the field keeps its default
        item = getattr(message, key)
        try:
            if columns:
                item = np.array(item, dtype=np.float64).reshape(-1, columns)
            elif hint is VehicleType:
                item = _vehicle(*(getattr(item, part) for part in VehicleType.model_fields))
            else:
                item = hint(item)
        except ValueError:
            fault = f"is not whole rows of {columns}" if columns else f"cannot be {item}"
            raise MalformedMessage(f"{name}.{key} {fault}") from None
        values[key] = item
    if "vehicle_ids" in values and len(values["vehicle_ids"]) != len(values["vehicles"]):
        raise MalformedMessage(f"{name}.vehicles needs one row for each id")
    if kind is _Detections:
        kind = Detections
        if not values.pop("sees_vehicles"):
            values["vehicles"] = None
    return kind(**values)


def set_array(message: Any, name: str, values: Any) -> None:
    """Fill a numeric sequence, in the form that the message's own library takes at once."""
    empty = getattr(message, name)
    if isinstance(empty, array.array):
        setattr(message, name, array.array(empty.typecode, _flat(values, empty.typecode).tobytes()))
    else:
        setattr(message, name, _flat(values, empty.dtype))


def set_pose(pose: Any, x: float, y: float, yaw: float, z: float = 0.0) -> None:
    pose.position.x, pose.position.y, pose.position.z = float(x), float(y), float(z)
    q = pose.orientation
    q.x, q.y, q.z, q.w = quaternion_of(yaw)


def set_time(stamp: Any, seconds: float) -> None:
    stamp.sec, stamp.nanosec = divmod(nanoseconds(seconds), 10**9)


def nanoseconds(seconds: float) -> int:
    whole = math.floor(seconds)
    return whole * 10**9 + round((seconds - whole) * 1e9)


def _set_frames(message: Any, reading: Any, topic: str) -> None:
    robot, _, _ = topic.lstrip("/").partition("/")
    body_frame = f"{robot}/{topics.BODY_FRAME}"
    if isinstance(reading, Odometry):
        message.header.frame_id = f"{robot}/odom_frame"
        message.child_frame_id = body_frame
    else:
        message.header.frame_id = body_frame


def _fill_own(message: Any, value: Any) -> None:
    """Fill one of this package's messages from the dataclass that has the same fields."""
    kind: type = type(value)
    for name, hint, columns in _fields(kind):
        item = getattr(value, name)
        if columns:
            set_array(message, name, item)
        elif hint is VehicleType:
            for key in VehicleType.model_fields:
                part = getattr(item, key)
                setattr(message.vehicle, key, part if key == "drive" else float(part))
        else:  # rclpy takes no numpy scalar, and no integer for a float
            setattr(message, name, int(item) if _is_enum(hint) else hint(item))


def _without_none(detections: Detections) -> _Detections:
    return _Detections(
        stamp=detections.stamp,
        reach=detections.reach,
        in_map=detections.in_map,
        sees_vehicles=detections.vehicles is not None,
        boxes=detections.boxes,
        vehicles=NO_BOXES if detections.vehicles is None else detections.vehicles,
    )


def _flat(values: Any, dtype: Any) -> Any:
    return np.ascontiguousarray(values, dtype=dtype).ravel()


def _is_enum(hint: Any) -> bool:
    return isinstance(hint, type(IntEnum))


@cache
def _fields(kind: type) -> list[tuple[str, Any, int]]:
    """Return each field's name, type, and number of columns if it is an array."""
    hints = get_type_hints(kind)
    return [(f.name, hints[f.name], f.metadata.get("columns", 0)) for f in dataclasses.fields(kind)]


@lru_cache(maxsize=64)
def _vehicle(*parts: Any) -> VehicleType:
    return VehicleType.model_construct(**dict(zip(VehicleType.model_fields, parts, strict=True)))


def _fill_twist(message: Any, command: Command, _: Blank) -> None:
    message.linear.x = float(command.speed)
    message.angular.z = float(command.speed * command.curvature)


def _fill_odometry(message: Any, reading: Odometry, _: Blank) -> None:
    set_pose(message.pose.pose, reading.x, reading.y, reading.yaw, reading.z)
    message.pose.covariance[0] = reading.code  # where a T265 sends its confidence
    twist = message.twist.twist
    twist.linear.x, twist.linear.y = float(reading.vx), float(reading.vy)
    twist.angular.z = float(reading.yaw_rate)


def _fill_scan(message: Any, scan: Scan, _: Blank) -> None:
    for name in ("angle_min", "angle_increment", "range_min", "range_max"):
        setattr(message, name, float(getattr(scan, name)))
    message.angle_max = message.angle_min + (len(scan.ranges) - 1) * message.angle_increment
    set_array(message, "ranges", scan.ranges)


def _fill_cloud(message: Any, cloud: Cloud, blank: Blank) -> None:
    for n, name in enumerate("xyz"):
        field = blank("sensor_msgs/msg/PointField")
        field.name = name
        field.offset = FLOAT32_SIZE * n
        field.datatype = field.FLOAT32
        field.count = 1
        message.fields.append(field)
    message.height, message.width = 1, len(cloud.points)
    message.point_step = 3 * FLOAT32_SIZE
    message.row_step = message.width * message.point_step
    set_array(message, "data", _flat(cloud.points, "<f4").view(np.uint8))


class _Standard(NamedTuple):
    """How a dataclass travels as one of ROS's own messages."""

    ros_type: str
    fill: Callable[[Any, Any, Blank], None]


_STANDARD: dict[type, _Standard] = {
    Command: _Standard(TWIST, _fill_twist),
    Odometry: _Standard("nav_msgs/msg/Odometry", _fill_odometry),
    Scan: _Standard("sensor_msgs/msg/LaserScan", _fill_scan),
    Cloud: _Standard("sensor_msgs/msg/PointCloud2", _fill_cloud),
}
