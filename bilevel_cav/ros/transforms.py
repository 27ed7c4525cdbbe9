"""TF after REP 105: map -> ROBOT/odom -> ROBOT/base_link -> each sensor's frame.

A frame has one parent. So an edge that another node publishes, such as a base's controller or
AMCL, is left to that node, and only the missing edges are added.
"""

from __future__ import annotations

import math
from cmath import rect
from collections import deque
from collections.abc import Iterable

import numpy as np
from geometry_msgs.msg import TransformStamped

from bilevel_cav.model import topics
from bilevel_cav.model.messages import Estimate
from bilevel_cav.model.readings import Mount
from bilevel_cav.model.rotation import angles_of, matrix_of, quaternion_of
from bilevel_cav.model.transform import IDENTITY, Transform
from bilevel_cav.transport import conversions

TF_TYPE = "tf2_msgs/msg/TFMessage"
MAX_STEP = 1.0  # s; over a longer gap the twist says nothing
REMEMBERED = 512  # of our own transforms, which come back on the same topic
MAX_DEPTH = 32  # edges from a frame to its root; more is a loop


class OthersFrames:
    """The edges that other nodes publish."""

    def __init__(self) -> None:
        self._edges: dict[str, TransformStamped] = {}  # by the child frame
        self._own: deque[tuple[str, int, int]] = deque(maxlen=REMEMBERED)
        self._own_static: set[str] = set()

    def has_parent(self, frame: str) -> bool:
        return frame in self._edges

    def note_own(self, transforms: Iterable[TransformStamped], static: bool = False) -> None:
        for each in transforms:
            if static:
                self._own_static.add(each.child_frame_id)
            else:
                self._own.append(_key(each))

    def hear(self, transforms: Iterable[TransformStamped]) -> None:
        for each in transforms:
            if each.child_frame_id not in self._own_static and _key(each) not in self._own:
                self._edges[each.child_frame_id.lstrip("/")] = each

    def root_of(self, frame: str) -> tuple[str, Transform]:
        """Return the top of a frame's tree, and the frame's place in it."""
        place = IDENTITY
        for _ in range(MAX_DEPTH):
            if (edge := self._edges.get(frame)) is None:
                break
            shift, q = edge.transform.translation, edge.transform.rotation
            rotation = matrix_of((q.x, q.y, q.z, q.w))
            place = place.then(Transform(rotation, np.array([shift.x, shift.y, shift.z])))
            frame = edge.header.frame_id.lstrip("/")
        return frame, place


class RobotFrames:
    """One robot's frames. Its odom frame follows the twist alone, so the body never jumps in it."""

    def __init__(self, name: str, pivot_offset: float, others: OthersFrames) -> None:
        prefix = topics.namespace(name)
        self._odom = f"{prefix}/{topics.ODOMETRY_FRAME}"
        self._body = f"{prefix}/{topics.BODY_FRAME}"
        self._pivot_offset = pivot_offset
        self._others = others
        self._position = 0j  # of the body, in the odom frame
        self._yaw = 0.0
        self._stamp = -math.inf

    def dynamic_transforms(self, estimate: Estimate, stamp: float) -> list[TransformStamped]:
        """Return the edges that are missing between the map and the body."""
        self._follow_twist(estimate)
        body_in_map = Transform.level(estimate.x, estimate.y, estimate.yaw)
        root, body_in_root = self._others.root_of(self._body)
        if root == topics.MAP_FRAME:
            return []
        root_in_map = body_in_root.inverse().then(body_in_map)
        if root == self._odom:
            return [_message(topics.MAP_FRAME, root, root_in_map, stamp)]

        # The root is the body, or a frame fixed to it, and needs an odom frame above it.
        top, odom_in_top = self._others.root_of(self._odom)
        if top == topics.MAP_FRAME:
            return [_message(self._odom, root, root_in_map.then(odom_in_top.inverse()), stamp)]
        body_in_odom = Transform.level(self._position.real, self._position.imag, self._yaw)
        top_in_map = odom_in_top.inverse().then(body_in_odom.inverse()).then(body_in_map)
        return [
            _message(topics.MAP_FRAME, top, top_in_map, stamp),
            _message(self._odom, root, body_in_root.inverse().then(body_in_odom), stamp),
        ]

    def mount(self, frame: str, mount: Mount) -> TransformStamped:
        return _message(self._body, frame, Transform.of_mount(mount), 0.0)

    def _follow_twist(self, estimate: Estimate) -> None:
        period = estimate.stamp - self._stamp
        self._stamp = estimate.stamp
        if 0 < period < MAX_STEP:
            yaw_change = estimate.yaw_rate * period
            velocity = complex(estimate.speed, estimate.yaw_rate * self._pivot_offset)
            self._position += velocity * rect(period, self._yaw + yaw_change / 2)
            self._yaw += yaw_change


def _key(transform: TransformStamped) -> tuple[str, int, int]:
    stamp = transform.header.stamp
    return transform.child_frame_id, stamp.sec, stamp.nanosec


def _message(parent: str, child: str, place: Transform, stamp: float) -> TransformStamped:
    message = TransformStamped(child_frame_id=child)
    message.header.frame_id = parent
    conversions.set_time(message.header.stamp, stamp)
    shift = message.transform.translation
    shift.x, shift.y, shift.z = place.origin.tolist()
    roll, pitch, yaw = angles_of(place.rotation)
    q = message.transform.rotation
    q.x, q.y, q.z, q.w = quaternion_of(yaw, pitch, roll)
    return message
