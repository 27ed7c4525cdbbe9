"""One vehicle type's path through one movement. Coordinator and vehicle derive the same route."""

from __future__ import annotations

import math
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from bilevel_cav.model.columns import PATH_CURVATURE, PATH_STRETCH
from bilevel_cav.model.errors import InputError
from bilevel_cav.model.geometry import (
    along,
    arc_lengths,
    covered,
    outlines,
    polygon_distances,
    union_walls,
    wrap,
)
from bilevel_cav.model.jit import Array, kernel
from bilevel_cav.model.kinematics import braking_distance
from bilevel_cav.model.road.crossing import Crossing, reachable, speed_profile
from bilevel_cav.model.road.junction import Junction, Movement
from bilevel_cav.model.road.path import Path, describe
from bilevel_cav.model.road.reference_path import CORRIDOR, reference_line
from bilevel_cav.model.settings.blocks import Redundancy
from bilevel_cav.model.vehicle import SPEED_SHARE, STEERING_SHARE, VehicleType

STATIONS_PER_LANE_WIDTH = 16
CROSSING_STEPS = 2  # of the path, from one row of a crossing to the next
CROSSING_LEAD_TIME = 1.0  # s of cruising that a crossing covers, on top of a stopping distance
LANE_EXTENSION = 100  # lane widths by which a route's own lanes run on beyond their outer ends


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


class Route:
    """The reference path and speeds from the end of one arm to the end of another.

    Station 0 has the body's centre at the outer end of the inbound lane. Further on are:

    - `gate`: the last station at which the body with its redundancy is outside the zone;
    - `entry`: the body is about to touch the conflict area;
    - `exit`: the whole body has left the conflict area;
    - `clear`: the body with its redundancy has left the zone.
    """

    def __init__(
        self,
        junction: Junction,
        movement: Movement,
        vehicle: VehicleType,
        speed: float,
        redundancy: Redundancy,
    ) -> None:
        self.junction = junction
        self.movement = movement
        self.vehicle = vehicle
        self.redundancy = redundancy
        self.source = junction.lanes[movement.source]
        self.target = junction.lanes[movement.target]
        self.path = self._drivable_path()
        self.entry, self.exit = self._within(0.0, 0.0, 0.0)
        self.gate, self.clear = self._within(
            junction.apron, redundancy.longitudinal, redundancy.lateral
        )
        self.cruise = min(speed, SPEED_SHARE * vehicle.max_speed)
        self.limits = self._speed_limits()
        self.rates = speed_profile(self.path, vehicle, self.limits)
        self.crossing = self.time(self.path, self.rates)

    @cached_property
    def surface(self) -> list[Array]:
        """The polygons that the body may cover: its own two lanes, and the zone's paving."""
        beyond = self.junction.lane_width * LANE_EXTENSION
        own = [lane.surface(beyond=beyond) for lane in (self.source, self.target)]
        return [*self.junction.shared_surface, *own]

    @cached_property
    def walls(self) -> Array:
        return union_walls(self.surface, self.path.step / 2)

    def time(self, path: Path, rates: Array, rest: float | None = None) -> Crossing:
        """Return the crossing along a path of this route, at speed or from rest at a station."""
        stopping = braking_distance(self.cruise, self.vehicle.max_deceleration)
        run_out = stopping + CROSSING_LEAD_TIME * self.cruise + self.vehicle.length
        spacing = CROSSING_STEPS * path.step
        first = self.gate - spacing * math.ceil(run_out / spacing) if rest is None else rest
        stations = np.arange(first, max(self.clear, first) + run_out, spacing)
        rates = np.interp(stations, np.arange(len(rates)) * path.step, rates)
        if rest is not None:
            stretch = path.sample(stations)[:, PATH_STRETCH]
            speeds = np.concatenate([[0.0], (rates * stretch)[1:]])
            rates = reachable(speeds, stretch * spacing, self.vehicle) / stretch
        return Crossing.along(path, stations, rates, self.gate if rest is None else rest)

    def _within(self, reach: float, longitudinal: float, lateral: float) -> tuple[float, float]:
        """Return the stations between which an enlarged body is in reach of the conflict area."""
        length = self.vehicle.length + 2 * longitudinal
        width = self.vehicle.width + 2 * lateral
        step = self.path.step
        margin = reach + length + width
        last = self.path.length - self.target.length + margin
        first = step * math.floor((self.source.length - margin) / step)
        stations = np.arange(first, last, step)
        centres = self.vehicle.centres(self.path.sample(stations))
        ring = outlines(centres, length, width, per_side=3)
        gaps = polygon_distances(ring.reshape(-1, 2), self.junction.conflict_area)
        near = stations[(gaps.reshape(len(stations), -1) < reach + 1e-9).any(axis=1)]
        if not len(near):
            raise InputError(f"movement {self.movement.id} does not cross the conflict area")
        return float(near[0] - step), float(near[-1] + step)

    def _speed_limits(self) -> Array:
        """Return the limit at each station: the lowest that any of the enlarged body is under."""
        stations = np.arange(len(self.path.points)) * self.path.step
        reach = self.vehicle.length / 2 + self.redundancy.longitudinal
        ends = [-math.inf, self.source.length, self.path.length - self.target.length, math.inf]
        limits = np.full(len(stations), self.cruise)
        posted = (self.source.speed_limit, self.movement.speed_limit, self.target.speed_limit)
        for n, limit in enumerate(posted):
            here = (ends[n] - reach <= stations) & (stations <= ends[n + 1] + reach)
            limits[here] = np.minimum(limits[here], limit or math.inf)
        return limits

    def _drivable_path(self) -> Path:
        """Return the smoothest path that the vehicle can drive, or refuse the movement."""
        refusals = []
        for variant in PATH_VARIANTS:
            try:
                path = self._path_of(variant)
                self._refuse_if_undrivable(path)
                return path
            except InputError as refusal:
                refusals.append(refusal)
        raise refusals[0]

    def _path_of(self, variant: PathVariant) -> Path:
        line = reference_line(self.source, self.movement, self.target, variant.corridor)
        if variant.widening:
            line = self._widened(line, variant.widening * self.junction.lane_width)
        lead = variant.lead * self.vehicle.length
        if lead:
            line = along(line, arc_lengths(line) + lead)
        pivots = _tractrix(line, self.vehicle.pivot_offset + lead)
        lengths = arc_lengths(pivots)
        step = self.junction.lane_width / STATIONS_PER_LANE_WIDTH
        stations = np.arange(math.floor(lengths[-1] / step + 1e-6) + 1) * step
        positions = np.column_stack([np.interp(stations, lengths, axis) for axis in pivots.T])
        points = describe(positions, step)
        points[:, PATH_STRETCH] = 1.0
        return Path(points, step)

    def _widened(self, line: Array, width: float) -> Array:
        """Return the line moved toward the outside of its turn, most in the junction's middle."""
        lengths = arc_lengths(line)
        dx, dy = np.gradient(line[:, 0]), np.gradient(line[:, 1])
        first = self.source.length - self.junction.apron
        last = lengths[-1] - self.target.length + self.junction.apron
        bump = np.sin(np.pi * np.clip((lengths - first) / (last - first), 0, 1)) ** 2
        outside = -np.sign(dx[0] * dy[-1] - dy[0] * dx[-1])  # 1 if that is the left
        leftward = np.column_stack([-dy, dx])
        return line + (outside * width * bump / np.hypot(dx, dy))[:, None] * leftward

    def _refuse_if_undrivable(self, path: Path) -> None:
        vehicle = self.vehicle
        what = f"the {self.movement.maneuver} movement from road {self.source.road}"
        curvature = float(np.abs(path.points[:, PATH_CURVATURE]).max())
        max_curvature = STEERING_SHARE * vehicle.max_curvature
        if curvature > max_curvature:
            raise InputError(
                f"cannot steer {what}: it needs a radius of {1 / curvature:.2f} m, and the "
                f"vehicle's least is {1 / max_curvature:.2f} m; raise "
                "max_steering or corner_radius, or shorten the wheelbase"
            )
        centres = vehicle.centres(path.points[::2])
        ring = outlines(centres, vehicle.length, vehicle.width, per_side=4)
        if not covered(ring.reshape(-1, 2), self.surface, 1e-6).all():
            raise InputError(
                f"a body of {vehicle.length:g} m by {vehicle.width:g} m leaves its lane or the "
                f"road on {what}; raise lane_width or corner_radius, or use a smaller vehicle"
            )


class Routes:
    """The routes of one junction, each built when first asked for."""

    def __init__(self, junction: Junction, speed: float, redundancy: Redundancy) -> None:
        self.junction = junction
        self.speed = speed
        self.redundancy = redundancy
        self.get = lru_cache(maxsize=1024)(self._build)

    def __reduce__(self) -> tuple[object, ...]:
        """Pickle without the cache, so that a scenario can be sent to another process."""
        return Routes, (self.junction, self.speed, self.redundancy)

    def _build(self, movement: str, vehicle: VehicleType) -> Route:
        if movement not in self.junction.movements:
            raise InputError(f"the junction has no movement {movement[:40]!r}")
        known = self.junction.movements[movement]
        return Route(self.junction, known, vehicle, self.speed, self.redundancy)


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
