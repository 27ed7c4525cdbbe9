"""Times Frenetix's planning cycle. It runs in an environment of its own, without this project.

Reads a scene as JSON from standard input, and prints the CPU seconds of each cycle as JSON. A
cycle samples, converts, tests, costs and sorts the trajectories. It uses the cheapest of
Frenetix's obstacle costs. The collision check that must follow is not counted.
"""

import itertools
import json
import sys
import time

import frenetix
import numpy as np
from frenetix import trajectory_functions
from frenetix.trajectory_functions import cost_functions, feasability_functions

PERIOD = 0.1  # s
HORIZON = 3.0  # s
# How many of each are sampled.
DURATIONS = 8
SPEEDS = 10
OFFSETS = 10


def handler_for(scene):
    car = scene["vehicle"]
    handler = frenetix.TrajectoryHandler(dt=PERIOD)
    frame = frenetix.CoordinateSystemWrapper(np.array(scene["line"]))
    handler.add_function(trajectory_functions.FillCoordinates(False, scene["yaw"], frame, HORIZON))
    steering = car["max_steering"], car["wheelbase"], False
    for limit in (
        feasability_functions.CheckYawRateConstraint(*steering),
        feasability_functions.CheckCurvatureConstraint(*steering),
        feasability_functions.CheckAccelerationConstraint(
            car["max_speed"], car["max_acceleration"], False
        ),
    ):
        handler.add_feasability_function(limit)
    for cost in (
        cost_functions.CalculateLateralJerkCost("lateral_jerk", 0.2),
        cost_functions.CalculateLongitudinalJerkCost("longitudinal_jerk", 0.2),
        cost_functions.CalculateDistanceToReferencePathCost("reference", 5.0),
        cost_functions.CalculateDistanceToObstacleCost("box", 100.0, np.array([scene["box"]])),
    ):
        handler.add_cost_function(cost)
    return handler


def main():
    scene = json.load(sys.stdin)
    handler = handler_for(scene)
    speed = scene["speed"]
    ends = itertools.product(
        np.linspace(1.6, HORIZON, DURATIONS),
        np.linspace(0.6, 1.1, SPEEDS) * speed,
        np.linspace(-3, 3, OFFSETS),
    )
    samples = np.array(
        [[0, t, scene["station"], speed, 0, v, 0, 0, 0, 0, d, 0, 0] for t, v, d in ends], float
    )
    seconds = []
    for _ in range(scene["cycles"]):
        begun = time.process_time()
        handler.reset_Trajectories()
        handler.generate_trajectories(samples, False)
        handler.evaluate_all_current_functions(False)
        best = next(iter(handler.get_sorted_trajectories()))
        seconds.append(time.process_time() - begun)
        if not best.feasible:
            sys.exit("Frenetix found no feasible trajectory")
    json.dump(seconds, sys.stdout)


if __name__ == "__main__":
    main()
