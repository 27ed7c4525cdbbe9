"""Stage 7: where a vehicle with no tunnel waits, and which start it asks for."""

from __future__ import annotations

import math
from enum import Enum, auto
from typing import NamedTuple

from bilevel_cav.model.columns import CROSSING_STATION
from bilevel_cav.model.jit import Array
from bilevel_cav.model.kinematics import braking_distance
from bilevel_cav.model.road.route import Route
from bilevel_cav.model.settings.protocol import PERIOD
from bilevel_cav.model.vehicle import ACCELERATION_SHARE, BRAKING_SHARE
from bilevel_cav.onboard.ego_state import EgoState
from bilevel_cav.onboard.path_manager import Course
from bilevel_cav.onboard.speed_profile import (
    HORIZON,
    PLAN_RATE,
    PLAN_STATION,
    PROFILE_STRETCH,
    Progress,
    arrival,
)

ROUND_TRIP = 2 * PERIOD  # s from an intent to its answer, on a perfect radio
SPARE_NOTICE = 0.2  # s; a tunnel is asked for this much sooner than it is needed
FIRST_CAUTION = 0.15  # s that are added to each request after a missed tunnel; it then doubles
MAX_CAUTION = 4.0  # s
MAX_POSTPONEMENT = 1.0  # s after a released tunnel's start, before which it asks for none
LAUNCH = 0.88  # of the acceleration limit, the most that a start toward the gate may need
AT_FULL_SPEED = 0.995  # of the speed at the gate
MAX_DEVIATION = 0.3  # of the redundancy; a vehicle that is further off its course gets a new one
LEAST_DEVIATION = 20  # but never for less than its width divided by this
REJOIN_PERIOD = 1.0  # s between two new courses for that reason
PERIOD_ROUNDING = 0.1  # of a period; an answer that is later by less still counts for that cycle


class CourseChange(Enum):
    START_FROM_REST = auto()
    START_FROM_REST_AT_POSE = auto()  # it stands askew, so the path must begin where it is
    START_AT_SPEED = auto()
    BEND_TO_VEHICLE = auto()


class StartRequest(NamedTuple):
    earliest: float  # on the vehicle's clock; infinite if it asks for no tunnel
    notice: float  # s before its start that it needs the tunnel, if it is not to slow down


class Approach:
    """A vehicle waits a run-up short of the gate, so that it can pass it at full speed at any time.

    One that has come to rest any further on asks for a crossing from rest.
    """

    def __init__(self, route: Route, course: Course) -> None:
        vehicle = route.vehicle
        self._route = route
        self._acceleration = ACCELERATION_SHARE * vehicle.max_acceleration
        self._station_tolerance = MAX_DEVIATION * route.redundancy.longitudinal
        self._lateral_tolerance = max(
            MAX_DEVIATION * route.redundancy.lateral, vehicle.width / LEAST_DEVIATION
        )
        self._caution = 0.0
        self._not_before = -math.inf
        self._rejoined = -math.inf
        self._measure(course)

    def ask_for_more_time(self) -> None:
        self._caution = min(2 * self._caution + FIRST_CAUTION, MAX_CAUTION)

    def postpone(self, start: float, delay: float) -> None:
        """Ask for no tunnel that starts within a delay after this start."""
        self._not_before = start + min(delay, MAX_POSTPONEMENT)

    def review(self, now: float, ego: EgoState, course: Course) -> CourseChange | None:
        """Return what the course needs, for the vehicle to be able to drive its crossing."""
        if course is not self._measured:
            self._measure(course)
        aside = abs(ego.lateral_offset) + abs(ego.heading_error) * self._route.vehicle.length / 2
        askew = aside > self._lateral_tolerance
        may_rejoin = now > self._rejoined + REJOIN_PERIOD
        has_run_up = ego.furthest_station < self.waiting_station
        if ego.at_rest and not self._can_launch(ego.start, course):
            if self._crossing_starts_here(ego, course) and not (askew and may_rejoin):
                return None
            self._rejoined = now
            return CourseChange.START_FROM_REST_AT_POSE if askew else CourseChange.START_FROM_REST
        if course.crossing.from_rest and has_run_up:
            return CourseChange.START_AT_SPEED
        if aside > 2 * self._lateral_tolerance and has_run_up and may_rejoin:
            self._rejoined = now
            return CourseChange.BEND_TO_VEHICLE
        return None

    def request(
        self,
        now: float,
        ego: EgoState,
        course: Course,
        plan: Array,
        clock_uncertainty: float,
        delay: float,
        can_steer: bool,
    ) -> StartRequest:
        """Return the first start that can be kept, even if the answer takes its time.

        `delay` is what moving obstacles ask for.
        """
        latency = ROUND_TRIP + 2 * clock_uncertainty
        margin = self._caution + (delay + SPARE_NOTICE if delay else 0.0)
        if course.crossing.from_rest:
            ready = can_steer and self._plan_rests_at_start(ego, course)
            start = now + latency + margin if ready else math.inf
            return StartRequest(max(start, self._not_before), math.inf)
        row = min(math.ceil(latency / PERIOD - PERIOD_ROUNDING), HORIZON)
        station = plan[row, PLAN_STATION]
        when_answered = station, plan[row, PLAN_RATE]
        if station > self.waiting_station and not self._can_launch(when_answered, course):
            return StartRequest(math.inf, 0.0)
        wait = max(row * PERIOD, latency - PERIOD)
        start = now + wait + self._time_to_gate(when_answered, course) + margin
        notice = self._notice + wait + SPARE_NOTICE + self._caution
        return StartRequest(max(start, self._not_before), notice)

    def _crossing_starts_here(self, ego: EgoState, course: Course) -> bool:
        """Say whether the crossing is from rest, where the vehicle and its plan both stand."""
        start = course.crossing.rows[0, CROSSING_STATION]
        stands_there = abs(ego.station - start) <= self._station_tolerance
        return course.crossing.from_rest and stands_there and self._plan_rests_at_start(ego, course)

    def _plan_rests_at_start(self, ego: EgoState, course: Course) -> bool:
        station, _ = ego.start
        start = course.crossing.rows[0, CROSSING_STATION]
        return ego.at_rest and abs(station - start) <= self._station_tolerance

    def _can_launch(self, start: Progress, course: Course) -> bool:
        """Say whether it could still reach the gate at full speed."""
        route = self._route
        station, _ = start
        if station >= route.gate:
            return False
        acceleration = LAUNCH * route.vehicle.max_acceleration
        _, rate = arrival(start, course.profile, course.path.step, acceleration, route.gate)
        return rate > AT_FULL_SPEED * self._gate_rate

    def _time_to_gate(self, start: Progress, course: Course) -> float:
        gate = self._route.gate
        time, _ = arrival(start, course.profile, course.path.step, self._acceleration, gate)
        return time

    def _measure(self, course: Course) -> None:
        """Work out the place to wait, and how long before its start a tunnel is needed."""
        route = self._route
        gate_row = course.path.index(route.gate + course.path.step / 2)
        self._measured = course
        self._gate_rate = float(course.rates[gate_row])
        stretch = max(float(course.profile[gate_row, PROFILE_STRETCH]), 1.0)
        run_up = braking_distance(self._gate_rate * stretch, self._acceleration)
        self.waiting_station = route.gate - max(run_up, route.redundancy.longitudinal / 2)
        speed = float(course.rates[: gate_row + 1].max())
        braking = BRAKING_SHARE * route.vehicle.max_deceleration
        braking_point = self.waiting_station - braking_distance(speed, braking)
        self._notice = max(
            self._time_to_gate((braking_point, speed), course),
            self._time_to_gate((self.waiting_station, 0.0), course),
        )
