"""A vehicle's path, indexed by station."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from bilevel_cav.model.columns import PATH_CURVATURE, PATH_STRETCH, PATH_X, PATH_Y, PATH_YAW
from bilevel_cav.model.jit import Array, kernel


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
            near = self.step * float(np.hypot(*(self.points[:, :2] - (x, y)).T).argmin())
        return locate(self.points, self.step, x, y, near)


@kernel
def point_at(
    points: Array, step: float, station: float
) -> tuple[float, float, float, float, float]:
    """Interpolate a row. Beyond its ends the path runs on straight."""
    inside = min(max(station, 0.0), (len(points) - 1) * step)
    i = min(int(inside / step), len(points) - 2)
    share, beyond = inside / step - i, station - inside
    a, b = points[i], points[i + 1]
    x, y = a[PATH_X] + share * (b[PATH_X] - a[PATH_X]), a[PATH_Y] + share * (b[PATH_Y] - a[PATH_Y])
    yaw = a[PATH_YAW] + share * (b[PATH_YAW] - a[PATH_YAW])
    if beyond != 0:
        return x + beyond * math.cos(yaw), y + beyond * math.sin(yaw), yaw, 0.0, 1.0
    curvature = a[PATH_CURVATURE] + share * (b[PATH_CURVATURE] - a[PATH_CURVATURE])
    return x, y, yaw, curvature, a[PATH_STRETCH] + share * (b[PATH_STRETCH] - a[PATH_STRETCH])


@kernel
def _sample(points: Array, step: float, stations: Array) -> Array:
    rows = np.empty((len(stations), 5))
    for i in range(len(stations)):
        rows[i, 0], rows[i, 1], rows[i, 2], rows[i, 3], rows[i, 4] = point_at(
            points, step, stations[i]
        )
    return rows


@kernel
def locate(points: Array, step: float, x: float, y: float, near: float) -> tuple[float, float]:
    station, left = near, 0.0
    for _ in range(30):
        px, py, yaw, _, stretch = point_at(points, step, station)
        cos, sin = math.cos(yaw), math.sin(yaw)
        ahead, left = (x - px) * cos + (y - py) * sin, (y - py) * cos - (x - px) * sin
        station += ahead / stretch
        if abs(ahead) < 0.01 * step:
            break
    return station, left


def describe(xy: Array, step: float) -> Array:
    """Complete positions at evenly spaced stations into the rows of a path."""
    velocity = np.gradient(xy, step, axis=0)
    stretch = np.hypot(*velocity.T)
    yaw = np.unwrap(np.arctan2(velocity[:, 1], velocity[:, 0]))
    return np.column_stack([xy, yaw, np.gradient(yaw, step) / stretch, stretch])
