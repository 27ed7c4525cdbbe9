"""Whether a twist has fitted the pose over the last few seconds.

The evidence is the summed error: the pose's steps less those that the twist predicts. A jump of the
pose is a single step in that sum. A bad twist is a ramp, which rises alike in three spans in a row.
"""

from __future__ import annotations

import math
from collections import deque
from dataclasses import dataclass
from typing import Generic

from bilevel_cav.onboard.localization.kalman_filter import Value

SAMPLE_PERIOD = 0.095  # s, at least
SPANS = (1, 2, 4, 8, 16)  # samples; short ones find a gross error soon, and long ones a slight one
RAMP_SPANS = 3  # in a row
RAMP_RATIO = 4.0  # the most by which their rises differ
NOISE_SIGMAS = 5.0  # of a pose's noise; the difference of two poses stays within this
SCALE_TOLERANCE = 0.05  # of its size, by which a sound twist may differ from the pose
MAX_DELAY = 0.15  # s by which a sound twist may lag, as a rolling mean does

# A distrusted twist must fit for a while, and in motion: at rest any twist fits.
RECOVERY_TIME = 3.0  # s
RECOVERY_SPAN = 8  # samples
RECOVERY_NOISE_RATIO = 2  # times the pose's noise, which is allowed for meanwhile
MOTION_SIGMAS = 2 * NOISE_SIGMAS  # of the noise, which the travel in a span must exceed
MOTION_BIASES = 4  # plus this many times the twist's bias


@dataclass(slots=True)
class _Sample(Generic[Value]):
    time: float
    summed_error: Value
    travel: float  # summed, by the twist
    reported: Value


class TwistHistory(Generic[Value]):
    """Samples of one component of a twist, which may have this `bias` and still be sound."""

    def __init__(self, bias: float) -> None:
        self.next_due = -math.inf  # the time from which it takes another sample
        self._bias = bias
        self._samples: deque[_Sample[Value]] = deque(maxlen=RAMP_SPANS * SPANS[-1] + 1)
        self._fitted_time = 0.0  # s toward RECOVERY_TIME

    def add(self, time: float, summed_error: Value, travel: float, reported: Value) -> None:
        self.next_due = time + SAMPLE_PERIOD
        self._samples.append(_Sample(time, summed_error, travel, reported))

    def clear(self) -> None:
        self._samples.clear()

    def find_ramp(self, noise: float, strict: bool) -> Value | None:
        """If the pose is ramping away from the twist, return the pose's own rate.

        If `strict`, no error of scale is allowed for.
        """
        for span in SPANS:
            if len(self._samples) > RAMP_SPANS * span and self._is_ramp(span, noise, strict):
                first, last = self._ends(span, 0)
                error = (last.summed_error - first.summed_error) / (last.time - first.time)
                return (first.reported + last.reported) / 2 + error
        return None

    def restart_recovery(self) -> None:
        self._fitted_time = 0.0

    def advance_recovery(self, noise: float) -> bool:
        """Count the newest sample toward the recovery, and say whether that is complete."""
        if len(self._samples) <= RECOVERY_SPAN:
            return False
        first, last = self._ends(RECOVERY_SPAN, 0)
        min_travel = MOTION_SIGMAS * noise + MOTION_BIASES * self._bias * (last.time - first.time)
        if self._differs(RECOVERY_SPAN, 0, RECOVERY_NOISE_RATIO * noise, strict=False):
            self._fitted_time = 0.0
        elif last.travel - first.travel > min_travel:
            self._fitted_time += last.time - self._samples[-2].time
        return self._fitted_time >= RECOVERY_TIME

    def _ends(self, span: int, back: int) -> tuple[_Sample[Value], _Sample[Value]]:
        """Return the first and the last sample of the span that lies `back` spans ago."""
        return self._samples[-1 - (back + 1) * span], self._samples[-1 - back * span]

    def _differs(self, span: int, back: int, noise: float, strict: bool) -> bool:
        first, last = self._ends(span, back)
        bias = self._bias * (last.time - first.time)
        allowed = NOISE_SIGMAS * noise / 2 + bias
        difference = abs(last.summed_error - first.summed_error)
        if difference <= allowed:
            return False
        allowed += MAX_DELAY * abs(last.reported - first.reported)
        if not strict:
            allowed += bias + SCALE_TOLERANCE * (last.travel - first.travel)
        return difference > allowed

    def _is_ramp(self, span: int, noise: float, strict: bool) -> bool:
        for back in range(RAMP_SPANS):
            if not self._differs(span, back, noise, strict):
                return False
        ends = [self._ends(span, back) for back in range(RAMP_SPANS)]
        rises = [last.summed_error - first.summed_error for first, last in ends]
        sizes = [abs(rise) for rise in rises]
        middle = rises[RAMP_SPANS // 2]
        same_direction = all((rise * middle.conjugate()).real > 0 for rise in rises)
        return same_direction and max(sizes) <= RAMP_RATIO * min(sizes)
