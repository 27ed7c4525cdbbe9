"""Obstacles from the returns of one lidar or depth camera."""

from __future__ import annotations

from collections import deque

import numpy as np

from bilevel_cav.model.geometry import NO_BOXES
from bilevel_cav.model.jit import Array, Indices, Mask
from bilevel_cav.model.settings.sensing import Sensing
from bilevel_cav.perception.boxes import advanced
from bilevel_cav.perception.clustering import LINK, clusters, cover, near, still_fit, within
from bilevel_cav.perception.object_tracker import ObjectTracker
from bilevel_cav.perception.scan_projection import ProjectedScan

THINNEST = 0.02  # m; rays that are further apart may pass either side of a pole
HINDSIGHT = 1.0  # s back to the sweep against which motion shows
STIRRED = 0.2  # of a group's returns, which must show motion; noise stirs a few of a wall's
FAR_SIDE = 3.0  # memories, for which the hidden side of a thing in view is kept


class ReturnTracker:
    """Remembers standing returns until rays pass through them, and follows the groups that move.

    The middle of a standing thing shifts as the view changes. So a group may move only if it has
    entered space that was seen to be free, or has left space that now is.
    """

    def __init__(self, settings: Sensing) -> None:
        self._tolerance, self._memory = settings.tolerance, settings.memory
        self._groups = ObjectTracker(settings, partial=True)
        self._past: deque[tuple[ProjectedScan, Array]] = deque(
            maxlen=50
        )  # each with its obstacle points
        self._points: Array = np.empty((0, 2))  # that stand
        self._seen: Array = np.empty(0)  # when each last was
        self._sizes: Array = np.empty(0)  # that the thing of each is known to have
        self._standing = self._moving = NO_BOXES
        self._moving_seen: Array = np.empty(0)
        self._time = 0.0

    def update(
        self, sweep: ProjectedScan, points: Array, vehicles: Array, newcomers: Array
    ) -> None:
        """Take the returns of a sweep that are not from these connected vehicles.

        The `newcomers` among them were unknown in earlier sweeps.
        """
        self._tolerance = sweep.tolerance
        if len(points) or len(self._points) or len(self._moving):
            groups = clusters(points, self._tolerance, eye=(sweep.x, sweep.y))
            moving = self._follow(sweep, points, groups, vehicles)
            self._forget(sweep, points, vehicles, np.concatenate([self._moving, newcomers]))
            self._remember(sweep, points[~moving])
        self._time = sweep.time
        self._past.append((sweep, points))
        while sweep.time - self._past[0][0].time > HINDSIGHT:
            self._past.popleft()

    def knows(self, points: Array) -> Mask:
        """Say which of these points are from what is known to stand there."""
        return near(points, self._points, self._tolerance)

    def boxes(self, now: float) -> Array:
        return np.concatenate([self._standing, advanced(self._moving, now - self._time)])

    def _follow(
        self, sweep: ProjectedScan, points: Array, groups: list[Indices], vehicles: Array
    ) -> Mask:
        """Update the moving boxes, and say which points are theirs."""
        link = LINK * self._tolerance
        stirred = self._stirred(sweep, points)
        bounds = np.zeros((len(groups), 7))
        for bound, group in zip(bounds, groups, strict=True):
            low, high = points[group].min(axis=0), points[group].max(axis=0)
            bound[:2], bound[3:5] = (low + high) / 2, high - low
        free = np.array([stirred[group].mean() >= STIRRED for group in groups], dtype=bool)
        velocities = self._groups.update(sweep.time, bounds, sweep.x, sweep.y, 0.0, free)
        moving, rows = np.zeros(len(points), dtype=bool), []
        for index in np.flatnonzero(velocities.any(axis=1)):
            moving[groups[index]] = True
            boxes = cover(points[groups[index]], self._tolerance)
            rows += [[*box[:5], *velocities[index]] for box in boxes]

        hidden = advanced(self._moving, sweep.time - self._time)
        gone = self._moving_seen < sweep.time - self._memory
        gone |= within(points, hidden, link).any(axis=1) | sweep.sees_through(hidden, link)
        gone |= within(hidden[:, :2].copy(), vehicles, self._tolerance).any(axis=0)
        self._moving = np.concatenate([np.reshape(rows, (-1, 7)), hidden[~gone]])
        self._moving_seen = np.append(np.full(len(rows), sweep.time), self._moving_seen[~gone])
        return moving

    def _stirred(self, sweep: ProjectedScan, points: Array) -> Mask:
        """Say which points are where it was free, or next to where it has become so."""
        link = LINK * self._tolerance
        stirred = np.zeros(len(points), dtype=bool)
        for index in {0, len(self._past) * 2 // 3} if self._past else ():
            earlier, earlier_points = self._past[index]
            left = earlier_points[sweep.sees_through(earlier_points, link)]
            stirred |= earlier.sees_through(points, link) | near(points, left, link)
        return stirred

    def _forget(self, sweep: ProjectedScan, points: Array, vehicles: Array, movers: Array) -> None:
        """Drop the standing points that are replaced, disproved, too old, or a mover's."""
        tolerance, old = self._tolerance, self._points
        gone = near(old, points, tolerance) | sweep.sees_through(old, self._sizes)
        gone |= within(old, vehicles, tolerance).any(axis=0)
        for age in np.linspace(0, HINDSIGHT, 11) if len(movers) else ():
            # Until it was known to move, it left a trail, which it may hide.
            gone |= within(old, advanced(movers, -age), 2 * tolerance).any(axis=0)
        gone |= self._seen < sweep.time - FAR_SIDE * self._memory
        self._points, self._seen = old[~gone], self._seen[~gone]

    def _remember(self, sweep: ProjectedScan, standing: Array) -> None:
        """Add these standing points, and renew the boxes that no longer fit."""
        tolerance, points = self._tolerance, np.concatenate([standing, self._points])
        seen = np.append(np.full(len(standing), sweep.time), self._seen)
        groups = clusters(points, tolerance)
        groups = [group for group in groups if seen[group].max() >= sweep.time - self._memory]
        kept, stale = still_fit(self._standing, points, groups, tolerance)
        fresh = [box for group in stale for box in cover(points[group], tolerance)]
        self._standing = np.concatenate([kept, np.reshape(fresh, (-1, 7))])
        sizes = np.zeros(len(points))
        for group in groups:
            sizes[group] = min(
                max(np.ptp(points[group], axis=0).max() / 2, THINNEST), LINK * tolerance
            )
        alive = sizes > 0
        self._points, self._seen, self._sizes = points[alive], seen[alive], sizes[alive]
