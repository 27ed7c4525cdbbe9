"""Rigid transforms in three dimensions."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from bilevel_cav.model.jit import Array
from bilevel_cav.model.readings import Mount
from bilevel_cav.model.rotation import matrix_of_angles


class Transform(NamedTuple):
    """Takes coordinates in one frame to another."""

    rotation: Array
    origin: Array

    @staticmethod
    def of_mount(mount: Mount) -> Transform:
        rotation = matrix_of_angles(mount.roll, mount.pitch, mount.yaw)
        return Transform(rotation, np.array([mount.x, mount.y, mount.z]))

    @staticmethod
    def level(x: float, y: float, yaw: float, z: float = 0.0) -> Transform:
        return Transform(matrix_of_angles(0.0, 0.0, yaw), np.array([x, y, z]))

    def apply(self, points: Array) -> Array:
        return points @ self.rotation.T + self.origin

    def then(self, other: Transform) -> Transform:
        return Transform(other.rotation @ self.rotation, other.apply(self.origin))

    def inverse(self) -> Transform:
        return Transform(self.rotation.T, -self.origin @ self.rotation)


IDENTITY = Transform(np.eye(3), np.zeros(3))
