"""The junction as assets/drawing.js reads it."""

from __future__ import annotations

from typing import Any

import numpy as np

from bilevel_cav.analysis.report import page
from bilevel_cav.model.geometry import union_walls
from bilevel_cav.model.jit import Array
from bilevel_cav.model.road.junction import Junction


def junction_data(junction: Junction) -> dict[str, Any]:
    lanes = junction.layout.lanes
    paving = [*junction.shared_surface, *(lane.surface() for lane in lanes)]
    return {
        "area": flat(junction.conflict_area),
        "apron": junction.apron,
        "laneWidth": junction.lane_width,
        "verges": [flat(np.array(verge)) for verge in junction.layout.verges],
        "lanes": [flat(lane.surface()) for lane in lanes],
        "buffers": [
            flat(lane.surface(min(junction.buffer_length, lane.length)))
            for lane in lanes
            if lane.inbound
        ],
        "kerbs": flat(union_walls(paving, page.KERB_RESOLUTION * junction.lane_width)),
    }


def flat(rows: Array, decimals: int = 3) -> list[float]:
    """Return the finite rows, one after another."""
    return rows[np.isfinite(rows).all(axis=1)].round(decimals).ravel().tolist()
