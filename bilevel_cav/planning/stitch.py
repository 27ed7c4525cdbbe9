"""A quintic that joins the vehicle's pose to its current path."""

from __future__ import annotations

import math

import numpy as np
from numpy.polynomial import Polynomial

from bilevel_cav.model.geometry import NO_BOXES
from bilevel_cav.model.road.path import Path
from bilevel_cav.model.road.route import Route
from bilevel_cav.planning.frenet import OFFSET_COLUMNS, course_offsets, detour
from bilevel_cav.planning.problem import Problem
from bilevel_cav.planning.window import turning_radius

# Over 0 to 1, each starts with one unit of offset or of slope, and ends level with no curvature.
FROM_OFFSET = Polynomial([1, 0, 0, -10, 15, -6])
FROM_SLOPE = Polynomial([0, 1, 0, -6, 8, -3])
# The peaks of their second derivatives.
OFFSET_PEAK = 5.78
SLOPE_PEAK = 3.95

CURVATURE_SHARE = 0.5  # of the tightest turn at the cruising speed, which a stitch may use
SHORTEST_STITCH = 2  # vehicle lengths
ROWS_BEHIND = 3  # that are moved behind the vehicle too, so that it is on the new path


def stitch_length(route: Route, left: float, heading: float) -> float:
    """Return a length in which this offset and angle can be taken out gently."""
    radius = turning_radius(route.vehicle, route.cruise) / CURVATURE_SHARE
    # Solves OFFSET_PEAK * left / length² + SLOPE_PEAK * slope / length = 1 / radius.
    slope_term = SLOPE_PEAK * abs(math.tan(heading)) * radius / 2
    needed = slope_term + math.sqrt(slope_term**2 + OFFSET_PEAK * abs(left) * radius)
    return max(needed, SHORTEST_STITCH * route.vehicle.length)


def stitched(
    route: Route, course: Path, station: float, left: float, heading: float, length: float
) -> Path:
    """Return a path that passes through the pose, and is `course` again after this length."""
    start = max(course.index(station) - ROWS_BEHIND, 0)
    end = len(course.points) - 1
    untimed = np.empty(0)
    problem = Problem(route, course, start, end, untimed, untimed, NO_BOXES, 0.0)
    share = (course.stations(start, end) - station) / length
    curve = left * FROM_OFFSET + math.tan(heading) * length * FROM_SLOPE
    change = np.column_stack([curve.deriv(n)(share) / length**n for n in range(OFFSET_COLUMNS)])
    points = detour(problem, course_offsets(problem) + change).points
    rejoined = share >= 1
    points[start:][rejoined] = course.points[start:][rejoined]
    if len(points) > start + 2:  # `detour` keeps the first row; continue the others backward
        points[start] = 2 * points[start + 1] - points[start + 2]
    return Path(points, course.step)
