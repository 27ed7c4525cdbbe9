"""Grouping points, and covering each group with boxes that leave the free road free."""

from __future__ import annotations

import math
from itertools import pairwise

import numpy as np
from scipy.spatial import cKDTree

from bilevel_cav.model.jit import Array, Indices, Mask, kernel

LINK = 3.0  # tolerances; points any nearer to each other belong to one thing
GLANCING = 9.0  # tolerances; likewise along a ray
THIN = 2.0  # tolerances; a box no wider covers no free road
SMALL = 7.0  # tolerances; nor does a box no longer
PADDING = 0.25  # tolerances round the points, which makes a lone return a box


def clusters(
    points: Array, tolerance: float, eye: tuple[float, float] | None = None
) -> list[Indices]:
    """Return the indices of each group of linked points.

    A glancing side spreads its returns out, so neighbours as seen from `eye` may be further apart.
    """
    if not len(points):
        return []
    pairs = cKDTree(points).query_pairs(LINK * tolerance, output_type="ndarray")
    if eye:
        order = np.argsort(np.arctan2(points[:, 1] - eye[1], points[:, 0] - eye[0]))
        steps, rays = np.diff(points[order], axis=0), points[order[1:]] - eye
        sideways = np.abs(steps[:, 0] * rays[:, 1] - steps[:, 1] * rays[:, 0]) / np.hypot(*rays.T)
        glancing = (np.hypot(*steps.T) < GLANCING * tolerance) & (sideways < 2 * tolerance)
        pairs = np.concatenate([pairs, np.column_stack([order[:-1], order[1:]])[glancing]])
    labels = _components(len(points), np.ascontiguousarray(pairs, dtype=np.int64))
    order = np.argsort(labels, kind="stable")
    ends = np.flatnonzero(np.diff(labels[order])) + 1
    return [order[first:end] for first, end in pairwise([0, *ends.tolist(), len(points)])]


@kernel
def _components(count: int, pairs: Indices) -> Indices:
    """Label each point with the first that it is linked to. Building a sparse graph costs more."""
    labels = np.arange(count)
    for i in range(len(pairs)):
        a, b = pairs[i, 0], pairs[i, 1]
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
    return np.isfinite(cKDTree(others).query(points, distance_upper_bound=distance)[0])


def cover(points: Array, tolerance: float) -> list[list[float]]:
    """Return standing boxes round the points, halving a group until it is thin or small."""
    x, y, yaw, length, width = _enclose(points)
    if width <= THIN * tolerance or length <= SMALL * tolerance:
        padding = 2 * PADDING * tolerance
        return [[x, y, yaw, length + padding, width + padding, 0.0, 0.0]]
    front = (points - (x, y)) @ (math.cos(yaw), math.sin(yaw)) > 0
    return cover(points[front], tolerance) + cover(points[~front], tolerance)


@kernel
def _enclose(points: Array) -> tuple[float, float, float, float, float]:
    """Return x, y, yaw, length and width of the box round the points whose sides they hug most.

    The box of least area will not do: for two sides of a square it may lie along the diagonal.
    """
    best, least = (0.0, 0.0, 0.0, 0.0, 0.0), math.inf
    middle, step = 0.0, math.pi / 32
    for _ in range(3):
        for yaw in middle + step * np.arange(-8, 8):
            c, s = math.cos(yaw), math.sin(yaw)
            back, front, right, left = math.inf, -math.inf, math.inf, -math.inf
            for i in range(len(points)):
                u, v = c * points[i, 0] + s * points[i, 1], c * points[i, 1] - s * points[i, 0]
                back, front, right, left = min(back, u), max(front, u), min(right, v), max(left, v)
            length, width = front - back, left - right
            cost = 0.05 * len(points) * min(length, width)
            for i in range(len(points)):
                u, v = c * points[i, 0] + s * points[i, 1], c * points[i, 1] - s * points[i, 0]
                cost += min(u - back, front - u, v - right, left - v)
            if cost < least:
                u, v, least = (back + front) / 2, (right + left) / 2, cost
                best = (c * u - s * v, s * u + c * v, yaw, length, width)
        middle, step = best[2], step / 8
    x, y, yaw, length, width = best
    return best if length >= width else (x, y, yaw + math.pi / 2, width, length)


def within(points: Array, boxes: Array, margin: float) -> Mask:
    """Say, in a row for each box, which points lie in it when it is enlarged by the margin."""
    return _reaches(points, boxes, margin)[0]


def still_fit(
    boxes: Array, points: Array, groups: list[Indices], tolerance: float
) -> tuple[Array, list[Indices]]:
    """Return the boxes that still cover their points closely, and the groups that need new ones."""
    inside, slack = _reaches(points, boxes, PADDING * tolerance)
    touches = np.zeros((len(groups), len(boxes)), dtype=bool)
    for row, group in zip(touches, groups, strict=True):
        row[:] = inside[:, group].any(axis=1)
    good = touches.any(axis=0) & (slack < (1 + PADDING) * tolerance)
    covered = np.asarray(inside.any(axis=0))
    stale = np.array([not covered[group].all() for group in groups], dtype=np.bool_)
    while True:  # a box may span two groups, and a group many boxes
        stale |= touches[:, ~good].any(axis=1)
        dropped = good & touches[stale].any(axis=0)
        if not dropped.any():
            return boxes[good], [groups[i] for i in np.flatnonzero(stale)]
        good &= ~dropped


@kernel
def _reaches(points: Array, boxes: Array, margin: float) -> tuple[Mask, Array]:
    """Return which points each enlarged box holds, and how far its barest side is from them."""
    inside, slack = np.zeros((len(boxes), len(points)), np.bool_), np.empty(len(boxes))
    for b in range(len(boxes)):
        x, y, length, width = boxes[b, 0], boxes[b, 1], boxes[b, 3] / 2, boxes[b, 4] / 2
        c, s = math.cos(boxes[b, 2]), math.sin(boxes[b, 2])
        back = front = right = left = math.inf
        for i in range(len(points)):
            dx, dy = points[i, 0] - x, points[i, 1] - y
            u, v = c * dx + s * dy, c * dy - s * dx
            if abs(u) <= length + margin and abs(v) <= width + margin:
                inside[b, i] = True
                back, front = min(back, length + u), min(front, length - u)
                right, left = min(right, width + v), min(left, width - v)
        slack[b] = max(back, front, right, left)
    return inside, slack
