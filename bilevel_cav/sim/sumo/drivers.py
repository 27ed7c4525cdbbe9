"""SUMO's drivers, and the scenario's arrivals as a route file."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import quote

from bilevel_cav.model.scenario import Scenario
from bilevel_cav.model.trips import Trip
from bilevel_cav.rules.spacing import SPARE_REACTION
from bilevel_cav.sim.sumo.network import SumoNetwork, element, write_xml

CAR_LENGTH = 4.0  # m; a smaller vehicle, such as a robot, keeps a gap in proportion


@dataclass(frozen=True)
class Driver:
    """The parameters of SUMO's car-following model."""

    tau: float  # s of headway
    min_gap: float  # m between cars at rest
    sigma: float  # how much it dawdles, from 0 to 1
    gap_scales: bool = False  # with the length of a vehicle that is shorter than a car

    def gap(self, length: float) -> float:
        return self.min_gap * (min(1.0, length / CAR_LENGTH) if self.gap_scales else 1.0)

    def saturation_flow(self, length: float, speed: float) -> float:
        """Return the vehicles a second that a lane carries at this speed."""
        return 1 / (self.tau + (length + self.gap(length)) / speed)


HUMAN = Driver(tau=1.0, min_gap=2.5, sigma=0.5, gap_scales=True)  # SUMO's defaults


def automated(scenario: Scenario) -> Driver:
    """Return a driver that follows as closely as the stack's tunnels let a vehicle follow."""
    rule = scenario.following
    return Driver(tau=round(rule.reaction + SPARE_REACTION, 6), min_gap=rule.gap, sigma=0.0)


def sumo_id(name: str) -> str:
    """Return an id without the characters that SUMO forbids."""
    return quote(name, safe="")


def write_routes(
    path: Path,
    scenario: Scenario,
    network: SumoNetwork,
    driver: Driver,
    trips: Iterable[Trip],
    own: Mapping[str, Mapping[str, str]] | None = None,
) -> None:
    """Write the scenario's vehicle types and routes, and the trips that SUMO is to insert.

    `own` holds attributes of some types' drivers, which override those of `driver`.
    """
    types = [
        element(
            "vType",
            id=sumo_id(name),
            length=vehicle.length,
            width=vehicle.width,
            maxSpeed=vehicle.max_speed,
            accel=vehicle.max_acceleration,
            decel=vehicle.max_deceleration,
            speedDev=0,
            tau=driver.tau,
            minGap=driver.gap(vehicle.length),
            sigma=driver.sigma,
        )
        for name, vehicle in scenario.vehicle_types.items()
    ]
    for written, name in zip(types, scenario.vehicle_types, strict=True):
        written.attrib.update((own or {}).get(name, {}))
    routes = [
        element("route", id=sumo_id(name), edges=" ".join(movement.edges))
        for name, movement in network.movements.items()
    ]
    vehicles = []
    for trip in trips:
        movement = network.movements[trip.movement]
        vehicle = scenario.vehicle_types[trip.type]
        at_speed = scenario.initial_speed >= min(movement.speed_limits[0], vehicle.max_speed)
        vehicles.append(
            element(
                "vehicle",
                id=sumo_id(trip.id),
                type=sumo_id(trip.type),
                route=sumo_id(trip.movement),
                depart=f"{trip.depart:.3f}",
                departLane=movement.lane,
                departPos=vehicle.length / 2,  # of the front, with the centre at the arm's end
                departSpeed="max" if at_speed else scenario.initial_speed,
            )
        )
    write_xml(path, "routes", types + routes + vehicles)
