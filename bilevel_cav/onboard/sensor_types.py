"""From the messages of one obstacle topic to `Perception`, whatever their type and frame.

To add a type of sensor message:

1. Write a function in `transport.decode` that turns it into arrays, or into a `Scan`, a `Cloud` or
   `Detections`. It raises `InputError` for a message that makes no sense.
2. Write a reader here that places the result by its frame, and list it in `READERS`.
3. Add the type's name to `ObstacleSource.type` in `model.fleet`, so that a fleet file may name it.
4. Add that name to `ROS_TYPES` in `ros.pubsub`, under its ROS package, so that a node subscribes.
   Declare that package in `package.xml`.
5. For `bilevel-cav check`, give it a class in `analysis.sensor_check.obstacles`, and list that in
   `TOPIC_CLASSES` in `analysis.sensor_check.report`. If the type is not a standard one, add its
   layout to `transport.bag.decoder`, for bags that hold no definitions.

To simulate it, extend `Sensing.sensor` and `sim.sensors`. A new source of the pose goes in
`onboard.localization` and `ros.sensor_inputs` instead.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from bilevel_cav.model.errors import InputError
from bilevel_cav.model.fleet import ObstacleSource
from bilevel_cav.model.geometry import Pose
from bilevel_cav.model.messages import Estimate
from bilevel_cav.model.readings import CENTRE, Detections, Mount
from bilevel_cav.model.solids import footprints, transformed
from bilevel_cav.perception.perception import Perception, Reading
from bilevel_cav.transport import decode
from bilevel_cav.transport.frames import FrameResolver, OdometryFrames
from bilevel_cav.transport.markers import Markers

MountedReading = tuple[Reading, Mount]  # a reading, and the mount whose frame it is in
Reader = Callable[[Any, FrameResolver, Pose], MountedReading]  # the pose is the body's


def _read_scan(message: Any, frames: FrameResolver, pose: Pose) -> MountedReading:
    scan = decode.scan(message)
    frame = message.header.frame_id
    if frames.is_world_fixed(frame):
        raise InputError(
            f"a scan in the frame {frame!r} does not move with the robot; publish it in the "
            "lidar's frame, or in base_link"
        )
    if "optical" in frame:
        raise InputError(
            f"a scan in the frame {frame!r} would sweep up and down; publish it in a frame "
            "with x forward and z up"
        )
    return scan, CENTRE if frames.is_body(frame) else frames.mount


def _read_cloud(message: Any, frames: FrameResolver, pose: Pose) -> MountedReading:
    cloud = decode.cloud(message)
    frame = message.header.frame_id
    in_map = frames.is_world_fixed(frame)
    transform = frames.to_map(frame, pose) if in_map else frames.to_mount(frame)
    return replace(cloud, points=transform.apply(cloud.points), in_map=in_map), frames.mount


def _read_detections_3d(message: Any, frames: FrameResolver, pose: Pose) -> MountedReading:
    frame = message.header.frame_id
    in_map = frames.is_world_fixed(frame)
    transform = frames.to_map(frame, pose) if in_map else frames.to_body(frame)
    boxes = footprints(transformed(decode.detections(message), transform))
    return Detections(decode.stamp_of(message), boxes, in_map=in_map), CENTRE


def _read_detections(message: Detections, frames: FrameResolver, pose: Pose) -> MountedReading:
    """The package's own message arrives decoded."""
    return message, frames.mount


READERS: dict[str, Reader] = {
    "LaserScan": _read_scan,
    "PointCloud2": _read_cloud,
    "Detection3DArray": _read_detections_3d,
    "Detections": _read_detections,
}
MARKER_TYPE = "MarkerArray"  # has no reader: each message only changes what `Markers` keeps


class ObstacleInput:
    """A message that cannot be read or placed is a fault of its source, with the reason."""

    def __init__(self, topic: str, source: ObstacleSource, odometries: OdometryFrames) -> None:
        self.topic = topic
        self._type = source.type
        self._frames = FrameResolver(source.mount, source.frame, odometries)
        self._markers = Markers(self._frames) if source.type == MARKER_TYPE else None

    @property
    def is_stream(self) -> bool:
        """Whether its silence is a fault. Markers stay until they are changed."""
        return self._markers is None

    def take(
        self,
        now: float,
        message: Any,
        estimate: Estimate,
        perception: Perception,
        clock_offset: float,
    ) -> None:
        """Take a message. `clock_offset` is as for `Perception.observe`."""
        pose = estimate.x, estimate.y, estimate.yaw
        if self._markers is not None:
            self._markers.update(now, message, pose)
            return
        try:
            reading, mount = READERS[self._type](message, self._frames, pose)
        except InputError as error:
            perception.refuse(now, self.topic, str(error))
        else:
            perception.observe(now, self.topic, reading, estimate, mount, clock_offset)

    def refresh(self, now: float, estimate: Estimate, perception: Perception) -> None:
        """Pass on the live markers, if any. Call this before each use of the surroundings."""
        if self._markers is None:
            return
        try:
            reading = self._markers.detections(now, (estimate.x, estimate.y, estimate.yaw))
        except InputError as error:
            perception.refuse(now, self.topic, str(error))
        else:
            perception.observe(now, self.topic, reading, estimate, clock_offset=0.0)
