"""The local planner: against DP+QP round a box, and past an obstacle that moves."""

from __future__ import annotations

import time
from pathlib import Path
from statistics import median
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes

from bilevel_cav.analysis.metrics.columns import BOX_BODY, POSE_POSITION
from bilevel_cav.analysis.metrics.gaps import gaps
from bilevel_cav.analysis.report.drawing import INK, draw_boxes, draw_junction
from bilevel_cav.analysis.report.page import BLUE, ORANGE
from bilevel_cav.model.columns import (
    BOX_POSE,
    BOX_VELOCITY,
    BOX_Y,
    PATH_CURVATURE,
    PATH_POSITION,
    PATH_X,
    POSE_X,
    POSE_Y,
)
from bilevel_cav.model.jit import Array
from bilevel_cav.model.road.path import Path as PlannedPath
from bilevel_cav.model.scenario import Scenario
from bilevel_cav.model.scenario_file import make_scenario
from bilevel_cav.planning.problem import Problem
from bilevel_cav.planning.registry import make_planner
from bilevel_cav.planning.window import window
from bilevel_cav.studies.paper.exhibit import Exhibit, PaperClaim, Style, new_figure, save

PLANNERS = {"bspline": Style("B-spline", BLUE), "dpqp": Style("DP+QP", ORANGE)}
PAPER_MS = 19.13  # for one plan, as the paper reports
PAPER_DPQP_MS = 803.0
REPEATS = 15
SIZE = 1.0  # m, of the box
ASIDE = 0.6  # m to the right of the route, where the box is met
DRIFT = (0.6, 2.0)  # m/s of the moving one, to the right of the route and along it
DRAWN_PERIOD = 0.6  # s between the moments that are drawn
HEADER = "planner,t,x,y,yaw,offset,curvature,gap"


class Detour(NamedTuple):
    """A planned detour, at each row of its problem."""

    centres: Array
    offsets: Array  # m to the left of the route
    curvatures: Array
    gaps: Array  # m from the obstacle


class Figures(NamedTuple):
    """What the planners are compared by."""

    least_gap: float  # m
    swerve: float  # m
    peak_curvature: float  # 1/m
    curvature_change: float  # 1/m², at its steepest
    milliseconds: float


def local_paths(out: Path) -> list[Exhibit]:
    figure, (above, below) = new_figure(rows=2, height=5)
    rows = []
    found: dict[str, Figures] = {}
    for name, (label, colour) in PLANNERS.items():
        scenario = _scenario(name)
        problem = _problem(scenario, (0.0, 0.0))
        path, milliseconds = _timed(scenario, problem)
        if path is None:
            continue
        detour = _detour_of(problem, path)
        along = detour.centres[:, POSE_Y]
        above.plot(along, detour.offsets, color=colour, label=label)
        below.plot(along, detour.curvatures, color=colour)
        rows += _rows(name, problem, detour)
        found[name] = Figures(
            least_gap=detour.gaps.min(),
            swerve=np.abs(detour.offsets).max(),
            peak_curvature=np.abs(detour.curvatures).max(),
            curvature_change=np.abs(np.diff(detour.curvatures)).max() / path.step,
            milliseconds=milliseconds,
        )
    draw_boxes(above, np.array([problem.obstacles[0, BOX_Y], -ASIDE, 0]), SIZE, SIZE, color="0.55")
    above.set(ylabel="Left of the route, m", ylim=(-ASIDE - SIZE, None))
    above.legend(frameon=False)
    below.set(xlabel="Along the route, m", ylabel="Curvature, 1/m")
    name = save(out, "local_path", figure, HEADER, rows)
    caption = (
        f"A car goes straight across at 8 m/s, and meets a {SIZE:g} m box. Both planners aim for "
        "the same clearance. As in the paper, DP+QP takes the car for a circle."
    )
    return [Exhibit(name, "The local path against DP+QP", caption, _claims(found))]


def moving_obstacle(out: Path) -> list[Exhibit]:
    scenario = _scenario("bspline")
    problem = _problem(scenario, DRIFT)
    path = make_planner(scenario).plan(problem)
    straight = _detour_of(problem, problem.route.path)
    detour = _detour_of(problem, path) if path else straight
    figure, (plan, distance) = new_figure(2, height=4.6)
    draw_junction(plan, scenario.junction, 9)
    _draw_moments(plan, problem, detour)
    plan.set(xlabel="x, m", ylabel="y, m")
    distance.plot(problem.times, detour.gaps, color=BLUE, label="as planned")
    distance.plot(problem.times, straight.gaps, "--", color="0.5", label="along the route")
    distance.set(xlabel="Time, s", ylabel="Gap to the obstacle, m", ylim=(0, 5))
    distance.legend(frameon=False)
    claim = PaperClaim(
        "The planner dodges an obstacle that moves",
        "The route would hit it, and the plan does not",
        f"least gap {detour.gaps.min():.2f} m, against {straight.gaps.min():.2f} m on the route",
        bool(straight.gaps.min() == 0 < detour.gaps.min()),
    )
    rows = _rows("bspline", problem, detour) + _rows("route", problem, straight)
    name = save(out, "moving_obstacle", figure, HEADER, rows)
    caption = "The car and the obstacle every 0.6 s. Both are drawn darker as time goes on."
    return [Exhibit(name, "A moving obstacle", caption, [claim])]


def _claims(found: dict[str, Figures]) -> list[PaperClaim]:
    says = "Both planners avoid the obstacle"
    test = "Both find a way, with a gap above 0"
    if len(found) < len(PLANNERS):
        finders = ", ".join(found) or "neither"
        return [PaperClaim(says, test, f"a way was found by {finders}", False)]
    ours = found["bspline"]
    theirs = found["dpqp"]

    def less(says: str, test: str, figure: str, unit: str) -> PaperClaim:
        our, their = getattr(ours, figure), getattr(theirs, figure)
        return PaperClaim(says, test, f"{our:.3g} against {their:.3g} {unit}", our < their)

    least_gaps = f"least gaps {ours.least_gap:.2f} and {theirs.least_gap:.2f} m"
    ratio = PAPER_DPQP_MS / PAPER_MS
    measured_ratio = theirs.milliseconds / ours.milliseconds
    return [
        PaperClaim(says, test, least_gaps, min(ours.least_gap, theirs.least_gap) > 0),
        less("The B-spline needs less room than DP+QP", "A narrower swerve", "swerve", "m"),
        less("Its curvature is smaller", "A lower peak", "peak_curvature", "1/m"),
        less("Its curvature is smoother", "It changes less steeply", "curvature_change", "1/m²"),
        PaperClaim(
            f"One plan, with its check, takes {PAPER_MS} ms",
            "No longer, on this machine",
            f"{ours.milliseconds:.2f} ms",
            ours.milliseconds <= PAPER_MS,
        ),
        PaperClaim(
            f"DP+QP takes {PAPER_DPQP_MS:.0f} ms, which is {ratio:.0f} times as long",
            f"At least {ratio:.0f} times as long",
            f"{theirs.milliseconds:.1f} ms, {measured_ratio:.1f} times as long",
            theirs.milliseconds >= ratio * ours.milliseconds,
        ),
    ]


def _scenario(planner: str) -> Scenario:
    car = {"id": "car", "road": 1, "maneuver": "straight"}
    one_circle = {"discs": 1}  # as the paper's DP+QP has
    return make_scenario(
        {"preset": "paper", "planner": planner, "planning": one_circle, "vehicles": [car]}
    )


def _problem(scenario: Scenario, velocity: tuple[float, float]) -> Problem:
    """The car drives north, and comes abreast of the box in the middle of the junction."""
    route = scenario.route(scenario.trips[0])
    path = route.path
    middle = (route.entry + route.exit) / 2 + route.vehicle.pivot_offset
    start, end = window(route, path, 0.0, middle - SIZE, middle + SIZE, route.cruise)
    times = np.arange(end - start + 1) * path.step / route.cruise
    meeting = (middle - route.vehicle.pivot_offset - start * path.step) / route.cruise
    x, y = np.add(path.at(middle)[PATH_POSITION], (ASIDE, 0)) - meeting * np.array(velocity)
    box = np.array([[x, y, 0.0, SIZE, SIZE, *velocity]])
    rates = route.rates[start : end + 1]
    return Problem(route, path, start, end, times, rates, box, scenario.planning.clearance)


def _timed(scenario: Scenario, problem: Problem) -> tuple[PlannedPath | None, float]:
    """Return the answer, and the median of the milliseconds that a new planner takes for it."""
    durations = []
    for _ in range(REPEATS):
        planner = make_planner(scenario)
        begun = time.process_time()
        path = planner.plan(problem)
        durations.append(time.process_time() - begun)
    return path, 1e3 * median(durations)


def _obstacle(problem: Problem) -> Array:
    """Return its body at each row."""
    box = problem.obstacles[0]
    return box[BOX_BODY] + np.outer(problem.times, [*box[BOX_VELOCITY], 0, 0, 0])


def _detour_of(problem: Problem, path: PlannedPath) -> Detour:
    rows = slice(problem.start, problem.end + 1)
    vehicle = problem.route.vehicle
    points = path.points[rows]
    centres = vehicle.centres(points)
    bodies = np.column_stack([centres, np.tile([vehicle.length, vehicle.width], (len(points), 1))])
    offsets = problem.route.path.points[rows, PATH_X] - centres[:, POSE_X]  # the route heads north
    return Detour(centres, offsets, points[:, PATH_CURVATURE], gaps(bodies, _obstacle(problem)))


def _rows(label: str, problem: Problem, detour: Detour) -> list[tuple[object, ...]]:
    return [(label, *row) for row in np.column_stack([problem.times, *detour]).tolist()]


def _draw_moments(axes: Axes, problem: Problem, detour: Detour) -> None:
    vehicle = problem.route.vehicle
    obstacle = _obstacle(problem)
    axes.plot(*detour.centres[:, POSE_POSITION].T, color=BLUE)
    meeting = problem.times[detour.gaps.argmin()]
    for n, moment in enumerate(meeting + DRAWN_PERIOD * np.arange(-2, 3)):
        row = np.abs(problem.times - moment).argmin()
        style = {"alpha": 0.2 + 0.15 * n, "linewidths": 0}
        draw_boxes(axes, detour.centres[row], vehicle.length, vehicle.width, color=BLUE, **style)
        draw_boxes(axes, obstacle[row, BOX_POSE], SIZE, SIZE, color=INK, **style)
