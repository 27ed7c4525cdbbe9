"""One vehicle's way through the junction, measured from its poses alone."""

from __future__ import annotations

import math

import numpy as np

from bilevel_cav.analysis.metrics.gaps import touching
from bilevel_cav.model.demand import Trip
from bilevel_cav.model.geometry import covered
from bilevel_cav.model.jit import Array, Indices, kernel
from bilevel_cav.model.scenario import Scenario

STEP = 0.02  # s; poses are compared on this common clock, whose instants are *ticks*
OUT_SHARE = 0.45  # of its length that a centre must be down its exit lane, to have completed
SKETCH_ERROR = 1 / 200  # of a lane's width, by which the report's track may leave the true one


class Journey:
    """Fed with rows of time, x, y, yaw and speed, a stretch at a time."""

    def __init__(self, scenario: Scenario, trip: Trip, planned: bool) -> None:
        self.scenario, self.trip, self.planned = scenario, trip, planned
        self.vehicle = scenario.vehicle_types[trip.type]
        self.entry: float | None = None  # when the body first touched the conflict area
        self.completed = False
        self._sketch: list[Array] = []
        self._last_touch: float | None = None
        self._centre_out: float | None = None
        self._last_row: Array = np.empty((0, 5))

    @property
    def exit(self) -> float | None:
        """When the body last touched the conflict area, if the vehicle got through."""
        return self._last_touch if self.completed else None

    @property
    def delay(self) -> float | None:
        """How much later its centre left the conflict area than at the reference speed."""
        if not self.completed or self._centre_out is None:
            return None
        junction = self.scenario.junction
        movement = junction.movements[self.trip.movement]
        arm = 0.0 if self.planned else junction.lanes[movement.source].length
        free = (arm + movement.nominal_length) / self.scenario.reference_speed
        return max(0.0, self._centre_out - self.trip.depart - free)

    def track(self) -> Array:
        """Return the few rows from which all the others can be interpolated."""
        return np.concatenate([np.empty((0, 5)), *self._sketch])

    def follow(self, rows: Array, since: float) -> tuple[Indices, Array]:
        """Return the ticks that these rows add, and the body at each.

        They are joined to the rows before, if the last of those is from the time `since`.
        """
        joined = int(len(self._last_row) and self._last_row[0, 0] == since)
        rows = np.concatenate([self._last_row[:joined], rows])
        rows[:, 3] = np.unwrap(rows[:, 3])
        self._last_row = rows[-1:].copy()
        start = rows[0, 0] / STEP
        first = math.floor(start + 1e-6) + 1 if joined else math.ceil(start - 1e-6)
        ticks = np.arange(first, math.floor(rows[-1, 0] / STEP + 1e-6) + 1, dtype=np.int64)
        times = ticks * STEP
        bodies = np.empty((len(ticks), 5))
        for column in range(3):
            bodies[:, column] = np.interp(times, rows[:, 0], rows[:, column + 1])
        bodies[:, 3:] = self.vehicle.length, self.vehicle.width
        self._measure(times, bodies)
        error = SKETCH_ERROR * self.scenario.junction.lane_width
        self._sketch.append(rows[_key_rows(rows, self.vehicle.length / 2, error)[joined:]])
        return ticks, bodies

    def _measure(self, times: Array, bodies: Array) -> None:
        junction = self.scenario.junction
        inside = times[touching(bodies, junction.conflict_area)]
        again = self.exit is not None and len(inside) and inside[0] > self.exit + 1.5 * STEP
        if len(inside) and not again:  # of a robot that is sent round twice, the first trip counts
            self.entry = float(inside[0]) if self.entry is None else self.entry
            self._last_touch = float(inside[-1])
        if self.entry is None or self.completed:
            return
        target = junction.lanes[junction.movements[self.trip.movement].target]
        mouth, onward = target.line[:2]
        ahead = (bodies[:, :2] - mouth) @ (onward - mouth) / math.dist(mouth, onward)
        out = (ahead >= 0) & (times >= self.entry)
        if self._centre_out is None and out.any():
            self._centre_out = float(times[out][0])
        clear = bodies[out & (ahead >= OUT_SHARE * self.vehicle.length), :2]
        if len(clear):
            road = [
                lane.surface(beyond=self.vehicle.length)
                for lane in junction.layout.lanes
                if lane.road == target.road and not lane.inbound
            ]
            self.completed = bool(covered(np.ascontiguousarray(clear), road).any())


@kernel
def _key_rows(rows: Array, arm: float, error: float) -> Indices:
    """Choose rows such that interpolation moves no point, `arm` from the centre, by `error`."""
    keep = np.zeros(len(rows), np.bool_)
    keep[0] = keep[-1] = True
    start = 0
    for end in range(2, len(rows)):
        for n in range(start + 1, end):
            share = (rows[n, 0] - rows[start, 0]) / (rows[end, 0] - rows[start, 0])
            dx = rows[start, 1] + share * (rows[end, 1] - rows[start, 1]) - rows[n, 1]
            dy = rows[start, 2] + share * (rows[end, 2] - rows[start, 2]) - rows[n, 2]
            turn = rows[start, 3] + share * (rows[end, 3] - rows[start, 3]) - rows[n, 3]
            if math.sqrt(dx * dx + dy * dy) + abs(turn) * arm > error:
                start = end - 1
                keep[start] = True
                break
    return np.flatnonzero(keep)
