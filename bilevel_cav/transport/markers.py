"""Obstacles from visualization_msgs/MarkerArray, whose messages change a standing set."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from bilevel_cav.model import topics
from bilevel_cav.model.geometry import Pose
from bilevel_cav.model.jit import Array
from bilevel_cav.model.readings import Detections
from bilevel_cav.model.solids import (
    NO_SOLIDS,
    SOLID_CENTRE,
    SOLID_EDGES,
    SOLID_SHAPE,
    footprints,
    transformed,
)
from bilevel_cav.transport import decode
from bilevel_cav.transport.frames import FrameResolver

# The actions and types of a visualization_msgs/Marker.
DELETE, DELETE_ALL = 2, 3
CUBE, SPHERE, CYLINDER, LINE_STRIP, LINE_LIST, CUBE_LIST, SPHERE_LIST, POINTS = range(1, 9)
MESH = 10


class _Entry(NamedTuple):
    solids: Array
    frame: str
    expiry: float


class Markers:
    """The markers of one topic that are alive, keyed by namespace and id, as RViz keeps them.

    Arrows and text are labels, and no obstacles. A marker in a frame of the vehicle stays where it
    was when it came, unless it is `frame_locked`. `pose` is always the body's.
    """

    def __init__(self, frames: FrameResolver) -> None:
        self._frames = frames
        self._alive: dict[tuple[str, int], _Entry] = {}

    def update(self, now: float, message: Any, pose: Pose) -> None:
        """Apply a MarkerArray. Lifetimes count from `now`, on the steady clock."""
        for marker in message.markers:
            if marker.action == DELETE_ALL:
                for namespace, number in list(self._alive):
                    if marker.ns in ("", namespace):  # only its own namespace, if it names one
                        del self._alive[namespace, number]
            elif marker.action == DELETE:
                self._alive.pop((marker.ns, marker.id), None)
            else:
                self._alive[marker.ns, marker.id] = self._entry(now, marker, pose)

    def detections(self, now: float, pose: Pose) -> Detections:
        """Return the live markers in the map frame. Raises `InputError` for an unknown frame."""
        self._alive = {key: entry for key, entry in self._alive.items() if entry.expiry > now}
        entries = [entry for entry in self._alive.values() if len(entry.solids)]
        frames = {entry.frame for entry in entries}
        to_map = {frame: self._frames.to_map(frame, pose) for frame in frames}
        solids = [transformed(entry.solids, to_map[entry.frame]) for entry in entries]
        boxes = footprints(np.concatenate([NO_SOLIDS, *solids]))
        return Detections(now, boxes, reach=math.inf, in_map=True)

    def _entry(self, now: float, marker: Any, pose: Pose) -> _Entry:
        solids = transformed(_own_solids(marker), decode.transform_of(marker.pose))
        frame = marker.header.frame_id
        if not (marker.frame_locked or self._frames.is_world_fixed(frame)):
            solids = transformed(solids, self._frames.to_map(frame, pose))
            frame = topics.MAP_FRAME
        lifetime = decode.seconds(marker.lifetime) or math.inf  # zero stands for ever
        return _Entry(solids, frame, now + lifetime)


def _own_solids(marker: Any) -> Array:
    """Return a marker's solids in the frame of its own pose."""
    size = np.abs(decode.vector_of(marker.scale))
    width, _, _ = size  # of a line, and of a point on any axis that has no size
    if marker.type in (CUBE, SPHERE, CYLINDER, MESH):  # a mesh is taken to fill its scale
        return np.vstack([np.zeros(3), np.diag(size)])[None]
    if not LINE_STRIP <= marker.type <= POINTS:
        return NO_SOLIDS
    points = np.array([decode.vector_of(point) for point in marker.points]).reshape(-1, 3)
    if marker.type >= CUBE_LIST:
        solids = np.empty((len(points), *SOLID_SHAPE))
        solids[:, SOLID_CENTRE] = points
        solids[:, SOLID_EDGES] = np.diag(np.where(size > 0, size, width))
        return solids
    stride = 2 if marker.type == LINE_LIST else 1
    starts, ends = points[:-1:stride], points[1::stride]
    lines = [_line(start, end, width) for start, end in zip(starts, ends, strict=True)]
    return np.array(lines).reshape(-1, *SOLID_SHAPE)


def _line(start: Array, end: Array, width: float) -> Array:
    """Return the solid round a line, with a square section."""
    along = end - start
    direction = along if along.any() else np.array([1.0, 0.0, 0.0])
    # The axis that is least along the line. On a tie z comes first, so a level line stays level.
    z_y_x = np.eye(3)[::-1]
    axis = z_y_x[np.abs(direction[::-1]).argmin()]
    across = np.cross(axis, direction)
    edges = np.array([across, np.cross(direction, across)])
    edges *= width / np.linalg.norm(edges, axis=1, keepdims=True)
    return np.vstack([(start + end) / 2, along, edges])
