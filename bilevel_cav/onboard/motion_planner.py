"""The on-board planner: from an estimate and the surroundings to an intent and a trajectory.

Its one promise: no tunnel, no entry. Until the vehicle holds a tunnel that it can keep, it stays
able to stop short of the zone and behind its leader.

`MotionPlanner.step` calls the stages in order, and hands each the results of those before it. The
stages share types, and never call each other.
"""

from __future__ import annotations

import math

import numpy as np

from bilevel_cav.model.errors import InputError
from bilevel_cav.model.jit import Array
from bilevel_cav.model.messages import (
    Estimate,
    FeasibleTunnel,
    Grant,
    Surroundings,
    Traffic,
    Trajectory,
    VehicleIntent,
)
from bilevel_cav.model.road.route import Route
from bilevel_cav.model.scenario import Scenario
from bilevel_cav.model.settings.protocol import PERIOD
from bilevel_cav.onboard import peer_prediction, stop_reason
from bilevel_cav.onboard.approach import Approach, CourseChange
from bilevel_cav.onboard.coordinator_client import CoordinatorClient
from bilevel_cav.onboard.ego_state import AT_ORIGIN, EgoState, TrajectoryStitcher
from bilevel_cav.onboard.health import Health, HealthMonitor
from bilevel_cav.onboard.intent_reporter import IntentReporter
from bilevel_cav.onboard.obstacle_prediction import Encounter, ObstaclePredictor, Outlook
from bilevel_cav.onboard.path_manager import Blockage, PathManager
from bilevel_cav.onboard.reservation_client import Rejection, ReservationClient
from bilevel_cav.onboard.speed_planner import SpeedPlanner
from bilevel_cav.onboard.state_machine import State, StateMachine, reported_phase
from bilevel_cav.onboard.stop_decider import StopDecider, StopDecision
from bilevel_cav.onboard.stop_reason import StopCause, StopReason, reported, text_of
from bilevel_cav.onboard.trajectory_check import LIMIT_TOLERANCE, validate_trajectory
from bilevel_cav.onboard.tunnel import Tunnel
from bilevel_cav.planning.limits import limits_of
from bilevel_cav.planning.problem import Planner

LEAST_REDUNDANCY = 0.02  # of the vehicle's width; no controller keeps a narrower tunnel
SLOW = 0.25  # of the least speed on its route; any slower in its tunnel, a vehicle says why
DENIAL_TIME = 2.0  # s of asking in vain, after which the coordinator's reason is the telling one
FIRST_REPLY_TIME = 1.0  # s that the coordinator's first reply may take, before that is mentioned


def check_redundancy(route: Route) -> None:
    least = LEAST_REDUNDANCY * route.vehicle.width
    if min(route.redundancy.longitudinal, route.redundancy.lateral) < least:
        raise InputError(
            f"redundancy: no vehicle can keep so narrow a tunnel; raise both to {least:.3g} m "
            "or more, or use `schedule`, which drives nothing"
        )


class MotionPlanner:
    """Call `hear` for each message and `step` every period, with the vehicle's steady clock.

    `boot` must differ for each start of the vehicle. If it `parks`, it stops at the end of its exit
    lane. If it `needs_start`, it stands until the coordinator says that the run is on.
    """

    def __init__(
        self,
        scenario: Scenario,
        vehicle_id: str,
        route: Route,
        boot: int,
        planner: Planner,
        parks: bool = False,
        needs_start: bool = False,
    ) -> None:
        check_redundancy(route)
        route.walls  # noqa: B018 (built now, and not when an obstacle is seen)
        self._scenario = scenario
        self._route = route
        self._parks = parks
        self._hardest_braking = scenario.hardest_braking
        self._limits = limits_of(route.vehicle, LIMIT_TOLERANCE)
        self.coordinator = CoordinatorClient(scenario.protocol, vehicle_id, boot)
        self._machine = StateMachine(vehicle_id, route, AT_ORIGIN)

        self._stitcher = TrajectoryStitcher(route, scenario.control.latency)
        self._health = HealthMonitor(route, needs_start)
        self._reservation = ReservationClient(route)
        self._obstacles = ObstaclePredictor(route, scenario.planning.clearance)
        self._paths = PathManager(route, planner, scenario.planning.clearance)
        self._stops = StopDecider(scenario, route, parks)
        self._approach = Approach(route, self._paths.course)
        self._speeds = SpeedPlanner(scenario, route)
        self.reporter = IntentReporter(vehicle_id, boot, route)

        self._can_steer = True  # back to its path, from where it last came to rest
        self._asking_since = math.inf  # for a tunnel, without a break
        self._last_ego = AT_ORIGIN
        self._last_plan: Array | None = None
        self.stop_reason: StopReason | None = None  # why it stops or waits, as last published

    @property
    def state(self) -> State:
        return self._machine.state

    @property
    def exit_acknowledged(self) -> bool:
        """Whether the coordinator knows that the vehicle is out."""
        reply = self.coordinator.latest_reply
        return reply is not None and reply.state == Grant.RELEASED

    def hear(self, now: float, message: FeasibleTunnel | Traffic) -> None:
        self.coordinator.hear(now, message)

    def peers(self, now: float) -> Array:
        """Return the other connected vehicles as last heard, for `Perception`."""
        return peer_prediction.reports(self.coordinator.peers(now), self.coordinator.peer_ids)

    def step(
        self, now: float, estimate: Estimate, surroundings: Surroundings
    ) -> tuple[VehicleIntent, Trajectory]:
        machine = self._machine

        # 1. Ego state
        estimate = self._health.finite_estimate(estimate)
        ego = self._stitcher.update(now, estimate, self._paths.course.path)
        if machine.tunnel and machine.tunnel.is_ordered:
            ego = self._stitcher.close_up()
        machine.observe(now, ego)

        # 2. Health
        health = self._health.diagnose(estimate, ego, surroundings)
        halt = self._check_health(now, ego, health, surroundings)

        # 3. Reservation
        if not machine.exited:
            self._answer_offer(now, ego, halt)
            self._monitor_tunnel(now, ego, estimate, halt)

        decision = None
        if halt is None:
            # 4 to 6. Prediction, path and stop decision
            decision = self._look_ahead(now, ego, surroundings)
            # 7. Approach
            if machine.waits:
                ego = self._prepare_approach(now, ego)
        if not (machine.exited or health.pose_fault) and self._has_left_zone(ego):
            machine.complete()

        # 8. Speed
        self.stop_reason = halt or self._explain(now, ego, decision)
        plan = self._plan_speed(now, ego, decision)
        trajectory = self._commit(now, plan)

        # 9. Validation
        if not validate_trajectory(trajectory.points, self._limits):
            self.stop_reason = stop_reason.INVALID_TRAJECTORY
            machine.release(self.stop_reason)
            decision = None
            plan = self._plan_speed(now, ego, decision)
            trajectory = self._commit(now, plan)

        # 10. Intent
        self._last_ego = ego
        self._last_plan = plan
        return self._intent(now, estimate, health.fault, decision), trajectory

    def farewell(self, now: float) -> VehicleIntent:
        """Return the intent of a simulated vehicle that has driven off the end of its route."""
        self._machine.complete()
        self.stop_reason = None
        return self._intent(now, self._health.last_finite, None, None)

    def _check_health(
        self, now: float, ego: EgoState, health: Health, surroundings: Surroundings
    ) -> StopReason | None:
        """Return why the vehicle must stand, if it must."""
        machine, coordinator, route = self._machine, self.coordinator, self._route
        short_of_exit = ego.station < route.exit - route.vehicle.length
        if machine.exited and short_of_exit and not health.pose_fault:
            machine.reopen()
        must_finish = machine.must_keep_tunnel or machine.exited
        if halt := health.fault or self._health.order(coordinator.mode, must_finish):
            return halt
        if surroundings.sees_vehicles or self._must_keep_speed() or coordinator.knows_traffic(now):
            return None
        return stop_reason.TRAFFIC_UNKNOWN

    def _must_keep_speed(self) -> bool:
        """Say whether others count on it not to slow down."""
        return self._machine.must_keep_tunnel or (self._machine.exited and not self._parks)

    def _answer_offer(self, now: float, ego: EgoState, halt: StopReason | None) -> None:
        """Accept a new offer of a tunnel, or refuse it."""
        offer = self.coordinator.take_offer()
        if offer is None or halt or not self._machine.waits:
            return
        clock = self.coordinator.clock
        verdict = self._reservation.judge_offer(
            now, offer, ego, self._paths.course, clock.offset, clock.uncertainty(now)
        )
        if isinstance(verdict, Rejection):
            self._machine.refuse(verdict.reason)
            self._learn_from(verdict)
        elif verdict is not None:
            self._machine.accept(verdict)

    def _monitor_tunnel(
        self, now: float, ego: EgoState, estimate: Estimate, halt: StopReason | None
    ) -> None:
        """Release a tunnel that cannot be kept."""
        machine, reservation, course = self._machine, self._reservation, self._paths.course
        if (tunnel := machine.tunnel) is None:
            return
        if reply := self.coordinator.latest_reply:
            clock = self.coordinator.clock
            tunnel = reservation.newest_terms(tunnel, reply, clock.offset - clock.uncertainty(now))
            machine.update_terms(tunnel)
        if halt:
            rejection: Rejection | None = Rejection(halt)
        elif machine.must_keep_tunnel:
            rejection = reservation.monitor_committed(now, tunnel, ego, course, estimate)
        else:
            silent = self.coordinator.is_silent(now)
            rejection = reservation.monitor_reserved(now, tunnel, ego, course, silent)
        if rejection:
            machine.release(rejection.reason)
            self._learn_from(rejection)

    def _learn_from(self, rejection: Rejection) -> None:
        if rejection.too_early:
            self._approach.ask_for_more_time()

    def _look_ahead(self, now: float, ego: EgoState, surroundings: Surroundings) -> StopDecision:
        """Go round what can be gone round, and decide where to stop for the rest."""
        machine, paths = self._machine, self._paths
        vehicles = self._predict_vehicles(now, surroundings)
        standing, moving = self._obstacles.split(now, surroundings.obstacles)

        may_amend = not machine.must_keep_tunnel
        may_return = machine.tunnel is None and not len(moving)
        blockage = paths.avoid(now, ego, standing, machine.tunnel, may_amend, may_return)
        encounters = self._meet_moving_obstacles(now, ego, moving, surroundings.obstacles)

        waiting_station = self._approach.waiting_station if machine.waits else math.inf
        tunnel = machine.tunnel
        decision = self._stops.decide(
            now,
            ego,
            paths.course.path,
            blockage,
            vehicles,
            moving,
            encounters,
            machine.must_keep_tunnel,
            waiting_station,
            tunnel.stop_station if tunnel and tunnel.is_ordered else math.inf,
        )
        self._release_if_blocked(ego, blockage, decision)
        return decision

    def _predict_vehicles(self, now: float, surroundings: Surroundings) -> Array:
        """Return the vehicles that are seen and, unless those are all, the ones that are heard."""
        if surroundings.sees_vehicles:
            return surroundings.vehicles
        peers = self.coordinator.peers(now)
        if self._must_keep_speed() and self._scenario.spacing == "tight":
            heard = peer_prediction.assuming_tunnels_are_kept(peers, self._route.cruise / 2)
        else:
            horizon = self._scenario.following.reaction / 2
            heard = peer_prediction.assuming_braking(peers, horizon, self._hardest_braking)
        return np.concatenate([surroundings.vehicles, heard])

    def _meet_moving_obstacles(
        self, now: float, ego: EgoState, moving: Array, every_obstacle: Array
    ) -> list[Encounter]:
        """Swerve round each one that the vehicle can no longer stop for, if the tunnel has room."""
        paths, tunnel, committed = self._paths, self._machine.tunnel, self._machine.must_keep_tunnel
        encounters = []
        for corridor in self._obstacles.corridors(
            now, ego, paths.course, moving, tunnel, committed
        ):
            outlook = self._obstacles.outlook(now, ego, paths.course, moving, tunnel, corridor)
            if outlook is Outlook.COLLIDES and tunnel:
                station = max(corridor.first, ego.furthest_station)
                if paths.swerve(now, ego, station, every_obstacle, tunnel):
                    outlook = Outlook.SWERVES
            encounters.append(Encounter(corridor, outlook))
        return encounters

    def _release_if_blocked(
        self, ego: EgoState, blockage: Blockage, decision: StopDecision
    ) -> None:
        machine, route = self._machine, self._route
        if (tunnel := machine.tunnel) is None:
            return
        if machine.must_keep_tunnel:
            ends_here = tunnel.is_ordered and ego.at_rest and decision.stop_station < route.clear
            if blockage.station < route.exit or (ends_here and blockage.reason):
                machine.release(blockage.reason)
            elif ends_here and self._parks and route.exit < ego.station:
                machine.release(None)  # it has parked behind others, within the zone
            return
        if decision.delay:
            self._approach.postpone(tunnel.start, decision.delay)
        amended = tunnel.amendment != self._paths.course.amendment
        if decision.exit_blocked or decision.delay or amended:
            machine.release(None)

    def _prepare_approach(self, now: float, ego: EgoState) -> EgoState:
        """Make the course's crossing one that the vehicle could drive from where it is."""
        change = self._approach.review(now, ego, self._paths.course)
        if change is CourseChange.BEND_TO_VEHICLE:
            self._paths.bend_to_vehicle(ego)
        elif change is CourseChange.START_AT_SPEED:
            self._paths.start_at_speed()
            self._can_steer = True
        elif change is not None:
            ego = self._stitcher.restart()
            self._machine.observe(now, ego)
            at_pose = change is CourseChange.START_FROM_REST_AT_POSE
            self._can_steer = self._paths.start_from_rest(ego, at_pose)
        return ego

    def _has_left_zone(self, ego: EgoState) -> bool:
        """Say whether it is past the zone, or has had to slow down wholly on its exit lane."""
        route = self._route
        planned_station, _ = ego.start
        station = min(ego.station, planned_station)
        if station >= route.clear:
            return True
        if station < route.exit or self._machine.tunnel:
            return False
        x, y, _, _, _ = self._paths.course.path.at(station)
        _, detour_offset = route.path.locate(x, y, station)
        room = (route.target.width - route.vehicle.width) / 2
        return abs(detour_offset + ego.lateral_offset) < room

    def _explain(
        self, now: float, ego: EgoState, decision: StopDecision | None
    ) -> StopReason | None:
        """Return the most telling reason for which a sound vehicle stops or waits, if any."""
        machine, coordinator = self._machine, self.coordinator
        if decision and decision.reason:
            return decision.reason
        if machine.exited:
            return None
        if machine.tunnel is not None:
            restarting = machine.state is State.RESTARTING
            return (
                machine.tunnel.recall
                or self._explain_wait(now, ego, machine.tunnel)
                or (stop_reason.SETTING_OFF if restarting else None)
            )
        reply = coordinator.latest_reply
        reply_is_due = reply is not None or self.reporter.sequence * PERIOD > FIRST_REPLY_TIME
        if reply_is_due and coordinator.is_silent(now):
            return stop_reason.COORDINATOR_SILENT
        told = reported(StopCause.COORDINATOR, reply.reason) if reply and ego.at_rest else None
        long_denied = now - self._asking_since > DENIAL_TIME
        return (
            coordinator.refusal(now)
            or (None if self._can_steer else stop_reason.CANNOT_REJOIN)
            or (told if long_denied else None)
            or machine.setback
            or told
            or (stop_reason.NEEDS_NEW_TUNNEL if machine.state is State.STRANDED else None)
        )

    def _explain_wait(self, now: float, ego: EgoState, tunnel: Tunnel) -> StopReason | None:
        """Say why a vehicle in an ordered tunnel is slow or at rest, if it is."""
        route = self._route
        if not tunnel.is_ordered or ego.speed > SLOW * route.rates.min():
            return None
        at_its_end = tunnel.stop_station - ego.braking_station < route.vehicle.length / 2
        if self.coordinator.is_silent(now) and at_its_end:
            return stop_reason.COORDINATOR_SILENT
        if tunnel.waits_for and (at_its_end or ego.station > route.gate):
            return stop_reason.waits_for(tunnel.waits_for)
        stands_in_zone = ego.station > route.gate and self._machine.state is State.CROSSING
        return stop_reason.LATE if stands_in_zone else None

    def _plan_speed(self, now: float, ego: EgoState, decision: StopDecision | None) -> Array:
        """With no decision, the vehicle halts."""
        machine, speeds, course = self._machine, self._speeds, self._paths.course
        if decision is None:
            return speeds.halt(ego, course)
        if machine.tunnel is not None:
            return speeds.keep_tunnel(
                now, ego, course, decision, machine.tunnel, machine.must_keep_tunnel
            )
        if machine.exited:
            return speeds.drive_off(ego, course, decision)
        return speeds.approach_gate(ego, course, decision, self._approach.waiting_station)

    def _commit(self, now: float, plan: Array) -> Trajectory:
        return self._stitcher.commit(now, plan, self._paths.course.path, text_of(self.stop_reason))

    def _may_ask(self, decision: StopDecision) -> bool:
        """Under `fail_safe`, a vehicle in the zone may get a tunnel behind one that stands."""
        in_order = self._scenario.spacing == "fail_safe" and self._machine.state is State.STRANDED
        blocked_by_traffic = decision.reason is stop_reason.VEHICLE_IN_THE_WAY
        return not decision.exit_blocked or (in_order and blocked_by_traffic)

    def _intent(
        self,
        now: float,
        estimate: Estimate,
        fault: StopReason | None,
        decision: StopDecision | None,
    ) -> VehicleIntent:
        machine, coordinator, course = self._machine, self.coordinator, self._paths.course
        ego, plan = self._last_ego, self._last_plan
        phase = reported_phase(machine.state, fault)
        intent = self.reporter.new_intent(now, phase, estimate, ego, course.path)
        intent.reason = text_of(self.stop_reason)
        coordinator.stamp(now, intent)
        uncertainty = intent.clock_uncertainty
        # Others learn of a stop in an ordered tunnel from the station and the speed alone.
        warns = decision is not None and not (machine.tunnel and machine.tunnel.is_ordered)
        yield_station = decision.yield_station if decision and warns else math.inf
        intent.standing = self.reporter.declared_ground(
            machine.state, intent.station, estimate, ego, course.path, plan, yield_station
        )
        if course.amendment and not machine.exited:
            intent.amendment = course.amendment
            intent.crossing = course.crossing.rows
        if machine.tunnel is not None:
            intent.held_epoch = machine.tunnel.epoch
            intent.held_version = machine.tunnel.version
        elif machine.waits and decision and self._may_ask(decision) and uncertainty < math.inf:
            assert plan is not None
            request = self._approach.request(
                now, ego, course, plan, uncertainty, decision.delay, self._can_steer
            )
            intent.earliest = request.earliest + coordinator.clock.offset
            intent.notice = request.notice
        self._asking_since = (
            min(self._asking_since, now) if intent.earliest < math.inf else math.inf
        )
        return intent
