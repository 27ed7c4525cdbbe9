"""Stage 6: where the vehicle must stop, for a leader, an obstacle or a blocked exit."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

from bilevel_cav.model.jit import Array
from bilevel_cav.model.kinematics import braking_distance
from bilevel_cav.model.road.path import Path
from bilevel_cav.model.road.route import Route
from bilevel_cav.model.scenario import Scenario
from bilevel_cav.model.vehicle import BRAKING_SHARE
from bilevel_cav.onboard import stop_reason
from bilevel_cav.onboard.ego_state import EgoState
from bilevel_cav.onboard.lead_vehicle import LeadVehicle, LeadVehicleSelector
from bilevel_cav.onboard.obstacle_prediction import Encounter, Outlook
from bilevel_cav.onboard.path_manager import Blockage
from bilevel_cav.onboard.stop_reason import StopReason
from bilevel_cav.rules.spacing import RESTING_GAP

PLATOON = 6  # vehicles that may be on their way to a stop on the exit lane, ahead of this one
NEAR_ZONE = 2  # lengths of a crossing before the gate, from which the exit is watched
CONFIRMATION = 0.15  # s for which a stop must be foreseen, before others are warned of it


class StopDecision(NamedTuple):
    lead: LeadVehicle
    stop_station: float  # to stop at gently
    hard_stop_station: float  # to stop at even by full braking
    exit_blocked: bool  # whether a crossing could not be finished
    delay: float  # s by which a crossing must be later, for moving obstacles
    yield_station: float  # where it is sure to stop for a moving obstacle
    reason: StopReason | None


class _Yielding(NamedTuple):
    """What the moving obstacles ask of the vehicle."""

    stop_station: float
    hard_stop_station: float
    waiting_station: float  # moved on, if the usual one lies in an obstacle's path
    danger_station: float  # of the nearest corridor that it would have met the obstacle in
    delay: float
    gives_way: bool


class StopDecider:
    """If the vehicle `parks`, it stops at the end of its exit lane."""

    def __init__(self, scenario: Scenario, route: Route, parks: bool) -> None:
        vehicle = route.vehicle
        self._route = route
        self._parks = parks
        self._gap = scenario.following.gap
        self._half_clearance = scenario.planning.clearance / 2
        self._leaders = LeadVehicleSelector(scenario, route)
        braking = braking_distance(route.cruise, BRAKING_SHARE * vehicle.max_deceleration)
        # To stop short of this station, it would have to slow down in its tunnel.
        self._free_station = route.clear + braking
        self._far_station = self._free_station + PLATOON * (vehicle.length + self._gap)
        self._watch_station = route.gate - NEAR_ZONE * (self._free_station - route.gate)
        self._least_queue_station = self._free_station
        self._parking_station = math.inf
        if parks:
            self._least_queue_station = route.exit + braking + route.path.step
            self._parking_station = route.path.length - route.path.step
        self._yielding_since = math.inf

    def decide(
        self,
        now: float,
        ego: EgoState,
        path: Path,
        blockage: Blockage,
        vehicles: Array,
        moving_obstacles: Array,
        encounters: Sequence[Encounter],
        committed: bool,
        waiting_station: float,
        authority_station: float = math.inf,
    ) -> StopDecision:
        """`waiting_station` is where to wait for a tunnel; infinite if the vehicle needs none.

        `authority_station` is where its authority ends, if it has one.
        """
        route = self._route
        watches_exit = ego.furthest_station > self._watch_station
        far = self._free_station + self._gap if watches_exit else 0.0
        lead = self._leaders.select(path, ego.furthest_station, far, vehicles, moving_obstacles)

        obstacle_stop = blockage.station - route.vehicle.length  # leaves room to steer round it
        stop = min(lead.queue_station, obstacle_stop, self._parking_station)
        gap_ahead = lead.queue_station + self._gap - ego.furthest_station
        if ego.at_rest and gap_ahead < RESTING_GAP * self._gap:
            stop = -math.inf  # or it would creep up on the noise
        exit_blocked = obstacle_stop < self._free_station
        reason = blockage.reason
        if route.gate < lead.queue_station < self._least_queue_station:
            exit_blocked = True
            reason = reason or stop_reason.VEHICLE_IN_THE_WAY

        yielding = self._give_way(
            encounters, stop, blockage.station, waiting_station, authority_station
        )
        if yielding.gives_way:
            reason = reason or stop_reason.GIVES_WAY

        may_wait = ego.furthest_station < route.gate and not (
            committed or exit_blocked or self._parks
        )
        if watches_exit and may_wait and self._is_jammed(ego, path, vehicles, obstacle_stop):
            exit_blocked = True
            reason = reason or stop_reason.EXIT_JAMMED
        return StopDecision(
            lead,
            min(yielding.stop_station, yielding.waiting_station),
            yielding.hard_stop_station,
            exit_blocked,
            yielding.delay,
            self._confirmed(now, yielding.danger_station),
            reason,
        )

    def _give_way(
        self,
        encounters: Sequence[Encounter],
        stop: float,
        hard_stop: float,
        waiting: float,
        authority: float,
    ) -> _Yielding:
        """Stop short of each obstacle that is a danger, and never in the path of any."""
        margin = self._half_clearance
        danger = math.inf
        delay = 0.0
        gives_way = False
        for corridor, outlook in encounters:
            standstill = min(stop, waiting, authority)
            would_stand_in_it = corridor.first - margin < standstill < corridor.last
            needs_stop = corridor.delay > 0 or would_stand_in_it
            if outlook is Outlook.COLLIDES or (outlook is Outlook.CAN_STOP and needs_stop):
                gives_way = True
                stop = min(stop, corridor.first - margin)
                hard_stop = min(hard_stop, corridor.first + margin)
                if corridor.delay:
                    danger = min(danger, corridor.first)
                if corridor.first < self._far_station:
                    delay = max(delay, corridor.delay)
            can_wait_beyond = waiting < corridor.last < self._route.gate - margin
            if outlook is Outlook.PASSES and would_stand_in_it and can_wait_beyond:
                waiting = corridor.last
        return _Yielding(stop, hard_stop, waiting, danger, delay, gives_way)

    def _confirmed(self, now: float, danger_station: float) -> float:
        """Return the station of a stop that has been foreseen for a while, or else infinity."""
        foreseen = danger_station < math.inf
        self._yielding_since = min(self._yielding_since, now) if foreseen else math.inf
        return danger_station if now - self._yielding_since > CONFIRMATION else math.inf

    def _is_jammed(self, ego: EgoState, path: Path, vehicles: Array, stop: float) -> bool:
        route = self._route
        stations = ego.furthest_station, route.clear, min(self._far_station, route.path.length)
        return self._leaders.queue_tail(path, stations, vehicles, stop) < self._free_station
