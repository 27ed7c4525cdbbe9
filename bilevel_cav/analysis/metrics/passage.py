"""One crossing of one vehicle: when it entered and left, its delay, and how it drove."""

from __future__ import annotations

import math

import numpy as np

from bilevel_cav.analysis.metrics.driving import Driving
from bilevel_cav.analysis.metrics.gaps import touching
from bilevel_cav.model.columns import BOX_POSITION
from bilevel_cav.model.geometry import covered
from bilevel_cav.model.jit import Array
from bilevel_cav.model.scenario import Scenario
from bilevel_cav.model.trips import Trip

STEP = 0.02  # s; poses are compared on this common clock, whose instants are *ticks*
OUT_SHARE = 0.45  # of its length that a centre must be down its exit lane, to have completed
PROMPT = 0.25  # s after its departure, within which a vehicle has not been kept waiting
SECOND_TRIP_GAP = 1.5 * STEP  # s off the conflict area, after which a touch is a new trip


class Passage:
    def __init__(self, scenario: Scenario, trip: Trip, planned: bool) -> None:
        self.scenario = scenario
        self.trip = trip
        self.planned = planned
        self.vehicle = scenario.vehicle_types[trip.type]
        self.entry: float | None = None  # when the body first touched the conflict area
        self.completed = False
        self.driving = Driving(self.vehicle, scenario.reference_speed, STEP)
        self.pet: float | None = None  # its least post-encroachment time behind another, s
        self._appeared: float | None = None
        self._was_inside = False
        self._last_touch: float | None = None  # of the conflict area
        self._centre_exit: float | None = None  # when the centre left the conflict area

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

    def queued(self, end: float) -> list[tuple[float, float]]:
        """Return the spans of time in which it waited for room on its arm, or was slow on it."""
        let_in = self.entry if self.planned else self._appeared
        let_in = end if let_in is None else let_in
        was_kept_out = let_in > self.trip.depart + PROMPT
        return [(self.trip.depart, let_in)] * was_kept_out + self.driving.queued

    def add(self, times: Array, bodies: Array, speeds: Array) -> None:
        if not len(times):
            return
        if self._appeared is None:
            self._appeared = float(times[0])
        self._find_touches(times, bodies)
        self._find_exit(times, bodies)
        if self.planned:
            return
        approaching = times < (math.inf if self.entry is None else self.entry)
        not_through = times <= (math.inf if self.exit is None else self.exit)
        self.driving.add_approach(times[approaching], speeds[approaching])
        self.driving.count_stops(speeds[not_through])
        self.driving.add(times, speeds)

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
        # After a U-turn it leaves the way it came, so first it must be short of its exit lane.
        inside = np.logical_or.accumulate((along < 0) & (times >= self.entry)) | self._was_inside
        self._was_inside = bool(inside[-1])
        out = (along >= 0) & inside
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
