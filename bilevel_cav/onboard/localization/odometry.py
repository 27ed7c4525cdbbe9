"""One odometry's readings, turned into a smooth motion of the body, without their jumps.

A reading holds a pose and a twist, and either may be wrong. For each, `OdometryFilter._step`:

1. Predicts the step from the twist, or from one that is derived from the pose (`twist`).
2. Corrects it with the pose. What noise cannot explain is a jump, and left out (`kalman_filter`).
3. Logs jumps and gaps, and notices a reset to zero.
4. Checks the twist against the pose, and moves the body.
5. Revises. An *isolated* jump stands out from the steps round it, and is surely the pose's. Any
   other is *suspect*: a bad twist would look the same. If the twist proves bad, the body follows
   the suspect jumps after all.

So where the two keep differing, the pose wins. Whether it is right is for `CrossCheck` to say.
"""

from __future__ import annotations

import math
from cmath import phase, rect
from collections import deque
from typing import NamedTuple

from bilevel_cav.model.readings import Mount, Odometry
from bilevel_cav.model.settings.sensing import Sensing
from bilevel_cav.model.vehicle import VehicleType
from bilevel_cav.onboard.localization.kalman_filter import OdometryKalmanFilter, Value
from bilevel_cav.onboard.localization.odometry_mount import Alignment, OdometryMount
from bilevel_cav.onboard.localization.odometry_prediction import velocity_sigma, yaw_rate_sigma
from bilevel_cav.onboard.localization.odometry_startup import Startup
from bilevel_cav.onboard.localization.twist import TwistFilter
from bilevel_cav.onboard.localization.twist_limits import angular_limits, linear_limits
from bilevel_cav.perception.stamps import MAX_LATENCY, StampClock

T265_FAILED = 5.0  # between the codes for low confidence, 1, and for failed tracking, 10
MAX_MAGNITUDE = 1e9  # of a reading's values together; any more counts as not finite
MAX_EVENTS = 256  # jumps, and gaps, that are kept
SAME_PERIOD = 1e-4  # s, within which the stamps and the steady clock agree

MIN_HEADING_JUMP = 0.1  # rad; a smaller step of the heading is followed
MAX_JUMPS_IN_A_ROW = 5  # more are no jumps, but a twist that does not fit the pose
ISOLATED_SHARE = 0.75  # of an isolated jump, that shows in a single step
ISOLATED_SIGMAS = 7.0  # of the pose's noise, which that step exceeds
SUSPECT_TIME = 5.0  # s for which a suspect jump may still be followed
MAX_SIDESLIP = 0.2  # rad

# A jump to this near zero is a reset.
RESET_RADIUS = 0.002  # m
RESET_RADIUS_AFTER_OUTAGE = 0.1  # m; the sensor may have moved since it restarted
RESET_YAW_RATIO = 10  # rad for each metre of the radius


class Event(NamedTuple):
    time: float  # s on the steady clock: of a jump, or of a gap's start
    size: float  # m of a jump, or s of a gap


class OdometryFilter:
    """Adds up the steps that an odometry's pose and twist agree on. The body begins at zero."""

    def __init__(self, vehicle: VehicleType, settings: Sensing, mount: Mount, t265: bool) -> None:
        self.position = 0j  # of the body's centre
        self.yaw = 0.0
        self.velocity = 0j  # of the centre, on the body's axes
        self.yaw_rate = 0.0
        self.last: Odometry | None = None  # the last good reading
        self.stamp = -math.inf  # when it was measured, on the steady clock
        self.received_at = -math.inf
        self.period = 0.0  # s since the good one before it
        self.fault: str | None = "no odometry yet"
        self.was_reset = False  # whether the last reading showed a restart from zero
        self.jumps: deque[Event] = deque(maxlen=MAX_EVENTS)
        self.gaps: deque[Event] = deque(maxlen=MAX_EVENTS)
        self.jumps_in_a_row = 0
        self.clock = StampClock()
        self.linear = TwistFilter(0j, linear_limits(vehicle))
        self.angular = TwistFilter(0.0, angular_limits(vehicle))
        self._settings = settings
        self._t265 = t265
        self._braking = vehicle.max_deceleration
        self._mount = OdometryMount(mount, vehicle.pivot_offset)
        self._positions = OdometryKalmanFilter(0j, settings.min_jump, finds_hidden_jumps=True)
        self._headings = OdometryKalmanFilter(0.0, MIN_HEADING_JUMP, finds_hidden_jumps=False)
        self._startup: Startup | None = None  # until the noise is known
        self._before_jump: Alignment | None = None  # before the latest run of jumps
        self._before_suspects: Alignment | None = None  # before the suspect jumps, if any
        self._last_suspect_at = -math.inf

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
        pose_size = abs(reading.x) + abs(reading.y) + abs(reading.yaw)
        magnitude = pose_size + abs(reading.vx) + abs(reading.vy) + abs(reading.yaw_rate)
        if not magnitude < MAX_MAGNITUDE:  # as for NaN
            self.fault = "the odometry is not finite; a T265 must be plugged in again"
            return False
        if self._t265 and reading.code > T265_FAILED:
            self.fault = "the T265 has lost tracking"
            return False
        last = self.last
        if last is None:
            self._begin(now, reading)
        elif reading.stamp == last.stamp != 0 and reading.x == last.x:
            return False  # a repeated message is no sign of life
        else:
            self._step(now, last, reading)
        self.last = reading
        self.received_at = now
        self.fault = None
        self.yaw_rate = self.angular.value
        self.velocity = self._mount.centre_velocity(self.linear.value, self.yaw_rate)
        return True

    def follow_jump(self, reading: Odometry, max_size: float) -> None:
        """Take a jump in the newest reading for motion, if the body can have gone so far."""
        jumped = self.jumps_in_a_row == 1 and not self.was_reset
        if jumped and self._before_jump and self.jumps[-1].size <= max_size:
            self._follow_pose_since(self._before_jump, reading)
            self.jumps_in_a_row = 0

    def _begin(self, now: float, reading: Odometry) -> None:
        self.stamp = self.clock.steady(now, reading.stamp)
        self._startup = Startup(reading, self._positions, self._headings)
        self._positions.residual = complex(reading.x, reading.y)
        self._headings.residual = math.remainder(reading.yaw, math.tau)
        self.linear.begin(complex(reading.vx, reading.vy))
        self.angular.begin(reading.yaw_rate)

    def _step(self, now: float, last: Odometry, reading: Odometry) -> None:
        positions, headings = self._positions, self._headings
        last_position = complex(last.x, last.y)
        frame_step = complex(reading.x, reading.y) - last_position  # in the odometry's frame
        raw_turn = math.remainder(reading.yaw - last.yaw, math.tau)
        raw_step = frame_step * rect(1, -last.yaw - raw_turn / 2)  # on the sensor's axes
        vertical_step = reading.z - last.z
        start_position = last_position - positions.residual  # filtered
        start_yaw = last.yaw - headings.residual
        start_time = self.stamp
        period = self.period = self._period(now, reading.stamp - last.stamp, raw_step)
        self.stamp = self.clock.steady(now, reading.stamp)

        # 1. Predict.
        velocity, step_sigma, turn_sigma = self._select_twist(reading, raw_step, raw_turn)
        turn = self.angular.value * period
        predicted = velocity * rect(period, start_yaw + turn / 2)

        # 2. Correct.
        was_settled = positions.settled
        step_error = frame_step - predicted
        turn += headings.correct(raw_turn - turn, turn_sigma)
        step = predicted + positions.correct(step_error, step_sigma, vertical_step)
        step *= rect(1, -start_yaw)
        jumped = bool(positions.jump or headings.jump)

        # 3. Log.
        is_gap = self.stamp - start_time > self._settings.max_gap
        self.was_reset = False
        if jumped or self.jumps_in_a_row or self.fault is not None or is_gap:
            self._log_events(reading, start_time, is_gap, jumped, abs(step_error))
        if self.was_reset:
            return
        if is_gap and not was_settled:  # the twist alone would bridge it
            before_gap = Alignment(start_time, self.position, self.yaw, last_position, last.yaw)
            self._follow_pose_since(before_gap, reading)
            return

        # 4. Check the twist, and move.
        is_isolated = self._compare_twist(reading, raw_step, raw_turn, vertical_step)
        if not is_isolated:
            use_raw = jumped or self._startup is not None
            if self.linear.derived:
                filtered_step = raw_step if use_raw else step * rect(1, -turn / 2)
                self.linear.derive(raw_step, filtered_step, period, positions.noise)
            if self.angular.derived:
                self.angular.derive(raw_turn, raw_turn if use_raw else turn, period, headings.noise)
        if self.jumps_in_a_row == 1:
            self._before_jump = Alignment(
                start_time, self.position, self.yaw, start_position, start_yaw
            )
        self.position += self._mount.centre_step(step, turn) * rect(1, self.yaw)
        self.yaw += turn

        # 5. Revise.
        if self._startup is not None:
            self._revise_startup(self._startup, reading)
        elif jumped and not is_isolated:
            self._note_suspect_jump(reading)
        elif is_isolated and self._before_suspects:
            self._exclude_from_suspects(self._before_suspects, step_error)
        if self._startup is None:
            self._review_twist(reading)

    def _period(self, now: float, by_stamps: float, step: complex) -> float:
        """Return the time between two readings: by their stamps, unless that clock has stepped."""
        by_arrival = now - self.received_at
        if abs(by_stamps - by_arrival) <= SAME_PERIOD:
            return by_stamps
        stamps_are_credible = 0 < by_stamps < by_arrival + 2 * MAX_LATENCY
        arrival_error = abs(step - self.linear.value * by_arrival)
        stamps_error = abs(step - self.linear.value * by_stamps)
        arrival_fits_better = by_arrival > 0 and arrival_error < stamps_error / 2
        # A derived twist cannot say which clock is right.
        if stamps_are_credible and (self.linear.derived or not arrival_fits_better):
            return by_stamps
        self.clock = StampClock()
        return max(by_arrival, 0.0)

    def _select_twist(
        self, reading: Odometry, step: complex, turn: float
    ) -> tuple[complex, float, float]:
        """Return the period's mean velocity, and the sigmas of the predicted step and turn."""
        linear, angular = self.linear, self.angular
        period = self.period
        noise = self._positions.noise
        old_velocity, old_yaw_rate = linear.value, angular.value
        linear.select(complex(reading.vx, reading.vy), step, period, noise)
        angular.select(reading.yaw_rate, turn, period, self._headings.noise)
        mean = complex((linear.value.real + old_velocity.real) / 2, linear.value.imag)
        linear_sigma = velocity_sigma(linear, old_velocity, mean, period, noise, self._braking)
        angular_sigma = yaw_rate_sigma(angular, old_yaw_rate, period, self._settings.max_gap)
        return mean, linear_sigma * period, angular_sigma * period

    def _log_events(
        self, reading: Odometry, start_time: float, is_gap: bool, jumped: bool, step_error: float
    ) -> None:
        """Log a gap or a jump, and decide whether this is a reset."""
        if is_gap:
            self.gaps.append(Event(start_time, self.stamp - start_time))
        radius = RESET_RADIUS_AFTER_OUTAGE if is_gap or self.fault is not None else RESET_RADIUS
        at_origin = math.hypot(reading.x, reading.y) < radius
        at_zero = at_origin and abs(reading.yaw) < RESET_YAW_RATIO * radius
        self.was_reset = at_zero and step_error > radius + self._settings.min_jump
        if jumped or self.was_reset:
            self.jumps.append(Event(self.stamp, self._positions.jump or step_error))
        self.jumps_in_a_row = self.jumps_in_a_row + 1 if jumped else 0
        if is_gap or self.was_reset:
            self.linear.clear_history()
            self.angular.clear_history()
            self._before_suspects = None
            self._startup = None

    def _compare_twist(
        self, reading: Odometry, step: complex, turn: float, vertical_step: float
    ) -> bool:
        """Compare the twist with the pose's step, and say whether that is an isolated jump."""
        is_first_jump = self.jumps_in_a_row == 1
        step_limit = _isolated_size(self._positions) if is_first_jump else math.inf
        turn_limit = _isolated_size(self._headings) if is_first_jump else math.inf
        velocity = complex(reading.vx, reading.vy)
        by_step = self.linear.compare(velocity, step, self.period, step_limit)
        by_turn = self.angular.compare(reading.yaw_rate, turn, self.period, turn_limit)
        by_height = is_first_jump and abs(vertical_step) > self._settings.min_jump / 2
        return by_step or by_turn or by_height

    def _revise_startup(self, startup: Startup, reading: Odometry) -> None:
        """Until the noise is known only the twist is followed. Make up for it if it was wrong."""
        startup.note_step_changes(self.linear.step_change, self.angular.step_change)
        if not self._positions.settled:
            for twist in (self.linear, self.angular):
                if twist.is_plainly_wrong():
                    twist.distrust()
                    pose = self._mount.pose_since(startup.origin, reading, self.yaw)
                    self.position, self.yaw = pose
            return
        self._startup = None
        distrusted = self.linear.distrusted or self.angular.distrusted
        # A filter that has no residual left has given up what the twist missed.
        dropped_motion = not self._positions.residual or not self._headings.residual
        if startup.had_no_jump() and (distrusted or dropped_motion):
            self._follow_pose_since(startup.denoised_origin(), reading)

    def _note_suspect_jump(self, reading: Odometry) -> None:
        self._before_suspects = self._before_suspects or self._before_jump
        self._last_suspect_at = self.stamp
        if self._positions.jump and self._twist_slips(reading):
            self.linear.distrust()
        for pose, twist in ((self._positions, self.linear), (self._headings, self.angular)):
            if pose.jump and self.jumps_in_a_row == MAX_JUMPS_IN_A_ROW:
                twist.distrust()
            if pose.jump and twist.derived and self._before_suspects:
                self._follow_pose_since(self._before_suspects, reading)

    def _twist_slips(self, reading: Odometry) -> bool:
        """Say whether a twist has the pivot go sideways or backward, as these vehicles do not."""
        velocity = self._mount.pivot_velocity(complex(reading.vx, reading.vy), self.angular.value)
        return abs(velocity) > self.linear.limits.step and abs(phase(velocity)) > MAX_SIDESLIP

    def _exclude_from_suspects(self, before: Alignment, jump: complex) -> None:
        """Keep an isolated jump out of what may yet be followed."""
        shifted = before._replace(sensor_position=before.sensor_position + jump)
        self._before_suspects = None if self._headings.jump else shifted

    def _review_twist(self, reading: Odometry) -> None:
        """If the twist proves wrong, follow the suspect jumps after all."""
        if self.stamp - self._last_suspect_at > SUSPECT_TIME:
            self._before_suspects = None
        strict = self._before_suspects is not None
        is_wrong = self.linear.review(self.stamp, self._positions.noise, strict)
        is_wrong |= self.angular.review(self.stamp, self._headings.noise, strict)
        if is_wrong:
            self._follow_pose_since(self._before_suspects or self._alignment(reading), reading)

    def _alignment(self, newest: Odometry) -> Alignment:
        position = complex(newest.x, newest.y) - self._positions.residual
        yaw = newest.yaw - self._headings.residual
        return Alignment(self.stamp, self.position, self.yaw, position, yaw)

    def _follow_pose_since(self, then: Alignment, reading: Odometry) -> None:
        """Take all that the pose has done since then for motion, jumps included."""
        self.position, self.yaw = self._mount.pose_since(then, reading, self.yaw)
        self._positions.accept()
        self._headings.accept()
        self._before_suspects = None
        while self.jumps and self.jumps[-1].time > then.time:
            self.jumps.pop()


def _isolated_size(pose: OdometryKalmanFilter[Value]) -> float:
    """Return the size above which the step of a jump stands out by itself."""
    if not pose.jump:
        return math.inf
    return max(ISOLATED_SHARE * pose.jump, ISOLATED_SIGMAS * pose.noise)
