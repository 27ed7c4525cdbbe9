"""Plans in place of the motion planner, from a vehicle's promise to stand until it has turned."""

from __future__ import annotations

import math

import numpy as np

from bilevel_cav.model.columns import BOX_LENGTH, BOX_VX, BOX_VY, BOX_WIDTH, BOX_X, BOX_Y
from bilevel_cav.model.jit import Array
from bilevel_cav.model.messages import Estimate, Phase, Surroundings, Trajectory, VehicleIntent
from bilevel_cav.model.road.crossing import speed_profile
from bilevel_cav.model.road.route import Route
from bilevel_cav.model.road.turnaround import Turnaround
from bilevel_cav.model.scenario import Scenario
from bilevel_cav.onboard import peer_prediction, stop_reason
from bilevel_cav.onboard.coordinator_client import CoordinatorClient
from bilevel_cav.onboard.ego_state import EgoState, TrajectoryStitcher
from bilevel_cav.onboard.health import HealthMonitor
from bilevel_cav.onboard.intent_reporter import IntentReporter
from bilevel_cav.onboard.speed_profile import (
    HORIZON,
    NO_AUTHORITY,
    NO_FALLBACK,
    NO_REFERENCE,
    STOP_AT_ONCE,
    motion_limits,
    plan_speed,
)
from bilevel_cav.onboard.state_machine import State
from bilevel_cav.onboard.stop_reason import StopCause, StopReason, reported, text_of
from bilevel_cav.rules.spacing import NO_LEADER, SIDE_SHARE, contact

YAW_RATE = 0.7  # rad/s in the turn
TURN_SPEED = 0.5  # of the cruising speed, at most
FORESIGHT = 1.5  # s of a moving thing's motion, by which its box is enlarged on every side


class TurnPlanner:
    """It stands until it is given a turn to `begin`. It stops for all that it finds in its way."""

    def __init__(
        self,
        scenario: Scenario,
        route: Route,
        coordinator: CoordinatorClient,
        reporter: IntentReporter,
        needs_start: bool,
    ) -> None:
        self.has_landed = False
        self._route = route
        self._coordinator = coordinator
        self._reporter = reporter
        self._gap = scenario.following.gap
        self._braking = scenario.hardest_braking
        self._limits = motion_limits(route.vehicle)
        self._stitcher = TrajectoryStitcher(route, scenario.control.latency)
        self._health = HealthMonitor(route, needs_start)
        self._may_turn = False
        self._path = route.path
        self._profile = _profile(route.rates)

    def begin(self, turn: Turnaround) -> None:
        route = self._route
        self._may_turn = True
        self._path = path = turn.path
        turn_speed = min(YAW_RATE * turn.radius, TURN_SPEED * route.cruise)
        stations = path.stations(0, len(path.points) - 1)
        limits = np.where(stations < turn.start - 2 * path.step, route.rates[-1], turn_speed)
        self._profile = _profile(speed_profile(path, route.vehicle, limits))

    def step(
        self, now: float, estimate: Estimate, surroundings: Surroundings
    ) -> tuple[VehicleIntent, Trajectory]:
        path, coordinator = self._path, self._coordinator
        estimate = self._health.finite_estimate(estimate)
        self._stitcher.update(now, estimate, path)
        ego = self._stitcher.close_up()
        reason = self._health.diagnose(estimate, ego, surroundings).fault
        reason = reason or self._health.order(coordinator.mode, must_finish=False)
        if not coordinator.knows_traffic(now):  # it would miss a stop, and a pause does no harm
            reason = reason or stop_reason.COORDINATOR_SILENT
        stops = STOP_AT_ONCE
        if reason is None and self._may_turn:
            stop, reason = self._free_station(now, ego, surroundings)
            stops = stop, math.inf
            self.has_landed = ego.at_rest and ego.furthest_station > path.length - path.step
        plan = plan_speed(
            ego.start,
            self._profile,
            path.step,
            self._limits,
            NO_REFERENCE,
            0.0,
            stops,
            NO_LEADER,
            NO_AUTHORITY,
            NO_FALLBACK,
            HORIZON,
        )
        text = text_of(reason or self._explain(now))
        intent = self._reporter.new_intent(now, Phase.OUT, estimate, ego, path)
        coordinator.stamp(now, intent)
        intent.reason = text
        intent.standing = self._reporter.declared_ground(
            State.EXITED, intent.station, estimate, ego, path, plan, math.inf
        )
        return intent, self._stitcher.commit(now, plan, path, text)

    def _explain(self, now: float) -> StopReason | None:
        reply = self._coordinator.latest_reply
        if self._may_turn:
            return None
        if reply is None or self._coordinator.is_silent(now):
            return stop_reason.COORDINATOR_SILENT
        return reported(StopCause.COORDINATOR, reply.reason)

    def _free_station(
        self, now: float, ego: EgoState, surroundings: Surroundings
    ) -> tuple[float, StopReason | None]:
        """Return where to stop: at the turn's end, or short of something, with the reason."""
        path = self._path
        stop, reason = path.length, None
        stations = ego.station, path.length
        footprint = self._route.vehicle.footprint
        margin = SIDE_SHARE * self._gap
        # No vehicle drives on to this ground, but an operator may put one there.
        heard = peer_prediction.assuming_braking(self._coordinator.peers(now), 0.0, self._braking)
        boxes = np.concatenate([heard, surroundings.vehicles, _enlarged(surroundings.obstacles)])
        for box in boxes:
            touch, _ = contact(path.points, path.step, footprint, stations, box, margin)
            if touch - self._gap < stop:
                stop = touch - self._gap
                reason = stop_reason.obstacle_at(box[BOX_X], box[BOX_Y])
        return stop, reason


def _profile(rates: Array) -> Array:
    return np.column_stack([rates, np.ones(len(rates))])


def _enlarged(boxes: Array) -> Array:
    growth = 2 * FORESIGHT * np.hypot(boxes[:, BOX_VX], boxes[:, BOX_VY])
    enlarged = boxes.copy()
    enlarged[:, BOX_LENGTH] += growth
    enlarged[:, BOX_WIDTH] += growth
    return enlarged
