"""Planning problems, and what shapely makes of their answers."""

import math
from functools import cache

import numpy as np
import shapely

from bilevel_cav.model.columns import (
    BOX_COLUMNS,
    BOX_LENGTH,
    BOX_POSITION,
    BOX_WIDTH,
    PATH_POSE,
    PATH_X,
    PATH_Y,
)
from bilevel_cav.model.geometry import outlines
from bilevel_cav.model.scenario_file import make_scenario
from bilevel_cav.planning.check import check
from bilevel_cav.planning.problem import Problem, Room
from bilevel_cav.planning.window import window


@cache
def preset(name):
    return make_scenario({"preset": name})


def route_of(scenario, maneuver="straight", road=1):
    movement = scenario.junction.choices(road, maneuver)[0]
    return scenario.routes.get(movement.id, scenario.vehicle_types["default"])


def box_beside(route, station, left, length, width, yaw=0.0, velocity=(0.0, 0.0)):
    """Return a box placed and turned relative to the route."""
    x, y, heading, _, _ = route.path.at(station)
    x, y = x - left * np.sin(heading), y + left * np.cos(heading)
    return [x, y, heading + yaw, length, width, *velocity]


def middle(route):
    """Return the station in the middle of the conflict area."""
    return (route.entry + route.exit) / 2 + route.vehicle.pivot_offset


def problem_of(route, obstacles, clearance, *, course=None, station=0.0, pace=1.0, room=None):
    """Return the problem of passing these boxes at a share `pace` of the route's rates."""
    boxes = np.array(obstacles, dtype=float).reshape(-1, BOX_COLUMNS)
    course = course or route.path
    stations = [route.path.locate(x, y)[0] for x, y in boxes[:, BOX_POSITION]] or [middle(route)]
    size = np.hypot(boxes[:, BOX_LENGTH], boxes[:, BOX_WIDTH]).max(initial=0) / 2
    first, last = min(stations) - size, max(stations) + size
    start, end = window(route, course, station, first, last, pace * route.cruise)
    rates = pace * route.rates[start : end + 1]
    times = np.concatenate([[0], np.cumsum(2 * route.path.step / (rates[1:] + rates[:-1]))])
    tunnel = None if room is None else Room(route.crossing, room, room)
    return Problem(route, course, start, end, times, rates, boxes, clearance, tunnel)


def bodies(vehicle, pivots):
    return shapely.polygons(outlines(vehicle.centres(pivots), vehicle.length, vehicle.width))


def gaps(problem, path, per_row=8):
    """Return stations, and the body's distance from the nearest obstacle at each."""
    rows = np.linspace(problem.start, problem.end, per_row * (problem.end - problem.start) + 1)
    times = np.interp(rows, np.arange(problem.start, problem.end + 1), problem.times)
    swept = bodies(problem.route.vehicle, path.sample(rows * path.step))
    least = np.full(len(rows), np.inf)
    for x, y, yaw, length, width, vx, vy in problem.obstacles:
        centres = np.column_stack([x + vx * times, y + vy * times, np.full(len(rows), yaw)])
        boxes = shapely.polygons(outlines(centres, length, width))
        least = np.minimum(least, shapely.distance(swept, boxes))
    return rows * path.step, least


@cache
def road(route):
    return shapely.union_all([shapely.Polygon(p).buffer(1e-6) for p in route.surface])


def swerve(route, path):
    """Return how far to the left of the route each row lies."""
    x, y, yaw = route.path.points[:, PATH_POSE].T
    return (path.points[:, PATH_Y] - y) * np.cos(yaw) - (path.points[:, PATH_X] - x) * np.sin(yaw)


def is_safe(problem, path):
    """Say whether the body stays on the road, with three quarters of the clearance."""
    swept = bodies(problem.route.vehicle, path.points[problem.start : problem.end + 1])
    _, distances = gaps(problem, path, 4)
    clear = distances.min() >= 0.75 * problem.clearance
    return bool(clear and shapely.contains(road(problem.route), swept).all())


def random_scene(scenario, seed):
    """Draw one to five boxes, from a 2 cm pole up, of which at least one is in the way.

    One scene in three starts at a crawl, with its pivot 1.5 to 3.5 body lengths from a box.
    """
    random = np.random.default_rng(seed)
    route = route_of(scenario, random.choice(["left", "straight", "right"]), 1 + seed % 4)
    unit = route.junction.lane_width
    clearance = scenario.planning.clearance
    while True:
        count = random.integers(1, 6)
        stations = random.uniform(route.entry, route.exit + route.vehicle.length / 2, count)
        boxes = [
            box_beside(
                route,
                station,
                random.normal(0, 0.6 * unit),
                *np.exp(random.uniform(math.log(0.02), math.log(unit), 2)),
                random.uniform(0, math.pi),
            )
            for station in stations
        ]
        station = 0.0
        pace = random.uniform(0.3, 0.7)
        if seed % 3 == 0:
            station = stations.min() - random.uniform(1.5, 3.5) * route.vehicle.length
            pace = 0.2
        problem = problem_of(route, boxes, clearance, station=station, pace=pace)
        violation = check(problem, route.path, clearance)
        if violation and violation.station > problem.start * route.path.step:
            return problem
