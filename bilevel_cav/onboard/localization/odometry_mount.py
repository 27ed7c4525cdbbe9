"""From the motion of an odometry's sensor to that of the body which carries it."""

from __future__ import annotations

import math
from cmath import rect
from typing import NamedTuple

from bilevel_cav.model.readings import Mount, Odometry


class Alignment(NamedTuple):
    """The body's pose at one moment, and the sensor's in the odometry's own frame."""

    time: float
    position: complex
    yaw: float
    sensor_position: complex
    sensor_yaw: float


class OdometryMount:
    """Takes steps and velocities on the sensor's axes, and returns them on the body's."""

    def __init__(self, mount: Mount, pivot_offset: float) -> None:
        self._rotation = rect(1, mount.yaw)
        self._from_centre = complex(mount.x, mount.y)
        self._from_pivot = self._from_centre + pivot_offset

    def centre_step(self, step: complex, turn: float) -> complex:
        step *= self._rotation
        return step + self._from_centre * (1 - rect(1, turn)) if self._from_centre else step

    def centre_velocity(self, velocity: complex, yaw_rate: float) -> complex:
        return velocity * self._rotation - 1j * yaw_rate * self._from_centre

    def pivot_velocity(self, velocity: complex, yaw_rate: float) -> complex:
        return velocity * self._rotation - 1j * yaw_rate * self._from_pivot

    def pose_since(
        self, then: Alignment, reading: Odometry, rough_yaw: float
    ) -> tuple[complex, float]:
        """Return the body's pose at a reading, if the odometry has not jumped since `then`.

        The body's `rough_yaw` only tells whole turns apart.
        """
        rough_turn = rough_yaw - then.yaw
        turn = rough_turn + math.remainder(reading.yaw - then.sensor_yaw - rough_turn, math.tau)
        step = (complex(reading.x, reading.y) - then.sensor_position) * rect(1, -then.sensor_yaw)
        return then.position + self.centre_step(step, turn) * rect(1, then.yaw), then.yaw + turn
