"""Stage 2: whether a fault or an order bars the vehicle from driving at all."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NamedTuple

from bilevel_cav.model.jit import finite
from bilevel_cav.model.messages import Estimate, Mode, Surroundings
from bilevel_cav.model.road.route import Route
from bilevel_cav.onboard import stop_reason
from bilevel_cav.onboard.ego_state import EgoState
from bilevel_cav.onboard.stop_reason import StopCause, StopReason, reported

MAX_MAGNITUDE = 1e5  # of an estimate's values together; more is no pose at a junction
MAX_HEADING_ERROR = math.radians(60)
MAX_OFFSET_ON_ARM = 0.5  # lane widths
MAX_OFFSET_IN_ZONE = 2.0  # lane widths


class Health(NamedTuple):
    pose_fault: StopReason | None
    fault: StopReason | None  # of the pose, or of the obstacle sensors


class HealthMonitor:
    """If it `needs_start`, the vehicle stands until the coordinator says that the run is on."""

    def __init__(self, route: Route, needs_start: bool) -> None:
        self._route = route
        self._started = not needs_start
        x, y, yaw = route.vehicle.centres(route.path.points[:1])[0]
        self.last_finite = Estimate(0.0, x, y, yaw, 0.0, 0.0)

    def finite_estimate(self, estimate: Estimate) -> Estimate:
        """Return the estimate, or else the last finite one with a fault."""
        magnitude = abs(estimate.x) + abs(estimate.y) + abs(estimate.yaw) + abs(estimate.speed)
        if magnitude < MAX_MAGNITUDE and math.isfinite(estimate.stamp):
            self.last_finite = estimate
            return estimate
        return replace(self.last_finite, fault=estimate.fault or stop_reason.POSE_NOT_FINITE.text)

    def diagnose(self, estimate: Estimate, ego: EgoState, surroundings: Surroundings) -> Health:
        pose_fault = reported(StopCause.POSE_FAULT, estimate.fault) or self._off_path(ego)
        if not (finite(surroundings.obstacles) and finite(surroundings.vehicles)):
            return Health(pose_fault, stop_reason.OBSTACLES_NOT_FINITE)
        return Health(
            pose_fault, pose_fault or reported(StopCause.SENSOR_FAULT, surroundings.fault)
        )

    def order(self, mode: Mode | None, must_finish: bool) -> StopReason | None:
        """Return the operator's order to stand, if any. A held run lets a crossing finish."""
        if mode == Mode.EMERGENCY_STOP:
            return stop_reason.EMERGENCY_STOP
        if mode == Mode.RUNNING:
            self._started = True
        elif mode == Mode.HELD and not must_finish:
            self._started = False
        return None if self._started else stop_reason.NOT_STARTED

    def _off_path(self, ego: EgoState) -> StopReason | None:
        route = self._route
        in_zone = route.gate < ego.station < route.clear
        allowed = route.junction.lane_width * (MAX_OFFSET_IN_ZONE if in_zone else MAX_OFFSET_ON_ARM)
        if abs(ego.lateral_offset) > allowed or abs(ego.heading_error) > MAX_HEADING_ERROR:
            return stop_reason.off_path(ego.lateral_offset, ego.heading_error, route.movement.id)
        return None
