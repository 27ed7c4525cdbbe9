"""A bag's odometry, and the wheels and commands that it is compared with."""

from __future__ import annotations

import math
import re
from collections import Counter
from typing import Any

from bilevel_cav.analysis.sensor_check.topics import (
    Context,
    Report,
    StampedTopic,
    Topic,
    list_times,
)
from bilevel_cav.analysis.sensor_check.twist import TwistReview
from bilevel_cav.model.messages import Estimate
from bilevel_cav.model.readings import Odometry
from bilevel_cav.onboard.localization.pose_estimator import PoseEstimator
from bilevel_cav.transport import decode

T265_TOPICS = ("/pose/sample", "/odom/sample")
CONFIDENCES = ("high", "medium", "low", "failed")  # for the codes 0.01, 0.1, 1 and 10
HIGH_CONFIDENCE_EXPONENT = -2  # of ten, in the first of those codes
WHEELS = re.compile("wheel|base|drive|controller|encoder")  # preferred, of several candidates
NOT_WHEELS = re.compile("camera|zed|visual|vio|vins|slam|laser|lidar|filtered|ekf|truth|gazebo")
COMMAND_TOPICS = ("/cmd_vel", "/drive")
CHORD_TIME = 0.5  # s between the points from which a path's length is measured
STRAIGHT = 0.05  # rad in that time
NOTABLE_MISMATCH = 0.05  # of the distance; a vehicle stops only at `max_mismatch`
NOTABLE_DISTANCE = 0.25  # of the vehicle's length, by which the distances must differ too
RUNAWAY_RATIO = 2  # times the wheels' distance


class OdometryTopic(StampedTopic):
    def __init__(self, name: str, context: Context) -> None:
        super().__init__(name, context)
        self.timeout = context.settings.max_gap
        self.t265 = name in context.t265 or name.endswith(T265_TOPICS)
        self.estimator = PoseEstimator(
            (0, 0, 0),
            context.vehicle,
            context.settings,
            t265=self.t265,
            latency=context.latency,
            mount_error=context.vehicle.length,  # it may be anywhere on the body
        )
        self.reading: Odometry | None = None  # the newest good one
        self.estimate: Estimate | None = None
        self._wheels: OdometryTopic | None = None
        self._wheels_of: list[OdometryTopic] = []  # the odometries that it serves as wheels
        self._jumps: list[tuple[float, float]] = []  # the time and size of each
        self._confidences: Counter[str] = Counter()
        self._twists = TwistReview()
        self._chord: tuple[float, complex, complex, float] | None = None  # time, positions, yaw
        self._distance = 0.0  # while the wheels were heard
        self._wheels_distance = 0.0
        self._top_speed = 0.0

    @property
    def is_wheels(self) -> bool:
        """Whether it may be a base's own odometry, by its name."""
        return not (self.t265 or NOT_WHEELS.search(self.name))

    def join(self, odometries: list[OdometryTopic]) -> None:
        """Take note of all of its robot's odometries."""
        wheels = [each for each in odometries if each.is_wheels]
        own = min(
            wheels, key=lambda each: (not WHEELS.search(each.name), len(each.name)), default=None
        )
        self._wheels = None if own is self else own
        self._wheels_of = [each for each in odometries if own is self and each is not self]

    def read(self, time: float, message: Any) -> None:
        super().read(time, message)
        reading = decode.odometry(message)
        estimator = self.estimator
        if self.reading is None and math.isfinite(reading.x + reading.y + reading.yaw):
            estimator.restart((reading.x, reading.y, reading.yaw))
        estimator.update(self.now, reading)
        if estimator.odometry.last is reading:
            self.reading = reading
            self._twists.add(reading, estimator.odometry)
            self._measure_distances(time)
        for other in self._wheels_of:
            other.estimator.update_wheels(other.now, reading)
        while estimator.jumps:
            self._jumps.append((time, estimator.jumps.popleft().size))
        self.estimate = estimator.estimate(self.now)
        if self.estimate.fault:
            self.count_fault(self.estimate.fault)
        for warning in estimator.outvoted(self.now):
            self.count_fault(warning)
        if self.t265 and 0 < reading.code < math.inf:
            self._confidences[_confidence(reading.code)] += 1

    def report(self, start: float, end: float) -> Report:
        report = super().report(start, end)
        last = self.estimate if self.reading else None
        report["end"] = last and [round(value, 4) + 0.0 for value in (last.x, last.y, last.yaw)]
        report["jumps"] = [round(time - start, 3) for time, _ in self._jumps]
        report["jump_sizes"] = [round(size, 3) for _, size in self._jumps]
        findings = report["findings"]
        if self._jumps:
            largest = max(report["jump_sizes"])
            findings.append(f"jumps by up to {largest:.2f} m {list_times(report['jumps'])}")
        findings += self._twists.findings(self.frame, self.context.settings.min_jump)
        findings += self._compare_distances()
        if self.t265 and self.messages and self._wheels is None:
            report["notes"].append("the bag has no wheel odometry to compare it with")
        if self.t265:
            report["confidence"] = dict(self._confidences)
            if low := self._confidences["low"]:
                findings.append(f"low confidence in {low} messages; give it more light and texture")
        return report

    def _measure_distances(self, time: float) -> None:
        wheels = self._wheels
        if wheels is None or wheels.reading is None or time - wheels.last > CHORD_TIME:
            self._chord = None
            return
        own, other = self.estimator.odometry.position, wheels.estimator.odometry.position
        yaw = wheels.estimator.odometry.yaw
        if self._chord is None:
            self._chord = self.now, own, other, yaw
        began, own_start, other_start, start_yaw = self._chord
        if self.now - began >= CHORD_TIME:
            if abs(yaw - start_yaw) < STRAIGHT:  # in a turn, the mount makes its path longer
                self._distance += abs(own - own_start)
                self._wheels_distance += abs(other - other_start)
            self._chord = self.now, own, other, yaw
        self._top_speed = max(self._top_speed, abs(self.estimator.odometry.velocity))

    def _compare_distances(self) -> list[str]:
        own, other = self._distance, self._wheels_distance
        least = max(NOTABLE_MISMATCH * other, NOTABLE_DISTANCE * self.context.vehicle.length)
        if self._wheels is None or abs(own - other) <= least:
            return []
        both = f"it goes {own:.2f} m while {self._wheels.name} goes {other:.2f} m"
        if own > RUNAWAY_RATIO * other:
            return [f"{both}: it runs away at up to {self._top_speed:.2f} m/s, or the wheels fail"]
        return [f"{both}: the two odometries differ by {abs(own / other - 1):.0%}"]


def _confidence(code: float) -> str:
    level = round(math.log10(code)) - HIGH_CONFIDENCE_EXPONENT
    return CONFIDENCES[min(max(level, 0), len(CONFIDENCES) - 1)]


class CommandTopic(Topic):
    """What was sent to a base, if it is named so."""

    def __init__(self, name: str, context: Context) -> None:
        super().__init__(name, context)
        self._odometries: list[OdometryTopic] = []

    def join(self, odometries: list[OdometryTopic]) -> None:
        if f"/{self.name}".endswith(COMMAND_TOPICS):
            self._odometries = odometries

    def take(self, time: float, message: Any | None) -> None:
        vehicle = self.context.vehicle
        if message is None or (hasattr(message, "drive") and vehicle.drive != "ackermann"):
            return
        command = decode.command(message, vehicle.wheelbase)
        for odometry in self._odometries:
            odometry.estimator.update_command(odometry.now, *command)
