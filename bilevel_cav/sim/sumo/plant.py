"""SUMO's vehicles, driven by the stack."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace

from bilevel_cav.model.geometry import Pose
from bilevel_cav.model.messages import Command
from bilevel_cav.model.scenario import Scenario
from bilevel_cav.model.vehicle import VehicleType
from bilevel_cav.sim.plant import KinematicPlant, State
from bilevel_cav.sim.sumo.drivers import sumo_id
from bilevel_cav.sim.sumo.network import SumoNetwork
from bilevel_cav.sim.sumo.world import SumoWorld

NO_SAFETY_CHECKS = 96  # a speed mode: SUMO never brakes for a vehicle, so it cannot save one
NO_LANE_CHANGES = 0  # a lane change mode
HAND_OVER_STEPS = 2  # before the end of its trip, from which SUMO moves a vehicle itself
EXACTLY_ON_ROUTE = 3  # `keepRoute`: on the route's lanes, and not snapped to their middle


def front(centre: Pose, length: float) -> tuple[float, float, float]:
    """Return a pose as SUMO has it: of the front bumper, in degrees clockwise from north."""
    x, y, yaw = centre
    angle = (90 - math.degrees(yaw)) % 360
    return x + length / 2 * math.cos(yaw), y + length / 2 * math.sin(yaw), angle


class SumoPlant:
    """SUMO has no steering, so the kinematic model moves each body and SUMO is told where it is.

    SUMO keeps the trip records and looks for collisions, and the speed limit of the lane that it
    puts a vehicle on caps that vehicle's commands. The world's step must be the plant's period.

    On a wide detour, and on some lanes through a large junction, SUMO puts a vehicle on no lane.
    The last limit then holds, and only the polygon check sees the body.
    """

    def __init__(self, scenario: Scenario, network: SumoNetwork, world: SumoWorld) -> None:
        self._bodies = KinematicPlant(scenario.noise, scenario.seed)
        self._world = world
        self._vehicles = world.sumo.vehicle
        self._movements = network.movements
        self._trips = {trip.id: trip for trip in scenario.trips}
        self._driven: dict[str, tuple[str, VehicleType]] = {}  # SUMO's id and the type of each
        self._states: dict[str, State] = {}
        self._limits: dict[str, float] = {}

    def add(self, vehicle_id: str, vehicle: VehicleType, pose: Pose, speed: float) -> None:
        trip = self._trips[vehicle_id]
        name = sumo_id(vehicle_id)
        self._bodies.add(vehicle_id, vehicle, pose, speed)
        self._vehicles.add(
            name,
            sumo_id(trip.movement),
            sumo_id(trip.type),
            departLane=str(self._movements[trip.movement].lane),
            departPos=str(vehicle.length / 2),
        )
        self._vehicles.setSpeedMode(name, NO_SAFETY_CHECKS)
        self._vehicles.setLaneChangeMode(name, NO_LANE_CHANGES)
        self._driven[vehicle_id] = name, vehicle
        self._states[vehicle_id] = State(*pose, speed, 0.0)
        self._limits[vehicle_id] = self._movements[trip.movement].speed_limits[0]

    def remove(self, vehicle_id: str) -> None:
        self._bodies.remove(vehicle_id)
        if vehicle_id in self._driven:
            self._hand_over(vehicle_id)

    def step(self, commands: Mapping[str, Command], period: float) -> dict[str, State]:
        for vehicle_id, (name, vehicle) in self._driven.items():
            pose = front(self._states[vehicle_id].pose, vehicle.length)
            self._vehicles.moveToXY(name, "", -1, *pose, EXACTLY_ON_ROUTE)
        self._world.step()
        capped = dict(commands)
        for vehicle_id, (name, _) in list(self._driven.items()):
            if (allowed := self._vehicles.getAllowedSpeed(name)) > 0:
                self._limits[vehicle_id] = allowed
            if commands[vehicle_id].speed > (limit := self._limits[vehicle_id]):
                capped[vehicle_id] = replace(commands[vehicle_id], speed=limit)
            hand_over_distance = HAND_OVER_STEPS * self._states[vehicle_id].speed * period
            if self._remaining(vehicle_id, name) <= hand_over_distance:
                self._hand_over(vehicle_id)
        self._states = self._bodies.step(capped, period)
        return dict(self._states)

    def _remaining(self, vehicle_id: str, name: str) -> float:
        """Return the distance from the front to the end of the exit lane, once it is on it."""
        movement = self._movements[self._trips[vehicle_id].movement]
        _, exit_edge = movement.edges
        # By its lane, since asking for the road of a vehicle that is on none crashes SUMO.
        if self._vehicles.getLaneID(name).rpartition("_")[0] != exit_edge:
            return math.inf
        return float(movement.lengths[-1] - self._vehicles.getLanePosition(name))

    def _hand_over(self, vehicle_id: str) -> None:
        """Let a vehicle roll over the line, since SUMO ends no trip while it is told the pose."""
        name, _ = self._driven.pop(vehicle_id)
        del self._limits[vehicle_id]
        self._vehicles.setSpeed(name, self._states[vehicle_id].speed)
