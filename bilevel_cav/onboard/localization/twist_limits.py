"""What a vehicle's speed and yaw rate can do, with room to spare."""

from __future__ import annotations

import math
from typing import NamedTuple

from bilevel_cav.model.vehicle import VehicleType

HEADROOM = 1.5  # times its limits, which no vehicle reaches
SPEED_STEP = 0.1  # of the top speed
SPEED_BIAS = 0.01  # m/s
YAW_ACCELERATION = 5.0  # rad/s²
YAW_RATE_STEP = 0.4  # rad/s
YAW_RATE_BIAS = 0.01  # rad/s


class TwistLimits(NamedTuple):
    """Of one component of the twist, in m and s or in rad and s."""

    maximum: float
    acceleration: float
    step: float  # from one reading to the next, on top of the acceleration
    bias: float  # of a sound twist

    def is_too_sudden(self, change: float, period: float) -> bool:
        """Say whether the vehicle cannot have made this change in this time."""
        return abs(change) > self.step + self.acceleration * period


def linear_limits(vehicle: VehicleType) -> TwistLimits:
    acceleration = max(vehicle.max_acceleration, vehicle.max_deceleration)
    speed = vehicle.max_speed
    return TwistLimits(HEADROOM * speed, HEADROOM * acceleration, SPEED_STEP * speed, SPEED_BIAS)


def angular_limits(vehicle: VehicleType) -> TwistLimits:
    # The quickest turn is the tightest, at the speed that the grip allows.
    curvature = vehicle.max_curvature
    speed = min(vehicle.max_speed, math.sqrt(vehicle.max_lateral_acceleration / curvature))
    return TwistLimits(HEADROOM * speed * curvature, YAW_ACCELERATION, YAW_RATE_STEP, YAW_RATE_BIAS)
