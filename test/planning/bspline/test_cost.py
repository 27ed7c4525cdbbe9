"""The cost against finite differences, the spline and the optimiser against scipy."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.interpolate import BSpline
from scipy.optimize import minimize
from support.planning import box_beside, middle, preset, problem_of, route_of

from bilevel_cav.model.columns import PATH_POSITION
from bilevel_cav.model.road.path import describe
from bilevel_cav.planning.bspline.collision_cost import BOUND_CLEARANCE, penalty
from bilevel_cav.planning.bspline.cost import evaluate
from bilevel_cav.planning.bspline.lbfgs import minimise
from bilevel_cav.planning.bspline.planner import SplinePlanner
from bilevel_cav.planning.frenet import course_offsets, detour
from bilevel_cav.planning.limits import NO_TUNNEL, TUNNEL_HALF_LENGTH, TUNNEL_HALF_WIDTH, tunnel_of
from bilevel_cav.planning.spline import FREE, Spline

LIMITS = ("steering", "speed", "cornering", "acceleration", "braking")


def first_guess(name, maneuver):
    route = route_of(preset(name), maneuver)
    settings = preset(name).planning
    size = route.junction.lane_width / 8
    box = box_beside(route, middle(route), -size, size, size, 0.4)
    problem = problem_of(route, [box], settings.clearance, pace=0.7)
    spline = Spline(problem, settings)
    return problem, spline, *next(SplinePlanner(settings).initial_guesses(problem, spline))


def wavy(problem, control, height):
    return height * problem.route.path.step * np.sin(np.linspace(0, 9, len(control)))


def widened_bounds(inputs, distance):
    """Return the group bounds, with this much more clearance."""
    bounds = inputs.group_bounds.copy()
    bounds[:, :, BOUND_CLEARANCE] += distance
    return bounds


def cost_of(inputs, control):
    gradient = np.empty_like(control)
    return evaluate(inputs, control, gradient), gradient


@pytest.mark.parametrize(
    "term", ["smoothness", "collision", "collision between rows", "sideways", "lengthwise", *LIMITS]
)
@pytest.mark.parametrize(("name", "maneuver"), [("street", "left"), ("lab", "right")])
def test_each_gradient_matches_finite_differences(name, maneuver, term):
    problem, _, inputs, control = first_guess(name, maneuver)
    control = wavy(problem, control, 5)
    step = problem.route.path.step
    tunnel = tunnel_of(problem_of(problem.route, problem.obstacles, 1, pace=0.7, room=0.0))
    tunnel[:, TUNNEL_HALF_LENGTH if term == "sideways" else TUNNEL_HALF_WIDTH] = np.inf
    inputs = inputs._replace(
        hessian=inputs.hessian * (term == "smoothness"),
        group_bounds=inputs.group_bounds
        if "collision" in term
        else widened_bounds(inputs, -np.inf),
        substeps=4 if term == "collision between rows" else 1,
        tunnel=tunnel if term in ("sideways", "lengthwise") else NO_TUNNEL,
        limits=tuple(
            0.01 * limit if which == term else 1e9
            for which, limit in zip(LIMITS, inputs.limits, strict=True)
        ),
    )
    cost, gradient = cost_of(inputs, control)
    nudges = 1e-6 * step * np.eye(len(control))
    slopes = [cost_of(inputs, control + n)[0] - cost_of(inputs, control - n)[0] for n in nudges]
    assert cost > 0
    assert np.array(slopes) / (2e-6 * step) == pytest.approx(
        gradient, abs=1e-5 * abs(gradient).max()
    )


def test_the_penalty_is_twice_differentiable():
    for joint in (0.0, 1.0):
        below, at, above = (np.array(penalty(joint + h)) for h in (-1e-6, 0.0, 1e-6))
        assert above - at == pytest.approx(at - below, abs=1e-10)
    assert penalty(2.0) == (7, 9)


def test_skipping_distant_points_changes_nothing():
    problem, _, inputs, control = first_guess("street", "left")
    thorough = inputs._replace(group_bounds=widened_bounds(inputs, 1e3))
    for height in (-6, -2, 0, 2, 6):
        control = wavy(problem, control, height)
        assert cost_of(inputs, control)[0] == pytest.approx(cost_of(thorough, control)[0])


@pytest.mark.parametrize("name", ["lab", "street"])
@pytest.mark.parametrize("maneuver", ["left", "straight", "right"])
def test_the_optimiser_reaches_scipys_minimum_in_fewer_evaluations(name, maneuver):
    _, spline, inputs, control = first_guess(name, maneuver)
    bounds = [(value, value) for value in control]
    bounds[FREE] = [(None, None)] * len(bounds[FREE])
    options = {"ftol": 1e-14, "gtol": 1e-9, "maxcor": 30}
    oracle = minimize(
        lambda c: cost_of(inputs, c), control, (), "L-BFGS-B", True, bounds=bounds, options=options
    )
    cost, spent = minimise(inputs, control, spline.inverse_hessian, 1e-10, 1000)
    assert cost == pytest.approx(oracle.fun, rel=1e-5)
    assert control == pytest.approx(oracle.x, abs=0.02 * inputs.step)
    assert spent < oracle.nfev / 2


def test_the_spline_is_scipys():
    problem, spline, _, control = first_guess("street", "left")
    stations = np.arange(len(problem.times)) * problem.route.path.step
    knots = np.arange(-3, len(control) + 1) * stations[-1] / (len(control) - 3)
    expected = np.column_stack([BSpline(knots, control, 3)(stations, n) for n in range(3)])
    assert spline.offsets(control) == pytest.approx(expected, abs=1e-9)


def test_offsets_become_the_heading_curvature_and_stretch_of_their_points():
    problem, spline, _, control = first_guess("lab", "left")
    control[FREE] = 0.3 * np.hanning(len(control[FREE])) ** 2
    offsets = spline.offsets(control)
    path = detour(problem, offsets)
    rows = slice(problem.start, problem.end)
    expected = describe(path.points[:, PATH_POSITION], path.step)
    assert path.points[rows] == pytest.approx(expected[rows], abs=0.04)
    assert course_offsets(replace(problem, course=path)) == pytest.approx(offsets, abs=1e-9)
