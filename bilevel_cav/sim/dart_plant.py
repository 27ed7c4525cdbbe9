"""Vehicles with mass, wheels and motors: Gazebo's robot model, stepped in its physics engine."""

from __future__ import annotations

import math
import xml.etree.ElementTree as ET
from collections.abc import Mapping
from functools import lru_cache
from typing import Any

from bilevel_cav.model.errors import require
from bilevel_cav.model.geometry import Pose
from bilevel_cav.model.messages import Command
from bilevel_cav.model.scenario import Scenario
from bilevel_cav.model.vehicle import VehicleType
from bilevel_cav.sim.gazebo.drive import Drive, disturbed, limited
from bilevel_cav.sim.gazebo.robot import FLOOR_FRICTION, TIME_STEP, frictions, robot_urdf
from bilevel_cav.sim.plant import ActuationNoise, State

MOTOR_LAG = 0.04  # s, the time constant from the drive's target to the wheels'
AT_REST = 1e-4  # m/s and rad/s
STEP_TOLERANCE = 1e-6  # of a physics step, for rounding


class DartPlant:
    """A `Plant` whose wheels grip or slip, and whose motors lag and have only so much torque.

    Each vehicle has a floor to itself. As with the other plants, bodies pass through each other
    and through obstacles, and collisions are judged from the poses.
    """

    def __init__(self, scenario: Scenario) -> None:
        self._dart = require("dartpy", "dart")
        self._noise = ActuationNoise(scenario.noise, scenario.seed)
        self._robots: dict[str, _Robot] = {}

    def add(self, vehicle_id: str, vehicle: VehicleType, pose: Pose, speed: float) -> None:
        self._robots[vehicle_id] = _Robot(self._dart, vehicle, pose, speed)

    def remove(self, vehicle_id: str) -> None:
        del self._robots[vehicle_id]

    def step(self, commands: Mapping[str, Command], period: float) -> dict[str, State]:
        errors = self._noise.draw(len(self._robots))
        return {
            name: robot.step(commands[name], period, *error)
            for (name, robot), error in zip(self._robots.items(), errors, strict=True)
        }


class _Robot:
    def __init__(self, dart: Any, vehicle: VehicleType, pose: Pose, speed: float) -> None:
        urdf = _urdf(vehicle)
        self._vehicle = vehicle
        self._drive = Drive(urdf)
        self._skeleton = _skeleton(dart, urdf)
        self._body = self._skeleton.getRootBodyNode()
        self._world = _world_with_floor(dart)
        self._world.addSkeleton(self._skeleton)
        joints = [self._skeleton.getJoint(name) for name in self._drive.joints]
        for joint in joints:
            joint.setActuatorType(dart.dynamics.ActuatorType.SERVO)
        self._motors = [self._skeleton.getDof(joint.getIndexInSkeleton(0)) for joint in joints]
        x, y, yaw = pose
        root = self._skeleton.getRootJoint()
        root.setPositions([0, 0, yaw, x, y, 0])  # a rotation vector, then a translation
        root.setLinearVelocity([speed * math.cos(yaw), speed * math.sin(yaw), 0])
        for wheel in urdf.iterfind("joint[@type='continuous']"):
            self._skeleton.getJoint(wheel.get("name")).setVelocity(0, speed / self._drive.radius)
        self._target_speed = speed  # before the motors' lag
        self._speed = speed  # after it
        self._yaw_rate = 0.0
        self._state = State(x, y, yaw, speed, 0.0)

    def step(
        self, command: Command, period: float, acceleration_error: float, steering_error: float
    ) -> State:
        motion = max(self._speed, abs(self._state.speed), abs(self._state.yaw_rate))
        if command.speed <= 0 and motion < AT_REST:
            self._target_speed = self._speed = self._yaw_rate = 0.0
            return self._state._replace(speed=0.0, yaw_rate=0.0)
        steps = math.ceil(period / TIME_STEP - STEP_TOLERANCE)
        step = period / steps
        lag_gain = 1 - math.exp(-step / MOTOR_LAG)
        self._world.setTimeStep(step)
        speed_error = acceleration_error * period
        command = disturbed(self._vehicle, self._target_speed, command, speed_error, steering_error)
        for _ in range(steps):
            self._target_speed, yaw_rate = limited(self._vehicle, self._target_speed, command, step)
            self._speed += lag_gain * (self._target_speed - self._speed)
            self._yaw_rate += lag_gain * (yaw_rate - self._yaw_rate)
            angles = [motor.getPosition() for motor in self._motors]
            speeds = self._drive.joint_speeds(self._speed, self._yaw_rate, angles)
            for motor, speed in zip(self._motors, speeds, strict=True):
                motor.setCommand(speed)
            self._world.step()
        self._state = self._measure()
        return self._state

    def _measure(self) -> State:
        (cos, _, _, x), (sin, _, _, y), *_ = self._body.getWorldTransform().matrix().tolist()
        _, _, yaw_rate, speed, _, _ = self._body.getSpatialVelocity().tolist()
        yaw_change = math.remainder(math.atan2(sin, cos) - self._state.yaw, math.tau)
        return State(x, y, self._state.yaw + yaw_change, speed, yaw_rate)


@lru_cache(maxsize=64)
def _urdf(vehicle: VehicleType) -> ET.Element:
    return robot_urdf(vehicle)


def _skeleton(dart: Any, urdf: ET.Element) -> Any:
    text = ET.tostring(urdf, encoding="unicode")
    skeleton = dart.utils.DartLoader().parseSkeletonString(text, dart.common.Uri())
    for link, friction in frictions(urdf).items():
        for shape in skeleton.getBodyNode(link).getShapeNodes():
            if shape.hasDynamicsAspect():
                shape.getDynamicsAspect().setFrictionCoeff(friction)
    return skeleton


def _world_with_floor(dart: Any) -> Any:
    """The floor is an endless plane."""
    floor = dart.dynamics.Skeleton("floor")
    _, body = floor.createWeldJointAndBodyNodePair()
    shape = body.createShapeNode(dart.dynamics.PlaneShape([0, 0, 1], 0))
    shape.createCollisionAspect()
    shape.createDynamicsAspect().setFrictionCoeff(FLOOR_FRICTION)
    world = dart.simulation.World()
    world.getConstraintSolver().setCollisionDetector(dart.collision.OdeCollisionDetector())
    world.addSkeleton(floor)
    return world
