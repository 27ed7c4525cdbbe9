"""The check that every course passes before it is driven. It shares no code with the costs."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from bilevel_cav.model.columns import PATH_CURVATURE, PATH_STRETCH, PATH_X, PATH_Y, PATH_YAW
from bilevel_cav.model.jit import Array, kernel
from bilevel_cav.model.road.path import Path
from bilevel_cav.model.road.route import Route
from bilevel_cav.planning.limits import (
    CLEARANCE_SHARE,
    EDGE_SHARE,
    LIMIT_SHARE,
    limits_of,
    tunnel_of,
)
from bilevel_cav.planning.problem import Problem
from bilevel_cav.planning.swept_collision import first_contact

__all__ = ["Violation", "accepted", "check", "first_contact", "undisturbed"]

SLIP = 0.05  # how far a row may lie from where the one before leads, in steps
SWERVE = 0.15  # how far the headings may disagree with the curvature, as a share of its limit
_REASONS = (
    "the path has a kink",
    "the path bends more sharply than the vehicle can steer",
    "the path needs more speed than the vehicle has",
    "the path bends too sharply for this speed",
    "the path needs more acceleration than the vehicle has",
    "the path needs harder braking than the vehicle has",
    "the path leaves the tunnel",
)
KINK, STEERING, SPEED, CORNERING, ACCELERATION, BRAKING, TUNNEL = range(len(_REASONS))


@dataclass(frozen=True, slots=True)
class Violation:
    """The first station from which a path may not be driven, and why."""

    station: float
    reason: str


def check(problem: Problem, path: Path, clearance: float) -> Violation | None:
    """Return the earliest violation on the problem's rows of a path, or None if it may be driven.

    The body must keep `clearance` from obstacles, and a third of it from the road's edge.
    """
    route, start, step = problem.route, problem.start, path.step
    row, fault = _first_fault(
        path.points,
        route.path.points,
        problem.course.points[start],
        start,
        step,
        np.ascontiguousarray(problem.rates, float),
        limits_of(route.vehicle, LIMIT_SHARE),
        tunnel_of(problem),
        route.vehicle.footprint,
    )
    found = [] if fault < 0 else [Violation(row * step, _REASONS[fault])]
    # From a kink on, the rows cannot be trusted to be a motion, or even to be finite.
    times = problem.times[: row - start] if fault == KINK else problem.times
    station, index = first_contact(path, route.vehicle, start, times, problem.obstacles, clearance)
    if index >= 0:
        x, y = problem.obstacles[index, :2]
        found.append(Violation(station, f"an obstacle at ({x:.2f}, {y:.2f}) is in the way"))
    station = _road_edge(route, path, start, len(times), EDGE_SHARE * clearance)
    if station < math.inf:
        found.append(Violation(station, "the path comes too near the road's edge"))
    return min(found, key=lambda violation: violation.station, default=None)


def accepted(problem: Problem, path: Path) -> Path | None:
    """Return the path if a planner may give it as its answer."""
    return None if check(problem, path, CLEARANCE_SHARE * problem.clearance) else path


def undisturbed(problem: Problem) -> Path | None:
    """Return the course with the route's own rows from `start` on, if nothing stands against it."""
    own, start, vehicle = problem.route.path, problem.start, problem.route.vehicle
    if (
        first_contact(own, vehicle, start, problem.times, problem.obstacles, problem.clearance)[1]
        >= 0
    ):
        return None
    path = Path(np.concatenate([problem.course.points[:start], own.points[start:]]), own.step)
    return None if check(problem, path, problem.clearance) else path


def _road_edge(route: Route, path: Path, start: int, count: int, margin: float) -> float:
    """Return where a detour comes within the margin of the edge.

    Where the route itself has no such margin, the detour need only stay on the road.
    """
    first, last = _moved(path.points, route.path.points, start, start + count)
    if last < first:
        return math.inf
    times = np.zeros(last - first + 1)

    def contact(which: Path, gap: float) -> float:
        return first_contact(which, route.vehicle, first, times, _wall_boxes(route), gap)[0]

    station = contact(path, margin)
    if station < math.inf and contact(route.path, margin) < math.inf:
        return contact(path, 0.0)
    return station


@lru_cache(maxsize=256)
def _wall_boxes(route: Route) -> Array:
    starts, ends = route.walls[:, :2], route.walls[:, 2:]
    dx, dy = (ends - starts).T
    rest = np.zeros((len(dx), 3))
    return np.column_stack([(starts + ends) / 2, np.arctan2(dy, dx), np.hypot(dx, dy), rest])


@kernel
def _moved(points: Array, own: Array, start: int, stop: int) -> tuple[int, int]:
    """Return the first and the last of these rows that differ from the route's own."""
    first, last = stop, -1
    for i in range(start, stop):
        for column in range(points.shape[1]):
            if points[i, column] != own[i, column]:
                first, last = min(first, i), i
    return first, last


@kernel
def _first_fault(
    points: Array,
    own: Array,
    joint: Array,
    start: int,
    step: float,
    rates: Array,
    limits: tuple[float, float, float, float, float],
    tunnel: Array,
    footprint: tuple[float, float, float],
) -> tuple[int, int]:
    """Return the first row with a fault of shape, motion or tunnel, and the fault, or -1."""
    curvature, top_speed, lateral, acceleration, deceleration = limits
    for column in range(len(joint)):
        if not abs(points[start, column] - joint[column]) < 1e-6:
            return start, KINK
    for n in range(len(rates)):
        i = start + n
        if i + 1 < len(points) and not _leads_on(points, own, i, step, curvature):
            return i, KINK
        speed, bend = rates[n] * points[i, PATH_STRETCH], abs(points[i, PATH_CURVATURE])
        if not bend <= curvature:
            return i, STEERING
        if not speed <= top_speed:
            return i, SPEED
        if speed**2 * bend > lateral:
            return i, CORNERING
        if n + 1 < len(rates):
            following = rates[n + 1] * points[i + 1, PATH_STRETCH]
            run = step * (points[i, PATH_STRETCH] + points[i + 1, PATH_STRETCH]) / 2
            gain = (following**2 - speed**2) / (2 * run)
            if not -deceleration <= gain <= acceleration:
                return i, ACCELERATION if gain > 0 else BRAKING
        if len(tunnel) and not _inside(points[i], tunnel[n], footprint):
            return i, TUNNEL
    return -1, -1


@kernel
def _leads_on(points: Array, own: Array, i: int, step: float, curvature: float) -> bool:
    """Say whether a row's heading, curvature and stretch take the pivot to the next row."""
    if _moved(points, own, i, i + 2)[1] < 0:
        return True
    a, b = points[i], points[i + 1]
    run, yaw = step * (a[PATH_STRETCH] + b[PATH_STRETCH]) / 2, (a[PATH_YAW] + b[PATH_YAW]) / 2
    dx, dy = (
        b[PATH_X] - a[PATH_X] - run * math.cos(yaw),
        b[PATH_Y] - a[PATH_Y] - run * math.sin(yaw),
    )
    swerve = b[PATH_YAW] - a[PATH_YAW] - run * (a[PATH_CURVATURE] + b[PATH_CURVATURE]) / 2
    return dx * dx + dy * dy <= (SLIP * run) ** 2 and abs(swerve) <= SWERVE * curvature * run


@kernel
def _inside(point: Array, room: Array, footprint: tuple[float, float, float]) -> bool:
    """Say whether the body lies in a row of `tunnel_of`."""
    offset, length, width = footprint
    cos, sin = math.cos(point[PATH_YAW]), math.sin(point[PATH_YAW])
    dx, dy = point[PATH_X] + offset * cos - room[0], point[PATH_Y] + offset * sin - room[1]
    along, across = abs(cos * room[2] + sin * room[3]), abs(sin * room[2] - cos * room[3])
    ahead = abs(dx * room[2] + dy * room[3]) + (length * along + width * across) / 2
    aside = abs(dy * room[2] - dx * room[3]) + (length * across + width * along) / 2
    return ahead <= room[4] and aside <= room[5]
