"""Space-time blocks: the cells of the zone that a swept body covers, and when."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from bilevel_cav.model.columns import CROSSING_STATION
from bilevel_cav.model.geometry import arc_lengths, box_gap, polygon_distances
from bilevel_cav.model.jit import Array, Indices, kernel
from bilevel_cav.model.road.crossing import Crossing
from bilevel_cav.model.road.junction import Junction
from bilevel_cav.model.settings.blocks import Grid, Redundancy
from bilevel_cav.model.vehicle import VehicleType

SAMPLES_PER_CELL = 3


@dataclass(frozen=True, slots=True, eq=False)
class Blocks:
    """Each cell is held from its `first` slot to its `last`, counted from the tunnel's start."""

    cells: Indices  # rising
    first: Indices
    last: Indices
    reached: Array  # the last station at which the body is short of the cell
    passed: Array  # the first station at which it has left the cell behind

    def shared(self, other: Blocks) -> tuple[Indices, Indices]:
        """Return where the cells that both hold stand in each."""
        return _shared(self.cells, other.cells)


class BlockGrid:
    """The zone, cut into square cells."""

    def __init__(self, junction: Junction, grid: Grid) -> None:
        self.cell, self.slot = grid.cell, grid.slot
        area = junction.conflict_area
        self.origin: Array = np.floor((area.min(axis=0) - junction.apron) / grid.cell) * grid.cell
        extent = area.max(axis=0) + junction.apron - self.origin
        self.size: tuple[int, ...] = tuple(np.ceil(extent / grid.cell - 1e-9).astype(int))
        centres = self.centres(np.arange(self.size[0] * self.size[1]))
        reach = junction.apron + grid.cell * math.sqrt(0.5)
        self._in_zone = (polygon_distances(centres, area) < reach).reshape(self.size)

    def centres(self, cells: Indices) -> Array:
        return self.origin + (np.column_stack(np.divmod(cells, self.size[1])) + 0.5) * self.cell

    def blocks(self, crossing: Crossing, vehicle: VehicleType, redundancy: Redundancy) -> Blocks:
        """Return every block that the body with its redundancy touches at any time."""
        rows = crossing.rows
        stations = self._dense(rows[0, CROSSING_STATION], rows[-1, CROSSING_STATION])
        pivots = [
            np.interp(stations, rows[:, CROSSING_STATION], column) for column in rows[:, 3:].T
        ]
        cells, first, last = self._cover(
            vehicle.centres(np.column_stack(pivots)), vehicle, redundancy
        )
        edges = np.concatenate([stations[:1], (stations[1:] + stations[:-1]) / 2, stations[-1:]])
        slots = crossing.times_at(edges) / self.slot
        return Blocks(
            cells,
            np.floor(slots[first] + 1e-9).astype(np.int64),
            np.floor(slots[last + 1] - 1e-9).astype(np.int64),
            edges[first],
            edges[last + 1],
        )

    def ground(self, centres: Array, vehicle: VehicleType, margin: Redundancy) -> Blocks:
        """Return the cells under a body that moves through these poses, held for all time."""
        poses = np.column_stack([centres[:, :2], np.unwrap(centres[:, 2])])
        travel = arc_lengths(poses) + vehicle.length * np.concatenate(
            [[0], np.cumsum(np.abs(np.diff(poses[:, 2])))]
        )
        dense = self._dense(0.0, travel[-1])
        poses = np.column_stack([np.interp(dense, travel, column) for column in poses.T])
        cells = self._cover(poses, vehicle, margin)[0]
        ever, anywhere = np.full(len(cells), 2**40), np.full(len(cells), np.inf)
        return Blocks(cells, -ever, ever, -anywhere, anywhere)

    def _dense(self, first: float, last: float) -> Array:
        return np.linspace(
            first, last, math.ceil((last - first) / self.cell * SAMPLES_PER_CELL) + 1
        )

    def _cover(
        self, centres: Array, vehicle: VehicleType, margin: Redundancy
    ) -> tuple[Indices, Indices, Indices]:
        """Return the cells that the poses cover, and the first and last pose to cover each."""
        half = (vehicle.length / 2 + margin.longitudinal, vehicle.width / 2 + margin.lateral)
        poses = np.column_stack([(centres[:, :2] - self.origin) / self.cell, centres[:, 2]])
        first, last = _paint(poses, half[0] / self.cell, half[1] / self.cell, self._in_zone)
        cells = np.flatnonzero(last >= 0)
        return cells, first[cells], last[cells]


@kernel
def _paint(
    poses: Array, half_length: float, half_width: float, in_zone: NDArray[np.bool_]
) -> tuple[Indices, Indices]:
    """Lengths are in cells. Each box grows to cover the motion half way to its neighbours."""
    columns, rows = in_zone.shape
    first, last = np.full(columns * rows, -1), np.full(columns * rows, -1)
    for n in range(len(poses)):
        x, y, cos, sin = poses[n, 0], poses[n, 1], math.cos(poses[n, 2]), math.sin(poses[n, 2])
        length, width = half_length, half_width
        for other in (max(n - 1, 0), min(n + 1, len(poses) - 1)):
            dx, dy = poses[other, 0] - x, poses[other, 1] - y
            turn = abs(poses[other, 2] - poses[n, 2])
            length = max(length, half_length + (abs(dx * cos + dy * sin) + turn * half_width) / 2)
            width = max(width, half_width + (abs(dy * cos - dx * sin) + turn * half_length) / 2)
        across = length * abs(cos) + width * abs(sin)
        up = length * abs(sin) + width * abs(cos)
        for i in range(max(int(x - across), 0), min(int(x + across) + 1, columns)):
            for j in range(max(int(y - up), 0), min(int(y + up) + 1, rows)):
                body = (cos, sin, length, width)
                gap = box_gap(i + 0.5 - x, j + 0.5 - y, body, (1.0, 0.0, 0.5, 0.5))
                if in_zone[i, j] and gap < -1e-9:
                    if last[i * rows + j] < 0:
                        first[i * rows + j] = n
                    last[i * rows + j] = n
    return first, last


@kernel
def _shared(first: Indices, second: Indices) -> tuple[Indices, Indices]:
    size = min(len(first), len(second))
    in_first, in_second = np.empty(size, np.int64), np.empty(size, np.int64)
    i = j = found = 0
    while i < len(first) and j < len(second):
        if first[i] == second[j]:
            in_first[found], in_second[found] = i, j
            found += 1
        i, j = i + (first[i] <= second[j]), j + (second[j] <= first[i])
    return in_first[:found], in_second[:found]
