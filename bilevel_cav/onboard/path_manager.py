"""The path that a vehicle means to drive, and the crossing that it asks for."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from bilevel_cav.model.columns import CROSSING_RATE, CROSSING_STATION, PATH_STRETCH
from bilevel_cav.model.jit import Array, kernel
from bilevel_cav.model.road.crossing import Crossing, speed_profile
from bilevel_cav.model.road.path import Path
from bilevel_cav.model.road.route import Route
from bilevel_cav.model.settings.protocol import PERIOD
from bilevel_cav.model.vehicle import ACCELERATION_SHARE, BRAKING_SHARE
from bilevel_cav.onboard.speed import timetable
from bilevel_cav.planning.check import check, first_contact
from bilevel_cav.planning.problem import Planner, Problem, Room
from bilevel_cav.planning.stitch import stitch_length, stitched
from bilevel_cav.planning.window import window

KEEP = 0.5  # of the clearance; a course that keeps this much is kept, which holds its side
ROOM = 0.5, 0.75  # of the redundancy along and across, for detours; the rest is the controller's
SLOWER = 0.5, 0.15  # of the cruising speed, at which a way round is tried if none is faster
RETRY = 0.5, 2.0  # s between searches that find no way round: at first, and at most


class Course:
    """Starts as the route. A detour that its tunnel has no room for becomes an amendment."""

    def __init__(self, route: Route, planner: Planner, clearance: float) -> None:
        self._route, self._planner, self._clearance = route, planner, clearance
        self.crossing = route.crossing
        self._follow(route.path, route.rates)
        self.amendment = 0  # names `crossing`; 0 is the route's own
        self._amendments = 0
        self.blocked = math.inf  # the last station that may be reached
        self.reason = ""
        self._retry, self._patience = -math.inf, RETRY[0]

    def update(
        self,
        now: float,
        state: tuple[float, float],
        obstacles: Array,
        held: Crossing | None,
        may_amend: bool,
        may_return: bool,
    ) -> None:
        """Keep the course clear of these standing obstacles, or note where it is blocked."""
        self._look(state[0], obstacles)
        if self.blocked == math.inf:
            self._patience = RETRY[0]
        if now < self._retry and (self.blocked == math.inf or self._patience > RETRY[0]):
            return
        if self.blocked < math.inf:
            if self._go_round(state, self.blocked, obstacles, held, may_amend):
                self._look(state[0], obstacles)
            else:
                self._retry = now + self._patience
                self._patience = min(1.5 * self._patience, RETRY[1])
        elif may_return and self.amendment and not self.crossing.from_rest:
            self._retry = now + RETRY[1]
            self._return(state, obstacles)

    def swerve(
        self, state: tuple[float, float], near: float, obstacles: Array, held: Crossing, time: float
    ) -> bool:
        """Try to pass moving obstacles within a tunnel, whose clock shows this time."""
        problem = self._problem(state, near, obstacles, held)
        stations = self.path.stations(problem.start, problem.end)
        times = held.times_at(stations) - time
        return self._adopt(replace(problem, times=times, room=self._room(held)))

    def start_from(self, station: float, left: float, heading: float, stitch: bool) -> bool:
        """Ask for a crossing from rest, if there is one. With `stitch` it begins at this pose."""
        paths = self._stitches(station, left, heading) if stitch else (self.path,)
        return any(self._amend(path, station) for path in paths)

    def join(self, station: float, left: float, heading: float) -> None:
        """Bend the course through a pose beside it, outside the zone."""
        for path in self._stitches(station, left, heading):
            rows = slice(path.index(self._route.gate), path.index(self._route.clear))
            if (
                np.array_equal(path.points[rows], self.path.points[rows])
                or station > rows.stop * path.step
            ):
                self._follow(path, self.rates)
                return
            if self._amend(path, None):
                return

    def at_speed(self) -> None:
        """Ask again for a crossing that passes the gate at speed."""
        if self.path is self._route.path:
            self._unamend()
        else:
            self._amend(self.path, None)

    def _stitches(self, station: float, left: float, heading: float) -> Iterator[Path]:
        length = stitch_length(self._route, left, heading)
        for scale in (1, 2, 4, 0.7):
            yield stitched(self._route, self.path, station, left, heading, scale * length)

    def _look(self, station: float, obstacles: Array) -> None:
        self.blocked, self.reason = math.inf, ""
        if len(obstacles):
            self.blocked, index = self._contact(self.path, station, obstacles, KEEP)
            if index >= 0:
                x, y = obstacles[index, :2]
                self.reason = f"an obstacle at ({x:.2f}, {y:.2f}) is in the way"

    def _contact(
        self, path: Path, station: float, obstacles: Array, share: float
    ) -> tuple[float, int]:
        row, vehicle = path.index(station + path.step), self._route.vehicle
        times = np.zeros(len(path.points) - row)
        found = first_contact(path, vehicle, row, times, obstacles, share * self._clearance)
        if found[0] <= row * path.step and share > KEEP / 4:
            # It is too near already. It may still drive on, or away, if it gets no nearer.
            return self._contact(path, station, obstacles, share / 2)
        return found

    def _go_round(
        self,
        state: tuple[float, float],
        near: float,
        obstacles: Array,
        held: Crossing | None,
        may_amend: bool,
    ) -> bool:
        problem = self._problem(state, near, obstacles, held)
        if self._adopt(replace(problem, room=self._room(held or self.crossing))):
            return True
        if not may_amend:
            return False
        stations = self.path.stations(problem.start, problem.end)
        braking = 2 * BRAKING_SHARE * self._route.vehicle.max_deceleration
        least = np.sqrt(np.maximum(state[1] ** 2 - braking * (stations - state[0]), 0.0))
        fastest = self._route.rates[problem.start : problem.end + 1]
        for share in (1.0, *SLOWER):
            rates = np.minimum(fastest, np.maximum(least, share * self._route.cruise))
            path = self._plan(replace(problem, rates=rates))
            if path is not None and self._amend(path, None):
                return True
        return False

    def _return(self, state: tuple[float, float], obstacles: Array) -> None:
        """Give up an amendment whose obstacle has gone."""
        route = self._route
        if state[0] < route.gate and self._contact(route.path, state[0], obstacles, 1.5)[1] < 0:
            problem = self._problem(state, state[0], obstacles, None)
            rates = route.rates[problem.start : problem.end + 1]
            if self._adopt(replace(problem, rates=rates, room=self._room(route.crossing))):
                self._unamend()

    def _problem(
        self, state: tuple[float, float], near: float, obstacles: Array, held: Crossing | None
    ) -> Problem:
        route, path, (station, rate) = self._route, self.path, state
        first = near + route.vehicle.length / 2
        spans = _abreast(route.path.points, path.step, obstacles, 1.5 * route.junction.lane_width)
        last, begins = first, station + rate * PERIOD
        for low, high in spans[np.argsort(spans[:, 0])]:
            reach = window(route, route.path, begins, last, last, route.cruise)[1] * path.step
            if low < reach + route.vehicle.length:
                last = max(last, high)
        start, end = window(route, path, begins, first, last, route.cruise)
        rates = self.rates[start : end + 1]
        if held is not None and held.from_rest:
            stations = path.stations(start, end)
            rates = np.interp(stations, held.rows[:, CROSSING_STATION], held.rows[:, CROSSING_RATE])
        gain = ACCELERATION_SHARE * route.vehicle.max_acceleration
        times = timetable(state, self.profile, path.step, gain, start, end)
        return Problem(route, path, start, end, times, rates, obstacles, self._clearance)

    def _room(self, crossing: Crossing) -> Room:
        room = self._route.redundancy
        return Room(crossing, ROOM[0] * room.longitudinal, ROOM[1] * room.lateral)

    def _plan(self, problem: Problem) -> Path | None:
        """Return the planner's answer, if it passes a check of its own."""
        path = self._planner.plan(problem) if problem.end > problem.start else None
        if path is None or path.points.shape != self.path.points.shape:
            return None
        kept = np.array_equal(path.points[: problem.start], self.path.points[: problem.start])
        rejoins = np.array_equal(
            path.points[problem.end + 1 :], self._route.path.points[problem.end + 1 :]
        )
        return (
            path if kept and rejoins and not check(problem, path, KEEP * self._clearance) else None
        )

    def _adopt(self, problem: Problem) -> bool:
        path = self._plan(problem)
        self._follow(path or self.path, self.rates)
        return path is not None

    def _follow(self, path: Path, rates: Array) -> None:
        self.path, self.rates = path, rates
        self.profile = np.column_stack([rates, path.points[:, PATH_STRETCH]])

    def _unamend(self) -> None:
        self._follow(self.path, self._route.rates)
        self.crossing, self.amendment = self._route.crossing, 0

    def _amend(self, path: Path, rest: float | None) -> bool:
        route = self._route
        rates = (
            route.rates if path is route.path else speed_profile(path, route.vehicle, route.limits)
        )
        crossing = route.time(path, rates, rest)
        if crossing.fault(route.vehicle):
            return False
        self._amendments += 1
        self._follow(path, rates)
        self.crossing, self.amendment = crossing, self._amendments
        return True


@kernel
def _abreast(points: Array, step: float, obstacles: Array, reach: float) -> Array:
    """Return the first and last station beside each obstacle that is within reach of a path."""
    spans, found = np.empty((len(obstacles), 2)), 0
    for box in obstacles:
        least, station = math.inf, 0.0
        for i in range(0, len(points), 4):
            squared = (points[i, 0] - box[0]) ** 2 + (points[i, 1] - box[1]) ** 2
            if squared < least:
                least, station = squared, i * step
        radius = math.hypot(box[3], box[4]) / 2
        if math.sqrt(least) < reach + radius:
            spans[found, 0], spans[found, 1] = station - radius, station + radius
            found += 1
    return spans[:found]
