"""The paper's low-level planner: a cubic B-spline of offsets from the route, by L-BFGS."""

from __future__ import annotations

import math
from collections.abc import Iterator
from itertools import islice

import numpy as np

from bilevel_cav.model.jit import Array
from bilevel_cav.model.road.path import Path
from bilevel_cav.model.road.vehicle_path import STATIONS_PER_LANE_WIDTH
from bilevel_cav.model.settings.planning import Planning
from bilevel_cav.planning.bspline.collision_cost import assign_sides
from bilevel_cav.planning.bspline.cost import CostInputs
from bilevel_cav.planning.bspline.lattice_search import guide_paths
from bilevel_cav.planning.bspline.lbfgs import minimise
from bilevel_cav.planning.check import accepted, route_if_clear
from bilevel_cav.planning.frenet import OFFSET_D, course_offsets, detour, problem_frame
from bilevel_cav.planning.limits import limits_of, tunnel_of
from bilevel_cav.planning.obstacle_points import obstacle_points
from bilevel_cav.planning.problem import Problem
from bilevel_cav.planning.spline import FIXED, Spline

TOLERANCE = 3e-3  # of the cost; a smaller predicted decrease ends a round
MAX_EVALUATIONS = 150  # in one round
RETRY_WEIGHT = 20.0  # each retry multiplies the penalties by this
RETRY_MARGIN = 0.6  # each retry multiplies the margins at which they set in by this
RETRY_SUBSTEPS = 4  # poses to a row from the third round on, or a corner may slip between two
MAX_PENALTY = 200.0  # a guide path is dropped if it costs more than this many touching points do
CRAWL = 0.2  # of the cruising speed; below it there is no slower fallback, so none is dropped


class SplinePlanner:
    """Finds narrow, gentle detours. It keeps no state: the current path carries the chosen side."""

    def __init__(self, settings: Planning) -> None:
        self.settings = settings

    def plan(self, problem: Problem) -> Path | None:
        """Return a path that passes the check at `CLEARANCE_SHARE` of the clearance, or None."""
        if path := route_if_clear(problem):
            return path
        if problem.end - problem.start < FIXED:
            return accepted(problem, detour(problem, course_offsets(problem)))
        spline = Spline(problem, self.settings)
        for inputs, control in islice(self.initial_guesses(problem, spline), self.settings.ways):
            if path := self._optimise(problem, spline, inputs, control):
                return path
        return None

    def initial_guesses(
        self, problem: Problem, spline: Spline
    ) -> Iterator[tuple[CostInputs, Array]]:
        """Yield the cost's inputs and the first control points for each guide path, best first."""
        route = problem.route
        step = route.path.step
        lane_width = STATIONS_PER_LANE_WIDTH * step
        stride = (spline.knot_rows + 1) // 2
        current = course_offsets(problem)
        tunnel = tunnel_of(problem)
        points = obstacle_points(problem, problem.obstacles, route.walls)
        for guide in guide_paths(problem, points, tunnel, current[:, OFFSET_D].copy()):
            point_ranges, group_bounds = assign_sides(problem, points, guide)
            inputs = CostInputs(
                frame=problem_frame(problem),
                rates=np.ascontiguousarray(problem.rates, float),
                basis=spline.basis,
                hessian=spline.hessian,
                points=points,
                point_ranges=point_ranges,
                group_bounds=group_bounds,
                tunnel=tunnel,
                footprint=route.vehicle.footprint,
                limits=limits_of(route.vehicle),
                step=step,
                stride=stride,
                substeps=1,
                clearance=float(problem.clearance),
                weight=self.settings.penalty_weight * stride * step * lane_width,
                margin_scale=1.0,
            )
            yield inputs, spline.fit(guide, current[0])

    def _optimise(
        self, problem: Problem, spline: Spline, inputs: CostInputs, control: Array
    ) -> Path | None:
        """Optimise one guess, with ever higher penalties, until it passes or they grow too high."""
        crawling = problem.rates.min() < CRAWL * problem.route.cruise
        max_penalty = math.inf if crawling else MAX_PENALTY * inputs.weight / inputs.stride
        for round_index in range(self.settings.rounds):
            cost, _ = minimise(inputs, control, spline.inverse_hessian, TOLERANCE, MAX_EVALUATIONS)
            penalty = cost - control @ spline.hessian @ control / 2
            if not penalty < max_penalty:
                break
            if path := accepted(problem, detour(problem, spline.offsets(control))):
                return path
            inputs = inputs._replace(
                weight=RETRY_WEIGHT * inputs.weight / inputs.stride,
                margin_scale=RETRY_MARGIN * inputs.margin_scale,
                stride=1,
                substeps=RETRY_SUBSTEPS if round_index > 0 else 1,
            )
        return None
