"""Space-time blocks, Eq. (3): the cells of the zone that a swept body covers, and when."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from bilevel_cav.model.columns import CROSSING_POSE, CROSSING_STATION, POSE_X, POSE_Y, POSE_YAW
from bilevel_cav.model.geometry import arc_lengths, box_gap, polygon_distances
from bilevel_cav.model.jit import Array, Indices, Mask, kernel
from bilevel_cav.model.road.crossing import Crossing
from bilevel_cav.model.road.junction import Junction
from bilevel_cav.model.settings.blocks import Grid, Redundancy
from bilevel_cav.model.vehicle import VehicleType

SAMPLES_PER_CELL = 3  # poses for each cell's width of travel
FOREVER = 2**40  # a slot later than any that is booked
ROUNDING = 1e-9  # of a cell or slot; what only touches its edge does not occupy it

POSE_POSITION = slice(POSE_X, POSE_Y + 1)
UNIT_CELL = (1.0, 0.0, 0.5, 0.5)  # for `box_gap`: cos, sin, half length and half width


@dataclass(frozen=True, slots=True, eq=False)
class Blocks:
    """Each cell is held from its `first` slot to its `last`, counted from the tunnel's start."""

    cells: Indices  # ascending
    first: Indices
    last: Indices
    reached: Array  # the last station at which the body is short of the cell
    passed: Array  # the first station at which it has left the cell behind

    @staticmethod
    def open_ended(cells: Indices, first: Indices) -> Blocks:
        """Return cells that are held from their first slot on, at every station."""
        unbounded: Array = np.full(len(cells), math.inf)
        return Blocks(cells, first, np.full_like(first, FOREVER), -unbounded, unbounded)

    def shared(self, other: Blocks) -> tuple[Indices, Indices]:
        """Return the indices, here and in the other, of the cells that both hold."""
        return _common_indices(self.cells, other.cells)


class BlockGrid:
    """The zone, cut into square cells. A cell's number is `x_index * size[1] + y_index`."""

    def __init__(self, junction: Junction, grid: Grid) -> None:
        self.cell = grid.cell
        self.slot = grid.slot
        area = junction.conflict_area
        self.origin: Array = np.floor((area.min(axis=0) - junction.apron) / grid.cell) * grid.cell
        extent = area.max(axis=0) + junction.apron - self.origin
        self.size: tuple[int, ...] = tuple(np.ceil(extent / grid.cell - ROUNDING).astype(int))
        centres = self.centres(np.arange(math.prod(self.size)))
        half_diagonal = grid.cell * math.sqrt(0.5)
        in_zone = polygon_distances(centres, area) < junction.apron + half_diagonal
        self._in_zone = in_zone.reshape(self.size)

    def centres(self, cells: Indices) -> Array:
        _, y_count = self.size
        return self.origin + (np.column_stack(np.divmod(cells, y_count)) + 0.5) * self.cell

    def blocks(self, crossing: Crossing, vehicle: VehicleType, redundancy: Redundancy) -> Blocks:
        """Return every block that the body with its redundancy touches at any time: Eq. (15)."""
        row_stations = crossing.rows[:, CROSSING_STATION]
        stations = self._samples(row_stations[0], row_stations[-1])
        pivots = _interpolate(stations, row_stations, crossing.rows[:, CROSSING_POSE])
        cells, first_pose, last_pose = self._cover(vehicle.centres(pivots), vehicle, redundancy)
        # Pose n stands for the stretch from edge n to edge n + 1.
        edges = np.concatenate([stations[:1], (stations[1:] + stations[:-1]) / 2, stations[-1:]])
        slots = crossing.times_at(edges) / self.slot
        return Blocks(
            cells,
            first=np.floor(slots[first_pose] + ROUNDING).astype(np.int64),
            last=np.floor(slots[last_pose + 1] - ROUNDING).astype(np.int64),
            reached=edges[first_pose],
            passed=edges[last_pose + 1],
        )

    def swept_blocks(self, centres: Array, vehicle: VehicleType, margin: Redundancy) -> Blocks:
        """Return the cells under a body that moves through these poses, held for all time."""
        yaws = np.unwrap(centres[:, POSE_YAW])
        poses = np.column_stack([centres[:, POSE_POSITION], yaws])
        turned = np.concatenate([[0], np.cumsum(np.abs(np.diff(yaws)))])
        travel = arc_lengths(poses) + vehicle.length * turned  # no corner moves further
        poses = _interpolate(self._samples(0.0, travel[-1]), travel, poses)
        cells, _, _ = self._cover(poses, vehicle, margin)
        return Blocks.open_ended(cells, np.full(len(cells), -FOREVER))

    def _samples(self, first: float, last: float) -> Array:
        intervals = math.ceil((last - first) / self.cell * SAMPLES_PER_CELL)
        return np.linspace(first, last, intervals + 1)

    def _cover(
        self, centres: Array, vehicle: VehicleType, margin: Redundancy
    ) -> tuple[Indices, Indices, Indices]:
        """Return the cells that the poses cover, and the first and last pose to cover each."""
        half_length = (vehicle.length / 2 + margin.longitudinal) / self.cell
        half_width = (vehicle.width / 2 + margin.lateral) / self.cell
        positions = (centres[:, POSE_POSITION] - self.origin) / self.cell
        poses = np.column_stack([positions, centres[:, POSE_YAW]])
        first, last = _rasterize(poses, half_length, half_width, self._in_zone)
        cells = np.flatnonzero(last >= 0)
        return cells, first[cells], last[cells]


def _interpolate(samples: Array, distances: Array, poses: Array) -> Array:
    return np.column_stack([np.interp(samples, distances, column) for column in poses.T])


@kernel
def _rasterize(
    poses: Array, half_length: float, half_width: float, in_zone: Mask
) -> tuple[Indices, Indices]:
    """Return the first and the last pose whose box covers each cell, or -1.

    Lengths are in cells. Each box grows to cover the motion half way to its neighbours.
    """
    x_count, y_count = in_zone.shape
    first = np.full(x_count * y_count, -1)
    last = np.full(x_count * y_count, -1)
    for n in range(len(poses)):
        x, y, yaw = poses[n, POSE_X], poses[n, POSE_Y], poses[n, POSE_YAW]
        cos, sin = math.cos(yaw), math.sin(yaw)
        grown_length = half_length
        grown_width = half_width
        for neighbour in (max(n - 1, 0), min(n + 1, len(poses) - 1)):
            dx, dy = poses[neighbour, POSE_X] - x, poses[neighbour, POSE_Y] - y
            turn = abs(poses[neighbour, POSE_YAW] - yaw)
            forward = abs(dx * cos + dy * sin) + turn * half_width
            sideways = abs(dy * cos - dx * sin) + turn * half_length
            grown_length = max(grown_length, half_length + forward / 2)
            grown_width = max(grown_width, half_width + sideways / 2)
        body = (cos, sin, grown_length, grown_width)
        x_extent = grown_length * abs(cos) + grown_width * abs(sin)
        y_extent = grown_length * abs(sin) + grown_width * abs(cos)
        for i in range(max(int(x - x_extent), 0), min(int(x + x_extent) + 1, x_count)):
            for j in range(max(int(y - y_extent), 0), min(int(y + y_extent) + 1, y_count)):
                gap = box_gap(i + 0.5 - x, j + 0.5 - y, body, UNIT_CELL)
                if in_zone[i, j] and gap < -ROUNDING:
                    cell = i * y_count + j
                    if last[cell] < 0:
                        first[cell] = n
                    last[cell] = n
    return first, last


@kernel
def _common_indices(first: Indices, second: Indices) -> tuple[Indices, Indices]:
    """Return where the values common to two ascending arrays are in each."""
    size = min(len(first), len(second))
    in_first = np.empty(size, np.int64)
    in_second = np.empty(size, np.int64)
    i = j = found = 0
    while i < len(first) and j < len(second):
        a, b = first[i], second[j]
        if a == b:
            in_first[found] = i
            in_second[found] = j
            found += 1
        i += a <= b
        j += b <= a
    return in_first[:found], in_second[:found]
