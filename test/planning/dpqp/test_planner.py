"""The DP+QP baseline."""

from dataclasses import replace
from typing import get_args

import numpy as np
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import LinearConstraint, minimize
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

from bilevel_cav.model.columns import BOX_POSE, BOX_SIZE, PATH_CURVATURE, POSE_POSITION
from bilevel_cav.model.geometry import outlines
from bilevel_cav.model.plugins import PlannerName
from bilevel_cav.model.scenario_file import changed
from bilevel_cav.planning.bspline.planner import SplinePlanner
from bilevel_cav.planning.dpqp.planner import DpQpPlanner, solve_corridor
from bilevel_cav.planning.registry import PLANNERS, make_planner
from bilevel_cav.planning.spline import FREE


def plan(problem):
    path = DpQpPlanner(preset("lab").planning).plan(problem)
    assert path is None or is_safe(problem, path)
    return path


def boxed(name, maneuver="straight", left=0.0, size=(0.25, 0.25), **options):
    route = route_of(preset(name), maneuver)
    box = box_beside(route, middle(route), *route.junction.lane_width * np.array([left, *size]))
    return problem_of(route, [box], preset(name).planning.clearance, pace=0.5, **options)


def test_the_scenario_picks_the_planner():
    assert tuple(PLANNERS) == get_args(PlannerName)
    assert isinstance(make_planner(preset("lab")), SplinePlanner)
    assert isinstance(make_planner(changed(preset("lab"), {"planner": "dpqp"})), DpQpPlanner)


@pytest.mark.parametrize("name", ["lab", "street"])
@pytest.mark.parametrize("maneuver", ["left", "straight"])
def test_the_circle_just_keeps_its_clearance_and_swerves_wider_than_the_rectangle(name, maneuver):
    problem = boxed(name, maneuver)
    route = problem.route
    path = DpQpPlanner(preset(name).planning.model_copy(update={"discs": 1})).plan(problem)
    assert np.abs(swerve(route, plan(problem))).max() < 0.85 * np.abs(swerve(route, path)).max()
    box = shapely.polygons(
        outlines(problem.obstacles[:, BOX_POSE], *problem.obstacles[0, BOX_SIZE])
    )
    centres = route.vehicle.centres(path.points)[:, POSE_POSITION]
    least = shapely.distance(shapely.points(centres), box).min()
    radius = np.hypot(route.vehicle.length, route.vehicle.width) / 2
    assert least - radius == pytest.approx(problem.clearance, rel=0.15)
    ours = make_planner(preset(name)).plan(problem)
    assert np.abs(swerve(route, ours)).max() < 0.85 * np.abs(swerve(route, path)).max()
    assert (
        np.abs(ours.points[:, PATH_CURVATURE]).max() < np.abs(path.points[:, PATH_CURVATURE]).max()
    )


def test_it_keeps_the_side_of_the_current_path_and_joins_it():
    first = boxed("street", left=-0.05)
    route = first.route
    course = plan(first)
    problem = boxed("street", left=0.01, course=course, station=middle(route) - 10)
    assert swerve(route, plan(problem)).max() > 2


def test_a_free_road_a_pole_a_wall_and_a_tunnel():
    pole = boxed("lab", size=(0.025, 0.025))
    assert (
        plan(replace(pole, obstacles=pole.obstacles[:0])).points == pole.route.path.points
    ).all()
    assert plan(pole)
    assert plan(boxed("lab", size=(0.01, 8))) is None
    assert plan(boxed("lab", room=0.3)) is None
    assert plan(boxed("lab", room=0.5))


def corridor(steepest):
    """Ten free points, of which the middle one must rise to 1, in steps no steeper than this."""
    points = np.eye(16)
    low = np.where(np.arange(16) == 8, 1.0, -np.inf)
    matrices = [points, np.gradient(points, axis=0)]
    bounds = [(low, np.full(16, np.inf)), (np.full(16, -steepest), np.full(16, steepest))]
    bends = np.diff(points, 2, axis=0)
    return bends.T @ bends + 0.1 * points, np.zeros(16), matrices, bounds, 1.0


def test_the_quadratic_program_matches_scipy():
    hessian, _, matrices, bounds, _ = arguments = corridor(0.25)
    rise = LinearConstraint(matrices[0][8:9, FREE], 1, np.inf)
    steps = LinearConstraint(matrices[1][2:-2:2, FREE], *(end[2:-2:2] for end in bounds[1]))
    oracle = minimize(
        lambda x: x @ hessian[FREE, FREE] @ x, np.ones(10), constraints=[rise, steps], tol=1e-10
    )
    assert solve_corridor(*arguments)[FREE] == pytest.approx(oracle.x, abs=0.01)


def test_an_infeasible_quadratic_program_gives_no_path():
    hessian, fixed, matrices, bounds, unit = corridor(1.0)
    ceiling = (np.full(16, -np.inf), np.full(16, 0.5))  # each bound is sound; OSQP must find out
    assert (
        solve_corridor(hessian, fixed, [*matrices, matrices[0]], [*bounds, ceiling], unit) is None
    )
    route = route_of(preset("street"))
    assert plan(boxed("street", station=middle(route) - 6)) is None


@settings(max_examples=30)
@given(st.sampled_from(["lab", "street"]), st.integers(0, 10_000))
def test_any_answer_is_safe_and_ends_on_the_route(name, seed):
    problem = random_scene(preset(name), seed)
    if path := plan(problem):
        assert (path.points[problem.end :] == problem.route.path.points[problem.end :]).all()
