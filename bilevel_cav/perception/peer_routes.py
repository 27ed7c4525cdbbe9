"""Where another vehicle can have got to, along the routes through the junction."""

from __future__ import annotations

import math
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from bilevel_cav.model.columns import (
    PATH_COLUMNS,
    PATH_X,
    PATH_Y,
    PATH_YAW,
    POSE_X,
    POSE_Y,
    POSE_YAW,
)
from bilevel_cav.model.errors import InputError
from bilevel_cav.model.geometry import Pose, wrap
from bilevel_cav.model.jit import Array, kernel
from bilevel_cav.model.road.path import locate, point_at
from bilevel_cav.model.road.route import Routes
from bilevel_cav.model.road.vehicle_path import STATIONS_PER_LANE_WIDTH
from bilevel_cav.model.vehicle import VehicleType

# A candidate: a pose, and by how many metres it is further on than expected.
CANDIDATE_POSITION = slice(POSE_X, POSE_Y + 1)
CANDIDATE_AHEAD = POSE_YAW + 1
CANDIDATE_COLUMNS = 4

# A match of a pose to a path: the path's index, and the pose's station, offset and angle on it.
MATCH_PATH, MATCH_STATION, MATCH_LEFT, MATCH_ANGLE = range(4)
MATCH_COLUMNS = 4

# A vehicle may be on a route if it is within these of it.
ON_ROUTE_STEPS = STATIONS_PER_LANE_WIDTH / 4  # a quarter of a lane
ON_ROUTE_ANGLE = 0.35  # rad
SAME_POSE_STEPS = 0.125  # of a path's step; routes that are nearer have not parted yet
MAX_CANDIDATES = 4096  # in one search

Distances = tuple[float, float, float]  # m driven: the least, the expected and the most


class PeerRoutes(NamedTuple):
    """Every path through the junction. The broadcast does not say which one a vehicle takes."""

    paths: Array  # for each, the rows of a `Path`; the shorter ones run on straight
    step: float
    pivot_offset: float

    def candidates(self, pose: Pose, distances: Distances, spacing: float) -> Array:
        """Return the poses, `spacing` apart, that a vehicle can have reached from this one.

        The first row is the expected pose. A vehicle on no route is taken to drive straight.
        """
        return _candidates(self.paths, self.step, self.pivot_offset, pose, distances, spacing)


NO_ROUTES = PeerRoutes(np.empty((0, 2, PATH_COLUMNS)), 1.0, 0.0)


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
def _candidates(
    paths: Array,
    step: float,
    pivot_offset: float,
    pose: Pose,
    distances: Distances,
    spacing: float,
) -> Array:
    start_x, start_y, start_yaw = pose
    least, expected, most = distances
    matches = _matches(paths, step, pivot_offset, pose)
    if len(matches):
        path_length = paths.shape[1] * step
        most = min(most, path_length - matches[0, MATCH_STATION] + spacing)
    else:
        most = min(most, least + MAX_CANDIDATES * spacing / 2)
    expected = min(expected, most)
    behind = max(math.ceil((expected - least) / spacing), 0)
    count = behind + math.ceil((most - expected) / spacing) + 1
    branches = max(len(matches), 1)
    candidates = np.empty((min(count * branches, MAX_CANDIDATES), CANDIDATE_COLUMNS))
    filled = 0
    for n in range(count):
        # Those ahead come first, so that the first row is the expected pose.
        ahead = ((n + behind) % count - behind) * spacing
        distance = expected + ahead
        first = filled
        for m in range(branches):
            if len(matches):
                path = paths[int(matches[m, MATCH_PATH])]
                x, y, yaw = _pose_along(path, step, pivot_offset, matches[m], distance)
            else:
                x = start_x + distance * math.cos(start_yaw)
                y = start_y + distance * math.sin(start_yaw)
                yaw = start_yaw
            if filled > first:
                apart = math.hypot(x - candidates[first, POSE_X], y - candidates[first, POSE_Y])
                if apart < SAME_POSE_STEPS * step:
                    continue
            if filled < len(candidates):
                candidates[filled, POSE_X], candidates[filled, POSE_Y] = x, y
                candidates[filled, POSE_YAW] = yaw
                candidates[filled, CANDIDATE_AHEAD] = ahead
                filled += 1
    return candidates[:filled]


@kernel
def _matches(paths: Array, step: float, pivot_offset: float, pose: Pose) -> Array:
    """Return a match for each path that a body at this pose may be on, the best first."""
    centre_x, centre_y, yaw = pose
    x = centre_x - pivot_offset * math.cos(yaw)
    y = centre_y - pivot_offset * math.sin(yaw)
    matches = np.empty((len(paths), MATCH_COLUMNS))
    misfits = np.empty(len(paths))
    count = 0
    for index in range(len(paths)):
        path = paths[index]
        nearest_row = 0
        least_squared = math.inf
        for row in range(0, len(path), STATIONS_PER_LANE_WIDTH):
            squared = (path[row, PATH_X] - x) ** 2 + (path[row, PATH_Y] - y) ** 2
            if squared < least_squared:
                nearest_row = row
                least_squared = squared
        station, left = locate(path, step, x, y, nearest_row * step)
        angle = wrap(yaw - point_at(path, step, station)[PATH_YAW])
        if abs(left) < ON_ROUTE_STEPS * step and abs(angle) < ON_ROUTE_ANGLE:
            matches[count, MATCH_PATH] = index
            matches[count, MATCH_STATION] = station
            matches[count, MATCH_LEFT] = left
            matches[count, MATCH_ANGLE] = angle
            misfits[count] = abs(left) / (ON_ROUTE_STEPS * step) + abs(angle) / ON_ROUTE_ANGLE
            count += 1
    return matches[np.argsort(misfits[:count])]


@kernel
def _pose_along(
    path: Array, step: float, pivot_offset: float, match: Array, distance: float
) -> Pose:
    """Return the centre's pose further along a path. Within a lane width it is aligned with it."""
    _, station, left, angle = match
    x, y, heading, _, _ = point_at(path, step, station + distance)
    yaw = heading + angle * max(1 - abs(distance) / (STATIONS_PER_LANE_WIDTH * step), 0.0)
    x += pivot_offset * math.cos(yaw) - left * math.sin(heading)
    y += pivot_offset * math.sin(yaw) + left * math.cos(heading)
    return x, y, yaw
