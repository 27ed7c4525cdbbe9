"""Turning round at the end of an arm: from one route's exit lane to the next route's entry lane."""

from __future__ import annotations

import math
from functools import lru_cache

import numpy as np

from bilevel_cav.model.columns import PATH_POSITION, PATH_STRETCH
from bilevel_cav.model.errors import InputError
from bilevel_cav.model.geometry import outlines, wrap
from bilevel_cav.model.road.path import Path, describe
from bilevel_cav.model.road.route import Route

TURN_STEERING = 0.9  # of the vehicle's tightest curvature; the rest is left to the controller
EARLY_START = 0.1  # of its width, by which a differential drive turns short of the arm's end
MAX_SKEW = math.radians(2)  # between the two lanes of an arm, at its end
FINE_STEPS = 16  # in each step of the path, while it is laid out


def onward_movement(route: Route, maneuver: str | None = None, to: int | None = None) -> str | None:
    """Return a movement from the road at which a route ends, with this maneuver or to this road."""
    junction = route.junction
    for movement in junction.layout.movements:
        starts_there = junction.lanes[movement.source].road == route.target.road
        wanted = maneuver in (None, movement.maneuver)
        if starts_there and wanted and to in (None, junction.lanes[movement.target].road):
            return movement.id
    return None


class Turnaround:
    """`path` is the first route's path, with the same stations, and then the turn.

    The turn is two quarter circles if the lanes are far enough apart for that. Otherwise it is a
    bulb, which first swings outward. It ends at the station `landing` of the onward route.
    """

    def __init__(self, route: Route, onward: Route, landing: float) -> None:
        vehicle = route.vehicle
        end_x, end_y, outward, _, _ = route.path.at(route.path.length)
        mark_x, mark_y, inward, _, _ = onward.path.at(0.0)
        lanes = [lane for lane in route.junction.layout.lanes if lane.road == route.target.road]
        if len(lanes) != 2 or abs(wrap(inward - outward - math.pi)) > MAX_SKEW:
            raise InputError(
                f"a vehicle can turn round only on a road with one lane each way, side by side, "
                f"and road {route.target.road} is not one"
            )
        # In the arm's frame, the real axis points outward from the pivot at the route's end.
        self._origin = complex(end_x, end_y)
        self._axis = np.exp(1j * outward)
        mark = (complex(mark_x, mark_y) - self._origin) / self._axis
        early = EARLY_START * vehicle.width if vehicle.drive == "differential" else 0.0
        self.radius = 1 / (TURN_STEERING * vehicle.max_curvature)
        self.start = route.path.length + mark.real - early  # the station at which it begins to turn
        self.path = self._lay_out(route, mark.imag, max(landing - early, 0.0))
        self.room = self._room(route, mark.imag)

    def _lay_out(self, route: Route, offset: float, run_out: float) -> Path:
        step = route.path.step
        lengths, curvatures = np.array([*_pieces(self.radius, offset), (run_out, 0.0)]).T
        total = lengths.sum()
        driven = np.linspace(0.0, total, FINE_STEPS * math.ceil(total / step) + 1)
        ends = np.concatenate([[0.0], np.cumsum(lengths)])
        turned = np.concatenate([[0.0], np.cumsum(lengths * curvatures)])
        middles = (driven[1:] + driven[:-1]) / 2
        moves = np.diff(driven) * np.exp(1j * np.interp(middles, ends, turned))
        turn = self.start - route.path.length + np.concatenate([[0], np.cumsum(moves)])
        turn = self._origin + turn * self._axis

        stations = np.arange(math.floor((self.start + total) / step + 0.5) + 1) * step
        positions = route.path.sample(stations)[:, PATH_POSITION]
        turning = stations > self.start
        # The last row may lie half a step beyond the turn.
        driven = np.append(driven, total + step)
        turn = np.append(turn, turn[-1] - step * self._axis)
        points = np.interp(stations[turning] - self.start, driven, turn)
        positions[turning] = np.column_stack([points.real, points.imag])
        rows = describe(positions, step)
        rows[:, PATH_STRETCH] = 1.0
        return Path(rows, step)

    def _room(self, route: Route, offset: float) -> float:
        """Return how far the body gets beyond the arm's end or its sides, in m."""
        vehicle = route.vehicle
        stations = np.arange(self.start, self.path.length, self.path.step / 4)
        ring = outlines(vehicle.centres(self.path.sample(stations)), vehicle.length, vehicle.width)
        corners = (ring.reshape(-1, 2) @ (1, 1j) - self._origin) / self._axis
        lane_end = (complex(*route.target.centre[-1]) - self._origin) / self._axis
        beside = np.abs(corners.imag - offset / 2).max() - (abs(offset) + route.target.width) / 2
        return float(max(corners.real.max() - lane_end.real, beside))


@lru_cache(maxsize=256)
def turnaround(route: Route, onward: Route, landing: float = 0.0) -> Turnaround:
    return Turnaround(route, onward, landing)


def _pieces(radius: float, offset: float) -> list[tuple[float, float]]:
    """Return the length and curvature of each piece of a U-turn that ends `offset` to the left."""
    curvature = math.copysign(1 / radius, offset)
    if abs(offset) >= 2 * radius:
        quarter = math.pi / 2 * radius, curvature
        return [quarter, (abs(offset) - 2 * radius, 0.0), quarter]
    swing = math.acos((abs(offset) / 2 + radius) / (2 * radius))  # rad, outward at both ends
    outward = swing * radius, -curvature
    return [outward, ((math.pi + 2 * swing) * radius, curvature), outward]
