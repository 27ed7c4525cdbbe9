"""Connected vehicles from a detector that tells them from obstacles."""

from __future__ import annotations

import math

import numpy as np

from bilevel_cav.model.columns import BOX_POSITION
from bilevel_cav.model.geometry import NO_BOXES
from bilevel_cav.model.jit import Array
from bilevel_cav.perception.boxes import advanced
from bilevel_cav.perception.clustering import within

COAST_TIME = 1.0  # s for which a vehicle that a detector no longer lists is taken to drive on


class VehicleMemory:
    """The vehicles that a detector lists, and for a moment those that it has missed."""

    def __init__(self) -> None:
        self._boxes = NO_BOXES
        self._last_seen: Array = np.empty(0)
        self._time = 0.0

    def update(self, time: float, boxes: Array, is_complete: bool) -> None:
        """Take boxes in the map frame. What a complete list lacks is gone at once."""
        if not is_complete:
            old = self.boxes(time)
            missed = ~within(old[:, BOX_POSITION].copy(), boxes, 0.0).any(axis=0)
            missed &= self._last_seen >= time - COAST_TIME
            self._last_seen = np.append(np.full(len(boxes), time), self._last_seen[missed])
            boxes = np.concatenate([boxes, old[missed]])
        elif len(boxes) != len(self._last_seen):
            self._last_seen = np.full(len(boxes), -math.inf)
        self._boxes = boxes
        self._time = time

    def boxes(self, now: float) -> Array:
        return self._boxes if now == self._time else advanced(self._boxes, now - self._time)
