"""The simulated world: vehicles appear, move, sense, suffer their faults and leave."""

from __future__ import annotations

import math
from collections import defaultdict, deque
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from bilevel_cav.model.demand import Trip
from bilevel_cav.model.geometry import NO_BOXES, Pose
from bilevel_cav.model.jit import Array
from bilevel_cav.model.kinematics import safe_speed
from bilevel_cav.model.messages import Command, GroundTruth
from bilevel_cav.model.readings import Detections, Odometry, Scan
from bilevel_cav.model.road.route import Route
from bilevel_cav.model.scenario import Scenario
from bilevel_cav.model.vehicle import BRAKING_SHARE
from bilevel_cav.planning.check import first_contact
from bilevel_cav.rules.spacing import COMFORT_REACTION
from bilevel_cav.sim.drivers import Actuator, ObstacleDriver, OdometryDriver
from bilevel_cav.sim.faults import Faults
from bilevel_cav.sim.plant import KinematicPlant, Plant, State
from bilevel_cav.sim.sensors import Sensors

TICK = 0.05  # s; vehicles appear and leave on every second one


@dataclass(slots=True, eq=False)
class Body:
    trip: Trip
    route: Route
    start: Pose
    sensors: Sensors
    odometry_driver: OdometryDriver
    obstacle_driver: ObstacleDriver
    actuator: Actuator
    station: float = 0.0
    shift: tuple[float, float] = 0.0, 0.0  # of its odometry, by pose jumps
    curvature: float = 0.0


class World:
    """If its vehicles `park`, they stay at the end of their exit lanes; otherwise they vanish."""

    def __init__(self, scenario: Scenario, plant: Plant | None = None, parks: bool = False) -> None:
        self.scenario, self.parks = scenario, parks
        self.faults = Faults(scenario.faults)
        self.ticks, self.time = 0, 0.0
        self.bodies: dict[str, Body] = {}
        self.states: dict[str, State] = {}
        self.left = 0  # vehicles that have vanished
        self._plant = plant or KinematicPlant(scenario.noise, scenario.seed)
        self._queues: dict[str, deque[Trip]] = defaultdict(deque)
        for trip in scenario.trips:
            self._queues[scenario.junction.movements[trip.movement].source].append(trip)
        self._last: dict[str, Body] = {}  # to appear in each lane
        self._boxes: tuple[Array, Array, dict[str, int]] | None = None
        self._admit()

    @property
    def finished(self) -> bool:
        """Whether every vehicle has vanished, or stands on its exit lane."""
        if any(self._queues.values()):
            return False
        return all(
            self.parks and body.station > body.route.exit and self.states[name].speed < 1e-3
            for name, body in self.bodies.items()
        )

    def step(self, commands: Mapping[str, Command]) -> None:
        """Move on by one tick. A vehicle with no command brakes."""
        applied = {}
        for name, body in self.bodies.items():
            command = body.actuator.apply(commands.get(name) or Command(0.0, body.curvature))
            if self.scenario.faults and self.faults.active("stall", name, self.time):
                command = Command(0.0, command.curvature)
            applied[name], body.curvature = command, command.curvature
        self.states = self._plant.step(applied, TICK)
        self.ticks += 1
        self.time = round(self.ticks * TICK, 6)
        self._boxes = None
        if self.ticks % 2 == 0:
            self._follow()
            self._admit()

    def odometry(self, name: str) -> Odometry | None:
        """Return the odometry that reaches a vehicle now, if any."""
        body, stamp = self.bodies[name], self.time
        if self.scenario.faults:
            jumps = self.faults.active("pose_jump", name, stamp)
            shift = sum(jump.dx for jump in jumps), sum(jump.dy for jump in jumps)
            body.sensors.jump(shift[0] - body.shift[0], shift[1] - body.shift[1])
            body.shift, stamp = shift, self.clock(name)
        sound = self._sound_odometry(name, stamp)
        return sound and body.odometry_driver.read(self.time, sound)

    def look(self, name: str) -> Detections | Scan | None:
        """Return the scan, or list of detections, that reaches a vehicle now, if any."""
        sound = self._sound_sight(name, self.clock(name))
        return self.bodies[name].obstacle_driver.read(self.time, sound)

    def clock(self, name: str) -> float:
        """Return what a vehicle's system clock shows, with which its sensors stamp."""
        time = self.time
        if not self.scenario.faults:
            return time
        return time + sum(fault.offset for fault in self.faults.active("clock_offset", name, time))

    def obstacles(self) -> Array:
        boxes = [box for obstacle in self.scenario.obstacles if (box := obstacle.box(self.time))]
        return np.array(boxes, dtype=float) if boxes else NO_BOXES

    def truth(self) -> GroundTruth:
        rows = np.array([state[:4] for state in self.states.values()], dtype=float)
        return GroundTruth(self.time, list(self.states), rows.reshape(-1, 4))

    def _sound_odometry(self, name: str, stamp: float) -> Odometry | None:
        return self.bodies[name].sensors.odometry(stamp, self.states[name])

    def _sound_sight(self, name: str, stamp: float) -> Detections | Scan | None:
        if self._boxes is None:
            rows = {name: n for n, name in enumerate(self.states)}
            self._boxes = self.obstacles(), self._vehicle_boxes(), rows
        obstacles, vehicles, rows = self._boxes
        others = np.concatenate((vehicles[: rows[name]], vehicles[rows[name] + 1 :]))
        return self.bodies[name].sensors.look(stamp, self.states[name], obstacles, others)

    def _vehicle_boxes(self) -> Array:
        rows = []
        for name, (x, y, yaw, speed, _) in self.states.items():
            kind = self.bodies[name].route.vehicle
            velocity = speed * math.cos(yaw), speed * math.sin(yaw)
            rows.append((x, y, yaw, kind.length, kind.width, *velocity))
        return np.array(rows, dtype=float).reshape(-1, 7)

    def _follow(self) -> None:
        for name, body in list(self.bodies.items()):
            route, state = body.route, self.states[name]
            body.station = route.path.locate(*route.vehicle.pivot(*state[:3]), body.station)[0]
            if body.station > route.entry and self.faults.awaits_entry(name):
                self.faults.enter(name, self.time)
            if body.station >= route.path.length and not self.parks:
                self._plant.remove(name)
                del self.bodies[name], self.states[name]
                self.left += 1

    def _admit(self) -> None:
        for lane, queue in self._queues.items():
            if not queue or queue[0].depart > self.time + 1e-9:
                continue
            trip = queue[0]
            if (arrival := self._arrival(trip, lane)) is None:
                continue
            pose, speed = arrival
            route = self.scenario.route(trip)
            body = self._equip(queue.popleft(), route, pose, speed)
            self._last[lane] = self.bodies[trip.id] = body
            self._plant.add(trip.id, route.vehicle, pose, speed)
            self.states[trip.id] = State(*pose, speed, 0.0)

    def _arrival(self, trip: Trip, lane: str) -> tuple[Pose, float] | None:
        """Return the pose and speed with which a vehicle appears, or None if it has no room."""
        route = self.scenario.route(trip)
        speed = self._entry_speed(route, self._last.get(lane))
        if speed is None:
            return None
        x, y, yaw = map(float, route.vehicle.centres(route.path.points[:1])[0])
        return (x, y, yaw), speed

    def _equip(self, trip: Trip, route: Route, start: Pose, speed: float) -> Body:
        devices = self.scenario.devices
        delay = devices.actuator_delay
        if delay is None:
            delay = self.scenario.control.latency
        return Body(
            trip,
            route,
            start,
            Sensors(self.scenario, trip.id, route.vehicle, start),
            OdometryDriver(devices, self.faults, trip.id),
            ObstacleDriver(devices, self.faults, trip.id),
            Actuator(delay, devices.actuator_lag, TICK, speed),
        )

    def _entry_speed(self, route: Route, ahead: Body | None) -> float | None:
        """Return how fast a vehicle may appear, or None if it had better wait for more room."""
        scenario, vehicle, rule = self.scenario, route.vehicle, self.scenario.following
        gentle, reaction = (
            BRAKING_SHARE * vehicle.max_deceleration,
            rule.reaction + COMFORT_REACTION,
        )
        room = min(route.gate, self._free_run(route))
        if room < 0:
            return None
        speed = min(
            scenario.initial_speed, float(route.rates[0]), safe_speed(room, gentle, reaction)
        )
        if ahead is None or ahead.trip.id not in self.states:
            return speed
        pace = self.states[ahead.trip.id].speed
        room = ahead.station - (vehicle.length + ahead.route.vehicle.length) / 2 - rule.gap
        if room < 0:
            return None
        hardest = scenario.hardest_braking
        safe = min(
            safe_speed(room + pace**2 / (2 * gentle), gentle, reaction),
            safe_speed(room + pace**2 / (2 * hardest), vehicle.max_deceleration, reaction),
        )
        return min(speed, safe) if safe >= min(speed, 0.98 * pace) else None

    def _free_run(self, route: Route) -> float:
        """Return how far a vehicle could drive before an obstacle that stands, or is about to."""
        obstacles = self.obstacles()
        if not len(obstacles):
            return math.inf
        times = np.zeros(route.path.index(route.gate) + 1)
        clearance = self.scenario.planning.clearance
        station = first_contact(route.path, route.vehicle, 0, times, obstacles, clearance / 4)[0]
        return station if station > 0 else -1.0
