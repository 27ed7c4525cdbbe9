"""Telling an odometry that has frozen from a vehicle that stands."""

from __future__ import annotations

import math

from bilevel_cav.model.readings import Odometry
from bilevel_cav.model.vehicle import VehicleType
from bilevel_cav.onboard.localization.odometry import OdometryFilter
from bilevel_cav.onboard.localization.witnesses import MOVING, Commands

ZERO_TWIST = 1e-6  # m/s
BLIND_RUN = 0.15  # of its length, that a vehicle is told to drive before its pose must change
FIRST_PAUSE = 1.0  # s until it tries again; each further pause is twice as long


class FreezeDetector:
    """Watches for a pose that repeats to the last digit, as that of wheels at rest does too.

    It is frozen if it stopped dead, or if its own twist says that it moves. If it merely never
    starts, either it or the base has failed: the vehicle pauses, and tries again ever more rarely.
    """

    def __init__(self, vehicle: VehicleType, commands: Commands, latency: float) -> None:
        self.frozen = False
        self.repeats = False
        self.blind_distance = 0.0  # m that were commanded while the pose last repeated
        self._commands = commands
        self._latency = latency
        self._moving = MOVING * vehicle.max_speed
        self._blind_run = BLIND_RUN * vehicle.length
        self._last: Odometry | None = None
        self._changed = -math.inf  # when the pose last did
        self._pace = 0.0  # m/s, of that step
        self._stopped_dead = False
        self._stalled = False  # whether it was seen to brake to rest against its commands
        self._first_distance = 0.0  # by the commands, when the pose began to repeat
        self._try_distance = 0.0  # the same, when the present try began
        self._pause = FIRST_PAUSE
        self._pause_start = math.inf

    def update(self, now: float, reading: Odometry, odometry: OdometryFilter) -> None:
        """Take a reading, before `odometry` does."""
        last, self._last = self._last, reading
        if last and reading.stamp == last.stamp != 0 and reading.x == last.x:
            return  # the same message again, which `odometry` takes for silence
        if last is None or (reading.x, reading.y, reading.yaw) != (last.x, last.y, last.yaw):
            if last and now > self._changed:
                step = math.hypot(reading.x - last.x, reading.y - last.y)
                self._pace = step / (now - self._changed)
            self._changed = now
            self.frozen = False
            self.repeats = False
            return
        commanded = self._commands.reckoning(now).distance
        if not self.repeats:
            self._begin(now, commanded, odometry)
        self.blind_distance = commanded - self._first_distance
        self.frozen = self._stopped_dead or self._twist_says_motion(last, reading, odometry)
        self._time_pauses(now, commanded)

    def pauses(self, now: float) -> bool:
        """Say whether the vehicle has been told to move in vain, and must wait."""
        return self.repeats and not self.frozen and now >= self._pause_start

    def _begin(self, now: float, commanded: float, odometry: OdometryFilter) -> None:
        speed = min(self._pace, abs(odometry.velocity))  # a jump or a bad twist fools only one
        self.repeats = True
        self._stopped_dead = odometry.linear.limits.is_leap(speed, now - self._changed)
        self._stalled = self._pace > 0 and self._commands.speed > speed
        self._first_distance = commanded
        self._try_distance = commanded
        self._pause = FIRST_PAUSE
        self._pause_start = math.inf

    def _twist_says_motion(self, last: Odometry, new: Odometry, odometry: OdometryFilter) -> bool:
        twist_repeats = (new.vx, new.vy, new.yaw_rate) == (last.vx, last.vy, last.yaw_rate)
        least = ZERO_TWIST if twist_repeats else self._moving
        return not odometry.linear.distrusted and (
            least < math.hypot(new.vx, new.vy) <= odometry.linear.limits.most
        )

    def _time_pauses(self, now: float, commanded: float) -> None:
        if now > self._pause_start + self._pause:
            self._pause *= 2
            self._pause_start = math.inf
            self._try_distance = commanded
        elif commanded - self._try_distance > self._blind_run and not self._stalled:
            self._pause_start = min(self._pause_start, now + self._latency)
