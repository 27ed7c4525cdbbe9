"""A scenario, with every default filled in."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterator
from functools import cached_property
from typing import Any, Literal

import numpy as np
from pydantic import Field, PrivateAttr, field_validator, model_validator

from bilevel_cav.model.columns import CROSSING_TIME
from bilevel_cav.model.demand import MAX_FLEET, MAX_TIME, Demand, Kind, Vehicle, kind_of
from bilevel_cav.model.disturbances import SCAN_FAULTS, Devices, Fault, Network, Noise, Obstacle
from bilevel_cav.model.errors import InputError
from bilevel_cav.model.kinematics import braking_distance
from bilevel_cav.model.laps import MAX_LAPS, check_laps
from bilevel_cav.model.plugins import MAX_NAME_LENGTH, Factory, PlannerName, PolicyName
from bilevel_cav.model.road.crossing import MAX_DURATION, MAX_ROWS
from bilevel_cav.model.road.intersection import Intersection
from bilevel_cav.model.road.junction import Junction
from bilevel_cav.model.road.route import Route, Routes
from bilevel_cav.model.road.vehicle_path import Paths
from bilevel_cav.model.section import Section
from bilevel_cav.model.settings.blocks import Grid, Redundancy
from bilevel_cav.model.settings.planning import Planning
from bilevel_cav.model.settings.protocol import Control, Following, Protocol
from bilevel_cav.model.settings.scheduling import Scheduling
from bilevel_cav.model.settings.sensing import Sensing
from bilevel_cav.model.trips import Trip, Ways, assign, ways_of
from bilevel_cav.model.validation_errors import suggestion
from bilevel_cav.model.vehicle import BRAKING_SHARE, OWN_TYPE_MARK, VehicleType

MAX_CELLS = 1_000_000  # over the zone
MAX_SLOTS = 10_000  # in one crossing
MAX_TIME_LIMIT = 1e9  # s
SPARE_CROSSING_TIME = 5  # s that the default time limit adds for each vehicle
SPARE_RUN_TIME = 60  # s that it adds once
LEAST_REACTION = 0.5  # s of driving that a sensor's range must cover, before the brakes act
AMPLE_REACTION = 2  # s that it should cover


class Scenario(Section):
    """The junction, the traffic, what goes wrong, and the tuning of the stack."""

    version: Literal[1] = Field(default=1, description="Of this format")
    preset: Literal["lab", "paper", "street"] = Field(description="What the file is merged over")
    name: str = Field(
        default="",
        max_length=MAX_NAME_LENGTH,
        exclude=True,  # it changes nothing in a run
        description="For summaries and reports; by default the file's",
    )
    policy: PolicyName | str = Field(
        default="search", description="How the passing order is chosen; or an installed policy"
    )
    planner: PlannerName | str = Field(
        default="bspline", description="The local planner; or an installed one"
    )
    spacing: Literal["tight", "fail_safe"] = Field(
        default="tight", description="See the safety page"
    )
    laps: int = Field(
        default=1, ge=1, le=MAX_LAPS, description="Crossings of each vehicle, which turns round"
    )
    turning_room: float | None = Field(
        default=None,
        ge=0,
        le=100,
        description="Free floor round each arm's end, m; by default a lane's width",
    )
    seed: int = Field(
        default=0, ge=0, lt=2**63, description="Of the traffic, the noise and the radio"
    )
    time_limit: float | None = Field(
        default=None, gt=0, le=MAX_TIME_LIMIT, description="s; by default ample for the traffic"
    )
    reference_speed: float = Field(ge=0.02, le=50, description="The cruising speed, m/s")
    initial_speed: float = Field(ge=0, le=50, description="At the end of the arm, m/s")
    intersection: Intersection
    redundancy: Redundancy
    grid: Grid
    vehicle_types: dict[str, VehicleType] = Field(
        max_length=256, description="Each is merged over `default`"
    )
    vehicles: tuple[Vehicle, ...] = Field(default=(), max_length=MAX_FLEET)
    traffic: Demand = Demand()
    obstacles: tuple[Obstacle, ...] = Field(default=(), max_length=10_000)
    noise: Noise = Noise()
    network: Network = Network()
    faults: tuple[Fault, ...] = Field(default=(), max_length=10_000)
    scheduling: Scheduling = Scheduling()
    protocol: Protocol = Protocol()
    following: Following
    planning: Planning
    sensing: Sensing
    control: Control = Control()
    devices: Devices = Devices()
    _own_code: dict[str, Factory] = PrivateAttr(default_factory=dict)

    @field_validator("policy", "planner", mode="before")
    @classmethod
    def _is_a_name(cls, name: Any) -> Any:
        if not (isinstance(name, str) and name.isprintable() and len(name) <= MAX_NAME_LENGTH):
            raise ValueError(f"{name!r:.40} is no name; write one word, or leave the key out")
        return name

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Scenario) and self.model_dump() == other.model_dump()

    @property
    def own_code(self) -> dict[str, Factory]:
        """What makes the `policy` and the `planner`, where the caller gave their code."""
        return self._own_code

    @cached_property
    def junction(self) -> Junction:
        """With an apron that holds the swing of every vehicle that may come."""
        aprons = (ways.apron for ways in self._ways.values())
        return self._plain_junction.with_apron(max(aprons, default=0.0))

    @cached_property
    def routes(self) -> Routes:
        return Routes(self.junction, self._paths, self.reference_speed, self.redundancy)

    @cached_property
    def trips(self) -> list[Trip]:
        """Every vehicle, named or drawn, in order of departure."""
        return self._assigned[0]

    @property
    def left_out(self) -> list[str]:
        """Sentences on the traffic that is not among the trips."""
        counts = self.traffic.counts
        reasons = Counter(counts.left_out if counts else {}) + self._assigned[1]
        return [f"Left out, {count:,}: {reason}." for reason, count in reasons.most_common()]

    @cached_property
    def _plain_junction(self) -> Junction:
        return self.intersection.build()

    @cached_property
    def _paths(self) -> Paths:
        return Paths.of(self._plain_junction)

    @cached_property
    def _ways(self) -> dict[Kind, Ways]:
        junction = self._plain_junction
        kinds = {*map(kind_of, self.vehicles), *self.traffic.kinds(junction)}
        return {
            kind: ways_of(kind, self.vehicle_types[kind.type], junction, self._paths)
            for kind in sorted(kinds, key=str)
        }

    @cached_property
    def _assigned(self) -> tuple[list[Trip], Counter[str]]:
        drawn = self.traffic.draw(self.junction, self.seed, {v.id for v in self.vehicles})
        return assign([*self.vehicles, *drawn], self._ways)

    @cached_property
    def hardest_braking(self) -> float:
        """What a vehicle must expect of the one ahead, whose type it cannot see."""
        return max(kind.max_deceleration for kind in self.vehicle_types.values())

    @cached_property
    def slowest_exit(self) -> float:
        """The least speed at which a vehicle leaves the zone, as one does after a tight turn."""
        routes = (route for route, _ in self._possible_routes())
        return min((float(r.rates[r.path.index(r.exit)]) for r in routes), default=math.inf)

    @cached_property
    def end_time(self) -> float:
        """The time limit. By default every fault may end, and then all cross one at a time."""
        if self.time_limit is not None:
            return self.time_limit
        routes = Counter(self.route(trip) for trip in self.trips)
        crossings = sum(
            count * ((route.clear - route.gate) / route.rates.min() + SPARE_CROSSING_TIME)
            for route, count in routes.items()
        )
        journey = max((route.path.length / route.rates.min() for route in routes), default=0)
        events = [trip.depart for trip in self.trips] + [fault.at or 0 for fault in self.faults]
        events += [_unless_never(obstacle.vanish) or obstacle.appear for obstacle in self.obstacles]
        outages = sum(
            _unless_never(fault.duration) + (fault.after_entry or 0) for fault in self.faults
        )
        turns = (self.laps - 1) * len(self.trips) * journey  # one at a time, and none is longer
        driving = self.laps * (journey + crossings) + turns
        ample = max(events, default=0) + outages + driving + SPARE_RUN_TIME
        return min(float(round(ample)), MAX_TIME_LIMIT)

    @property
    def sensor_ranges(self) -> tuple[float, float]:
        """How far vehicles must see: to stop at all, and to stop gently short of a blocked exit."""
        least = ample = 0.0
        for route, _ in self._possible_routes():
            vehicle = route.vehicle
            speed = float(route.rates.max())
            braking = braking_distance(speed, vehicle.max_deceleration)
            least = max(least, vehicle.length / 2 + speed * LEAST_REACTION + braking)
            ahead = max(route.exit - route.gate, vehicle.length + AMPLE_REACTION * speed)
            ample = max(ample, ahead + braking / BRAKING_SHARE)
        return least, ample

    def type_name(self, vehicle_id: str, vehicle: VehicleType) -> str:
        """Return the name of a vehicle's type: by its id, or for a stranger by its size."""
        name = self._type_names.get(vehicle_id)
        if name is None:
            name = next((key for key, kind in self.vehicle_types.items() if kind == vehicle), "")
        return name.partition(OWN_TYPE_MARK)[0]

    @cached_property
    def _type_names(self) -> dict[str, str]:
        return {trip.id: trip.type for trip in self.trips}

    def route(self, trip: Trip) -> Route:
        return self.routes.get(trip.movement, self.vehicle_types[trip.type])

    def _possible_routes(self) -> Iterator[tuple[Route, str]]:
        """Yield each route that any seed can use, with the name of its vehicle's type."""
        for kind, ways in self._ways.items():
            for movement in ways.movements:
                yield self.routes.get(movement.id, self.vehicle_types[kind.type]), kind.type

    @model_validator(mode="after")
    def _can_be_run(self) -> Scenario:
        self._check_grid(self._plain_junction)
        self._check_types()
        self._check_ways()
        self._check_grid(self.junction)
        self._check_names()
        for route, kind in self._possible_routes():
            self.check_route(route, kind)
        if self.laps > 1 and self.trips:
            self._check_laps()
        return self

    def _check_laps(self) -> None:
        if len(self.trips) > len(self.vehicles):
            raise InputError("laps: only listed vehicles lap; list them, and drop the traffic")
        first = [self.route(trip) for trip in self.trips]
        try:
            for route in check_laps(
                self.routes, first, self.laps, self.following.gap, self.turning_room
            ):
                self.check_route(route, "that laps")
        except InputError as error:
            raise InputError(f"laps: {error}") from None

    def _check_grid(self, junction: Junction) -> None:
        extent = np.ptp(junction.conflict_area, axis=0) + 2 * junction.apron
        if (cells := np.prod(extent / self.grid.cell)) > MAX_CELLS:
            least = math.ceil(1000 * math.sqrt(extent.prod() / MAX_CELLS)) / 1000
            raise InputError(
                f"grid.cell: {cells:,.0f} cells exceed the limit of {MAX_CELLS:,}; "
                f"raise it to {least:g} or more"
            )

    def _check_types(self) -> None:
        used = [(f"vehicles: {vehicle.id}", vehicle.type) for vehicle in self.vehicles]
        used += [("traffic.types: it", name) for name in self.traffic.types]
        used += [("traffic: it", kind.type) for kind in self.traffic.kinds(self._plain_junction)]
        for who, name in used:
            if name not in self.vehicle_types:
                raise InputError(
                    f"{who} has the unknown type {name!r}; "
                    f"use one of {', '.join(self.vehicle_types)}, or add it to vehicle_types"
                )

    def _check_ways(self) -> None:
        """Refuse a listed vehicle that has no way, and traffic on a road that is not there."""
        junction = self._plain_junction
        for vehicle in self.vehicles:
            if not junction.choices(vehicle.road, vehicle.maneuver, vehicle.lane, vehicle.to):
                raise InputError(
                    f"vehicles: {vehicle.id} has no {vehicle.maneuver} movement from road "
                    f"{vehicle.road}; change its road (one of {junction.roads}), maneuver, lane "
                    "or to"
                )
            if obstacle := self._ways[kind_of(vehicle)].obstacle:
                roomier = (
                    "" if self.intersection.layout else ", or raise lane_width and corner_radius"
                )
                raise InputError(
                    f"vehicles: {vehicle.id}: {obstacle}, even by a wide swing; give it another "
                    f"maneuver, or a smaller type that steers more tightly{roomier}"
                )
        for kind in self._ways:
            if kind.road not in junction.roads:
                raise InputError(
                    f"traffic: nothing can come on road {kind.road}; the roads are {junction.roads}"
                )

    def _check_names(self) -> None:
        counted = self.traffic.counts.arrivals if self.traffic.counts else ()
        for name, count in Counter(vehicle.id for vehicle in (*self.vehicles, *counted)).items():
            if count > 1:
                raise InputError(f"vehicles: the id {name!r} is used {count} times; rename one")
        ids = {trip.id for trip in self.trips}
        for n, fault in enumerate(self.faults):
            if fault.vehicle is not None and fault.vehicle not in ids:
                remedy = suggestion(fault.vehicle, [trip.id for trip in self.trips[:1000]])
                raise InputError(f"faults[{n}].vehicle: there is no {fault.vehicle!r}; {remedy}")
            if fault.kind in SCAN_FAULTS and self.sensing.sensor != "lidar":
                raise InputError(
                    f"faults[{n}].kind: {fault.kind} needs a lidar; set sensing.sensor to lidar"
                )

    def check_route(self, route: Route, kind: str) -> None:
        """Refuse a route that no tunnel can hold. `kind` names the vehicle's type."""
        if (shortfall := max(-route.gate, route.clear - route.path.length)) > 0:
            raise InputError(
                f"intersection.arm_length: on {route.movement.id}, an arm is {shortfall:.2f} m too "
                f"short for a vehicle of type {kind} to stand clear of the crossing traffic; "
                "lengthen the arms, or lower the redundancy"
            )
        duration = np.ptp(route.crossing.rows[:, CROSSING_TIME])
        if duration > MAX_DURATION / 2 or len(route.crossing.rows) > MAX_ROWS / 2:  # room to amend
            raise InputError(
                f"vehicle_types.{kind}: crossing and braking take {duration:.0f} s, more than a "
                "tunnel can hold; raise max_deceleration, or change reference_speed"
            )
        if duration / self.grid.slot > MAX_SLOTS:
            raise InputError(
                f"grid.slot: a crossing of {duration:.0f} s exceeds the limit of {MAX_SLOTS:,} "
                "slots; raise it"
            )


def _unless_never(end: float | None) -> float:
    """Return an end that is worth waiting for, or 0. People write a huge one to mean never."""
    return end if end is not None and end <= MAX_TIME else 0.0
