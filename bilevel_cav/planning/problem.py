"""What a local planner is asked, and what it answers."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Protocol

from bilevel_cav.model.jit import Array
from bilevel_cav.model.road.crossing import Crossing
from bilevel_cav.model.road.path import Path
from bilevel_cav.model.road.route import Route


@dataclass(frozen=True, slots=True, eq=False)
class Room:
    """What a tunnel leaves for a detour, once the controller's share is set aside.

    The vehicle passes each station at the crossing's time. So between the route's `gate` and
    `clear`, its body at a station must lie in the crossing's body at that station, enlarged by
    these margins.
    """

    crossing: Crossing
    longitudinal: float
    lateral: float


@dataclass(frozen=True, slots=True, eq=False)
class Problem:
    """Find a path along the rows `start` to `end` of a route, both included."""

    route: Route  # the vehicle, the reference path and the road's edges
    course: Path  # the current path: the warm start, and the side chosen so far
    start: int  # the answer leaves `course` here, with its position, heading and curvature
    end: int  # the answer is the route's own path again from here on
    times: Array  # s from now at which the vehicle passes each of those rows
    rates: Array  # the station rate at which each of those rows must be drivable
    obstacles: Array  # boxes as they are now, each keeping its velocity
    clearance: float  # m, aimed for between the body and any obstacle
    room: Room | None = None  # None: only the road binds, and the tunnel will be amended


class Planner(Protocol):
    """One for each vehicle. Whatever it answers is checked before it is driven."""

    def plan(self, problem: Problem) -> Path | None:
        """Return the whole new path, on the route's stations, or None if there is none."""
