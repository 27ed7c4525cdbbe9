"""Where the vehicle is: odometry, and optionally wheels and an absolute pose, in the map frame."""

from __future__ import annotations

import math
from cmath import rect
from collections import deque

from bilevel_cav.model.geometry import Pose
from bilevel_cav.model.messages import Estimate
from bilevel_cav.model.readings import CENTRE, Mount, Odometry
from bilevel_cav.model.settings.sensing import Sensing
from bilevel_cav.model.vehicle import VehicleType
from bilevel_cav.onboard.sensing.absolute import Anchor
from bilevel_cav.onboard.sensing.odometry import (
    MAX_JUMPS_IN_A_ROW,
    RECORD,
    T265_FAILED,
    Event,
    OdometryFilter,
)
from bilevel_cav.onboard.sensing.stamps import MAX_LATENCY, StampClock

__all__ = ["RECORD", "T265_FAILED", "Event", "PoseEstimator"]

MAX_SLIP = 0.3  # wheels that differ from the odometry by this share of the top speed are slipping


class PoseEstimator:
    """Follows odometry from a known start, through its noise, its jumps and its clock's steps.

    `start` is the pose of the body's centre at the first reading. `now` is always the vehicle's
    steady clock; if it runs backward, as in a looped bag, everything starts afresh. Only for a
    declared `t265` is the reading's code taken for a confidence.
    """

    def __init__(
        self,
        start: Pose,
        vehicle: VehicleType,
        settings: Sensing,
        mount: Mount = CENTRE,
        t265: bool = False,
    ) -> None:
        self._vehicle, self._settings = vehicle, settings
        self._mount, self._t265 = mount, t265
        self._max_gap = settings.max_gap
        self.restart(start)

    @property
    def jumps(self) -> deque[Event]:
        return self._odometry.jumps

    @property
    def gaps(self) -> deque[Event]:
        return self._odometry.gaps

    def restart(self, start: Pose) -> None:
        """Begin again, with the body at this pose. This also ends any fault."""
        self._start = start
        self._centre, self._yaw = complex(start[0], start[1]), start[2]
        self._speed = self._yaw_rate = 0.0
        self._stamp = -math.inf
        self._odometry = OdometryFilter(self._vehicle, self._settings, self._mount, self._t265)
        self._absolute_clock = StampClock()
        self._wheels_heard, self._wheel_speed = -math.inf, 0.0
        self._bridged = 0.0  # s since the last good reading that the wheels have covered
        self._anchor = Anchor(self._settings)
        self._lost = ""

    def update(self, now: float, odometry: Odometry) -> None:
        """Take a reading of the main odometry."""
        if now < self._odometry.heard - MAX_LATENCY:
            self.restart(self._start)
        main = self._odometry
        position, yaw, measured = main.position, main.yaw, main.stamp
        if not main.update(now, odometry):
            return
        if main.was_reset and self._bridged <= max(0.0, main.stamp - measured - self._max_gap):
            self._lost = "the odometry was reset to zero; give a new start pose"
        too_fast = main.linear.distrusted and abs(main.velocity) > 2 * self._vehicle.max_speed
        if too_fast or main.jumps_in_a_row >= 2 * MAX_JUMPS_IN_A_ROW:
            self._lost = "the odometry's pose and twist disagree; give a new start pose"
        self._stamp, self._speed, self._yaw_rate = main.stamp, main.velocity.real, main.yaw_rate
        moved, turn = (main.position - position) * rect(1, -yaw), main.yaw - yaw
        excess = self._wheel_speed - self._speed
        gripping = abs(excess) < MAX_SLIP * self._vehicle.max_speed
        if gripping and now - self._wheels_heard <= self._max_gap:
            self._speed += self._settings.wheel_weight * excess
            moved += self._settings.wheel_weight * excess * main.period
        if not (self._bridged or main.was_reset):
            self._centre += moved * rect(1, self._yaw)
            self._yaw += turn
        self._bridged = 0.0
        self._anchor.trail.append((self._stamp, self._centre, self._yaw))

    def update_wheels(self, now: float, odometry: Odometry) -> None:
        """Take the base's twist. It carries the pose on while the main odometry fails."""
        if not math.isfinite(odometry.vx + odometry.yaw_rate):
            return
        failing = self._odometry.fault or now - self._odometry.heard > self._max_gap
        if (
            failing
            and self._odometry.last is not None
            and now - self._wheels_heard <= self._max_gap
        ):
            period = max(0.0, now - self._stamp)
            turn, slip = odometry.yaw_rate * period, odometry.yaw_rate * self._vehicle.pivot_offset
            velocity = complex((self._speed + odometry.vx) / 2, slip)
            self._centre += velocity * rect(period, self._yaw + turn / 2)
            self._yaw += turn
            self._speed, self._yaw_rate = odometry.vx, odometry.yaw_rate
            self._stamp, self._bridged = now, self._bridged + period
        self._wheels_heard, self._wheel_speed = now, odometry.vx

    def update_absolute(self, now: float, stamp: float, pose: Pose) -> None:
        """Take a pose of the body's centre in the map frame. The first replaces the start pose."""
        if self._odometry.last is None or not math.isfinite(sum(pose)):
            return
        time = self._absolute_clock.steady(now, stamp)
        if 0 <= now - (stamp + self._odometry.clock.offset) < 2 * MAX_LATENCY:
            time = (
                stamp + self._odometry.clock.offset
            )  # on the odometry's clock, its whole delay shows
        self._anchor.fix(now, time, pose, outright=bool(self._lost))
        self._lost = ""

    def estimate(self, now: float) -> Estimate:
        """Return the body's centre as of the newest measurement, and any reason not to drive."""
        centre, yaw, anchor = self._centre, self._yaw, self._anchor
        if anchor.fixed:
            centre, yaw = anchor.place(now, centre, yaw)
        fault = self._lost or self._odometry.fault or anchor.fault
        if not fault and now - self._odometry.heard > self._max_gap:
            fault = "the odometry is silent"
        stamp = now if self._odometry.last is None else self._stamp
        yaw = math.remainder(yaw, math.tau)
        return Estimate(stamp, centre.real, centre.imag, yaw, self._speed, self._yaw_rate, fault)
