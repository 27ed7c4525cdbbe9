"""The local planner: against DP+QP round a box, and past an obstacle that moves."""

from __future__ import annotations

import time
from pathlib import Path
from statistics import median
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes

from bilevel_cav.analysis.metrics.gaps import gaps
from bilevel_cav.analysis.report.drawing import INK, draw_boxes, draw_junction
from bilevel_cav.analysis.report.page import COLOURS
from bilevel_cav.model.columns import PATH_CURVATURE
from bilevel_cav.model.jit import Array
from bilevel_cav.model.road.path import Path as Course
from bilevel_cav.model.scenario import Scenario
from bilevel_cav.model.scenario_file import make_scenario
from bilevel_cav.planning.problem import Problem
from bilevel_cav.planning.registry import make_planner
from bilevel_cav.planning.window import window
from bilevel_cav.studies.paper.exhibit import Exhibit, PaperClaim, new_figure, save

PLANNERS = {"bspline": ("B-spline", COLOURS[0]), "dpqp": ("DP+QP", COLOURS[1])}
PAPER_MS, PAPER_DPQP_MS = 19.13, 803.0
REPEATS = 15
SIZE, ASIDE = 1.0, 0.6  # m: the box, and how far to the right of the route it is met
DRIFT = (0.6, 2.0)  # m/s of the moving one, to the right of the route and along it
HEADER = "planner,t,x,y,yaw,offset,curvature,gap"


class Detour(NamedTuple):
    """A planned detour, at each row of its problem."""

    centres: Array
    offsets: Array  # m to the left of the route
    curvatures: Array
    gaps: Array  # m from the obstacle


def local_paths(out: Path) -> list[Exhibit]:
    figure, (above, below) = new_figure(rows=2, height=5)
    rows = []
    found: dict[str, tuple[float, ...]] = {}
    for name, (label, colour) in PLANNERS.items():
        scenario = _scenario(name)
        problem = _problem(scenario, (0.0, 0.0))
        course, milliseconds = _timed(scenario, problem)
        if course is None:
            continue
        way = _way(problem, course)
        along = way.centres[:, 1]
        above.plot(along, way.offsets, color=colour, label=label)
        below.plot(along, way.curvatures, color=colour)
        rows += _rows(name, problem, way)
        steepest = np.abs(np.diff(way.curvatures)).max() / course.step
        sizes = (np.abs(way.offsets).max(), np.abs(way.curvatures).max(), steepest)
        found[name] = (way.gaps.min(), *sizes, milliseconds)
    draw_boxes(above, np.array([problem.obstacles[0, 1], -ASIDE, 0]), SIZE, SIZE, color="0.55")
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
    course, straight = make_planner(scenario).plan(problem), _way(problem, problem.route.path)
    way = _way(problem, course) if course else straight
    figure, (plan, distance) = new_figure(2, height=4.6)
    draw_junction(plan, scenario.junction, 9)
    _draw_moments(plan, problem, way)
    plan.set(xlabel="x, m", ylabel="y, m")
    distance.plot(problem.times, way.gaps, color=COLOURS[0], label="as planned")
    distance.plot(problem.times, straight.gaps, "--", color="0.5", label="along the route")
    distance.set(xlabel="Time, s", ylabel="Gap to the obstacle, m", ylim=(0, 5))
    distance.legend(frameon=False)
    claim = PaperClaim(
        "The planner dodges an obstacle that moves",
        "The route would hit it, and the plan does not",
        f"least gap {way.gaps.min():.2f} m, against {straight.gaps.min():.2f} m on the route",
        bool(straight.gaps.min() == 0 < way.gaps.min()),
    )
    rows = _rows("bspline", problem, way) + _rows("route", problem, straight)
    name = save(out, "moving_obstacle", figure, HEADER, rows)
    caption = "The car and the obstacle every 0.6 s. Both are drawn darker as time goes on."
    return [Exhibit(name, "A moving obstacle", caption, [claim])]


def _claims(found: dict[str, tuple[float, ...]]) -> list[PaperClaim]:
    says, test = "Both planners avoid the obstacle", "Both find a way, with a gap above 0"
    if len(found) < len(PLANNERS):
        return [
            PaperClaim(says, test, f"a way was found by {', '.join(found) or 'neither'}", False)
        ]
    gap, width, peak, steepest, cost = zip(found["bspline"], found["dpqp"], strict=True)

    def less(says: str, test: str, pair: tuple[float, ...], unit: str) -> PaperClaim:
        return PaperClaim(
            says, test, f"{pair[0]:.3g} against {pair[1]:.3g} {unit}", pair[0] < pair[1]
        )

    ratio = PAPER_DPQP_MS / PAPER_MS
    return [
        PaperClaim(says, test, f"least gaps {gap[0]:.2f} and {gap[1]:.2f} m", min(gap) > 0),
        less("The B-spline needs less room than DP+QP", "A narrower swerve", width, "m"),
        less("Its curvature is smaller", "A lower peak", peak, "1/m"),
        less("Its curvature is smoother", "It changes less steeply", steepest, "1/m²"),
        PaperClaim(
            f"One plan, with its check, takes {PAPER_MS} ms",
            "No longer, on this machine",
            f"{cost[0]:.2f} ms",
            cost[0] <= PAPER_MS,
        ),
        PaperClaim(
            f"DP+QP takes {PAPER_DPQP_MS:.0f} ms, which is {ratio:.0f} times as long",
            f"At least {ratio:.0f} times as long",
            f"{cost[1]:.1f} ms, {cost[1] / cost[0]:.1f} times as long",
            cost[1] >= ratio * cost[0],
        ),
    ]


def _scenario(planner: str) -> Scenario:
    car = {"id": "car", "road": 1, "maneuver": "straight"}
    return make_scenario({"preset": "paper", "planner": planner, "vehicles": [car]})


def _problem(scenario: Scenario, velocity: tuple[float, float]) -> Problem:
    """The car drives north, and comes abreast of the box in the middle of the junction."""
    route = scenario.route(scenario.trips[0])
    path, middle = route.path, (route.entry + route.exit) / 2 + route.vehicle.pivot_offset
    start, end = window(route, path, 0.0, middle - SIZE, middle + SIZE, route.cruise)
    times = np.arange(end - start + 1) * path.step / route.cruise
    meeting = (middle - route.vehicle.pivot_offset - start * path.step) / route.cruise
    x, y = np.add(path.at(middle)[:2], (ASIDE, 0)) - meeting * np.array(velocity)
    box = np.array([[x, y, 0.0, SIZE, SIZE, *velocity]])
    rates = route.rates[start : end + 1]
    return Problem(route, path, start, end, times, rates, box, scenario.planning.clearance)


def _timed(scenario: Scenario, problem: Problem) -> tuple[Course | None, float]:
    """Return the answer, and the median of the milliseconds that a new planner takes for it."""
    durations = []
    for _ in range(REPEATS):
        planner, begun = make_planner(scenario), time.process_time()
        course = planner.plan(problem)
        durations.append(time.process_time() - begun)
    return course, 1e3 * median(durations)


def _obstacle(problem: Problem) -> Array:
    """Return its body at each row."""
    box = problem.obstacles[0]
    return box[:5] + np.outer(problem.times, [*box[5:], 0, 0, 0])


def _way(problem: Problem, course: Course) -> Detour:
    rows, vehicle = slice(problem.start, problem.end + 1), problem.route.vehicle
    points = course.points[rows]
    centres = vehicle.centres(points)
    bodies = np.column_stack([centres, np.tile([vehicle.length, vehicle.width], (len(points), 1))])
    offsets = problem.route.path.points[rows, 0] - centres[:, 0]
    return Detour(centres, offsets, points[:, PATH_CURVATURE], gaps(bodies, _obstacle(problem)))


def _rows(label: str, problem: Problem, way: Detour) -> list[tuple[object, ...]]:
    return [(label, *row) for row in np.column_stack([problem.times, *way]).tolist()]


def _draw_moments(axes: Axes, problem: Problem, way: Detour) -> None:
    vehicle, obstacle = problem.route.vehicle, _obstacle(problem)
    axes.plot(*way.centres[:, :2].T, color=COLOURS[0])
    meeting = problem.times[way.gaps.argmin()]
    for n, moment in enumerate(meeting + 0.6 * np.arange(-2, 3)):
        row = np.abs(problem.times - moment).argmin()
        style = {"alpha": 0.2 + 0.15 * n, "linewidths": 0}
        draw_boxes(axes, way.centres[row], vehicle.length, vehicle.width, color=COLOURS[0], **style)
        draw_boxes(axes, obstacle[row, :3], SIZE, SIZE, color=INK, **style)
