"""Post-encroachment time: from one body leaving a spot until one from another lane reaches it."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from bilevel_cav.analysis.metrics.gaps import touching
from bilevel_cav.analysis.metrics.journey import Stretch
from bilevel_cav.analysis.metrics.passage import STEP
from bilevel_cav.model.columns import BOX_LENGTH, BOX_WIDTH, BOX_X, BOX_Y, BOX_YAW
from bilevel_cav.model.jit import Array, Indices, kernel
from bilevel_cav.model.road.junction import Junction

SPOTS_PER_LANE = 20  # across its width
MOST_SPOTS = 400  # along each side of the conflict area
LONGEST = 10.0  # s; two vehicles that are further apart have not met


class Encroachment:
    """Remembers, for each spot of the conflict area, when a body from each lane last covered it."""

    def __init__(self, junction: Junction) -> None:
        self._junction = junction
        self._corner = junction.conflict_area.min(axis=0)
        extent = np.ptp(junction.conflict_area, axis=0)
        self._spacing = max(junction.lane_width / SPOTS_PER_LANE, extent.max() / MOST_SPOTS)
        sources = dict.fromkeys(movement.source for movement in junction.layout.movements)
        self._lanes = {lane: n for n, lane in enumerate(sources)}
        columns, rows = np.ceil(extent / self._spacing).astype(int)
        self._last_covered = np.full((columns, rows, len(sources)), -np.inf)

    def add(self, parts: Sequence[Stretch]) -> None:
        """Take each passage's ticks and bodies in one window, and lower its `pet`."""
        movements = self._junction.movements
        lanes = np.array([self._lanes[movements[each.trip.movement].source] for each, *_ in parts])
        owners = np.repeat(np.arange(len(parts)), [len(ticks) for _, ticks, _ in parts])
        times = STEP * np.concatenate([ticks for _, ticks, _ in parts])
        bodies = np.concatenate([bodies for *_, bodies in parts])
        inside = touching(bodies, self._junction.conflict_area)
        inside = inside[np.argsort(times[inside], kind="stable")]
        owners = owners[inside]
        gaps = _cover(
            self._last_covered,
            self._corner,
            self._spacing,
            times[inside],
            lanes[owners],
            bodies[inside],
        )
        least = np.full(len(parts), np.inf)
        np.minimum.at(least, owners, gaps)
        for (passage, *_), gap in zip(parts, least.tolist(), strict=True):
            if gap <= (LONGEST if passage.pet is None else passage.pet):
                passage.pet = gap


@kernel
def _cover(
    last_covered: Array, corner: Array, spacing: float, times: Array, lanes: Indices, bodies: Array
) -> Array:
    """Stamp the spots under each body. Return for each the least time since another lane's."""
    columns, rows, lane_count = last_covered.shape
    gaps = np.full(len(times), np.inf)
    for n in range(len(times)):
        x, y = bodies[n, BOX_X] - corner[0], bodies[n, BOX_Y] - corner[1]
        cos, sin = math.cos(bodies[n, BOX_YAW]), math.sin(bodies[n, BOX_YAW])
        half_length = (bodies[n, BOX_LENGTH] + spacing) / 2  # a spot is a square, and not a point
        half_width = (bodies[n, BOX_WIDTH] + spacing) / 2
        reach_x = half_length * abs(cos) + half_width * abs(sin)
        reach_y = half_length * abs(sin) + half_width * abs(cos)
        for i in range(*_span(x, reach_x, spacing, columns)):
            for j in range(*_span(y, reach_y, spacing, rows)):
                dx, dy = (i + 0.5) * spacing - x, (j + 0.5) * spacing - y
                if abs(dx * cos + dy * sin) > half_length or abs(dy * cos - dx * sin) > half_width:
                    continue
                for lane in range(lane_count):
                    if lane != lanes[n]:
                        gaps[n] = min(gaps[n], times[n] - last_covered[i, j, lane])
                last_covered[i, j, lanes[n]] = times[n]
    return gaps


@kernel
def _span(middle: float, reach: float, spacing: float, count: int) -> tuple[int, int]:
    return max(int((middle - reach) / spacing), 0), min(int((middle + reach) / spacing) + 1, count)
