"""Fitting a vehicle's box to a sweep: returns lie on its near sides, and no ray goes through it."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from bilevel_cav.model.geometry import Pose
from bilevel_cav.model.jit import Array, kernel
from bilevel_cav.perception.peer_routes import SURPRISE
from bilevel_cav.perception.scan_projection import ProjectedScan

COARSE = 3.0  # tolerances from a side, within which a return counts in the first search
REFINEMENTS = 7  # each halves the step, which starts at two tolerances
MAX_POINTS = 48  # that a refinement weighs
MAX_RAYS = 16  # that are tested against one box
END_SPAN = 1.5  # tolerances of the front or the rear that fix a vehicle along its way
SIDE_RETURNS = 8  # that do so too, if they cover a whole side

Size = tuple[float, float]  # half the length and half the width
Eye = tuple[float, float]


class Fit(NamedTuple):
    pose: Pose
    surprise: float  # m by which it is further on than expected
    pierced: float  # the share of the rays toward the box that go through it
    located: bool  # an end shows; a side alone does not say how far the vehicle has come


def fit_vehicle(
    sweep: ProjectedScan, points: Array, poses: Array, length: float, width: float
) -> Fit | None:
    """Search round the reachable poses. Return None if none has any of the points on its sides."""
    found, x, y, yaw, surprise, pierced, located = _search(
        points,
        sweep.bearings,
        sweep.ranges,
        (sweep.x, sweep.y),
        poses,
        (length / 2, width / 2),
        sweep.tolerance,
    )
    return Fit((x, y, yaw), surprise, pierced, located) if found else None


@kernel
def _search(
    points: Array,
    bearings: Array,
    ranges: Array,
    eye: Eye,
    poses: Array,
    size: Size,
    tolerance: float,
) -> tuple[bool, float, float, float, float, float, bool]:
    reach = COARSE * tolerance
    spread = np.abs(poses[:, SURPRISE]).max() + reach
    points = _around(points, poses, math.hypot(*size) + reach)
    best, most = -1, 0.0
    for n in range(len(poses) if len(points) else 0):
        pose = poses[n, 0], poses[n, 1], poses[n, 2]
        likelihood = 1 / (1 + (2 * poses[n, SURPRISE] / spread) ** 2)
        score = likelihood * _support(points, pose, size, eye, reach)
        if score > most:
            score *= 1 - 0.9 * _pierced(bearings, ranges, eye, pose, size, reach) ** 0.5
            if score > most:
                best, most = n, score
    if best < 0:
        return False, 0.0, 0.0, 0.0, 0.0, 0.0, False
    start = poses[best, 0], poses[best, 1], poses[best, 2]
    points = _on_box(points, start, size, reach)
    points = points[:: len(points) // MAX_POINTS + 1].copy()
    x, y, yaw = pose = _refined(points, bearings, ranges, eye, start, size, tolerance)
    further = (x - start[0]) * math.cos(yaw) + (y - start[1]) * math.sin(yaw)
    pierced = _pierced(bearings, ranges, eye, pose, size, tolerance)
    found = _support(points, pose, size, eye, tolerance) > 0
    located = _shows_an_end(points, pose, size, tolerance)
    return found, x, y, yaw, poses[best, SURPRISE] + further, pierced, located


@kernel
def _refined(
    points: Array,
    bearings: Array,
    ranges: Array,
    eye: Eye,
    start: Pose,
    size: Size,
    tolerance: float,
) -> Pose:
    """Shift and turn a box on ever finer grids. What the sweep leaves open stays as it starts."""
    # It turns about the points, so that a turn does not undo a good shift.
    pivot_x = points[:, 0].sum() / max(len(points), 1)
    pivot_y = points[:, 1].sum() / max(len(points), 1)
    cos, sin = math.cos(start[2]), math.sin(start[2])
    best = start
    step = 2 * tolerance
    for _ in range(REFINEMENTS):
        middle, most = best, -math.inf
        reach = max(1.5 * step, tolerance)
        for k in (0, -1, 1):
            turn = k * step / (2 * size[0])
            x = middle[0] - turn * (middle[1] - pivot_y)
            y = middle[1] + turn * (middle[0] - pivot_x)
            yaw = middle[2] + turn
            for i in (0, -1, 1):
                for j in (0, -1, 1):
                    pose = x + step * (i * cos - j * sin), y + step * (i * sin + j * cos), yaw
                    shift = math.hypot(pose[0] - start[0], pose[1] - start[1])
                    doubt = 0.1 * (shift / (COARSE * tolerance)) ** 2 + 4 * (yaw - start[2]) ** 2
                    support = _support(points, pose, size, eye, reach)
                    if support - doubt > most:
                        support *= 1 - _pierced(bearings, ranges, eye, pose, size, reach) / 2
                        if support - doubt > most:
                            best, most = pose, support - doubt
        step /= 2
    return best


@kernel
def _support(points: Array, pose: Pose, size: Size, eye: Eye, reach: float) -> float:
    """Count the points on the sides that face the eye. One that is `reach` away counts nothing."""
    length, width = size
    cos, sin = math.cos(pose[2]), math.sin(pose[2])
    eye_u, eye_v = _local(eye[0], eye[1], pose, cos, sin)
    end, side = math.copysign(length, eye_u), math.copysign(width, eye_v)
    total = 0.0
    for i in range(len(points)):
        u, v = _local(points[i, 0], points[i, 1], pose, cos, sin)
        squared = reach * reach
        if abs(eye_u) > length:
            squared = min(squared, (u - end) ** 2 + max(abs(v) - width, 0.0) ** 2)
        if abs(eye_v) > width:
            squared = min(squared, (v - side) ** 2 + max(abs(u) - length, 0.0) ** 2)
        total += reach * reach - squared
    return total / (reach * reach)


@kernel
def _pierced(
    bearings: Array, ranges: Array, eye: Eye, pose: Pose, size: Size, margin: float
) -> float:
    """Return the share of the rays toward a box that get deeper into it than the margin."""
    length = max(size[0] - margin, size[0] / 4)
    width = max(size[1] - margin, size[1] / 4)
    cos, sin = math.cos(pose[2]), math.sin(pose[2])
    eye_u, eye_v = _local(eye[0], eye[1], pose, cos, sin)
    if abs(eye_u) < length and abs(eye_v) < width:
        return 1.0
    # The angles between the direction of its middle and those of its outermost corners.
    right = left = 0.0
    for u in (-length, length):
        for v in (-width, width):
            angle = math.atan2(eye_v * u - eye_u * v, eye_u * (eye_u - u) + eye_v * (eye_v - v))
            right, left = min(right, angle), max(left, angle)
    middle = math.atan2(pose[1] - eye[1], pose[0] - eye[0])
    first = np.searchsorted(bearings, middle + right)
    last = np.searchsorted(bearings, middle + left)
    stride = (last - first) // MAX_RAYS + 1
    rays = through = 0
    for ray in range(first + (last - first - 1) % stride // 2, last, stride):
        du, dv = math.cos(bearings[ray] - pose[2]), math.sin(bearings[ray] - pose[2])
        enters = max(
            (-math.copysign(length, du) - eye_u) / du, (-math.copysign(width, dv) - eye_v) / dv
        )
        rays += 1
        through += ranges[ray] > enters
    return through / max(rays, 1)


@kernel
def _shows_an_end(points: Array, pose: Pose, size: Size, tolerance: float) -> bool:
    """Say whether the points cover a part of the front or the rear, or the whole of a side."""
    cos, sin = math.cos(pose[2]), math.sin(pose[2])
    on_side = 0
    back, front = math.inf, -math.inf
    right, left = math.inf, -math.inf
    for i in range(len(points)):
        u, v = _local(points[i, 0], points[i, 1], pose, cos, sin)
        if abs(abs(u) - size[0]) < tolerance / 2:
            right, left = min(right, v), max(left, v)
        if abs(abs(v) - size[1]) < tolerance:
            on_side += 1
            back, front = min(back, u), max(front, u)
    whole_side = on_side >= SIDE_RETURNS and abs(front - back - 2 * size[0]) < tolerance
    return whole_side or left - right > END_SPAN * tolerance


@kernel
def _around(points: Array, poses: Array, radius: float) -> Array:
    """Return the points that are within a radius of the poses' bounds."""
    west, east = poses[:, 0].min() - radius, poses[:, 0].max() + radius
    south, north = poses[:, 1].min() - radius, poses[:, 1].max() + radius
    x, y = points[:, 0], points[:, 1]
    return points[(west < x) & (x < east) & (south < y) & (y < north)]


@kernel
def _on_box(points: Array, pose: Pose, size: Size, margin: float) -> Array:
    cos, sin = math.cos(pose[2]), math.sin(pose[2])
    inside = np.zeros(len(points), np.bool_)
    for i in range(len(points)):
        u, v = _local(points[i, 0], points[i, 1], pose, cos, sin)
        inside[i] = abs(u) < size[0] + margin and abs(v) < size[1] + margin
    return points[inside]


@kernel
def _local(x: float, y: float, pose: Pose, cos: float, sin: float) -> tuple[float, float]:
    """Return how far a point is ahead of a pose, and to its left."""
    dx, dy = x - pose[0], y - pose[1]
    return cos * dx + sin * dy, cos * dy - sin * dx
