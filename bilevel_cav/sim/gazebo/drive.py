"""From a command to the joints of the robot model."""

from __future__ import annotations

import math
import xml.etree.ElementTree as ET
from collections.abc import Sequence

from bilevel_cav.model.messages import Command
from bilevel_cav.model.vehicle import VehicleType

STRAIGHT = 0.001  # rad/s; below this, AckermannSteering centres the wheels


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
    vehicle: VehicleType, speed: float, command: Command, surge: float, twist: float
) -> Command:
    """Return a command with an error in its speed, and in its steering angle or yaw rate."""
    if command.speed <= 0:
        return command
    if vehicle.drive == "ackermann":
        wheelbase = vehicle.wheelbase
        curvature = math.tan(math.atan(command.curvature * wheelbase) + twist) / wheelbase
    else:
        curvature = command.curvature + twist / max(command.speed, speed)
    return Command(command.speed + surge, curvature)


class Drive:
    """The sums of Gazebo's DiffDrive or AckermannSteering, with the parameters in a URDF."""

    def __init__(self, urdf: ET.Element) -> None:
        (plugin,) = urdf.iterfind("gazebo/plugin[wheel_radius]")
        self._parameters = {child.tag: child.text or "" for child in plugin}
        self.radius = float(self._parameters["wheel_radius"])
        self._track = float(self._parameters["wheel_separation"])
        self._steered = "wheel_base" in self._parameters
        tags = ["left_joint", "right_joint"]
        if self._steered:
            tags += ["left_steering_joint", "right_steering_joint"]
            self._wheelbase, self._kingpins, self._gain, limit = (
                float(self._parameters[tag])
                for tag in ("wheel_base", "kingpin_width", "steer_p_gain", "steering_limit")
            )
            self._tightest = math.sin(limit) / self._wheelbase
        self.joints = [self._parameters[tag] for tag in tags]

    def joint_speeds(self, speed: float, yaw_rate: float, angles: Sequence[float]) -> list[float]:
        """Return the speed to ask of each of `joints`, which are at these angles."""
        steering = []
        if self._steered:
            curvature = yaw_rate / max(speed, 1e-9) if abs(yaw_rate) >= STRAIGHT else 0.0
            curvature = min(max(curvature, -self._tightest), self._tightest)
            yaw_rate = speed * curvature
            for side, angle in zip((-0.5, 0.5), angles[2:], strict=True):
                slope = self._wheelbase * curvature / (1 + side * self._kingpins * curvature)
                steering.append(self._gain * (math.atan(slope) - angle))
        turn = yaw_rate * self._track / 2
        return [(speed - turn) / self.radius, (speed + turn) / self.radius, *steering]
