"""The way out for two vehicles that stand within each other's margins, and have not touched."""

from __future__ import annotations

import math

import numpy as np

from bilevel_cav.coordinator.vehicle_entry import VehicleEntry
from bilevel_cav.model.columns import CROSSING_STATION, POSE_COLUMNS
from bilevel_cav.model.geometry import box_gap
from bilevel_cav.model.jit import Array, kernel
from bilevel_cav.model.road.crossing import Crossing

KEPT_GAP = 0.5  # of the gap between two bodies, where that is already less than is asked for
MAX_CREEP = 0.15  # of its length, that a vehicle which waits in its tunnel may yet drive
POSES_PER_LENGTH = 40


def stands_still(entry: VehicleEntry) -> bool:
    """Say whether a vehicle has declared that it is at rest in the zone, and stays there."""
    return len(entry.intent.standing) == 1


def passes_closely(
    entry: VehicleEntry, crossing: Crossing, other: VehicleEntry, gap: float
) -> bool:
    """Say whether a vehicle at rest can drive its crossing past the bare body of another.

    It must keep this gap to every pose that the other may yet take.
    """
    ground = _resting_ground(other)
    if not (stands_still(entry) and len(ground)):
        return False
    vehicle = entry.intent.vehicle
    last = crossing.rows[-1, CROSSING_STATION]
    stations = np.arange(entry.intent.station, last, vehicle.length / POSES_PER_LENGTH)
    centres = vehicle.centres(crossing.poses(crossing.times_at(stations)))
    poses = np.concatenate([entry.intent.standing, centres])
    size = vehicle.length, vehicle.width
    other_size = other.intent.vehicle.length, other.intent.vehicle.width
    gaps = np.min([_gaps(poses, size, pose, other_size) for pose in ground], axis=0)
    # Errors of the two poses can make bodies that are apart seem to overlap.
    return bool(gaps.min() >= min(gap, KEPT_GAP * gaps[0], gaps[0]))


def _resting_ground(entry: VehicleEntry) -> Array:
    """Return where a vehicle stands, and where its authority ends, if that is close by."""
    intent = entry.intent
    if stands_still(entry):
        return intent.standing
    left = entry.place.reach - intent.station if entry.place else math.inf
    if len(intent.standing) or not left < MAX_CREEP * intent.vehicle.length:
        return np.empty((0, POSE_COLUMNS))
    ahead = intent.x + left * math.cos(intent.yaw), intent.y + left * math.sin(intent.yaw)
    return np.array([(intent.x, intent.y, intent.yaw), (*ahead, intent.yaw)])


@kernel
def _gaps(
    centres: Array, size: tuple[float, float], other: Array, other_size: tuple[float, float]
) -> Array:
    """Return the gap from a body at each pose to another that stands."""
    length, width = size
    other_x, other_y, other_yaw = other
    other_length, other_width = other_size
    other_body = math.cos(other_yaw), math.sin(other_yaw), other_length / 2, other_width / 2
    gaps = np.empty(len(centres))
    for n in range(len(centres)):
        x, y, yaw = centres[n]
        body = math.cos(yaw), math.sin(yaw), length / 2, width / 2
        gaps[n] = box_gap(other_x - x, other_y - y, body, other_body)
    return gaps
