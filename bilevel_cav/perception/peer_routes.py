"""Where another vehicle can have got to, along the routes through the junction."""

from __future__ import annotations

import math
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from bilevel_cav.model.errors import InputError
from bilevel_cav.model.geometry import Pose, wrap
from bilevel_cav.model.jit import Array, kernel
from bilevel_cav.model.road.path import locate, point_at
from bilevel_cav.model.road.route import STATIONS_PER_LANE_WIDTH, Routes
from bilevel_cav.model.vehicle import VehicleType

# A vehicle may be on a route if it is within these of it.
ON_ROUTE_STEPS = STATIONS_PER_LANE_WIDTH / 4  # a quarter of a lane
ON_ROUTE_ANGLE = 0.35  # rad
MAX_POSES = 4096  # that one search weighs
SURPRISE = 3  # the column, after x, y and yaw, of how much further than expected a pose is, m


class PeerRoutes(NamedTuple):
    """Every path through the junction. The broadcast does not say which one a vehicle takes."""

    paths: Array  # for each, the rows of a `Path`; the shorter ones run on straight
    step: float
    pivot_offset: float

    def reachable(self, pose: Pose, runs: tuple[float, float, float], spacing: float) -> Array:
        """Return poses, `spacing` apart, for a least, an expected and a most distance driven.

        The first row is the expected pose. A vehicle on no route is taken to drive straight.
        """
        return _reachable(self.paths, self.step, self.pivot_offset, pose, runs, spacing)


NO_ROUTES = PeerRoutes(np.empty((0, 2, 5)), 1.0, 0.0)


def peer_routes(routes: Routes, vehicle: VehicleType) -> PeerRoutes:
    """Return the paths as this type of vehicle drives them. Those of other types differ little."""
    paths = []
    for movement in routes.junction.movements:
        with suppress(InputError):  # too tight for this type
            paths.append(routes.get(movement, vehicle).path)
    if not paths:
        return NO_ROUTES
    longest = max(paths, key=lambda path: path.length)
    stations = longest.stations(0, len(longest.points) - 1)
    rows = np.array([path.sample(stations) for path in paths])
    return PeerRoutes(rows, longest.step, vehicle.pivot_offset)


@kernel
def _reachable(
    paths: Array,
    step: float,
    offset: float,
    pose: Pose,
    runs: tuple[float, float, float],
    spacing: float,
) -> Array:
    least, expected, most = runs
    matches = _matches(paths, step, offset, pose)
    if len(matches):
        most = min(most, paths.shape[1] * step - matches[0, 1] + spacing)
        expected = min(expected, most)
    else:
        most = min(most, least + MAX_POSES * spacing / 2)
        expected = min(expected, most)
    behind = max(math.ceil((expected - least) / spacing), 0)
    count = behind + math.ceil((most - expected) / spacing) + 1
    poses = np.empty((min(count * max(len(matches), 1), MAX_POSES), 4))
    filled = 0
    for n in range(count):
        # Those ahead come first, so that the first row is the expected pose.
        surprise = ((n + behind) % count - behind) * spacing
        run = expected + surprise
        first = filled
        for m in range(max(len(matches), 1)):
            if len(matches):
                x, y, yaw = _along(paths[int(matches[m, 0])], step, offset, matches[m], run)
            else:
                x = pose[0] + run * math.cos(pose[2])
                y = pose[1] + run * math.sin(pose[2])
                yaw = pose[2]
            # Routes that have not parted yet give the same pose.
            same = (
                filled > first and math.hypot(x - poses[first, 0], y - poses[first, 1]) < step / 8
            )
            if not same and filled < len(poses):
                poses[filled, 0], poses[filled, 1], poses[filled, 2] = x, y, yaw
                poses[filled, SURPRISE] = surprise
                filled += 1
    return poses[:filled]


@kernel
def _matches(paths: Array, step: float, offset: float, pose: Pose) -> Array:
    """Return the index, station, offset to the left and angle on each fitting path, best first."""
    x = pose[0] - offset * math.cos(pose[2])
    y = pose[1] - offset * math.sin(pose[2])
    matches = np.empty((len(paths), 4))
    misfits = np.empty(len(paths))
    count = 0
    for index in range(len(paths)):
        path = paths[index]
        nearest, least = 0, math.inf
        for row in range(0, len(path), STATIONS_PER_LANE_WIDTH):
            squared = (path[row, 0] - x) ** 2 + (path[row, 1] - y) ** 2
            if squared < least:
                nearest, least = row, squared
        station, left = locate(path, step, x, y, nearest * step)
        angle = wrap(pose[2] - point_at(path, step, station)[2])
        if abs(left) < ON_ROUTE_STEPS * step and abs(angle) < ON_ROUTE_ANGLE:
            matches[count, 0], matches[count, 1] = index, station
            matches[count, 2], matches[count, 3] = left, angle
            misfits[count] = abs(left) / (ON_ROUTE_STEPS * step) + abs(angle) / ON_ROUTE_ANGLE
            count += 1
    return matches[np.argsort(misfits[:count])]


@kernel
def _along(path: Array, step: float, offset: float, match: Array, run: float) -> Pose:
    """Return the centre's pose further along a path. Within a lane width it is aligned with it."""
    _, station, left, angle = match
    x, y, heading, _, _ = point_at(path, step, station + run)
    yaw = heading + angle * max(1 - abs(run) / (STATIONS_PER_LANE_WIDTH * step), 0.0)
    x += offset * math.cos(yaw) - left * math.sin(heading)
    y += offset * math.sin(yaw) + left * math.cos(heading)
    return x, y, yaw
