"""From a command to the joints of the robot model."""

from __future__ import annotations

import math
import xml.etree.ElementTree as ET
from collections.abc import Sequence

from bilevel_cav.model.messages import Command
from bilevel_cav.model.vehicle import VehicleType

STRAIGHT_YAW_RATE = 0.001  # rad/s; below this, AckermannSteering centres the wheels
MIN_SPEED = 1e-9  # m/s, so that a curvature stays finite
LEFT, RIGHT = -0.5, 0.5  # of the kingpin width, from the middle to each front wheel


def limited(
    vehicle: VehicleType, speed: float, command: Command, period: float
) -> tuple[float, float]:
    """Return the speed and yaw rate nearest to a command that the type's limits allow.

    `speed` is what this returned one period ago.
    """
    slowest = max(speed - vehicle.max_deceleration * period, 0.0)
    fastest = min(speed + vehicle.max_acceleration * period, vehicle.max_speed)
    speed = max(min(command.speed, fastest), slowest)
    yaw_rate = speed * command.curvature
    if abs(yaw_rate) * speed > vehicle.max_lateral_acceleration:
        yaw_rate = math.copysign(vehicle.max_lateral_acceleration / speed, yaw_rate)
    return speed, yaw_rate


def disturbed(
    vehicle: VehicleType, speed: float, command: Command, speed_error: float, steering_error: float
) -> Command:
    """Return a command with an error in its speed, and in its steering angle or yaw rate."""
    if command.speed <= 0:
        return command
    if vehicle.drive == "ackermann":
        wheelbase = vehicle.wheelbase
        curvature = math.tan(math.atan(command.curvature * wheelbase) + steering_error) / wheelbase
    else:
        curvature = command.curvature + steering_error / max(command.speed, speed)
    return Command(command.speed + speed_error, curvature)


class Drive:
    """The kinematics of Gazebo's DiffDrive or AckermannSteering, with the parameters in a URDF."""

    def __init__(self, urdf: ET.Element) -> None:
        (plugin,) = urdf.iterfind("gazebo/plugin[wheel_radius]")
        self._parameters = {child.tag: child.text or "" for child in plugin}
        self.radius = float(self._parameters["wheel_radius"])
        self._track = float(self._parameters["wheel_separation"])
        self._steered = "wheel_base" in self._parameters
        tags = ["left_joint", "right_joint"]
        if self._steered:
            tags += ["left_steering_joint", "right_steering_joint"]
            self._wheelbase, self._kingpin_width, self._steering_gain, limit = (
                float(self._parameters[tag])
                for tag in ("wheel_base", "kingpin_width", "steer_p_gain", "steering_limit")
            )
            self._max_curvature = math.sin(limit) / self._wheelbase
        self.joints = [self._parameters[tag] for tag in tags]

    def joint_speeds(self, speed: float, yaw_rate: float, angles: Sequence[float]) -> list[float]:
        """Return the speed to ask of each of `joints`, which are at these angles."""
        steering = []
        if self._steered:
            turning = abs(yaw_rate) >= STRAIGHT_YAW_RATE
            curvature = yaw_rate / max(speed, MIN_SPEED) if turning else 0.0
            curvature = min(max(curvature, -self._max_curvature), self._max_curvature)
            yaw_rate = speed * curvature
            _, _, *steering_angles = angles
            for side, angle in zip((LEFT, RIGHT), steering_angles, strict=True):
                slope = self._wheelbase * curvature / (1 + side * self._kingpin_width * curvature)
                steering.append(self._steering_gain * (math.atan(slope) - angle))
        difference = yaw_rate * self._track / 2
        return [(speed - difference) / self.radius, (speed + difference) / self.radius, *steering]
