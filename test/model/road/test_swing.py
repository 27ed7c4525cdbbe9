"""Long vehicles and U-turns, which need more than their own lanes. Shapely is the judge."""

import itertools

import numpy as np
import pytest
import shapely

import bilevel_cav as cav
from bilevel_cav.model.errors import InputError
from bilevel_cav.model.geometry import outlines
from bilevel_cav.model.scenario_file import make_scenario

TYPES = {
    "lorry": {"length": 8, "width": 2.5, "wheelbase": 4.5},
    "bus": {"length": 12, "width": 2.55, "wheelbase": 6},
    "barge": {"length": 25, "width": 3.0, "wheelbase": 20, "max_steering": 0.2},
}
TURNS = [("lorry", "right"), ("bus", "left"), ("bus", "right"), ("default", "u_turn")]


def with_cars_all_round(kind, maneuver):
    cars = [{"id": road, "road": road, "maneuver": "straight"} for road in (1, 2, 3, 4)]
    long = {"id": "long", "road": 1, "maneuver": maneuver, "type": kind}
    types = {kind: TYPES.get(kind, {})}
    return make_scenario({"preset": "street", "vehicle_types": types, "vehicles": [long, *cars]})


def bodies(route, first=-np.inf, last=np.inf):
    stations = np.arange(len(route.path.points)) * route.path.step
    poses = route.path.points[(first <= stations) & (stations <= last)]
    vehicle = route.vehicle
    return shapely.polygons(outlines(vehicle.centres(poses), vehicle.length, vehicle.width))


@pytest.mark.parametrize(("kind", "maneuver"), TURNS)
def test_a_swing_can_be_steered_stays_on_the_road_and_meets_nobody_who_waits(kind, maneuver):
    scenario = with_cars_all_round(kind, maneuver)
    route, *cars = map(scenario.route, scenario.trips)
    x, y = route.path.points[:, :2].T
    turning = np.diff(np.unwrap(np.arctan2(np.diff(y), np.diff(x)))) / route.path.step
    assert np.abs(turning).max() <= np.tan(route.vehicle.max_steering) / route.vehicle.wheelbase

    roads = scenario.intersection
    half = roads.lane_width + roads.corner_radius
    arms = shapely.MultiLineString([[(-500, 0), (500, 0)], [(0, -500), (0, 500)]])
    paving = arms.buffer(roads.lane_width) | shapely.box(-half, -half, half, half)
    assert shapely.covers(paving.buffer(0.02), bodies(route)).all()

    swept = shapely.STRtree(bodies(route))
    for car in cars:
        if car.source != route.source:
            assert not swept.query(bodies(car, last=car.gate), "intersects").size
        if car.target != route.target:
            assert not swept.query(bodies(car, first=car.clear), "intersects").size


@pytest.mark.parametrize(("kind", "maneuver"), TURNS[::3])
def test_it_is_driven_among_traffic(kind, maneuver):
    summary = cav.simulate(with_cars_all_round(kind, maneuver))
    assert summary.ok and not summary.tunnel_violations and summary.min_gap > 0.3


def test_a_listed_vehicle_with_no_room_is_refused_with_advice_that_works():
    with pytest.raises(
        InputError, match=r"no room to turn right.*raise lane_width and corner_radius"
    ):
        with_cars_all_round("barge", "right")
    barge = {"id": "b", "road": 1, "maneuver": "right", "type": "barge"}
    roomy = {"lane_width": 8, "corner_radius": 50, "arm_length": 300}
    keys = {"vehicle_types": {"barge": TYPES["barge"] | {"max_steering": 0.5}}, "vehicles": [barge]}
    assert make_scenario({"preset": "street", "intersection": roomy, **keys}).trips


def test_drawn_ones_are_left_out_and_named_and_the_junction_keeps_the_rest():
    traffic = {
        "count": 40,
        "types": {"default": 1, "barge": 1},
        "turns": {"straight": 1, "right": 1},
    }
    keys = {"vehicle_types": {"barge": TYPES["barge"]}, "traffic": traffic}
    scenario = make_scenario({"preset": "street", **keys})
    expected = set(itertools.product(("default", "barge"), ("straight", "right")))
    assert {(t.type, t.maneuver) for t in scenario.trips} == expected - {("barge", "right")}
    assert all("the type barge has no room to turn right" in text for text in scenario.left_out)
    assert len(scenario.trips) + sum(int(t.split()[2][:-1]) for t in scenario.left_out) == 40
