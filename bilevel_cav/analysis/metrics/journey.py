"""One vehicle's journey through the junction, measured from its poses alone."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from statistics import fmean
from typing import NamedTuple

import numpy as np

from bilevel_cav.analysis.metrics.columns import (
    BODY_COLUMNS,
    SAMPLE_COLUMNS,
    SAMPLE_POSE,
    SAMPLE_SPEED,
    SAMPLE_TIME,
    SAMPLE_X,
    SAMPLE_Y,
    SAMPLE_YAW,
)
from bilevel_cav.analysis.metrics.passage import STEP, Passage
from bilevel_cav.model.columns import BOX_POSE, BOX_SIZE
from bilevel_cav.model.jit import Array, Indices, kernel
from bilevel_cav.model.laps import has_turned, next_route
from bilevel_cav.model.scenario import Scenario
from bilevel_cav.model.trips import Trip

TRACK_TOLERANCE = 1 / 200  # of a lane's width, by which the report's track may leave the true one
NO_SAMPLES: Array = np.empty((0, SAMPLE_COLUMNS))


class Stretch(NamedTuple):
    passage: Passage
    ticks: Indices
    bodies: Array


class Journey:
    """Takes a vehicle's samples a window at a time, and keeps a simplified track."""

    def __init__(self, scenario: Scenario, trip: Trip, planned: bool) -> None:
        self.scenario = scenario
        self.planned = planned
        self.vehicle = scenario.vehicle_types[trip.type]
        self.passages = [Passage(scenario, trip, planned)]  # one for each lap that it has begun
        self._track_parts: list[Array] = []
        self._last_sample = NO_SAMPLES

    @property
    def trip(self) -> Trip:
        return self.passages[0].trip

    @property
    def entry(self) -> float | None:
        """When the body first touched the conflict area."""
        return self.passages[0].entry

    @property
    def completed(self) -> bool:
        return len(self.passages) == self.scenario.laps and self.passages[-1].completed

    @property
    def exit(self) -> float | None:
        """When the body last touched the conflict area, if the vehicle drove all its laps."""
        return self.passages[-1].exit if self.completed else None

    @property
    def delay(self) -> float | None:
        """The mean over its laps, if it drove them all."""
        delays = [delay for passage in self.passages if (delay := passage.delay) is not None]
        return fmean(delays) if self.completed and delays else None

    def track(self) -> Array:
        """Return the few samples from which all the others can be interpolated."""
        return np.concatenate([NO_SAMPLES, *self._track_parts])

    def add(self, samples: Array, previous_end: float) -> list[Stretch]:
        """Return the ticks that these samples add to each passage, and the body at each.

        They continue the samples before, if the last of those is from the time `previous_end`.
        """
        continues = len(self._last_sample) and self._last_sample[0, SAMPLE_TIME] == previous_end
        overlap = 1 if continues else 0
        samples = np.concatenate([self._last_sample[:overlap], samples])
        samples[:, SAMPLE_YAW] = np.unwrap(samples[:, SAMPLE_YAW])
        self._last_sample = samples[-1:].copy()

        start, end = samples[0, SAMPLE_TIME] / STEP, samples[-1, SAMPLE_TIME] / STEP
        first = math.floor(start + 1e-6) + 1 if continues else math.ceil(start - 1e-6)
        ticks = np.arange(first, math.floor(end + 1e-6) + 1, dtype=np.int64)
        times = ticks * STEP
        bodies = np.empty((len(ticks), BODY_COLUMNS))
        bodies[:, BOX_POSE] = interpolate_pose(samples, times).T
        bodies[:, BOX_SIZE] = self.vehicle.length, self.vehicle.width
        speeds = np.interp(times, samples[:, SAMPLE_TIME], np.abs(samples[:, SAMPLE_SPEED]))
        stretches = [
            Stretch(passage, ticks[rows], bodies[rows])
            for passage, rows in self._follow_laps(times, bodies, speeds)
        ]

        tolerance = TRACK_TOLERANCE * self.scenario.junction.lane_width
        kept = _simplify(samples, self.vehicle.length / 2, tolerance)
        self._track_parts.append(samples[kept[overlap:]])
        return stretches

    def _follow_laps(
        self, times: Array, bodies: Array, speeds: Array
    ) -> Iterator[tuple[Passage, slice]]:
        """Give each passage its rows. A lap begins once the vehicle is on its next entry lane."""
        start = search_from = 0
        while True:
            passage = self.passages[-1]
            turned = None
            if len(self.passages) < self.scenario.laps:
                onward = next_route(self.scenario.routes, self.scenario.route(passage.trip))
                poses = enumerate(bodies[search_from:, BOX_POSE].tolist(), search_from)
                turned = next((n for n, pose in poses if has_turned(onward, *pose)), None)
            rows = slice(start, turned)
            passage.add(times[rows], bodies[rows], speeds[rows])
            yield passage, rows
            if turned is None:
                return
            start, search_from = turned, turned + 1
            if passage.completed:  # otherwise it only crosses that lane's line, in the junction
                trip = replace(
                    passage.trip,
                    road=onward.source.road,
                    movement=onward.movement.id,
                    depart=float(times[turned]),
                )
                self.passages.append(Passage(self.scenario, trip, self.planned))


def interpolate_pose(samples: Array, time: float | Array) -> Array:
    """Return x, y and yaw at a time. For several times, each of the three is a row."""
    times = samples[:, SAMPLE_TIME]
    return np.array([np.interp(time, times, column) for column in samples[:, SAMPLE_POSE].T])


@kernel
def _simplify(samples: Array, radius: float, tolerance: float) -> Indices:
    """Choose samples so that interpolation keeps all within `radius` of the centre in tolerance."""
    times = samples[:, SAMPLE_TIME]
    x, y = samples[:, SAMPLE_X], samples[:, SAMPLE_Y]
    yaw = samples[:, SAMPLE_YAW]
    keep = np.zeros(len(samples), np.bool_)
    keep[0] = keep[-1] = True
    start = 0
    for end in range(2, len(samples)):
        for n in range(start + 1, end):
            share = (times[n] - times[start]) / (times[end] - times[start])
            dx = x[start] + share * (x[end] - x[start]) - x[n]
            dy = y[start] + share * (y[end] - y[start]) - y[n]
            turn = yaw[start] + share * (yaw[end] - yaw[start]) - yaw[n]
            if math.sqrt(dx * dx + dy * dy) + abs(turn) * radius > tolerance:
                start = end - 1
                keep[start] = True
                break
    return np.flatnonzero(keep)
