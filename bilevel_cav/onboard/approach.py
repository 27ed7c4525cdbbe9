"""Before the gate: where to wait, and which start to ask for."""

from __future__ import annotations

import math

from bilevel_cav.model.columns import CROSSING_STATION
from bilevel_cav.model.road.route import Route
from bilevel_cav.model.settings.protocol import PERIOD
from bilevel_cav.model.vehicle import ACCELERATION_SHARE, BRAKING_SHARE
from bilevel_cav.onboard.ego_state import STEPS, Motion
from bilevel_cav.onboard.path_manager import Course
from bilevel_cav.onboard.speed import LAUNCH, arrival

ROUND_TRIP = 2 * PERIOD  # s from an intent to its answer, on a perfect radio
EARLY = 0.2  # s; a tunnel is asked for this much sooner than it is needed
MAX_CAUTION = 4.0  # s
ASKEW = 0.3  # of the redundancy; a vehicle that is further off its course gets a new one
JOIN_PERIOD = 1.0  # s


class Approach:
    """A vehicle waits a run-up short of the gate, so that it can pass it at full speed at any time.

    One that has come to rest any further on asks for a crossing from rest.
    """

    def __init__(self, route: Route, course: Course, motion: Motion) -> None:
        self._route, self._course, self._motion = route, course, motion
        vehicle = route.vehicle
        self.limits = vehicle.max_speed, vehicle.max_acceleration, vehicle.max_deceleration
        self._gain = ACCELERATION_SHARE * vehicle.max_acceleration
        self._caution = 0.0  # s that are added to each request, after tunnels that it did not keep
        self._not_before = self._joined = -math.inf
        self.trouble = ""  # why it cannot ask for a crossing
        self._measured: object = None
        self._measure()

    def disappoint(self) -> None:
        """Ask for more time from now on."""
        self._caution = min(2 * self._caution + 0.15, MAX_CAUTION)

    def put_off(self, start: float) -> None:
        self._not_before = start

    def prepare(self, now: float) -> None:
        """Make the course's crossing one that the vehicle could drive from where it is."""
        route, course, motion = self._route, self._course, self._motion
        aside = abs(motion.left) + abs(motion.heading) * route.vehicle.length / 2
        allowed = max(ASKEW * route.redundancy.lateral, route.vehicle.width / 20)
        askew = aside > allowed
        self._measure()
        if motion.at_rest and not self._can_launch(motion.state):
            rest = (
                course.crossing.rows[0, CROSSING_STATION] if course.crossing.from_rest else math.inf
            )
            moved = abs(motion.station - rest) > ASKEW * route.redundancy.longitudinal
            moved |= not self._stands_at_start()
            if moved or (askew and now > self._joined + JOIN_PERIOD):
                motion.restart()
                found = course.start_from(motion.station, motion.left, motion.heading, askew)
                self.trouble = "" if found else "it cannot steer back to its path; move it there"
                self._joined = now
        elif course.crossing.from_rest and motion.front < self.hold:
            course.at_speed()
            self.trouble = ""
        elif aside > 2 * allowed and motion.front < self.hold and now > self._joined + JOIN_PERIOD:
            course.join(motion.station, motion.left, motion.heading)
            self._joined = now

    def request(self, now: float, uncertainty: float, delay: float) -> tuple[float, float]:
        """Return the first start that can be kept if the answer takes its time, and the notice."""
        motion, course = self._motion, self._course
        latency = ROUND_TRIP + 2 * uncertainty
        later = self._caution + (delay + EARLY if delay else 0.0)
        if course.crossing.from_rest:
            start = (
                now + latency + later if self._stands_at_start() and not self.trouble else math.inf
            )
            return max(start, self._not_before), math.inf
        assert motion.plan is not None
        k = min(math.ceil(latency / PERIOD - 0.1), STEPS)
        state = motion.plan[k, 0], motion.plan[k, 1]
        if state[0] > self.hold and not self._can_launch(state):
            return math.inf, 0.0
        time = arrival(state, course.profile, course.path.step, self._gain, self._route.gate)[0]
        wait = max(k * PERIOD, latency - PERIOD)
        start = now + wait + time + later
        return max(start, self._not_before), self._notice + wait + EARLY + self._caution

    def _stands_at_start(self) -> bool:
        """Say whether the plan is at rest where the course's crossing begins."""
        gap = self._motion.state[0] - self._course.crossing.rows[0, CROSSING_STATION]
        return self._motion.at_rest and abs(gap) <= ASKEW * self._route.redundancy.longitudinal

    def _can_launch(self, state: tuple[float, float]) -> bool:
        course, gate, gain = self._course, self._route.gate, LAUNCH * self.limits[1]
        if state[0] >= gate:
            return False
        return arrival(state, course.profile, course.path.step, gain, gate)[1] > 0.995 * self._pace

    def _measure(self) -> None:
        """Work out the place to wait, and how long before its start a tunnel is needed."""
        course, route = self._course, self._route
        if self._measured is course.profile:
            return
        self._measured, row = course.profile, course.path.index(route.gate + course.path.step / 2)
        self._pace = float(course.rates[row])
        stretch = max(float(course.profile[row, 1]), 1.0)
        run_up = max(
            (self._pace * stretch) ** 2 / (2 * self._gain), route.redundancy.longitudinal / 2
        )
        self.hold = route.gate - run_up
        speed = float(course.rates[: row + 1].max())
        braking = self.hold - speed**2 / (2 * BRAKING_SHARE * self.limits[2])
        path = course.profile, course.path.step, self._gain, route.gate
        self._notice = max(arrival((braking, speed), *path)[0], arrival((self.hold, 0.0), *path)[0])
