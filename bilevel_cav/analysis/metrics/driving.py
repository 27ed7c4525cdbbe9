"""How one crossing was driven, from its speeds: stops, time in the queue, jerk and fuel."""

from __future__ import annotations

import math

import numpy as np

from bilevel_cav.analysis.metrics.emissions import emission_class, emission_rates
from bilevel_cav.model.jit import Array
from bilevel_cav.model.vehicle import VehicleType

# Shares of the reference speed. At 8 m/s they are SUMO's 0.1 m/s for a halt, 1 m/s, and 4.8 km/h.
STOPPED_SHARE = 1 / 80
MOVING_SHARE = 1 / 8  # it must be faster again before another stop counts
QUEUED_SHARE = 1 / 6
SPAN = 0.5  # s over which each acceleration is taken, so that a sensor's noise is not called jerk


class Driving:
    """Takes one vehicle's speeds at ticks that are `step` apart, a few at a time."""

    def __init__(self, vehicle: VehicleType, reference_speed: float, step: float) -> None:
        self.stops = 0
        self.queued: list[tuple[float, float]] = []  # the spans of time in which it was slow
        self._reference_speed = reference_speed
        self._step = step
        self._emission_class = emission_class(vehicle)
        self._is_moving = False
        self._recent = np.empty((0, 2))  # the last two rows of time and speed, `SPAN` apart
        self._squared_jerk = 0.0
        self._jerks = 0
        self._emitted = np.zeros(2)

    @property
    def jerk(self) -> float | None:
        """The root mean square along its path, m/s³."""
        return math.sqrt(self._squared_jerk / self._jerks) if self._jerks else None

    @property
    def emitted(self) -> tuple[float, float] | tuple[None, None]:
        """Its fuel and its CO2, in g."""
        fuel, co2 = self._emitted.tolist()
        return (fuel, co2) if self._emission_class else (None, None)

    def add_approach(self, times: Array, speeds: Array) -> None:
        """Take the ticks before it enters the conflict area."""
        is_slow = speeds < QUEUED_SHARE * self._reference_speed
        edges = np.flatnonzero(np.diff(is_slow, prepend=False, append=False))
        for first, after in edges.reshape(-1, 2):
            self.queued.append((float(times[first]), float(times[after - 1]) + self._step))

    def count_stops(self, speeds: Array) -> None:
        """Take the ticks before it is through. Parking afterwards is no stop."""
        is_moving = speeds > MOVING_SHARE * self._reference_speed
        is_stopped = speeds < STOPPED_SHARE * self._reference_speed
        states = np.concatenate([[self._is_moving], is_moving[is_moving | is_stopped]])
        self.stops += int((states[:-1] & ~states[1:]).sum())
        self._is_moving = bool(states[-1])

    def add(self, times: Array, speeds: Array) -> None:
        """Take every tick."""
        on_span = np.rint(times / self._step) % round(SPAN / self._step) == 0
        known = len(self._recent)
        rows = np.concatenate([self._recent, np.column_stack([times, speeds])[on_span]])
        self._recent = rows[-2:].copy()
        times, speeds = rows.T
        accelerations = np.diff(speeds) / np.diff(times)
        jerks = np.diff(accelerations) / np.diff(times)[1:]
        self._squared_jerk += float(jerks @ jerks)
        self._jerks += len(jerks)
        if self._emission_class:
            new = slice(max(known - 1, 0), None)
            mean_speeds = (speeds[1:] + speeds[:-1]) / 2
            rates = emission_rates(self._emission_class, mean_speeds[new], accelerations[new])
            self._emitted += np.diff(times)[new] @ rates
