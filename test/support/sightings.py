"""A closed-loop run, with what each vehicle sensed set against the truth."""

import math
from collections import defaultdict

import numpy as np

from bilevel_cav.analysis.metrics.measurement import Measurement
from bilevel_cav.analysis.metrics.summarize import summarize
from bilevel_cav.model import topics
from bilevel_cav.model.scenario_file import load_scenario
from bilevel_cav.sim.simulation import Simulation


class Sightings:
    def __init__(self, name, sensor, **changes):
        self.scenario = load_scenario(name, {"sensing": {"sensor": sensor}, **changes})
        self.pose_error = 0.0  # the largest, m
        self.phantoms = []  # the time of each box that is no obstacle
        self.velocities = defaultdict(list)  # by vehicle and obstacle: time, error, whether moving
        simulation, measurement = Simulation(self.scenario), Measurement(self.scenario)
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
        return sum(moves for rows in self.tracks(False) for _, _, moves in rows)

    def tracks(self, moving):
        """Return each vehicle's sightings of each moving obstacle, or of each standing one."""
        return [
            rows
            for (_, obstacle), rows in self.velocities.items()
            if bool(obstacle.vx or obstacle.vy) == moving
        ]

    def delays(self):
        """Return how long each vehicle took from first seeing a mover to knowing that it moves."""
        return [
            next((time for time, _, moves in rows if moves), math.inf) - rows[0][0]
            for rows in self.tracks(True)
        ]

    def velocity_errors(self):
        return [error for rows in self.tracks(True) for _, error, moves in rows if moves]

    def _compare(self, time, who, boxes):
        there = {o: np.array(box) for o in self.scenario.obstacles if (box := o.box(time))}
        slack = 3 * self.scenario.sensing.tolerance
        for box in boxes:
            gaps = {
                o: math.dist(box[:2], true[:2]) - math.hypot(*true[3:5]) / 2
                for o, true in there.items()
            }
            if min(gaps.values(), default=math.inf) > slack:
                self.phantoms.append(time)
                continue
            obstacle = min(gaps, key=gaps.get)
            error = math.dist(box[5:], there[obstacle][5:])
            self.velocities[who, obstacle].append((time, error, bool(box[5:].any())))
