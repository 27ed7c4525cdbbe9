"""Stage 5: the path that the vehicle means to drive, and the crossing that it asks for."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bilevel_cav.model.columns import (
    BOX_LENGTH,
    BOX_POSITION,
    BOX_WIDTH,
    BOX_X,
    BOX_Y,
    CROSSING_RATE,
    CROSSING_STATION,
    PATH_STRETCH,
    PATH_X,
    PATH_Y,
)
from bilevel_cav.model.jit import Array, kernel
from bilevel_cav.model.road.crossing import Crossing, speed_profile
from bilevel_cav.model.road.path import Path
from bilevel_cav.model.road.route import Route
from bilevel_cav.model.settings.protocol import PERIOD
from bilevel_cav.model.vehicle import ACCELERATION_SHARE, BRAKING_SHARE
from bilevel_cav.onboard import stop_reason
from bilevel_cav.onboard.ego_state import EgoState
from bilevel_cav.onboard.speed_profile import arrival_times
from bilevel_cav.onboard.stop_reason import StopReason
from bilevel_cav.onboard.tunnel import Tunnel
from bilevel_cav.planning.check import check
from bilevel_cav.planning.problem import Planner, Problem, Room
from bilevel_cav.planning.stitch import stitch_length, stitched
from bilevel_cav.planning.swept_collision import first_contact
from bilevel_cav.planning.window import window

KEPT_CLEARANCE = 0.5  # of the clearance; a path with this much is kept, and so holds its side
LEAST_CLEARANCE = KEPT_CLEARANCE / 4  # of the clearance, for a vehicle that is too near already
RETURN_CLEARANCE = 1.5  # of the clearance, which the route must have for a detour to be dropped
# Detours may use these shares of a tunnel's redundancy. The rest is the controller's.
LONGITUDINAL_ROOM = 0.5
LATERAL_ROOM = 0.75
DETOUR_SPEEDS = (1.0, 0.5, 0.15)  # of the cruising speed, tried in turn for an amendment
FIRST_RETRY = 0.5  # s after a search that found no path
LONGEST_RETRY = 2.0  # s
RETRY_GROWTH = 1.5
STITCH_SCALES = (1, 2, 4, 0.7)  # of the usual length, tried in turn
NEARBY = 1.5  # lane widths; an obstacle further from the route does not lengthen a detour
SEARCH_STRIDE = 4  # rows of a path, in the search for the one nearest to an obstacle


class Course(NamedTuple):
    """A path with its speeds, and the crossing of the zone that goes with them."""

    path: Path
    rates: Array  # the highest station rate at each row
    profile: Array  # see `speed_profile`
    crossing: Crossing
    amendment: int  # names the crossing; 0 is the route's own


class Blockage(NamedTuple):
    station: float  # the last that may be reached
    reason: StopReason | None


UNBLOCKED = Blockage(math.inf, None)


class PathManager:
    """The course starts as the route. A detour that a tunnel has no room for is an amendment."""

    def __init__(self, route: Route, planner: Planner, clearance: float) -> None:
        self.course = _course(route.path, route.rates, route.crossing, 0)
        self._route = route
        self._planner = planner
        self._clearance = clearance
        self._amendments = 0
        self._went_round = False  # whether the course is an amendment round an obstacle
        self._next_search = -math.inf
        self._retry = FIRST_RETRY

    def avoid(
        self,
        now: float,
        ego: EgoState,
        obstacles: Array,
        tunnel: Tunnel | None,
        may_amend: bool,
        may_return: bool,
    ) -> Blockage:
        """Keep the course clear of these standing obstacles, or return where it is blocked."""
        blockage = self._blockage(ego, obstacles)
        if blockage.station == math.inf:
            self._retry = FIRST_RETRY
            from_rest = self.course.crossing.from_rest
            on_detour = self._went_round if from_rest else self.course.amendment
            if may_return and on_detour and now >= self._next_search:
                self._next_search = now + LONGEST_RETRY
                self._return_to_route(ego, obstacles)
            return blockage
        has_failed = self._retry > FIRST_RETRY
        if has_failed and now < self._next_search:
            return blockage
        if self._go_round(ego, blockage.station, obstacles, tunnel, may_amend):
            return self._blockage(ego, obstacles)
        self._next_search = now + self._retry
        self._retry = min(RETRY_GROWTH * self._retry, LONGEST_RETRY)
        return blockage

    def swerve(
        self, now: float, ego: EgoState, station: float, obstacles: Array, tunnel: Tunnel
    ) -> bool:
        """Try to pass moving obstacles near this station, within the tunnel."""
        problem = self._problem(ego, station, obstacles, tunnel)
        stations = self.course.path.stations(problem.start, problem.end)
        times = tunnel.crossing.times_at(stations) - (now - tunnel.start)
        if tunnel.is_ordered:  # it may be late
            times = np.maximum(times, problem.times)
        return self._adopt(replace(problem, times=times, room=self._room(tunnel.crossing)))

    def start_from_rest(self, ego: EgoState, stitch: bool) -> bool:
        """Ask for a crossing from rest, if there is one. With `stitch` it begins at this pose."""
        paths = self._stitched_paths(ego) if stitch else (self.course.path,)
        return any(self._amend(path, ego.station) for path in paths)

    def start_at_speed(self) -> None:
        """Ask again for a crossing that passes the gate at speed."""
        if self.course.path is self._route.path:
            self._drop_amendment()
        else:
            self._amend(self.course.path, None)

    def bend_to_vehicle(self, ego: EgoState) -> None:
        """Bend the course through a pose beside it, outside the zone."""
        route = self._route
        for path in self._stitched_paths(ego):
            zone = slice(path.index(route.gate), path.index(route.clear))
            same_in_zone = np.array_equal(path.points[zone], self.course.path.points[zone])
            if same_in_zone or ego.station > zone.stop * path.step:
                self._set_path(path)
                return
            if self._amend(path, None):
                return

    def _stitched_paths(self, ego: EgoState) -> Iterator[Path]:
        offset, angle = ego.lateral_offset, ego.heading_error
        length = stitch_length(self._route, offset, angle)
        for scale in STITCH_SCALES:
            yield stitched(
                self._route, self.course.path, ego.station, offset, angle, scale * length
            )

    def _blockage(self, ego: EgoState, obstacles: Array) -> Blockage:
        if not len(obstacles):
            return UNBLOCKED
        station, index = self._first_contact(self.course.path, ego, obstacles, KEPT_CLEARANCE)
        reason = stop_reason.obstacle_at(*obstacles[index, BOX_POSITION]) if index >= 0 else None
        return Blockage(station, reason)

    def _first_contact(
        self, path: Path, ego: EgoState, obstacles: Array, share: float
    ) -> tuple[float, int]:
        """Return where the body comes within this share of the clearance, and of which obstacle."""
        start_station, _ = ego.start
        row = path.index(start_station + path.step)
        times = np.zeros(len(path.points) - row)
        margin = share * self._clearance
        station, index = first_contact(path, self._route.vehicle, row, times, obstacles, margin)
        if station <= row * path.step and share > LEAST_CLEARANCE:
            # It is too near already. It may still drive on, or away, if it gets no nearer.
            return self._first_contact(path, ego, obstacles, share / 2)
        return station, index

    def _go_round(
        self,
        ego: EgoState,
        blocked: float,
        obstacles: Array,
        tunnel: Tunnel | None,
        may_amend: bool,
    ) -> bool:
        """Look for a detour inside the tunnel, then for an amendment, then for a slower one."""
        route = self._route
        problem = self._problem(ego, blocked, obstacles, tunnel)
        crossing = tunnel.crossing if tunnel else self.course.crossing
        if self._adopt(replace(problem, room=self._room(crossing))):
            return True
        if not may_amend:
            return False
        station, rate = ego.start
        runs = self.course.path.stations(problem.start, problem.end) - station
        braking = BRAKING_SHARE * route.vehicle.max_deceleration
        slowest = np.sqrt(np.maximum(rate**2 - 2 * braking * runs, 0.0))
        fastest = route.rates[problem.start : problem.end + 1]
        for share in DETOUR_SPEEDS:
            rates = np.minimum(fastest, np.maximum(slowest, share * route.cruise))
            path = self._plan(replace(problem, rates=rates))
            if path is not None and self._amend(path, None):
                self._went_round = True
                return True
        return False

    def _return_to_route(self, ego: EgoState, obstacles: Array) -> None:
        """Drop an amendment whose obstacle has gone."""
        route = self._route
        station, _ = ego.start
        from_rest = self.course.crossing.from_rest
        if not (ego.at_rest if from_rest else station < route.gate):
            return
        _, index = self._first_contact(route.path, ego, obstacles, RETURN_CLEARANCE)
        if index >= 0:
            return
        problem = self._problem(ego, station, obstacles, None)
        rates = route.rates[problem.start : problem.end + 1]
        if from_rest:  # the way round may need ground on which another vehicle waits
            path = self._plan(replace(problem, rates=np.minimum(rates, problem.rates)))
            self._went_round = path is None or not self._amend(path, ego.station)
        elif self._adopt(replace(problem, rates=rates, room=self._room(route.crossing))):
            self._drop_amendment()

    def _problem(
        self, ego: EgoState, blocked: float, obstacles: Array, tunnel: Tunnel | None
    ) -> Problem:
        route, course = self._route, self.course
        path = course.path
        start, end = self._detour_rows(ego, blocked, obstacles)
        rates = course.rates[start : end + 1]
        if tunnel is not None and tunnel.crossing.from_rest:
            rows = tunnel.crossing.rows
            stations = path.stations(start, end)
            rates = np.interp(stations, rows[:, CROSSING_STATION], rows[:, CROSSING_RATE])
        acceleration = ACCELERATION_SHARE * route.vehicle.max_acceleration
        times = arrival_times(ego.start, course.profile, path.step, acceleration, start, end)
        return Problem(route, path, start, end, times, rates, obstacles, self._clearance)

    def _detour_rows(self, ego: EgoState, blocked: float, obstacles: Array) -> tuple[int, int]:
        """Return the first and last row of a detour. It takes in every obstacle that it meets."""
        route, path = self._route, self.course.path
        station, rate = ego.start
        earliest = station + rate * PERIOD
        first = blocked + route.vehicle.length / 2
        last = first
        reach = NEARBY * route.junction.lane_width
        spans = _station_spans(route.path.points, path.step, obstacles, reach)
        for low, high in spans[np.argsort(spans[:, 0])]:
            _, end = window(route, route.path, earliest, last, last, route.cruise)
            if low < end * path.step + route.vehicle.length:
                last = max(last, high)
        return window(route, path, earliest, first, last, route.cruise)

    def _room(self, crossing: Crossing) -> Room:
        room = self._route.redundancy
        return Room(crossing, LONGITUDINAL_ROOM * room.longitudinal, LATERAL_ROOM * room.lateral)

    def _plan(self, problem: Problem) -> Path | None:
        """Return the planner's answer, if it passes a check here too. It may be a user's."""
        path = self._planner.plan(problem) if problem.end > problem.start else None
        current = self.course.path.points
        if path is None or path.points.shape != current.shape:
            return None
        before, after = slice(problem.start), slice(problem.end + 1, None)
        keeps_start = np.array_equal(path.points[before], current[before])
        rejoins = np.array_equal(path.points[after], self._route.path.points[after])
        if keeps_start and rejoins and not check(problem, path, KEPT_CLEARANCE * self._clearance):
            return path
        return None

    def _adopt(self, problem: Problem) -> bool:
        """Plan a detour that needs no amendment, and say whether there is one."""
        path = self._plan(problem)
        if path is not None:
            self._set_path(path)
        return path is not None

    def _set_path(self, path: Path) -> None:
        course = self.course
        self.course = _course(path, course.rates, course.crossing, course.amendment)

    def _drop_amendment(self) -> None:
        self._went_round = False
        self.course = _course(self.course.path, self._route.rates, self._route.crossing, 0)

    def _amend(self, path: Path, rest_station: float | None) -> bool:
        """Take a path with a crossing of its own, if that can be driven."""
        route = self._route
        rates = route.rates
        if path is not route.path:
            rates = speed_profile(path, route.vehicle, route.limits)
        crossing = route.time(path, rates, rest_station)
        if crossing.fault(route.vehicle):
            return False
        self._amendments += 1
        self.course = _course(path, rates, crossing, self._amendments)
        return True


def _course(path: Path, rates: Array, crossing: Crossing, amendment: int) -> Course:
    profile = np.column_stack([rates, path.points[:, PATH_STRETCH]])
    return Course(path, rates, profile, crossing, amendment)


@kernel
def _station_spans(points: Array, step: float, obstacles: Array, reach: float) -> Array:
    """Return the first and last station beside each obstacle that is within reach of a path."""
    spans = np.empty((len(obstacles), 2))
    count = 0
    for box in obstacles:
        least = math.inf
        station = 0.0
        for row in range(0, len(points), SEARCH_STRIDE):
            dx = points[row, PATH_X] - box[BOX_X]
            dy = points[row, PATH_Y] - box[BOX_Y]
            if dx**2 + dy**2 < least:
                least = dx**2 + dy**2
                station = row * step
        radius = math.hypot(box[BOX_LENGTH], box[BOX_WIDTH]) / 2
        if math.sqrt(least) < reach + radius:
            spans[count] = station - radius, station + radius
            count += 1
    return spans[:count]
