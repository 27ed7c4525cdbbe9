"""The real coordinator and motion planners on ideal wheels, with a radio in the test's hands.

After each period the two safety rules are checked from the messages and the true bodies, with
shapely. A vehicle senses only those that share a lane with it, so the protocol alone must keep
crossing traffic apart. Under `fail_safe` none may touch even if all brake in full, at any moment.
"""

import itertools
import math
from dataclasses import dataclass, field
from functools import cache

import numpy as np
import shapely
from support.planning import route_of

from bilevel_cav.coordinator.conflicts import ConflictTable
from bilevel_cav.coordinator.coordinator import Coordinator
from bilevel_cav.coordinator.journal import MemoryJournal
from bilevel_cav.coordinator.policies.registry import make_policy
from bilevel_cav.model.geometry import outlines
from bilevel_cav.model.messages import Estimate, Grant, Phase, Surroundings
from bilevel_cav.model.scenario_file import make_scenario
from bilevel_cav.model.settings.protocol import PERIOD
from bilevel_cav.onboard.motion_planner import MotionPlanner
from bilevel_cav.planning.registry import make_planner

PASS, LOSE, HOARD = "pass", "lose", "hoard"


class Unsafe(AssertionError):
    pass


@cache
def street(spacing="tight"):
    arms = {"arm_length": 45.0, "buffer_length": 40.0}
    keys = {"intersection": arms, "grid": {"cell": 0.4, "slot": 0.1}, "policy": "fcfs"}
    return make_scenario({"preset": "street", "spacing": spacing, **keys})


@cache
def _table(spacing):
    return ConflictTable(street(spacing))


@cache
def _zone(spacing):
    junction = street(spacing).junction
    return shapely.Polygon(junction.conflict_area).buffer(junction.apron)


def boxes(vehicle, pivots, margin=0.0):
    sizes = vehicle.length + 2 * margin, vehicle.width + 2 * margin
    return shapely.polygons(outlines(vehicle.centres(np.atleast_2d(pivots)), *sizes))


def reference_poses(tunnel, times):
    """Return the pivot's poses that a tunnel allows at these times of the coordinator."""
    rows = tunnel.crossing
    return np.column_stack([np.interp(times - tunnel.start, rows[:, 0], c) for c in rows[:, 3:].T])


@dataclass(eq=False)
class Car:
    name: str
    route: object
    station: float
    speed: float
    clock: float  # s ahead of the bench
    motion_planner: MotionPlanner | None = None
    boot: int = 0
    stalled: bool = False
    pose_error: float = 0.0  # m along x
    up: str = PASS
    down: str = PASS
    intent: object = None
    held: object = None  # the message that granted the tunnel that it holds
    excused: bool = False  # it has held a tunnel, and has been unable to stop short ever since
    newest_epoch: int = 0
    hoarded: list = field(default_factory=list)

    @property
    def box(self):
        x, y, yaw = self.route.vehicle.centres(self.route.path.sample(np.array([self.station])))[0]
        velocity = self.speed * math.cos(yaw), self.speed * math.sin(yaw)
        return [x, y, yaw, self.route.vehicle.length, self.route.vehicle.width, *velocity]

    def body(self, ahead=0.0):
        return boxes(self.route.vehicle, self.route.path.at(self.station + ahead)[:3])[0]


class Bench:
    def __init__(self, spacing="tight", held=False):
        self.scenario, self.journal, self.ticks = street(spacing), MemoryJournal(), 0
        self.cars, self.sent, self.granted = {}, [], {}
        self._furthest_stops = {}
        self._held, self._boots = held, itertools.count(1)
        self.restart_coordinator(-2.0)

    @property
    def now(self):
        return self.ticks * PERIOD

    def restart_coordinator(self, now=None):
        scenario, now = self.scenario, self.now if now is None else now
        policy = make_policy(scenario)
        self.coordinator = Coordinator(scenario, policy, self.journal, now, self._held)
        # The shapes are the same for each start, and take longer to work out than a whole test.
        self.coordinator.table.pattern = _table(scenario.spacing).pattern

    def add(self, name, road, maneuver="straight", station=0.0, speed=8.0, clock=100.0):
        car = Car(name, route_of(self.scenario, maneuver, road), station, speed, clock)
        self.cars[name] = car
        self.boot(car)
        return car

    def boot(self, car, name=None):
        car.boot, car.intent, car.held, car.newest_epoch = next(self._boots), None, None, 0
        planner = make_planner(self.scenario)
        car.motion_planner = MotionPlanner(
            self.scenario, name or car.name, car.route, car.boot, planner, needs_start=self._held
        )

    def run(self, seconds):
        for _ in range(round(seconds / PERIOD)):
            self.tick()

    def until(self, condition, limit=90.0):
        for _ in range(round(limit / PERIOD)):
            if condition():
                return
            self.tick()
        said = {name: car.intent and car.intent.reason for name, car in self.cars.items()}
        raise TimeoutError(f"not within {limit} s; the vehicles say {said}")

    def finish(self):
        """End every fault, and wait until all are through."""
        for car in self.cars.values():
            car.up, car.down, car.stalled = PASS, PASS, False
            if car.motion_planner is None:
                self.boot(car)
        if self.coordinator is None:
            self.restart_coordinator()
        self.until(lambda: all(car.station > car.route.clear for car in self.cars.values()))

    def flush(self, car, order=lambda messages: messages):
        """Deliver what was hoarded on a link."""
        hoarded, car.hoarded = car.hoarded, []
        for up, message in order(hoarded):
            self._deliver(car, up, message, PASS)

    def tick(self):
        driving = [car for car in self.cars.values() if car.station < car.route.path.length]
        seen = {car: car.box for car in driving}
        wanted = {car: self._plan(car, seen) for car in self.cars.values() if car.motion_planner}
        self._check(driving)
        if self.coordinator is not None:
            self.sent, traffic = self.coordinator.step(self.now)
            for tunnel in self.sent:
                key = tunnel.epoch, tunnel.version
                self.granted.setdefault(key, tunnel)
                stop = tunnel.authority[:, 0].max(initial=self._furthest_stops.get(key, 0.0))
                self._furthest_stops[key] = stop
            for car in self.cars.values():
                for message in [*(t for t in self.sent if t.boot == car.boot), traffic]:
                    self._check_reserved(car, message)
                    self._deliver(car, False, message, car.down)
        for car in driving:
            least = max(car.speed - car.route.vehicle.max_deceleration * PERIOD, 0.0)
            speed = least if car.stalled else max(wanted.get(car, 0.0), least)
            car.station, car.speed = car.station + (car.speed + speed) / 2 * PERIOD, speed
        self.ticks += 1

    def _plan(self, car, seen):
        now = self.now + car.clock
        if car not in seen:
            car.intent = car.motion_planner.farewell(now)
            self._deliver(car, True, car.intent, car.up)
            return 0.0
        near = [
            box for other, box in seen.items() if other is not car and _share_a_lane(car, other)
        ]
        around = Surroundings(vehicles=np.array(near).reshape(-1, 7), sees_vehicles=True)
        x, y, yaw = seen[car][:3]
        estimate = Estimate(now, x + car.pose_error, y, yaw, car.speed, 0.0)
        car.intent, trajectory = car.motion_planner.step(now, estimate, around)
        self._deliver(car, True, car.intent, car.up)
        return trajectory.points[1, 4]

    def _deliver(self, car, up, message, fate):
        if fate == HOARD:
            car.hoarded.append((up, message))
        elif fate == PASS and up and self.coordinator is not None:
            self.coordinator.hear(self.now, message)
        elif fate == PASS and not up and car.motion_planner is not None:
            car.motion_planner.hear(self.now + car.clock, message)

    def _check_braking(self, cars):
        """Brake every car in full from now, and see that no two meet."""
        times = np.arange(0.0, 2.0, PERIOD)
        bodies = {}
        for car in cars:
            braking = car.route.vehicle.max_deceleration
            spent = np.minimum(times, car.speed / braking)
            stations = car.station + car.speed * spent - braking * spent**2 / 2
            if stations[-1] > car.route.gate and car.station < car.route.clear:
                bodies[car] = boxes(car.route.vehicle, car.route.path.sample(stations)[:, :3])
        for one, other in itertools.combinations(bodies, 2):
            if shapely.intersects(bodies[one], bodies[other]).any():
                raise Unsafe(f"{one.name} and {other.name} would touch if both braked")

    def _check(self, cars):
        if self.scenario.spacing == "fail_safe":
            self._check_braking(cars)
        zone = _zone(self.scenario.spacing)
        bodies = {car: car.body() for car in cars}
        for one, other in itertools.combinations(cars, 2):
            if bodies[one].intersects(bodies[other]):
                raise Unsafe(f"{one.name} touches {other.name}")
        for car in cars:
            if car.motion_planner is None:
                continue
            intent = car.intent
            tunnel = (
                self.granted[intent.held_epoch, intent.held_version] if intent.held_epoch else None
            )
            if tunnel is not None and tunnel is not car.held:
                self._check_new(car, tunnel, cars, zone)
            car.held, car.newest_epoch = tunnel, max(car.newest_epoch, intent.epoch)
            declared = len(intent.standing) > 0
            car.excused = tunnel is not None or (car.excused and declared)
            out = intent.phase == Phase.OUT and car.station > car.route.exit
            if out or (declared and car.excused):
                continue
            if tunnel is None:
                braking = car.speed**2 / (2 * car.route.vehicle.max_deceleration)
                if car.body(braking).intersects(zone) or bodies[car].intersects(zone):
                    raise Unsafe(f"{car.name} has no tunnel, and cannot stop short of the zone")
            elif len(tunnel.authority):
                if car.station > self._furthest_stops[tunnel.epoch, tunnel.version] + 0.01:
                    raise Unsafe(f"{car.name} has passed the end of its authority")
            elif bodies[car].intersects(zone):
                times = self.now + np.linspace(-tunnel.slack, tunnel.slack, 21)
                room = boxes(
                    car.route.vehicle, reference_poses(tunnel, times), tunnel.longitudinal + 0.02
                )
                if not shapely.union_all(room).covers(bodies[car].intersection(zone)):
                    raise Unsafe(f"{car.name} is outside its tunnel, and does not say so")

    def _check_new(self, car, tunnel, cars, zone):
        if tunnel.boot != car.boot or tunnel.epoch < car.newest_epoch:
            raise Unsafe(f"{car.name} takes a tunnel that is stale, or is not its own")
        if len(tunnel.authority):
            return  # its time may yet move
        times = np.arange(max(self.now, tunnel.start), tunnel.start + tunnel.crossing[-1, 0], 0.05)
        own = boxes(car.route.vehicle, reference_poses(tunnel, times), 0.98 * tunnel.longitudinal)
        for other in cars:
            if other is not car and other.held is not None and other.motion_planner is not None:
                begun = times > other.held.start
                its = boxes(
                    other.route.vehicle, reference_poses(other.held, times), 0.98 * tunnel.lateral
                )
                both = shapely.intersection(own[begun], its[begun])
                if shapely.intersects(both, zone).any():
                    raise Unsafe(f"the tunnels of {car.name} and {other.name} overlap")

    def _check_reserved(self, car, message):
        held = car.held if car.motion_planner else None
        answers = hasattr(message, "version") and message.state != Grant.REFUSED
        if held and answers and message.epoch == held.epoch and message.version != held.version:
            raise Unsafe(f"the coordinator has dropped the tunnel that {car.name} holds")


def _share_a_lane(car, other):
    return car.route.source is other.route.source or car.route.target is other.route.target
