"""The simulated world, when Gazebo moves its bodies and takes its scans."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Protocol

from bilevel_cav.model.geometry import Pose
from bilevel_cav.model.messages import Command
from bilevel_cav.model.readings import Odometry, Scan
from bilevel_cav.model.scenario import Scenario
from bilevel_cav.model.trips import Trip
from bilevel_cav.model.vehicle import VehicleType
from bilevel_cav.sim.gazebo.drive import disturbed
from bilevel_cav.sim.gazebo.lineup import start_poses
from bilevel_cav.sim.gazebo.obstacles import joint_targets
from bilevel_cav.sim.gazebo.odometry import as_t265, true_state
from bilevel_cav.sim.plant import ActuationNoise, State
from bilevel_cav.sim.world import World

SAME_TIME = 1e-6  # s


class Server(Protocol):
    """A paused Gazebo. It holds each robot's newest readings, by the robot's id."""

    odometry: dict[str, Odometry]
    scans: dict[str, Scan]

    def run_to(
        self, time: float, commands: Mapping[str, Command], joints: Mapping[str, float]
    ) -> None:
        """Send the commands and the obstacles' joint positions, and step up to this time."""


class GazeboPlant:
    """A `Plant` whose robots all stand in the world from the start, and never leave it."""

    def __init__(self, scenario: Scenario, server: Server) -> None:
        self._scenario = scenario
        self._server = server
        self._noise = ActuationNoise(scenario.noise, scenario.seed)
        self._vehicles: dict[str, VehicleType] = {}
        self._states: dict[str, State] = {}
        self._time = 0.0

    def add(self, vehicle_id: str, vehicle: VehicleType, pose: Pose, speed: float) -> None:
        self._vehicles[vehicle_id] = vehicle
        self._states[vehicle_id] = State(*pose, speed, 0.0)

    def remove(self, vehicle_id: str) -> None:
        raise ValueError("a robot cannot vanish from Gazebo; let it park")

    def step(self, commands: Mapping[str, Command], period: float) -> dict[str, State]:
        applied = {}
        errors = self._noise.draw(len(self._vehicles))
        for (name, vehicle), error in zip(self._vehicles.items(), errors, strict=True):
            acceleration_error, steering_error = error
            speed = self._states[name].speed
            speed_error = acceleration_error * period
            applied[name] = disturbed(vehicle, speed, commands[name], speed_error, steering_error)
        self._time = round(self._time + period, 6)
        self._server.run_to(self._time, applied, joint_targets(self._scenario, self._time))
        for name, last in self._states.items():
            odometry = self._server.odometry.get(name)
            if odometry is None or abs(odometry.stamp - self._time) > SAME_TIME:
                raise ConnectionError(f"Gazebo sent no odometry of {name} for {self._time} s")
            self._states[name] = true_state(last, period, odometry)
        return dict(self._states)


class GazeboWorld(World):
    """Gazebo's readings go through the same drivers, and faults, as the simulator's own."""

    def __init__(self, scenario: Scenario, server: Server) -> None:
        self._server = server
        self._start_poses = start_poses(scenario)
        super().__init__(scenario, GazeboPlant(scenario, server), parks=True)

    def _spawn_state(self, trip: Trip, lane: str) -> State:
        return State(*self._start_poses[trip.id], 0.0, 0.0)

    def _raw_odometry(self, name: str, stamp: float) -> Odometry | None:
        if name not in self._server.odometry:  # before the first step
            return None
        body = self.bodies[name]
        return as_t265(body.sensors, body.route.vehicle, stamp, self._server.odometry[name])

    def _raw_obstacle_reading(self, name: str, stamp: float) -> Scan | None:
        scan = self._server.scans.get(name)
        if scan is None or abs(scan.stamp - self.time) > SAME_TIME:
            return None
        # Gazebo's own noise is drawn in whatever order its threads run, so it would not repeat.
        ranges = self.bodies[name].sensors.with_range_noise(scan.ranges)
        return replace(scan, stamp=stamp, ranges=ranges)
