"""A quintic that joins the vehicle's pose to its course."""

from __future__ import annotations

import math

import numpy as np
from numpy.polynomial import Polynomial

from bilevel_cav.model.geometry import NO_BOXES
from bilevel_cav.model.road.path import Path
from bilevel_cav.model.road.route import Route
from bilevel_cav.planning.frenet import course_offsets, detour
from bilevel_cav.planning.problem import Problem
from bilevel_cav.planning.window import turning_radius

# Over 0 to 1, each starts with one unit of offset or of slope, and ends level with no curvature.
FROM_OFFSET, FROM_SLOPE = Polynomial([1, 0, 0, -10, 15, -6]), Polynomial([0, 1, 0, -6, 8, -3])
PEAK_OFFSET, PEAK_SLOPE = 5.78, 3.95  # of their second derivatives
STEERING_SHARE = 0.5
BEHIND = 3  # rows that are moved behind the vehicle, so that it is on the new course


def stitch_length(route: Route, left: float, heading: float) -> float:
    """Return a length in which this offset and angle can be taken out gently."""
    radius = turning_radius(route.vehicle, route.cruise) / STEERING_SHARE
    turn = PEAK_SLOPE * abs(math.tan(heading)) * radius / 2
    needed = turn + math.sqrt(turn**2 + PEAK_OFFSET * abs(left) * radius)
    return max(needed, 2 * route.vehicle.length)


def stitched(
    route: Route, course: Path, station: float, left: float, heading: float, length: float
) -> Path:
    """Return a course that passes through the pose, and is the old one again after this length."""
    start, end = max(course.index(station) - BEHIND, 0), len(course.points) - 1
    none = np.empty(0)
    problem = Problem(route, course, start, end, none, none, NO_BOXES, 0.0)
    share = (course.stations(start, end) - station) / length
    curve = left * FROM_OFFSET + math.tan(heading) * length * FROM_SLOPE
    change = np.column_stack([curve.deriv(n)(share) / length**n for n in range(3)])
    points = detour(problem, course_offsets(problem) + change).points
    points[start:][share >= 1] = course.points[start:][share >= 1]
    if len(points) > start + 2:  # `detour` keeps the first row; continue the others backward
        points[start] = 2 * points[start + 1] - points[start + 2]
    return Path(points, course.step)
