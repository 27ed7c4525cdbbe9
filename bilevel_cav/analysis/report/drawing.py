"""The junction and its vehicles in matplotlib."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection

from bilevel_cav.analysis.metrics.columns import POSE_COLUMNS
from bilevel_cav.analysis.report.page import KERB_RESOLUTION
from bilevel_cav.model.geometry import outlines, union_walls
from bilevel_cav.model.jit import Array
from bilevel_cav.model.road.junction import Junction

INK = "#1c2530"


def draw_junction(axes: Axes, junction: Junction, margin: float) -> None:
    """Draw the roads, and frame the conflict area with this many metres round it."""
    lanes = [lane.surface() for lane in junction.layout.lanes]
    paving = [*junction.shared_surface, *lanes]
    axes.add_collection(PolyCollection(paving, facecolors="#dfe4ea", zorder=0))
    marked = [*lanes, junction.conflict_area]
    axes.add_collection(PolyCollection(marked, facecolors="#e4e9ee", edgecolors="w", zorder=0))
    kerbs = union_walls(paving, KERB_RESOLUTION * junction.lane_width).reshape(-1, 2, 2)
    axes.add_collection(LineCollection(list(kerbs), colors="#8a97a6", linewidths=0.8, zorder=0))
    low, high = junction.conflict_area.min(axis=0), junction.conflict_area.max(axis=0)
    x, y = (low + high) / 2
    reach = (high - low).max() / 2 + margin
    axes.set(xlim=(x - reach, x + reach), ylim=(y - reach, y + reach), aspect="equal")
    axes.grid(False)


def draw_boxes(axes: Axes, centres: Array, length: float, width: float, **style: Any) -> Any:
    """Draw a box at each row of x, y and yaw, and return them as one collection."""
    polygons = outlines(np.reshape(centres, (-1, POSE_COLUMNS)), length, width)
    return axes.add_collection(PolyCollection(list(polygons), **style), autolim=False)
