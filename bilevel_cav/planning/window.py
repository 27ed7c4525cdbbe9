"""Which rows of a route to give a planner."""

from __future__ import annotations

import math

import numpy as np

from bilevel_cav.model.road.path import Path
from bilevel_cav.model.road.route import Route
from bilevel_cav.model.vehicle import LATERAL_SHARE, VehicleType


def turning_radius(vehicle: VehicleType, speed: float) -> float:
    """Return the tightest radius that the steering and the lateral limit allow at a speed."""
    grip = LATERAL_SHARE * vehicle.max_lateral_acceleration
    return max(1 / vehicle.max_curvature, speed**2 / grip)


def window(
    route: Route, course: Path, station: float, first: float, last: float, rate: float
) -> tuple[int, int]:
    """Return the `start` and `end` rows for a detour round obstacles between two stations.

    `first` and `last` are the stations abreast of the obstacles' two ends. The start is no earlier
    than `station`. There is room before and after to move a lane width aside gently at this
    station rate, and the end is no earlier than where the course rejoins the route.
    """
    path, vehicle, lane_width = route.path, route.vehicle, route.junction.lane_width
    run = max(2.5 * lane_width, 2.5 * math.sqrt(lane_width * turning_radius(vehicle, rate)))
    begins = max(station, first - run - vehicle.length / 2 - vehicle.pivot_offset, 0.0)
    ends = max(last, begins) + run + vehicle.length / 2
    final = len(path.points) - 1
    start = min(math.ceil(begins / path.step - 1e-9), final)
    moved = np.flatnonzero(course.points[start:, 0:2] != path.points[start:, 0:2])
    rejoins = start + int(moved[-1]) // 2 + 1 if len(moved) else start
    return start, min(max(path.index(ends), rejoins), final)
