"""Telling motion from noise and from jumps, in one coordinate of an odometry."""

from __future__ import annotations

import math
from typing import Generic, TypeVar

Value = TypeVar("Value", float, complex)

SETTLING = 14  # samples that only teach the noise, and where the odometry's frame begins
NOISE_MEMORY = 100  # samples
SIGMAS = 5.5  # a lag of this many standard deviations is no accident
RECENT = 0.2  # the newest sample's weight in the mean lag, which shows jumps that noise hides


class OdometryKalmanFilter(Generic[Value]):
    """A Kalman filter of a position (complex) or a heading (real), and of the sum of its jumps.

    The twist predicts each step, and the pose corrects it as far as the noise, which is learnt,
    allows. A smooth pose is followed exactly, even with a poor twist. A lag that neither noise nor
    drift explains is a jump: it, and what later samples add to its size, is not passed on.
    """

    def __init__(self, zero: Value, least_jump: float, finds_hidden: bool) -> None:
        self.lag: Value = zero  # the last reading less its filtered value
        self.jump = 0.0  # the size of the jump in the last step, if any
        self.least_jump = least_jump
        self.noise = 0.0  # the standard deviation of a reading, on each axis
        self.settled = False  # whether the noise is known
        self._finds_hidden = finds_hidden
        self._axes = 2 if isinstance(zero, complex) else 1
        self._zero: Value = zero
        self._surprise: Value = zero
        self._mean_lag: Value = zero
        self._followed: Value = zero  # the recent corrections, which a late verdict takes back
        self._early: list[tuple[float, Value]] = []
        self._count = 0
        self._noise = 0.0  # its variance
        self._variance = 0.0  # of the filtered value
        self._shared = 0.0  # its covariance with the sum of the jumps

    def follow(self, surprise: Value, drift: float, witness: float = 0.0) -> Value:
        """Return what to add to the predicted step.

        `surprise` is the measured step less the predicted one, and `drift` the prediction's
        standard deviation. `witness` is a step on another axis, which can only be a jump.
        """
        lag = self.lag + surprise
        # Second differences hold six times the noise, and nothing of a bias in the twist.
        roughness = abs(surprise - self._surprise) ** 2 / (6 * self._axes)
        self._surprise = surprise
        self._count = count = self._count + 1
        variance = self._variance + drift * drift
        if count <= SETTLING:
            self.lag, self._variance = lag, variance
            self._settle(roughness)
            return self._zero
        noise = self._noise
        least = self.least_jump
        if roughness > 9 * noise:  # a jump must not pass for noise
            roughness = min(roughness, 9 * noise + least * least / 100)
        self._noise += (roughness - noise) / (count if count < NOISE_MEMORY else NOISE_MEMORY)
        self.noise = math.sqrt(self._noise)
        doubt = SIGMAS * SIGMAS * (1 + 2 * SETTLING / count)
        total = variance + noise + 1e-18
        kept = noise / total  # the share of the lag that is put down to noise
        mean_lag = self._mean_lag + RECENT * (lag * kept - self._mean_lag)
        size = abs(lag) ** 2 + witness * witness
        sudden = size > least * least and size > doubt * total
        if sudden or (
            self._finds_hidden
            and abs(mean_lag) > least / 2
            and abs(mean_lag) ** 2 > doubt * (variance / 2 + noise * RECENT / (2 - RECENT))
        ):
            undone = self._zero if sudden else -self._followed
            self.jump = abs(complex(abs(lag - undone), witness))
            self._absorb()
            return undone
        correction = lag * ((variance - self._shared) / total)
        self.lag, self._mean_lag, self.jump = lag * kept, mean_lag, 0.0
        self._variance, self._shared = variance * kept, self._shared * kept
        self._followed += correction * kept - RECENT / 2 * self._followed
        return correction

    def accept(self) -> None:
        """Take the last reading for the filtered value, which later ones will refine."""
        self._absorb()
        self._shared = 0.0

    def _settle(self, roughness: float) -> None:
        """Take the frame to begin at zero, unless the first readings clearly say otherwise."""
        self._early.append((roughness, self.lag))
        if self._count == SETTLING:
            # The first two hold the frame's origin, and the two largest may hold a jump.
            calm = sorted(roughness for roughness, _ in self._early[2:])[:-2]
            self._noise = 1.7 * sum(calm) / len(calm)
            self.noise, self.settled = math.sqrt(self._noise), True
            offset = abs(sum(lag for _, lag in self._early)) / SETTLING
            if offset**2 > SIGMAS * SIGMAS * self._noise / 2:
                self._absorb()

    def _absorb(self) -> None:
        self.lag = self._mean_lag = self._followed = self._zero
        self._variance = self._shared = self._noise
