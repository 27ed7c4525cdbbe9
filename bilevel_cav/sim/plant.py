"""The bodies of simulated vehicles."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from bilevel_cav.model.columns import POSE_YAW, TRUTH_COLUMNS
from bilevel_cav.model.disturbances import Noise
from bilevel_cav.model.geometry import Pose
from bilevel_cav.model.messages import Command, GroundTruth
from bilevel_cav.model.vehicle import VehicleType

ACTUATION_STREAM = 1  # with the seed, picks random numbers that no other noise shares


class State(NamedTuple):
    """The true pose of a body's centre, the pivot's forward speed, and the yaw rate."""

    x: float
    y: float
    yaw: float
    speed: float
    yaw_rate: float

    @property
    def pose(self) -> Pose:
        return self.x, self.y, self.yaw


def ground_truth(stamp: float, states: Mapping[str, State]) -> GroundTruth:
    rows = np.array([(x, y, yaw, speed) for x, y, yaw, speed, _ in states.values()], dtype=float)
    return GroundTruth(stamp, list(states), rows.reshape(-1, TRUTH_COLUMNS))


class Plant(Protocol):
    """Whatever moves the bodies: the kinematic model, DART, Gazebo or SUMO."""

    def add(self, vehicle_id: str, vehicle: VehicleType, pose: Pose, speed: float) -> None: ...

    def remove(self, vehicle_id: str) -> None: ...

    def step(self, commands: Mapping[str, Command], period: float) -> dict[str, State]:
        """Move on by one period, with a command for every vehicle, and return their states."""


class ActuationNoise:
    """The errors with which a plant carries out commands."""

    def __init__(self, noise: Noise, seed: int) -> None:
        self._sigmas = np.array([noise.acceleration, noise.steering])
        self._random = np.random.default_rng([seed, ACTUATION_STREAM])

    def draw(self, vehicles: int) -> list[list[float]]:
        """Return each vehicle's error of acceleration, and of its steering angle or yaw rate."""
        return (self._random.standard_normal((vehicles, 2)) * self._sigmas).tolist()


@dataclass(slots=True)
class _Body:
    vehicle: VehicleType
    pivot_offset: float
    x: float  # of the pivot
    y: float
    yaw: float
    speed: float


class KinematicPlant:
    """The bicycle model of Eq. (1), or the unicycle, within each vehicle's limits."""

    def __init__(self, noise: Noise, seed: int) -> None:
        self._noise = ActuationNoise(noise, seed)
        self._bodies: dict[str, _Body] = {}

    def add(self, vehicle_id: str, vehicle: VehicleType, pose: Pose, speed: float) -> None:
        x, y = vehicle.pivot(*pose)
        self._bodies[vehicle_id] = _Body(vehicle, vehicle.pivot_offset, x, y, pose[POSE_YAW], speed)

    def remove(self, vehicle_id: str) -> None:
        del self._bodies[vehicle_id]

    def step(self, commands: Mapping[str, Command], period: float) -> dict[str, State]:
        errors = self._noise.draw(len(self._bodies))
        return {
            name: _move(body, commands[name], period, *error)
            for (name, body), error in zip(self._bodies.items(), errors, strict=True)
        }


def _move(
    body: _Body, command: Command, period: float, acceleration_error: float, steering_error: float
) -> State:
    vehicle = body.vehicle
    acceleration = (command.speed - body.speed) / period
    acceleration = min(max(acceleration, -vehicle.max_deceleration), vehicle.max_acceleration)
    speed = body.speed + acceleration * period
    if speed > 0:  # a vehicle that is told to stand has its brakes on
        speed = min(max(speed + acceleration_error * period, 0.0), vehicle.max_speed)
    speed = max(speed, 0.0)
    mean_speed = (body.speed + speed) / 2
    yaw_rate = _yaw_rate(vehicle, mean_speed, command.curvature, steering_error)

    mean_yaw = body.yaw + yaw_rate * period / 2
    body.x += mean_speed * period * math.cos(mean_yaw)
    body.y += mean_speed * period * math.sin(mean_yaw)
    body.yaw += yaw_rate * period
    body.speed = speed
    centre_x = body.x + body.pivot_offset * math.cos(body.yaw)
    centre_y = body.y + body.pivot_offset * math.sin(body.yaw)
    return State(centre_x, centre_y, body.yaw, speed, yaw_rate)


def _yaw_rate(vehicle: VehicleType, speed: float, curvature: float, steering_error: float) -> float:
    if speed == 0:
        return 0.0
    if vehicle.drive == "ackermann":
        steering = math.atan(curvature * vehicle.wheelbase) + steering_error
        steering = min(max(steering, -vehicle.max_steering), vehicle.max_steering)
        yaw_rate = speed * math.tan(steering) / vehicle.wheelbase
    else:
        yaw_rate = speed * curvature + steering_error
    if abs(yaw_rate) * speed > vehicle.max_lateral_acceleration:
        return math.copysign(vehicle.max_lateral_acceleration / speed, yaw_rate)
    return yaw_rate
