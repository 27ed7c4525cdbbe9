"""Stage 4: which obstacles stand, and where those that move will cross the course."""

from __future__ import annotations

import math
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from bilevel_cav.model.columns import BOX_VELOCITY
from bilevel_cav.model.geometry import NO_BOXES
from bilevel_cav.model.jit import Array
from bilevel_cav.model.road.route import Route
from bilevel_cav.model.vehicle import ACCELERATION_SHARE
from bilevel_cav.onboard.corridors import (
    LINGERING,
    LOOKAHEAD,
    Corridor,
    find_corridors,
    swept_box,
)
from bilevel_cav.onboard.ego_state import EgoState
from bilevel_cav.onboard.path_manager import Course
from bilevel_cav.onboard.speed_profile import arrival_times
from bilevel_cav.onboard.tunnel import Tunnel

TIME_MARGIN = 1.0  # s that are left before and behind a moving obstacle
COMMITTED_TIME_MARGIN = 0.25  # s; the same, where giving way means stopping in the zone
CONTACT_CLEARANCE = 0.5  # of the clearance; passing any closer counts as a contact
LATE_FACTOR = 1.5  # with no tunnel, a vehicle may take this many times its least time


class Obstacles(NamedTuple):
    standing: Array  # with the ground that a lingering one will sweep
    moving: Array


class Outlook(Enum):
    """What the vehicle can do about a corridor."""

    CAN_STOP = auto()  # short of it
    PASSES = auto()  # it is too close to stop, and will not touch the obstacle
    COLLIDES = auto()  # it is too close to stop, and will touch it
    SWERVES = auto()  # it would have, but has found a way round


class Encounter(NamedTuple):
    corridor: Corridor
    outlook: Outlook


class ObstaclePredictor:
    def __init__(self, route: Route, clearance: float) -> None:
        self._route = route
        self._clearance = clearance
        self._acceleration = ACCELERATION_SHARE * route.vehicle.max_acceleration
        self._lingering: Array = NO_BOXES
        self._lingering_until = -math.inf

    def split(self, now: float, obstacles: Array) -> Obstacles:
        standing = moving = obstacles
        if len(obstacles):
            moves = obstacles[:, BOX_VELOCITY].any(axis=1)
            standing = obstacles[~moves]
            moving = obstacles[moves]
        if now < self._lingering_until:
            standing = np.concatenate([standing, self._lingering])
        return Obstacles(standing, moving)

    def corridors(
        self,
        now: float,
        ego: EgoState,
        course: Course,
        moving: Array,
        tunnel: Tunnel | None,
        committed: bool,
    ) -> list[Corridor]:
        """Return them, the furthest first. An obstacle that lingers counts as standing from now."""
        if not len(moving):
            return []
        margin = COMMITTED_TIME_MARGIN if committed else TIME_MARGIN
        found = self._find(now, ego, course, moving, tunnel, self._clearance, margin)
        lingering = [swept_box(moving[each.obstacle], LINGERING) for each in found if each.lingers]
        if lingering:
            self._lingering = np.array(lingering)
            self._lingering_until = now + TIME_MARGIN
        return sorted(found, key=lambda corridor: -corridor.first)

    def outlook(
        self,
        now: float,
        ego: EgoState,
        course: Course,
        moving: Array,
        tunnel: Tunnel | None,
        corridor: Corridor,
    ) -> Outlook:
        if ego.braking_station <= corridor.first + self._clearance / 2:
            return Outlook.CAN_STOP
        if not corridor.delay:
            return Outlook.PASSES
        obstacle = moving[corridor.obstacle : corridor.obstacle + 1]
        clearance = CONTACT_CLEARANCE * self._clearance
        contacts = self._find(now, ego, course, obstacle, tunnel, clearance, 0.0)
        return Outlook.COLLIDES if any(each.delay for each in contacts) else Outlook.PASSES

    def _find(
        self,
        now: float,
        ego: EgoState,
        course: Course,
        moving: Array,
        tunnel: Tunnel | None,
        clearance: float,
        margin: float,
    ) -> list[Corridor]:
        route, path = self._route, course.path
        station, _ = ego.start
        first = path.index(station)
        last = path.index(station + LOOKAHEAD * route.cruise)
        early = arrival_times(ego.start, course.profile, path.step, self._acceleration, first, last)
        if tunnel is None:
            late = early * LATE_FACTOR if station < route.gate and margin else early
        else:
            stations = path.stations(first, last)
            late = tunnel.crossing.times_at(stations) + tunnel.start - now
            if tunnel.is_ordered:  # it may be late, or be waiting for its time
                late = np.maximum(early, late)
            else:
                early = np.where(stations < route.gate, np.minimum(early, late), late)
        return find_corridors(path, route.vehicle, first, (early, late), moving, clearance, margin)
