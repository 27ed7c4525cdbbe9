"""How often the planners get round random obstacles where an independent search finds a path.

Every answer is measured with shapely. Where the B-spline planner gives up, the oracle searches
arcs in the plane, with no spline, no Frenet frame and none of the planner's geometry.
"""

from __future__ import annotations

import argparse
import math
import sys
import time
from collections import Counter
from dataclasses import replace
from pathlib import Path

import numba
import numpy as np
import shapely

from bilevel_cav.model.columns import (
    BOX_POSE,
    BOX_SIZE,
    PATH_CURVATURE,
    PATH_POSITION,
    PATH_X,
    PATH_Y,
    PATH_YAW,
    POSE_COLUMNS,
)
from bilevel_cav.model.geometry import outlines
from bilevel_cav.model.scenario_file import changed
from bilevel_cav.model.vehicle import LATERAL_SHARE
from bilevel_cav.planning.limits import EDGE_SHARE
from bilevel_cav.planning.problem import Problem
from bilevel_cav.planning.registry import make_planner

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "test"))
from support.planning import is_safe, preset, random_scene, road

CRAWL = 0.15  # of the cruising speed
CELLS_PER_STEP = 3  # of the grid of free space
ARC_STEPS = 3  # in each arc of the search
STEERING_SHARE = 0.9
CURVATURE_SHARES = (0, -0.3, 0.3, -1, 1)  # of the greatest, that an arc may have
YAW_RESOLUTION = 0.1  # rad
ARRIVAL_STEPS = 2  # from the route's last row, within which the search ends


def oracle(problem: Problem) -> np.ndarray:
    """Return the poses of a forward path back to the route, with the whole clearance, or none."""
    route = problem.route
    vehicle = route.vehicle
    step = route.path.step
    line = route.path.points[problem.start : problem.end + 1]
    free = road(route).buffer(-EDGE_SHARE * problem.clearance)
    for box in problem.obstacles:
        solid = shapely.Polygon(outlines(box[None, BOX_POSE], *box[BOX_SIZE])[0])
        free = free.difference(solid.buffer(problem.clearance))
    shapely.prepare(free)
    reach = np.abs(line[:, PATH_POSITION]).max() + 2 * vehicle.length
    axis = np.arange(-reach, reach, step / CELLS_PER_STEP)
    grid = shapely.contains_xy(free, axis[:, None], axis[None, :])
    centre = vehicle.centres(np.zeros((1, POSE_COLUMNS)))
    (outline,) = outlines(centre, vehicle.length, vehicle.width, per_side=12)
    cornering_limit = LATERAL_SHARE * vehicle.max_lateral_acceleration / problem.rates.max() ** 2
    greatest = min(STEERING_SHARE * vehicle.max_curvature, cornering_limit)
    return search(grid, reach, step, outline, greatest * np.array(CURVATURE_SHARES), line)


@numba.njit
def search(grid, reach, step, outline, curvatures, line):
    """Drive short arcs, breadth first, never heading back along the route."""
    first, last = line[0], line[-1]
    states = [(first[PATH_X], first[PATH_Y], first[PATH_YAW], -1)]  # a pose, and its parent
    seen = {(0, 0, 999)}  # no pose has this key; it gives the set a type
    n = -1
    while (n := n + 1) < len(states):
        x0, y0, yaw0, _ = states[n]
        row = np.argmin((line[:, PATH_X] - x0) ** 2 + (line[:, PATH_Y] - y0) ** 2)
        if abs(yaw0 - line[row, PATH_YAW]) > math.pi / 2:
            continue
        arrived = math.hypot(x0 - last[PATH_X], y0 - last[PATH_Y]) < ARRIVAL_STEPS * step
        if arrived and abs(yaw0 - last[PATH_YAW]) < YAW_RESOLUTION:
            poses = []
            while n >= 0:
                x, y, yaw, n = states[n]
                poses.append((x, y, yaw))
            return np.array(poses[::-1])
        for curvature in curvatures if n else np.array([first[PATH_CURVATURE]]):
            x, y, yaw = x0, y0, yaw0
            clear = True
            for _ in range(ARC_STEPS):
                x += step * math.cos(yaw + curvature * step / 2)
                y += step * math.sin(yaw + curvature * step / 2)
                yaw += curvature * step
                cos, sin = math.cos(yaw), math.sin(yaw)
                for k in range(len(outline) if clear else 0):
                    ahead, left = outline[k, 0], outline[k, 1]
                    i = round((x + ahead * cos - left * sin + reach) * CELLS_PER_STEP / step)
                    j = round((y + ahead * sin + left * cos + reach) * CELLS_PER_STEP / step)
                    clear &= min(i, j) >= 0 and max(i, j) < len(grid) and grid[i, j]
            key = (round(x / step), round(y / step), round(yaw / YAW_RESOLUTION))
            if clear and key not in seen:
                seen.add(key)
                states.append((x, y, yaw, n))
    return np.empty((0, POSE_COLUMNS))


def crawling(problem: Problem) -> Problem:
    share = CRAWL * problem.route.cruise / problem.rates.max()
    return replace(problem, rates=share * problem.rates, times=problem.times / share)


def table_row(name: str, problems: dict[int, Problem]) -> str:
    bspline = make_planner(changed(preset(name), {"planner": "bspline"}))
    dpqp = make_planner(changed(preset(name), {"planner": "dpqp"}))
    count = Counter()
    missed = []
    seconds = {True: [], False: []}  # by whether a path was found
    for seed, problem in problems.items():
        theirs = dpqp.plan(problem)
        begun = time.thread_time()
        ours = bspline.plan(problem)
        seconds[bool(ours)].append(time.thread_time() - begun)
        count["unsafe"] += sum(not is_safe(problem, path) for path in (ours, theirs) if path)
        count.update(ours=bool(ours), theirs=bool(theirs))
        if not ours and (theirs or len(oracle(problem))):
            missed.append(seed)
    found, gave_up = (1e3 * np.percentile(seconds[key] or [0], [50, 99]) for key in (True, False))
    return (
        f"{count['ours'] + len(missed)} | {count['ours']} | {count['theirs']} | {count['unsafe']} "
        f"| {found[0]:.2f}, {found[1]:.1f} | {gave_up[0]:.1f}, {gave_up[1]:.0f} "
        f"| {', '.join(map(str, missed)) or 'none'}"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scenes", type=int, default=250, help="for each preset")
    parser.add_argument("--seed", type=int, default=30_000, help="of the first scene")
    options = parser.parse_args()
    print(
        "| Scenes | Passable | B-spline through | DP+QP through | Unsafe | Found: p50, p99, ms "
        "| Gave up: p50, p99, ms | Missed seeds |\n" + "|---" * 8 + "|"
    )
    for name in ("lab", "street"):
        seeds = range(options.seed, options.seed + options.scenes)
        problems = {seed: random_scene(preset(name), seed) for seed in seeds}
        print(f"| {name}, as drawn | {table_row(name, problems)} |", flush=True)
        problems = {seed: crawling(problem) for seed, problem in problems.items()}
        print(f"| {name}, at a crawl | {table_row(name, problems)} |", flush=True)


if __name__ == "__main__":
    main()
