"""A sensing vehicle in a scene of boxes."""

import math
from functools import cache

import numpy as np
from shapely import affinity, geometry, union_all

from bilevel_cav.model.columns import BOX_COLUMNS, BOX_POSITION, BOX_VELOCITY
from bilevel_cav.model.scenario_file import load_scenario
from bilevel_cav.onboard.localization.pose_estimator import PoseEstimator
from bilevel_cav.perception.perception import Perception
from bilevel_cav.sim.plant import State
from bilevel_cav.sim.sensors import Sensors

NOISE = {"lab": (0.005, 0.01), "street": (0.05, 0.005)}  # of the position and of the heading


@cache
def scenario(preset="lab", sensor="objects", noise=1, seed=0):
    """Return a scenario with this many times the preset's usual noise."""
    position, heading = NOISE[preset]
    changes = {
        "seed": seed,
        "sensing": {"sensor": sensor},
        "noise": {"position": noise * position, "heading": noise * heading},
    }
    return load_scenario("lab_diagonal" if preset == "lab" else "street_pedestrian", changes)


def boxes(*rows):
    """Return an array of boxes. A row without a velocity stands."""
    padded = [[*row, 0, 0][:BOX_COLUMNS] for row in rows]
    return np.array(padded, dtype=float).reshape(-1, BOX_COLUMNS)


def at(time, rows):
    """Return where these boxes are at a time."""
    moved = rows.copy()
    moved[:, BOX_POSITION] += time * rows[:, BOX_VELOCITY]
    return moved


def shape(rows):
    """Return the area that these boxes cover, for Shapely."""
    polygons = []
    for x, y, yaw, length, width, *_ in rows:
        upright = geometry.box(-length / 2, -width / 2, length / 2, width / 2)
        polygons.append(affinity.translate(affinity.rotate(upright, yaw, use_radians=True), x, y))
    return union_all(polygons)


class Observer:
    """Drives from the origin along x, or on an arc, and senses every 0.1 s."""

    def __init__(self, scenario, speed=0.0, yaw_rate=0.0):
        vehicle = scenario.vehicle_types["default"]
        self.sensors = Sensors(scenario, "me", vehicle, (0.0, 0.0, 0.0))
        self.estimator = PoseEstimator((0.0, 0.0, 0.0), vehicle, scenario.sensing)
        self.perception = Perception(vehicle, scenario.sensing)
        self.speed = speed
        self.yaw_rate = yaw_rate
        self.steps = 0

    @property
    def time(self):
        """Of the next look."""
        return self.steps / 10

    def state(self, time):
        yaw = self.yaw_rate * time
        chord = self.speed * time * np.sinc(yaw / math.tau)
        x, y = chord * math.cos(yaw / 2), chord * math.sin(yaw / 2)
        return State(float(x), float(y), yaw, self.speed, self.yaw_rate)

    def look(self, obstacles=None, vehicles=None, reports=None):
        obstacles, vehicles, reports = (
            boxes() if b is None else b for b in (obstacles, vehicles, reports)
        )
        now = self.time
        for time in (now - 0.05, now) if self.steps else (now,):
            self.estimator.update(time, self.sensors.odometry(time, self.state(time)))
        estimate = self.estimator.estimate(now)
        reading = self.sensors.look(now, self.state(now), obstacles, vehicles)
        self.perception.observe(now, "sensor", reading, estimate)
        self.steps += 1
        return self.perception.surroundings(now, estimate, reports)

    def watch(self, seconds, obstacles):
        """Return what is made of boxes that keep their velocity, at each look."""
        return [self.look(at(self.time, obstacles)).obstacles for _ in range(round(10 * seconds))]
