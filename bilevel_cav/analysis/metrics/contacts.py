"""Collisions and near misses, among the vehicles and with obstacles."""

from __future__ import annotations

import math

import numpy as np

from bilevel_cav.analysis.metrics.gaps import EVERYWHERE, gaps, passes, touching
from bilevel_cav.analysis.metrics.journey import STEP
from bilevel_cav.analysis.metrics.series import Envelope
from bilevel_cav.model.disturbances import Obstacle
from bilevel_cav.model.jit import Array, Indices
from bilevel_cav.model.scenario import Scenario

PASSING_REACH = (
    1.2  # times the largest body with its redundancy: two centres nearer pass each other
)
PLANNED_SHARE = 0.9  # of the redundancy, which two planned bodies must keep between them


class Contacts:
    """In a planned run, a body is its part in the conflict area, with most of its redundancy."""

    def __init__(self, scenario: Scenario, obstacles: tuple[Obstacle, ...], planned: bool) -> None:
        self._names = [trip.id for trip in scenario.trips]
        self._obstacles = obstacles
        self._area = scenario.junction.conflict_area if planned else EVERYWHERE
        redundancy = np.array([scenario.redundancy.longitudinal, scenario.redundancy.lateral])
        self._margin = planned * PLANNED_SHARE * redundancy
        kinds = [scenario.vehicle_types[name] for name in {trip.type for trip in scenario.trips}]
        self._diagonal = max((math.hypot(kind.length, kind.width) for kind in kinds), default=0.0)
        self._reach = PASSING_REACH * (self._diagonal + 4 * PLANNED_SHARE * float(redundancy.max()))
        self.collisions: dict[tuple[str, str], float] = {}  # when each pair first touched
        self.passing_gap = self.obstacle_gap = math.inf
        self.closest: tuple[float, float, str, str] = (math.inf, 0.0, "", "")  # gap, time, ids
        self.vehicle_gaps, self.obstacle_gaps = Envelope(), Envelope()

    def add(self, ticks: Indices, owners: Indices, bodies: Array) -> None:
        """Take every body at some ticks. `owners` are places in the scenario's trips."""
        if not len(ticks):
            return
        self._meet_obstacles(np.multiply(ticks, STEP), owners, bodies)
        order = np.lexsort((owners, ticks))
        bodies = bodies + np.concatenate([np.zeros(3), 2 * self._margin])
        if len(self._area):
            order = order[touching(bodies[order], self._area)]
        self._meet_vehicles(ticks[order], owners[order], bodies[order])

    def _meet_vehicles(self, ticks: Indices, owners: Indices, bodies: Array) -> None:
        found = passes(ticks, bodies, self._reach, self._area)
        if not len(found):
            return
        pairs, (gap, apart) = found[:, :2].astype(np.int64), found[:, 2:].T
        times, pairs = np.multiply(ticks[pairs[:, 0]], STEP), owners[pairs]
        self.vehicle_gaps.add(times, gap)
        self.passing_gap = float(gap[apart <= self._reach].min(initial=self.passing_gap))
        if gap[n := gap.argmin()] < self.closest[0]:
            first, second = (self._names[owner] for owner in pairs[n])
            self.closest = (float(gap[n]), float(times[n]), first, second)
        for time, (one, other) in zip(times[gap == 0], pairs[gap == 0], strict=True):
            self.collisions.setdefault((self._names[one], self._names[other]), float(time))

    def _meet_obstacles(self, times: Array, owners: Indices, bodies: Array) -> None:
        for number, obstacle in enumerate(self._obstacles, start=1):
            there = (times >= obstacle.appear) & (times < (obstacle.vanish or math.inf))
            if not len(rows := np.flatnonzero(there)):
                continue
            age = times[rows] - obstacle.appear
            x, y = obstacle.x + obstacle.vx * age, obstacle.y + obstacle.vy * age
            reach = math.hypot(obstacle.length, obstacle.width) / 2 + 2 * self._diagonal
            near = np.hypot(x - bodies[rows, 0], y - bodies[rows, 1]) < reach
            rows = rows[near]
            shape = np.tile([obstacle.yaw, obstacle.length, obstacle.width], (len(rows), 1))
            gap = gaps(bodies[rows], np.column_stack([x[near], y[near], shape]))
            self.obstacle_gaps.add(times[rows], gap)
            self.obstacle_gap = float(gap.min(initial=self.obstacle_gap))
            for row in rows[gap == 0]:
                pair = (self._names[owners[row]], f"obstacle {number}")
                self.collisions.setdefault(pair, float(times[row]))
