"""Oriented boxes and polygons.

An array of *boxes* has a row of x, y, yaw, length, width, vx, vy for each, in the map frame.
An array of *walls* has a row of x0, y0, x1, y1 for each, with the free side on the left.
Points, polylines and polygons are rows of x, y.
"""

import math

import numpy as np

from bilevel_cav.model.columns import BOX_COLUMNS, POSE_X, POSE_Y, POSE_YAW
from bilevel_cav.model.jit import Array, Mask, kernel

Pose = tuple[float, float, float]
Rectangle = tuple[float, float, float, float]  # the yaw's cosine and sine, half length, half width
NO_BOXES: Array = np.empty((0, BOX_COLUMNS))


@kernel
def wrap(angle: float) -> float:
    return (angle + math.pi) % (2 * math.pi) - math.pi


@kernel
def box_gap(dx: float, dy: float, first: Rectangle, second: Rectangle) -> float:
    """Return the widest gap on a separating axis, which is negative for boxes that overlap.

    `dx, dy` lead from one centre to the other. The result never exceeds the true distance.
    """
    c1, s1, l1, w1 = first
    c2, s2, l2, w2 = second
    c, s = abs(c1 * c2 + s1 * s2), abs(c1 * s2 - s1 * c2)
    return max(
        abs(dx * c1 + dy * s1) - l1 - l2 * c - w2 * s,
        abs(dy * c1 - dx * s1) - w1 - l2 * s - w2 * c,
        abs(dx * c2 + dy * s2) - l2 - l1 * c - w1 * s,
        abs(dy * c2 - dx * s2) - w2 - l1 * s - w1 * c,
    )


@kernel
def polygon_distance(x: float, y: float, polygon: Array) -> float:
    """Return the distance to the polygon's outline, negative inside."""
    inside = False
    least = math.inf
    for i in range(len(polygon)):
        ax, ay = polygon[i - 1, 0], polygon[i - 1, 1]
        ex, ey = polygon[i, 0] - ax, polygon[i, 1] - ay
        if (ay > y) != (polygon[i, 1] > y) and x < ax + (y - ay) * ex / ey:
            inside = not inside
        share = min(1.0, max(0.0, ((x - ax) * ex + (y - ay) * ey) / (ex * ex + ey * ey + 1e-30)))
        least = min(least, (x - ax - share * ex) ** 2 + (y - ay - share * ey) ** 2)
    return -math.sqrt(least) if inside else math.sqrt(least)


@kernel
def polygon_distances(points: Array, polygon: Array) -> Array:
    result = np.empty(len(points))
    for i in range(len(points)):
        result[i] = polygon_distance(points[i, 0], points[i, 1], polygon)
    return result


def outlines(centres: Array, length: float, width: float, per_side: int = 1) -> Array:
    """Return points round a box at each pose, shaped (poses, 4 * per_side, 2), corners included."""
    corners = np.array([1 + 1j, -1 + 1j, -1 - 1j, 1 - 1j])
    shares = np.arange(per_side) / per_side
    ring = (corners[:, None] + (np.roll(corners, -1) - corners)[:, None] * shares).ravel()
    ring = ring.real * length / 2 + 1j * ring.imag * width / 2
    positions = centres[:, POSE_X] + 1j * centres[:, POSE_Y]
    points = positions[:, None] + np.exp(1j * centres[:, POSE_YAW, None]) * ring
    return np.stack([points.real, points.imag], axis=-1)


def arc_lengths(line: Array) -> Array:
    return np.concatenate([[0.0], np.cumsum(np.hypot(*np.diff(line[:, :2], axis=0).T))])


def along(line: Array, distances: Array) -> Array:
    """Return the points at these distances along a polyline, which runs on straight at its ends."""
    lengths = arc_lengths(line)
    piece = np.clip(np.searchsorted(lengths, distances) - 1, 0, len(line) - 2)
    share = (distances - lengths[piece]) / (lengths[piece + 1] - lengths[piece])
    return line[piece, :2] + share[:, None] * (line[piece + 1, :2] - line[piece, :2])


def strip(line: Array, width: float, start: float, end: float) -> Array:
    """Return the polygon of this width about a polyline, between two distances along it."""
    inner = arc_lengths(line)[1:-1]
    inner = inner[(inner > start + 1e-6) & (inner < end - 1e-6)]
    points = along(line, np.concatenate([[start], inner, [end]]))
    steps = np.diff(points[:, 0] + 1j * points[:, 1])
    steps /= np.abs(steps)
    tangents = np.concatenate([steps[:1], steps[:-1] + steps[1:], steps[-1:]])
    left = 1j * tangents / np.abs(tangents) * width / 2
    offsets = np.column_stack([left.real, left.imag])
    return np.concatenate([points - offsets, (points + offsets)[::-1]])


def covered(points: Array, polygons: list[Array], tolerance: float = 0.0) -> Mask:
    """Say which points lie in any of the polygons, or within the tolerance of one."""
    result = np.zeros(len(points), dtype=bool)
    for polygon in polygons:
        low, high = polygon.min(axis=0) - tolerance, polygon.max(axis=0) + tolerance
        test = ~result & (points >= low).all(axis=1) & (points <= high).all(axis=1)
        result[test] = polygon_distances(points[test], polygon) <= tolerance
    return result


def union_walls(polygons: list[Array], resolution: float) -> Array:
    """Return the outline of the polygons' union, as walls. Cracks below the resolution close."""
    walls = []
    for polygon in polygons:
        ring = polygon[:, 0] + 1j * polygon[:, 1]
        clockwise = (np.conj(ring) * np.roll(ring, -1)).imag.sum() < 0
        if clockwise:
            ring = ring[::-1]
        for start, edge in zip(ring, np.roll(ring, -1) - ring, strict=True):
            if (pieces := math.ceil(abs(edge) / resolution - 1e-6)) < 1:
                continue
            middles = start + edge * ((np.arange(pieces) + 0.5) / pieces)
            outside = middles - 0.5j * resolution * edge / abs(edge)
            on_outline = ~covered(np.column_stack([outside.real, outside.imag]), polygons)
            changes = np.flatnonzero(np.diff(np.concatenate([[0], on_outline, [0]])))
            for a, b in (start + edge * changes / pieces).reshape(-1, 2):
                walls.append([a.real, a.imag, b.real, b.imag])
    return np.unique(np.round(walls, 9), axis=0)
