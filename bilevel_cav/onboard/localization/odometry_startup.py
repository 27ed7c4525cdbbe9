"""An odometry's first readings, before its noise is known.

Jumps cannot be told from noise yet, so the body follows the twist alone. What is noted here lets
`OdometryFilter` make up for that afterwards, should the twist have been wrong.
"""

from __future__ import annotations

import math

from bilevel_cav.model.readings import Odometry
from bilevel_cav.onboard.localization.kalman_filter import OdometryKalmanFilter
from bilevel_cav.onboard.localization.odometry_mount import Alignment

EARLY_SIGMAS = 10.0  # of a noise that is known from the first few readings alone


class Startup:
    def __init__(
        self,
        first: Odometry,
        positions: OdometryKalmanFilter[complex],
        headings: OdometryKalmanFilter[float],
    ) -> None:
        self.origin = Alignment(-math.inf, 0j, 0.0, complex(first.x, first.y), first.yaw)
        self._positions = positions
        self._headings = headings
        self._position_change = 0.0  # the largest from one step to the next
        self._heading_change = 0.0

    def note_step_changes(self, of_position: float, of_heading: float) -> None:
        self._position_change = max(self._position_change, of_position)
        self._heading_change = max(self._heading_change, of_heading)

    def had_no_jump(self) -> bool:
        """Say whether the pose was smooth. The noise must be known by now."""
        positions, headings = self._positions, self._headings
        return (
            self._position_change < positions.min_jump + EARLY_SIGMAS * positions.noise
            and self._heading_change < headings.min_jump + EARLY_SIGMAS * headings.noise
        )

    def denoised_origin(self) -> Alignment:
        """Return the origin, at zero if noise explains how far the first reading was from it."""
        origin = self.origin
        if abs(origin.sensor_position) <= EARLY_SIGMAS * self._positions.noise:
            origin = origin._replace(sensor_position=0j)
        if abs(origin.sensor_yaw) <= EARLY_SIGMAS * self._headings.noise:
            origin = origin._replace(sensor_yaw=0.0)
        return origin
