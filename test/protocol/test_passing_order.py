"""What `fail_safe` does when vehicles are late, stand or are unheard."""

import dataclasses
import math

import numpy as np
import pytest
from support.bench import HOARD, LOSE, PASS, Bench

from bilevel_cav.model.messages import Phase
from bilevel_cav.onboard.reservation_client import ReservationClient


def reply_to(bench, car):
    return next(reply for reply in bench.sent if reply.boot == car.boot)


def is_out(car):
    return car.station > car.route.clear


def test_a_late_car_keeps_its_tunnel_and_the_one_behind_is_retimed():
    bench = Bench("fail_safe")
    late = bench.add("late", 1, station=2.0)
    second = bench.add("second", 2)
    bench.until(lambda: late.station > late.route.gate and second.held)
    tunnels = late.held, second.held
    late.stalled = True
    bench.run(1.0)
    late.stalled = False
    assert reply_to(bench, second).waits_for == "late"
    assert reply_to(bench, second).start > second.held.start + 0.3
    bench.until(lambda: late.station > late.route.exit)
    assert (late.held, second.held) == tunnels
    bench.finish()
    assert len([key for key in bench.granted if key[1]]) == 2


def test_those_who_miss_its_body_go_ahead_of_a_car_that_stands():
    bench = Bench("fail_safe")
    stalled = bench.add("stalled", 1, station=4.0)
    beyond = bench.add("beyond", 2)  # it crosses further on than the stalled car gets
    bench.until(lambda: stalled.station > 36)
    assert reply_to(bench, beyond).waits_for == "stalled"
    stalled.stalled = True
    bench.until(lambda: is_out(beyond), limit=20)
    later = bench.add("later", 2)
    bench.until(lambda: is_out(later), limit=12)
    assert stalled.route.gate < stalled.station < stalled.route.exit
    bench.finish()


def test_one_that_would_hit_a_standing_car_waits_outside_and_names_it():
    bench = Bench("fail_safe")
    stalled = bench.add("stalled", 1)
    bench.until(lambda: stalled.station > 48)
    stalled.stalled = True
    crossing = bench.add("crossing", 2)
    bench.run(12)
    assert crossing.station < crossing.route.gate
    assert crossing.intent.reason == "stalled stands in the way"
    [status] = [v for v in bench.coordinator.status(bench.now).vehicles if v.problem]
    assert status.vehicle_id == "stalled" and "does not drive" in status.problem
    bench.finish()


def test_a_follower_that_passes_the_last_report_of_its_silent_leader_stays_behind_it():
    bench = Bench("fail_safe")
    leader = bench.add("leader", 1, station=8.0)
    follower = bench.add("follower", 1)
    bench.until(lambda: leader.station > leader.route.gate)
    leader.up = LOSE
    for _ in range(50):
        bench.tick()
        assert reply_to(bench, follower).waits_for == "leader" or not follower.held
    bench.finish()


@pytest.mark.parametrize("maneuver", ["straight", "left"])
@pytest.mark.parametrize("delay", [0.0, 0.6, 1.2, 1.8])
def test_cars_that_stand_among_each_other_through_a_restart_all_get_out(maneuver, delay):
    bench = Bench("fail_safe")
    cars = [
        bench.add(f"car{road}{n}", road, maneuver, 9.0 * (1 - n))
        for road in (1, 2, 3, 4)
        for n in (0, 1)
    ]
    bench.until(lambda: any(car.station > car.route.gate for car in cars))
    bench.run(delay)
    bench.coordinator = None
    for car in cars:
        car.stalled = True
    bench.run(3)
    assert any(car.route.gate < car.station < car.route.clear for car in cars)
    bench.finish()


def test_a_late_report_is_taken_to_be_as_recent_as_it_can_be():
    bench = Bench("fail_safe")
    first = bench.add("first", 1, station=2.0)
    second = bench.add("second", 2)
    bench.until(lambda: first.station > 53)
    first.up = HOARD
    bench.tick()
    [(_, report)], first.hoarded = first.hoarded, []
    # Its clock may be wrong by a second, so it may have been sent only just now.
    bench.coordinator.hear(bench.now, dataclasses.replace(report, stamp=0.0, clock_uncertainty=99))
    arrived = bench.now
    bench.tick()
    station, time = reply_to(bench, second).authority[0]
    [entry] = [e for e in bench.coordinator._registry if e.intent is not second.intent]
    assert entry.report_time == arrived and time > arrived and station < math.inf
    first.up = PASS
    bench.finish()


def held_terms():
    bench = Bench("fail_safe")
    car = bench.add("a", 1)
    bench.until(lambda: car.intent and car.intent.phase == Phase.CROSSING)
    return car.motion_planner._machine.tunnel, reply_to(bench, car)


@pytest.mark.parametrize("doubt", [0.0, 0.5])
def test_a_car_passes_no_station_before_its_time_on_the_slowest_clock_that_it_may_have(doubt):
    bench = Bench("fail_safe")
    car = bench.add("a", 1, clock=100.0)
    bench.until(lambda: car.intent and car.intent.phase == Phase.CROSSING)
    radio, free_from = car.motion_planner.coordinator, bench.now + 4.0
    radio.clock._low, radio.clock._high = -100.0 - doubt, -100.0 + doubt
    authority = np.array([[50.0, free_from], [math.inf, math.inf]])
    radio.latest_reply = dataclasses.replace(radio.latest_reply, authority=authority)
    car.down = LOSE
    bench.until(lambda: car.station > 50.0)
    assert free_from + doubt < bench.now < free_from + doubt + 0.6


@pytest.mark.parametrize(
    "changes",
    [
        {"authority": np.empty((0, 2))},
        {"authority": np.array([[math.nan, math.inf]])},
        {"authority": np.array([[60.0, 5.0]])},
        {"start": math.nan},
    ],
)
def test_a_malformed_authority_means_stop(changes):
    tunnel, reply = held_terms()
    terms = ReservationClient.newest_terms(tunnel, dataclasses.replace(reply, **changes), -100.0)
    assert tunnel.stop_station == math.inf
    assert terms.is_ordered and terms.stop_station == -math.inf


@pytest.mark.parametrize("towards", [1, -1])
def test_a_car_that_is_stranded_askew_passes_one_that_waits_beside_it(towards):
    bench = Bench("fail_safe")
    first = bench.add("first", 1, station=2.0)
    second = bench.add("second", 2)
    bench.until(lambda: first.station > 49.5)
    first.stalled = True
    bench.run(6)
    assert second.speed == 0 and second.intent.phase == Phase.CROSSING
    first.motion_planner = None
    first.pose_error = 0.2 * towards
    bench.run(1.5)
    bench.boot(first)
    first.stalled = False
    bench.until(lambda: first.speed > 1, limit=20)


@pytest.mark.parametrize("names", ["ac", "ca"])
def test_two_that_start_up_within_each_others_margins_get_out(names):
    bench = Bench("fail_safe")
    places = {"a": (1, "straight", 51.0), "c": (2, "straight", 47.3)}
    for name in names:
        bench.add(name, *places[name], speed=0.0).excused = True
    bench.finish()
