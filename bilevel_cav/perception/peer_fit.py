"""Fitting a vehicle's box to a scan: returns lie on its near sides, and no ray goes through it."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from bilevel_cav.model.columns import POSE_X, POSE_Y, POSE_YAW
from bilevel_cav.model.geometry import Pose
from bilevel_cav.model.jit import Array, kernel
from bilevel_cav.perception.boxes import POINT_X, POINT_Y
from bilevel_cav.perception.peer_routes import CANDIDATE_AHEAD
from bilevel_cav.perception.scan_projection import ProjectedScan

# The coarse search, among the candidates.
COARSE_RADIUS = 3.0  # tolerances from a side, within which a return supports a box
COARSE_PIERCED_PENALTY = 0.9  # of its score, which a box loses if every ray goes through it

# The refinement of the best candidate.
REFINEMENTS = 7  # each halves the step
FIRST_STEP = 2.0  # tolerances
FINE_RADIUS = 1.5  # steps from a side, within which a return supports a box
FINE_PIERCED_PENALTY = 0.5
SHIFT_COST = 0.1  # returns of support that a shift by COARSE_RADIUS costs
TURN_COST = 4.0  # likewise, for each rad²
MAX_POINTS = 48

MAX_RAYS = 16  # that are tested against one box
MIN_CORE_SHARE = 0.25  # of a box's length and width, that no margin takes away
END_DEPTH = 0.5  # tolerances from the front or the rear, within which a return is on it
END_SPAN = 1.5  # tolerances of the front or the rear that fix a vehicle along its path
SIDE_RETURNS = 8  # that do so too, if they cover a whole side

HalfSize = tuple[float, float]  # half the length and half the width
Position = tuple[float, float]


class Fit(NamedTuple):
    pose: Pose
    ahead: float  # m by which it is further on than expected
    pierced: float  # the share of the rays toward the box that go through it
    shows_end: bool  # a part of a side alone does not say how far the vehicle has come


def fit_vehicle(
    scan: ProjectedScan, points: Array, candidates: Array, length: float, width: float
) -> Fit | None:
    """Search round the candidate poses. Return None if none has any of the points on its sides."""
    found, x, y, yaw, ahead, pierced, shows_end = _search(
        points,
        scan.bearings,
        scan.ranges,
        (scan.x, scan.y),
        candidates,
        (length / 2, width / 2),
        scan.tolerance,
    )
    return Fit((x, y, yaw), ahead, pierced, shows_end) if found else None


@kernel
def _search(
    points: Array,
    bearings: Array,
    ranges: Array,
    sensor: Position,
    candidates: Array,
    size: HalfSize,
    tolerance: float,
) -> tuple[bool, float, float, float, float, float, bool]:
    radius = COARSE_RADIUS * tolerance
    points = _around(points, candidates, math.hypot(*size) + radius)
    best = _best_candidate(points, bearings, ranges, sensor, candidates, size, radius)
    if best < 0:
        return False, 0.0, 0.0, 0.0, 0.0, 0.0, False
    start = candidates[best, POSE_X], candidates[best, POSE_Y], candidates[best, POSE_YAW]
    points = _on_box(points, start, size, radius)
    points = points[:: len(points) // MAX_POINTS + 1].copy()
    pose = _refined(points, bearings, ranges, sensor, start, size, tolerance)
    x, y, yaw = pose
    further = (x - start[POSE_X]) * math.cos(yaw) + (y - start[POSE_Y]) * math.sin(yaw)
    pierced = _pierced(bearings, ranges, sensor, pose, size, tolerance)
    found = _support(points, pose, size, sensor, tolerance) > 0
    shows_end = _shows_end(points, pose, size, tolerance)
    return found, x, y, yaw, candidates[best, CANDIDATE_AHEAD] + further, pierced, shows_end


@kernel
def _best_candidate(
    points: Array,
    bearings: Array,
    ranges: Array,
    sensor: Position,
    candidates: Array,
    size: HalfSize,
    radius: float,
) -> int:
    """Return the row of the best supported candidate, or -1. The expected pose is favoured."""
    spread = np.abs(candidates[:, CANDIDATE_AHEAD]).max() + radius
    best = -1
    best_score = 0.0
    for n in range(len(candidates) if len(points) else 0):
        pose = candidates[n, POSE_X], candidates[n, POSE_Y], candidates[n, POSE_YAW]
        prior = 1 / (1 + (2 * candidates[n, CANDIDATE_AHEAD] / spread) ** 2)
        score = prior * _support(points, pose, size, sensor, radius)
        if score > best_score:  # only then are the rays worth testing
            pierced = _pierced(bearings, ranges, sensor, pose, size, radius)
            score *= 1 - COARSE_PIERCED_PENALTY * pierced**0.5
            if score > best_score:
                best = n
                best_score = score
    return best


@kernel
def _refined(
    points: Array,
    bearings: Array,
    ranges: Array,
    sensor: Position,
    start: Pose,
    size: HalfSize,
    tolerance: float,
) -> Pose:
    """Shift and turn a box on ever finer grids. What the scan leaves open stays as it starts."""
    # It turns about the points' centroid, so that a turn does not undo a good shift.
    centroid_x = points[:, POINT_X].sum() / max(len(points), 1)
    centroid_y = points[:, POINT_Y].sum() / max(len(points), 1)
    start_x, start_y, start_yaw = start
    half_length, _ = size
    cos, sin = math.cos(start_yaw), math.sin(start_yaw)
    best = start
    step = FIRST_STEP * tolerance
    for _ in range(REFINEMENTS):
        middle_x, middle_y, middle_yaw = best
        best_score = -math.inf
        radius = max(FINE_RADIUS * step, tolerance)
        for turn_steps in (0, -1, 1):
            turn = turn_steps * step / (2 * half_length)
            turned_x = middle_x - turn * (middle_y - centroid_y)
            turned_y = middle_y + turn * (middle_x - centroid_x)
            yaw = middle_yaw + turn
            for forward in (0, -1, 1):
                for left in (0, -1, 1):
                    x = turned_x + step * (forward * cos - left * sin)
                    y = turned_y + step * (forward * sin + left * cos)
                    pose = x, y, yaw
                    shift = math.hypot(x - start_x, y - start_y) / (COARSE_RADIUS * tolerance)
                    cost = SHIFT_COST * shift**2 + TURN_COST * (yaw - start_yaw) ** 2
                    support = _support(points, pose, size, sensor, radius)
                    if support - cost > best_score:
                        pierced = _pierced(bearings, ranges, sensor, pose, size, radius)
                        support *= 1 - FINE_PIERCED_PENALTY * pierced
                        if support - cost > best_score:
                            best = pose
                            best_score = support - cost
        step /= 2
    return best


@kernel
def _support(points: Array, pose: Pose, size: HalfSize, sensor: Position, radius: float) -> float:
    """Count the points on the sides that face the sensor. One `radius` away counts nothing."""
    half_length, half_width = size
    cos, sin = math.cos(pose[POSE_YAW]), math.sin(pose[POSE_YAW])
    sensor_along, sensor_across = _local(sensor[POINT_X], sensor[POINT_Y], pose, cos, sin)
    near_end = math.copysign(half_length, sensor_along)
    near_side = math.copysign(half_width, sensor_across)
    total = 0.0
    for i in range(len(points)):
        along, across = _local(points[i, POINT_X], points[i, POINT_Y], pose, cos, sin)
        squared = radius * radius
        if abs(sensor_along) > half_length:
            past_corner = max(abs(across) - half_width, 0.0)
            squared = min(squared, (along - near_end) ** 2 + past_corner**2)
        if abs(sensor_across) > half_width:
            past_corner = max(abs(along) - half_length, 0.0)
            squared = min(squared, (across - near_side) ** 2 + past_corner**2)
        total += radius * radius - squared
    return total / (radius * radius)


@kernel
def _pierced(
    bearings: Array, ranges: Array, sensor: Position, pose: Pose, size: HalfSize, margin: float
) -> float:
    """Return the share of the rays toward a box that get deeper into it than the margin."""
    x, y, yaw = pose
    sensor_x, sensor_y = sensor
    half_length, half_width = size
    core_length = max(half_length - margin, MIN_CORE_SHARE * half_length)
    core_width = max(half_width - margin, MIN_CORE_SHARE * half_width)
    sensor_along, sensor_across = _local(sensor_x, sensor_y, pose, math.cos(yaw), math.sin(yaw))
    if abs(sensor_along) < core_length and abs(sensor_across) < core_width:
        return 1.0

    # The angles between the direction of its middle and those of its outermost corners.
    right = left = 0.0
    for along in (-core_length, core_length):
        for across in (-core_width, core_width):
            cross = sensor_across * along - sensor_along * across
            dot = sensor_along * (sensor_along - along) + sensor_across * (sensor_across - across)
            angle = math.atan2(cross, dot)
            right, left = min(right, angle), max(left, angle)
    middle = math.atan2(y - sensor_y, x - sensor_x)
    first = np.searchsorted(bearings, middle + right)
    last = np.searchsorted(bearings, middle + left)

    stride = (last - first) // MAX_RAYS + 1
    centring = (last - first - 1) % stride // 2
    rays = through = 0
    for ray in range(first + centring, last, stride):
        cos, sin = math.cos(bearings[ray] - yaw), math.sin(bearings[ray] - yaw)
        range_to_end = (-math.copysign(core_length, cos) - sensor_along) / cos
        range_to_side = (-math.copysign(core_width, sin) - sensor_across) / sin
        rays += 1
        through += ranges[ray] > max(range_to_end, range_to_side)
    return through / max(rays, 1)


@kernel
def _shows_end(points: Array, pose: Pose, size: HalfSize, tolerance: float) -> bool:
    """Say whether the points cover a part of the front or the rear, or the whole of a side."""
    half_length, half_width = size
    cos, sin = math.cos(pose[POSE_YAW]), math.sin(pose[POSE_YAW])
    on_side = 0
    back, front = math.inf, -math.inf
    right, left = math.inf, -math.inf
    for i in range(len(points)):
        along, across = _local(points[i, POINT_X], points[i, POINT_Y], pose, cos, sin)
        if abs(abs(along) - half_length) < END_DEPTH * tolerance:
            right, left = min(right, across), max(left, across)
        if abs(abs(across) - half_width) < tolerance:
            on_side += 1
            back, front = min(back, along), max(front, along)
    whole_side = on_side >= SIDE_RETURNS and abs(front - back - 2 * half_length) < tolerance
    return whole_side or left - right > END_SPAN * tolerance


@kernel
def _around(points: Array, poses: Array, radius: float) -> Array:
    """Return the points that are within a radius of the poses' bounds."""
    west, east = poses[:, POSE_X].min() - radius, poses[:, POSE_X].max() + radius
    south, north = poses[:, POSE_Y].min() - radius, poses[:, POSE_Y].max() + radius
    x, y = points[:, POINT_X], points[:, POINT_Y]
    return points[(west < x) & (x < east) & (south < y) & (y < north)]


@kernel
def _on_box(points: Array, pose: Pose, size: HalfSize, margin: float) -> Array:
    half_length, half_width = size
    cos, sin = math.cos(pose[POSE_YAW]), math.sin(pose[POSE_YAW])
    inside = np.zeros(len(points), np.bool_)
    for i in range(len(points)):
        along, across = _local(points[i, POINT_X], points[i, POINT_Y], pose, cos, sin)
        inside[i] = abs(along) < half_length + margin and abs(across) < half_width + margin
    return points[inside]


@kernel
def _local(x: float, y: float, pose: Pose, cos: float, sin: float) -> tuple[float, float]:
    """Return how far a point is ahead of a pose, and to its left."""
    dx, dy = x - pose[POSE_X], y - pose[POSE_Y]
    return cos * dx + sin * dy, cos * dy - sin * dx
