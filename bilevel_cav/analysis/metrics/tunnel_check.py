"""The geometry of compliance: whether a body lies in its tunnel, or on ground that it declared."""

from __future__ import annotations

import math

import numpy as np

from bilevel_cav.analysis.metrics.columns import POSE_COLUMNS, POSE_POSITION
from bilevel_cav.model.columns import (
    CROSSING_RATE,
    CROSSING_STATION,
    CROSSING_X,
    CROSSING_Y,
    CROSSING_YAW,
    POSE_X,
    POSE_Y,
    POSE_YAW,
)
from bilevel_cav.model.geometry import polygon_distance
from bilevel_cav.model.jit import Array, kernel
from bilevel_cav.model.road.crossing import pose_at
from bilevel_cav.model.vehicle import VehicleType

COMPLIANT, STRANDED, VIOLATED = range(3)  # a body's verdict is the highest of its points'
NO_POSES = np.empty((0, POSE_COLUMNS))
GROUND_POSES_PER_LENGTH = 8  # of the vehicle, along declared ground
MOST_GROUND_PIECES = 64  # between two declared poses
SLACK_STEPS_PER_HALF_LENGTH = 8  # of the tunnel's box, along the stretch that the slack covers
MOST_SLACK_STEPS = 200  # on each side of the planned time


def interpolate_ground(poses: Array, vehicle: VehicleType) -> Array:
    """Fill in the poses between those that a vehicle declares as `standing`."""
    if not len(poses) or not np.isfinite(poses).all():
        return NO_POSES
    poses = np.column_stack([poses[:, POSE_POSITION], np.unwrap(poses[:, POSE_YAW])])
    moves = np.diff(poses, axis=0) * (1, 1, vehicle.length)  # in m, the turn included
    longest = np.abs(moves).max(initial=0)
    pieces = min(math.ceil(GROUND_POSES_PER_LENGTH * longest / vehicle.length), MOST_GROUND_PIECES)
    given = np.arange(len(poses))
    wanted = np.linspace(0, len(poses) - 1, pieces * (len(poses) - 1) + 1)
    return np.column_stack([np.interp(wanted, given, column) for column in poses.T])


@kernel
def stations_along(crossing: Array, centres: Array, pivot_offset: float) -> Array:
    """Return the station of a crossing that is abreast of a body at each pose."""
    stations = np.empty(len(centres))
    for n in range(len(centres)):
        x, y, yaw = centres[n]
        dx = x - pivot_offset * math.cos(yaw) - crossing[:, CROSSING_X]
        dy = y - pivot_offset * math.sin(yaw) - crossing[:, CROSSING_Y]
        row = int(np.argmin(dx**2 + dy**2))
        heading = crossing[row, CROSSING_YAW]
        ahead = dx[row] * math.cos(heading) + dy[row] * math.sin(heading)
        # On a detour a metre of station is a longer drive.
        low = min(max(row - int(ahead < 0), 0), len(crossing) - 2)
        step = crossing[low + 1] - crossing[low]
        stretch = math.hypot(step[CROSSING_X], step[CROSSING_Y]) / step[CROSSING_STATION]
        stations[n] = crossing[row, CROSSING_STATION] + ahead / max(stretch, 1e-6)
    return stations


@kernel
def _in_any_box(
    x: float, y: float, poses: Array, offset: float, half_length: float, half_width: float
) -> bool:
    """Say whether a point is in a box whose centre is `offset` ahead of one of the poses."""
    for pose in poses:
        dx, dy = x - pose[POSE_X], y - pose[POSE_Y]
        cos, sin = math.cos(pose[POSE_YAW]), math.sin(pose[POSE_YAW])
        ahead = dx * cos + dy * sin - offset
        left = dy * cos - dx * sin
        if abs(ahead) <= half_length and abs(left) <= half_width:
            return True
    return False


@kernel
def classify(
    outlines: Array,
    times: Array,
    crossing: Array,
    slack: float,
    ground: Array,
    box: tuple[float, float, float],
    conflict_area: Array,
    apron: float,
) -> Array:
    """Return the verdict on a body's outline at each time, on the crossing's clock.

    `box` is the pivot's offset, and the half length and half width with the redundancy. With no
    tunnel, `crossing` is empty.
    """
    offset, half_length, half_width = box
    steps = 0
    if len(crossing):
        top_rate = crossing[:, CROSSING_RATE].max()
        needed = SLACK_STEPS_PER_HALF_LENGTH * slack * top_rate / half_length + 1
        steps = int(min(needed, MOST_SLACK_STEPS))
    pivots = np.empty((2 * steps + 1 if steps else 0, POSE_COLUMNS))
    verdicts = np.full(len(times), float(COMPLIANT))
    for n in range(len(times)):
        for k in range(len(pivots)):
            time = times[n] + slack * (k - steps) / steps
            pivots[k, POSE_X], pivots[k, POSE_Y], pivots[k, POSE_YAW] = pose_at(crossing, time)
        for point in outlines[n]:
            x, y = point[POSE_X], point[POSE_Y]
            if _in_any_box(x, y, pivots, offset, half_length, half_width):
                continue
            if polygon_distance(x, y, conflict_area) >= apron:
                continue
            declared = _in_any_box(x, y, ground, 0.0, half_length, half_width)
            verdicts[n] = max(verdicts[n], STRANDED if declared else VIOLATED)
    return verdicts
