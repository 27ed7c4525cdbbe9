"""What the B-spline planner makes of a scene, measured with shapely."""

import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.planning import (
    box_beside,
    is_safe,
    middle,
    preset,
    problem_of,
    random_scene,
    route_of,
    swerve,
)

from bilevel_cav.model.columns import BOX_POSITION, BOX_SIZE, BOX_VELOCITY, PATH_CURVATURE
from bilevel_cav.model.scenario_file import load_scenario
from bilevel_cav.planning.bspline.planner import SplinePlanner
from bilevel_cav.planning.check import check
from bilevel_cav.planning.problem import Room
from bilevel_cav.planning.window import window

both_scales = pytest.mark.parametrize("name", ["lab", "street"])


def plan(problem, **changes):
    path = SplinePlanner(preset("lab").planning.model_copy(update=changes)).plan(problem)
    assert path is None or is_safe(problem, path)
    return path


def scene(name, *boxes, maneuver="straight", **options):
    """Return a problem. Each box is ahead of the middle, left, length, width, in lane widths."""
    route = route_of(preset(name), maneuver)
    sized = route.junction.lane_width * np.reshape(boxes, (-1, 4))
    placed = [box_beside(route, middle(route) + ahead, *rest) for ahead, *rest in sized]
    return problem_of(route, placed, preset(name).planning.clearance, **options)


def shipped(name, maneuver, road, **options):
    scenario = load_scenario(name)
    boxes = [obstacle.box(0) for obstacle in scenario.obstacles]
    return problem_of(
        route_of(scenario, maneuver, road), boxes, scenario.planning.clearance, **options
    )


@both_scales
def test_a_free_road_gives_the_route_itself(name):
    problem = scene(name, (0, 1.5, 0.2, 0.2), maneuver="left", room=0.0)
    assert (plan(problem).points == problem.route.path.points).all()


def test_the_papers_robot_passes_its_box_inside_the_tunnel():
    problem = shipped("lab_obstacle", "left", 2, room=0.3)
    assert 0.1 < np.abs(swerve(problem.route, plan(problem))).max() < 0.3


def test_a_narrow_tunnel_must_be_amended_and_then_holds_the_detour():
    narrow = shipped("lab_dead_ahead", "straight", 1, room=0.075)
    assert plan(narrow) is None
    path = plan(replace(narrow, room=None))
    room = Room(narrow.route.time(path, narrow.route.rates), 0.075, 0.075)
    assert plan(replace(narrow, course=path, room=room))
    assert plan(replace(narrow, room=room))


@pytest.mark.parametrize(
    ("maneuver", "road", "pace"), [("straight", 1, 1.0), ("left", 2, 0.9), ("left", 3, 0.9)]
)
def test_traffic_flows_round_the_street_pole(maneuver, road, pace):
    problem = shipped("street_pole", maneuver, road, pace=pace)
    assert np.abs(swerve(problem.route, plan(problem))).max() > 0.5


@both_scales
@pytest.mark.parametrize("share", [0, 0.25, 0.5, 0.75])
def test_a_2_cm_pole_between_samples_gets_a_narrow_detour(name, share):
    route = route_of(preset(name))
    clearance = preset(name).planning.clearance
    pole = box_beside(route, middle(route) + 2 * share * route.path.step, 0, 0.02, 0.02)
    width = np.abs(swerve(route, plan(problem_of(route, [pole], clearance)))).max()
    assert width < 1.1 * (route.vehicle.width / 2 + 0.015 + clearance)


@both_scales
@pytest.mark.parametrize("side", [-1, 1])
def test_an_obstacle_dead_ahead_with_noise_keeps_to_one_side(name, side):
    first = scene(name, (0, -0.05 * side, 0.2, 0.2), pace=0.6)
    route = first.route
    course = plan(first)
    random = np.random.default_rng(0)
    for row in range(first.start - 10, first.start + 30):
        box = box_beside(
            route, middle(route), random.normal(0, 0.01), *first.obstacles[0, BOX_SIZE]
        )
        station = row * route.path.step
        problem = problem_of(
            route, [box], first.clearance, course=course, station=station, pace=0.6
        )
        path = plan(problem)
        assert (path.points[: problem.start + 1] == course.points[: problem.start + 1]).all()
        assert side * swerve(route, path)[route.path.index(middle(route))] > 0
        course = path


@both_scales
def test_a_blocked_road_has_no_answer_until_it_clears(name):
    blocked = scene(name, (0, 0, 0.01, 8))
    assert plan(blocked) is None
    assert plan(replace(blocked, obstacles=blocked.obstacles[:0]))


@both_scales
def test_the_wider_side_is_taken_when_the_nearer_is_blocked(name):
    problem = scene(name, (0, -0.1, 0.1, 0.1), (0, 1.9, 0.1, 3), pace=0.5)
    assert swerve(problem.route, plan(problem)).min() < -problem.route.vehicle.width / 2


@both_scales
def test_a_slalom(name):
    problem = scene(name, (-1.2, -1.5, 0.1, 3), (1.2, 1.5, 0.1, 3), pace=0.3)
    offsets = swerve(problem.route, plan(problem))
    assert offsets.argmax() < offsets.argmin()
    assert min(offsets.max(), -offsets.min()) > problem.route.vehicle.width / 2


@both_scales
@pytest.mark.parametrize(("spare", "passable"), [(2.0, True), (1.2, False)])
def test_a_gap_is_used_only_if_it_leaves_the_clearance(name, spare, passable):
    scenario = preset(name)
    width = scenario.vehicle_types["default"].width + spare * scenario.planning.clearance
    half = width / 2 / scenario.junction.lane_width + 2
    problem = scene(name, (0, 0.3 + half, 0.1, 4), (0, 0.3 - half, 0.1, 4), pace=0.5)
    assert (plan(problem) is not None) == passable


def test_retries_rescue_penalties_that_are_too_light():
    problem = scene("street", (0, 0, 0.2, 0.2))
    assert plan(problem, penalty_weight=0.1, rounds=1) is None
    assert plan(problem, penalty_weight=0.1)


@both_scales
def test_a_vehicle_at_rest_a_body_length_from_a_box_gets_round(name):
    route = route_of(preset(name))
    vehicle = route.vehicle
    size = route.junction.lane_width / 4
    station = middle(route) - size / 2 - 1.5 * vehicle.length - vehicle.pivot_offset
    problem = scene(name, (0, 0, 0.25, 0.25), station=station, pace=0.2)
    rates = np.minimum(problem.rates, problem.rates * np.sqrt(np.arange(len(problem.rates)) / 10))
    assert plan(replace(problem, rates=rates))


def test_a_detour_returns_to_the_route_when_its_obstacle_is_gone():
    problem = scene("street", (0, 0, 0.25, 0.25))
    route = problem.route
    course = plan(problem)
    path = plan(problem_of(route, [], 0.5, course=course, station=middle(route) - 10))
    assert np.abs(swerve(route, path)).max() < 0.6 * np.abs(swerve(route, course)).max()


@pytest.mark.parametrize("velocity", [(0.6, 0), (0, -3), (0, 2)], ids=["across", "toward", "away"])
def test_a_moving_obstacle_is_avoided_where_it_will_be(velocity):
    problem = scene("street", (0, 0, 0.12, 0.12), pace=0.7)
    meeting = problem.times[len(problem.times) // 2]
    problem.obstacles[0, BOX_POSITION] -= meeting * np.array(velocity)
    problem.obstacles[0, BOX_VELOCITY] = velocity
    assert check(problem, problem.route.path, 0.0)
    assert plan(problem)


def test_thousands_of_cells_give_the_swerve_of_their_box():
    problem = scene("street", (0, 0.1, 0.25, 0.25))
    cells = np.tile([0, 0, 0, 0.02, 0.02, 0, 0], (5000, 1))
    spread = np.random.default_rng(0).uniform(-0.49, 0.49, (5000, 2))
    cells[:, BOX_POSITION] = problem.obstacles[0, BOX_POSITION] + spread
    path = SplinePlanner(preset("street").planning).plan(replace(problem, obstacles=cells))
    assert is_safe(problem, path)
    expected = swerve(problem.route, plan(problem))
    assert swerve(problem.route, path) == pytest.approx(expected, abs=0.15)


def test_a_swerve_is_about_as_gentle_as_a_cosine_across_the_junction():
    problem = scene("street", (0, 0, 0.25, 0.25))
    route = problem.route
    path = plan(problem)
    length = route.clear - route.gate - route.vehicle.length
    cosine = np.abs(swerve(route, path)).max() / 2 * (2 * math.pi / length) ** 2
    assert np.abs(path.points[:, PATH_CURVATURE]).max() < 1.2 * cosine


@pytest.mark.parametrize(
    ("name", "seed"), [("lab", 10218), ("lab", 10279), ("street", 10056), ("street", 10177)]
)
def test_a_corner_that_would_graze_between_two_rows_is_kept_clear(name, seed):
    assert plan(random_scene(preset(name), seed))


@pytest.mark.parametrize("rows", [0, 1, 2, 3, 4, 7])
def test_a_problem_of_a_few_rows(rows):
    problem = scene("lab", (0, 0, 0.25, 0.25))
    few = {"times": problem.times[: rows + 1], "rates": problem.rates[: rows + 1]}
    for start, passable in ((0, True), (problem.route.path.index(middle(problem.route)), False)):
        assert bool(plan(replace(problem, start=start, end=start + rows, **few))) == passable


@settings(max_examples=60)
@given(st.sampled_from(["lab", "street"]), st.integers(0, 10_000))
def test_any_answer_is_safe_and_ends_on_the_route(name, seed):
    problem = random_scene(preset(name), seed)
    if path := plan(problem):
        assert (path.points[problem.end :] == problem.route.path.points[problem.end :]).all()


def test_the_window_starts_ahead_and_outlasts_the_current_detour():
    problem = scene("street", (0, 0, 0.25, 0.25))
    route = problem.route
    course = plan(problem)
    start, end = window(route, course, 100.1, 101, 102, 8.0)
    assert (start, end) == (401, problem.end)
    final = len(route.path.points) - 1
    assert window(route, course, 1e4, 1e4, 1e4, 8.0) == (final, final)
