"""Vehicles that hold their speed and steering, whatever is in their way."""

import math

import pytest
import support.sumo  # noqa: F401

from bilevel_cav.model.messages import Command
from bilevel_cav.model.scenario_file import make_scenario
from bilevel_cav.sim.sumo.controls import measure
from bilevel_cav.sim.sumo.drivers import automated, write_routes
from bilevel_cav.sim.sumo.network import build_network
from bilevel_cav.sim.sumo.plant import SumoPlant
from bilevel_cav.sim.sumo.world import SumoWorld, write_configuration

PERIOD = 0.05


def drive(folder, roads, speed=8.0, veer=0.0):
    """Send a car straight on from each road. The first aims `veer` radians left of its lane."""
    vehicles = [{"id": f"car {road}", "road": road, "maneuver": "straight"} for road in roads]
    scenario = make_scenario(
        {"preset": "street", "intersection": {"arm_length": 30}, "vehicles": vehicles}
    )
    network = build_network(scenario, folder / "net.xml", {"type": "priority"})
    write_routes(folder / "rou.xml", scenario, network, automated(scenario), [])
    inputs = {"net-file": "net.xml", "route-files": "rou.xml"}
    trip_file = write_configuration(folder / "run.sumocfg", PERIOD, 0, inputs)
    with SumoWorld(folder / "run.sumocfg") as world:
        plant = SumoPlant(scenario, network, world)
        speeds = []
        for trip, turn in zip(scenario.trips, (veer, 0.0), strict=False):
            route = scenario.route(trip)
            pose = *route.source.centre[0], trip.road * math.pi / 2 + turn
            plant.add(trip.id, route.vehicle, pose, min(speed, 8.0))
        while not world.empty and world.time < 30:
            states = plant.step({trip.id: Command(speed) for trip in scenario.trips}, PERIOD)
            speeds.append(states[scenario.trips[0].id].speed)
        end = world.time
    return measure("blind", scenario, network, trip_file, world, end), speeds


def test_a_crash_in_the_junction_fires_both_checks_and_counts_once(tmp_path):
    outcome, _ = drive(tmp_path, roads=(1, 2))
    assert (outcome.sumo_collisions, outcome.polygon_collisions, outcome.collisions) == (1, 1, 1)


@pytest.mark.parametrize(("veer", "crashes"), [(0.0, 0), (0.045, 0), (0.06, 1)])
def test_the_polygon_check_sees_a_swipe_where_sumo_knows_no_conflict(tmp_path, veer, crashes):
    outcome, _ = drive(tmp_path, roads=(1, 3), veer=veer)  # they meet after 38 m, 2 m apart
    assert (outcome.sumo_collisions, outcome.polygon_collisions) == (0, crashes)
    assert outcome.collisions == crashes


def test_a_vehicle_on_no_lane_keeps_its_limit_and_is_still_checked(tmp_path):
    outcome, speeds = drive(tmp_path, roads=(1, 3), speed=9.0, veer=0.105)  # they meet head on
    assert outcome.polygon_collisions == 1
    assert speeds == pytest.approx([8.0] * len(speeds))


def test_sumo_records_the_delay_of_a_slow_vehicle(tmp_path):
    outcome, _ = drive(tmp_path, roads=(1,), speed=4.0)
    distance = 30 + 16 + 30 - 2  # of the front
    assert outcome.completed == 1
    assert outcome.mean_delay == pytest.approx(distance / 4 - distance / 8, abs=1.1 * PERIOD)


def test_sumos_speed_limit_caps_the_commands(tmp_path):
    _, speeds = drive(tmp_path, roads=(1,), speed=9.0)
    assert max(speeds) <= 8.0 + 2.6 * 2 * PERIOD
