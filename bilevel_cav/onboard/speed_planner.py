"""Stage 8: the speed along the course, from the stops and the leader that earlier stages found."""

from __future__ import annotations

import math

from bilevel_cav.model.jit import Array
from bilevel_cav.model.road.route import Route
from bilevel_cav.model.scenario import Scenario
from bilevel_cav.model.settings.protocol import STOP_SHORT
from bilevel_cav.model.vehicle import BRAKING_SHARE
from bilevel_cav.onboard.ego_state import EgoState
from bilevel_cav.onboard.path_manager import Course
from bilevel_cav.onboard.speed_profile import (
    HORIZON,
    NO_AUTHORITY,
    NO_REFERENCE,
    STOP_AT_ONCE,
    Stops,
    motion_limits,
    plan_speed,
)
from bilevel_cav.onboard.stop_decider import StopDecision
from bilevel_cav.onboard.tunnel import Tunnel
from bilevel_cav.rules.authority import fallback_of
from bilevel_cav.rules.spacing import NO_LEADER, FollowingLimit, following_limit


class SpeedPlanner:
    """Each method returns a plan: see `speed_profile`."""

    def __init__(self, scenario: Scenario, route: Route) -> None:
        vehicle = route.vehicle
        self._route = route
        self._limits = motion_limits(vehicle)
        self._fallback = fallback_of(scenario, vehicle)
        self._following = scenario.following
        self._hardest_braking = max(scenario.hardest_braking, vehicle.max_deceleration)
        self._gentle_braking = BRAKING_SHARE * vehicle.max_deceleration

    def halt(self, ego: EgoState, course: Course) -> Array:
        return self._plan(ego, course, STOP_AT_ONCE, NO_LEADER)

    def keep_tunnel(
        self,
        now: float,
        ego: EgoState,
        course: Course,
        decision: StopDecision,
        tunnel: Tunnel,
        committed: bool,
    ) -> Array:
        firm_stop = tunnel.stop_station - STOP_SHORT * self._route.redundancy.longitudinal
        stops = decision.stop_station, math.inf if tunnel.is_ordered else firm_stop
        leader = self._leader(decision, committed=committed)
        time = now - tunnel.start
        return self._plan(ego, course, stops, leader, tunnel.crossing.rows, time, tunnel.authority)

    def approach_gate(
        self, ego: EgoState, course: Course, decision: StopDecision, waiting_station: float
    ) -> Array:
        """With no tunnel, stay able to stop at the gate. One that no longer can stops at once."""
        gate = self._route.gate
        # The stop was decided before a tunnel was released in this cycle, if one was.
        stop = decision.stop_station if decision.stop_station < gate else waiting_station
        stops = STOP_AT_ONCE if ego.braking_station > gate else (stop, gate)
        return self._plan(ego, course, stops, self._leader(decision, self._gentle_braking))

    def drive_off(self, ego: EgoState, course: Course, decision: StopDecision) -> Array:
        """On the exit lane."""
        return self._plan(ego, course, (decision.stop_station, math.inf), self._leader(decision))

    def _leader(
        self, decision: StopDecision, gentle_braking: float | None = None, committed: bool = False
    ) -> FollowingLimit:
        """Return the limit behind the lead vehicle. A hard stop counts as one that stands."""
        lead = decision.lead
        limit = following_limit(
            self._following,
            lead.contact_station,
            lead.speed,
            self._hardest_braking,
            gentle_braking,
            committed,
        )
        if decision.hard_stop_station < limit.stop_station:
            return limit._replace(stop_station=decision.hard_stop_station, lead_speed=0.0)
        return limit

    def _plan(
        self,
        ego: EgoState,
        course: Course,
        stops: Stops,
        leader: FollowingLimit,
        reference: Array = NO_REFERENCE,
        time: float = 0.0,
        authority: Array = NO_AUTHORITY,
    ) -> Array:
        profile, step = course.profile, course.path.step
        return plan_speed(
            ego.start,
            profile,
            step,
            self._limits,
            reference,
            time,
            stops,
            leader,
            authority,
            self._fallback,
            HORIZON,
        )
