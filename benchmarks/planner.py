"""The local planner's speed and the shape of its swerves, beside DP+QP and Frenetix.

Times are CPU times of whole calls on one thread, check included. Frenetix is installed into a
temporary environment, unless --frenetix names a Python that has it.
"""

from __future__ import annotations

import os

os.environ.update(OPENBLAS_NUM_THREADS="1", OMP_NUM_THREADS="1")

import argparse
import json
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterable
from dataclasses import replace
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from bilevel_cav.model.columns import (
    BOX_COLUMNS,
    BOX_POSE,
    BOX_POSITION,
    BOX_SIZE,
    BOX_X,
    BOX_Y,
    PATH_CURVATURE,
    PATH_POSITION,
    PATH_X,
    PATH_Y,
    PATH_YAW,
)
from bilevel_cav.model.geometry import outlines
from bilevel_cav.planning.bspline.planner import SplinePlanner
from bilevel_cav.planning.dpqp.planner import DpQpPlanner
from bilevel_cav.planning.problem import Problem
from bilevel_cav.planning.swept_collision import first_contact

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "test"))
from support.planning import box_beside, middle, preset, problem_of, route_of, swerve

HERE = Path(__file__).resolve().parent
CYCLES = 300
TURNS = 5  # of each planner, one after the other, so that a change of load falls on all
PACE = 0.6  # of the route's speed: at full speed DP+QP's circle cannot get round
FRENETIX = "frenetix==0.4.0"
PLANNERS = {"B-spline": SplinePlanner, "DP+QP": DpQpPlanner}


def boxed(name="street", maneuver="straight", pace=PACE, ahead=0.0, left=0.2) -> Problem:
    """A box a quarter of a lane wide in the middle of the junction, placed in units of its size."""
    route = route_of(preset(name), maneuver)
    size = route.junction.lane_width / 4
    box = box_beside(route, middle(route) + ahead * size, left * size, size, size)
    return problem_of(route, [box], preset(name).planning.clearance, pace=pace)


def cluttered(count: int) -> Problem:
    """Occupied cells: a fifth on the box, and the rest on the paving to either side."""
    problem = boxed()
    random = np.random.default_rng(0)
    cells = np.tile([0, 0, 0, 0.2, 0.2, 0, 0], (count, 1))
    cells[:, BOX_X] = 1.8 + random.choice([-1, 1], count) * random.uniform(4.5, 6, count)
    cells[:, BOX_Y] = random.uniform(-8, 8, count)
    spread = random.uniform(-0.4, 0.4, (count // 5, 2))
    cells[::5, BOX_POSITION] = problem.obstacles[0, BOX_POSITION] + spread
    return replace(problem, obstacles=cells)


def timed(call: Callable, problems: Iterable[Problem], answers: bool = True) -> np.ndarray:
    """Return the milliseconds of each call, after one to load the kernels."""
    problems = list(problems)
    seconds = []
    call(problems[0])
    for problem in problems:
        begun = time.thread_time()
        answer = call(problem)
        seconds.append(time.thread_time() - begun)
        if (answer is not None) != answers:
            sys.exit(f"{call.__qualname__} did not answer as this benchmark expects")
    return 1e3 * np.array(seconds)


def frenetix(python: str) -> np.ndarray:
    problem = boxed()
    line = problem.route.path.points[problem.start - 40 : problem.end + 80 : 4]
    speed = float(problem.rates[0])
    box = problem.obstacles[0, BOX_POSITION]
    scene = {
        "line": line[:, PATH_POSITION].tolist(),
        "yaw": line[0, PATH_YAW],
        "vehicle": problem.route.vehicle.model_dump(),
        "box": box.tolist(),
        "station": float(np.hypot(*(box - line[0, PATH_POSITION]))) - 3 * speed,
        "speed": speed,
        "cycles": CYCLES // 5,
    }
    command = [python, "-I", str(HERE / "_frenetix.py")]
    output = subprocess.check_output(command, input=json.dumps(scene), text=True)
    return 1e3 * np.array(json.loads(output))[1:]


def install_frenetix(folder: str) -> str:
    python = f"{folder}/bin/python"
    subprocess.run([sys.executable, "-m", "venv", folder], check=True)
    subprocess.run([python, "-m", "pip", "install", "-q", FRENETIX], check=True)
    return python


def first_call(cache: str) -> float:
    """Return the CPU seconds of the first plan of a new process, with this folder as the cache."""
    code = (
        "import time, planner as p; problem = p.boxed(); begun = time.process_time();"
        "p.SplinePlanner(p.preset('street').planning).plan(problem);"
        "print(time.process_time() - begun)"
    )
    environment = os.environ | {"NUMBA_CACHE_DIR": cache}
    return float(subprocess.check_output([sys.executable, "-c", code], cwd=HERE, env=environment))


def speed_table(python: str) -> None:
    random = np.random.default_rng(0)
    settings = preset("street").planning
    ours = SplinePlanner(settings)
    theirs = DpQpPlanner(settings)
    cold = [boxed(ahead=a, left=b) for a, b in random.uniform(-1, 1, (CYCLES, 2)) * (1, 0.5)]
    nudges = np.zeros((CYCLES, 1, BOX_COLUMNS))
    nudges[:, :, BOX_POSITION] = random.normal(0, 0.05, (CYCLES, 1, 2))
    warm = [
        replace(problem, course=ours.plan(problem), obstacles=problem.obstacles + nudge)
        for problem, nudge in zip(cold, nudges, strict=True)
    ]
    blocked = replace(cold[0], obstacles=np.array([[0, 0, 0, 20, 0.2, 0, 0]]))
    far = replace(blocked, obstacles=blocked.obstacles + np.array([50, 0, 0, 0, 0, 0, 0]))

    def watch(p: Problem) -> tuple[float, int]:
        return first_contact(p.course, p.route.vehicle, p.start, p.times, p.obstacles, p.clearance)

    def turn() -> dict[str, np.ndarray]:
        return {
            "DP+QP": timed(theirs.plan, cold),
            "Frenetix, 800 samples": frenetix(python),
            "B-spline, cold start": timed(ours.plan, cold),
            "B-spline, warm start": timed(ours.plan, warm),
            "B-spline, giving up at a wall": timed(ours.plan, [blocked] * CYCLES, answers=False),
            "Watching a course, obstacle far off": timed(watch, [far] * CYCLES),
        } | {
            f"B-spline, {count:,} cells": timed(ours.plan, [cluttered(count)] * (CYCLES // 5))
            for count in (500, 1000, 2000, 5000)
        }

    turns = [turn() for _ in range(TURNS)]
    rows = {name: np.concatenate([times[name] for times in turns]) for name in turns[0]}
    unit = np.median(rows["B-spline, cold start"])
    print("| Cycle | p50, ms | p99, ms | p50 over the cold start's |\n|---|---|---|---|")
    for name, values in rows.items():
        p50, p99 = np.percentile(values, [50, 99])
        print(f"| {name} | {p50:.3g} | {p99:.3g} | {p50 / unit:.3g} |")
    with tempfile.TemporaryDirectory() as cache:
        compiling, loading = first_call(cache), first_call(cache)
    print(
        f"\nThe first plan takes {compiling:.1f} s to compile, and {loading:.2f} s once cached.\n"
    )


def shape_table() -> None:
    print("| Scene | Planner | Swerve width, m | Peak curvature, 1/m |\n|---|---|---|---|")
    for name, maneuver, pace in (
        ("street", "straight", 1.0),
        ("street", "straight", PACE),
        ("street", "left", PACE),
        ("lab", "straight", 1.0),
        ("lab", "left", 1.0),
    ):
        problem = boxed(name, maneuver, pace)
        for label, planner in PLANNERS.items():
            figures = "no way | no way"
            if path := planner(preset(name).planning).plan(problem):
                width = swerve(problem.route, path)
                curvature = path.points[:, PATH_CURVATURE]
                figures = f"{np.abs(width).max():.2f} | {np.abs(curvature).max():.3f}"
            print(f"| {name}, {maneuver}, {problem.rates.min():.1f} m/s | {label} | {figures} |")


def draw(target: Path) -> None:
    """Draw both planners' paths round the box, and their curvature."""
    problem = boxed()
    route = problem.route
    rows = slice(problem.start, problem.end + 1)
    figure = Figure(figsize=(8, 4.6), layout="constrained")
    above, below = figure.subplots(2, sharex=True, height_ratios=(3, 2))
    for x0, y0, x1, y1 in route.walls:
        above.plot([y0, y1], [-x0, -x1], color="0.4", linewidth=1)
    x, y = outlines(problem.obstacles[:, BOX_POSE], *problem.obstacles[0, BOX_SIZE])[0].T
    above.fill(y, -x, color="0.15")
    for label, planner in PLANNERS.items():
        points = planner(preset("street").planning).plan(problem).points[rows]
        (line,) = above.plot(points[:, PATH_Y], -points[:, PATH_X], label=label)
        centres = route.vehicle.centres(points[::8])
        for body in outlines(centres, route.vehicle.length, route.vehicle.width):
            x, y = body.T
            above.fill(y, -x, color=line.get_color(), alpha=0.13, linewidth=0)
        below.plot(points[:, PATH_Y], points[:, PATH_CURVATURE])
    above.set(xlim=(-18, 18), ylim=(-8.5, 2.5), aspect="equal", ylabel="West, m")
    above.legend(loc="lower right")
    below.set(xlabel="North, m", ylabel="Curvature, 1/m")
    figure.savefig(target, dpi=110)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--frenetix", metavar="PYTHON", help="of an environment that has Frenetix")
    parser.add_argument("--picture", type=Path, metavar="PNG", help="only draw the two swerves")
    options = parser.parse_args()
    if options.picture:
        draw(options.picture)
    else:
        with tempfile.TemporaryDirectory() as folder:
            speed_table(options.frenetix or install_frenetix(folder))
        shape_table()


if __name__ == "__main__":
    main()
