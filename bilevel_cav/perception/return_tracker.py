"""Obstacles from the returns of one lidar or depth camera."""

from __future__ import annotations

from collections import deque
from typing import NamedTuple

import numpy as np

from bilevel_cav.model.columns import BOX_COLUMNS, BOX_POSITION, BOX_SIZE, BOX_VX
from bilevel_cav.model.geometry import NO_BOXES
from bilevel_cav.model.jit import Array, Indices, Mask
from bilevel_cav.model.settings.sensing import Sensing
from bilevel_cav.perception.boxes import advanced
from bilevel_cav.perception.clustering import (
    LINK_DISTANCE,
    clusters,
    cover,
    near,
    still_fit,
    within,
)
from bilevel_cav.perception.object_tracker import ObjectTracker
from bilevel_cav.perception.scan_projection import ProjectedScan

THINNEST_OBJECT = 0.02  # m; rays that are further apart may pass either side of a pole
LOOKBACK_TIME = 1.0  # s back to the scan against which motion shows
MAX_PAST_SCANS = 50
MIN_CHANGED_SHARE = 0.2  # of a cluster's returns, that must show motion; a few of a wall's do
FAR_SIDE_MEMORIES = 3.0  # times `sensing.memory`, for which an object's hidden side is kept
# An object leaves standing points behind until it is known to move. They are cleared along its way.
BACKTRACK_POSES = 11  # over LOOKBACK_TIME
BACKTRACK_MARGIN = 2.0  # tolerances


class _PastScan(NamedTuple):
    scan: ProjectedScan
    points: Array  # of its obstacles


class ReturnTracker:
    """Remembers standing returns until rays pass through them, and tracks the clusters that move.

    The middle of a standing object shifts as the view changes. So a cluster may move only if it has
    entered space that was seen to be free, or has left space that now is.
    """

    def __init__(self, settings: Sensing) -> None:
        self._tolerance = settings.tolerance
        self._memory = settings.memory
        self._time = 0.0
        self._cluster_tracker = ObjectTracker(settings, partial=True)
        self._past: deque[_PastScan] = deque(maxlen=MAX_PAST_SCANS)
        self._standing_points: Array = np.empty((0, 2))
        self._standing_seen_at: Array = np.empty(0)
        self._object_sizes: Array = np.empty(0)  # that each standing point's object has, at least
        self._standing_boxes = NO_BOXES
        self._moving_boxes = NO_BOXES
        self._moving_seen_at: Array = np.empty(0)

    def update(
        self, scan: ProjectedScan, points: Array, vehicles: Array, new_vehicles: Array
    ) -> None:
        """Take the returns of a scan that are not from these connected vehicles.

        The `new_vehicles` among them were unknown in earlier scans.
        """
        self._tolerance = scan.tolerance
        if len(points) or len(self._standing_points) or len(self._moving_boxes):
            groups = clusters(points, self._tolerance, sensor=(scan.x, scan.y))
            is_moving = self._track_moving(scan, points, groups, vehicles)
            movers = np.concatenate([self._moving_boxes, new_vehicles])
            self._drop_standing(scan, points, vehicles, movers)
            self._add_standing(scan, points[~is_moving])
        self._time = scan.time
        self._past.append(_PastScan(scan, points))
        while scan.time - self._past[0].scan.time > LOOKBACK_TIME:
            self._past.popleft()

    def known_standing(self, points: Array) -> Mask:
        """Say which of these points are from what is known to stand there."""
        return near(points, self._standing_points, self._tolerance)

    def boxes(self, now: float) -> Array:
        moving = advanced(self._moving_boxes, now - self._time)
        return np.concatenate([self._standing_boxes, moving])

    def _track_moving(
        self, scan: ProjectedScan, points: Array, groups: list[Indices], vehicles: Array
    ) -> Mask:
        """Update the moving boxes, and say which points are theirs."""
        changed = self._changed_points(scan, points)
        may_start = np.array([changed[group].mean() >= MIN_CHANGED_SHARE for group in groups], bool)
        bounds = _bounding_boxes(points, groups)
        velocities = self._cluster_tracker.update(scan.time, bounds, scan.x, scan.y, 0.0, may_start)
        is_moving = np.zeros(len(points), dtype=bool)
        seen = []
        for index in np.flatnonzero(velocities.any(axis=1)):
            is_moving[groups[index]] = True
            boxes = cover(points[groups[index]], self._tolerance)
            seen += [[*box[:BOX_VX], *velocities[index]] for box in boxes]

        # An earlier box moves on unseen, until it is too old, is seen again or is disproved.
        link = LINK_DISTANCE * self._tolerance
        predicted = advanced(self._moving_boxes, scan.time - self._time)
        gone = self._moving_seen_at < scan.time - self._memory
        gone |= within(points, predicted, link).any(axis=1) | scan.sees_through(predicted, link)
        gone |= within(predicted[:, BOX_POSITION].copy(), vehicles, self._tolerance).any(axis=0)
        self._moving_boxes = np.concatenate([np.reshape(seen, (-1, BOX_COLUMNS)), predicted[~gone]])
        self._moving_seen_at = np.append(np.full(len(seen), scan.time), self._moving_seen_at[~gone])
        return is_moving

    def _changed_points(self, scan: ProjectedScan, points: Array) -> Mask:
        """Say which points are where it was free, or next to where it has become so."""
        link = LINK_DISTANCE * self._tolerance
        changed = np.zeros(len(points), dtype=bool)
        if not self._past:
            return changed
        oldest, recent = 0, len(self._past) * 2 // 3  # these show slow and quick motion
        for index in {oldest, recent}:
            earlier, earlier_points = self._past[index]
            vacated = earlier_points[scan.sees_through(earlier_points, link)]
            changed |= earlier.sees_through(points, link) | near(points, vacated, link)
        return changed

    def _drop_standing(
        self, scan: ProjectedScan, points: Array, vehicles: Array, movers: Array
    ) -> None:
        """Drop the standing points that are replaced, disproved, too old, or a mover's."""
        tolerance = self._tolerance
        old = self._standing_points
        gone = near(old, points, tolerance) | scan.sees_through(old, self._object_sizes)
        gone |= within(old, vehicles, tolerance).any(axis=0)
        if len(movers):
            margin = BACKTRACK_MARGIN * tolerance
            for age in np.linspace(0, LOOKBACK_TIME, BACKTRACK_POSES):
                gone |= within(old, advanced(movers, -age), margin).any(axis=0)
        gone |= self._standing_seen_at < scan.time - FAR_SIDE_MEMORIES * self._memory
        self._standing_points = old[~gone]
        self._standing_seen_at = self._standing_seen_at[~gone]

    def _add_standing(self, scan: ProjectedScan, new_points: Array) -> None:
        """Add these standing points, and renew the boxes that no longer fit."""
        tolerance = self._tolerance
        points = np.concatenate([new_points, self._standing_points])
        seen_at = np.append(np.full(len(new_points), scan.time), self._standing_seen_at)
        groups = clusters(points, tolerance)
        groups = [group for group in groups if seen_at[group].max() >= scan.time - self._memory]
        kept, stale = still_fit(self._standing_boxes, points, groups, tolerance)
        renewed = [box for group in stale for box in cover(points[group], tolerance)]
        self._standing_boxes = np.concatenate([kept, np.reshape(renewed, (-1, BOX_COLUMNS))])

        sizes = np.zeros(len(points))
        for group in groups:
            half_extent = np.ptp(points[group], axis=0).max() / 2
            sizes[group] = min(max(half_extent, THINNEST_OBJECT), LINK_DISTANCE * tolerance)
        remembered = sizes > 0
        self._standing_points = points[remembered]
        self._standing_seen_at = seen_at[remembered]
        self._object_sizes = sizes[remembered]


def _bounding_boxes(points: Array, groups: list[Indices]) -> Array:
    """Return a box round each group, along the map's axes."""
    boxes = np.zeros((len(groups), BOX_COLUMNS))
    for box, group in zip(boxes, groups, strict=True):
        low, high = points[group].min(axis=0), points[group].max(axis=0)
        box[BOX_POSITION] = (low + high) / 2
        box[BOX_SIZE] = high - low
    return boxes
