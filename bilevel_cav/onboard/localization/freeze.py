"""Telling an odometry that has frozen under way from a vehicle that has stopped."""

from __future__ import annotations

import math

from bilevel_cav.model.readings import Odometry
from bilevel_cav.model.vehicle import VehicleType
from bilevel_cav.onboard.localization.motion_references import MOVING_SHARE, Commands, Wheels
from bilevel_cav.onboard.localization.odometry import OdometryFilter

ZERO_TWIST = 1e-6  # m/s
DEAD_STOP_TIME = 1.0  # s after which a dead stop is believed, if nothing says that it moves


class FreezeDetector:
    """Watches for a pose that repeats to the last digit, as that of wheels at rest does too.

    It is frozen if its own twist says that it moves, or if it stopped dead. A bump stops a vehicle
    dead too, so that is believed once the wheels and the commands stand. A pose that merely never
    starts is for `ResponseMonitor`.
    """

    def __init__(self, vehicle: VehicleType, wheels: Wheels, commands: Commands) -> None:
        self.frozen = False
        self.repeats = False
        self.commanded_distance = 0.0  # m that were commanded while the pose last repeated
        self._wheels = wheels
        self._commands = commands
        self._moving_speed = MOVING_SHARE * vehicle.max_speed
        self._last: Odometry | None = None
        self._changed_at = -math.inf  # when the pose last did
        self._last_speed = 0.0  # m/s, of that step
        self._stopped_dead = False
        self._repeat_start = 0.0  # the commands' summed distance, when the pose began to repeat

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
            # A jump or a bad twist spoils only one of these two.
            speed = min(self._last_speed, abs(odometry.velocity))
            self.repeats = True
            self._stopped_dead = odometry.linear.limits.is_too_sudden(speed, now - self._changed_at)
            self._repeat_start = commanded
        if self._stopped_dead and now - self._changed_at > DEAD_STOP_TIME:
            speeds = (each.reckoning(now).speed for each in (self._wheels, self._commands))
            self._stopped_dead = any(abs(speed) > self._moving_speed for speed in speeds)
        self.commanded_distance = commanded - self._repeat_start
        self.frozen = self._stopped_dead or self._twist_says_motion(last, reading, odometry)

    def _twist_says_motion(self, last: Odometry, new: Odometry, odometry: OdometryFilter) -> bool:
        twist_repeats = (new.vx, new.vy, new.yaw_rate) == (last.vx, last.vy, last.yaw_rate)
        min_speed = ZERO_TWIST if twist_repeats else self._moving_speed
        is_moving = min_speed < math.hypot(new.vx, new.vy) <= odometry.linear.limits.maximum
        return is_moving and not odometry.linear.distrusted
