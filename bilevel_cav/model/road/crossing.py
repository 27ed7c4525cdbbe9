"""The timed trajectory that a tunnel surrounds, and the speed profile that times it."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from bilevel_cav.model.columns import (
    CROSSING_COLUMNS,
    CROSSING_POSE,
    CROSSING_RATE,
    CROSSING_STATION,
    CROSSING_TIME,
    CROSSING_X,
    CROSSING_Y,
    CROSSING_YAW,
    PATH_CURVATURE,
    PATH_POSE,
    PATH_STRETCH,
    POSE_COLUMNS,
    POSE_X,
    POSE_Y,
    POSE_YAW,
)
from bilevel_cav.model.jit import Array, inlined, kernel
from bilevel_cav.model.road.path import Path
from bilevel_cav.model.vehicle import ACCELERATION_SHARE, BRAKING_SHARE, LATERAL_SHARE, VehicleType

MIN_ROWS = 3
MAX_ROWS = 4096
MAX_DURATION = 900  # s
MAX_MAGNITUDE = 1e6  # of any number in a row
CONSISTENCY = 1e-3  # the share by which times, stations and rates may disagree
LIMIT_TOLERANCE = 1.02  # of each of the vehicle's limits, which finite differences may show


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

    def deviation(self, other: Crossing) -> float:
        """Return the most by which the two poses differ at one station, in m or rad."""
        stations = self.rows[:, CROSSING_STATION]
        first, last = other.rows[[0, -1], CROSSING_STATION]
        shared = self.rows[(stations >= first) & (stations <= last)]
        poses = other.poses(other.times_at(np.ascontiguousarray(shared[:, CROSSING_STATION])))
        return float(np.abs(poses - shared[:, CROSSING_POSE]).max(initial=0))

    def lies_on(self, other: Crossing, tolerance: float) -> bool:
        """Say whether it covers no ground in the zone that the other does not."""
        first = self.rows[0, CROSSING_STATION]
        begins_sooner = other.from_rest and first < other.rows[0, CROSSING_STATION] - tolerance
        return not begins_sooner and self.deviation(other) < tolerance

    def fault(self, vehicle: VehicleType) -> str:
        """Say why a vehicle cannot drive these rows, if it cannot."""
        if self.rows.ndim != 2 or self.rows.shape[1] != CROSSING_COLUMNS:
            return "its rows are malformed"
        if not MIN_ROWS <= len(self.rows) <= MAX_ROWS:
            return f"it needs {MIN_ROWS} to {MAX_ROWS} rows"
        if not (np.abs(self.rows) < MAX_MAGNITUDE).all():
            return "it holds a number that is not finite, or is absurd"
        duration, advance, _, dx, dy, turn = np.diff(self.rows, axis=0).T
        rates = self.rows[:, CROSSING_RATE]
        if min(duration.min(), advance.min(), rates[1:].min()) <= 0 or rates[0] < 0:
            return "it does not move forward"
        uneven = np.ptp(advance) > CONSISTENCY * advance[0]
        implied_advance = duration * (rates[1:] + rates[:-1]) / 2
        if uneven or np.abs(implied_advance / advance - 1).max() > CONSISTENCY:
            return "its times, stations and rates disagree"
        first, last = self.rows[0, CROSSING_TIME], self.rows[-1, CROSSING_TIME]
        if last - first > MAX_DURATION or first > 1e-9:
            return f"it must start by time 0, and last at most {MAX_DURATION} s"
        exceeded = _exceeded_limits(vehicle, duration, np.hypot(dx, dy), np.abs(turn))
        return f"it asks for too much {exceeded[0]}" if exceeded else ""

    @staticmethod
    def along(path: Path, stations: Array, rates: Array, origin: float) -> Crossing:
        """Time a stretch of a path, with time 0 at the station `origin`."""
        times = np.concatenate([[0], np.cumsum(2 * np.diff(stations) / (rates[1:] + rates[:-1]))])
        times -= np.interp(origin, stations, times)
        poses = path.sample(stations)[:, PATH_POSE]
        return Crossing(np.column_stack([times, stations, rates, poses]))


def _exceeded_limits(
    vehicle: VehicleType, duration: Array, distance: Array, turn: Array
) -> list[str]:
    """Name the limits that are passed, given the time, length and angle from row to row."""
    speed = distance / duration
    acceleration = np.diff(speed) / ((duration[1:] + duration[:-1]) / 2)
    shares = {
        "speed": speed / vehicle.max_speed,
        "acceleration": acceleration / vehicle.max_acceleration,
        "braking": -acceleration / vehicle.max_deceleration,
        "steering": turn / np.maximum(distance, 1e-9) / vehicle.max_curvature,
        "lateral acceleration": turn / duration * speed / vehicle.max_lateral_acceleration,
    }
    return [name for name, share in shares.items() if share.max() > LIMIT_TOLERANCE]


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
        end = rows[0] if time <= rows[0, CROSSING_TIME] else rows[-1]
        rate = end[CROSSING_RATE]
        return end[CROSSING_STATION] + rate * (time - end[CROSSING_TIME]), rate
    i = row_before(rows, CROSSING_TIME, time)
    a, b = rows[i], rows[i + 1]
    elapsed = time - a[CROSSING_TIME]
    duration = b[CROSSING_TIME] - a[CROSSING_TIME]
    rate = a[CROSSING_RATE] + (b[CROSSING_RATE] - a[CROSSING_RATE]) * elapsed / duration
    return a[CROSSING_STATION] + (a[CROSSING_RATE] + rate) / 2 * elapsed, rate


@kernel
def time_at(rows: Array, station: float) -> float:
    """Return when a station is passed. A crossing from rest is at its first row until time 0."""
    if not rows[0, CROSSING_STATION] < station < rows[-1, CROSSING_STATION]:
        end = rows[0] if station <= rows[0, CROSSING_STATION] else rows[-1]
        rate = end[CROSSING_RATE]
        beyond = station - end[CROSSING_STATION]
        return end[CROSSING_TIME] + (beyond / rate if rate > 0 else 0.0)
    i = row_before(rows, CROSSING_STATION, station)
    a, b = rows[i], rows[i + 1]
    advance = station - a[CROSSING_STATION]
    share = advance / (b[CROSSING_STATION] - a[CROSSING_STATION])
    rate_a, rate_b = a[CROSSING_RATE], b[CROSSING_RATE]
    rate = math.sqrt(rate_a**2 + share * (rate_b**2 - rate_a**2))
    return a[CROSSING_TIME] + 2 * advance / (rate_a + rate)


@kernel
def _times_at(rows: Array, stations: Array) -> Array:
    times = np.empty(len(stations))
    for i in range(len(stations)):
        times[i] = time_at(rows, stations[i])
    return times


@inlined
def pose_between(a: Array, b: Array, share: float) -> tuple[float, float, float]:
    """Interpolate the pose between two rows."""
    x = a[CROSSING_X] + share * (b[CROSSING_X] - a[CROSSING_X])
    y = a[CROSSING_Y] + share * (b[CROSSING_Y] - a[CROSSING_Y])
    yaw = a[CROSSING_YAW] + share * (b[CROSSING_YAW] - a[CROSSING_YAW])
    return x, y, yaw


@kernel
def pose_at(rows: Array, time: float) -> tuple[float, float, float]:
    station, _ = progress(rows, time)
    i = row_before(rows, CROSSING_STATION, station)
    a, b = rows[i], rows[i + 1]
    share = (station - a[CROSSING_STATION]) / (b[CROSSING_STATION] - a[CROSSING_STATION])
    return pose_between(a, b, min(1.0, max(0.0, share)))


@kernel
def poses_at(rows: Array, times: Array) -> Array:
    poses = np.empty((len(times), POSE_COLUMNS))
    for i in range(len(times)):
        poses[i, POSE_X], poses[i, POSE_Y], poses[i, POSE_YAW] = pose_at(rows, times[i])
    return poses


def speed_profile(path: Path, vehicle: VehicleType, limits: Array) -> Array:
    """Return the fastest station rate at each row of a path, under these speed limits."""
    curvature = np.maximum(np.abs(path.points[:, PATH_CURVATURE]), 1e-9)
    cornering = np.sqrt(LATERAL_SHARE * vehicle.max_lateral_acceleration / curvature)
    speeds = np.minimum(limits, cornering)
    stretch = np.ascontiguousarray(path.points[:, PATH_STRETCH])
    return reachable(speeds, stretch * path.step, vehicle) / stretch


def reachable(speeds: Array, steps: Array, vehicle: VehicleType) -> Array:
    """Lower the speeds until each can be reached from its neighbours, `steps` metres apart."""
    acceleration = ACCELERATION_SHARE * vehicle.max_acceleration
    braking = BRAKING_SHARE * vehicle.max_deceleration
    return _reachable(speeds.copy(), steps, acceleration, braking)


@kernel
def _reachable(speeds: Array, steps: Array, acceleration: float, braking: float) -> Array:
    for i in range(1, len(speeds)):
        speeds[i] = min(speeds[i], math.sqrt(speeds[i - 1] ** 2 + 2 * acceleration * steps[i - 1]))
    for i in range(len(speeds) - 2, -1, -1):
        speeds[i] = min(speeds[i], math.sqrt(speeds[i + 1] ** 2 + 2 * braking * steps[i]))
    return speeds
