"""Routes, against shapely's view of the bodies that drive them."""

import numpy as np
import pytest
import shapely

from bilevel_cav.model.columns import CROSSING_RATE, CROSSING_STATION, POSE_POSITION
from bilevel_cav.model.errors import InputError
from bilevel_cav.model.geometry import outlines
from bilevel_cav.model.scenario_file import make_scenario

VAN = {"length": 6.0, "width": 2.2, "wheelbase": 3.5, "max_speed": 6}
CASES = {
    "lab": {"preset": "lab"},
    "paper": {"preset": "paper"},
    "van": {"preset": "street", "vehicle_types": {"default": VAN}},
    "skew": {"preset": "paper", "intersection": {"bearings": [0, 1.2, 3.1, 4.5], "lanes": 2}},
}


def route_of(given, maneuver):
    scenario = make_scenario(given | {"vehicles": [{"id": "a", "road": 2, "maneuver": maneuver}]})
    return scenario.route(scenario.trips[0])


@pytest.fixture(
    scope="module",
    params=[(c, m) for c in CASES for m in ("left", "straight", "right")],
    ids=" ".join,
)
def route(request):
    case, maneuver = request.param
    return route_of(CASES[case], maneuver)


def bodies(route, stations, longitudinal=0.0, lateral=0.0):
    vehicle = route.vehicle
    centres = vehicle.centres(route.path.sample(np.array(stations)))
    size = vehicle.length + 2 * longitudinal, vehicle.width + 2 * lateral
    return shapely.polygons(outlines(centres, *size))


def test_it_runs_from_one_arms_end_to_the_others_on_the_road(route):
    ends = route.vehicle.centres(route.path.points[[0, -1]])[:, POSE_POSITION]
    assert ends[0] == pytest.approx(route.source.centre[0], abs=1e-6)
    assert ends[1] == pytest.approx(route.target.centre[-1], abs=1.01 * route.path.step)
    x, y, yaw, _, _ = route.path.at(0.0)
    assert route.vehicle.pivot(*ends[0], yaw) == pytest.approx((x, y))
    road = shapely.union_all([shapely.Polygon(polygon).buffer(1e-6) for polygon in route.surface])
    assert road.covers(bodies(route, np.linspace(0, route.path.length, 400))).all()


def test_its_four_stations_are_safe_and_tight(route):
    area = shapely.Polygon(route.junction.conflict_area)
    inward = 2.01 * route.path.step
    margins = route.redundancy.longitudinal, route.redundancy.lateral
    for first, last, reach, margin in (
        (route.entry, route.exit, 0, ()),
        (route.gate, route.clear, route.junction.apron, margins),
    ):
        outside = [*np.linspace(0, first, 50), *np.linspace(last, route.path.length, 50)]
        assert (area.distance(bodies(route, outside, *margin)) > reach).all()
        assert (
            area.distance(bodies(route, [first + inward, last - inward], *margin)) <= reach
        ).all()


def test_its_crossings_can_be_driven_at_speed_and_from_rest(route):
    assert route.crossing.progress(0.0)[0] == pytest.approx(route.gate, abs=0.01 * route.path.step)
    resting = route.time(route.path, route.rates, rest=route.gate)
    assert resting.progress(0.0) == (route.gate, 0)
    assert resting.time_at(route.clear) > route.crossing.time_at(route.clear)
    for crossing in (route.crossing, resting):
        assert crossing.fault(route.vehicle) == ""
        stop = crossing.rows[:, CROSSING_RATE].max() ** 2 / (2 * route.vehicle.max_deceleration)
        assert crossing.rows[-1, CROSSING_STATION] > route.clear + stop


@pytest.mark.parametrize("maneuver", ["left", "right"])
def test_the_papers_cars_turn_at_full_speed_and_road_cars_slow_down(maneuver):
    assert route_of(CASES["paper"], maneuver).rates == pytest.approx(8)
    assert 4 < route_of({"preset": "street"}, maneuver).rates.min() < 8


def test_the_whole_body_keeps_a_movements_speed_limit():
    layout = make_scenario(CASES["paper"]).junction.layout.model_dump()
    layout["movements"] = [movement | {"speed_limit": 3} for movement in layout["movements"]]
    route = route_of({"preset": "paper", "intersection": {"layout": layout}}, "straight")
    assert route.rates[route.path.index(route.entry) : route.path.index(route.exit)].max() == 3
    assert route.rates[0] == 8


def test_an_unknown_movement_is_refused():
    scenario = make_scenario(CASES["lab"])
    with pytest.raises(InputError, match="no movement 'north'"):
        scenario.routes.get("north", scenario.vehicle_types["default"])
