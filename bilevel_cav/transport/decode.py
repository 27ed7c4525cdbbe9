"""From ROS messages to readings. Messages are duck-typed, so rclpy's and rosbags' both serve."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from bilevel_cav.model.errors import InputError
from bilevel_cav.model.geometry import Pose
from bilevel_cav.model.jit import Array, Mask
from bilevel_cav.model.readings import Cloud, Odometry, Scan
from bilevel_cav.model.rotation import matrix_of, yaw_of
from bilevel_cav.model.solids import SOLID_CENTRE, SOLID_EDGES, SOLID_SHAPE
from bilevel_cav.model.transform import Transform

SPAN_MISMATCH = 0.1  # by which the two accounts of a scan's span may differ
MAX_POINTS = 40_000  # a larger cloud is thinned evenly
MIN_ROWS = 8  # that thinning must leave of a cloud, or else it drops columns
# numpy's type for each `datatype` of a sensor_msgs/PointField.
FIELD_TYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 8: "f8"}


def stamp_of(message: Any) -> float:
    return seconds(message.header.stamp)


def seconds(time: Any) -> float:
    """Decode a Time or a Duration."""
    return float(time.sec + time.nanosec * 1e-9)


def rotation_of(orientation: Any) -> Array:
    """Decode a Quaternion to a matrix, which is all NaN if the quaternion is not finite."""
    quaternion = orientation.x, orientation.y, orientation.z, orientation.w
    return matrix_of(quaternion) if math.isfinite(sum(quaternion)) else np.full((3, 3), math.nan)


def vector_of(vector: Any) -> Array:
    """Decode a Point or a Vector3."""
    return np.array([vector.x, vector.y, vector.z], dtype=np.float64)


def transform_of(pose: Any) -> Transform:
    """Decode a Pose to the transform from its own frame."""
    return Transform(rotation_of(pose.orientation), vector_of(pose.position))


def odometry(message: Any) -> Odometry:
    """Decode nav_msgs/Odometry. The twist of a tilted or upside-down sensor is levelled."""
    pose = message.pose.pose
    twist = message.twist.twist
    # The axes of the odometry's frame, each on the sensor's.
    east, north, up = rotation_of(pose.orientation).tolist()
    yaw = math.atan2(north[0], east[0])  # of the sensor's x axis
    vx, vy = _component(twist.linear, east), _component(twist.linear, north)
    cos, sin = math.cos(yaw), math.sin(yaw)
    return Odometry(
        stamp_of(message),
        pose.position.x,
        pose.position.y,
        yaw,
        cos * vx + sin * vy,
        cos * vy - sin * vx,
        _component(twist.angular, up),
        float(message.pose.covariance[0]),
        pose.position.z,
    )


def _component(vector: Any, axis: list[float]) -> float:
    """Return how much of a Vector3 lies along a unit axis."""
    x, y, z = axis
    return x * vector.x + y * vector.y + z * vector.z


def absolute_pose(message: Any) -> tuple[float, Pose]:
    """Decode PoseStamped, PoseWithCovarianceStamped or Odometry to a stamp and a pose."""
    pose = getattr(message.pose, "pose", message.pose)
    q = pose.orientation
    return stamp_of(message), (pose.position.x, pose.position.y, yaw_of((q.x, q.y, q.z, q.w)))


def scan(message: Any) -> Scan:
    """Decode sensor_msgs/LaserScan. Raises `InputError` if its angles contradict each other."""
    by_limits = abs(message.angle_max - message.angle_min)
    increment = abs(message.angle_increment)
    by_beams = increment * (len(message.ranges) - 1)
    allowed = SPAN_MISMATCH * by_limits + 2 * increment
    both_given = message.angle_max and by_limits and by_beams > 0
    if (
        both_given
        and by_beams < math.tau * (1 + SPAN_MISMATCH)
        and abs(by_beams - by_limits) > allowed
    ):
        raise InputError(
            f"the scan's beams span {by_beams:.3g} rad, and its angle_min and angle_max "
            f"{by_limits:.3g} rad; check its angle_increment"
        )
    return Scan(
        stamp_of(message),
        float(message.angle_min),
        float(message.angle_increment),
        float(message.range_min),
        float(message.range_max),
        np.array(message.ranges, dtype=np.float64),
    )


def cloud(message: Any) -> Cloud:
    """Decode sensor_msgs/PointCloud2 in the message's frame, without its NaN and zero points.

    Raises `InputError` for a cloud whose layout makes no sense.
    """
    x, y, z = _coordinates(message)
    # Every column stays while it can, since a pole is thin but tall.
    stride = max(1, math.ceil(x.size / MAX_POINTS))
    thin = np.s_[::stride] if len(x) >= MIN_ROWS * stride else np.s_[:, ::stride]
    x, y, z = x[thin], y[thin], z[thin]
    valid = _valid(x, y, z)
    points = np.column_stack([x[valid], y[valid], z[valid]]).astype(np.float64)
    return Cloud(stamp_of(message), points)


def count_points(message: Any) -> int:
    """Return how many points of a PointCloud2 are valid, before any thinning."""
    return int(_valid(*_coordinates(message)).sum())


def _coordinates(message: Any) -> list[Array]:
    """Return views of a cloud's x, y and z, each in its rows and columns."""
    height, width = message.height, message.width
    if height * width == 0:
        return [np.empty((0, 0))] * 3
    fields = {field.name: field for field in message.fields}
    order = ">" if message.is_bigendian else "<"
    # With one row, `row_step` says nothing, and not every driver keeps it right.
    row_step = width * message.point_step
    if height > 1:
        row_step = max(message.row_step, row_step)
    try:
        return [
            np.ndarray(
                (height, width),
                order + FIELD_TYPES[fields[name].datatype],
                memoryview(message.data),
                fields[name].offset,
                (row_step, message.point_step),
            )
            for name in "xyz"
        ]
    except (KeyError, TypeError, ValueError):
        raise InputError(
            "a point cloud lacks a field x, y or z, or is shorter than it says; check its driver"
        ) from None


def _valid(x: Array, y: Array, z: Array) -> Mask:
    return np.isfinite(x) & np.isfinite(y) & np.isfinite(z) & ((x != 0) | (y != 0) | (z != 0))


def detections(message: Any) -> Array:
    """Decode vision_msgs/Detection3DArray to solids (see `solids`) in the message's frame."""
    solids = np.empty((len(message.detections), *SOLID_SHAPE))
    for solid, item in zip(solids, message.detections, strict=True):
        rotation, centre = transform_of(item.bbox.center)
        solid[SOLID_CENTRE] = centre
        solid[SOLID_EDGES] = (rotation * np.abs(vector_of(item.bbox.size))).T
    return solids


def command(message: Any, wheelbase: float) -> tuple[float, float]:
    """Decode Twist, TwistStamped or AckermannDriveStamped to a speed and a yaw rate."""
    if hasattr(message, "drive"):
        drive = message.drive
        steering = drive.steering_angle if math.isfinite(drive.steering_angle) else math.nan
        return drive.speed, drive.speed * math.tan(steering) / wheelbase
    twist = getattr(message, "twist", message)
    return twist.linear.x, twist.angular.z
