"""The paper's baseline: dynamic programming, then a quadratic program, in the Frenet frame.

Against obstacles the vehicle is a row of `planning.discs` discs that cover its body; the paper has
one. Against the road's edge it is three discs of its own width, so that it fits in a lane.
Obstacle points, knots, weights and the check are the B-spline planner's.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
import osqp
from scipy import sparse

from bilevel_cav.model.columns import PATH_CURVATURE, PATH_STRETCH, WALL_COLUMNS
from bilevel_cav.model.geometry import NO_BOXES
from bilevel_cav.model.jit import Array
from bilevel_cav.model.road.path import Path
from bilevel_cav.model.road.reference_path import solve_quietly
from bilevel_cav.model.settings.planning import Planning
from bilevel_cav.model.vehicle import LATERAL_SHARE, STEERING_SHARE
from bilevel_cav.planning.check import accepted, route_if_clear
from bilevel_cav.planning.dpqp.search import corridor, guide_path, occupancy
from bilevel_cav.planning.frenet import (
    FRAME_COS,
    FRAME_SIN,
    FRAME_X,
    FRAME_Y,
    OFFSET_COLUMNS,
    OFFSET_D,
    OFFSET_SECOND,
    course_offsets,
    detour,
    problem_frame,
)
from bilevel_cav.planning.limits import (
    CLEARANCE_SHARE,
    LIMIT_SHARE,
    TUNNEL_HALF_WIDTH,
    TUNNEL_X,
    TUNNEL_Y,
    tunnel_of,
)
from bilevel_cav.planning.obstacle_points import obstacle_points, overhang
from bilevel_cav.planning.problem import Problem
from bilevel_cav.planning.spline import BASIS_D, BASIS_INDEX, FIXED, FREE, SUPPORT, Spline

NO_WALLS: Array = np.empty((0, WALL_COLUMNS))
CONSTRAINT_ROWS = 2  # from one constraint to the next
LINEARISATIONS = 3  # of the curvature, each about the path before
EDGE_DISCS = (-0.5, 0.0, 0.5)  # ahead of the body's centre, in its lengths

Bounds = tuple[Array, Array]  # the least and the greatest value at each row


class Disc(NamedTuple):
    """A part of the body, and what it must avoid."""

    ahead: float  # m from the pivot
    radius: float
    points: Array


class DpQpPlanner:
    """Picks the sides on a lattice of quintics, and smooths the path in the corridor they leave."""

    def __init__(self, settings: Planning) -> None:
        self.settings = settings

    def plan(self, problem: Problem) -> Path | None:
        """Return a path that passes the check at `CLEARANCE_SHARE` of the clearance, or None."""
        if path := route_if_clear(problem):
            return path
        current = course_offsets(problem)
        if problem.end - problem.start < 2 * FIXED:
            return accepted(problem, detour(problem, current))
        discs = _discs(problem, self.settings.discs)
        corridors = _corridors(problem, discs, current[:, OFFSET_D].copy())
        spline = Spline(problem, self.settings)
        fixed = spline.fit(np.zeros(len(current)), current[0])
        d, slope, second = _design_matrices(spline.basis, len(fixed))
        matrices = [d + disc.ahead * slope for disc in discs] + [second]
        offsets = np.zeros_like(current)
        path = problem.route.path
        for _ in range(LINEARISATIONS):
            bounds = [*corridors, _curvature_bounds(problem, path, offsets[:, OFFSET_SECOND])]
            control = solve_corridor(spline.hessian, fixed, matrices, bounds, path.step)
            if control is None:
                break
            offsets = spline.offsets(control)
            path = detour(problem, offsets)
            if accepted(problem, path):
                return path
        return None


def solve_corridor(
    hessian: Array, fixed: Array, matrices: list[Array], bounds: list[Bounds], unit: float
) -> Array | None:
    """Return the smoothest control points that keep each matrix's product within its bounds.

    `fixed` holds the control points at the two ends, and zeros. The program is scaled to lengths
    of one `unit`. None means that no control points fit.
    """
    inner = slice(CONSTRAINT_ROWS, -CONSTRAINT_ROWS, CONSTRAINT_ROWS)
    matrix = np.concatenate([block[inner] for block in matrices])
    low = np.concatenate([least[inner] for least, _ in bounds])
    high = np.concatenate([greatest[inner] for _, greatest in bounds])
    if (low > high).any():
        return None
    binding = np.isfinite(low) | np.isfinite(high)
    matrix = matrix[binding]
    fixed_part = matrix @ fixed
    scale = np.abs(matrix).sum(axis=1)
    solver = osqp.OSQP()
    solver.setup(
        sparse.csc_matrix(np.triu(hessian[FREE, FREE])),
        (hessian @ fixed)[FREE] / unit,
        sparse.csc_matrix(matrix[:, FREE] / scale[:, None]),
        (low[binding] - fixed_part) / scale / unit,
        (high[binding] - fixed_part) / scale / unit,
        verbose=False,
        eps_abs=1e-3,
        eps_rel=1e-4,
        max_iter=4000,
        adaptive_rho_interval=25,  # the default is set by the clock, and would not repeat
    )
    free = solve_quietly(solver)
    return None if free is None else np.concatenate([fixed[:FIXED], unit * free, fixed[-FIXED:]])


def _discs(problem: Problem, count: int) -> list[Disc]:
    """Return the discs that avoid obstacles, and those that avoid the road's edge."""
    pivot_offset, length, width = problem.route.vehicle.footprint
    extra_clearance = (1 - CLEARANCE_SHARE) * problem.clearance
    obstacles = obstacle_points(problem, problem.obstacles, NO_WALLS)
    edges = obstacle_points(problem, NO_BOXES, problem.route.walls)
    covering_radius = math.hypot(length / count, width) / 2 + extra_clearance
    edge_radius = width / 2 + extra_clearance / 2
    shares = (np.arange(count) + 0.5) / count - 0.5  # ahead of the body's centre, in its lengths
    return [
        *(Disc(pivot_offset + share * length, covering_radius, obstacles) for share in shares),
        *(Disc(pivot_offset + share * length, edge_radius, edges) for share in EDGE_DISCS),
    ]


def _corridors(problem: Problem, discs: list[Disc], current: Array) -> list[Bounds]:
    """Pick the sides by dynamic programming, and return the bounds on each disc's offset."""
    frame = problem_frame(problem)
    step = problem.route.path.step
    reach = max(overhang(problem))
    tunnel_low, tunnel_high = _tunnel_bounds(problem, frame)
    occupied = np.sum([occupancy(frame, step, reach, *disc) for disc in discs], axis=0)
    guide = guide_path(occupied, tunnel_low, tunnel_high, current, step)
    corridors = [corridor(frame, guide, reach, *disc) for disc in discs]
    return [(np.maximum(low, tunnel_low), np.minimum(high, tunnel_high)) for low, high in corridors]


def _tunnel_bounds(problem: Problem, frame: Array) -> Bounds:
    """Return the bounds on the offset of the body's axis."""
    tunnel = tunnel_of(problem)
    if not len(tunnel):
        return np.full(len(frame), -np.inf), np.full(len(frame), np.inf)
    dx, dy = tunnel[:, TUNNEL_X] - frame[:, FRAME_X], tunnel[:, TUNNEL_Y] - frame[:, FRAME_Y]
    centre = dy * frame[:, FRAME_COS] - dx * frame[:, FRAME_SIN]
    room = LIMIT_SHARE * (tunnel[:, TUNNEL_HALF_WIDTH] - problem.route.vehicle.width / 2)
    return centre - room, centre + room


def _curvature_bounds(problem: Problem, path: Path, second: Array) -> Bounds:
    """Return the bounds on d'' that keep the curvature drivable, near a path with this d''."""
    vehicle = problem.route.vehicle
    points = path.points[problem.start : problem.end + 1]
    curvature = points[:, PATH_CURVATURE]
    stretch_squared = points[:, PATH_STRETCH] ** 2
    speed_squared = problem.rates**2 * stretch_squared
    cornering_limit = LATERAL_SHARE * vehicle.max_lateral_acceleration / (speed_squared + 1e-9)
    limit = np.minimum(STEERING_SHARE * vehicle.max_curvature, cornering_limit)
    low = second - (limit + curvature) * stretch_squared
    high = second + (limit - curvature) * stretch_squared
    return low, high


def _design_matrices(basis: Array, size: int) -> Array:
    """Return the three matrices that turn `size` control points into d, d' and d'' at each row."""
    matrices = np.zeros((OFFSET_COLUMNS, len(basis), size))
    rows = np.arange(len(basis))[:, None]
    columns = basis[:, BASIS_INDEX, None].astype(int) + np.arange(SUPPORT)
    weights = basis[:, BASIS_D:].reshape(-1, OFFSET_COLUMNS, SUPPORT)
    matrices[:, rows, columns] = weights.swapaxes(0, 1)
    return matrices
