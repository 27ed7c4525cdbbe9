"""Judging an odometry's twist by its pose and by the vehicle's limits, and replacing a bad one."""

from __future__ import annotations

import math
from collections import deque
from dataclasses import dataclass
from typing import Generic, NamedTuple

from bilevel_cav.model.vehicle import VehicleType
from bilevel_cav.onboard.localization.kalman_filter import Value

SPIKE_TIME = 0.1  # s for which the last good value stands in for a refused one
MAX_REFUSAL = 0.5  # s, after which a twist that is still refused is not trusted
MIN_DERIVING_TIME = 0.1  # s, the time constant with which a smooth pose is differentiated
SIGMAS = 5.0  # of a pose's noise; the difference of two poses stays within this
SAMPLE_PERIOD = 0.095  # s between the samples of the residual
STRIDES = (1, 2, 4, 8, 16)  # samples in each third of a window, from the quickest to the keenest
RAMP_RATIO = 4.0  # the most by which the thirds of a ramp differ
SCALE_TOLERANCE = 0.05  # of its size, by which a sound twist may differ from the pose
MAX_DELAY = 0.15  # s by which a sound twist may lag, as a rolling mean does
STEADY_STEPS = 5  # in a row that differ alike from the twist, which noise does not do
STEADY_SPREAD = 0.3  # of their mean, within which they are alike
PROBATION_STRIDE = 8
PROBATION = 3.0  # s of motion in which a twist must fit the pose, to be trusted again
HEADROOM = 1.5  # times its limits, which no vehicle reaches
SPEED_LEAP = 0.1  # of the top speed, by which a sound twist may step
SPEED_BIAS = 0.01  # m/s, of a sound twist
YAW_ACCELERATION = 5.0  # rad/s²
YAW_RATE_LEAP, YAW_RATE_BIAS = 0.4, 0.01  # rad/s, as for the speed


class Limits(NamedTuple):
    """Of one component of the twist, in m and s or in rad and s."""

    most: float  # that the vehicle can do
    acceleration: float
    leap: float  # from one reading to the next, on top of the acceleration
    bias: float  # of a sound twist

    def is_leap(self, change: float, period: float) -> bool:
        """Say whether the vehicle cannot have made this change in this time."""
        return abs(change) > self.leap + self.acceleration * period


def linear_limits(vehicle: VehicleType) -> Limits:
    acceleration = max(vehicle.max_acceleration, vehicle.max_deceleration)
    top = vehicle.max_speed
    return Limits(HEADROOM * top, HEADROOM * acceleration, SPEED_LEAP * top, SPEED_BIAS)


def angular_limits(vehicle: VehicleType) -> Limits:
    # The quickest turn is the tightest, at the speed that the grip allows.
    curvature = vehicle.max_curvature
    speed = min(vehicle.max_speed, math.sqrt(vehicle.max_lateral_acceleration / curvature))
    return Limits(HEADROOM * speed * curvature, YAW_ACCELERATION, YAW_RATE_LEAP, YAW_RATE_BIAS)


@dataclass(slots=True)
class _Sample(Generic[Value]):
    time: float
    residual: Value  # the pose's steps less the reported ones, summed
    travelled: float  # by the twist
    reported: Value


class TwistFilter(Generic[Value]):
    """Gives the velocity (complex) or the yaw rate (real) of a sensor, on its own axes.

    A reported value that the vehicle cannot have reached is refused, unless the pose confirms it.
    One that keeps differing from the pose, or has always been zero, is not trusted. In both cases
    the value is derived from the pose.
    """

    def __init__(self, zero: Value, limits: Limits) -> None:
        self.value: Value = zero
        self.derived = True  # whether `value` is not the reported one
        self.distrusted = False
        self.bend = 0.0  # by how much the last step differed from the one before, past the limits
        self.limits = limits
        self._was_filled = False  # whether anything but zero has been reported
        self._refused = 0.0  # s for which every reported value has been refused
        self._age = 0.0  # s that the value rests on
        self._residual: Value = zero
        self._travelled = 0.0
        self._reported: Value = zero
        self._pace: Value | None = None  # of the pose's last step
        self._errors: deque[Value] = deque(maxlen=STEADY_STEPS)  # of the last reported values
        self._samples: deque[_Sample[Value]] = deque(maxlen=3 * STRIDES[-1] + 1)
        self._next_sample = -math.inf
        self._fitted = 0.0  # s of its probation that have passed

    def begin(self, reported: Value) -> None:
        """Take the first value, which no step of the pose can confirm."""
        if reported and abs(reported) <= self.limits.most:
            self.value = self._reported = reported
            self.derived, self._was_filled, self._age = False, True, math.inf

    def select(self, reported: Value, step: Value, period: float, noise: float) -> None:
        """Set `value` to the reported one, if that is credible. The pose has this `noise`."""
        if reported:
            self._was_filled = True
        elif not self._was_filled:
            return
        limits = self.limits
        credible = not limits.is_leap(abs(reported - self.value), period)
        if not credible:
            gain = abs(step - self.value * period) - abs(step - reported * period)
            confirmed = gain > max(SIGMAS * noise, abs(reported - self.value) * period / 2)
            credible = confirmed or (self._age == 0 and abs(reported) <= limits.most)
        self._refused = 0.0 if credible else self._refused + period
        if self._refused > MAX_REFUSAL:
            self.distrust()
        self.derived = self.distrusted or not credible
        if not self.derived:
            self.value, self._age = reported, math.inf

    def deriving_time(self, noise: float) -> float:
        """Return the time constant that balances the pose's noise against the lag."""
        return max(MIN_DERIVING_TIME, 2 * math.sqrt(noise / self.limits.acceleration))

    def derive(self, step: Value, filtered: Value, period: float, noise: float) -> None:
        """Move `value` towards the rate of the pose's step. A young value takes the raw step."""
        if period <= 0 or (0 < self._refused <= SPIKE_TIME and not self.distrusted and self._age):
            return
        memory = self.deriving_time(noise)
        if self._age > 2 * memory:
            step = filtered
        self.value += (step - self.value * period) / (min(self._age, memory) + period)
        self._age += period

    def compare(self, reported: Value, step: Value, period: float, outlier: float) -> bool:
        """Add up how far the pose differs from the twist. Say if this step is a lone outlier.

        That is one which differs by over `outlier` from the twist, and from the step before it.
        """
        if period <= 0:
            return abs(step) > outlier
        if self.derived and not self.distrusted:
            reported = self.value  # it has been refused already
        predicted = (reported + self._reported) * (period / 2)
        pace, self._pace, self._reported = self._pace, step / period, reported
        if pace is not None:
            self.bend = abs(step - pace * period) - self.limits.acceleration * period**2
        if self.bend > outlier and abs(step - self.value * period) > outlier:
            return True
        self._errors.append((step - predicted) / period)
        self._residual += step - predicted
        self._travelled += abs(predicted)
        return False

    def is_plainly_wrong(self) -> bool:
        """Say whether the last few steps show a bad twist, even if the noise is not known."""
        errors = self._errors
        if len(errors) < STEADY_STEPS or not self._was_filled or self.distrusted:
            return False
        mean = sum(errors) / STEADY_STEPS
        spread = max(abs(error - mean) for error in errors)
        return abs(mean) > self.limits.leap and spread < STEADY_SPREAD * abs(mean)

    def review(self, time: float, noise: float, keen: bool) -> bool:
        """Distrust the twist if the pose has been ramping away from it, and say if that is new.

        A jump is a step in the residual, and a bad twist is a ramp: it shows alike in each third
        of a window. If `keen`, any ramp that noise does not explain counts.
        """
        if time < self._next_sample:
            return False
        self._next_sample = time + SAMPLE_PERIOD
        samples = self._samples
        samples.append(_Sample(time, self._residual, self._travelled, self._reported))
        if self.distrusted:
            self._probate(noise)
            return False
        if self.derived:
            return False
        for stride in STRIDES:
            if len(samples) > 3 * stride and self._ramps(stride, noise, keen):
                first, last = self._third(stride, 0)
                error = (last.residual - first.residual) / (last.time - first.time)
                self.distrust((first.reported + last.reported) / 2 + error)
                return True
        return False

    def distrust(self, pace: Value | None = None) -> None:
        """Derive the value from the pose, beginning with this pace or that of its last step."""
        pace = self._pace if pace is None else pace
        if not self.derived and pace is not None:
            self.value = pace
            self._age = MIN_DERIVING_TIME
        self.distrusted = self.derived = True
        self._fitted = 0.0

    def forget(self) -> None:
        """Drop the residuals, after a gap."""
        self._samples.clear()

    def _third(self, stride: int, back: int) -> tuple[_Sample[Value], _Sample[Value]]:
        return self._samples[-1 - (back + 1) * stride], self._samples[-1 - back * stride]

    def _differs(self, stride: int, back: int, noise: float, keen: bool) -> bool:
        first, last = self._third(stride, back)
        bias = self.limits.bias * (last.time - first.time)
        allowed = SIGMAS * noise / 2 + bias
        difference = abs(last.residual - first.residual)
        if difference <= allowed:
            return False
        allowed += MAX_DELAY * abs(last.reported - first.reported)
        if not keen:
            allowed += bias + SCALE_TOLERANCE * (last.travelled - first.travelled)
        return difference > allowed

    def _ramps(self, stride: int, noise: float, keen: bool) -> bool:
        for back in range(3):
            if not self._differs(stride, back, noise, keen):
                return False
        thirds = [self._third(stride, back) for back in range(3)]
        rises = [last.residual - first.residual for first, last in thirds]
        sizes = [abs(rise) for rise in rises]
        aligned = all((rise * rises[1].conjugate()).real > 0 for rise in rises)
        return aligned and max(sizes) <= RAMP_RATIO * min(sizes)

    def _probate(self, noise: float) -> None:
        """Trust the twist again once it has fitted for a while. At rest any twist fits."""
        stride = PROBATION_STRIDE
        if len(self._samples) <= stride:
            return
        first, last = self._third(stride, 0)
        telling = 2 * SIGMAS * noise + 4 * self.limits.bias * (last.time - first.time)
        if self._differs(stride, 0, 2 * noise, False):
            self._fitted = 0.0
        elif last.travelled - first.travelled > telling:
            self._fitted += last.time - self._samples[-2].time
        if self._fitted >= PROBATION:
            self.distrusted = False
            self.forget()
