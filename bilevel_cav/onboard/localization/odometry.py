"""One odometry's readings, turned into a smooth motion of the body, without their jumps."""

from __future__ import annotations

import math
from cmath import phase, rect
from collections import deque
from typing import NamedTuple

from bilevel_cav.model.readings import Mount, Odometry
from bilevel_cav.model.settings.sensing import Sensing
from bilevel_cav.model.vehicle import VehicleType
from bilevel_cav.onboard.localization.kalman_filter import OdometryKalmanFilter
from bilevel_cav.onboard.localization.twist import TwistFilter, angular_limits, linear_limits
from bilevel_cav.perception.stamps import MAX_LATENCY, StampClock

T265_FAILED = 5.0  # between the codes for low confidence, 1, and for failed tracking, 10
MIN_TURN = 0.1  # rad; a smaller step of the heading is followed
MAX_JUMPS_IN_A_ROW = 5  # more are no jumps, but a twist that does not fit the pose
RECORD = 256  # jumps, and gaps, that are kept
SPEED_ERROR, YAW_RATE_ERROR, SCALE_ERROR = 0.004, 0.002, 0.005  # of any twist: m/s, rad/s, share
DERIVED_RATE_ERROR = 0.2  # rad/s, of a yaw rate that does not come from the twist
MAX_SIDESLIP = 0.2  # rad
LONE_SHARE = 0.75  # of a true jump, that shows in a single step
LONE_SIGMAS = 7.0  # of the pose's noise, which that step exceeds
EARLY_SIGMAS = 10.0  # of a noise that is known from the first few readings alone
DOUBT_TIME = 5.0  # s for which a jump is taken back, should the twist prove wrong


class Event(NamedTuple):
    time: float  # s on the steady clock: of a jump, or of a gap's start
    size: float  # m of a jump, or s of a gap


class Alignment(NamedTuple):
    """The body's pose at one moment, and the sensor's in the odometry's own frame."""

    time: float
    position: complex
    yaw: float
    sensor_position: complex
    sensor_yaw: float


class OdometryFilter:
    """Adds up the steps that an odometry's pose and twist agree on. The body begins at zero.

    Where they differ for a moment, the pose has jumped, or the twist has if it breaks the
    vehicle's limits. Where they keep differing, the pose is followed; whether it may be believed
    is for `CrossCheck` to say.
    """

    def __init__(self, vehicle: VehicleType, settings: Sensing, mount: Mount, t265: bool) -> None:
        self.position, self.yaw = 0j, 0.0  # of the body's centre
        self.velocity, self.yaw_rate = 0j, 0.0  # of the centre, on the body's axes
        self.period = 0.0  # s between the last two good readings
        self.stamp = self.heard = -math.inf  # when the last good one was measured, and came
        self.last: Odometry | None = None
        self.fault = "no odometry yet"
        self.was_reset = False  # whether the last reading showed a restart from zero
        self.jumps: deque[Event] = deque(maxlen=RECORD)
        self.gaps: deque[Event] = deque(maxlen=RECORD)
        self.jumps_in_a_row = 0
        self.clock = StampClock()
        self.linear: TwistFilter[complex] = TwistFilter(0j, linear_limits(vehicle))
        self.angular: TwistFilter[float] = TwistFilter(0.0, angular_limits(vehicle))
        self._settings, self._t265 = settings, t265
        self._braking = vehicle.max_deceleration
        self._lever, self._facing = complex(mount.x, mount.y), rect(1, mount.yaw)
        self._arm = self._lever + vehicle.pivot_offset  # from the pivot to the sensor
        self._positions: OdometryKalmanFilter[complex] = OdometryKalmanFilter(
            0j, settings.min_jump, True
        )
        self._headings: OdometryKalmanFilter[float] = OdometryKalmanFilter(0.0, MIN_TURN, False)
        self._before_jump: Alignment | None = None  # before the latest run of jumps
        self._before_doubt: Alignment | None = None  # before those that a bad twist could feign
        self._doubted = -math.inf  # when the last of those was
        self._first: Odometry | None = None  # until the noise is known
        self._early_bends = 0.0, 0.0  # the greatest until then: of the position, and the heading

    @property
    def noise(self) -> float:
        """The standard deviation of the position, in m."""
        return self._positions.noise

    @property
    def heading_noise(self) -> float:
        return self._headings.noise

    @property
    def settled(self) -> bool:
        """Whether the noise is known."""
        return self._positions.settled

    def update(self, now: float, reading: Odometry) -> bool:
        """Take a reading, and say whether it was a good and new one."""
        o, last = reading, self.last
        # The comparison fails for NaN too.
        if not abs(o.x) + abs(o.y) + abs(o.yaw) + abs(o.vx) + abs(o.vy) + abs(o.yaw_rate) < 1e9:
            self.fault = "the odometry is not finite; a T265 must be plugged in again"
            return False
        if self._t265 and o.code > T265_FAILED:
            self.fault = "the T265 has lost tracking"
            return False
        if last is None:
            self._begin(now, o)
        elif o.stamp == last.stamp != 0 and o.x == last.x:
            return False  # a repeat is no sign of life
        else:
            self._step(now, last, o)
        self.last, self.heard, self.fault = o, now, ""
        self.yaw_rate = self.angular.value
        self.velocity = self.linear.value * self._facing - 1j * self.yaw_rate * self._lever
        return True

    def alignment(self, reading: Odometry) -> Alignment:
        """Return how things stand, given the newest reading."""
        position = complex(reading.x, reading.y) - self._positions.lag
        yaw = reading.yaw - self._headings.lag
        return Alignment(self.stamp, self.position, self.yaw, position, yaw)

    def pose_by(self, then: Alignment, reading: Odometry) -> tuple[complex, float]:
        """Return the body's pose at a reading, if the odometry has not jumped since `then`."""
        driven = self.yaw - then.yaw  # only to tell whole turns apart
        turn = driven + math.remainder(reading.yaw - then.sensor_yaw - driven, math.tau)
        step = (complex(reading.x, reading.y) - then.sensor_position) * rect(1, -then.sensor_yaw)
        return then.position + self._of_body(step, turn) * rect(1, then.yaw), then.yaw + turn

    def follow_jump(self, reading: Odometry, most: float) -> None:
        """Take a jump in the newest reading for motion, if the body can have gone so far."""
        jumped = self.jumps_in_a_row == 1 and not self.was_reset
        if jumped and self._before_jump and self.jumps[-1].size <= most:
            self._realign(self._before_jump, reading)
            self.jumps_in_a_row = 0

    def _begin(self, now: float, o: Odometry) -> None:
        self.stamp = self.clock.steady(now, o.stamp)
        self._first = o
        self._positions.lag = complex(o.x, o.y)
        self._headings.lag = math.remainder(o.yaw, math.tau)
        self.linear.begin(complex(o.vx, o.vy))
        self.angular.begin(o.yaw_rate)

    def _step(self, now: float, last: Odometry, o: Odometry) -> None:
        """Move on by what two readings, and their twists, agree on."""
        linear, angular = self.linear, self.angular
        positions, headings = self._positions, self._headings
        step = complex(o.x - last.x, o.y - last.y)
        turned = math.remainder(o.yaw - last.yaw, math.tau)
        own_step = step * rect(1, -last.yaw - turned / 2)  # on the sensor's axes
        reported = complex(o.vx, o.vy)
        period = self.period = self._period(now, o.stamp - last.stamp, own_step)
        old_velocity, old_rate = linear.value, angular.value
        linear.select(reported, own_step, period, positions.noise)
        angular.select(o.yaw_rate, turned, period, headings.noise)

        mean = complex((linear.value.real + old_velocity.real) / 2, linear.value.imag)
        drift, swing = self._twist_errors(mean, old_velocity, old_rate)
        heading = last.yaw - headings.lag  # filtered, in the odometry's frame
        lag = positions.lag
        turn = angular.value * period
        predicted = mean * rect(period, heading + turn / 2)
        turn += headings.follow(turned - turn, swing * period)
        moved = predicted + positions.follow(step - predicted, drift * period, o.z - last.z)
        moved *= rect(1, -heading)

        before, self.stamp = self.stamp, self.clock.steady(now, o.stamp)
        jumped = bool(positions.jump or headings.jump)
        self.was_reset = False
        if jumped or self.jumps_in_a_row or self.fault or self._is_gap(before):
            self._note(before, o, jumped, abs(step - predicted))
        if self.was_reset:
            return
        if self._is_gap(before) and not positions.settled:  # the twist alone would bridge it
            sensor = complex(last.x, last.y)
            self._realign(Alignment(before, self.position, self.yaw, sensor, last.yaw), o)
            return
        first_jump = self.jumps_in_a_row == 1
        lone = linear.compare(reported, own_step, period, _outlier(positions, first_jump))
        lone |= angular.compare(o.yaw_rate, turned, period, _outlier(headings, first_jump))
        lone |= first_jump and abs(o.z - last.z) > self._settings.min_jump / 2
        if linear.derived and not lone:
            filtered = own_step if jumped or self._first else moved * rect(1, -turn / 2)
            linear.derive(own_step, filtered, period, positions.noise)
        if angular.derived and not lone:
            angular.derive(
                turned, turned if jumped or self._first else turn, period, headings.noise
            )
        if first_jump:
            sensor = complex(last.x, last.y) - lag
            self._before_jump = Alignment(before, self.position, self.yaw, sensor, heading)
        self.position += self._of_body(moved, turn) * rect(1, self.yaw)
        self.yaw += turn
        if self._first:
            self._settle(self._first, o)
        elif jumped and not lone:
            self._doubt(o)
        elif lone and self._before_doubt:
            self._carry_doubt_over(self._before_doubt, step - predicted)
        self._review(o)

    def _period(self, now: float, stamped: float, step: complex) -> float:
        """Return the time between two readings: by their stamps, unless that clock has stepped."""
        waited, velocity = now - self.heard, self.linear.value
        if abs(stamped - waited) <= 1e-4:
            return stamped
        credible = 0 < stamped < waited + 2 * MAX_LATENCY
        by_wait, by_stamps = abs(step - velocity * waited), abs(step - velocity * stamped)
        # A twist that is wrong cannot say which clock is right.
        telling = waited > 0 and by_wait < by_stamps / 2 and not self.linear.derived
        if credible and not telling:
            return stamped
        self.clock = StampClock()
        return max(waited, 0.0)

    def _twist_errors(
        self, mean: complex, old_velocity: complex, old_rate: float
    ) -> tuple[float, float]:
        """Return the standard deviations of the velocity and the yaw rate over the last period.

        A poor twist, or a long wait, leaves more to the pose.
        """
        linear, angular, period = self.linear, self.angular, self.period
        delay = linear.deriving_time(self.noise) + period / 8 if linear.derived else period / 50
        drift = SPEED_ERROR + SCALE_ERROR * abs(mean) + abs(linear.value - old_velocity) / 4
        drift += self._braking * delay
        rate = angular.value
        swing = YAW_RATE_ERROR + SCALE_ERROR * abs(rate) + abs(rate - old_rate) / 4
        if angular.derived or period > self._settings.max_gap / 2:
            swing += DERIVED_RATE_ERROR + period
        return drift, swing

    def _of_body(self, moved: complex, turn: float) -> complex:
        """Return the centre's step on the body's axes, given the sensor's on its own."""
        moved *= self._facing
        return moved + self._lever * (1 - rect(1, turn)) if self._lever else moved

    def _is_gap(self, before: float) -> bool:
        return self.stamp - before > self._settings.max_gap

    def _note(self, before: float, o: Odometry, jumped: bool, surprise: float) -> None:
        """Record a gap or a jump, and decide whether this is a reset."""
        gap = self._is_gap(before)
        if gap:
            self.gaps.append(Event(before, self.stamp - before))
        near = 0.1 if gap or self.fault else 0.002
        at_zero = math.hypot(o.x, o.y) < near and abs(o.yaw) < 10 * near
        self.was_reset = at_zero and surprise > near + self._settings.min_jump
        if jumped or self.was_reset:
            self.jumps.append(Event(self.stamp, self._positions.jump or surprise))
        self.jumps_in_a_row = self.jumps_in_a_row + 1 if jumped else 0
        if gap or self.was_reset:
            self.linear.forget()
            self.angular.forget()
            self._before_doubt = self._first = None

    def _doubt(self, o: Odometry) -> None:
        """Deal with a jump that does not stand out by itself, so that a bad twist may feign it."""
        self._before_doubt = self._before_doubt or self._before_jump
        self._doubted = self.stamp
        if self._positions.jump and self._points_astray(o):
            self.linear.distrust()
        for follower, twist in ((self._positions, self.linear), (self._headings, self.angular)):
            if follower.jump and self.jumps_in_a_row == MAX_JUMPS_IN_A_ROW:
                twist.distrust()
            if follower.jump and twist.derived and self._before_doubt:
                self._realign(self._before_doubt, o)

    def _points_astray(self, o: Odometry) -> bool:
        """Say whether a twist has the pivot go sideways or backward, as these vehicles do not."""
        velocity = complex(o.vx, o.vy) * self._facing - 1j * self.angular.value * self._arm
        return abs(velocity) > self.linear.limits.leap and abs(phase(velocity)) > MAX_SIDESLIP

    def _carry_doubt_over(self, then: Alignment, jump: complex) -> None:
        """Keep a true jump out of what would be taken back."""
        shifted = then._replace(sensor_position=then.sensor_position + jump)
        self._before_doubt = None if self._headings.jump else shifted

    def _review(self, o: Odometry) -> None:
        """If the twist proves wrong, follow the jumps that it has feigned after all."""
        if self._first:
            return
        if self.stamp - self._doubted > DOUBT_TIME:
            self._before_doubt = None
        keen = self._before_doubt is not None
        wrong = self.linear.review(self.stamp, self._positions.noise, keen)
        wrong |= self.angular.review(self.stamp, self._headings.noise, keen)
        if wrong:
            self._realign(self._before_doubt or self.alignment(o), o)

    def _settle(self, first: Odometry, o: Odometry) -> None:
        """Until the noise is known only the twist is followed. Make up for it if it was wrong."""
        positions, headings = self._positions, self._headings
        bend, twirl = self._early_bends
        self._early_bends = max(bend, self.linear.bend), max(twirl, self.angular.bend)
        origin = Alignment(-math.inf, 0j, 0.0, complex(first.x, first.y), first.yaw)
        if not positions.settled:
            for twist in (self.linear, self.angular):
                if twist.is_plainly_wrong():
                    twist.distrust()
                    self.position, self.yaw = self.pose_by(origin, o)
            return
        self._first = None
        if abs(origin.sensor_position) <= EARLY_SIGMAS * positions.noise:
            origin = origin._replace(sensor_position=0j)
        if abs(origin.sensor_yaw) <= EARLY_SIGMAS * headings.noise:
            origin = origin._replace(sensor_yaw=0.0)
        smooth = _is_smooth(positions, self._early_bends[0])
        smooth &= _is_smooth(headings, self._early_bends[1])
        distrusted = self.linear.distrusted or self.angular.distrusted
        # A follower that has no lag left has given up what the twist missed.
        if smooth and (distrusted or not positions.lag or not headings.lag):
            self._realign(origin, o)

    def _realign(self, then: Alignment, o: Odometry) -> None:
        """Follow all that the pose has done since then."""
        self.position, self.yaw = self.pose_by(then, o)
        self._positions.accept()
        self._headings.accept()
        self._before_doubt = None
        while self.jumps and self.jumps[-1].time > then.time:
            self.jumps.pop()


def _is_smooth(
    follower: OdometryKalmanFilter[complex] | OdometryKalmanFilter[float], bend: float
) -> bool:
    """Say whether two steps that differ by this much hold no jump."""
    return bend < follower.least_jump + EARLY_SIGMAS * follower.noise


def _outlier(
    follower: OdometryKalmanFilter[complex] | OdometryKalmanFilter[float], first_jump: bool
) -> float:
    """Return the size above which the step of a jump stands out by itself."""
    if not (first_jump and follower.jump):
        return math.inf
    return max(LONE_SHARE * follower.jump, LONE_SIGMAS * follower.noise)
