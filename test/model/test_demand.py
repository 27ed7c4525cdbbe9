"""Drawn traffic, against the distributions that it claims."""

from collections import Counter

import numpy as np
import pytest
from scipy import stats

from bilevel_cav.model.errors import InputError
from bilevel_cav.model.scenario_file import make_scenario

TEE = {"bearings": [-np.pi / 2, 0, np.pi]}
RUSH = {"rate": 3600, "duration": 3000, "turns": {"left": 1, "straight": 6, "right": 3}}


def trips(traffic, **rest):
    return make_scenario({"preset": "street", "traffic": traffic, **rest}).trips


def test_arrivals_are_poisson_even_over_the_roads_and_turn_by_their_shares():
    drawn = trips(RUSH)
    assert abs(len(drawn) - 3000) < 4 * 3000**0.5
    assert stats.kstest(np.diff([trip.depart for trip in drawn]), "expon").pvalue > 0.01
    assert stats.chisquare(np.bincount([trip.road for trip in drawn])[1:]).pvalue > 0.01
    turns = Counter(trip.maneuver for trip in drawn)
    expected = np.array([0.1, 0.6, 0.3]) * len(drawn)
    assert stats.chisquare([turns[m] for m in RUSH["turns"]], expected).pvalue > 0.01


def test_the_seed_alone_decides_the_draw():
    traffic = {"rate": 2400, "duration": 30}
    assert trips(traffic, seed=1) == trips(traffic, seed=1, policy="fcfs", noise={"position": 1})
    assert trips(traffic, seed=1) != trips(traffic, seed=2)


def test_a_count_waits_at_zero_dealt_evenly_and_avoids_the_named_ids():
    named = {"id": "v2", "road": 3, "maneuver": "left", "depart": 5}
    *drawn, last = trips({"count": 6}, vehicles=[named])
    assert [trip.road for trip in drawn] == [1, 2, 3, 4, 1, 2]
    assert [trip.id for trip in drawn] == ["v1", "v3", "v4", "v5", "v6", "v7"]
    assert {trip.depart for trip in drawn} == {0}
    assert last.id == "v2"


def test_a_road_that_lacks_a_maneuver_gets_the_others():
    assert {(t.road, t.maneuver) for t in trips({"count": 90}, intersection=TEE)} == {
        (1, "left"), (1, "right"), (2, "left"), (2, "straight"), (3, "straight"), (3, "right"),
    }  # fmt: skip
    fork = {"bearings": [0, 2.1, 4.2]}
    with pytest.raises(InputError, match="no road has these maneuvers"):
        trips({"count": 1, "turns": {"straight": 1}}, intersection=fork)


def test_vehicles_take_the_least_used_lane_unless_they_name_one():
    wishes = [{"maneuver": "left"}, {}, {}, {}, {"lane": 1}]
    vehicles = [{"id": n, "road": 1, "maneuver": "straight"} | w for n, w in enumerate(wishes)]
    lanes = [t.movement[:5] for t in trips({}, vehicles=vehicles, intersection={"lanes": 2})]
    assert lanes == ["in1_0", "in1_1", "in1_0", "in1_1", "in1_1"]


def test_each_movement_gets_its_own_rate():
    rates = {(1, "left"): 70, (1, "straight"): 350, (3, "straight"): 130}
    roads = {1: {"left": 70, "through": 350}, "north": {"straight": 130}}
    found = Counter((t.road, t.maneuver) for t in trips({"roads": roads, "duration": "10 h"}))
    assert found.keys() == rates.keys()
    for movement, rate in rates.items():
        assert abs(found[movement] - 10 * rate) < 4 * (10 * rate) ** 0.5


def test_periods_follow_one_another_and_a_duration_cuts_them():
    periods = [
        {"duration": "10 min", "rate": 3600},
        {"duration": 600},
        {"duration": 600, "roads": {2: {"left": 1200}}},
    ]
    drawn = trips({"periods": periods})
    rush, lull, last = np.histogram([trip.depart for trip in drawn], [0, 600, 1200, 1800])[0]
    assert abs(rush - 600) < 100 and lull == 0 and abs(last - 200) < 60
    assert {(trip.road, trip.maneuver) for trip in drawn[-last:]} == {(2, "left")}
    assert 290 < trips({"periods": periods, "duration": 300})[-1].depart < 300


def test_types_are_drawn_by_their_shares_and_change_no_arrival():
    mixed = trips(RUSH | {"types": {"default": 9, "van": 1}}, vehicle_types={"van": {"length": 5}})
    vans = sum(trip.type == "van" for trip in mixed)
    assert stats.binomtest(vans, len(mixed), 0.1).pvalue > 0.01
    assert [(t.depart, t.movement) for t in mixed] == [(t.depart, t.movement) for t in trips(RUSH)]


@pytest.mark.parametrize(
    ("traffic", "reason"),
    [
        ({"rate": 9, "roads": {1: {"left": 9}}}, "both rate and roads"),
        ({"roads": {5: {"left": 9}}}, "nothing can come on road 5"),
        ({"roads": {1: {"left": 9}, "south": {"right": 9}}}, "given twice"),
        ({"roads": {1: {"lefft": 9}}}, "did you mean left"),
        ({"rate": 9, "types": {"bus": 1}}, "unknown type 'bus'"),
        ({"periods": [{"duration": 1e6, "rate": 1e6}], "duration": 1e6}, "exceeds the limit"),
    ],
)
def test_traffic_that_cannot_be_drawn_is_refused(traffic, reason):
    with pytest.raises(InputError, match=reason):
        trips({"duration": 60} | traffic)
