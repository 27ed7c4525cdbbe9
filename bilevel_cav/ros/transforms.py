"""TF after REP 105: map -> ROBOT/odom -> ROBOT/base_link -> each sensor's frame."""

from __future__ import annotations

import math
from cmath import rect

from geometry_msgs.msg import TransformStamped

from bilevel_cav.model import topics
from bilevel_cav.model.fleet import Robot
from bilevel_cav.model.messages import Estimate
from bilevel_cav.model.readings import Mount
from bilevel_cav.model.rotation import quaternion_of
from bilevel_cav.transport import conversions

TF_TYPE = "tf2_msgs/msg/TFMessage"
MAX_STEP = 1.0  # s; over a longer gap the twist says nothing


class RobotFrames:
    """One robot's frames. Its odom frame follows the twist alone, so the body never jumps in it."""

    def __init__(self, name: str, pivot_offset: float) -> None:
        prefix = topics.namespace(name)
        self._odom = f"{prefix}/{topics.ODOMETRY_FRAME}"
        self._body = f"{prefix}/{topics.BODY_FRAME}"
        self._pivot_offset = pivot_offset
        self._position = 0j  # of the body, in the odom frame
        self._yaw = 0.0
        self._stamp = -math.inf

    def dynamic_transforms(self, estimate: Estimate, stamp: float) -> list[TransformStamped]:
        period = estimate.stamp - self._stamp
        self._stamp = estimate.stamp
        if 0 < period < MAX_STEP:
            yaw_change = estimate.yaw_rate * period
            velocity = complex(estimate.speed, estimate.yaw_rate * self._pivot_offset)
            self._position += velocity * rect(period, self._yaw + yaw_change / 2)
            self._yaw += yaw_change
        yaw = estimate.yaw - self._yaw
        origin = complex(estimate.x, estimate.y) - self._position * rect(1, yaw)
        return [
            _transform(topics.MAP_FRAME, self._odom, _planar(origin, yaw), stamp),
            _transform(self._odom, self._body, _planar(self._position, self._yaw), stamp),
        ]

    def static_transforms(self, robot: Robot) -> list[TransformStamped]:
        return [_transform(self._body, s.frame, s.mount, 0.0) for s in robot.obstacles if s.frame]


def _planar(position: complex, yaw: float) -> Mount:
    return Mount.model_construct(x=position.real, y=position.imag, yaw=yaw)


def _transform(parent: str, child: str, place: Mount, stamp: float) -> TransformStamped:
    message = TransformStamped(child_frame_id=child)
    message.header.frame_id = parent
    conversions.set_time(message.header.stamp, stamp)
    shift = message.transform.translation
    shift.x, shift.y, shift.z = place.x, place.y, place.z
    q = message.transform.rotation
    q.x, q.y, q.z, q.w = quaternion_of(place.yaw, place.pitch, place.roll)
    return message
