"""What the report shows of tunnels and plans, thinned so that a long run stays small."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from bilevel_cav.analysis.metrics.compliance import Offer
from bilevel_cav.model.columns import CROSSING_TIME
from bilevel_cav.model.geometry import NO_BOXES, polygon_distance, polygon_distances
from bilevel_cav.model.jit import Array
from bilevel_cav.model.messages import Surroundings, Trajectory
from bilevel_cav.model.scenario import Scenario
from bilevel_cav.model.vehicle import VehicleType

MOST_GLIMPSES, PLAN_POINTS, MOST_SEEN = 12_000, 10, 16
MOST_HOLDINGS, TUNNEL_POSES = 24, 32  # for each vehicle; for each tunnel


@dataclass(slots=True)
class Holding:
    """A tunnel, while its vehicle held it."""

    since: float
    until: float
    key: tuple[int, int]
    start: float
    shape: int  # a place in `Footage.shapes`
    margin: tuple[float, float]
    amended: bool


@dataclass(slots=True)
class Glimpse:
    """A vehicle's plan at one moment, and the obstacles that it saw."""

    time: float
    vehicle: str
    plan: Array
    seen: Array


class Footage:
    def __init__(self, scenario: Scenario) -> None:
        self._junction = scenario.junction
        self.holdings: dict[str, list[Holding]] = {}
        self.shapes: list[Array] = []  # rows of a crossing's time, and the centre's x, y and yaw
        self.glimpses: list[Glimpse] = []
        self.period = 0.2  # s between a vehicle's glimpses; it doubles when there are too many
        self._known: dict[tuple[bytes, float], int] = {}
        self._seen: dict[str, Array] = {}
        self._due: dict[str, float] = {}

    def hold(self, name: str, vehicle: VehicleType, held: list[tuple[float, Offer | None]]) -> None:
        """Take what `Keeping.held` says. It may repeat what it said before."""
        holdings = self.holdings.setdefault(name, [])
        for since, offer in held:
            key = (offer.tunnel.epoch, offer.tunnel.version) if offer else None
            last = holdings[-1] if holdings else None
            if last and (since < last.since or key == last.key):
                continue
            if last:
                last.until = min(last.until, since)
            if offer and key:
                tunnel, shape = offer.tunnel, self._shape(offer.tunnel.crossing, vehicle)
                margin, amended = (tunnel.longitudinal, tunnel.lateral), bool(tunnel.amendment)
                holdings.append(Holding(since, math.inf, key, offer.start, shape, margin, amended))
        del holdings[:-MOST_HOLDINGS]

    def see(self, name: str, surroundings: Surroundings) -> None:
        self._seen[name] = surroundings.obstacles

    def plan(self, time: float, name: str, vehicle: VehicleType, trajectory: Trajectory) -> None:
        if time < self._due.get(name, -math.inf):
            return
        self._due[name] = (math.floor(time / self.period + 1e-6) + 1) * self.period - 1e-6
        points, seen = trajectory.points, self._seen.get(name, NO_BOXES)
        if not len(seen) and not (len(points) and self._is_near(points[0], vehicle)):
            return
        plan = vehicle.centres(points[_spread(len(points), PLAN_POINTS)])[:, :2].copy()
        self.glimpses.append(Glimpse(time, name, plan, seen[:MOST_SEEN, :5].copy()))
        if len(self.glimpses) > MOST_GLIMPSES:
            self.period *= 2
            firsts = {(g.vehicle, int(g.time / self.period + 1e-6)): g for g in self.glimpses[::-1]}
            self.glimpses = sorted(firsts.values(), key=lambda glimpse: glimpse.time)

    def forget(self, name: str) -> None:
        self._seen.pop(name, None)
        self._due.pop(name, None)

    def _is_near(self, point: Array, vehicle: VehicleType) -> bool:
        away = polygon_distance(point[0], point[1], self._junction.conflict_area)
        return away < self._junction.apron + 3 * vehicle.length

    def _shape(self, crossing: Array, vehicle: VehicleType) -> int:
        centres = vehicle.centres(crossing[:, 3:])
        away = polygon_distances(np.ascontiguousarray(centres[:, :2]), self._junction.conflict_area)
        near = away < self._junction.apron + 0.75 * vehicle.length
        rows = np.column_stack([crossing[:, CROSSING_TIME], centres])[
            near if near.sum() > 1 else ...
        ]
        rows = rows[_spread(len(rows), TUNNEL_POSES)].round(3)
        shape = self._known.setdefault((rows.tobytes(), vehicle.length), len(self.shapes))
        if shape == len(self.shapes):
            self.shapes.append(rows)
        return shape


def _spread(count: int, most: int) -> list[int]:
    """Return at most so many rows, evenly spread from the first to the last."""
    if count <= most:
        return list(range(count))
    return [n * (count - 1) // (most - 1) for n in range(most)]
