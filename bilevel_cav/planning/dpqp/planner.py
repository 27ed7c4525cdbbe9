"""The paper's baseline: dynamic programming, then a quadratic program, in the Frenet frame.

Against obstacles the vehicle is the paper's circle, about its centre with its diagonal as the
diameter. That circle is wider than a lane, so against the road's edge the vehicle is three discs
of its own width. Posts, knots, smoothness weights and the check are the B-spline planner's.
"""

from __future__ import annotations

import math

import numpy as np
import osqp
from scipy import sparse

from bilevel_cav.model.columns import PATH_CURVATURE, PATH_STRETCH
from bilevel_cav.model.geometry import NO_BOXES
from bilevel_cav.model.jit import Array
from bilevel_cav.model.road.path import Path
from bilevel_cav.model.road.reference_path import solve_quietly
from bilevel_cav.model.settings.planning import Planning
from bilevel_cav.model.vehicle import LATERAL_SHARE, STEERING_SHARE
from bilevel_cav.planning.check import accepted, undisturbed
from bilevel_cav.planning.dpqp.search import bounds, occupancy, search
from bilevel_cav.planning.frenet import COS, SIN, course_offsets, detour, frame_of
from bilevel_cav.planning.limits import CLEARANCE_SHARE, LIMIT_SHARE, tunnel_of
from bilevel_cav.planning.obstacle_points import obstacle_points, overhang
from bilevel_cav.planning.problem import Problem
from bilevel_cav.planning.spline import FIXED, FREE, Spline

NO_WALLS: Array = np.empty((0, 4))
STRIDE = 2  # rows from one constraint to the next
TRIES = 3  # each linearises the curvature about the path before

Disc = tuple[float, float, Array]  # how far ahead of the pivot, its radius, the posts it avoids


class DpQpPlanner:
    """Picks the sides on a lattice of quintics, and smooths the path in the corridor they leave."""

    def __init__(self, settings: Planning) -> None:
        self.settings = settings

    def plan(self, problem: Problem) -> Path | None:
        """Return a course that passes the check at `CLEARANCE_SHARE` of the clearance, or None."""
        if path := undisturbed(problem):
            return path
        course, step = course_offsets(problem), problem.route.path.step
        if problem.end - problem.start < 2 * FIXED:
            return accepted(problem, detour(problem, course))
        frame = frame_of(problem.route.path)[problem.start : problem.end + 1]
        discs, reach = _discs(problem), max(overhang(problem))
        low, high = _tunnel_bounds(problem, frame)
        taken = np.sum([occupancy(frame, step, reach, *disc) for disc in discs], axis=0)
        way = search(taken, low, high, course[:, 0].copy(), step)
        corridors = [bounds(frame, way, reach, *disc) for disc in discs]
        corridors = [(np.maximum(a, low), np.minimum(b, high)) for a, b in corridors]
        spline = Spline(problem, self.settings)
        control = spline.fit(np.zeros(len(way)), course[0])
        d, slope, second = _design(spline.basis, len(control))
        rows = [d + ahead * slope for ahead, _, _ in discs] + [second]
        offsets, path = np.zeros_like(course), problem.route.path
        for _ in range(TRIES):
            limits = [*corridors, _bend_bounds(problem, path, offsets[:, 2])]
            solution = solve_corridor(spline.stiffness, control, rows, limits, step)
            if solution is None:
                break
            offsets = spline.offsets(solution)
            if accepted(problem, path := detour(problem, offsets)):
                return path
        return None


def solve_corridor(
    stiffness: Array,
    fixed: Array,
    rows: list[Array],
    limits: list[tuple[Array, Array]],
    unit: float,
) -> Array | None:
    """Return the smoothest control points that keep each matrix's rows within its limits.

    `fixed` holds the control points at the two ends, and zeros. None means that none fit.
    """
    inner = slice(STRIDE, -STRIDE, STRIDE)
    matrix = np.concatenate([block[inner] for block in rows])
    low, high = (np.concatenate([pair[end][inner] for pair in limits]) for end in range(2))
    if (low > high).any():
        return None
    binding = np.isfinite(low) | np.isfinite(high)
    matrix, shift = matrix[binding], matrix[binding] @ fixed
    scale = np.abs(matrix).sum(axis=1)
    solver = osqp.OSQP()
    solver.setup(
        sparse.csc_matrix(np.triu(stiffness[FREE, FREE])),
        (stiffness @ fixed)[FREE] / unit,
        sparse.csc_matrix(matrix[:, FREE] / scale[:, None]),
        (low[binding] - shift) / scale / unit,
        (high[binding] - shift) / scale / unit,
        verbose=False,
        eps_abs=1e-3,
        eps_rel=1e-4,
        max_iter=4000,
        adaptive_rho_interval=25,  # the default is set by the clock, and would not repeat
    )
    free = solve_quietly(solver)
    return None if free is None else np.concatenate([fixed[:FIXED], unit * free, fixed[-FIXED:]])


def _discs(problem: Problem) -> list[Disc]:
    offset, length, width = problem.route.vehicle.footprint
    spare = (1 - CLEARANCE_SHARE) * problem.clearance
    edge = obstacle_points(problem, NO_BOXES, problem.route.walls)
    circle = math.hypot(length, width) / 2 + spare
    return [
        (offset, circle, obstacle_points(problem, problem.obstacles, NO_WALLS)),
        *((offset + share * length, width / 2 + spare / 2, edge) for share in (-0.5, 0.0, 0.5)),
    ]


def _tunnel_bounds(problem: Problem, frame: Array) -> tuple[Array, Array]:
    """Return the least and the greatest offset of the body's axis at each row."""
    tunnel, vehicle = tunnel_of(problem), problem.route.vehicle
    if not len(tunnel):
        return np.full(len(frame), -np.inf), np.full(len(frame), np.inf)
    dx, dy = (tunnel[:, :2] - frame[:, :2]).T
    centre = dy * frame[:, COS] - dx * frame[:, SIN]
    room = LIMIT_SHARE * (tunnel[:, 5] - vehicle.width / 2)
    return centre - room, centre + room


def _bend_bounds(problem: Problem, path: Path, second: Array) -> tuple[Array, Array]:
    """Return the bounds on d'' that keep the curvature drivable, near a path with this d''."""
    vehicle, points = problem.route.vehicle, path.points[problem.start : problem.end + 1]
    bend, squared = points[:, PATH_CURVATURE], points[:, PATH_STRETCH] ** 2
    grip = LATERAL_SHARE * vehicle.max_lateral_acceleration / (problem.rates**2 * squared + 1e-9)
    most = np.minimum(STEERING_SHARE * vehicle.max_curvature, grip)
    return second - (most + bend) * squared, second + (most - bend) * squared


def _design(basis: Array, size: int) -> Array:
    """Return the three matrices that turn control points into d, d' and d'' at each row."""
    matrices, rows = np.zeros((3, len(basis), size)), np.arange(len(basis))[:, None]
    weights = basis[:, 1:].reshape(-1, 3, 4).swapaxes(0, 1)
    matrices[:, rows, basis[:, :1].astype(int) + np.arange(4)] = weights
    return matrices
