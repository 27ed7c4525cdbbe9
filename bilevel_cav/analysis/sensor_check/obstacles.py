"""A bag's obstacle topics: scans, clouds, detections and markers."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np

from bilevel_cav.analysis.sensor_check.odometry import OdometryTopic
from bilevel_cav.analysis.sensor_check.topics import Context, InputTopic, Report, StampedTopic
from bilevel_cav.model import topics
from bilevel_cav.model.fleet import ObstacleSource
from bilevel_cav.model.geometry import NO_BOXES
from bilevel_cav.model.jit import Array
from bilevel_cav.model.messages import Estimate
from bilevel_cav.model.readings import CENTRE, Mount
from bilevel_cav.onboard.sensor_types import ObstacleInput
from bilevel_cav.perception.beams import clear_beams, no_return_range, valid_beams
from bilevel_cav.perception.boxes import box_distance
from bilevel_cav.perception.perception import Perception
from bilevel_cav.transport import decode
from bilevel_cav.transport.frames import OdometryFrames

MIN_CYCLE = 0.09  # s; of readings that come faster, a vehicle too works on only the newest
ODOMETRY_WAIT = 1.0  # s for which a topic may run ahead of the odometry that places it
NOTABLE_ZERO_SHARE = 0.05  # of the beams; every lidar drops a few
NOTABLE_RING_SHARE = 0.01  # of the beams, that say "no return" with a finite range
BACKWARD_COSINE = -0.5  # of a mount's yaw, below which it faces backward


class ObstacleTopic(InputTopic):
    """Passes each message through `Perception`, with the robot where its odometry puts it."""

    def __init__(self, name: str, context: Context) -> None:
        super().__init__(name, context)
        self.mount: Mount | None = None
        self.counts: list[int] = []  # of the obstacles in each cycle
        self.placed_by: str | None = None  # the odometry in whose frame the messages are
        self._odometries: list[OdometryTopic] = []
        self._followed: OdometryTopic | None = None
        self._frames = OdometryFrames()
        self._input: ObstacleInput | None = None
        self._perception = Perception(context.vehicle, context.settings)
        self._last_cycle = -math.inf
        self._distances: list[float] = []  # to the nearest obstacle in each cycle
        self._early_fault: str | None = None  # of a frame that an odometry may yet place

    def join(self, odometries: list[OdometryTopic]) -> None:
        """Take note of its robot's odometries. That of the wheels jumps least."""
        self._odometries = sorted(odometries, key=lambda odometry: not odometry.is_wheels)

    def perceive(self, now: float, kind: str, frame: str, message: Any) -> None:
        mount = self.context.transforms.mount(frame)
        if self._input is None or (mount != self.mount and self._input.is_stream):
            self.mount = mount
            place = {"mount": mount, "frame": frame} if mount else {}
            source = ObstacleSource.model_validate({"topic": "any", "type": kind, **place})
            self._input = ObstacleInput(self.name, source, self._frames)
            self._perception = Perception(self.context.vehicle, self.context.settings)
        if self._input.is_stream and 0 <= now - self._last_cycle < MIN_CYCLE:
            return
        self._last_cycle = now
        estimate = self._estimate(now, frame)
        self._input.take(now, message, estimate, self._perception, math.inf)
        self._input.refresh(now, estimate, self._perception)
        found = self._perception.surroundings(now, estimate, NO_BOXES)
        fault = found.fault.removeprefix(f"{self.name}: ")
        is_early = self.last - self.first < ODOMETRY_WAIT
        if is_early and "frame" in fault:
            self._early_fault = fault
        elif fault:
            self.count_fault(fault)
        else:
            self._early_fault = None
            self._note_obstacles(found.obstacles, estimate, frame)

    def report(self, start: float, end: float) -> Report:
        if self._early_fault is not None:
            self.count_fault(self._early_fault)
        report = super().report(start, end)
        nearest = round(float(np.median(self._distances)), 3) if self._distances else None
        return report | {"obstacles": max(self.counts, default=0), "nearest": nearest}

    def _estimate(self, now: float, frame: str) -> Estimate:
        """Return the robot's pose. With no odometry it is taken to stand."""
        live = [each for each in self._odometries if each.reading and each.estimate]
        for odometry in live:
            assert odometry.reading
            self._frames.update(odometry.frame, odometry.reading, CENTRE)
            if odometry.frame.lstrip("/") == frame.lstrip("/") != "":
                self.placed_by = odometry.name
        if live and live[0] is not self._followed:  # what was seen so far is in another frame
            self._followed = live[0]
            self._perception = Perception(self.context.vehicle, self.context.settings)
        estimate = self._followed and self._followed.estimate
        return replace(estimate, stamp=now) if estimate else Estimate(now, 0.0, 0.0, 0.0, 0.0, 0.0)

    def _note_obstacles(self, boxes: Array, estimate: Estimate, frame: str) -> None:
        self.counts.append(len(boxes))
        in_map = frame.lstrip("/") == topics.MAP_FRAME  # where the robot's place is unknown
        if len(boxes) and not in_map:
            self._distances.append(min(box_distance(estimate.x, estimate.y, box) for box in boxes))


class RangesTopic(ObstacleTopic, StampedTopic):
    """A lidar or a depth camera."""

    def __init__(self, name: str, context: Context) -> None:
        super().__init__(name, context)
        self._rays = 0
        self._returns = 0
        self._zeros = 0
        self._clear_beams = 0
        self._ring_beams = 0  # that say "no return" with a range within the limits
        self._ring_range = 0.0

    def read(self, time: float, message: Any) -> None:
        super().read(time, message)
        if hasattr(message, "ranges"):
            self._count_beams(message)
            self.perceive(self.now, "LaserScan", self.frame, message)
        else:
            self._rays += message.height * message.width
            self._returns += decode.count_points(message)
            self.perceive(self.now, "PointCloud2", self.frame, message)

    def report(self, start: float, end: float) -> Report:
        report = super().report(start, end)
        report |= {
            "rays": self._rays,
            "returns": self._returns,
            "obstacles": int(np.median(self.counts or [0])),
            "mount": self.mount and self.mount.model_dump(),
        }
        findings = report["findings"]
        if self._rays and not self._returns:
            says_clear = self._clear_beams > self._rays / 2
            remarks = report["notes" if says_clear else "findings"]
            remarks.append("no valid return; unless nothing was in range, the sensor is blind")
        elif self._returns and self.counts and not any(self.counts):
            findings.append("every return is floor, own body or out of range; check the mount")
        if self._zeros > NOTABLE_ZERO_SHARE * self._rays:
            findings.append(f"{self._zeros / self._rays:.0%} of the beams are 0, and are ignored")
        if self._ring_beams > NOTABLE_RING_SHARE * self._rays:
            findings.append(
                f"{self._ring_beams / self._rays:.0%} of the beams are {self._ring_range:.3g} m, "
                "at range_max, where REP 117 asks for +inf; they are taken for no return"
            )
        if self.placed_by is not None:
            findings.append(
                f"is in the frame {self.frame!r}, and not in a sensor's; it is placed by "
                f"{self.placed_by}, which the fleet file must name as odometry or wheels"
            )
        if self.mount:
            self._describe_mount(self.mount, report)
        return report

    def _count_beams(self, message: Any) -> None:
        scan = decode.scan(message)
        self._rays += len(scan.ranges)
        self._returns += int(valid_beams(scan).sum())
        self._clear_beams += int(clear_beams(scan).sum())
        self._zeros += int((scan.ranges == 0).sum())
        ring = clear_beams(scan) & (scan.ranges <= scan.range_max) & np.isfinite(scan.ranges)
        if ring.any():
            self._ring_beams += int(ring.sum())
            self._ring_range = no_return_range(scan)

    @staticmethod
    def _describe_mount(mount: Mount, report: Report) -> None:
        """A mount that faces the wrong way is a finding, since a fleet file must say so."""
        place = ", ".join(f"{key}: {value:g}" for key, value in mount if value)
        remarks = []
        if math.cos(mount.yaw) < BACKWARD_COSINE:
            remarks.append("backward")
        if math.cos(mount.roll) < 0:
            remarks.append("upside down")
        text = " ".join(["mounted", *remarks, f"at {{{place}}} from the base frame"])
        report["findings" if remarks else "notes"].append(text)


class DetectionsTopic(ObstacleTopic, StampedTopic):
    def __init__(self, name: str, context: Context) -> None:
        super().__init__(name, context)
        self._max_detections = 0

    def read(self, time: float, message: Any) -> None:
        super().read(time, message)
        self._max_detections = max(self._max_detections, len(message.detections))
        self.perceive(self.now, "Detection3DArray", self.frame, message)

    def report(self, start: float, end: float) -> Report:
        return super().report(start, end) | {"obstacles": self._max_detections}


class MarkersTopic(ObstacleTopic):
    def read(self, time: float, message: Any) -> None:
        frames = (marker.header.frame_id for marker in message.markers)
        first_frame = next(filter(None, frames), "")
        self.perceive(time - self.first, "MarkerArray", first_frame, message)
