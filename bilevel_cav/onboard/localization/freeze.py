"""Telling an odometry that has frozen from a vehicle that stands."""

from __future__ import annotations

import math

from bilevel_cav.model.readings import Odometry
from bilevel_cav.model.vehicle import VehicleType
from bilevel_cav.onboard.localization.motion_references import MOVING_SHARE, Commands
from bilevel_cav.onboard.localization.odometry import OdometryFilter

ZERO_TWIST = 1e-6  # m/s
TRIAL_DISTANCE = 0.15  # of its length, that a vehicle is told to drive before its pose must change
FIRST_PAUSE = 1.0  # s until it tries again; each further pause is twice as long


class FreezeDetector:
    """Watches for a pose that repeats to the last digit, as that of wheels at rest does too.

    It is frozen if it stopped dead, or if its own twist says that it moves. If it merely never
    starts, either it or the base has failed: the vehicle pauses, and tries again ever more rarely.
    """

    def __init__(self, vehicle: VehicleType, commands: Commands, latency: float) -> None:
        self.frozen = False
        self.repeats = False
        self.commanded_distance = 0.0  # m that were commanded while the pose last repeated
        self._commands = commands
        self._latency = latency
        self._moving_speed = MOVING_SHARE * vehicle.max_speed
        self._trial_distance = TRIAL_DISTANCE * vehicle.length
        self._last: Odometry | None = None
        self._changed_at = -math.inf  # when the pose last did
        self._last_speed = 0.0  # m/s, of that step
        self._stopped_dead = False
        self._stalled = False  # whether it was seen to brake to rest against its commands
        self._repeat_start = 0.0  # the commands' summed distance, when the pose began to repeat
        self._trial_start = 0.0  # the same, when the present trial began
        self._pause_time = FIRST_PAUSE
        self._pause_start = math.inf

    def update(self, now: float, reading: Odometry, odometry: OdometryFilter) -> None:
        """Take a reading, before `odometry` does."""
        last = self._last
        self._last = reading
        if last and reading.stamp == last.stamp != 0 and reading.x == last.x:
            return  # the same message again, which `odometry` takes for silence
        if last is None or (reading.x, reading.y, reading.yaw) != (last.x, last.y, last.yaw):
            if last and now > self._changed_at:
                step = math.hypot(reading.x - last.x, reading.y - last.y)
                self._last_speed = step / (now - self._changed_at)
            self._changed_at = now
            self.frozen = False
            self.repeats = False
            return
        commanded = self._commands.reckoning(now).distance
        if not self.repeats:
            self._begin(now, commanded, odometry)
        self.commanded_distance = commanded - self._repeat_start
        self.frozen = self._stopped_dead or self._twist_says_motion(last, reading, odometry)
        self._time_pauses(now, commanded)

    def must_pause(self, now: float) -> bool:
        """Say whether the vehicle has been told to move in vain, and must wait."""
        return self.repeats and not self.frozen and now >= self._pause_start

    def _begin(self, now: float, commanded: float, odometry: OdometryFilter) -> None:
        # A jump or a bad twist spoils only one of these two.
        speed = min(self._last_speed, abs(odometry.velocity))
        self.repeats = True
        self._stopped_dead = odometry.linear.limits.is_too_sudden(speed, now - self._changed_at)
        self._stalled = self._last_speed > 0 and self._commands.speed > speed
        self._repeat_start = commanded
        self._trial_start = commanded
        self._pause_time = FIRST_PAUSE
        self._pause_start = math.inf

    def _twist_says_motion(self, last: Odometry, new: Odometry, odometry: OdometryFilter) -> bool:
        twist_repeats = (new.vx, new.vy, new.yaw_rate) == (last.vx, last.vy, last.yaw_rate)
        min_speed = ZERO_TWIST if twist_repeats else self._moving_speed
        is_moving = min_speed < math.hypot(new.vx, new.vy) <= odometry.linear.limits.maximum
        return is_moving and not odometry.linear.distrusted

    def _time_pauses(self, now: float, commanded: float) -> None:
        if now > self._pause_start + self._pause_time:
            self._pause_time *= 2
            self._pause_start = math.inf
            self._trial_start = commanded
        elif commanded - self._trial_start > self._trial_distance and not self._stalled:
            self._pause_start = min(self._pause_start, now + self._latency)
