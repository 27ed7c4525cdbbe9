"""Clustering points, and covering each cluster with boxes that leave the free road free."""

from __future__ import annotations

import math
from itertools import pairwise

import numpy as np
from scipy.spatial import cKDTree

from bilevel_cav.model.columns import BOX_LENGTH, BOX_WIDTH, BOX_X, BOX_Y, BOX_YAW
from bilevel_cav.model.jit import Array, Indices, Mask, kernel
from bilevel_cav.perception.boxes import POINT_X, POINT_Y

LINK_DISTANCE = 3.0  # tolerances; points any nearer to each other belong to one object
GLANCING_LINK_DISTANCE = 9.0  # tolerances; likewise along a ray
GLANCING_OFFSET = 2.0  # tolerances across a ray, within which two points lie along it
THIN_WIDTH = 2.0  # tolerances; a box no wider covers no free road
SMALL_LENGTH = 7.0  # tolerances; nor does a box no longer
PADDING = 0.25  # tolerances round the points, which makes a lone return a box
MAX_SLACK = 1 + PADDING  # tolerances from a side to its nearest point, in a box that still fits

# The search for a box's yaw covers a quarter turn, and then ever finer grids round the best.
YAW_PASSES = 3
YAW_STEPS = 8  # to each side
FIRST_YAW_STEP = math.pi / 4 / YAW_STEPS
WIDTH_WEIGHT = 0.05  # of a box's width, against each point's distance from the nearest side

FIRST_POINT, SECOND_POINT = range(2)  # the columns of a pair of linked points


def clusters(
    points: Array, tolerance: float, sensor: tuple[float, float] | None = None
) -> list[Indices]:
    """Return the indices of each cluster of linked points.

    A surface that rays only glance spreads its returns out. So if the `sensor`'s position is given,
    neighbours in bearing may be further apart.
    """
    if not len(points):
        return []
    pairs = cKDTree(points).query_pairs(LINK_DISTANCE * tolerance, output_type="ndarray")
    if sensor is not None:
        pairs = np.concatenate([pairs, _glancing_pairs(points, tolerance, sensor)])
    labels = _components(len(points), np.ascontiguousarray(pairs, dtype=np.int64))
    order = np.argsort(labels, kind="stable")
    ends = np.flatnonzero(np.diff(labels[order])) + 1
    return [order[first:end] for first, end in pairwise([0, *ends.tolist(), len(points)])]


def _glancing_pairs(points: Array, tolerance: float, sensor: tuple[float, float]) -> Indices:
    """Return the neighbours in bearing that lie nearly along one ray."""
    sensor_x, sensor_y = sensor
    order = np.argsort(np.arctan2(points[:, POINT_Y] - sensor_y, points[:, POINT_X] - sensor_x))
    step_x, step_y = np.diff(points[order], axis=0).T
    ray_x, ray_y = (points[order[1:]] - sensor).T
    across_ray = np.abs(step_x * ray_y - step_y * ray_x) / np.hypot(ray_x, ray_y)
    is_near = np.hypot(step_x, step_y) < GLANCING_LINK_DISTANCE * tolerance
    is_in_line = across_ray < GLANCING_OFFSET * tolerance
    return np.column_stack([order[:-1], order[1:]])[is_near & is_in_line]


@kernel
def _components(count: int, pairs: Indices) -> Indices:
    """Label each point with the first of its cluster, by union-find. A sparse graph costs more."""
    labels = np.arange(count)
    for i in range(len(pairs)):
        a, b = pairs[i, FIRST_POINT], pairs[i, SECOND_POINT]
        while labels[a] != a or labels[b] != b:
            labels[a], labels[b] = labels[labels[a]], labels[labels[b]]
            a, b = labels[a], labels[b]
        labels[max(a, b)] = min(a, b)
    for i in range(count):
        labels[i] = labels[labels[i]]
    return labels


def near(points: Array, others: Array, distance: float) -> Mask:
    """Say which points are within a distance of any of the others."""
    if not (len(points) and len(others)):
        return np.zeros(len(points), dtype=bool)
    distances, _ = cKDTree(others).query(points, distance_upper_bound=distance)
    return np.isfinite(distances)


def cover(points: Array, tolerance: float) -> list[list[float]]:
    """Return standing boxes round the points, halving a cluster until it is thin or small."""
    x, y, yaw, length, width = _fit_box(points)
    if width <= THIN_WIDTH * tolerance or length <= SMALL_LENGTH * tolerance:
        padding = 2 * PADDING * tolerance
        return [[x, y, yaw, length + padding, width + padding, 0.0, 0.0]]
    front = (points - (x, y)) @ (math.cos(yaw), math.sin(yaw)) > 0
    return cover(points[front], tolerance) + cover(points[~front], tolerance)


@kernel
def _fit_box(points: Array) -> tuple[float, float, float, float, float]:
    """Return x, y, yaw, length and width of the enclosing box whose sides are nearest the points.

    The box of least area will not do: for two sides of a square it may lie along the diagonal.
    """
    best = (0.0, 0.0, 0.0, 0.0, 0.0)
    least_cost = math.inf
    best_yaw = 0.0
    step = FIRST_YAW_STEP
    for _ in range(YAW_PASSES):
        for yaw in best_yaw + step * np.arange(-YAW_STEPS, YAW_STEPS):
            cost, x, y, length, width = _box_at_yaw(points, yaw)
            if cost < least_cost:
                least_cost = cost
                best_yaw = yaw
                best = (x, y, yaw, length, width)
        step /= YAW_STEPS
    x, y, yaw, length, width = best
    return best if length >= width else (x, y, yaw + math.pi / 2, width, length)


@kernel
def _box_at_yaw(points: Array, yaw: float) -> tuple[float, float, float, float, float]:
    """Return the cost, x, y, length and width of the enclosing box that has this yaw."""
    cos, sin = math.cos(yaw), math.sin(yaw)
    back, front = math.inf, -math.inf
    right, left = math.inf, -math.inf
    for i in range(len(points)):
        along = cos * points[i, POINT_X] + sin * points[i, POINT_Y]
        across = cos * points[i, POINT_Y] - sin * points[i, POINT_X]
        back, front = min(back, along), max(front, along)
        right, left = min(right, across), max(left, across)
    length, width = front - back, left - right
    cost = WIDTH_WEIGHT * len(points) * min(length, width)
    for i in range(len(points)):
        along = cos * points[i, POINT_X] + sin * points[i, POINT_Y]
        across = cos * points[i, POINT_Y] - sin * points[i, POINT_X]
        cost += min(along - back, front - along, across - right, left - across)
    along, across = (back + front) / 2, (right + left) / 2
    return cost, cos * along - sin * across, sin * along + cos * across, length, width


def within(points: Array, boxes: Array, margin: float) -> Mask:
    """Say, in a row for each box, which points lie in it when it is enlarged by the margin."""
    inside, _ = _inside_and_slack(points, boxes, margin)
    return inside


def still_fit(
    boxes: Array, points: Array, groups: list[Indices], tolerance: float
) -> tuple[Array, list[Indices]]:
    """Return the boxes that still cover their points closely, and the groups that need new ones."""
    inside, slack = _inside_and_slack(points, boxes, PADDING * tolerance)
    touches = np.zeros((len(groups), len(boxes)), dtype=bool)
    for row, group in zip(touches, groups, strict=True):
        row[:] = inside[:, group].any(axis=1)
    kept = touches.any(axis=0) & (slack < MAX_SLACK * tolerance)
    covered = np.asarray(inside.any(axis=0))
    stale = np.array([not covered[group].all() for group in groups], dtype=np.bool_)
    while True:  # a box may span two groups, and a group many boxes
        stale |= touches[:, ~kept].any(axis=1)
        dropped = kept & touches[stale].any(axis=0)
        if not dropped.any():
            return boxes[kept], [groups[i] for i in np.flatnonzero(stale)]
        kept &= ~dropped


@kernel
def _inside_and_slack(points: Array, boxes: Array, margin: float) -> tuple[Mask, Array]:
    """Return which points each enlarged box holds, and how far its loosest side is from them."""
    inside = np.zeros((len(boxes), len(points)), np.bool_)
    slack = np.empty(len(boxes))
    for b in range(len(boxes)):
        x, y = boxes[b, BOX_X], boxes[b, BOX_Y]
        half_length, half_width = boxes[b, BOX_LENGTH] / 2, boxes[b, BOX_WIDTH] / 2
        cos, sin = math.cos(boxes[b, BOX_YAW]), math.sin(boxes[b, BOX_YAW])
        back = front = right = left = math.inf
        for i in range(len(points)):
            dx, dy = points[i, POINT_X] - x, points[i, POINT_Y] - y
            along, across = cos * dx + sin * dy, cos * dy - sin * dx
            if abs(along) <= half_length + margin and abs(across) <= half_width + margin:
                inside[b, i] = True
                back, front = min(back, half_length + along), min(front, half_length - along)
                right, left = min(right, half_width + across), min(left, half_width - across)
        slack[b] = max(back, front, right, left)
    return inside, slack
