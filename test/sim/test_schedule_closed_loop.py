"""The policies behind the real coordinator and motion planners."""

import numpy as np

from bilevel_cav.model import topics
from bilevel_cav.model.columns import CROSSING_RATE
from bilevel_cav.model.scenario_file import load_scenario
from bilevel_cav.sim.simulation import Simulation


def driven(scenario):
    """Return when each vehicle entered, and the tunnels that each took."""
    routes = {trip.id: scenario.route(trip) for trip in scenario.trips}
    entries = {}
    offered = {}
    taken = {name: {} for name in routes}
    simulation = Simulation(scenario)
    for topic, time, message in simulation.run(detail=False):
        if topic == topics.TUNNEL:
            offered[message.version] = message
        elif topic == topics.INTENT and message.held_version:
            name = message.vehicle_id
            taken[name][message.held_version] = offered[message.held_version]
            if message.station > routes[name].entry:
                entries.setdefault(name, time)
    assert simulation.world.finished and entries.keys() == routes.keys()
    return entries, taken


def test_wide_redundancy_lets_the_robots_in_one_by_one():
    entries, _ = driven(load_scenario("lab_one_by_one"))
    assert np.diff(sorted(entries.values())).min() > 2


def test_narrow_redundancy_lets_opposite_robots_in_together():
    entries, _ = driven(load_scenario("lab_diagonal"))
    assert abs(entries["cav1"] - entries["cav3"]) < 0.5 > abs(entries["cav2"] - entries["cav4"])
    assert abs(entries["cav1"] - entries["cav2"]) > 5


def test_vehicles_keep_the_profiles_of_strs():
    traffic = {"rate": 8000, "duration": 8}
    changes = {"policy": "strs", "traffic": traffic, "intersection": {"arm_length": 50}}
    changes["grid"] = {"slot": 0.2}  # with finer slots a profile seldom gains anything
    scenario = load_scenario("street_4800", changes)
    _, taken = driven(scenario)
    slowed = 0
    for trip in scenario.trips:
        [tunnel] = taken[trip.id].values()  # none was given up
        slowed += (
            tunnel.crossing[:, CROSSING_RATE]
            < scenario.route(trip).crossing.rows[:, CROSSING_RATE] - 0.1
        ).any()
    assert slowed
