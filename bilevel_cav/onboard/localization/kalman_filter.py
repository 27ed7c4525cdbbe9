"""Telling motion from noise and from jumps, in one coordinate of an odometry."""

from __future__ import annotations

import math
from typing import Generic, TypeVar

Value = TypeVar("Value", float, complex)

JUMP_SIGMAS = 5.5  # a residual of this many standard deviations is no accident
MEAN_WEIGHT = 0.2  # of the newest sample in the mean residual, which shows jumps that noise hides
EPSILON = 1e-18  # keeps a noiseless pose from dividing by zero

# Learning the noise.
SETTLING_SAMPLES = 14  # that only teach the noise, and where the odometry's frame begins
ORIGIN_SAMPLES = 2  # the first of those, which hold the frame's origin and are left out
TRIMMED_SAMPLES = 2  # the largest, which may hold a jump and are left out too
TRIM_CORRECTION = 1.7  # times the mean of the rest, to make up for that
NOISE_MEMORY = 100  # samples
# A jump must not pass for noise, so a later sample is clipped.
OUTLIER_RATIO = 9.0  # times the variance: three sigmas
OUTLIER_JUMP_DIVISOR = 100  # plus the least jump's square over this, so that zero noise can grow


class OdometryKalmanFilter(Generic[Value]):
    """A Kalman filter of a position (complex) or a heading (real), and of the sum of its jumps.

    The twist predicts each step, and the pose corrects it as far as the noise, which is learnt,
    allows. A smooth pose is followed exactly, even with a poor twist. A residual that neither noise
    nor drift explains is a jump: it, and what later samples add to its size, is not passed on.
    """

    def __init__(self, zero: Value, min_jump: float, finds_hidden_jumps: bool) -> None:
        self.residual: Value = zero  # the last reading less its filtered value
        self.jump = 0.0  # the size of the jump in the last step, if any
        self.min_jump = min_jump
        self.noise = 0.0  # the standard deviation of a reading, on each axis
        self.settled = False  # whether the noise is known
        self._finds_hidden_jumps = finds_hidden_jumps
        self._axes = 2 if isinstance(zero, complex) else 1
        self._zero: Value = zero
        self._last_step_error: Value = zero
        self._mean_residual: Value = zero
        self._recent_corrections: Value = zero  # which are undone if a jump is found late
        self._early: list[tuple[float, Value]] = []  # noise samples and residuals, until settled
        self._count = 0
        self._noise_variance = 0.0
        self._variance = 0.0  # of the filtered value
        self._covariance = 0.0  # of that and the sum of the jumps

    def correct(self, step_error: Value, step_sigma: float, vertical_step: float = 0.0) -> Value:
        """Return what to add to the predicted step.

        `step_error` is the measured step less the predicted one, and `step_sigma` the prediction's
        standard deviation. A `vertical_step` can only be a jump.
        """
        innovation = self.residual + step_error
        # Second differences hold six times the noise, and nothing of a bias in the twist.
        noise_sample = abs(step_error - self._last_step_error) ** 2 / (6 * self._axes)
        self._last_step_error = step_error
        self._count += 1
        variance = self._variance + step_sigma * step_sigma
        if self._count <= SETTLING_SAMPLES:
            self.residual = innovation
            self._variance = variance
            self._settle(noise_sample)
            return self._zero
        noise_variance = self._noise_variance  # as it was before this sample
        self._learn_noise(noise_sample)

        innovation_variance = variance + noise_variance + EPSILON
        noise_share = noise_variance / innovation_variance
        residual = innovation * noise_share
        mean_residual = self._mean_residual + MEAN_WEIGHT * (residual - self._mean_residual)

        # The gate, in variances, is wider while the noise rests on few samples.
        gate = JUMP_SIGMAS * JUMP_SIGMAS * (1 + 2 * SETTLING_SAMPLES / self._count)
        min_jump = self.min_jump
        squared = abs(innovation) ** 2 + vertical_step * vertical_step
        if squared > min_jump * min_jump and squared > gate * innovation_variance:
            return self._leave_out_jump(innovation, vertical_step, self._zero)
        if self._finds_hidden_jumps and abs(mean_residual) > min_jump / 2:
            mean_variance = variance / 2 + noise_variance * MEAN_WEIGHT / (2 - MEAN_WEIGHT)
            if abs(mean_residual) ** 2 > gate * mean_variance:
                return self._leave_out_jump(innovation, vertical_step, -self._recent_corrections)

        correction = innovation * ((variance - self._covariance) / innovation_variance)
        self.residual = residual
        self.jump = 0.0
        self._mean_residual = mean_residual
        self._variance = variance * noise_share
        self._covariance *= noise_share
        faded = MEAN_WEIGHT / 2 * self._recent_corrections
        self._recent_corrections += correction * noise_share - faded
        return correction

    def accept(self) -> None:
        """Take the last reading for the filtered value, which later ones will refine."""
        self._clear_residual()
        self._covariance = 0.0

    def _learn_noise(self, sample: float) -> None:
        variance = self._noise_variance
        if sample > OUTLIER_RATIO * variance:
            headroom = self.min_jump * self.min_jump / OUTLIER_JUMP_DIVISOR
            sample = min(sample, OUTLIER_RATIO * variance + headroom)
        count = self._count if self._count < NOISE_MEMORY else NOISE_MEMORY
        self._noise_variance += (sample - variance) / count
        self.noise = math.sqrt(self._noise_variance)

    def _settle(self, noise_sample: float) -> None:
        """Take the frame to begin at zero, unless the first readings clearly say otherwise."""
        self._early.append((noise_sample, self.residual))
        if self._count < SETTLING_SAMPLES:
            return
        samples = sorted(sample for sample, _ in self._early[ORIGIN_SAMPLES:])[:-TRIMMED_SAMPLES]
        self._noise_variance = TRIM_CORRECTION * sum(samples) / len(samples)
        self.noise = math.sqrt(self._noise_variance)
        self.settled = True
        offset = abs(sum(residual for _, residual in self._early)) / SETTLING_SAMPLES
        if offset**2 > JUMP_SIGMAS * JUMP_SIGMAS * self._noise_variance / 2:
            self._clear_residual()

    def _leave_out_jump(self, innovation: Value, vertical_step: float, correction: Value) -> Value:
        """Put all of the innovation but this correction down to a jump, and return the latter."""
        self.jump = abs(complex(abs(innovation - correction), vertical_step))
        self._clear_residual()
        return correction

    def _clear_residual(self) -> None:
        self.residual = self._zero
        self._mean_residual = self._zero
        self._recent_corrections = self._zero
        self._variance = self._noise_variance
        self._covariance = self._noise_variance
