"""One vehicle type's path through one movement. Coordinator and vehicle derive the same route."""

from __future__ import annotations

import math
from functools import cached_property, lru_cache

import numpy as np

from bilevel_cav.model.columns import PATH_STRETCH
from bilevel_cav.model.errors import InputError
from bilevel_cav.model.geometry import outlines, polygon_distances
from bilevel_cav.model.jit import Array
from bilevel_cav.model.kinematics import braking_distance
from bilevel_cav.model.road.crossing import Crossing, reachable, speed_profile
from bilevel_cav.model.road.junction import Junction, Movement
from bilevel_cav.model.road.path import Path
from bilevel_cav.model.road.vehicle_path import Paths
from bilevel_cav.model.settings.blocks import Redundancy
from bilevel_cav.model.vehicle import SPEED_SHARE, VehicleType

CROSSING_STEPS = 2  # of the path, from one row of a crossing to the next
CROSSING_LEAD_TIME = 1.0  # s of cruising that a crossing covers, on top of a stopping distance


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
        path: Path,
        speed: float,
        redundancy: Redundancy,
    ) -> None:
        self.junction = junction
        self.movement = movement
        self.vehicle = vehicle
        self.redundancy = redundancy
        self.source = junction.lanes[movement.source]
        self.target = junction.lanes[movement.target]
        self.path = path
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
        return self.junction.surface(self.movement)

    @cached_property
    def walls(self) -> Array:
        return self.junction.walls(self.movement, self.path.step / 2)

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
        # Where roads meet at a sharp angle, an arm stays near the conflict area for long.
        margin = 2 * reach + length + width + self.junction.mouth_depth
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


class Routes:
    """The routes of one junction, each built when first asked for."""

    def __init__(
        self, junction: Junction, paths: Paths, speed: float, redundancy: Redundancy
    ) -> None:
        self.junction = junction
        self._paths = paths
        self.speed = speed
        self.redundancy = redundancy
        self.get = lru_cache(maxsize=1024)(self._build)

    def __reduce__(self) -> tuple[object, ...]:
        """Pickle without the cache, so that a scenario can be sent to another process."""
        return Routes, (self.junction, self._paths, self.speed, self.redundancy)

    def _build(self, movement: str, vehicle: VehicleType) -> Route:
        if movement not in self.junction.movements:
            raise InputError(f"the junction has no movement {movement[:40]!r}")
        known = self.junction.movements[movement]
        found = self._paths.get(movement, vehicle, self.junction.apron > self._paths.least_apron)
        if found is None or found.apron > self.junction.apron:
            raise InputError(
                f"a vehicle of {vehicle.length:g} m by {vehicle.width:g} m has no room for the "
                f"{known.maneuver} movement from road {self.junction.lanes[known.source].road}"
            )
        return Route(self.junction, known, vehicle, found.path, self.speed, self.redundancy)
