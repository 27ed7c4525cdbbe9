"""Compiles the kernels, so that no vehicle waits for the compiler while it drives."""

from __future__ import annotations

from bilevel_cav.model.plugins import PLANNER, POLICY
from bilevel_cav.model.scenario import Scenario
from bilevel_cav.model.scenario_file import make_scenario
from bilevel_cav.sim.simulation import Simulation

# A few seconds in which one robot follows another, goes round a box, gives way and stalls.
WARM_UP_SCENARIO = {
    "preset": "lab",
    "spacing": "fail_safe",
    "time_limit": 6.0,
    "initial_speed": 0.4,
    "noise": {"position": 0.002},
    "intersection": {"arm_length": 1.6},
    "vehicles": [
        {"id": "a", "road": 1, "maneuver": "straight"},
        {"id": "b", "road": 1, "maneuver": "right"},
        {"id": "c", "road": 2, "maneuver": "straight"},
    ],
    "obstacles": [
        {"x": 0.4, "y": -1.0, "length": 0.2, "width": 0.2},
        {"x": -1.5, "y": -1.5, "length": 0.1, "width": 0.1, "vx": -0.2, "vy": 0.2},
    ],
    "faults": [{"kind": "stall", "after_entry": 0.0, "vehicle": "a"}],
}

# The planner's first detour then fails, so that its fallbacks are compiled too.
WEAK_OPTIMIZER = {"time_limit": 0.5, "planning": {"penalty_weight": 0.001, "rounds": 1}}


def warm_up(scenario: Scenario) -> None:
    """Run briefly with the scenario's kind of sensor, and its policy and planner if built in."""
    is_compiled = scenario.policy in POLICY.built_in and scenario.policy != "optimal"
    chosen = {
        "policy": scenario.policy if is_compiled else "search",
        "planner": scenario.planner if scenario.planner in PLANNER.built_in else "bspline",
        "sensing": {"sensor": "lidar" if scenario.sensing.sensor == "lidar" else "objects"},
    }
    for changes in ({}, WEAK_OPTIMIZER):
        simulation = Simulation(make_scenario({**WARM_UP_SCENARIO, **chosen, **changes}))
        for _ in simulation.run(detail=False):
            pass
