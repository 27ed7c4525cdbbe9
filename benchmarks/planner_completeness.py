"""How often the planners get round random obstacles where an independent search finds a way.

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

from bilevel_cav.model.geometry import outlines
from bilevel_cav.model.scenario_file import changed
from bilevel_cav.model.vehicle import LATERAL_SHARE
from bilevel_cav.planning.limits import EDGE_SHARE
from bilevel_cav.planning.problem import Problem
from bilevel_cav.planning.registry import make_planner

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "test"))
from support.planning import is_safe, preset, random_scene, road

CRAWL = 0.15  # of the cruising speed


def oracle(problem: Problem) -> np.ndarray:
    """Return the poses of a forward way back to the route, with the whole clearance, or none."""
    route, vehicle, step = problem.route, problem.route.vehicle, problem.route.path.step
    line = route.path.points[problem.start : problem.end + 1]
    free = road(route).buffer(-EDGE_SHARE * problem.clearance)
    for box in problem.obstacles:
        solid = shapely.Polygon(outlines(box[None, :3], box[3], box[4])[0])
        free = free.difference(solid.buffer(problem.clearance))
    shapely.prepare(free)
    reach = np.abs(line[:, :2]).max() + 2 * vehicle.length
    axis = np.arange(-reach, reach, step / 3)
    grid = shapely.contains_xy(free, axis[:, None], axis[None, :])
    ring = outlines(vehicle.centres(np.zeros((1, 3))), vehicle.length, vehicle.width, 12)[0]
    grip = LATERAL_SHARE * vehicle.max_lateral_acceleration / problem.rates.max() ** 2
    bends = min(0.9 * vehicle.max_curvature, grip) * np.array([0, -0.3, 0.3, -1, 1])
    return search(grid, reach, step, ring, bends, line)


@numba.njit
def search(grid, reach, step, ring, bends, line):
    """Drive arcs of three steps, breadth first, never heading back along the route."""
    states, seen, n = [(line[0, 0], line[0, 1], line[0, 2], -1)], {(0, 0, 999)}, -1
    while (n := n + 1) < len(states):
        x0, y0, yaw0, _ = states[n]
        row = np.argmin((line[:, 0] - x0) ** 2 + (line[:, 1] - y0) ** 2)
        if abs(yaw0 - line[row, 2]) > math.pi / 2:
            continue
        arrived = math.hypot(x0 - line[-1, 0], y0 - line[-1, 1]) < 2 * step
        if arrived and abs(yaw0 - line[-1, 2]) < 0.1:
            way = []
            while n >= 0:
                way.append(states[n][:3])
                n = states[n][3]
            return np.array(way[::-1])
        for bend in bends if n else np.array([line[0, 3]]):
            x, y, yaw, clear = x0, y0, yaw0, True
            for _ in range(3):
                x += step * math.cos(yaw + bend * step / 2)
                y += step * math.sin(yaw + bend * step / 2)
                yaw += bend * step
                cos, sin = math.cos(yaw), math.sin(yaw)
                for k in range(len(ring) if clear else 0):
                    i = round((x + ring[k, 0] * cos - ring[k, 1] * sin + reach) * 3 / step)
                    j = round((y + ring[k, 0] * sin + ring[k, 1] * cos + reach) * 3 / step)
                    clear &= min(i, j) >= 0 and max(i, j) < len(grid) and grid[i, j]
            key = (round(x / step), round(y / step), round(yaw / 0.1))
            if clear and key not in seen:
                seen.add(key)
                states.append((x, y, yaw, n))
    return np.empty((0, 3))


def crawling(problem: Problem) -> Problem:
    share = CRAWL * problem.route.cruise / problem.rates.max()
    return replace(problem, rates=share * problem.rates, times=problem.times / share)


def table_row(name: str, problems: dict[int, Problem]) -> str:
    planners = [make_planner(changed(preset(name), {"planner": p})) for p in ("bspline", "dpqp")]
    count, missed, seconds = Counter(), [], {True: [], False: []}
    for seed, problem in problems.items():
        theirs, begun = planners[1].plan(problem), time.thread_time()
        ours = planners[0].plan(problem)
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
