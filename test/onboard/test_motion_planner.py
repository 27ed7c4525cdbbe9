"""What a vehicle refuses, and when it stops."""

import dataclasses
import math

import numpy as np
import pytest
from support.bench import HOARD, LOSE, PASS, Bench
from support.planning import preset, route_of

from bilevel_cav.model.errors import InputError
from bilevel_cav.model.messages import Estimate, Phase, Surroundings
from bilevel_cav.model.scenario_file import changed
from bilevel_cav.onboard.motion_planner import MotionPlanner
from bilevel_cav.planning.registry import make_planner

CLEAR = Surroundings(sees_vehicles=True)
SIDEWAYS = np.eye(6)[3]
ALTERED = {
    "as it is": (lambda t: {}, None),
    "another vehicle's": (lambda t: {"vehicle_id": "b"}, ""),
    "an earlier boot's": (lambda t: {"boot": t.boot + 1}, ""),
    "an answer to the future": (lambda t: {"echo": t.echo + 50}, ""),
    "past": (lambda t: {"start": t.start - 30}, "too late"),
    "too soon": (lambda t: {"start": t.start - 1.5}, "could not have kept"),
    "NaN start": (lambda t: {"start": math.nan}, "absurd"),
    "NaN rows": (lambda t: {"crossing": t.crossing * math.nan}, "not finite"),
    "no rows": (lambda t: {"crossing": t.crossing[:0]}, "rows"),
    "too fast": (lambda t: {"crossing": t.crossing * [0.5, 1, 2, 1, 1, 1]}, "too much speed"),
    "another lane": (lambda t: {"crossing": t.crossing - 4 * SIDEWAYS}, "not on this vehicle's"),
    "cut short": (lambda t: {"crossing": t.crossing[:50]}, "not on this vehicle's"),
    "too narrow": (lambda t: {"lateral": 0.1}, "less redundancy"),
}


def offered():
    """Return a bench, its vehicle, and an offer that the vehicle has not heard."""
    bench = Bench()
    car = bench.add("a", 1)
    bench.until(lambda: car.intent and car.intent.epoch)
    car.down = HOARD
    bench.until(lambda: any(tunnel.version for tunnel in bench.sent))
    car.down = LOSE
    return bench, car, bench.sent[0]


@pytest.mark.parametrize("name", ALTERED)
def test_only_a_sound_tunnel_of_its_own_is_taken(name):
    alter, words = ALTERED[name]
    bench, car, offer = offered()
    car.motion_planner.hear(bench.now + car.clock, dataclasses.replace(offer, **alter(offer)))
    bench.tick()
    assert bool(car.intent.held_version) == (words is None)
    assert (words or "") in car.intent.reason


def test_a_burst_of_old_grants_after_a_blackout_is_dropped():
    bench, car, _ = offered()
    car.down = HOARD
    bench.run(8)
    assert sum(bool(getattr(message, "version", 0)) for _, message in car.hoarded) > 10
    car.down = LOSE
    bench.flush(car)
    bench.run(3)
    assert car.held is None and car.speed == 0 and car.station < car.route.gate
    bench.finish()


def lab_planner(scenario=None, **options):
    scenario = scenario or preset("lab")
    route = route_of(scenario)
    return MotionPlanner(scenario, "a", route, 1, make_planner(scenario), **options), route


def at(route, station, speed=0.0, left=0.0, turn=0.0, **fields):
    x, y, yaw = route.path.at(station)[:3]
    estimate = Estimate(
        0.0, x - left * math.sin(yaw), y + left * math.cos(yaw), yaw + turn, speed, 0.0
    )
    return dataclasses.replace(estimate, **fields)


@pytest.mark.parametrize(
    ("fields", "around", "words"),
    [
        ({"x": math.nan}, CLEAR, "not finite"),
        ({"fault": "the T265 has lost tracking"}, CLEAR, "lost tracking"),
        ({"left": 1.0}, CLEAR, "check its start pose"),
        ({"turn": math.pi}, CLEAR, "check its start pose"),
        ({}, Surroundings(fault="no obstacle data from /scan"), "/scan"),
        ({}, Surroundings(np.full((1, 7), math.nan)), "not finite"),
    ],
)
def test_bad_input_stops_the_vehicle_and_is_named(fields, around, words):
    motion_planner, route = lab_planner()
    motion_planner.step(0.0, at(route, 0.3, 0.4), CLEAR)
    intent, trajectory = motion_planner.step(0.1, at(route, 0.34, 0.4, stamp=0.1, **fields), around)
    assert intent.phase == Phase.NOT_READY and intent.earliest == math.inf
    assert words in intent.reason and words in trajectory.reason
    assert np.isfinite(trajectory.points).all() and not trajectory.points[5:, 4].any()


@pytest.mark.parametrize("left", [0.0, 3.0])
def test_a_wrong_pose_beyond_the_junction_gives_no_right_to_cross_once_it_is_corrected(left):
    motion_planner, route = lab_planner()
    first = motion_planner.step(0.0, at(route, route.clear + 0.2, left=left), CLEAR)[0]
    assert first.phase == (Phase.NOT_READY if left else Phase.OUT)
    for n in (1, 2):
        intent, trajectory = motion_planner.step(n / 10, at(route, 0.8, stamp=n / 10), CLEAR)
    assert intent.phase == Phase.APPROACHING
    assert route.path.locate(*trajectory.points[-1, :2])[0] < route.gate


def test_a_vehicle_that_neither_sees_nor_hears_the_others_stands():
    motion_planner, route = lab_planner()
    intent, trajectory = motion_planner.step(0.0, at(route, 0.0), Surroundings())
    assert "neither see nor hear" in intent.reason and not trajectory.points[:, 4].any()


def test_lost_tracking_in_the_junction_declares_all_the_ground_on_which_it_may_stop():
    motion_planner, route = lab_planner()
    lost = at(route, 3.0, 0.4, fault="the odometry is silent")
    motion_planner.step(0.0, dataclasses.replace(lost, fault=""), CLEAR)
    ground = motion_planner.step(0.3, lost, CLEAR)[0].standing
    assert ground[:, 1].min() <= lost.y + 1e-9
    assert ground[:, 1].max() >= lost.y + 0.4 * 0.3 + 0.4**2 / 2


def test_a_trajectory_starts_at_a_pose_beside_the_lane_and_joins_it_smoothly():
    motion_planner, route = lab_planner()
    estimate = at(route, 0.1, left=0.12, turn=0.1)
    points = motion_planner.step(0.0, estimate, CLEAR)[1].points
    assert np.allclose(points[0, :3], [estimate.x, estimate.y, estimate.yaw], atol=0.01)
    assert np.abs(points[:, 3]).max() < route.vehicle.max_curvature


def test_each_trajectory_carries_on_from_the_last_through_noise():
    motion_planner, route = lab_planner()
    random = np.random.default_rng(0)
    last = motion_planner.step(0.0, at(route, 0.0), CLEAR)[1].points
    for n in range(1, 15):
        station = route.path.locate(*last[1, :2])[0] + random.normal(0, 0.005)
        estimate = at(route, station, last[1, 4], random.normal(0, 0.005), stamp=n / 10)
        points = motion_planner.step(n / 10, estimate, CLEAR)[1].points
        assert np.allclose(points[0], last[1])
        last = points


def test_a_tunnel_that_no_controller_could_keep_is_refused_at_once():
    with pytest.raises(InputError, match="redundancy"):
        lab_planner(changed(preset("lab"), {"redundancy": {"lateral": 0.0}}))


def test_a_queued_car_moves_off_within_three_periods_of_its_leader():
    bench = Bench()
    leader, follower = bench.add("a", 1, station=15), bench.add("b", 1)
    leader.down = follower.down = LOSE
    bench.run(10)
    assert leader.speed == follower.speed == 0
    leader.down = PASS
    bench.until(lambda: leader.speed > 0)
    bench.run(0.3)
    assert follower.speed > 0
