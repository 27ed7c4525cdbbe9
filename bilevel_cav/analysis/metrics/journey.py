"""One vehicle's journey through the junction, measured from its poses alone."""

from __future__ import annotations

import math

import numpy as np

from bilevel_cav.analysis.metrics.columns import (
    BODY_COLUMNS,
    SAMPLE_COLUMNS,
    SAMPLE_POSE,
    SAMPLE_TIME,
    SAMPLE_X,
    SAMPLE_Y,
    SAMPLE_YAW,
)
from bilevel_cav.analysis.metrics.gaps import touching
from bilevel_cav.model.columns import BOX_POSE, BOX_POSITION, BOX_SIZE
from bilevel_cav.model.demand import Trip
from bilevel_cav.model.geometry import covered
from bilevel_cav.model.jit import Array, Indices, kernel
from bilevel_cav.model.scenario import Scenario

STEP = 0.02  # s; poses are compared on this common clock, whose instants are *ticks*
OUT_SHARE = 0.45  # of its length that a centre must be down its exit lane, to have completed
SECOND_TRIP_GAP = 1.5 * STEP  # s off the conflict area, after which a touch is a new trip
TRACK_TOLERANCE = 1 / 200  # of a lane's width, by which the report's track may leave the true one
NO_SAMPLES: Array = np.empty((0, SAMPLE_COLUMNS))


class Journey:
    """Takes a vehicle's samples a window at a time, and keeps a simplified track."""

    def __init__(self, scenario: Scenario, trip: Trip, planned: bool) -> None:
        self.scenario = scenario
        self.trip = trip
        self.planned = planned
        self.vehicle = scenario.vehicle_types[trip.type]
        self.entry: float | None = None  # when the body first touched the conflict area
        self.completed = False
        self._track_parts: list[Array] = []
        self._last_touch: float | None = None  # of the conflict area
        self._centre_exit: float | None = None  # when the centre left the conflict area
        self._last_sample = NO_SAMPLES

    @property
    def exit(self) -> float | None:
        """When the body last touched the conflict area, if the vehicle got through."""
        return self._last_touch if self.completed else None

    @property
    def delay(self) -> float | None:
        """How much later its centre left the conflict area than at the reference speed."""
        if not self.completed or self._centre_exit is None:
            return None
        junction = self.scenario.junction
        movement = junction.movements[self.trip.movement]
        approach = 0.0 if self.planned else junction.lanes[movement.source].length
        free_flow_time = (approach + movement.nominal_length) / self.scenario.reference_speed
        return max(0.0, self._centre_exit - self.trip.depart - free_flow_time)

    def track(self) -> Array:
        """Return the few samples from which all the others can be interpolated."""
        return np.concatenate([NO_SAMPLES, *self._track_parts])

    def add(self, samples: Array, previous_end: float) -> tuple[Indices, Array]:
        """Return the ticks that these samples add, and the body at each.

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
        self._find_touches(times, bodies)
        self._find_exit(times, bodies)

        tolerance = TRACK_TOLERANCE * self.scenario.junction.lane_width
        kept = _simplify(samples, self.vehicle.length / 2, tolerance)
        self._track_parts.append(samples[kept[overlap:]])
        return ticks, bodies

    def _find_touches(self, times: Array, bodies: Array) -> None:
        """Note the first and last touch of the conflict area. Only the first trip counts."""
        touches = times[touching(bodies, self.scenario.junction.conflict_area)]
        if not len(touches):
            return
        if self.exit is not None and touches[0] > self.exit + SECOND_TRIP_GAP:
            return
        if self.entry is None:
            self.entry = float(touches[0])
        self._last_touch = float(touches[-1])

    def _find_exit(self, times: Array, bodies: Array) -> None:
        """Note when the centre reaches the exit road, and whether it goes on along it."""
        if self.entry is None or self.completed:
            return
        junction = self.scenario.junction
        target = junction.lanes[junction.movements[self.trip.movement].target]
        start, onward = target.line[:2]
        along = (bodies[:, BOX_POSITION] - start) @ (onward - start) / math.dist(start, onward)
        out = (along >= 0) & (times >= self.entry)
        if self._centre_exit is None and out.any():
            self._centre_exit = float(times[out][0])
        clear = bodies[out & (along >= OUT_SHARE * self.vehicle.length), BOX_POSITION]
        if len(clear):
            exit_lanes = [
                lane.surface(beyond=self.vehicle.length)
                for lane in junction.layout.lanes
                if lane.road == target.road and not lane.inbound
            ]
            self.completed = bool(covered(np.ascontiguousarray(clear), exit_lanes).any())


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
