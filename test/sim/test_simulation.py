"""The whole stack in closed loop, with noise."""

import sys

import numpy as np
import pytest
from support.drives import Run, fleet, noisy, obstructed
from support.faults import faulty

import bilevel_cav as cav
from bilevel_cav.model import topics
from bilevel_cav.model.errors import InputError
from bilevel_cav.model.messages import Phase
from bilevel_cav.model.scenario_file import load_scenario, make_scenario
from bilevel_cav.sim.simulation import Simulation
from bilevel_cav.sim.warm_up import warm_up
from bilevel_cav.sim.world import World

FOUR = fleet(*((road, "straight") for road in (1, 2, 3, 4)))


def run_safely(tree):
    """Run a scenario, and check that it broke no rule."""
    run = Run(tree)
    assert run.faults == []
    return run


def truth(scenario, detail):
    messages = Simulation(scenario).run(detail)
    return np.concatenate([m.vehicles for topic, _, m in messages if topic == topics.GROUND_TRUTH])


def offsets(run, name):
    """Return how far to the left of its route a vehicle said that it was."""
    route = run.scenario.route(next(trip for trip in run.scenario.trips if trip.id == name))
    poses = (route.vehicle.pivot(i.x, i.y, i.yaw) for i in run.intents[name])
    located = (route.path.locate(*pose) for pose in poses)
    return np.array([left for _, left in located])


def test_a_seed_repeats_exactly_and_another_differs():
    tree = noisy("lab", vehicles=FOUR[:2], network={"loss": 0.3, "jitter": 0.1}, time_limit=6)
    first = truth(make_scenario(tree), True)
    assert np.array_equal(first, truth(make_scenario(tree), False))
    assert not np.array_equal(first, truth(make_scenario({**tree, "seed": 1}), False))


@pytest.mark.parametrize("maneuver", ["left", "straight", "right"])
def test_a_lone_car_is_not_slowed_by_the_protocol(maneuver):
    run = run_safely(noisy("street", vehicles=fleet((1, maneuver))))
    route = run.scenario.route(run.scenario.trips[0])
    free = np.sum(route.path.step / route.rates[: route.path.index(route.entry)])
    assert run.entries["a"] == pytest.approx(free, abs=0.1)


def test_four_requests_at_one_instant_get_one_order_and_a_bounded_wait():
    runs = [run_safely({"preset": "lab", "vehicles": order}) for order in (FOUR, FOUR[::-1])]
    assert runs[0].entries == pytest.approx(runs[1].entries, abs=0.01)
    assert runs[0].summary.max_delay < 12


def test_cav2_goes_round_the_box_within_its_first_tunnel():
    run = run_safely(load_scenario("lab_obstacle"))
    assert not any(intent.amendment for intent in run.intents["cav2"])
    assert 0.1 < np.abs(offsets(run, "cav2")).max() < run.scenario.redundancy.lateral


def test_a_box_dead_ahead_is_passed_on_one_side_in_a_tunnel_that_was_amended_in_time():
    box = {"x": 0.4, "y": 0.0, "length": 0.2, "width": 0.2}
    run = run_safely(noisy("lab", vehicles=FOUR[:1], obstacles=[box], noise={"position": 0.01}))
    left = offsets(run, "a")
    said = run.intents["a"]
    assert min(left.max(), -left.min()) < 0.05 < 0.27 < np.abs(left).max()
    assert all(intent.amendment for intent in said if intent.phase == Phase.CROSSING)
    assert min(intent.speed for intent in said[20:]) > 0.2


def test_a_thin_pole_does_not_hold_up_the_traffic():
    pole = {"x": 2.0, "y": 0.0, "length": 0.02, "width": 0.02}
    cars = fleet(*((1, "straight", 2 * n) for n in range(4)))
    assert run_safely(noisy("street", vehicles=cars, obstacles=[pole])).summary.max_delay < 1.5


def test_a_blocked_exit_is_waited_for_outside_the_junction_with_the_reason():
    run = run_safely(load_scenario("lab_blocked"))
    assert run.entries["cav1"] > 40 > max(run.entries["cav2"], run.entries["cav4"])
    assert any("obstacle at" in reason for reason in run.said("cav1"))


@pytest.mark.parametrize(("width", "vanish"), [(0.2, None), (6.0, 20)])
def test_an_obstacle_that_appears_in_mid_crossing_is_stopped_for_and_passed(width, vanish):
    box = {"x": 0.4, "y": 1.0, "length": width, "width": 0.2, "appear": 7, "vanish": vanish}
    run = run_safely(noisy("lab", vehicles=FOUR[:2], obstacles=[box]))
    assert any(intent.phase == Phase.STRANDED for intent in run.intents["a"])


@pytest.mark.parametrize(
    ("name", "obstacle"),
    [
        ("crosses the arm", {"x": -4.0, "y": -30.0, "vx": 1.2}),
        ("crosses the junction", {"x": -7.0, "y": 0.0, "vx": 1.1}),
        ("crosses the exit", {"x": 12.0, "y": 16.0, "vx": -1.0}),
        ("crawls ahead", {"x": 2.0, "y": -40.0, "vy": 3.0}),
        ("comes head-on", {"x": 2.0, "y": 8.0, "vy": -0.6, "vanish": 14}),
    ],
)
def test_a_moving_obstacle_is_never_touched(name, obstacle):
    box = {"length": 0.5, "width": 0.5, **obstacle}
    cars = fleet((1, "straight"), (1, "straight", 1.5))
    run = run_safely(noisy("street", vehicles=cars, obstacles=[box]))
    assert run.summary.obstacle_gap > 0.2


@pytest.mark.parametrize("y", [-22.0, -19.0, -16.0, -12.0])
def test_a_cyclist_that_merges_into_the_exit_is_given_way_to(y):
    cyclist = {"x": 2.0, "y": y, "length": 1.8, "width": 0.6, "yaw": 1.57, "vy": 2.5, "vanish": 25}
    assert (
        run_safely(
            noisy("street", vehicles=fleet((2, "right")), obstacles=[cyclist])
        ).summary.obstacle_gap
        > 0.2
    )


@pytest.mark.parametrize("after", [2.1, 2.5])
def test_a_car_that_stalls_on_its_exit_lane_and_falls_silent_is_not_forgotten(after):
    faults = [
        {"kind": "stall", "after_entry": after, "duration": 15, "vehicle": "a"},
        {"kind": "blackout", "after_entry": after + 3, "duration": 12, "vehicle": "a"},
    ]
    cars = fleet((1, "straight"), (2, "right", 6))
    run_safely(
        noisy(
            "street", spacing="fail_safe", vehicles=cars, faults=faults, sensing={"sensor": "none"}
        )
    )


def test_weak_brakes_and_a_short_look_ahead_still_stop_before_the_line():
    tree = noisy("street", vehicles=FOUR[:1], network={"loss": 1.0}, time_limit=25)
    tree.update(vehicle_types={"default": {"max_deceleration": 1.0}}, control={"lookahead": 0.3})
    run = Run(tree)
    last = run.intents["a"][-1]
    assert run.entries["a"] is None and abs(last.speed) < 0.05 and last.station > 20
    assert last.reason == "it does not hear the coordinator"


@pytest.mark.parametrize("name", ["lab", "street"])
def test_after_a_pause_of_ten_seconds_a_vehicle_resumes_from_where_it_is(name):
    stall = {"kind": "stall", "after_entry": 0.5, "duration": 10, "vehicle": "a"}
    run = run_safely(noisy(name, spacing="fail_safe", vehicles=FOUR[:2], faults=[stall]))
    assert (
        run.summary.strandings
        and np.abs(offsets(run, "a")).max() < run.scenario.redundancy.lateral / 2
    )
    assert 10 < run.summary.max_delay < 30


@pytest.mark.parametrize("after", [0.2, 0.5, 0.9, 1.4])
def test_a_stalled_car_asks_again_whatever_the_redundancy(after):
    stall = {"kind": "stall", "after_entry": after, "duration": 4, "vehicle": "a"}
    run_safely(noisy("street", vehicles=FOUR[:1], faults=[stall], redundancy={"longitudinal": 1.5}))


def test_a_fast_car_sees_far_enough_to_stop_and_a_short_range_is_refused():
    wall = {"x": 2.0, "y": 0.0, "length": 30.0, "width": 0.5, "vanish": 20}
    tree = noisy(
        "street", vehicles=FOUR[:1], obstacles=[wall], reference_speed=27, initial_speed=27
    )
    tree.update(vehicle_types={"default": {"max_speed": 30}}, intersection={"arm_length": 350})
    assert run_safely(tree).entries["a"] > 20
    with pytest.raises(InputError, match=r"sensing\.range: a vehicle needs 96\.5 m"):
        make_scenario({**tree, "sensing": {"range": 70}})


def test_a_clock_that_steps_changes_nothing():
    step = {"kind": "clock_offset", "after_entry": 1, "offset": 5, "vehicle": "a"}
    plain, stepped = (run_safely(noisy("lab", vehicles=FOUR[:2], faults=f)) for f in ([], [step]))
    assert stepped.summary.passing_time == pytest.approx(plain.summary.passing_time, abs=0.05)


def test_with_no_obstacle_sensor_vehicles_follow_by_radio():
    cars = fleet((1, "left"), (1, "straight"), (2, "straight"), (3, "right"))
    assert (
        run_safely(noisy("lab", vehicles=cars, sensing={"sensor": "none"})).summary.least_gap > 0.1
    )


@pytest.mark.parametrize("begins", [6.5, 8.0])
def test_under_tight_with_no_obstacle_sensor_a_blackout_stops_nobody_in_the_junction(begins):
    cars = fleet(*((road, "straight", n) for road in (1, 2) for n in range(3)))
    faults = [{"kind": "blackout", "at": begins, "duration": 5}]
    keys = {"spacing": "tight", "sensing": {"sensor": "none"}}
    run = run_safely(noisy("street", vehicles=cars, faults=faults, **keys))
    assert run.summary.strandings == 0


def test_a_walker_far_down_the_exit_lane_backs_no_queue_into_the_junction():
    walker = {"x": -9.0, "y": 32.0, "length": 0.5, "width": 0.5, "vx": 0.8, "vanish": 25}
    cars = fleet(*((1, "straight", n) for n in range(6)), (2, "straight", 3))
    run = run_safely(noisy("street", vehicles=cars, obstacles=[walker]))
    assert run.summary.strandings == 0 and run.summary.max_delay > 2


def test_a_radio_that_takes_a_second_each_way_still_gets_all_through():
    run_safely(noisy("street", vehicles=FOUR[:2], network={"delay": 1.0}))


@pytest.mark.parametrize(("length", "radius"), [(7.0, 4.0), (9.0, 8.0)])
def test_a_truck_takes_both_turns_without_leaving_its_lanes(length, radius):
    truck = {"length": length, "width": 2.3, "wheelbase": 0.56 * length}
    tree = noisy(
        "street", vehicles=fleet((1, "left"), (3, "right")), vehicle_types={"default": truck}
    )
    run_safely({**tree, "intersection": {**tree["intersection"], "corner_radius": radius}})


def test_a_queue_that_reaches_past_the_arm_appears_later_and_keeps_its_order():
    queue = fleet(*[(1, "left")] * 5, *[(2, "straight")] * 5)
    run = run_safely(noisy("lab", vehicles=queue))
    assert sorted("abcde", key=run.entries.get) == list("abcde")


def test_parked_vehicles_finish_the_world_and_stay_in_it():
    world = World(make_scenario(noisy("lab", vehicles=FOUR[:1])), parks=True)
    assert not world.finished
    world.bodies["a"].station = world.bodies["a"].route.path.length
    assert world.finished and list(world.states) == ["a"]


@pytest.mark.parametrize("seed", range(8))
def test_random_faults_end_with_all_through(seed):
    run_safely(faulty(seed))


@pytest.mark.parametrize("seed", [5, 13, 18, 37, 222, 348, 450, 683])
def test_random_obstacles_are_passed(seed):
    run_safely(obstructed(seed))


def test_the_warm_up_leaves_no_kernel_of_the_vehicle_to_compile():
    warm_up(make_scenario({"preset": "lab"}))
    prefix = tuple(
        f"bilevel_cav.{name}." for name in ("onboard", "perception", "planning", "rules")
    )
    modules = [module for name, module in sys.modules.items() if name.startswith(prefix)]
    kernels = [k for module in modules for k in vars(module).values() if hasattr(k, "signatures")]
    before = [len(kernel.signatures) for kernel in kernels]
    for seed in (2, 3, 4):
        Run(obstructed(seed))
    assert [len(kernel.signatures) for kernel in kernels] == before


def test_at_town_speeds_the_arms_suit_and_slow_turns_do_not_starve():
    speed = {"reference_speed": "50 km/h", "initial_speed": "50 km/h"}
    types = {"default": {"max_speed": "60 km/h"}, "slow": {"max_speed": 6}}
    traffic = {"rate": 2400, "duration": 25, "types": {"default": 4, "slow": 1}}
    summary = cav.simulate(
        {"preset": "street", "vehicle_types": types, "traffic": traffic, **speed}
    )
    assert summary.ok and not summary.tunnel_violations and not summary.strandings
    assert summary.max_delay < 30
