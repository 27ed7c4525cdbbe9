"""Whether the vehicle moves when it is told to."""

from __future__ import annotations

import math

from bilevel_cav.model.vehicle import VehicleType
from bilevel_cav.onboard.localization.cross_check import NOISE_SIGMAS, Sample
from bilevel_cav.onboard.localization.motion_references import MOVING_SHARE, Commands
from bilevel_cav.onboard.localization.odometry import OdometryFilter

TRIAL_DISTANCE = 0.15  # of its length, that a vehicle is told to drive before its pose must change
NOISE_ALLOWANCE = 1.5  # times the motion that noise can hide, which it is told to drive as well
START_DELAY = 0.2  # s that a base may then still take, beyond the declared latency
FIRST_PAUSE = 1.0  # s until it tries again; each further pause is twice as long
FIRM_BRAKING = 0.4  # of full braking


class ResponseMonitor:
    """If the pose stands while the base is told to move, the base or the odometry has failed.

    Should it be the odometry, the vehicle is driving blind. So it pauses, and tries again ever more
    rarely. A base that was seen to brake against its commands has stalled, and may go on trying.
    """

    def __init__(self, vehicle: VehicleType, commands: Commands, latency: float) -> None:
        self._commands = commands
        self._delay = latency + START_DELAY
        self._moving_speed = MOVING_SHARE * vehicle.max_speed
        self._braking = FIRM_BRAKING * vehicle.max_deceleration
        self._trial_distance = TRIAL_DISTANCE * vehicle.length
        self._last: Sample | None = None
        self._stalled = False
        self._rest_position = complex(math.inf)
        self._trial_start = 0.0  # the commands' summed distance, when the present trial began
        self._pause_time = FIRST_PAUSE
        self._pause_start = math.inf

    def update(self, sample: Sample, odometry: OdometryFilter) -> None:
        commanded = sample.reckonings[self._commands].distance
        hidden = NOISE_SIGMAS * odometry.noise
        self._watch_for_stall(sample, odometry)
        if abs(sample.position - self._rest_position) > hidden:
            self._rest_position = sample.position
            self._begin_trial(commanded, FIRST_PAUSE)
        elif sample.time > self._pause_start + self._pause_time:
            self._begin_trial(commanded, 2 * self._pause_time)
        elif not self._stalled:
            in_vain = commanded - self._trial_start
            if in_vain > self._trial_distance + NOISE_ALLOWANCE * hidden:
                self._pause_start = min(self._pause_start, sample.time + self._delay)

    def must_pause(self, now: float) -> bool:
        return now >= self._pause_start

    def _begin_trial(self, commanded: float, pause_time: float) -> None:
        self._trial_start = commanded
        self._pause_time = pause_time
        self._pause_start = math.inf

    def _watch_for_stall(self, sample: Sample, odometry: OdometryFilter) -> None:
        """Only a measured speed counts. One that is derived from a stuck pose fades out too."""
        last, self._last = self._last, sample
        if last is not None and sample.speed > self._moving_speed:
            brakes = last.speed - sample.speed > self._braking * (sample.time - last.time)
            unasked = sample.reckonings[self._commands].speed > sample.speed
            self._stalled = brakes and unasked and not odometry.linear.derived
