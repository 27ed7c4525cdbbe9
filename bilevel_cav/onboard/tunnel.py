"""The tunnel that a vehicle holds: whether to take an offer, and whether it is being kept."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from bilevel_cav.model.columns import CROSSING_POSE, CROSSING_STATION
from bilevel_cav.model.jit import Array, kernel
from bilevel_cav.model.messages import Estimate, FeasibleTunnel
from bilevel_cav.model.road.crossing import Crossing, pose_at, progress, row_before
from bilevel_cav.model.road.route import Route
from bilevel_cav.model.settings.protocol import CLOCK_SHARE, PERIOD

FORESIGHT = 700.0  # s; no coordinator grants a later start


@dataclass(slots=True, eq=False)
class Tunnel:
    epoch: int
    version: int
    amendment: int
    crossing: Crossing
    start: float  # on the vehicle's clock
    along: float  # m that the body may be before or behind the ghost, the clock's share set aside
    across: float
    clearance: float
    recall: str = ""

    def miss(self, now: float, estimate: Estimate, route: Route) -> str:
        """Say how the body is leaving the tunnel, if it is."""
        vehicle = route.vehicle
        ahead, aside, shortfall = _errors(
            self.crossing.rows,
            estimate.stamp - self.start,
            (estimate.x, estimate.y, estimate.yaw, estimate.speed),
            vehicle.footprint,
        )
        if aside > self.across:
            return "it has strayed from its tunnel"
        if abs(ahead - shortfall * PERIOD) > self.along:  # by the next cycle
            return "it is ahead of its tunnel" if ahead > 0 else "it has fallen behind its tunnel"
        if max(shortfall, 0.0) ** 2 / (2 * vehicle.max_acceleration) - ahead > 1.5 * self.along:
            return "it is falling behind its tunnel"
        return ""


def objection(
    offer: FeasibleTunnel, asked: Crossing, route: Route, start: float, uncertainty: float
) -> str:
    """Say why an offer, which starts in this many seconds, is not a tunnel for this request."""
    room = route.redundancy
    if not (offer.longitudinal >= room.longitudinal and offer.lateral >= room.lateral):
        return "it has less redundancy than this vehicle's scenario"
    if not (abs(start) < FORESIGHT and 0 <= offer.slack < FORESIGHT) or math.isnan(offer.clearance):
        return "its start, slack or clearance is absurd"
    if (uncertainty - offer.slack) * route.cruise > CLOCK_SHARE * room.longitudinal:
        return "it leaves too little time for the error of the clock"
    if offer.crossing is asked.rows or np.array_equal(offer.crossing, asked.rows):
        return ""
    crossing = Crossing(offer.crossing)
    if fault := crossing.fault(route.vehicle):
        return fault
    rows, own = crossing.rows, asked.rows
    zone = (rows[:, CROSSING_STATION] >= own[0, CROSSING_STATION]) & (
        rows[:, CROSSING_STATION] <= own[-1, CROSSING_STATION]
    )
    poses = asked.poses(asked.times_at(np.ascontiguousarray(rows[zone, CROSSING_STATION])))
    near = np.abs(poses - rows[zone, CROSSING_POSE]).max(initial=0) < 0.05 * route.vehicle.width
    begins = crossing.progress(0.0)[0] - asked.progress(0.0)[0]
    if not (near and abs(begins) < route.path.step and crossing.spans(route.gate, route.clear)):
        return "it is not on this vehicle's path"
    return ""


@kernel
def _errors(
    rows: Array,
    time: float,
    centre: tuple[float, float, float, float],
    footprint: tuple[float, float, float],
) -> tuple[float, float, float]:
    """Return how far the body is ahead of the ghost's, and beside it, and how much slower it is."""
    offset, length, width = footprint
    x, y, yaw = pose_at(rows, time)
    cos, sin = math.cos(yaw), math.sin(yaw)
    dx, dy = centre[0] - x - offset * cos, centre[1] - y - offset * sin
    turn = abs(math.sin(centre[2] - yaw))
    ahead = dx * cos + dy * sin
    ahead += math.copysign(turn * width / 2, ahead)
    station, rate = progress(rows, time)
    i = row_before(rows, CROSSING_STATION, station)
    a, b = rows[i], rows[i + 1]
    speed = (
        rate * math.hypot(b[3] - a[3], b[4] - a[4]) / (b[CROSSING_STATION] - a[CROSSING_STATION])
    )
    return ahead, abs(dy * cos - dx * sin) + turn * length / 2, speed - centre[3]
