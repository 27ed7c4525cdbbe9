"""From the messages of one obstacle topic to `Perception`, whatever their type and frame."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from bilevel_cav.model.errors import InputError
from bilevel_cav.model.fleet import ObstacleSource
from bilevel_cav.model.geometry import Pose
from bilevel_cav.model.messages import Estimate
from bilevel_cav.model.readings import CENTRE, Cloud, Detections, Mount, Scan
from bilevel_cav.model.solids import footprints, transformed
from bilevel_cav.perception.perception import Perception
from bilevel_cav.transport import decode
from bilevel_cav.transport.frames import FrameResolver, OdometryFrames
from bilevel_cav.transport.markers import Markers

Placed = tuple[Scan | Cloud | Detections, Mount]  # a reading, and the mount whose frame it is in


class ObstacleInput:
    """A message that cannot be read or placed is a fault of its source, with the reason."""

    def __init__(self, topic: str, source: ObstacleSource, odometries: OdometryFrames) -> None:
        self.topic = topic
        self._type = source.type
        self._frames = FrameResolver(source.mount, source.frame, odometries)
        self._markers = Markers(self._frames) if source.type == "MarkerArray" else None

    @property
    def is_stream(self) -> bool:
        """Whether its silence is a fault. Markers stay until they are changed."""
        return self._markers is None

    def take(
        self, now: float, message: Any, estimate: Estimate, to: Perception, clock_offset: float
    ) -> None:
        """Take a message. `clock_offset` is as for `Perception.observe`."""
        pose = estimate.x, estimate.y, estimate.yaw
        if self._markers:
            self._markers.update(now, message, pose)
        else:
            self._hand_on(now, lambda: self._read(message, pose), estimate, to, clock_offset)

    def refresh(self, now: float, estimate: Estimate, to: Perception) -> None:
        """Call this before each use of the surroundings."""
        if markers := self._markers:
            pose = estimate.x, estimate.y, estimate.yaw
            self._hand_on(now, lambda: (markers.detections(now, pose), CENTRE), estimate, to, 0.0)

    def _hand_on(
        self,
        now: float,
        read: Callable[[], Placed],
        estimate: Estimate,
        perception: Perception,
        clock_offset: float,
    ) -> None:
        try:
            reading, mount = read()
        except InputError as error:
            perception.refuse(now, self.topic, str(error))
        else:
            perception.observe(now, self.topic, reading, estimate, mount, clock_offset)

    def _read(self, message: Any, pose: Pose) -> Placed:
        if isinstance(message, Detections):
            return message, self._frames.mount
        frame = message.header.frame_id
        if self._type == "LaserScan":
            return decode.scan(message), self._scan_mount(frame)
        frames = self._frames
        in_map = frames.is_world_fixed(frame)
        if self._type == "PointCloud2":
            cloud = decode.cloud(message)
            transform = frames.to_map(frame, pose) if in_map else frames.to_mount(frame)
            return replace(cloud, points=transform.apply(cloud.points), in_map=in_map), frames.mount
        transform = frames.to_map(frame, pose) if in_map else frames.to_body(frame)
        boxes = footprints(transformed(decode.detections(message), transform))
        return Detections(decode.stamp_of(message), boxes, in_map=in_map), CENTRE

    def _scan_mount(self, frame: str) -> Mount:
        if self._frames.is_world_fixed(frame):
            raise InputError(
                f"a scan in the frame {frame!r} does not move with the robot; publish it in the "
                "lidar's frame, or in base_link"
            )
        if "optical" in frame:
            raise InputError(
                f"a scan in the frame {frame!r} would sweep up and down; publish it in a frame "
                "with x forward and z up"
            )
        return CENTRE if self._frames.is_body(frame) else self._frames.mount
