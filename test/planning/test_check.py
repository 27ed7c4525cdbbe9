"""The swept check, against shapely and closed forms."""

import math
from dataclasses import replace

import numpy as np
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st
from support.planning import bodies, box_beside, gaps, middle, preset, problem_of, road, route_of

from bilevel_cav.model.columns import (
    BOX_COLUMNS,
    PATH_CURVATURE,
    PATH_POSITION,
    PATH_X,
    PATH_Y,
    PATH_YAW,
)
from bilevel_cav.model.geometry import NO_BOXES, outlines
from bilevel_cav.model.road.path import Path, describe
from bilevel_cav.model.scenario_file import load_scenario, make_scenario
from bilevel_cav.planning.check import check
from bilevel_cav.planning.problem import Problem, Room
from bilevel_cav.planning.swept_collision import first_contact

PRESETS = st.sampled_from(["lab", "street"])
MANEUVERS = st.sampled_from(["left", "straight", "right"])


def bumped(problem, height, rows=None):
    """Return the route with a smooth bump to the left, built without the planner's code."""
    reference = problem.route.path
    first = problem.start + 3
    rows = rows or problem.end - first - 3
    share = np.clip((np.arange(len(reference.points)) - first) / rows, 0, 1)
    left = height * 64 * (share * (1 - share)) ** 3
    normal = np.column_stack(
        [-np.sin(reference.points[:, PATH_YAW]), np.cos(reference.points[:, PATH_YAW])]
    )
    points = reference.points.copy()
    moved = slice(first - 1, first + rows + 2)
    points[moved] = describe(
        reference.points[:, PATH_POSITION] + left[:, None] * normal, reference.step
    )[moved]
    return Path(points, reference.step)


def contact(problem, clearance):
    route = problem.route
    return first_contact(
        route.path, route.vehicle, problem.start, problem.times, problem.obstacles, clearance
    )


@pytest.mark.parametrize(
    "scenario",
    [
        lambda: preset("lab"),
        lambda: preset("paper"),
        lambda: make_scenario({"preset": "street", "vehicle_types.default.max_speed": 6}),
        lambda: load_scenario("street_mixed_sizes"),
    ],
    ids=["lab", "paper", "top speed", "mixed sizes"],
)
def test_a_whole_route_passes_at_its_own_rates_in_a_tunnel_with_no_room(scenario):
    scenario = scenario()
    for movement in [m for m in scenario.junction.layout.movements if m.source == "in1_0"]:
        for vehicle in scenario.vehicle_types.values():
            route = scenario.routes.get(movement.id, vehicle)
            times = np.arange(len(route.rates), dtype=float)
            room = Room(route.crossing, 0, 0)
            end = len(times) - 1
            problem = Problem(route, route.path, 0, end, times, route.rates, NO_BOXES, 0.5, room)
            assert check(problem, route.path, 0.5) is None


@settings(max_examples=150)
@given(PRESETS, MANEUVERS, st.integers(0, 2**32), st.booleans(), st.sampled_from([0.0, 0.5, 1.0]))
def test_first_contact_agrees_with_shapely(name, maneuver, seed, moving, share):
    route = route_of(preset(name), maneuver)
    random = np.random.default_rng(seed)
    unit = route.junction.lane_width
    step = route.path.step
    boxes = [
        box_beside(
            route,
            middle(route) + random.normal(0, unit),
            random.normal(0, 0.7 * unit),
            *np.exp(random.uniform(math.log(0.02), math.log(unit), 2)),
            random.uniform(0, 7),
            moving * random.normal(0, 0.2 * route.cruise, 2),
        )
        for _ in range(2)
    ]
    clearance = share * preset(name).planning.clearance
    problem = problem_of(route, boxes, clearance)
    station, index = contact(problem, clearance)
    stations, distances = gaps(problem, route.path, 4)
    assert (distances[stations < station] > clearance).all()
    assert (index >= 0) == (station < math.inf)
    if index >= 0:
        x, y, yaw, length, width, vx, vy = boxes[index]
        time = np.interp(station / step - problem.start, range(len(problem.times)), problem.times)
        box = outlines(np.array([[x + vx * time, y + vy * time, yaw]]), length, width)
        body = bodies(route.vehicle, route.path.sample(np.array([station])))
        assert shapely.distance(body, shapely.polygons(box))[0] < clearance + 0.05 * step


def test_a_corner_is_measured_diagonally():
    route = route_of(preset("street"))
    row = route.path.index(middle(route))
    nose = row * route.path.step + route.vehicle.pivot_offset + route.vehicle.length / 2
    box = np.array([box_beside(route, nose + 0.3 + 0.5, 1 + 0.4 + 0.5, 1, 1)])  # 0.3, 0.4, 0.5
    assert first_contact(route.path, route.vehicle, row, np.zeros(1), box, 0.499) == (math.inf, -1)
    assert first_contact(route.path, route.vehicle, row, np.zeros(1), box, 0.501)[1] == 0


def test_a_fast_thin_obstacle_cannot_cross_between_two_rows():
    route = route_of(preset("street"))
    row = route.path.index(middle(route))
    runner = np.array([box_beside(route, middle(route) + 1, 5, 0.02, 0.02, velocity=(10, 0))])
    # It is 4 m to the left at one row, and 4 m to the right at the next.
    times = np.array([0.0, 1.0])
    assert first_contact(route.path, route.vehicle, row, times, runner, 0.0)[1] == 0


@pytest.mark.parametrize("column", range(BOX_COLUMNS))
def test_an_obstacle_that_is_not_finite_stops_the_vehicle(column):
    route = route_of(preset("street"))
    problem = problem_of(route, [box_beside(route, middle(route), 30, 1, 1)], 0.5)
    assert check(problem, route.path, 0.5) is None
    problem.obstacles[0, column] = math.nan
    assert check(problem, route.path, 0.5).station == problem.start * route.path.step


def test_the_reason_names_the_first_obstacle_and_the_station_keeps_the_clearance():
    route = route_of(preset("street"))
    problem = problem_of(route, [[2, 5, 0, 1, 1, 0, 0], [2, 0, 0, 0.02, 0.02, 0, 0]], 0.5)
    violation = check(problem, route.path, 0.5)
    assert violation.reason == "an obstacle at (2.00, 0.00) is in the way"
    assert route.path.at(violation.station)[PATH_Y] == pytest.approx(-0.01 - 0.5 - 3.35, abs=0.005)


@settings(max_examples=40)
@given(PRESETS, MANEUVERS, st.floats(-0.25, 0.25), st.floats(0.02, 0.25))
def test_the_tunnel_agrees_with_shapely(name, maneuver, height, room):
    route = route_of(preset(name), maneuver)
    unit = route.junction.lane_width
    vehicle = route.vehicle
    step = route.path.step
    problem = problem_of(route, [], 0.0, pace=0.3, room=room * unit)
    path = bumped(problem, height * unit)
    rows = np.arange(round(route.gate / step), round(route.clear / step) + 1)
    centres = vehicle.centres(route.path.points[rows])

    def fits(margin):
        boxes = outlines(centres, vehicle.length + 2 * margin, vehicle.width + 2 * margin)
        return shapely.contains(shapely.polygons(boxes), bodies(vehicle, path.points[rows])).all()

    if violation := check(problem, path, 0.0):
        assert violation.reason == "the path leaves the tunnel"
        assert not fits(room * unit - 0.1 * step)
    else:
        assert fits(room * unit + 0.1 * step)


@settings(max_examples=40)
@given(PRESETS, st.floats(-0.4, 0.4))
def test_the_road_edge_agrees_with_shapely(name, height):
    route = route_of(preset(name))
    clearance = preset(name).planning.clearance
    problem = problem_of(route, [], clearance, pace=0.3)
    count = problem.end - problem.start
    problem = replace(problem, start=0, end=count, rates=np.full(count + 1, 0.1))
    path = bumped(problem, height * route.junction.lane_width)
    swept = bodies(route.vehicle, path.sample(np.arange(0, count, 0.25) * path.step))
    least = shapely.distance(swept, road(route).boundary).min()
    if violation := check(problem, path, clearance):
        assert "road's edge" in violation.reason
        assert least < clearance / 3 + 0.05 * path.step
    else:
        assert least >= clearance / 3


@pytest.mark.parametrize(
    ("height", "rows", "rates", "words"),
    [
        (0.5, 20, lambda n: np.full(n, 1.0), "than the vehicle can steer"),
        (0.5, 40, lambda n: np.full(n, 8.0), "too sharply for this speed"),
        (0.0, 40, lambda n: np.full(n, 8.9), "more speed"),
        (0.0, 40, lambda n: np.sqrt(np.minimum(2 * 2.6 * 0.25 * np.arange(n), 9)), "acceleration"),
        (0.0, 40, lambda n: np.sqrt(np.maximum(64 - 2 * 4.5 * 0.25 * np.arange(n), 1)), "braking"),
    ],
)
def test_each_limit_is_named(height, rows, rates, words):
    problem = problem_of(route_of(preset("street")), [], 0.5)
    problem = replace(problem, rates=rates(len(problem.times)))
    assert words in check(problem, bumped(problem, height, rows), 0.5).reason


@pytest.mark.parametrize("rows", [0, 30])
@pytest.mark.parametrize(
    ("column", "jump"),
    [
        (PATH_X, 0.05),
        (PATH_YAW, 0.05),
        (PATH_CURVATURE, 0.2),
        (PATH_X, math.nan),
        (PATH_YAW, math.inf),
    ],
)
def test_a_jump_is_a_kink(rows, column, jump):
    problem = problem_of(route_of(preset("street")), [], 0.5, pace=0.3)
    points = problem.route.path.points.copy()
    points[problem.start + rows :, column] += jump
    violation = check(problem, Path(points, 0.25), 0.5)
    assert "kink" in violation.reason
    assert violation.station == 0.25 * (problem.start + max(rows - 1, 0))
