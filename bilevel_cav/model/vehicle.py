"""A vehicle's size and limits."""

from __future__ import annotations

import math
from typing import Literal

import numpy as np
from pydantic import Field, model_validator

from bilevel_cav.model.columns import POSE_X, POSE_Y, POSE_YAW
from bilevel_cav.model.jit import Array
from bilevel_cav.model.section import Section

# Plans use these shares of a vehicle's limits. The rest is left to the controller.
SPEED_SHARE = 0.95
ACCELERATION_SHARE = 0.8
BRAKING_SHARE = 0.6
LATERAL_SHARE = 0.9
STEERING_SHARE = 0.95
FIRM = 0.92  # of the acceleration and braking limits, the most that a plan uses to keep a tunnel
OWN_TYPE_MARK = " of robot "  # joins a type's name and an id, for a robot that differs from it

Footprint = tuple[float, float, float]  # pivot offset, length and width, as kernels take them


class VehicleType(Section):
    """A rectangle on wheels.

    A vehicle's position is the centre of its body. Paths and trajectories describe its *pivot*,
    the point that never slips sideways, so that the heading is their tangent: the middle of the
    rear axle, or the centre itself for a differential drive.
    """

    drive: Literal["differential", "ackermann"] = Field(description="How it steers")
    length: float = Field(ge=0.05, le=25, description="Of the body, m")
    width: float = Field(ge=0.05, le=4, description="Of the body, m")
    wheelbase: float = Field(
        default=0.0, ge=0, le=20, description="Ackermann only, centred on the body, m"
    )
    max_steering: float = Field(default=0.0, ge=0, le=1.5, description="Ackermann only, rad")
    max_speed: float = Field(ge=0.02, le=50, description="m/s")
    max_acceleration: float = Field(ge=0.02, le=20, description="m/s²")
    max_deceleration: float = Field(ge=0.02, le=20, description="Full braking, m/s²")
    max_lateral_acceleration: float = Field(ge=0.02, le=50, description="m/s²")

    @model_validator(mode="after")
    def _can_steer(self) -> VehicleType:
        if self.drive == "ackermann" and not (self.wheelbase > 0 and self.max_steering > 0):
            raise ValueError("an ackermann drive needs a wheelbase and a max_steering above 0")
        if self.drive == "ackermann" and self.wheelbase > self.length:
            raise ValueError("the wheelbase exceeds the length; shorten the wheelbase")
        return self

    @property
    def pivot_offset(self) -> float:
        """How far the centre lies ahead of the pivot."""
        return self.wheelbase / 2 if self.drive == "ackermann" else 0.0

    @property
    def max_curvature(self) -> float:
        """Of the pivot's path. A differential drive turns no tighter than about one wheel."""
        if self.drive == "ackermann":
            return math.tan(self.max_steering) / self.wheelbase
        return 2 / self.width

    @property
    def footprint(self) -> Footprint:
        return self.pivot_offset, self.length, self.width

    def centres(self, pivots: Array) -> Array:
        """Turn rows of the pivot's x, y, yaw into those of the centre."""
        x, y, yaw = pivots[:, POSE_X], pivots[:, POSE_Y], pivots[:, POSE_YAW]
        offset = self.pivot_offset
        return np.column_stack([x + offset * np.cos(yaw), y + offset * np.sin(yaw), yaw])

    def pivot(self, x: float, y: float, yaw: float) -> tuple[float, float]:
        """Return where the pivot is when the centre has this pose."""
        offset = self.pivot_offset
        return x - offset * math.cos(yaw), y - offset * math.sin(yaw)
