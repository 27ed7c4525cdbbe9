import math
from typing import NamedTuple

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from bilevel_cav.analysis.metrics.measurement import Measurement
from bilevel_cav.analysis.metrics.summarize import summarize
from bilevel_cav.model.messages import Command
from bilevel_cav.model.scenario_file import load_scenario, make_scenario
from bilevel_cav.sim.dart_plant import MOTOR_LAG, DartPlant
from bilevel_cav.sim.simulation import Simulation

pytest.importorskip("dartpy")

PERIOD = 0.05
START = (30.0, -20.0, 2.0)
# The columns of a `State`.
X, Y, YAW, SPEED, YAW_RATE = range(5)
POSITION = slice(X, Y + 1)
POSE = slice(X, YAW + 1)


class Kind(NamedTuple):
    preset: str
    changes: dict  # to its vehicle type
    speed: float  # with the curvature, a turn that it can hold
    curvature: float


KINDS = {
    "lab": Kind("lab", {}, 0.4, 0.6),
    "lab car": Kind(
        "lab", {"drive": "ackermann", "wheelbase": 0.3, "max_steering": 0.6}, 0.4, -2.2
    ),
    "paper": Kind("paper", {}, 8.0, 0.22),
    "bus": Kind("street", {"length": 12, "width": 2.5, "wheelbase": 6}, 6.0, -0.08),
    "narrow": Kind("street", {"length": 2, "width": 0.8, "wheelbase": 1.3}, 7.0, 0.1),
}
each_kind = pytest.mark.parametrize("kind", KINDS)


def drive(kind, commands, speed=0.0, **keys):
    """Return the vehicle type, and a row of x, y, yaw, speed, yaw rate after each command."""
    preset, changes, *_ = KINDS[kind]
    scenario = make_scenario({"preset": preset, "vehicle_types": {"default": changes}, **keys})
    vehicle = scenario.vehicle_types["default"]
    plant = DartPlant(scenario)
    plant.add("a", vehicle, START, speed)
    return vehicle, np.array([plant.step({"a": command}, PERIOD)["a"] for command in commands])


@each_kind
def test_a_vehicle_added_at_speed_rolls_straight_on(kind):
    speed = KINDS[kind].speed
    _, states = drive(kind, [Command(speed)] * 20, speed)
    x, y, yaw = START
    expected = [x + speed * math.cos(yaw), y + speed * math.sin(yaw), yaw, speed, 0]
    assert states[-1] == pytest.approx(expected, abs=2e-3)


@each_kind
def test_the_pivot_settles_on_the_commanded_circle(kind):
    _, _, speed, curvature = KINDS[kind]
    vehicle, states = drive(kind, [Command(speed, curvature)] * 80, speed)
    pivots = np.array([vehicle.pivot(*state[POSE]) for state in states[20:]])
    fit = np.linalg.lstsq(np.c_[2 * pivots, np.ones(60)], (pivots**2).sum(axis=1), rcond=None)[0]
    radii = np.hypot(*(pivots - fit[:2]).T)
    assert radii == pytest.approx(1 / abs(curvature), rel=0.01)
    assert states[-1, [SPEED, YAW_RATE]] == pytest.approx([speed, speed * curvature], rel=0.01)
    assert states[-1, YAW] - states[19, YAW] == pytest.approx(3 * speed * curvature, rel=0.01)


@each_kind
def test_it_brakes_in_full_after_the_motors_lag_and_then_stands(kind):
    speed = KINDS[kind].speed
    vehicle, states = drive(kind, [Command()] * 60, speed)
    distance = math.dist(states[-1, POSITION], START[POSITION])
    assert distance - speed**2 / (2 * vehicle.max_deceleration) == pytest.approx(
        speed * MOTOR_LAG, rel=0.2
    )
    assert (states[-5:] == [*states[-1, POSE], 0, 0]).all()


def test_it_drives_off_again_after_standing():
    _, states = drive("lab", [Command(0.4)] * 20 + [Command()] * 40 + [Command(0.4)] * 30)
    assert states[59, SPEED] == 0
    assert states[-1, SPEED] == pytest.approx(0.4, rel=0.01)


def test_it_steers_no_tighter_than_its_type():
    vehicle, states = drive("lab car", [Command(0.3, 50.0)] * 40)
    assert states[-1, YAW_RATE] / states[-1, SPEED] == pytest.approx(
        vehicle.max_curvature, rel=0.01
    )


@pytest.mark.parametrize("kind", ["lab", "lab car", "bus", "narrow"])  # a slalom at 1.6 g skids
@settings(max_examples=5, phases=[Phase.generate])  # shrinking would take minutes
@given(st.lists(st.tuples(st.floats(0, 2), st.floats(-1, 1)), min_size=4, max_size=4))
def test_steps_of_speed_and_sweeps_of_the_steering_keep_it_within_its_limits(kind, shares):
    _, _, speed, curvature = KINDS[kind]
    speeds, bends = np.array(shares).T
    bends = np.interp(np.arange(60) / 15, range(5), [0, *bends])
    commands = map(Command, speed * speeds.repeat(15), curvature * bends)
    vehicle, states = drive(kind, commands, speed)
    change = (states[6:] - states[:-6]) / (6 * PERIOD)
    heading = (states[6:, YAW] + states[:-6, YAW]) / 2
    velocity = (change[:, X] + 1j * change[:, Y]) * np.exp(-1j * heading)
    turning = np.abs(change[:, YAW])
    assert velocity.real.max() <= 1.05 * vehicle.max_speed
    assert change[:, SPEED].max() <= 1.15 * vehicle.max_acceleration
    assert change[:, SPEED].min() >= -1.15 * vehicle.max_deceleration
    assert (velocity.real * turning).max() <= 1.15 * vehicle.max_lateral_acceleration
    assert (np.abs(velocity.imag) <= turning * vehicle.length / 2 + 0.02 * vehicle.max_speed).all()


@pytest.mark.parametrize("kind", ["lab", "lab car"])
def test_noise_moves_it_the_same_way_for_the_same_seed(kind):
    noise = {"acceleration": 0.1, "steering": 0.05}
    first, again, other = (
        drive(kind, [Command(0.4)] * 30, noise=noise, seed=seed)[1] for seed in (1, 1, 2)
    )
    assert (first == again).all()
    assert 1e-4 < np.abs(first - other)[:, YAW].max() < 0.2


def test_a_removed_vehicle_is_gone_and_the_others_go_on():
    scenario = make_scenario({"preset": "lab"})
    plant = DartPlant(scenario)
    for name in "ab":
        plant.add(name, scenario.vehicle_types["default"], START, 0.4)
    plant.remove("a")
    states = plant.step({"b": Command(0.4)}, PERIOD)
    assert list(states) == ["b"]
    assert states["b"].speed == pytest.approx(0.4, rel=0.01)


@pytest.mark.parametrize("kind", ["lab", "lab car"])
def test_two_conflicting_robots_cross_within_their_tunnels(kind):
    vehicles = [{"id": road, "road": road, "maneuver": "left"} for road in (1, 2)]
    types = {"default": KINDS[kind].changes}
    scenario = load_scenario("lab_diagonal", {"vehicles": vehicles, "vehicle_types": types})
    measurement = Measurement(scenario, "dart")
    for stamped in Simulation(scenario, DartPlant(scenario)).run(detail=False):
        measurement.add(*stamped)
    measurement.close()
    summary = summarize(measurement)
    assert (summary.completed, summary.collisions) == (2, 0)
    assert (summary.tunnel_violations, summary.strandings) == (0, 0)
