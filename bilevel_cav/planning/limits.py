"""The vehicle's limits and the tunnel's bounds, in the form that kernels take."""

from __future__ import annotations

import math

import numpy as np

from bilevel_cav.model.columns import CROSSING_STATION
from bilevel_cav.model.jit import Array, kernel
from bilevel_cav.model.road.crossing import pose_between, row_before
from bilevel_cav.model.vehicle import VehicleType
from bilevel_cav.planning.problem import Problem

LIMIT_SHARE = 0.97  # of each of the vehicle's limits; above every share that a route may use
CLEARANCE_SHARE = 0.75  # of the clearance aimed for, which a new path must keep
EDGE_SHARE = 1 / 3  # of the clearance from obstacles, which is kept from the road's edge
LEAST_ROOM = 0.1  # in steps: a crossing's chords stray less than this from its own path

# A row of `tunnel_of`: the box that the body must lie in. The cosine and sine are its yaw's.
TUNNEL_X, TUNNEL_Y, TUNNEL_COS, TUNNEL_SIN, TUNNEL_HALF_LENGTH, TUNNEL_HALF_WIDTH = range(6)
TUNNEL_COLUMNS = 6
NO_TUNNEL: Array = np.empty((0, TUNNEL_COLUMNS))

Limits = tuple[float, float, float, float, float]  # as `limits_of` returns them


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

    Where the tunnel does not bind, the box is infinite.
    """
    room = problem.room
    if room is None:
        return NO_TUNNEL
    route = problem.route
    step = route.path.step
    pivot_offset, length, width = route.vehicle.footprint
    return _tunnel_boxes(
        room.crossing.rows,
        route.path.stations(problem.start, problem.end),
        (route.gate, route.clear),
        pivot_offset,
        length / 2 + max(room.longitudinal, LEAST_ROOM * step),
        width / 2 + max(room.lateral, LEAST_ROOM * step),
    )


@kernel
def _tunnel_boxes(
    crossing: Array,
    stations: Array,
    zone: tuple[float, float],
    pivot_offset: float,
    half_length: float,
    half_width: float,
) -> Array:
    boxes = np.empty((len(stations), TUNNEL_COLUMNS))
    gate, clear = zone
    first = max(gate, crossing[0, CROSSING_STATION])
    last = min(clear, crossing[-1, CROSSING_STATION])
    for n in range(len(stations)):
        i = row_before(crossing, CROSSING_STATION, stations[n])
        a, b = crossing[i], crossing[i + 1]
        share = (stations[n] - a[CROSSING_STATION]) / (b[CROSSING_STATION] - a[CROSSING_STATION])
        x, y, yaw = pose_between(a, b, share)
        cos, sin = math.cos(yaw), math.sin(yaw)
        binds = first - 1e-9 <= stations[n] <= last + 1e-9
        boxes[n, TUNNEL_X] = x + pivot_offset * cos
        boxes[n, TUNNEL_Y] = y + pivot_offset * sin
        boxes[n, TUNNEL_COS] = cos
        boxes[n, TUNNEL_SIN] = sin
        boxes[n, TUNNEL_HALF_LENGTH] = half_length if binds else math.inf
        boxes[n, TUNNEL_HALF_WIDTH] = half_width if binds else math.inf
    return boxes
