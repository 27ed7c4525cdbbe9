"""Stage 10: what the coordinator is told of the vehicle's state, and of the ground that it needs.

*Declared ground* is where a vehicle stands or will stop outside any tunnel, as poses of its centre.
"""

from __future__ import annotations

import math

import numpy as np

from bilevel_cav.model.jit import Array
from bilevel_cav.model.kinematics import braking_distance
from bilevel_cav.model.messages import Estimate, Phase, VehicleIntent
from bilevel_cav.model.road.path import Path
from bilevel_cav.model.road.route import Route
from bilevel_cav.model.vehicle import BRAKING_SHARE
from bilevel_cav.onboard.ego_state import EgoState
from bilevel_cav.onboard.speed_profile import PLAN_RATE
from bilevel_cav.onboard.state_machine import State

GROUND_POSES = 12
NO_GROUND: Array = np.empty((0, 3))


class IntentReporter:
    def __init__(self, vehicle_id: str, boot: int, route: Route) -> None:
        self.sequence = 0  # of the last intent
        self._id = vehicle_id
        self._boot = boot
        self._route = route
        self._sure_station = math.inf  # by the last estimate that had no fault

    def new_intent(
        self, now: float, phase: Phase, estimate: Estimate, ego: EgoState, path: Path
    ) -> VehicleIntent:
        """Return an intent that says where the vehicle is, and as yet asks for nothing."""
        self.sequence += 1
        if not estimate.fault:
            self._sure_station = ego.station
        return VehicleIntent(
            self._id,
            self._boot,
            self.sequence,
            now,
            self._route.vehicle,
            self._route.movement.id,
            phase,
            estimate.x,
            estimate.y,
            estimate.yaw,
            estimate.speed,
            self._least_station(estimate, ego, path) if estimate.fault else ego.station,
        )

    def declared_ground(
        self,
        state: State,
        station: float,
        estimate: Estimate,
        ego: EgoState,
        path: Path,
        plan: Array | None,
        yield_station: float,
    ) -> Array:
        """`station` is the reported one, and `yield_station` that of a stop for an obstacle."""
        route = self._route
        if state is State.CROSSING:
            return self._ground_of_stop(ego, path, yield_station)
        if state in (State.STRANDED, State.RESTARTING):
            stays = ego.at_rest and plan is not None
            return self._ground_ahead(estimate, ego, path, ego.braking_station, stays)
        if state is State.EXITED and station < route.clear:  # on its exit lane, but in the zone
            stays = ego.at_rest and plan is not None and not plan[:, PLAN_RATE].any()
            return self._ground_ahead(estimate, ego, path, route.clear, stays)
        return NO_GROUND

    def _ground_ahead(
        self, estimate: Estimate, ego: EgoState, path: Path, last: float, stays: bool
    ) -> Array:
        """Return the ground from here to a station, or only here if it is sure to stay."""
        here = [[estimate.x, estimate.y, estimate.yaw]]
        if stays and not estimate.fault:
            return np.array(here)
        first = self._least_station(estimate, ego, path)
        return np.concatenate([here, self._ground(path, first, last)])

    def _ground_of_stop(self, ego: EgoState, path: Path, stop: float) -> Array:
        """Return where it will leave its tunnel for an obstacle, so that others are warned."""
        route = self._route
        if stop > route.clear:
            return NO_GROUND
        braking = braking_distance(ego.speed, BRAKING_SHARE * route.vehicle.max_deceleration)
        first = max(ego.station, stop - braking - route.redundancy.longitudinal)
        return self._ground(path, first, max(stop, ego.braking_station))

    def _ground(self, path: Path, first: float, last: float) -> Array:
        return self._route.vehicle.centres(path.sample(np.linspace(first, last, GROUND_POSES)))

    def _least_station(self, estimate: Estimate, ego: EgoState, path: Path) -> float:
        """Return the least station that it can have. It may have stopped as its estimate failed."""
        pivot = self._route.vehicle.pivot(estimate.x, estimate.y, estimate.yaw)
        station, _ = path.locate(*pivot, ego.station)
        return min(station, self._sure_station) if estimate.fault else station
