"""The references that an odometry is checked against: the wheels, and the commands sent."""

from __future__ import annotations

import math
from typing import NamedTuple

from bilevel_cav.model.readings import Odometry
from bilevel_cav.model.settings.sensing import Sensing
from bilevel_cav.model.vehicle import VehicleType
from bilevel_cav.onboard.localization.twist_limits import angular_limits, linear_limits

MOVING_SHARE = 0.1  # of the top speed; anything slower may be noise, or the tail of a stop
WHEELS_DELAY = 0.2  # s by which two odometries may trail each other
RESPONSE_TIME = 0.4  # s by which a base may trail its commands, beyond the declared latency
WEAK_BRAKING = 0.3  # of its braking time, which a base may take longer
COMMAND_TIMEOUT = 0.5  # s, after which nobody knows what a base does
COMMAND_MISMATCH_RATIO = 2  # times `sensing.max_mismatch`


class DeadReckoning(NamedTuple):
    """The pivot's motion according to one reference, at one moment."""

    distance: float  # m, summed from its first message
    turn: float  # rad, likewise
    speed: float
    yaw_rate: float


class MotionReference:
    """Sums up a stream of speeds and yaw rates. Each holds until the next, or until a time-out.

    A sound odometry may trail it by `delay` seconds, lead it by `lead`, and differ from it by the
    share `mismatch`.
    """

    lead = 0.0

    def __init__(self, name: str, timeout: float, delay: float, mismatch: float) -> None:
        self.name = name
        self.delay = delay
        self.mismatch = mismatch
        self.live_since = math.inf  # with no gap
        self.speed = 0.0
        self.yaw_rate = 0.0
        self._timeout = timeout
        self._received_at = -math.inf
        self._distance = 0.0
        self._turn = 0.0

    def is_live(self, now: float) -> bool:
        return now - self._received_at <= self._timeout

    def update(self, now: float, speed: float, yaw_rate: float) -> None:
        if not self.is_live(now):
            self.live_since = now
        held = min(now - self._received_at, self._timeout)
        self._distance += self.speed * held
        self._turn += self.yaw_rate * held
        self._received_at = now
        self.speed = speed
        self.yaw_rate = yaw_rate

    def reckoning(self, time: float) -> DeadReckoning:
        """Return the sums at a time near that of its last message, or later."""
        held = min(time - self._received_at, self._timeout)
        distance = self._distance + self.speed * held
        turn = self._turn + self.yaw_rate * held
        if not self.is_live(time):
            return DeadReckoning(distance, turn, 0.0, 0.0)
        return DeadReckoning(distance, turn, self.speed, self.yaw_rate)


class Wheels(MotionReference):
    """The base's own odometry, of which only the twist is read."""

    lead = WHEELS_DELAY

    def __init__(self, vehicle: VehicleType, settings: Sensing) -> None:
        super().__init__("the wheels", settings.max_gap, WHEELS_DELAY, settings.max_mismatch)
        self._top_speed = linear_limits(vehicle).maximum
        self._top_yaw_rate = angular_limits(vehicle).maximum
        self._last: Odometry | None = None

    def take_reading(self, now: float, reading: Odometry) -> None:
        """Take its twist, unless the driver leaves that empty, or no such vehicle could do it."""
        last, self._last = self._last or reading, reading
        speed, yaw_rate = reading.vx, reading.yaw_rate
        is_empty = not (speed or yaw_rate) and (reading.x, reading.y) != (last.x, last.y)
        # These comparisons fail for NaN too.
        if not is_empty and abs(speed) < self._top_speed and abs(yaw_rate) < self._top_yaw_rate:
            self.update(now, speed, yaw_rate)


class Commands(MotionReference):
    """What was sent to the base. A base is less exact than its wheels, and cannot stop at once."""

    def __init__(self, vehicle: VehicleType, settings: Sensing, latency: float) -> None:
        braking_time = vehicle.max_speed / vehicle.max_deceleration
        delay = latency + RESPONSE_TIME + WEAK_BRAKING * braking_time
        mismatch = COMMAND_MISMATCH_RATIO * settings.max_mismatch
        super().__init__("the commands", COMMAND_TIMEOUT, delay, mismatch)
        self._braking = vehicle.max_deceleration

    def update(self, now: float, speed: float, yaw_rate: float) -> None:
        if math.isfinite(speed + yaw_rate):
            slowest = self.speed - self._braking * (now - self._received_at)
            super().update(now, max(speed, slowest), yaw_rate)
