"""What stands between a vehicle and the end of its course, and where it must stop for that."""

from __future__ import annotations

import math

import numpy as np

from bilevel_cav.model.geometry import NO_BOXES
from bilevel_cav.model.jit import Array
from bilevel_cav.model.road.route import Route
from bilevel_cav.model.scenario import Scenario
from bilevel_cav.model.vehicle import ACCELERATION_SHARE, BRAKING_SHARE
from bilevel_cav.onboard.ego_state import Motion
from bilevel_cav.onboard.lead_vehicle import Leaders
from bilevel_cav.onboard.path_manager import Course
from bilevel_cav.onboard.speed import timetable
from bilevel_cav.onboard.tunnel import Tunnel
from bilevel_cav.onboard.yielding import LINGERING, LOOKAHEAD, Corridor, corridors, swept

MARGIN = 1.0  # s that are left before and behind a moving obstacle
LAST_MARGIN = 0.25  # s; the same, where giving way means stopping in the zone
PLATOON = 6  # vehicles that may be on their way to a stop on the exit lane, ahead of this one
SURE = 0.15  # s for which a stop must be foreseen, before others are warned of it
DAWDLE = 1.5  # with no tunnel, a vehicle may take this many times its least time


class Way:
    """`survey` fills in the attributes, once in each cycle."""

    def __init__(
        self, scenario: Scenario, route: Route, course: Course, motion: Motion, parks: bool
    ) -> None:
        vehicle = route.vehicle
        self._route, self._course, self._motion = route, course, motion
        self._clearance, self._gap = scenario.planning.clearance, scenario.following.gap
        self._gain = ACCELERATION_SHARE * vehicle.max_acceleration
        braking = route.cruise**2 / (2 * BRAKING_SHARE * vehicle.max_deceleration)
        self._through = route.clear + braking  # a stop short of this would spoil a crossing
        self._far = self._through + PLATOON * (vehicle.length + self._gap)
        self._parks = parks
        self._queue_end = route.exit + braking + route.path.step if parks else self._through
        self._end = route.path.length - route.path.step if parks else math.inf
        self._lingering: Array = NO_BOXES
        self._linger_until = -math.inf
        self.leaders = Leaders(scenario, route)
        self.stop = math.inf  # the station to stop at gently
        self.wall = math.inf  # the station to stop at even by full braking
        self.closed = False  # whether a crossing could not be finished
        self.delay = 0.0  # s by which a crossing must be later, for moving obstacles
        self.reason = ""
        self._yields_at, self._yields_since = math.inf, math.inf

    def sure_stop(self, now: float) -> float:
        """Return where it will stop for a moving obstacle, once that has been foreseen a while."""
        return self._yields_at if now - self._yields_since > SURE else math.inf

    def survey(
        self,
        now: float,
        obstacles: Array,
        vehicles: Array,
        tunnel: Tunnel | None,
        committed: bool,
        hold: float,
    ) -> None:
        """Look ahead, and go round what can be gone round. `hold` is where to wait for a tunnel."""
        route, course, motion = self._route, self._course, self._motion
        standing = movers = obstacles
        if len(obstacles):
            moving = obstacles[:, 5:].any(axis=1)
            standing, movers = obstacles[~moving], obstacles[moving]
        if now < self._linger_until:
            standing = np.concatenate([standing, self._lingering])
        held = tunnel.crossing if tunnel else None
        idle = tunnel is None and not len(movers)
        course.update(now, motion.state, standing, held, not committed, idle)
        near = motion.front > route.gate - 2 * (self._through - route.gate)
        far = self._through + self._gap if near else 0.0
        self.leaders.look(course.path, motion.front, far, vehicles, movers)

        queue, blocked = self.leaders.standing, course.blocked - route.vehicle.length
        self.stop, self.wall = min(queue, blocked, self._end), course.blocked
        self.closed, self.delay, self.reason = blocked < self._through, 0.0, course.reason
        if route.gate < queue < self._queue_end:
            self.closed, self.reason = True, self.reason or "a vehicle stands in the way"
        if motion.at_rest and queue - motion.front < self._gap / 2:
            self.stop = -math.inf  # or it would creep up on the noise
        self._yields_at = math.inf
        if len(movers):
            hold = self._give_way(now, obstacles, movers, tunnel, committed, hold)
        self._yields_since = (
            min(self._yields_since, now) if self._yields_at < math.inf else math.inf
        )
        if near and not (committed or self.closed or self._parks) and motion.front < route.gate:
            stations = motion.front, route.clear, min(self._far, route.path.length)
            if self.leaders.tail(course.path, stations, vehicles, blocked) < self._through:
                self.closed, self.reason = True, self.reason or "its exit lane is jammed"
        self.stop = min(self.stop, hold)

    def _give_way(
        self,
        now: float,
        obstacles: Array,
        movers: Array,
        tunnel: Tunnel | None,
        committed: bool,
        hold: float,
    ) -> float:
        """Stop short of each obstacle that is a danger, and never in the path of any."""
        motion, slack = self._motion, self._clearance / 2
        found = self._corridors(now, movers, tunnel, 1.0, LAST_MARGIN if committed else MARGIN)
        lingering = [swept(movers[c.obstacle], LINGERING) for c in found if c.lingers]
        if lingering:
            self._lingering, self._linger_until = np.array(lingering), now + MARGIN
        for corridor in sorted(found, key=lambda c: -c.first):
            in_it = corridor.first - slack < min(self.stop, hold) < corridor.last
            if motion.reach <= corridor.first + slack:
                if corridor.delay or in_it:
                    self._stop_for(corridor, movers)
            elif corridor.delay and self._would_touch(now, movers, corridor, tunnel):
                course, state = self._course, motion.state
                near = max(corridor.first, motion.front)
                if not (
                    tunnel
                    and course.swerve(state, near, obstacles, tunnel.crossing, now - tunnel.start)
                ):
                    self._stop_for(corridor, movers)
            elif in_it and hold < corridor.last < self._route.gate - slack:
                hold = corridor.last
        return hold

    def _stop_for(self, corridor: Corridor, movers: Array) -> None:
        self.stop = min(self.stop, corridor.first - self._clearance / 2)
        self.wall = min(self.wall, corridor.first + self._clearance / 2)
        if corridor.delay:
            self._yields_at = min(self._yields_at, corridor.first)
        if corridor.first < self._far:
            self.delay = max(self.delay, corridor.delay)
        self.reason = self.reason or "it gives way to a moving obstacle"

    def _would_touch(
        self, now: float, movers: Array, corridor: Corridor, tunnel: Tunnel | None
    ) -> bool:
        one = movers[corridor.obstacle : corridor.obstacle + 1]
        return any(c.delay for c in self._corridors(now, one, tunnel, 0.5, 0.0))

    def _corridors(
        self, now: float, movers: Array, tunnel: Tunnel | None, share: float, margin: float
    ) -> list[Corridor]:
        route, path, state = self._route, self._course.path, self._motion.state
        first, last = path.index(state[0]), path.index(state[0] + LOOKAHEAD * route.cruise)
        early = timetable(state, self._course.profile, path.step, self._gain, first, last)
        stations = path.stations(first, last)
        if tunnel is None:
            late = early * DAWDLE if state[0] < route.gate and margin else early
        else:
            late = tunnel.crossing.times_at(stations) + tunnel.start - now
            early = np.where(stations < route.gate, np.minimum(early, late), late)
        clearance = share * self._clearance
        return corridors(path, route.vehicle, first, (early, late), movers, clearance, margin)
