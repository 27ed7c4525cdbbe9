"""The path on which one type of vehicle can drive one movement."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import suppress
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from bilevel_cav.model.columns import PATH_CURVATURE, PATH_STRETCH
from bilevel_cav.model.errors import InputError
from bilevel_cav.model.geometry import along, arc_lengths, covered, outlines, wrap
from bilevel_cav.model.jit import Array, kernel
from bilevel_cav.model.road.junction import Junction, Layout, Movement
from bilevel_cav.model.road.path import Path, describe
from bilevel_cav.model.road.reference_path import CORRIDOR, reference_line
from bilevel_cav.model.road.swing import Body, PavingField, swing
from bilevel_cav.model.vehicle import STEERING_SHARE, VehicleType

STATIONS_PER_LANE_WIDTH = 16
# How far up each arm a swing may begin, in the order tried. These are lengths of the vehicle,
# or its least radius if that is more.
SWING_ROOMS = (0.75, 1.5, 2.5)
ARM_SHARE = 0.5  # of an arm, the most that a swing may use
APRON_STEP = 0.25  # lane widths, by which an apron is deeper than a swing needs, at least


class PathVariant(NamedTuple):
    """How a vehicle's path is derived from the movement's centre line."""

    corridor: float = CORRIDOR  # of the reference line
    lead: float = 0.0  # vehicle lengths ahead of the centre, of the point that keeps to that line
    widening: float = 0.0  # lane widths by which the line moves to the outside of the turn


# In the order in which they are tried.
PATH_VARIANTS = (
    PathVariant(),
    # For corners that the smoothest path cuts.
    PathVariant(corridor=0.7 * CORRIDOR),
    PathVariant(corridor=0.5 * CORRIDOR),
    # A long vehicle steers a point ahead of its centre, or its front swings out.
    PathVariant(lead=0.15),
    PathVariant(lead=0.3),
    PathVariant(lead=0.45),
    # It then takes the corner wide, or its rear cuts the kerb.
    PathVariant(lead=0.22, widening=0.1),
    PathVariant(lead=0.25, widening=0.2),
    PathVariant(lead=0.3, widening=0.3),
    PathVariant(lead=0.3, widening=0.4),
)


class VehiclePath(NamedTuple):
    path: Path
    apron: float  # the depth to which it needs the other lanes, m


class Paths:
    """The paths of a junction that has its least apron, each found when first asked for."""

    def __init__(self, junction: Junction) -> None:
        self.least_apron = junction.apron  # a swing always needs more
        self._junction = junction
        self._step = junction.lane_width / STATIONS_PER_LANE_WIDTH
        self._in_lane = lru_cache(maxsize=4096)(self._find_in_lane)
        self._swung = lru_cache(maxsize=4096)(self._find_swing)
        self._field = lru_cache(maxsize=4)(lambda reach: PavingField(junction, reach))

    @staticmethod
    def of(junction: Junction) -> Paths:
        """Return those of an earlier scenario, if it had the same junction. A swing takes time."""
        return _paths_of(junction.layout, junction.buffer_length)

    def __reduce__(self) -> tuple[object, ...]:
        return Paths, (self._junction,)

    def get(self, name: str, vehicle: VehicleType, may_swing: bool = True) -> VehiclePath | None:
        """Return a movement's smoothest path in its own lanes, or else a swing, or None."""
        body = Body(*vehicle.footprint, STEERING_SHARE * vehicle.max_curvature)
        return self._in_lane(name, body) or (self._swung(name, body) if may_swing else None)

    def _find_in_lane(self, name: str, body: Body) -> VehiclePath | None:
        junction = self._junction
        movement = junction.movements[name]
        surface = junction.surface(movement)
        for path in self._variants(movement, body):
            if _can_steer(path, body) and covered(_ring(path, body), surface, 1e-6).all():
                return VehiclePath(path, junction.apron)
        return None

    def _variants(self, movement: Movement, body: Body) -> Iterator[Path]:
        for variant in PATH_VARIANTS:
            with suppress(InputError):  # no smooth line is that near
                yield self._path_of(movement, body, variant)

    def _find_swing(self, name: str, body: Body) -> VehiclePath | None:
        movement = self._junction.movements[name]
        if (usual := next(self._variants(movement, body), None)) is None:
            return None
        junction = self._junction
        source, target = junction.lanes[movement.source], junction.lanes[movement.target]
        size = max(body.length, 1 / body.max_curvature)
        most = ARM_SHARE * min(source.length, target.length)
        rooms = sorted({min(junction.apron + share * size, most) for share in SWING_ROOMS})
        # Rounded up, so that vehicles of about one size share a field.
        field = self._field(2.0 ** math.ceil(math.log2(rooms[-1] + 2 * body.length)))
        for room in rooms:
            first = usual.index(source.length - room)
            last = usual.index(usual.length - target.length + room + body.pivot_offset)
            for positions in swing(usual, first, last, body, field):
                path = self._resampled(positions)
                if _can_steer(path, body) and (apron := self._apron(movement, body, path, most)):
                    return VehiclePath(path, apron)
        return None

    def _apron(self, movement: Movement, body: Body, path: Path, most: float) -> float | None:
        """Return the depth of apron on which the body stays, with some to spare, or None."""
        junction = self._junction
        crack = self._step / 2  # as between the lanes of some maps; the walls close it too
        points = _ring(path, body)
        step = APRON_STEP * junction.lane_width
        for apron in np.arange(junction.apron, most + body.length, step).tolist():
            points = points[~covered(points, junction.with_apron(apron).surface(movement), crack)]
            if not len(points):
                return float(apron + step)
        return None

    def _path_of(self, movement: Movement, body: Body, variant: PathVariant) -> Path:
        lanes = self._junction.lanes
        source, target = lanes[movement.source], lanes[movement.target]
        line = reference_line(source, movement, target, variant.corridor)
        if variant.widening:
            line = self._widened(movement, line, variant.widening * self._junction.lane_width)
        lead = variant.lead * body.length
        if lead:
            line = along(line, arc_lengths(line) + lead)
        return self._resampled(_tractrix(line, body.pivot_offset + lead))

    def _resampled(self, pivots: Array) -> Path:
        step = self._step
        lengths = arc_lengths(pivots)
        stations = np.arange(math.floor(lengths[-1] / step + 1e-6) + 1) * step
        positions = np.column_stack([np.interp(stations, lengths, axis) for axis in pivots.T])
        points = describe(positions, step)
        points[:, PATH_STRETCH] = 1.0
        return Path(points, step)

    def _widened(self, movement: Movement, line: Array, width: float) -> Array:
        """Return the line moved toward the outside of its turn, most in the junction's middle."""
        junction = self._junction
        lengths = arc_lengths(line)
        dx, dy = np.gradient(line[:, 0]), np.gradient(line[:, 1])
        first = junction.lanes[movement.source].length - junction.apron
        last = lengths[-1] - junction.lanes[movement.target].length + junction.apron
        bump = np.sin(np.pi * np.clip((lengths - first) / (last - first), 0, 1)) ** 2
        outside = -np.sign(dx[0] * dy[-1] - dy[0] * dx[-1])  # 1 if that is the left
        leftward = np.column_stack([-dy, dx])
        return line + (outside * width * bump / np.hypot(dx, dy))[:, None] * leftward


@lru_cache(maxsize=4)
def _paths_of(layout: Layout, buffer_length: float) -> Paths:
    return Paths(Junction(layout, buffer_length))


def _can_steer(path: Path, body: Body) -> bool:
    return bool(np.abs(path.points[:, PATH_CURVATURE]).max() <= body.max_curvature)


def _ring(path: Path, body: Body) -> Array:
    """Return points round the body, all along a path."""
    x, y, yaw, *_ = path.points[::2].T
    offset = body.pivot_offset
    centres = np.column_stack([x + offset * np.cos(yaw), y + offset * np.sin(yaw), yaw])
    return outlines(centres, body.length, body.width, per_side=4).reshape(-1, 2)


@kernel
def _tractrix(centre: Array, offset: float) -> Array:
    """Return the track of a pivot that is drawn along, `offset` behind the centre."""
    pivot = centre.copy()
    yaw = math.atan2(centre[1, 1] - centre[0, 1], centre[1, 0] - centre[0, 0])
    for i in range(len(centre)):
        if i > 0 and offset > 0:
            dx, dy = centre[i, 0] - centre[i - 1, 0], centre[i, 1] - centre[i - 1, 1]
            slip = math.atan2(dy, dx) - yaw
            decay = math.exp(-math.hypot(dx, dy) / offset)  # of tan(slip / 2), on a straight piece
            yaw += slip - 2 * math.atan(math.tan(slip / 2) * decay)
            yaw = wrap(yaw)
        pivot[i, 0] -= offset * math.cos(yaw)
        pivot[i, 1] -= offset * math.sin(yaw)
    return pivot
