"""The paper's low-level planner: a cubic B-spline of offsets from the route, by L-BFGS."""

from __future__ import annotations

import math
from collections.abc import Iterator
from itertools import islice

import numpy as np

from bilevel_cav.model.jit import Array
from bilevel_cav.model.road.path import Path
from bilevel_cav.model.road.route import STATIONS_PER_LANE_WIDTH
from bilevel_cav.model.settings.planning import Planning
from bilevel_cav.planning.bspline.collision_cost import fence
from bilevel_cav.planning.bspline.cost import Terms
from bilevel_cav.planning.bspline.lattice_search import search_lattice
from bilevel_cav.planning.bspline.lbfgs import minimise
from bilevel_cav.planning.check import accepted, undisturbed
from bilevel_cav.planning.frenet import course_offsets, detour, frame_of
from bilevel_cav.planning.limits import limits_of, tunnel_of
from bilevel_cav.planning.obstacle_points import obstacle_points
from bilevel_cav.planning.problem import Problem
from bilevel_cav.planning.spline import FIXED, Spline

TOLERANCE = 3e-3
BUDGET = 150  # evaluations in one round
HARDER = 20.0  # each retry multiplies the penalties by this,
CLOSER = 0.6  # and their slack by this
SPLITS = 4  # poses to a row from the third round on, or a corner may slip between two
HOPELESS = 200.0  # penalties worth this many touching posts at the first weight end the retries
CRAWL = 0.2  # of the cruising speed; no slower way will be asked for, so every round is tried


class SplinePlanner:
    """Finds narrow, gentle detours. It keeps no state: the course carries the chosen side."""

    def __init__(self, settings: Planning) -> None:
        self.settings = settings

    def plan(self, problem: Problem) -> Path | None:
        """Return a course that passes the check at `CLEARANCE_SHARE` of the clearance, or None."""
        if path := undisturbed(problem):
            return path
        if problem.end - problem.start < FIXED:
            return accepted(problem, detour(problem, course_offsets(problem)))
        spline = Spline(problem, self.settings)
        for terms, control in islice(self.attempts(problem, spline), self.settings.ways):
            if path := self._refine(problem, spline, terms, control):
                return path
        return None

    def attempts(self, problem: Problem, spline: Spline) -> Iterator[tuple[Terms, Array]]:
        """Yield the cost's terms and the first control points for each way round, best first."""
        route, course, tunnel = problem.route, course_offsets(problem), tunnel_of(problem)
        posts, step = obstacle_points(problem, problem.obstacles, route.walls), route.path.step
        stride, lane_width = (spline.knot + 1) // 2, STATIONS_PER_LANE_WIDTH * step
        for way in search_lattice(problem, posts, tunnel, course[:, 0].copy()):
            sides, panels = fence(problem, posts, way)
            terms = Terms(
                frame=frame_of(route.path)[problem.start : problem.end + 1],
                rates=np.ascontiguousarray(problem.rates, float),
                basis=spline.basis,
                stiffness=spline.stiffness,
                posts=posts,
                sides=sides,
                panels=panels,
                tunnel=tunnel,
                footprint=route.vehicle.footprint,
                limits=limits_of(route.vehicle),
                step=step,
                stride=stride,
                splits=1,
                clearance=float(problem.clearance),
                weight=self.settings.penalty_weight * stride * step * lane_width,
                slack=1.0,
            )
            yield terms, spline.fit(way, course[0])

    def _refine(
        self, problem: Problem, spline: Spline, terms: Terms, control: Array
    ) -> Path | None:
        """Optimise one way, with ever higher penalties, until it passes or has no hope."""
        last_resort = problem.rates.min() < CRAWL * problem.route.cruise
        ceiling = math.inf if last_resort else HOPELESS * terms.weight / terms.stride
        for attempt in range(self.settings.rounds):
            cost, _ = minimise(terms, control, spline.compliance, TOLERANCE, BUDGET)
            if not cost - control @ spline.stiffness @ control / 2 < ceiling:
                break
            if path := accepted(problem, detour(problem, spline.offsets(control))):
                return path
            weight = HARDER * terms.weight / terms.stride
            terms = terms._replace(weight=weight, slack=CLOSER * terms.slack, stride=1)
            terms = terms._replace(splits=SPLITS if attempt else 1)
        return None
