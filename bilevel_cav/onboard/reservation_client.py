"""Stage 3: whether to accept the coordinator's offer of a tunnel, and whether one is being kept.

`ReservationClient.judge_offer` decides. `state_machine` then takes the tunnel, and releases it. The
message field `FeasibleTunnel.clearance` is called the stop station here. A tunnel that comes with
an authority is *ordered*: its vehicle keeps it however late it is.
"""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bilevel_cav.model.columns import AUTHORITY_STATION, AUTHORITY_TIME
from bilevel_cav.model.messages import Estimate, FeasibleTunnel, Grant
from bilevel_cav.model.road.crossing import Crossing
from bilevel_cav.model.road.route import Route
from bilevel_cav.model.settings.protocol import CLOCK_SHARE, MAX_LEAD_TIME, PERIOD
from bilevel_cav.onboard import stop_reason
from bilevel_cav.onboard.ego_state import EgoState
from bilevel_cav.onboard.path_manager import Course
from bilevel_cav.onboard.speed_profile import (
    NO_AUTHORITY,
    NO_FALLBACK,
    NO_STOPS,
    motion_limits,
    plan_speed,
    worst_miss,
)
from bilevel_cav.onboard.stop_reason import StopCause, StopReason, reported
from bilevel_cav.onboard.tunnel import Tunnel
from bilevel_cav.rules.authority import up_to
from bilevel_cav.rules.spacing import NO_LEADER

LEAD_TIME_TOLERANCE = 100.0  # s, for clocks and late messages
LATEST_START = MAX_LEAD_TIME + LEAD_TIME_TOLERANCE  # s; a later one is from no sound coordinator
PATH_TOLERANCE = 0.05  # of the vehicle's width, by which an offer may differ from its request
MAX_PREDICTED_MISS = 0.4  # of the longitudinal redundancy; with more, a tunnel is not entered
PREDICTION_PAST_GATE = 1.5  # s
MAX_PREDICTION = 600  # periods


class Rejection(NamedTuple):
    """Why an offer is refused, or a tunnel must be released."""

    reason: StopReason
    too_early: bool = False  # whether the vehicle should ask for more time from now on


class ReservationClient:
    def __init__(self, route: Route) -> None:
        self._route = route
        self._limits = motion_limits(route.vehicle)

    def judge_offer(
        self,
        now: float,
        offer: FeasibleTunnel,
        ego: EgoState,
        course: Course,
        clock_offset: float,
        clock_uncertainty: float,
    ) -> Tunnel | Rejection | None:
        """Return the tunnel to accept, or why not. An answer to an older request gives None."""
        route = self._route
        if offer.amendment != course.amendment:
            return None
        start = offer.start - clock_offset
        objection = self._objection(offer, course.crossing, start - now, clock_uncertainty)
        if objection is not None:
            return Rejection(stop_reason.offer_refused(objection))
        crossing = Crossing(offer.crossing)
        past_gate = ego.braking_station > route.gate
        too_late = start < now - PERIOD and not len(offer.authority)
        if too_late or (past_gate and not crossing.from_rest):
            return Rejection(stop_reason.OFFER_TOO_LATE, too_early=True)
        clock_error = max(clock_uncertainty - offer.slack, 0.0) * route.cruise  # m
        return Tunnel(
            offer.epoch,
            offer.version,
            offer.amendment,
            crossing,
            start,
            route.redundancy.longitudinal - clock_error,
            route.redundancy.lateral,
            authority=up_to(-math.inf) if len(offer.authority) else NO_AUTHORITY,
            booked_start=offer.start,
        )

    @staticmethod
    def newest_terms(tunnel: Tunnel, reply: FeasibleTunnel, least_offset: float) -> Tunnel:
        """Return the tunnel with the limits and the recall of the coordinator's reply.

        The coordinator's clock is ahead of the vehicle's by at least `least_offset`.
        """
        stop_station, recall = tunnel.stop_station, tunnel.recall
        if (reply.epoch, reply.version) == (tunnel.epoch, tunnel.version):
            stop_station = -math.inf if math.isnan(reply.clearance) else reply.clearance
            if tunnel.is_ordered:
                tunnel = _with_authority(tunnel, reply, least_offset)
                stop_station = tunnel.stop_station
            recall = None
            if reply.state == Grant.RECALLED:
                recall = reported(StopCause.COORDINATOR, reply.reason) or stop_reason.RECALLED
        elif reply.epoch != tunnel.epoch or reply.state != Grant.RELEASED:
            recall = stop_reason.TUNNEL_FORGOTTEN
        if (stop_station, recall) == (tunnel.stop_station, tunnel.recall):
            return tunnel
        return replace(tunnel, stop_station=stop_station, recall=recall)

    def monitor_reserved(
        self, now: float, tunnel: Tunnel, ego: EgoState, course: Course, coordinator_silent: bool
    ) -> Rejection | None:
        """While the vehicle can still stop at the gate, any doubt releases the tunnel."""
        if tunnel.recall:
            return Rejection(tunnel.recall)
        if coordinator_silent:
            return Rejection(stop_reason.COORDINATOR_SILENT)
        if tunnel.is_ordered:
            return None
        allowed = MAX_PREDICTED_MISS * self._route.redundancy.longitudinal
        if self._predicted_miss(now, tunnel, ego, course) > allowed:
            return Rejection(stop_reason.WOULD_MISS_TUNNEL, too_early=True)
        return None

    def monitor_committed(
        self, now: float, tunnel: Tunnel, ego: EgoState, course: Course, estimate: Estimate
    ) -> Rejection | None:
        """Once it cannot, it keeps the tunnel unless it misses it, or is told to stop in it."""
        route = self._route
        cannot_finish = tunnel.stop_station < route.clear
        if tunnel.is_ordered:
            # It is worth waiting in, for as long as the coordinator knows it.
            forgotten = tunnel.recall is stop_reason.TUNNEL_FORGOTTEN
            if forgotten and (cannot_finish or ego.at_rest):
                return Rejection(stop_reason.TUNNEL_FORGOTTEN)
            in_zone = ego.station > route.gate
            strays = in_zone and tunnel.strays(estimate, route.vehicle, ego.station)
            return Rejection(stop_reason.BESIDE_TUNNEL) if strays else None
        if tunnel.recall and cannot_finish:
            return Rejection(tunnel.recall)
        if now >= tunnel.start or ego.station > route.gate:
            miss = tunnel.miss(estimate, route.vehicle)
            return Rejection(miss, too_early=True) if miss else None
        if self._predicted_miss(now, tunnel, ego, course) > tunnel.longitudinal:
            return Rejection(stop_reason.CANNOT_REACH_TUNNEL, too_early=True)
        return None

    def _predicted_miss(self, now: float, tunnel: Tunnel, ego: EgoState, course: Course) -> float:
        """Return how far it would be from the reference in the zone, if nothing held it up."""
        reference = tunnel.crossing.rows
        time = now - tunnel.start
        count = min(math.ceil((PREDICTION_PAST_GATE + max(-time, 0.0)) / PERIOD), MAX_PREDICTION)
        profile, step = course.profile, course.path.step
        plan = plan_speed(
            ego.start,
            profile,
            step,
            self._limits,
            reference,
            time,
            NO_STOPS,
            NO_LEADER,
            NO_AUTHORITY,
            NO_FALLBACK,
            count,
        )
        return worst_miss(plan, reference, time)

    def _objection(
        self, offer: FeasibleTunnel, asked: Crossing, wait: float, clock_uncertainty: float
    ) -> str | None:
        """Say why an offer, which starts after this wait, is not a tunnel for this request."""
        route = self._route
        needed = route.redundancy
        if not (offer.longitudinal >= needed.longitudinal and offer.lateral >= needed.lateral):
            return "it has less redundancy than this vehicle's scenario"
        sane_times = abs(wait) < LATEST_START and 0 <= offer.slack < LATEST_START
        if not sane_times or math.isnan(offer.clearance):
            return "its start, slack or clearance is absurd"
        clock_error = (clock_uncertainty - offer.slack) * route.cruise
        if clock_error > CLOCK_SHARE * needed.longitudinal and not len(offer.authority):
            return "it leaves too little time for the error of the clock"
        if offer.crossing is asked.rows or np.array_equal(offer.crossing, asked.rows):
            return None
        offered = Crossing(offer.crossing)  # a policy may time the same path differently
        if fault := offered.fault(route.vehicle):
            return fault
        return None if self._is_same_path(offered, asked) else "it is not on this vehicle's path"

    def _is_same_path(self, offered: Crossing, asked: Crossing) -> bool:
        route = self._route
        start_shift = offered.progress(0.0)[0] - asked.progress(0.0)[0]
        return bool(
            offered.deviation(asked) < PATH_TOLERANCE * route.vehicle.width
            and abs(start_shift) < route.path.step
            and offered.spans(route.gate, route.clear)
        )


def _with_authority(tunnel: Tunnel, reply: FeasibleTunnel, least_offset: float) -> Tunnel:
    """Return an ordered tunnel with a reply's start and authority. A malformed one means stop."""
    shift = reply.start - tunnel.booked_start
    authority = reply.authority
    ends_in_a_stop = len(authority) and authority[-1, AUTHORITY_TIME] == math.inf
    if not (ends_in_a_stop and abs(shift) < LATEST_START) or np.isnan(authority).any():
        return replace(tunnel, authority=up_to(-math.inf), stop_station=-math.inf)
    start = tunnel.start + shift
    authority = authority.copy()
    authority[:, AUTHORITY_TIME] -= least_offset + start
    return replace(
        tunnel,
        start=start,
        booked_start=reply.start,
        authority=authority,
        stop_station=float(authority[:, AUTHORITY_STATION].max()),
        waits_for=reply.waits_for,
    )
