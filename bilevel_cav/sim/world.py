"""The simulated world: vehicles appear, move, sense, suffer their faults and leave."""

from __future__ import annotations

import math
from collections import defaultdict, deque
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from bilevel_cav.model.columns import BOX_COLUMNS
from bilevel_cav.model.geometry import NO_BOXES, Pose
from bilevel_cav.model.jit import Array
from bilevel_cav.model.kinematics import safe_speed
from bilevel_cav.model.laps import has_turned, next_route
from bilevel_cav.model.messages import Command, GroundTruth
from bilevel_cav.model.readings import Detections, Odometry, Scan
from bilevel_cav.model.road.route import Route
from bilevel_cav.model.scenario import Scenario
from bilevel_cav.model.trips import Trip
from bilevel_cav.model.vehicle import BRAKING_SHARE
from bilevel_cav.planning.swept_collision import first_contact
from bilevel_cav.rules.spacing import COMFORT_REACTION, entry_speed, following_limit
from bilevel_cav.sim.drivers import Actuator, ObstacleDriver, OdometryDriver
from bilevel_cav.sim.faults import Faults
from bilevel_cav.sim.plant import KinematicPlant, Plant, State, ground_truth
from bilevel_cav.sim.sensors import Sensors

TICK = 0.05  # s; vehicles appear and leave on every second one
PARKED_SPEED = 1e-3  # m/s
DEPART_TOLERANCE = 1e-9  # s, for rounding
LEAD_SPEED_SHARE = 0.98  # a vehicle waits to appear, if it would be slower than this of its leader
OBSTACLE_MARGIN_SHARE = 0.25  # of the planner's clearance; a nearer obstacle blocks the arm


@dataclass(slots=True, eq=False)
class Body:
    """A vehicle in the world, with its devices."""

    trip: Trip
    route: Route
    start: Pose
    sensors: Sensors
    odometry_driver: OdometryDriver
    obstacle_driver: ObstacleDriver
    actuator: Actuator
    station: float = 0.0
    lap: int = 1
    odometry_shift: tuple[float, float] = 0.0, 0.0  # m in the map frame, by pose jumps
    curvature: float = 0.0  # of the last command


class World:
    """With `parks`, vehicles stay at the end of their exit lanes; otherwise they vanish."""

    def __init__(self, scenario: Scenario, plant: Plant | None = None, parks: bool = False) -> None:
        self.scenario = scenario
        self.parks = parks
        self.faults = Faults(scenario.faults)
        self.ticks = 0
        self.time = 0.0
        self.bodies: dict[str, Body] = {}
        self.states: dict[str, State] = {}
        self.vanished = 0  # vehicles
        self._plant = plant or KinematicPlant(scenario.noise, scenario.seed)
        self._queues: dict[str, deque[Trip]] = defaultdict(deque)  # yet to appear, by lane
        for trip in scenario.trips:
            self._queues[scenario.junction.movements[trip.movement].source].append(trip)
        self._last_spawned: dict[str, Body] = {}  # by lane
        # This tick's boxes of the obstacles and of the vehicles, and each vehicle's row.
        self._boxes: tuple[Array, Array, dict[str, int]] | None = None
        self._spawn_due_vehicles()

    @property
    def finished(self) -> bool:
        """Whether every vehicle has vanished, or stands on its exit lane."""
        if any(self._queues.values()):
            return False
        return all(
            self.parks and self.is_through(body) and self.states[name].speed < PARKED_SPEED
            for name, body in self.bodies.items()
        )

    def is_through(self, body: Body) -> bool:
        return body.lap == self.scenario.laps and body.station > body.route.exit

    @property
    def is_planning_tick(self) -> bool:
        """Whether the planners run in this tick. The coordinator runs in the others."""
        return self.ticks % 2 == 0

    def step(self, commands: Mapping[str, Command]) -> None:
        """Move on by one tick. A vehicle with no command brakes."""
        applied = {}
        for name, body in self.bodies.items():
            command = body.actuator.apply(commands.get(name) or Command(0.0, body.curvature))
            if self.scenario.faults and self.faults.active("stall", name, self.time):
                command = Command(0.0, command.curvature)
            applied[name] = command
            body.curvature = command.curvature
        self.states = self._plant.step(applied, TICK)
        self.ticks += 1
        self.time = round(self.ticks * TICK, 6)
        self._boxes = None
        if self.is_planning_tick:
            self._update_progress()
            self._spawn_due_vehicles()

    def odometry(self, name: str) -> Odometry | None:
        """Return the odometry that reaches a vehicle now, if any."""
        body = self.bodies[name]
        stamp = self.time
        if self.scenario.faults:
            self._apply_pose_jumps(name, body)
            stamp = self.clock(name)
        raw = self._raw_odometry(name, stamp)
        return raw and body.odometry_driver.read(self.time, raw)

    def obstacle_reading(self, name: str) -> Detections | Scan | None:
        """Return the scan, or list of detections, that reaches a vehicle now, if any."""
        raw = self._raw_obstacle_reading(name, self.clock(name))
        return self.bodies[name].obstacle_driver.read(self.time, raw)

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
        return ground_truth(self.time, self.states)

    def _apply_pose_jumps(self, name: str, body: Body) -> None:
        jumps = self.faults.active("pose_jump", name, self.time)
        dx, dy = sum(jump.dx for jump in jumps), sum(jump.dy for jump in jumps)
        applied_dx, applied_dy = body.odometry_shift
        body.sensors.jump(dx - applied_dx, dy - applied_dy)
        body.odometry_shift = dx, dy

    def _raw_odometry(self, name: str, stamp: float) -> Odometry | None:
        """Return the sensor's reading, before its driver delays or corrupts it."""
        return self.bodies[name].sensors.odometry(stamp, self.states[name])

    def _raw_obstacle_reading(self, name: str, stamp: float) -> Detections | Scan | None:
        if self._boxes is None:
            rows = {name: n for n, name in enumerate(self.states)}
            self._boxes = self.obstacles(), self._vehicle_boxes(), rows
        obstacles, vehicles, rows = self._boxes
        others = np.concatenate((vehicles[: rows[name]], vehicles[rows[name] + 1 :]))
        return self.bodies[name].sensors.look(stamp, self.states[name], obstacles, others)

    def _vehicle_boxes(self) -> Array:
        rows = []
        for name, (x, y, yaw, speed, _) in self.states.items():
            vehicle = self.bodies[name].route.vehicle
            velocity = speed * math.cos(yaw), speed * math.sin(yaw)
            rows.append((x, y, yaw, vehicle.length, vehicle.width, *velocity))
        return np.array(rows, dtype=float).reshape(-1, BOX_COLUMNS)

    def _update_progress(self) -> None:
        """Find each station, start the faults that wait for an entry, and remove who is through."""
        for name, body in list(self.bodies.items()):
            route = body.route
            pivot = route.vehicle.pivot(*self.states[name].pose)
            body.station, _ = route.path.locate(*pivot, body.station)
            if body.station > route.entry and self.faults.awaits_entry(name):
                self.faults.enter(name, self.time)
            if body.lap < self.scenario.laps:
                onward = next_route(self.scenario.routes, route)
                if body.station > route.exit and has_turned(onward, *self.states[name].pose):
                    body.route = onward
                    body.station = 0.0
                    body.lap += 1
            elif body.station >= route.path.length and not self.parks:
                self._plant.remove(name)
                del self.bodies[name], self.states[name]
                self.vanished += 1

    def _spawn_due_vehicles(self) -> None:
        for lane, queue in self._queues.items():
            if not queue or queue[0].depart > self.time + DEPART_TOLERANCE:
                continue
            trip = queue[0]
            if (start := self._spawn_state(trip, lane)) is None:
                continue
            queue.popleft()
            route = self.scenario.route(trip)
            self._last_spawned[lane] = self.bodies[trip.id] = self._make_body(trip, route, start)
            self._plant.add(trip.id, route.vehicle, start.pose, start.speed)
            self.states[trip.id] = start

    def _spawn_state(self, trip: Trip, lane: str) -> State | None:
        """Return the state in which a vehicle appears, or None if it has no room."""
        route = self.scenario.route(trip)
        speed = self._spawn_speed(route, self._last_spawned.get(lane))
        if speed is None:
            return None
        x, y, yaw = map(float, route.vehicle.centres(route.path.points[:1])[0])
        return State(x, y, yaw, speed, 0.0)

    def _make_body(self, trip: Trip, route: Route, start: State) -> Body:
        devices = self.scenario.devices
        delay = devices.actuator_delay
        if delay is None:
            delay = self.scenario.control.latency
        return Body(
            trip,
            route,
            start.pose,
            Sensors(self.scenario, trip.id, route.vehicle, start.pose),
            OdometryDriver(devices, self.faults, trip.id),
            ObstacleDriver(devices, self.faults, trip.id),
            Actuator(delay, devices.actuator_lag, TICK, start.speed),
        )

    def _spawn_speed(self, route: Route, leader: Body | None) -> float | None:
        """Return how fast a vehicle may appear, or None if it must wait for more room."""
        scenario = self.scenario
        rule = scenario.following
        full_braking = route.vehicle.max_deceleration
        gentle_braking = BRAKING_SHARE * full_braking

        room = min(route.gate, self._distance_to_obstacle(route))
        if room < 0:
            return None
        stoppable = safe_speed(room, gentle_braking, rule.reaction + COMFORT_REACTION)
        speed = min(scenario.initial_speed, float(route.rates[0]), stoppable)
        if leader is None or leader.trip.id not in self.states:
            return speed

        contact_station = leader.station - (route.vehicle.length + leader.route.vehicle.length) / 2
        if contact_station < rule.gap:
            return None
        lead_speed = self.states[leader.trip.id].speed
        limit = following_limit(
            rule, contact_station, lead_speed, scenario.hardest_braking, gentle_braking
        )
        safe = entry_speed(limit, full_braking, gentle_braking)
        return min(speed, safe) if safe >= min(speed, LEAD_SPEED_SHARE * lead_speed) else None

    def _distance_to_obstacle(self, route: Route) -> float:
        """Return how far a vehicle could drive up its arm, with the obstacles where they are now.

        It is negative if one covers the arm's start.
        """
        obstacles = self.obstacles()
        if not len(obstacles):
            return math.inf
        times = np.zeros(route.path.index(route.gate) + 1)
        margin = OBSTACLE_MARGIN_SHARE * self.scenario.planning.clearance
        station, *_ = first_contact(route.path, route.vehicle, 0, times, obstacles, margin)
        return station if station > 0 else -1.0
