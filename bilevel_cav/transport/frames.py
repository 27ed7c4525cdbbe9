"""What a message's `frame_id` means, with no TF.

A frame is the map's, the body's, an odometry's, or else that of the topic's mount.
"""

from __future__ import annotations

import numpy as np

from bilevel_cav.model import topics
from bilevel_cav.model.errors import InputError
from bilevel_cav.model.geometry import Pose
from bilevel_cav.model.readings import Mount, Odometry
from bilevel_cav.model.transform import IDENTITY, Transform

OPTICAL_AXES = np.array([[0.0, 0, 1], [-1, 0, 0], [0, -1, 0]])  # to forward, left and up
BODY_FRAMES = ("base_link", "base_footprint")
WORLD_WORDS = {"map", "odom", "world", "earth", "utm"}  # as in camera_odom_frame


class OdometryFrames:
    """The frame of each of a robot's odometries, with its newest reading and its mount."""

    def __init__(self) -> None:
        self._newest: dict[str, tuple[Odometry, Mount]] = {}

    def __contains__(self, frame: str) -> bool:
        return frame in self._newest

    def update(self, frame: str, reading: Odometry, mount: Mount) -> None:
        if frame and np.isfinite(reading.x + reading.y + reading.z + reading.yaw):
            self._newest[frame.lstrip("/")] = reading, mount

    def to_body(self, frame: str) -> Transform:
        reading, mount = self._newest[frame]
        sensor = Transform.level(reading.x, reading.y, reading.yaw, reading.z)
        return sensor.inverse().then(Transform.level(mount.x, mount.y, mount.yaw, mount.z))


class FrameResolver:
    """Places the frames of one topic. `own_frame`, if any, is the mount's whatever it is called."""

    def __init__(self, mount: Mount, own_frame: str, odometries: OdometryFrames) -> None:
        self.mount = mount
        self._from_mount = Transform.of_mount(mount)
        self._own_frame = own_frame.lstrip("/")
        self._odometries = odometries

    def is_world_fixed(self, frame: str) -> bool:
        frame = frame.lstrip("/")
        if frame and frame == self._own_frame:
            return False
        return frame in self._odometries or not WORLD_WORDS.isdisjoint(_leaf(frame).split("_"))

    def is_body(self, frame: str) -> bool:
        return _leaf(frame) in BODY_FRAMES and frame.lstrip("/") != self._own_frame

    def to_body(self, frame: str) -> Transform:
        """Return the transform from a frame that moves with the vehicle."""
        if self.is_body(frame):
            return IDENTITY
        if "optical" in frame:  # REP 103
            return Transform(OPTICAL_AXES, np.zeros(3)).then(self._from_mount)
        return self._from_mount

    def to_mount(self, frame: str) -> Transform:
        """Like `to_body`, but into the mount's frame."""
        return self.to_body(frame).then(self._from_mount.inverse())

    def to_map(self, frame: str, pose: Pose) -> Transform:
        """Return the transform from any frame, with the body at this pose.

        Raises `InputError` for a frame that is fixed in the world at an unknown place.
        """
        name = frame.lstrip("/")
        body = Transform.level(*pose)
        if not self.is_world_fixed(frame):
            return self.to_body(frame).then(body)
        if name == topics.MAP_FRAME:
            return IDENTITY
        if name in self._odometries:
            return self._odometries.to_body(name).then(body)
        raise InputError(
            f"nothing says where the frame {frame!r} is; publish in the sensor's frame, in "
            "base_link, in the odometry's frame or in map"
        )


def _leaf(frame: str) -> str:
    """Return a frame's name without its robot's prefix, as ROS or Gazebo writes that."""
    return frame.replace("::", "/").rpartition("/")[2]
