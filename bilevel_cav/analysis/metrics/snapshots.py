"""What the report shows of tunnels and plans, downsampled so that a long run stays small."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bilevel_cav.analysis.metrics.columns import BOX_BODY, POSE_POSITION
from bilevel_cav.analysis.metrics.compliance import Offer, TunnelKey
from bilevel_cav.model.columns import (
    AUTHORITY_STATION,
    CROSSING_POSE,
    CROSSING_TIME,
    TRAJECTORY_X,
    TRAJECTORY_Y,
)
from bilevel_cav.model.geometry import NO_BOXES, polygon_distance, polygon_distances
from bilevel_cav.model.jit import Array
from bilevel_cav.model.messages import FeasibleTunnel, Surroundings, Trajectory
from bilevel_cav.model.road.crossing import Crossing
from bilevel_cav.model.scenario import Scenario
from bilevel_cav.model.vehicle import VehicleType

FIRST_PLAN_PERIOD = 0.2  # s between the snapshots of one vehicle's plan
MOST_PLANS = 12_000  # in a run; beyond that, the period doubles
PLAN_POINTS = 10
MOST_OBSTACLES = 16  # in one snapshot
MOST_TUNNELS = 24  # for each vehicle
TUNNEL_POSES = 32
TERMS_PERIOD = 0.19  # s between the snapshots of one authority
MOST_TERMS = 400  # for each tunnel; beyond that, every second one is dropped
# Vehicle lengths beyond the apron, within which each is shown.
PLAN_REACH = 3
TUNNEL_REACH = 0.75


@dataclass(slots=True)
class HeldTunnel:
    """A tunnel, and the time for which its vehicle held it."""

    since: float
    until: float
    key: TunnelKey
    start: float
    crossing: int  # an index into `Snapshots.crossings`
    margin: tuple[float, float]  # the longitudinal and lateral redundancy
    amended: bool


class Terms(NamedTuple):
    """What the coordinator says of an ordered tunnel, from one time on."""

    time: float
    start: float
    authority: float  # the crossing's time at the stop station; infinite for none
    waits_for: str


@dataclass(slots=True)
class PlanSnapshot:
    """A vehicle's plan at one moment, and the obstacles that it saw."""

    time: float
    vehicle: str
    points: Array  # the centre's x and y
    obstacles: Array  # bodies


class Snapshots:
    def __init__(self, scenario: Scenario) -> None:
        self._junction = scenario.junction
        self.tunnels: dict[str, list[HeldTunnel]] = {}
        self.terms: dict[TunnelKey, list[Terms]] = {}
        self.crossings: list[Array] = []  # samples with no speed, on the crossing's own clock
        self.plans: list[PlanSnapshot] = []
        self.plan_period = FIRST_PLAN_PERIOD
        self._crossing_indices: dict[tuple[bytes, float], int] = {}
        self._obstacles: dict[str, Array] = {}  # the latest that each vehicle saw
        self._plan_due: dict[str, float] = {}

    def add_tunnels(
        self, name: str, vehicle: VehicleType, held: list[tuple[float, Offer | None]]
    ) -> None:
        """Take the result of `Compliance.held_tunnels`, which may overlap an earlier one."""
        tunnels = self.tunnels.setdefault(name, [])
        for since, offer in held:
            key = TunnelKey(offer.tunnel.epoch, offer.tunnel.version) if offer else None
            last = tunnels[-1] if tunnels else None
            if last and (since < last.since or key == last.key):
                continue
            if last:
                last.until = min(last.until, since)
            if offer and key:
                tunnel = offer.tunnel
                index = self._add_crossing(tunnel.crossing, vehicle)
                margin = (tunnel.longitudinal, tunnel.lateral)
                amended = bool(tunnel.amendment)
                tunnels.append(
                    HeldTunnel(since, math.inf, key, offer.start, index, margin, amended)
                )
        del tunnels[:-MOST_TUNNELS]

    def add_terms(self, time: float, reply: FeasibleTunnel, clock_offset: float) -> None:
        """Keep the start and the authority of an ordered tunnel, as they change."""
        if not len(reply.authority) or len(reply.crossing) < 2:
            return
        history = self.terms.setdefault(TunnelKey(reply.epoch, reply.version), [])
        if history and time < history[-1].time + TERMS_PERIOD:
            return
        stop = float(reply.authority[-1, AUTHORITY_STATION])
        crossing = Crossing(np.ascontiguousarray(reply.crossing))
        authority = crossing.time_at(stop) if stop < math.inf else math.inf
        terms = Terms(time, reply.start + clock_offset, authority, reply.waits_for)
        if not history or terms != history[-1]._replace(time=time):
            history.append(terms)
        if len(history) > MOST_TERMS:
            del history[1:-1:2]

    def add_surroundings(self, name: str, surroundings: Surroundings) -> None:
        self._obstacles[name] = surroundings.obstacles

    def add_plan(
        self, time: float, name: str, vehicle: VehicleType, trajectory: Trajectory
    ) -> None:
        """Keep one plan in each period, of a vehicle that is near the zone or sees an obstacle."""
        if time < self._plan_due.get(name, -math.inf):
            return
        next_period = math.floor(time / self.plan_period + 1e-6) + 1
        self._plan_due[name] = next_period * self.plan_period - 1e-6
        points = trajectory.points
        obstacles = self._obstacles.get(name, NO_BOXES)
        if not len(obstacles) and not self._starts_near_zone(points, vehicle):
            return
        centres = vehicle.centres(points[_evenly_spaced(len(points), PLAN_POINTS)])
        bodies = obstacles[:MOST_OBSTACLES, BOX_BODY]
        self.plans.append(PlanSnapshot(time, name, centres[:, POSE_POSITION].copy(), bodies.copy()))
        if len(self.plans) > MOST_PLANS:
            self._double_period()

    def forget(self, name: str) -> None:
        self._obstacles.pop(name, None)
        self._plan_due.pop(name, None)

    def _double_period(self) -> None:
        """Keep each vehicle's first plan in each of the longer periods."""
        self.plan_period *= 2
        firsts = {
            (plan.vehicle, int(plan.time / self.plan_period + 1e-6)): plan
            for plan in reversed(self.plans)
        }
        self.plans = sorted(firsts.values(), key=lambda plan: plan.time)

    def _starts_near_zone(self, points: Array, vehicle: VehicleType) -> bool:
        if not len(points):
            return False
        x, y = points[0, TRAJECTORY_X], points[0, TRAJECTORY_Y]
        distance = polygon_distance(x, y, self._junction.conflict_area)
        return distance < self._junction.apron + PLAN_REACH * vehicle.length

    def _add_crossing(self, crossing: Array, vehicle: VehicleType) -> int:
        """Keep a crossing's part near the zone, once however many share it. Return its index."""
        centres = vehicle.centres(crossing[:, CROSSING_POSE])
        positions = np.ascontiguousarray(centres[:, POSE_POSITION])
        distances = polygon_distances(positions, self._junction.conflict_area)
        near = distances < self._junction.apron + TUNNEL_REACH * vehicle.length
        rows = np.column_stack([crossing[:, CROSSING_TIME], centres])
        if near.sum() > 1:
            rows = rows[near]
        rows = rows[_evenly_spaced(len(rows), TUNNEL_POSES)].round(3)
        key = (rows.tobytes(), vehicle.length)
        if key not in self._crossing_indices:
            self._crossing_indices[key] = len(self.crossings)
            self.crossings.append(rows)
        return self._crossing_indices[key]


def _evenly_spaced(count: int, most: int) -> list[int]:
    """Return at most so many indices, from the first to the last."""
    if count <= most:
        return list(range(count))
    return [n * (count - 1) // (most - 1) for n in range(most)]
