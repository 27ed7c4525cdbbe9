"""A closed-loop run, with what each vehicle sensed set against the truth."""

import math
from collections import defaultdict
from typing import NamedTuple

import numpy as np

from bilevel_cav.analysis.metrics.measurement import Measurement
from bilevel_cav.analysis.metrics.summarize import summarize
from bilevel_cav.model import topics
from bilevel_cav.model.columns import BOX_POSITION, BOX_SIZE, BOX_VELOCITY
from bilevel_cav.model.scenario_file import load_scenario
from bilevel_cav.sim.simulation import Simulation


class Sighting(NamedTuple):
    time: float
    velocity_error: float
    moves: bool  # as the vehicle saw it


class Sightings:
    def __init__(self, name, sensor, **changes):
        self.scenario = load_scenario(name, {"sensing": {"sensor": sensor}, **changes})
        self.pose_error = 0.0  # the largest, m
        self.phantoms = []  # the time of each box that is no obstacle
        self._tracks = defaultdict(list)  # the sightings, by vehicle and obstacle
        simulation = Simulation(self.scenario)
        measurement = Measurement(self.scenario)
        for topic, time, message in simulation.run(detail=False):
            measurement.add(topic, time, message)
            if topic == topics.GROUND_TRUTH:
                for who, (x, y, *_) in zip(message.vehicle_ids, message.vehicles, strict=True):
                    robot = simulation.robots[who]
                    miss = math.hypot(robot.estimate.x - x, robot.estimate.y - y)
                    self.pose_error = max(self.pose_error, miss)
                    self._compare(time, who, robot.surroundings.obstacles)
        measurement.close()
        self.summary = summarize(measurement)

    @property
    def false_motions(self):
        """Count the sightings of a standing obstacle that gave it a velocity."""
        return sum(each.moves for track in self.tracks(moving=False) for each in track)

    def tracks(self, moving):
        """Return each vehicle's sightings of each moving obstacle, or of each standing one."""
        return [
            track
            for (_, obstacle), track in self._tracks.items()
            if bool(obstacle.vx or obstacle.vy) == moving
        ]

    def delays(self):
        """Return how long each vehicle took from first seeing a mover to knowing that it moves."""
        return [
            next((each.time for each in track if each.moves), math.inf) - track[0].time
            for track in self.tracks(moving=True)
        ]

    def velocity_errors(self):
        tracks = self.tracks(moving=True)
        return [each.velocity_error for track in tracks for each in track if each.moves]

    def _compare(self, time, who, boxes):
        there = {o: np.array(box) for o in self.scenario.obstacles if (box := o.box(time))}
        slack = 3 * self.scenario.sensing.tolerance
        for box in boxes:
            gaps = {
                o: math.dist(box[BOX_POSITION], true[BOX_POSITION])
                - math.hypot(*true[BOX_SIZE]) / 2
                for o, true in there.items()
            }
            if min(gaps.values(), default=math.inf) > slack:
                self.phantoms.append(time)
                continue
            obstacle = min(gaps, key=gaps.get)
            error = math.dist(box[BOX_VELOCITY], there[obstacle][BOX_VELOCITY])
            moves = bool(box[BOX_VELOCITY].any())
            self._tracks[who, obstacle].append(Sighting(time, error, moves))
