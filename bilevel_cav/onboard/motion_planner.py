"""The on-board planner: from an estimate and the surroundings to an intent and a trajectory.

Its one promise: no tunnel, no entry. Until the vehicle holds a tunnel that it can keep, it stays
able to stop short of the zone and behind its leader.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from bilevel_cav.model.columns import CROSSING_STATION
from bilevel_cav.model.errors import InputError
from bilevel_cav.model.jit import Array, finite
from bilevel_cav.model.messages import (
    Estimate,
    FeasibleTunnel,
    Grant,
    Mode,
    Phase,
    Surroundings,
    Traffic,
    Trajectory,
    VehicleIntent,
)
from bilevel_cav.model.road.route import Route
from bilevel_cav.model.scenario import Scenario
from bilevel_cav.model.settings.protocol import PERIOD
from bilevel_cav.model.vehicle import BRAKING_SHARE
from bilevel_cav.onboard import peer_prediction
from bilevel_cav.onboard.approach import Approach
from bilevel_cav.onboard.coordinator_client import CoordinatorClient
from bilevel_cav.onboard.ego_state import STEPS, Motion, excess
from bilevel_cav.onboard.path_manager import Course
from bilevel_cav.onboard.reservation_client import Keeper
from bilevel_cav.onboard.speed import NO_GHOST, NO_LEADER, roll
from bilevel_cav.onboard.stop_decider import Way
from bilevel_cav.planning.limits import limits_of
from bilevel_cav.planning.problem import Planner

LEAST_REDUNDANCY = 0.02  # of the vehicle's width; no controller keeps a narrower tunnel
ASTRAY = math.radians(60)
SHORT = 0.25  # of the redundancy, by which a vehicle stops short of its clearance
LIMIT_TOLERANCE = 1.12  # a catch-up on a detour may pass the limits for a moment; the base clips it
CHECKED = 6  # points of a trajectory; the controller never gets further on one
FIRST_WORD = 1.0  # s that the coordinator's first answer may take, before that is worth a mention
NO_GROUND: Array = np.empty((0, 3))
AT_ONCE = -math.inf, -math.inf


def check_redundancy(route: Route) -> None:
    room, least = route.redundancy, LEAST_REDUNDANCY * route.vehicle.width
    if min(room.longitudinal, room.lateral) < least:
        raise InputError(
            f"redundancy: no vehicle can keep so narrow a tunnel; raise both to {least:.3g} m "
            "or more, or use `schedule`, which drives nothing"
        )


class MotionPlanner:
    """Call `hear` for each message and `step` every period, with the vehicle's steady clock.

    `boot` must differ for each start of the vehicle. If it `parks`, it stops at the end of its exit
    lane. If it `needs_start`, it stands until the coordinator says that the run is on.
    """

    def __init__(
        self,
        scenario: Scenario,
        vehicle_id: str,
        route: Route,
        boot: int,
        planner: Planner,
        parks: bool = False,
        needs_start: bool = False,
    ) -> None:
        check_redundancy(route)
        route.walls  # noqa: B018 (built now, and not when an obstacle is seen)
        self._id, self._boot, self._route, self._parks = vehicle_id, boot, route, parks
        self._link = CoordinatorClient(scenario.protocol, vehicle_id, boot)
        self._motion = Motion(route, scenario.control.latency)
        self._course = Course(route, planner, scenario.planning.clearance)
        self._approach = Approach(route, self._course, self._motion)
        self._keeper = Keeper(route, self._link, self._course, self._motion, self._approach)
        self._way = Way(scenario, route, self._course, self._motion, parks)
        self._limits = limits_of(route.vehicle, LIMIT_TOLERANCE)
        self._foresight, self._hardest = scenario.following.reaction / 2, scenario.hardest_braking
        self._started, self._out = not needs_start, False
        self._sequence = 0
        self._sure_station = math.inf  # by the last estimate that had no fault
        x, y, yaw = route.vehicle.centres(route.path.points[:1])[0]
        self._estimate = Estimate(0.0, x, y, yaw, 0.0, 0.0)

    @property
    def released(self) -> bool:
        """Whether the coordinator knows that the vehicle is out."""
        return self._link.word is not None and self._link.word.state == Grant.RELEASED

    def hear(self, now: float, message: FeasibleTunnel | Traffic) -> None:
        self._link.hear(now, message)

    def peers(self, now: float) -> Array:
        """Return the other connected vehicles as last heard, for `Perception`."""
        return peer_prediction.reports(self._link.peers(now), self._link.peer_ids)

    def step(
        self, now: float, estimate: Estimate, surroundings: Surroundings
    ) -> tuple[VehicleIntent, Trajectory]:
        estimate, motion, keeper = self._finite(estimate), self._motion, self._keeper
        motion.update(now, estimate, self._course.path)
        if not estimate.fault:
            self._sure_station = motion.station
        lost = estimate.fault or self._astray()
        unready = lost or surroundings.fault
        if (
            self._out
            and not lost
            and motion.station < self._route.exit - self._route.vehicle.length
        ):
            self._out = False  # an absolute pose has shown that it never was
        if not (finite(surroundings.obstacles) and finite(surroundings.vehicles)):
            unready, surroundings = "the obstacle data are not finite", Surroundings()
        halt = unready or self._orders(now, surroundings)
        if not self._out:
            keeper.review(now, estimate, halt)
        if not halt:
            self._look_ahead(now, surroundings)
        if not (self._out or lost) and self._has_left():
            self._out, keeper.tunnel, keeper.trouble = True, None, ""
        reason = halt or self._reason(now)
        trajectory = motion.follow(now, self._plan(now, bool(halt)), self._course.path, reason)
        if excess(trajectory.points[:CHECKED], self._limits):
            reason = halt = "its trajectory failed the last check"
            keeper.give_up(halt)
            trajectory = motion.follow(now, self._plan(now, True), self._course.path, halt)
        return self._intent(now, estimate, bool(unready), bool(halt), reason), trajectory

    def farewell(self, now: float) -> VehicleIntent:
        """Return the intent of a simulated vehicle that has driven off the end of its route."""
        self._out = True
        return self._intent(now, self._estimate, False, False, "")

    def _finite(self, estimate: Estimate) -> Estimate:
        e = estimate
        if abs(e.x) + abs(e.y) + abs(e.yaw) + abs(e.speed) < 1e5 and math.isfinite(e.stamp):
            self._estimate = estimate
            return estimate
        return replace(self._estimate, fault=e.fault or "the pose estimate is not finite")

    def _astray(self) -> str:
        motion, route = self._motion, self._route
        in_zone = route.gate < motion.station < route.clear
        allowed = route.junction.lane_width * (2.0 if in_zone else 0.5)
        if abs(motion.left) > allowed or abs(motion.heading) > ASTRAY:
            return (
                f"it is {abs(motion.left):.2f} m and {abs(math.degrees(motion.heading)):.0f}° off "
                f"the path of {route.movement.id}; check its start pose"
            )
        return ""

    def _orders(self, now: float, surroundings: Surroundings) -> str:
        """Say why the vehicle must stand, though nothing is wrong with it."""
        link, committed = self._link, self._keeper.committed(now)
        if link.mode == Mode.EMERGENCY_STOP:
            return "emergency stop"
        if link.mode == Mode.RUNNING:
            self._started = True
        elif link.mode == Mode.HELD and not (committed or self._out):
            self._started = False
        if not self._started:
            return "it waits for the operator to start the run"
        if not (surroundings.sees_vehicles or self._leaving(now) or link.knows_traffic(now)):
            return "it can neither see nor hear where the other vehicles are"
        return ""

    def _leaving(self, now: float) -> bool:
        """Say whether others count on it to keep its speed."""
        return self._keeper.committed(now) or (self._out and not self._parks)

    def _look_ahead(self, now: float, surroundings: Surroundings) -> None:
        keeper, way, course = self._keeper, self._way, self._course
        vehicles = surroundings.vehicles
        if not surroundings.sees_vehicles:
            peers = self._link.peers(now)
            if self._leaving(now):
                heard = peer_prediction.trusting(peers, self._route.cruise / 2)
            else:
                heard = peer_prediction.cautious(peers, self._foresight, self._hardest)
            vehicles = np.concatenate([vehicles, heard])  # the radio never hides what is seen
        waits = keeper.tunnel is None and not self._out
        hold = self._approach.hold if waits else math.inf
        way.survey(
            now, surroundings.obstacles, vehicles, keeper.tunnel, keeper.committed(now), hold
        )
        if keeper.tunnel is not None:
            if keeper.committed(now):
                if course.blocked < self._route.exit:
                    keeper.give_up(course.reason)
            elif way.closed or way.delay or keeper.tunnel.amendment != course.amendment:
                keeper.put_off(way.delay)
        if keeper.tunnel is None and not self._out:
            self._approach.prepare(now)

    def _has_left(self) -> bool:
        """Say whether it is past the zone, or has had to slow down wholly on its exit lane."""
        motion, route = self._motion, self._route
        station = min(motion.station, motion.state[0])
        if station < route.exit or (self._keeper.tunnel and station < route.clear):
            return False
        x, y = self._course.path.at(station)[:2]
        aside = abs(route.path.locate(x, y, station)[1] + motion.left)
        return station >= route.clear or aside < (route.target.width - route.vehicle.width) / 2

    def _plan(self, now: float, halt: bool) -> Array:
        motion, course, way, tunnel = self._motion, self._course, self._way, self._keeper.tunnel
        ghost, time, leader = NO_GHOST, 0.0, NO_LEADER
        if halt:
            stops = AT_ONCE
        elif tunnel is not None:
            ghost, time = tunnel.crossing.rows, now - tunnel.start
            stops = way.stop, tunnel.clearance - SHORT * self._route.redundancy.longitudinal
            leader = way.leaders.limit(False, self._keeper.committed(now), way.wall)
        else:
            # The way was surveyed before a tunnel was given up in this cycle, if one was.
            ceiling = math.inf if self._out else self._route.gate
            stop = way.stop if self._out or way.stop < ceiling else self._approach.hold
            stops = AT_ONCE if motion.reach > ceiling else (stop, ceiling)
            leader = way.leaders.limit(not self._out, False, way.wall)
        path = course.profile, course.path.step, self._approach.limits
        return roll(motion.state, *path, ghost, time, stops, leader, STEPS)

    def _reason(self, now: float) -> str:
        link, keeper = self._link, self._keeper
        if self._way.reason or self._out:
            return self._way.reason
        if keeper.tunnel is not None:
            return keeper.tunnel.recall or ("it is setting off" if self._stands_in_zone() else "")
        if link.silent(now) and (link.word or self._sequence * PERIOD > FIRST_WORD):
            return "it does not hear the coordinator"
        waits = link.word.reason if link.word and self._motion.at_rest else ""
        stranded = "it needs a new tunnel" if self._stands_in_zone() else ""
        return link.refusal(now) or self._approach.trouble or keeper.trouble or waits or stranded

    def _intent(
        self, now: float, estimate: Estimate, unready: bool, halt: bool, reason: str
    ) -> VehicleIntent:
        link, course, tunnel = self._link, self._course, self._keeper.tunnel
        self._sequence += 1
        offset, uncertainty = link.clock.offset, link.clock.uncertainty(now)
        intent = VehicleIntent(
            self._id,
            self._boot,
            self._sequence,
            now,
            self._route.vehicle,
            self._route.movement.id,
            Phase.OUT,
            estimate.x,
            estimate.y,
            estimate.yaw,
            estimate.speed,
            self._motion.station if not estimate.fault else self._station_of(estimate),
            link.epoch,
            now + offset,
            uncertainty,
            answered=link.answered,
            reason=reason,
        )
        if self._out:
            if intent.station < self._route.clear:
                intent.standing = self._ground(estimate, self._route.clear)
            return intent
        intent.phase = Phase.CROSSING if self._keeper.committed(now) else Phase.APPROACHING
        if self._stands_in_zone():
            intent.phase, intent.standing = (
                Phase.STRANDED,
                self._ground(estimate, self._motion.reach),
            )
        elif intent.phase == Phase.CROSSING:
            intent.standing = self._foreseen_ground(now)
        if unready:
            intent.phase = Phase.NOT_READY
        if course.amendment:
            intent.amendment, intent.crossing = course.amendment, course.crossing.rows
        if tunnel is not None:
            intent.held_epoch, intent.held_version = tunnel.epoch, tunnel.version
        elif not (halt or self._way.closed) and uncertainty < math.inf:
            earliest, intent.notice = self._approach.request(now, uncertainty, self._way.delay)
            intent.earliest = earliest + offset
        return intent

    def _station_of(self, estimate: Estimate) -> float:
        """Return the least station that it can have. It may have stopped as its estimate failed."""
        pivot = self._route.vehicle.pivot(estimate.x, estimate.y, estimate.yaw)
        station = self._course.path.locate(*pivot, self._motion.station)[0]
        return min(station, self._sure_station) if estimate.fault else station

    def _stands_in_zone(self) -> bool:
        """On a new tunnel this stays true until the wheels are seen to turn."""
        motion, route, tunnel = self._motion, self._route, self._keeper.tunnel
        if tunnel is None:
            return motion.reach > route.gate
        rest = tunnel.crossing.rows[0, CROSSING_STATION]
        moving = motion.station > rest + route.redundancy.longitudinal / 2 and not motion.at_rest
        return tunnel.crossing.from_rest and rest > route.gate and not moving

    def _ground(self, estimate: Estimate, last: float) -> Array:
        """Return the centre's poses from here to a station, or only here if it stays at rest."""
        here, plan = [[estimate.x, estimate.y, estimate.yaw]], self._motion.plan
        stays = self._motion.at_rest and plan is not None and not (self._out and plan[:, 1].any())
        if stays and not estimate.fault:
            return np.array(here)
        pivots = self._course.path.sample(np.linspace(self._station_of(estimate), last, 12))
        return np.concatenate([here, self._route.vehicle.centres(pivots)])

    def _foreseen_ground(self, now: float) -> Array:
        """Return where it will leave its tunnel for an obstacle, so that others are warned."""
        route, stop = self._route, self._way.sure_stop(now)
        if stop > route.clear:
            return NO_GROUND
        braking = self._motion.speed**2 / (2 * BRAKING_SHARE * route.vehicle.max_deceleration)
        first = max(self._motion.station, stop - braking - route.redundancy.longitudinal)
        stations = np.linspace(first, max(stop, self._motion.reach), 12)
        return route.vehicle.centres(self._course.path.sample(stations))
