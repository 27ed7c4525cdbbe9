"""Collisions and near misses, among the vehicles and with obstacles."""

from __future__ import annotations

import math

import numpy as np

from bilevel_cav.analysis.metrics.columns import POSE_COLUMNS
from bilevel_cav.analysis.metrics.gaps import (
    EVERYWHERE,
    PAIR_BODIES,
    PAIR_CENTRE_DISTANCE,
    PAIR_GAP,
    close_pairs,
    gaps,
    touching,
)
from bilevel_cav.analysis.metrics.passage import STEP
from bilevel_cav.analysis.metrics.series import Envelope
from bilevel_cav.model.columns import BOX_X, BOX_Y
from bilevel_cav.model.disturbances import Obstacle
from bilevel_cav.model.jit import Array, Indices
from bilevel_cav.model.scenario import Scenario

# Two vehicles pass each other if their centres come within this multiple of the largest body's
# diagonal, with its redundancy.
PASSING_REACH = 1.2
PLANNED_SHARE = 0.9  # of the redundancy, which two planned bodies must keep between them
OBSTACLE_REACH = 2  # diagonals of the largest body, within which an obstacle's gap is measured


class Contacts:
    """The gaps between bodies, in m.

    In a `planned` run, a body is its part in the conflict area, with most of its redundancy.
    """

    def __init__(self, scenario: Scenario, obstacles: tuple[Obstacle, ...], planned: bool) -> None:
        self._names = [trip.id for trip in scenario.trips]
        self._obstacles = obstacles
        self._area = scenario.junction.conflict_area if planned else EVERYWHERE
        redundancy = np.array([scenario.redundancy.longitudinal, scenario.redundancy.lateral])
        margin = (PLANNED_SHARE if planned else 0.0) * redundancy
        self._inflation = np.concatenate([np.zeros(POSE_COLUMNS), 2 * margin])  # added to a body
        types = [scenario.vehicle_types[name] for name in {trip.type for trip in scenario.trips}]
        self._diagonal = max((math.hypot(each.length, each.width) for each in types), default=0.0)
        both_margins = 4 * PLANNED_SHARE * float(redundancy.max())  # two sides of two bodies
        self._passing_reach = PASSING_REACH * (self._diagonal + both_margins)
        self.collisions: dict[tuple[str, str], float] = {}  # when each pair first touched
        self.least_gap = math.inf  # between any two vehicles
        self.passing_gap = math.inf  # between two that pass each other
        self.obstacle_gap = math.inf
        self.vehicle_gaps = Envelope()
        self.obstacle_gaps = Envelope()

    def add(self, ticks: Indices, owners: Indices, bodies: Array) -> None:
        """Take every body at some ticks. `owners` are indices into the scenario's trips."""
        if not len(ticks):
            return
        self._measure_obstacles(np.multiply(ticks, STEP), owners, bodies)
        order = np.lexsort((owners, ticks))
        bodies = bodies + self._inflation
        if len(self._area):
            order = order[touching(bodies[order], self._area)]
        self._measure_vehicles(ticks[order], owners[order], bodies[order])

    def _measure_vehicles(self, ticks: Indices, owners: Indices, bodies: Array) -> None:
        pairs = close_pairs(ticks, bodies, self._passing_reach, self._area)
        if not len(pairs):
            return
        first, second = pairs[:, PAIR_BODIES].astype(np.int64).T
        gap = pairs[:, PAIR_GAP]
        times = np.multiply(ticks[first], STEP)
        self.vehicle_gaps.add(times, gap)
        passing = pairs[:, PAIR_CENTRE_DISTANCE] <= self._passing_reach
        self.passing_gap = float(gap[passing].min(initial=self.passing_gap))
        self.least_gap = min(self.least_gap, float(gap.min()))
        for n in np.flatnonzero(gap == 0):
            names = (self._names[owners[first[n]]], self._names[owners[second[n]]])
            self.collisions.setdefault(names, float(times[n]))

    def _measure_obstacles(self, times: Array, owners: Indices, bodies: Array) -> None:
        for number, obstacle in enumerate(self._obstacles, start=1):
            present = (times >= obstacle.appear) & (times < (obstacle.vanish or math.inf))
            rows = np.flatnonzero(present)
            if not len(rows):
                continue
            age = times[rows] - obstacle.appear
            x, y = obstacle.x + obstacle.vx * age, obstacle.y + obstacle.vy * age
            radius = math.hypot(obstacle.length, obstacle.width) / 2
            distance = np.hypot(x - bodies[rows, BOX_X], y - bodies[rows, BOX_Y])
            near = distance < radius + OBSTACLE_REACH * self._diagonal
            rows = rows[near]
            yaw_and_size = np.tile([obstacle.yaw, obstacle.length, obstacle.width], (len(rows), 1))
            gap = gaps(bodies[rows], np.column_stack([x[near], y[near], yaw_and_size]))
            self.obstacle_gaps.add(times[rows], gap)
            self.obstacle_gap = float(gap.min(initial=self.obstacle_gap))
            for row in rows[gap == 0]:
                names = (self._names[owners[row]], f"obstacle {number}")
                self.collisions.setdefault(names, float(times[row]))
