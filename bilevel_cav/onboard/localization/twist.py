"""Choosing between an odometry's reported twist and one that is derived from its pose.

Drivers send twists that are empty, spiky, in the wrong frame or in the wrong unit. A reported value
is used unless it is one of these:

- *Empty*: it has always been zero.
- *Refused*: the vehicle cannot have reached it, and the pose does not confirm it. The last good
  value bridges a short spike.
- *Distrusted*: it keeps being refused, or keeps differing from the pose (see `twist_history`).
  That lasts until it has fitted again for a while.

For each reading, `OdometryFilter` calls `select`, `compare`, `derive` if need be, and `review`.
"""

from __future__ import annotations

import math
from collections import deque
from typing import Generic

from bilevel_cav.onboard.localization.kalman_filter import Value
from bilevel_cav.onboard.localization.twist_history import NOISE_SIGMAS, TwistHistory
from bilevel_cav.onboard.localization.twist_limits import TwistLimits

SPIKE_TIME = 0.1  # s for which the last good value stands in for a refused one
MAX_REFUSED_TIME = 0.5  # s, after which a twist that is still refused is distrusted
MIN_TIME_CONSTANT = 0.1  # s, with which a smooth pose is differentiated
WARM_UP = 2  # time constants, for which a derived value takes the pose's unfiltered steps
STEADY_STEPS = 5  # in a row that differ alike from the twist, which noise does not do
STEADY_SPREAD = 0.3  # of their mean, within which they are alike


class TwistFilter(Generic[Value]):
    """Gives the velocity (complex) or the yaw rate (real) of a sensor, on its own axes.

    A `step` is the pose's over the `period`, on the same axes. `noise` is the pose's.
    """

    def __init__(self, zero: Value, limits: TwistLimits) -> None:
        self.value: Value = zero
        self.derived = True  # whether `value` is not the reported one
        self.distrusted = False
        self.step_change = 0.0  # from the step before to the last, beyond what acceleration allows
        self.limits = limits
        self._is_empty = True
        self._refused_time = 0.0  # s for which every reported value has been refused
        self._averaged_time = 0.0  # s of steps that `value` rests on; infinite if it was reported
        self._last_reported: Value = zero
        self._pose_rate: Value | None = None  # of the last step
        self._rate_errors: deque[Value] = deque(maxlen=STEADY_STEPS)  # of the last reported values
        self._summed_error: Value = zero
        self._travel = 0.0
        self._history: TwistHistory[Value] = TwistHistory(limits.bias)

    def begin(self, reported: Value) -> None:
        """Take the first value, which no step of the pose can confirm."""
        if reported and abs(reported) <= self.limits.maximum:
            self.value = reported
            self.derived = False
            self._last_reported = reported
            self._is_empty = False
            self._averaged_time = math.inf

    def select(self, reported: Value, step: Value, period: float, noise: float) -> None:
        """Set `value` to the reported one, if that is credible."""
        if reported:
            self._is_empty = False
        elif self._is_empty:
            return
        change = abs(reported - self.value)
        credible = not self.limits.is_too_sudden(change, period)
        if not credible:
            improvement = abs(step - self.value * period) - abs(step - reported * period)
            pose_confirms = improvement > max(NOISE_SIGMAS * noise, change * period / 2)
            is_first = self._averaged_time == 0 and abs(reported) <= self.limits.maximum
            credible = pose_confirms or is_first
        self._refused_time = 0.0 if credible else self._refused_time + period
        if self._refused_time > MAX_REFUSED_TIME:
            self.distrust()
        self.derived = self.distrusted or not credible
        if not self.derived:
            self.value = reported
            self._averaged_time = math.inf

    def compare(self, reported: Value, step: Value, period: float, outlier_size: float) -> bool:
        """Add up how far the pose differs from the twist. Say if this step is an isolated outlier.

        That is one which differs by over `outlier_size` from the twist, and from the step before.
        """
        if period <= 0:
            return abs(step) > outlier_size
        if self.derived and not self.distrusted:
            reported = self.value  # it has been refused already
        predicted = (reported + self._last_reported) * (period / 2)
        if self._pose_rate is not None:
            allowed = self.limits.acceleration * period**2
            self.step_change = abs(step - self._pose_rate * period) - allowed
        self._pose_rate = step / period
        self._last_reported = reported
        if self.step_change > outlier_size and abs(step - self.value * period) > outlier_size:
            return True
        self._rate_errors.append((step - predicted) / period)
        self._summed_error += step - predicted
        self._travel += abs(predicted)
        return False

    def derive(self, step: Value, filtered_step: Value, period: float, noise: float) -> None:
        """Move `value` towards the pose's rate, as a low-pass filter does."""
        is_spike = 0 < self._refused_time <= SPIKE_TIME and not self.distrusted
        if period <= 0 or (is_spike and self._averaged_time > 0):
            return
        time_constant = self.time_constant(noise)
        if self._averaged_time > WARM_UP * time_constant:
            step = filtered_step
        memory = min(self._averaged_time, time_constant)
        self.value += (step - self.value * period) / (memory + period)
        self._averaged_time += period

    def review(self, time: float, noise: float, strict: bool) -> bool:
        """Distrust the twist, or trust it again, by its history. Say if it is newly distrusted.

        `strict` is as for `TwistHistory.find_ramp`.
        """
        history = self._history
        if time < history.next_due:
            return False
        history.add(time, self._summed_error, self._travel, self._last_reported)
        if self.distrusted:
            if history.advance_recovery(noise):
                self.distrusted = False
                history.clear()
        elif not self.derived and (pose_rate := history.find_ramp(noise, strict)) is not None:
            self.distrust(pose_rate)
            return True
        return False

    def time_constant(self, noise: float) -> float:
        """Return that of a derived value, which balances the pose's noise against the lag."""
        return max(MIN_TIME_CONSTANT, 2 * math.sqrt(noise / self.limits.acceleration))

    def is_plainly_wrong(self) -> bool:
        """Say whether the last few steps show a bad twist, even if the noise is not known."""
        errors = self._rate_errors
        if len(errors) < STEADY_STEPS or self._is_empty or self.distrusted:
            return False
        mean = sum(errors) / STEADY_STEPS
        spread = max(abs(error - mean) for error in errors)
        return abs(mean) > self.limits.step and spread < STEADY_SPREAD * abs(mean)

    def distrust(self, pose_rate: Value | None = None) -> None:
        """Derive the value from the pose, beginning with this rate or that of its last step."""
        if pose_rate is None:
            pose_rate = self._pose_rate
        if not self.derived and pose_rate is not None:
            self.value = pose_rate
            self._averaged_time = MIN_TIME_CONSTANT
        self.distrusted = True
        self.derived = True
        self._history.restart_recovery()

    def clear_history(self) -> None:
        self._history.clear()
