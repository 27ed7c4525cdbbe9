"""The timed trajectory at the heart of a tunnel, and the speed profile that times it."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from bilevel_cav.model.columns import (
    CROSSING_COLUMNS,
    CROSSING_RATE,
    CROSSING_STATION,
    CROSSING_TIME,
    PATH_CURVATURE,
    PATH_STRETCH,
)
from bilevel_cav.model.jit import Array, kernel
from bilevel_cav.model.road.path import Path
from bilevel_cav.model.vehicle import ACCELERATION_SHARE, BRAKING_SHARE, LATERAL_SHARE, VehicleType

MAX_ROWS = 4096
MAX_DURATION = 900  # s


@dataclass(frozen=True, eq=False)
class Crossing:
    """Rows of time, station, station rate, and the pivot's x, y and yaw.

    Time 0 is when the vehicle passes its gate, or sets off if it starts from rest. Rows run from
    a stopping distance before the zone to one after it. Between rows the acceleration is constant.
    """

    rows: Array

    @property
    def from_rest(self) -> bool:
        return bool(self.rows[0, CROSSING_RATE] == 0)

    def spans(self, gate: float, clear: float) -> bool:
        """Say whether it leads through all of the zone that lies ahead of its vehicle."""
        first, last = self.rows[0, CROSSING_STATION], self.rows[-1, CROSSING_STATION]
        return bool((self.from_rest or first <= gate) and last >= clear)

    def progress(self, time: float) -> tuple[float, float]:
        """Return the station and its rate."""
        return progress(self.rows, time)

    def time_at(self, station: float) -> float:
        return time_at(self.rows, station)

    def times_at(self, stations: Array) -> Array:
        return _times_at(self.rows, stations)

    def poses(self, times: Array) -> Array:
        """Return the pivot's x, y and yaw at each time, held at the first and last rows."""
        return poses_at(self.rows, times)

    def fault(self, vehicle: VehicleType) -> str:
        """Say why a vehicle cannot drive these rows, if it cannot."""
        if self.rows.ndim != 2 or self.rows.shape[1] != CROSSING_COLUMNS:
            return "its rows are malformed"
        if not 3 <= len(self.rows) <= MAX_ROWS:
            return f"it needs 3 to {MAX_ROWS} rows"
        if not (np.abs(self.rows) < 1e6).all():
            return "it holds a number that is not finite, or is absurd"
        duration, advance, _, dx, dy, turn = np.diff(self.rows, axis=0).T
        rates = self.rows[:, CROSSING_RATE]
        if min(duration.min(), advance.min(), rates[1:].min()) <= 0 or rates[0] < 0:
            return "it does not move forward"
        uneven = np.ptp(advance) > 1e-3 * advance[0]
        if uneven or np.abs(duration * (rates[1:] + rates[:-1]) / 2 / advance - 1).max() > 1e-3:
            return "its times, stations and rates disagree"
        if (
            self.rows[-1, CROSSING_TIME] - self.rows[0, CROSSING_TIME] > MAX_DURATION
            or self.rows[0, CROSSING_TIME] > 1e-9
        ):
            return f"it must start by time 0, and last at most {MAX_DURATION} s"
        distance = np.hypot(dx, dy)
        speed = distance / duration
        gain = np.diff(speed) / ((duration[1:] + duration[:-1]) / 2)
        demands = {
            "speed": speed / vehicle.max_speed,
            "acceleration": gain / vehicle.max_acceleration,
            "braking": -gain / vehicle.max_deceleration,
            "steering": np.abs(turn) / np.maximum(distance, 1e-9) / vehicle.max_curvature,
            "lateral acceleration": np.abs(turn)
            / duration
            * speed
            / vehicle.max_lateral_acceleration,
        }
        excess = [name for name, shares in demands.items() if shares.max() > 1.02]
        return f"it asks for too much {excess[0]}" if excess else ""

    @staticmethod
    def along(path: Path, stations: Array, rates: Array, origin: float) -> Crossing:
        """Time a stretch of a path, with time 0 at the station `origin`."""
        times = np.concatenate([[0], np.cumsum(2 * np.diff(stations) / (rates[1:] + rates[:-1]))])
        times -= np.interp(origin, stations, times)
        return Crossing(np.column_stack([times, stations, rates, path.sample(stations)[:, :3]]))


@kernel
def row_before(rows: Array, column: int, value: float) -> int:
    """Return the row that starts the interval holding this value of a rising column."""
    low, high = 0, len(rows) - 1
    while high - low > 1:
        middle = (low + high) // 2
        if rows[middle, column] <= value:
            low = middle
        else:
            high = middle
    return low


@kernel
def progress(rows: Array, time: float) -> tuple[float, float]:
    """Return the station and its rate, which is constant beyond the ends."""
    if not rows[0, CROSSING_TIME] < time < rows[-1, CROSSING_TIME]:
        edge = rows[0] if time <= rows[0, CROSSING_TIME] else rows[-1]
        return edge[CROSSING_STATION] + edge[CROSSING_RATE] * (time - edge[CROSSING_TIME]), edge[
            CROSSING_RATE
        ]
    i = row_before(rows, CROSSING_TIME, time)
    a, b = rows[i], rows[i + 1]
    rate = a[CROSSING_RATE] + (b[CROSSING_RATE] - a[CROSSING_RATE]) * (time - a[CROSSING_TIME]) / (
        b[CROSSING_TIME] - a[CROSSING_TIME]
    )
    return a[CROSSING_STATION] + (a[CROSSING_RATE] + rate) / 2 * (time - a[CROSSING_TIME]), rate


@kernel
def time_at(rows: Array, station: float) -> float:
    """Return when a station is passed. A crossing from rest is at its first row until time 0."""
    if not rows[0, CROSSING_STATION] < station < rows[-1, CROSSING_STATION]:
        edge = rows[0] if station <= rows[0, CROSSING_STATION] else rows[-1]
        return edge[CROSSING_TIME] + (
            (station - edge[CROSSING_STATION]) / edge[CROSSING_RATE]
            if edge[CROSSING_RATE] > 0
            else 0.0
        )
    i = row_before(rows, CROSSING_STATION, station)
    a, b = rows[i], rows[i + 1]
    share = (station - a[CROSSING_STATION]) / (b[CROSSING_STATION] - a[CROSSING_STATION])
    rate = math.sqrt(
        a[CROSSING_RATE] ** 2 + share * (b[CROSSING_RATE] ** 2 - a[CROSSING_RATE] ** 2)
    )
    return a[CROSSING_TIME] + 2 * (station - a[CROSSING_STATION]) / (a[CROSSING_RATE] + rate)


@kernel
def _times_at(rows: Array, stations: Array) -> Array:
    times = np.empty(len(stations))
    for i in range(len(stations)):
        times[i] = time_at(rows, stations[i])
    return times


@kernel
def pose_at(rows: Array, time: float) -> tuple[float, float, float]:
    station = progress(rows, time)[0]
    i = row_before(rows, CROSSING_STATION, station)
    a, b = rows[i], rows[i + 1]
    share = min(
        1.0, max(0.0, (station - a[CROSSING_STATION]) / (b[CROSSING_STATION] - a[CROSSING_STATION]))
    )
    return a[3] + share * (b[3] - a[3]), a[4] + share * (b[4] - a[4]), a[5] + share * (b[5] - a[5])


@kernel
def poses_at(rows: Array, times: Array) -> Array:
    result = np.empty((len(times), 3))
    for i in range(len(times)):
        result[i, 0], result[i, 1], result[i, 2] = pose_at(rows, times[i])
    return result


def speed_profile(path: Path, vehicle: VehicleType, limits: Array) -> Array:
    """Return the fastest station rate at each row of a path, under these speed limits."""
    bend = np.maximum(np.abs(path.points[:, PATH_CURVATURE]), 1e-9)
    speeds = np.minimum(limits, np.sqrt(LATERAL_SHARE * vehicle.max_lateral_acceleration / bend))
    stretch = np.ascontiguousarray(path.points[:, PATH_STRETCH])
    return reachable(speeds, stretch * path.step, vehicle) / stretch


def reachable(speeds: Array, steps: Array, vehicle: VehicleType) -> Array:
    """Lower the speeds until each can be reached from its neighbours, `steps` metres apart."""
    gain = ACCELERATION_SHARE * vehicle.max_acceleration
    return _reachable(speeds.copy(), steps, gain, BRAKING_SHARE * vehicle.max_deceleration)


@kernel
def _reachable(speeds: Array, steps: Array, gain: float, loss: float) -> Array:
    for i in range(1, len(speeds)):
        speeds[i] = min(speeds[i], math.sqrt(speeds[i - 1] ** 2 + 2 * gain * steps[i - 1]))
    for i in range(len(speeds) - 2, -1, -1):
        speeds[i] = min(speeds[i], math.sqrt(speeds[i + 1] ** 2 + 2 * loss * steps[i]))
    return speeds
