"""The check that every path passes before it is driven. It shares no code with the costs."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from bilevel_cav.model.columns import (
    BOX_POSITION,
    PATH_CURVATURE,
    PATH_STRETCH,
    PATH_X,
    PATH_Y,
    PATH_YAW,
)
from bilevel_cav.model.jit import Array, kernel
from bilevel_cav.model.road.path import Path
from bilevel_cav.model.road.route import Route
from bilevel_cav.model.vehicle import Footprint
from bilevel_cav.planning.limits import (
    CLEARANCE_SHARE,
    EDGE_SHARE,
    LIMIT_SHARE,
    TUNNEL_COS,
    TUNNEL_HALF_LENGTH,
    TUNNEL_HALF_WIDTH,
    TUNNEL_SIN,
    TUNNEL_X,
    TUNNEL_Y,
    Limits,
    limits_of,
    tunnel_of,
)
from bilevel_cav.planning.problem import Problem
from bilevel_cav.planning.swept_collision import first_contact

START_TOLERANCE = 1e-6  # by which any column of the first row may differ from the current path's
POSITION_TOLERANCE = 0.05  # in steps: how far a row may lie from where the one before leads
CURVATURE_TOLERANCE = 0.15  # of its limit: how far the curvature may disagree with the headings

NO_FAULT = -1
KINK, STEERING, SPEED, CORNERING, ACCELERATION, BRAKING, TUNNEL = range(7)
_REASONS = {
    KINK: "the path has a kink",
    STEERING: "the path bends more sharply than the vehicle can steer",
    SPEED: "the path needs more speed than the vehicle has",
    CORNERING: "the path bends too sharply for this speed",
    ACCELERATION: "the path needs more acceleration than the vehicle has",
    BRAKING: "the path needs harder braking than the vehicle has",
    TUNNEL: "the path leaves the tunnel",
}


@dataclass(frozen=True, slots=True)
class Violation:
    """The first station from which a path may not be driven, and why."""

    station: float
    reason: str


def check(problem: Problem, path: Path, clearance: float) -> Violation | None:
    """Return the earliest violation on the problem's rows of a path, or None if it may be driven.

    The body must keep `clearance` from obstacles, and a third of it from the road's edge.
    """
    route = problem.route
    start = problem.start
    row, fault = _first_fault(
        path.points,
        route.path.points,
        problem.course.points[start],
        start,
        path.step,
        np.ascontiguousarray(problem.rates, float),
        limits_of(route.vehicle, LIMIT_SHARE),
        tunnel_of(problem),
        route.vehicle.footprint,
    )
    found = [] if fault == NO_FAULT else [Violation(row * path.step, _REASONS[fault])]
    # From a kink on, the rows cannot be trusted to be a motion, or even to be finite.
    times = problem.times[: row - start] if fault == KINK else problem.times
    station, index = first_contact(path, route.vehicle, start, times, problem.obstacles, clearance)
    if index >= 0:
        x, y = problem.obstacles[index, BOX_POSITION]
        found.append(Violation(station, f"an obstacle at ({x:.2f}, {y:.2f}) is in the way"))
    station = _road_edge_contact(route, path, start, len(times), EDGE_SHARE * clearance)
    if station < math.inf:
        found.append(Violation(station, "the path comes too near the road's edge"))
    return min(found, key=lambda violation: violation.station, default=None)


def accepted(problem: Problem, path: Path) -> Path | None:
    """Return the path if a planner may give it as its answer."""
    return None if check(problem, path, CLEARANCE_SHARE * problem.clearance) else path


def route_if_clear(problem: Problem) -> Path | None:
    """Return the current path with the route's own rows from `start` on, if that passes."""
    reference = problem.route.path
    start = problem.start
    _, obstacle = first_contact(
        reference, problem.route.vehicle, start, problem.times, problem.obstacles, problem.clearance
    )
    if obstacle >= 0:
        return None
    points = np.concatenate([problem.course.points[:start], reference.points[start:]])
    path = Path(points, reference.step)
    return None if check(problem, path, problem.clearance) else path


def _road_edge_contact(route: Route, path: Path, start: int, count: int, margin: float) -> float:
    """Return the station at which a detour comes within the margin of the edge, or infinity.

    Where the route itself has no such margin, the detour need only stay on the road.
    """
    first, last = _moved_rows(path.points, route.path.points, start, start + count)
    if last < first:
        return math.inf
    times = np.zeros(last - first + 1)

    def contact(tested: Path, gap: float) -> float:
        station, _ = first_contact(tested, route.vehicle, first, times, _wall_boxes(route), gap)
        return station

    station = contact(path, margin)
    if station < math.inf and contact(route.path, margin) < math.inf:
        return contact(path, 0.0)
    return station


@lru_cache(maxsize=256)
def _wall_boxes(route: Route) -> Array:
    """Return the road's edges as standing boxes of no width."""
    x0, y0, x1, y1 = route.walls.T
    dx, dy = x1 - x0, y1 - y0
    width = vx = vy = np.zeros(len(dx))
    x, y = (x0 + x1) / 2, (y0 + y1) / 2
    return np.column_stack([x, y, np.arctan2(dy, dx), np.hypot(dx, dy), width, vx, vy])


@kernel
def _moved_rows(points: Array, reference: Array, start: int, stop: int) -> tuple[int, int]:
    """Return the first and the last of these rows that differ from the route's, or (stop, -1)."""
    first, last = stop, -1
    for i in range(start, stop):
        for column in range(points.shape[1]):
            if points[i, column] != reference[i, column]:
                first, last = min(first, i), i
    return first, last


@kernel
def _first_fault(
    points: Array,
    reference: Array,
    start_point: Array,
    start: int,
    step: float,
    rates: Array,
    limits: Limits,
    tunnel: Array,
    footprint: Footprint,
) -> tuple[int, int]:
    """Return the first row with a fault of shape, motion or tunnel, and the fault.

    Conditions are negated where NaN must count as a fault.
    """
    max_curvature, max_speed, max_lateral, max_acceleration, max_braking = limits
    for column in range(len(start_point)):
        if not abs(points[start, column] - start_point[column]) < START_TOLERANCE:
            return start, KINK
    for n in range(len(rates)):
        i = start + n
        if i + 1 < len(points) and not _is_continuous(points, reference, i, step, max_curvature):
            return i, KINK
        speed = rates[n] * points[i, PATH_STRETCH]
        curvature = abs(points[i, PATH_CURVATURE])
        if not curvature <= max_curvature:
            return i, STEERING
        if not speed <= max_speed:
            return i, SPEED
        if speed**2 * curvature > max_lateral:
            return i, CORNERING
        if n + 1 < len(rates):
            next_speed = rates[n + 1] * points[i + 1, PATH_STRETCH]
            distance = step * (points[i, PATH_STRETCH] + points[i + 1, PATH_STRETCH]) / 2
            acceleration = (next_speed**2 - speed**2) / (2 * distance)
            if not -max_braking <= acceleration <= max_acceleration:
                return i, ACCELERATION if acceleration > 0 else BRAKING
        if len(tunnel) and not _in_tunnel(points[i], tunnel[n], footprint):
            return i, TUNNEL
    return -1, NO_FAULT


@kernel
def _is_continuous(
    points: Array, reference: Array, i: int, step: float, max_curvature: float
) -> bool:
    """Say whether a row's heading, curvature and stretch take the pivot to the next row."""
    _, last_moved = _moved_rows(points, reference, i, i + 2)
    if last_moved < 0:
        return True
    a, b = points[i], points[i + 1]
    distance = step * (a[PATH_STRETCH] + b[PATH_STRETCH]) / 2
    yaw = (a[PATH_YAW] + b[PATH_YAW]) / 2
    x_error = b[PATH_X] - a[PATH_X] - distance * math.cos(yaw)
    y_error = b[PATH_Y] - a[PATH_Y] - distance * math.sin(yaw)
    yaw_error = b[PATH_YAW] - a[PATH_YAW] - distance * (a[PATH_CURVATURE] + b[PATH_CURVATURE]) / 2
    return (
        x_error * x_error + y_error * y_error <= (POSITION_TOLERANCE * distance) ** 2
        and abs(yaw_error) <= CURVATURE_TOLERANCE * max_curvature * distance
    )


@kernel
def _in_tunnel(point: Array, box: Array, footprint: Footprint) -> bool:
    """Say whether the body at a point of a path lies in a box of `tunnel_of`."""
    pivot_offset, length, width = footprint
    cos, sin = math.cos(point[PATH_YAW]), math.sin(point[PATH_YAW])
    box_cos, box_sin = box[TUNNEL_COS], box[TUNNEL_SIN]
    dx = point[PATH_X] + pivot_offset * cos - box[TUNNEL_X]
    dy = point[PATH_Y] + pivot_offset * sin - box[TUNNEL_Y]
    along = abs(cos * box_cos + sin * box_sin)
    across = abs(sin * box_cos - cos * box_sin)
    lengthwise = abs(dx * box_cos + dy * box_sin) + (length * along + width * across) / 2
    sideways = abs(dy * box_cos - dx * box_sin) + (length * across + width * along) / 2
    return lengthwise <= box[TUNNEL_HALF_LENGTH] and sideways <= box[TUNNEL_HALF_WIDTH]
