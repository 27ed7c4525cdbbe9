"""A vehicle's path, indexed by station."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from bilevel_cav.model.columns import (
    PATH_COLUMNS,
    PATH_CURVATURE,
    PATH_POSITION,
    PATH_STRETCH,
    PATH_X,
    PATH_Y,
    PATH_YAW,
)
from bilevel_cav.model.jit import Array, kernel

LOCATE_ITERATIONS = 30
LOCATE_TOLERANCE = 0.01  # in steps


@dataclass(frozen=True, eq=False)
class Path:
    """The pivot's x, y, yaw (unwrapped), curvature and stretch at stations 0, step, 2 step...

    A *station* is a distance along the vehicle's route. A detour moves the points but keeps their
    stations, so gates, stops and timetables mean the same on every path of a route. The stretch is
    the metres driven per metre of station: 1 on the route itself.
    """

    points: Array
    step: float

    @property
    def length(self) -> float:
        return (len(self.points) - 1) * self.step

    def index(self, station: float) -> int:
        """Return the last row at or before a station."""
        return int(min(max(station / self.step + 1e-9, 0), len(self.points) - 1))

    def stations(self, first: int, last: int) -> Array:
        """Return the stations of these rows, both included."""
        return np.arange(first, last + 1, dtype=np.float64) * self.step

    def at(self, station: float) -> tuple[float, float, float, float, float]:
        return point_at(self.points, self.step, station)

    def sample(self, stations: Array) -> Array:
        return _sample(self.points, self.step, stations)

    def locate(self, x: float, y: float, near: float | None = None) -> tuple[float, float]:
        """Return the station of a point, and how far to the left of the path it lies."""
        if near is None:
            distances = np.hypot(*(self.points[:, PATH_POSITION] - (x, y)).T)
            near = self.step * float(distances.argmin())
        return locate(self.points, self.step, x, y, near)


@kernel
def point_at(
    points: Array, step: float, station: float
) -> tuple[float, float, float, float, float]:
    """Interpolate a row. Beyond its ends the path runs on straight."""
    inside = min(max(station, 0.0), (len(points) - 1) * step)
    i = min(int(inside / step), len(points) - 2)
    share = inside / step - i
    beyond = station - inside
    a, b = points[i], points[i + 1]
    x = a[PATH_X] + share * (b[PATH_X] - a[PATH_X])
    y = a[PATH_Y] + share * (b[PATH_Y] - a[PATH_Y])
    yaw = a[PATH_YAW] + share * (b[PATH_YAW] - a[PATH_YAW])
    if beyond != 0:
        return x + beyond * math.cos(yaw), y + beyond * math.sin(yaw), yaw, 0.0, 1.0
    curvature = a[PATH_CURVATURE] + share * (b[PATH_CURVATURE] - a[PATH_CURVATURE])
    stretch = a[PATH_STRETCH] + share * (b[PATH_STRETCH] - a[PATH_STRETCH])
    return x, y, yaw, curvature, stretch


@kernel
def _sample(points: Array, step: float, stations: Array) -> Array:
    rows = np.empty((len(stations), PATH_COLUMNS))
    for i in range(len(stations)):
        point = point_at(points, step, stations[i])
        for column in range(PATH_COLUMNS):
            rows[i, column] = point[column]
    return rows


@kernel
def locate(points: Array, step: float, x: float, y: float, near: float) -> tuple[float, float]:
    """Project a point on a path, iterating from the station `near`. See `Path.locate`."""
    station = near
    left = 0.0
    for _ in range(LOCATE_ITERATIONS):
        px, py, yaw, _, stretch = point_at(points, step, station)
        cos, sin = math.cos(yaw), math.sin(yaw)
        ahead = (x - px) * cos + (y - py) * sin
        left = (y - py) * cos - (x - px) * sin
        station += ahead / stretch
        if abs(ahead) < LOCATE_TOLERANCE * step:
            break
    return station, left


def describe(xy: Array, step: float) -> Array:
    """Complete positions at evenly spaced stations into the rows of a path."""
    dx, dy = np.gradient(xy, step, axis=0).T
    stretch = np.hypot(dx, dy)
    yaw = np.unwrap(np.arctan2(dy, dx))
    return np.column_stack([xy, yaw, np.gradient(yaw, step) / stretch, stretch])
