"""Closed-loop runs: measuring one, and drawing scenarios with obstacles from a seed."""

import math

import numpy as np
from support.planning import box_beside, preset, route_of

from bilevel_cav.analysis.metrics.measurement import Measurement
from bilevel_cav.analysis.metrics.summarize import summarize
from bilevel_cav.model import topics
from bilevel_cav.model.scenario_file import make_scenario
from bilevel_cav.sim.simulation import Simulation

MANEUVERS = ["left", "straight", "right"]
NOISE = {
    "lab": {"position": 0.005, "heading": 0.01, "acceleration": 0.02, "steering": 0.02},
    "street": {"position": 0.05, "heading": 0.005, "acceleration": 0.1, "steering": 0.005},
}
SHORT_ARMS = {"lab": {}, "street": {"arm_length": 60.0, "buffer_length": 50.0}}


def fleet(*ways, **common):
    """Name vehicles a, b, c... from a road and maneuver each, and perhaps a departure."""
    keys = ("road", "maneuver", "depart")
    return [
        {"id": chr(ord("a") + n), **dict(zip(keys, way, strict=False)), **common}
        for n, way in enumerate(ways)
    ]


def noisy(name, **keys):
    return {"preset": name, "noise": NOISE[name], "intersection": SHORT_ARMS[name], **keys}


class Run:
    """A scenario driven to its end: the summary, and what each vehicle said."""

    def __init__(self, tree, **parts):
        self.scenario = make_scenario(tree) if isinstance(tree, dict) else tree
        self.simulation = Simulation(self.scenario, **parts)
        self.measurement = Measurement(self.scenario)
        self.intents = {trip.id: [] for trip in self.scenario.trips}
        for topic, time, message in self.simulation.run(detail=False):
            self.measurement.add(topic, time, message)
            if topic == topics.INTENT:
                self.intents[message.vehicle_id].append(message)
        self.measurement.close()
        self.summary = summarize(self.measurement)
        self.entries = {j.trip.id: j.entry for j in self.measurement.journeys}

    @property
    def faults(self):
        """What went wrong, in sentences."""
        return self.summary.findings

    def said(self, name):
        return {intent.reason for intent in self.intents[name]}


def obstructed(seed):
    """Draw vehicle `a` with obstacles in its way, and one or two other vehicles.

    Two scenes in three have one to three boxes in the junction, from a 2 cm pole up. In the others
    something walks across the route, on an arm or in the junction, just as `a` would pass.
    """
    random = np.random.default_rng([seed, 3])
    name = "street" if seed % 2 else "lab"
    road, maneuver = int(random.integers(1, 5)), str(random.choice(MANEUVERS))
    others = [
        (int(random.integers(1, 5)), str(random.choice(MANEUVERS)), random.uniform(1, 4))
        for _ in range(random.integers(1, 3))
    ]
    return noisy(
        name,
        seed=seed,
        vehicles=fleet((road, maneuver), *others),
        obstacles=obstacles_for(random, noisy(name), road, maneuver, moving=seed % 3 == 0),
        time_limit=90 if name == "lab" else 45,
    )


def obstacles_for(random, tree, road, maneuver, moving):
    """Draw boxes in the junction on one route, or a walker that meets a vehicle on it."""
    name = tree["preset"]
    scenario = make_scenario({"preset": name, "intersection": tree["intersection"]})
    route, unit = route_of(scenario, maneuver, road), preset(name).junction.lane_width
    boxes = []
    if not moving:
        for n in range(random.integers(1, 4)):
            station = random.uniform(route.entry + route.vehicle.length, route.exit - unit / 2)
            sizes = np.exp(random.uniform(math.log(0.02), math.log(unit / 2), 2))
            left = random.normal(0, (0.6 if n else 0.2) * unit)
            boxes.append([*box_beside(route, station, left, *sizes, random.uniform(0, math.pi)), 0])
    else:
        station = random.uniform(route.gate - unit / 2, route.clear + unit)
        launch = route.cruise / route.vehicle.max_acceleration if name == "lab" else 0
        meeting = station / route.cruise + launch / 2 + random.normal(0, 0.5)
        speed, lead = random.uniform(0.1, 0.3) * unit, min(random.uniform(4, 7), max(meeting, 4))
        x, y, heading, _, _ = route.path.at(station)
        heading += random.choice([-1, 1]) * random.uniform(1.0, math.pi - 1.0)
        vx, vy, size = speed * math.cos(heading), speed * math.sin(heading), unit / 8
        appear = max(meeting - lead, 0)
        boxes.append([x - vx * lead, y - vy * lead, heading, size, size, vx, vy, appear])
    keys = ("x", "y", "yaw", "length", "width", "vx", "vy", "appear")
    obstacles = [dict(zip(keys, map(float, box), strict=True)) for box in boxes]
    for obstacle in obstacles:
        if obstacle["vx"] or obstacle["vy"]:
            obstacle["vanish"] = obstacle["appear"] + 2 * lead
    return obstacles
