"""The rows of a comparison, and the running of SUMO's own controls."""

from __future__ import annotations

import statistics
from dataclasses import dataclass
from pathlib import Path

from bilevel_cav.model.scenario import Scenario
from bilevel_cav.sim.sumo.drivers import HUMAN, automated, write_routes
from bilevel_cav.sim.sumo.network import SumoNetwork, build_network
from bilevel_cav.sim.sumo.trip_results import read_trip_results, throughput
from bilevel_cav.sim.sumo.webster import write_plan
from bilevel_cav.sim.sumo.world import SumoWorld, write_configuration

STEP = 0.1  # s
OWN_SIGNAL = "own_signal"  # the row of a SUMO configuration's own plan and drivers
GRIDLOCK_TIME = 600.0  # s for which nobody may arrive, before a run ends
JUNCTIONS = {
    "fixed_signal": {"type": "traffic_light", "tlType": "static"},
    "actuated_signal": {"type": "traffic_light", "tlType": "actuated"},
    "all_way_stop": {"type": "allway_stop"},
    "priority": {"type": "priority"},
}
# Each control's junction, and whether its drivers are automated.
CONTROLS: dict[str, tuple[str, bool]] = {
    junction + suffix: (junction, bool(suffix))
    for junction in JUNCTIONS
    for suffix in ("", "_automated")
}


@dataclass(frozen=True)
class Outcome:
    """One row of comparison.csv."""

    control: str
    mean_delay: float  # s, of every vehicle that was due, arrived or not
    throughput: float  # vehicles an hour
    collisions: int  # pairs of vehicles, by either check
    demand: float  # vehicles an hour; 0 if they do not come at a rate
    vehicles: int
    completed: int
    max_delay: float
    sumo_collisions: int
    polygon_collisions: int
    time_loss: float = 0.0  # s; SUMO's own `timeLoss`, with the delay of departure


def controls_of(scenario: Scenario) -> list[str]:
    return [OWN_SIGNAL] * bool(scenario.intersection.signal) + list(CONTROLS)


def run_control(scenario: Scenario, control: str, folder: Path) -> Outcome:
    """Run one of `controls_of` the scenario, and leave its SUMO files in the folder."""
    signal = scenario.intersection.signal if control == OWN_SIGNAL else None
    junction, is_automated = (OWN_SIGNAL, False) if signal else CONTROLS[control]
    driver = automated(scenario) if is_automated else HUMAN
    kind = JUNCTIONS["fixed_signal" if signal else junction]
    network = build_network(scenario, folder / f"{junction}.net.xml", kind, signal)
    inputs = {"net-file": network.path.name, "route-files": f"{control}.rou.xml"}
    drivers = signal.drivers if signal else None
    write_routes(folder / inputs["route-files"], scenario, network, driver, scenario.trips, drivers)
    if junction == "fixed_signal":
        inputs["additional-files"] = f"{control}.add.xml"
        write_plan(folder / inputs["additional-files"], scenario, network, driver)
    configuration = folder / f"{control}.sumocfg"
    trip_file = write_configuration(configuration, STEP, scenario.seed, inputs)
    with SumoWorld(configuration) as world:
        last_departure = max((trip.depart for trip in scenario.trips), default=0.0)
        while world.time < scenario.end_time and not world.empty:
            world.step()
            if world.time > max(world.last_arrival, last_departure) + GRIDLOCK_TIME:
                break
        end = world.time
    return measure(control, scenario, network, trip_file, world, end)


def measure(
    control: str,
    scenario: Scenario,
    network: SumoNetwork,
    trip_file: Path,
    world: SumoWorld,
    end: float,
) -> Outcome:
    """Sum up a world that has closed."""
    results = read_trip_results(trip_file, scenario, network, end)
    delays = [result.delay for result in results] or [0.0]
    return Outcome(
        control=control,
        mean_delay=statistics.fmean(delays),
        throughput=throughput(results, scenario.traffic.span, end),
        collisions=len(world.reported | world.overlaps),
        demand=scenario.traffic.rate,
        vehicles=len(scenario.trips),
        completed=sum(result.arrived for result in results),
        max_delay=max(delays),
        sumo_collisions=len(world.reported),
        polygon_collisions=len(world.overlaps),
        time_loss=statistics.fmean([result.time_loss for result in results] or [0.0]),
    )
