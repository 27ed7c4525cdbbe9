"""What a course is held to, in the form that kernels take."""

from __future__ import annotations

import math

import numpy as np

from bilevel_cav.model.columns import CROSSING_STATION
from bilevel_cav.model.jit import Array, kernel
from bilevel_cav.model.road.crossing import row_before
from bilevel_cav.model.vehicle import VehicleType
from bilevel_cav.planning.problem import Problem

LIMIT_SHARE = 0.97  # of each of the vehicle's limits; above every share that a route may use
CLEARANCE_SHARE = 0.75  # of the clearance aimed for, which a new course must keep
EDGE_SHARE = 1 / 3  # of the clearance from obstacles, which is kept from the road's edge
LEAST_ROOM = 0.1  # in steps: a crossing's chords stray less than this from its own path
NO_TUNNEL: Array = np.empty((0, 6))

Limits = tuple[float, float, float, float, float]


def limits_of(vehicle: VehicleType, share: float = 1.0) -> Limits:
    """Return a share of the curvature, speed, lateral acceleration, acceleration and braking."""
    return (
        share * vehicle.max_curvature,
        share * vehicle.max_speed,
        share * vehicle.max_lateral_acceleration,
        share * vehicle.max_acceleration,
        share * vehicle.max_deceleration,
    )


def tunnel_of(problem: Problem) -> Array:
    """Return the box that the body must lie in at each of the problem's rows, if it has a room.

    A row is x, y, the yaw's cosine and sine, half length and half width. Where the tunnel does
    not bind, the sizes are infinite.
    """
    route, room = problem.route, problem.room
    if room is None:
        return NO_TUNNEL
    step, (offset, length, width) = route.path.step, route.vehicle.footprint
    return _tunnel(
        room.crossing.rows,
        step * np.arange(problem.start, problem.end + 1, dtype=np.float64),
        (route.gate, route.clear),
        offset,
        length / 2 + max(room.longitudinal, LEAST_ROOM * step),
        width / 2 + max(room.lateral, LEAST_ROOM * step),
    )


@kernel
def _tunnel(
    rows: Array,
    stations: Array,
    zone: tuple[float, float],
    offset: float,
    length: float,
    width: float,
) -> Array:
    boxes = np.empty((len(stations), 6))
    first, last = max(zone[0], rows[0, CROSSING_STATION]), min(zone[1], rows[-1, CROSSING_STATION])
    for n in range(len(stations)):
        i = row_before(rows, CROSSING_STATION, stations[n])
        a, b = rows[i], rows[i + 1]
        share = (stations[n] - a[CROSSING_STATION]) / (b[CROSSING_STATION] - a[CROSSING_STATION])
        yaw = a[5] + share * (b[5] - a[5])
        cos, sin = math.cos(yaw), math.sin(yaw)
        boxes[n, 0] = a[3] + share * (b[3] - a[3]) + offset * cos
        boxes[n, 1] = a[4] + share * (b[4] - a[4]) + offset * sin
        boxes[n, 2], boxes[n, 3] = cos, sin
        binds = first - 1e-9 <= stations[n] <= last + 1e-9
        boxes[n, 4], boxes[n, 5] = (length, width) if binds else (math.inf, math.inf)
    return boxes
