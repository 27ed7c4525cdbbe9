"""Which rows of a route to give a planner."""

from __future__ import annotations

import math

import numpy as np

from bilevel_cav.model.columns import PATH_POSITION
from bilevel_cav.model.road.path import Path
from bilevel_cav.model.road.route import Route
from bilevel_cav.model.vehicle import LATERAL_SHARE, VehicleType

# The length in which a detour moves one lane width aside: the greater of these two.
TRANSITION_LANE_WIDTHS = 2.5
TRANSITION_FACTOR = 2.5  # of sqrt(lane width * turning radius); two tightest arcs would need 2


def turning_radius(vehicle: VehicleType, speed: float) -> float:
    """Return the tightest radius that the steering and the lateral limit allow at a speed."""
    max_lateral = LATERAL_SHARE * vehicle.max_lateral_acceleration
    return max(1 / vehicle.max_curvature, speed**2 / max_lateral)


def window(
    route: Route, course: Path, station: float, first: float, last: float, rate: float
) -> tuple[int, int]:
    """Return the `start` and `end` rows for a detour round obstacles between two stations.

    `first` and `last` are the stations abreast of the obstacles' two ends. The start is no earlier
    than `station`. There is room before and after to move a lane width aside gently at this
    station rate, and the end is no earlier than where `course` rejoins the route.
    """
    path = route.path
    vehicle = route.vehicle
    lane_width = route.junction.lane_width
    transition = max(
        TRANSITION_LANE_WIDTHS * lane_width,
        TRANSITION_FACTOR * math.sqrt(lane_width * turning_radius(vehicle, rate)),
    )
    earliest = first - transition - vehicle.length / 2 - vehicle.pivot_offset
    start_station = max(station, earliest, 0.0)
    end_station = max(last, start_station) + transition + vehicle.length / 2
    last_row = len(path.points) - 1
    start = min(math.ceil(start_station / path.step - 1e-9), last_row)
    differs = course.points[start:, PATH_POSITION] != path.points[start:, PATH_POSITION]
    moved = np.flatnonzero(differs)  # two indices to a row
    rejoins = start + int(moved[-1]) // 2 + 1 if len(moved) else start
    return start, min(max(path.index(end_station), rejoins), last_row)
