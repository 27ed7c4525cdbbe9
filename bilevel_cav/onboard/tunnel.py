"""A tunnel as its vehicle holds it, and how far the body is from the tunnel's reference."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

from bilevel_cav.model.columns import CROSSING_STATION, CROSSING_X, CROSSING_Y
from bilevel_cav.model.jit import Array, kernel
from bilevel_cav.model.kinematics import braking_distance
from bilevel_cav.model.messages import Estimate
from bilevel_cav.model.road.crossing import Crossing, pose_at, progress, row_before
from bilevel_cav.model.settings.protocol import PERIOD
from bilevel_cav.model.vehicle import VehicleType
from bilevel_cav.onboard import stop_reason
from bilevel_cav.onboard.speed_profile import NO_AUTHORITY
from bilevel_cav.onboard.stop_reason import StopReason

MAX_FORESEEN_LAG = 1.5  # of the longitudinal room, by the time that a slow vehicle is up to speed


@dataclass(frozen=True, slots=True, eq=False)
class Tunnel:
    epoch: int
    version: int
    amendment: int
    crossing: Crossing
    start: float  # on the vehicle's clock
    longitudinal: float  # m before and behind the reference, with the clock's share set aside
    lateral: float  # m on each side
    stop_station: float = math.inf  # at which the vehicle must stay able to stop
    recall: StopReason | None = None
    # The rest is for `fail_safe`. The authority's times count from the start.
    authority: Array = field(default_factory=lambda: NO_AUTHORITY)
    booked_start: float = 0.0  # on the coordinator's clock, where it may be moved later
    waits_for: str = ""

    @property
    def is_ordered(self) -> bool:
        """Whether an authority keeps it safe, so that its timing is only an aim."""
        return len(self.authority) > 0

    def strays(self, estimate: Estimate, vehicle: VehicleType, station: float) -> bool:
        """Say whether the body is beside the tunnel's ground at this station, whatever the time."""
        centre = estimate.x, estimate.y, estimate.yaw, estimate.speed
        time = self.crossing.time_at(station)
        _, aside, _ = _tracking_errors(self.crossing.rows, time, centre, vehicle.footprint)
        return aside > self.lateral

    def miss(self, estimate: Estimate, vehicle: VehicleType) -> StopReason | None:
        """Say how the body is leaving the tunnel, if it is."""
        centre = estimate.x, estimate.y, estimate.yaw, estimate.speed
        time = estimate.stamp - self.start
        ahead, aside, slower = _tracking_errors(self.crossing.rows, time, centre, vehicle.footprint)
        if aside > self.lateral:
            return stop_reason.BESIDE_TUNNEL
        if abs(ahead - slower * PERIOD) > self.longitudinal:  # by the next cycle
            return stop_reason.AHEAD_OF_TUNNEL if ahead > 0 else stop_reason.BEHIND_TUNNEL
        lag = braking_distance(max(slower, 0.0), vehicle.max_acceleration) - ahead
        return stop_reason.FALLING_BEHIND if lag > MAX_FORESEEN_LAG * self.longitudinal else None


@kernel
def _tracking_errors(
    rows: Array,
    time: float,
    centre: tuple[float, float, float, float],
    footprint: tuple[float, float, float],
) -> tuple[float, float, float]:
    """Return how far the body's corners are ahead of the reference and beside it, in m.

    The third value is how much slower the body is, in m/s.
    """
    x, y, yaw, speed = centre
    pivot_offset, length, width = footprint
    reference_x, reference_y, reference_yaw = pose_at(rows, time)
    cos, sin = math.cos(reference_yaw), math.sin(reference_yaw)
    dx = x - reference_x - pivot_offset * cos
    dy = y - reference_y - pivot_offset * sin
    skew = abs(math.sin(yaw - reference_yaw))
    ahead = dx * cos + dy * sin
    ahead += math.copysign(skew * width / 2, ahead)
    aside = abs(dy * cos - dx * sin) + skew * length / 2

    station, rate = progress(rows, time)
    row = row_before(rows, CROSSING_STATION, station)
    low, high = rows[row], rows[row + 1]
    chord = math.hypot(high[CROSSING_X] - low[CROSSING_X], high[CROSSING_Y] - low[CROSSING_Y])
    reference_speed = rate * chord / (high[CROSSING_STATION] - low[CROSSING_STATION])
    return ahead, aside, reference_speed - speed
