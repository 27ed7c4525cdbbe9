"""Taking a tunnel, keeping it, and saying at once when it cannot be kept."""

from __future__ import annotations

import math

from bilevel_cav.model.messages import Estimate, FeasibleTunnel, Grant
from bilevel_cav.model.road.crossing import Crossing
from bilevel_cav.model.road.route import Route
from bilevel_cav.model.settings.protocol import PERIOD
from bilevel_cav.onboard.approach import Approach
from bilevel_cav.onboard.coordinator_client import CoordinatorClient
from bilevel_cav.onboard.ego_state import Motion
from bilevel_cav.onboard.path_manager import Course
from bilevel_cav.onboard.speed import NO_LEADER, NO_STOPS, roll, worst_miss
from bilevel_cav.onboard.tunnel import Tunnel, objection

PROMISE = 0.4  # of the redundancy: with a larger miss in sight, a tunnel is not entered
BEYOND = 1.5  # s past the gate, up to which the miss is foreseen
MAX_FORESIGHT = 600  # periods


class Keeper:
    def __init__(
        self,
        route: Route,
        link: CoordinatorClient,
        course: Course,
        motion: Motion,
        approach: Approach,
    ) -> None:
        self._route, self._link, self._course = route, link, course
        self._motion, self._approach = motion, approach
        self.tunnel: Tunnel | None = None
        self.trouble = ""  # why the last tunnel was refused or given up

    def committed(self, now: float) -> bool:
        """Say whether the vehicle holds a tunnel, and could not give it up short of the zone."""
        tunnel, motion = self.tunnel, self._motion
        if tunnel is None or (tunnel.crossing.from_rest and now < tunnel.start - PERIOD):
            return False
        return motion.reach > self._route.gate

    def review(self, now: float, estimate: Estimate, halt: str) -> None:
        """Answer the coordinator's latest word, and give up a tunnel that cannot be kept."""
        link, word = self._link, self._link.word
        fresh = word is not None and word.version > link.answered
        if word is not None and fresh:
            link.answered = word.version
            if self.tunnel is None and word.state == Grant.GRANTED and not halt:
                self._consider(now, word)
        tunnel = self.tunnel
        if tunnel is None:
            return
        if word is not None and (word.epoch, word.version) == (tunnel.epoch, tunnel.version):
            tunnel.clearance = word.clearance if word.clearance == word.clearance else -math.inf
            tunnel.recall = word.reason or "recalled" if word.state == Grant.RECALLED else ""
        elif word is not None and (word.epoch != tunnel.epoch or word.state != Grant.RELEASED):
            tunnel.recall = "the coordinator no longer knows its tunnel"
        if halt:
            self.give_up(halt)
        elif self.committed(now):
            self._watch(now, estimate, tunnel)
        elif tunnel.recall or link.silent(now):
            self.give_up(tunnel.recall or "it does not hear the coordinator")
        elif self._foreseen_miss(now, tunnel) > PROMISE * self._route.redundancy.longitudinal:
            self.give_up("it could not have kept its tunnel")
            self._approach.disappoint()

    def give_up(self, reason: str) -> None:
        if self.tunnel is not None:
            self.tunnel, self.trouble = None, reason

    def put_off(self, delay: float) -> None:
        """Give the tunnel back, and ask for none that starts within this delay after it."""
        if self.tunnel is not None and delay:
            self._approach.put_off(self.tunnel.start + min(delay, 1.0))
        self.give_up("")

    def _consider(self, now: float, offer: FeasibleTunnel) -> None:
        route, course, clock = self._route, self._course, self._link.clock
        if offer.amendment != course.amendment:
            return
        start, uncertainty = offer.start - clock.offset, clock.uncertainty(now)
        if fault := objection(offer, course.crossing, route, start - now, uncertainty):
            self.trouble = f"it refuses its tunnel: {fault}"
            return
        crossing = Crossing(offer.crossing)
        if start < now - PERIOD or (self._motion.reach > route.gate and not crossing.from_rest):
            self.trouble = "its tunnel came too late"
            self._approach.disappoint()
            return
        room = route.redundancy
        along = room.longitudinal - max(uncertainty - offer.slack, 0.0) * route.cruise
        self.trouble = ""
        self.tunnel = Tunnel(
            offer.epoch,
            offer.version,
            offer.amendment,
            crossing,
            start,
            along,
            room.lateral,
            math.inf,
        )

    def _watch(self, now: float, estimate: Estimate, tunnel: Tunnel) -> None:
        if tunnel.recall and tunnel.clearance < self._route.clear:
            self.give_up(tunnel.recall)
            return
        if now >= tunnel.start or self._motion.station > self._route.gate:
            miss = tunnel.miss(now, estimate, self._route)
        else:
            late = self._foreseen_miss(now, tunnel) > tunnel.along
            miss = "it cannot reach its tunnel in time" if late else ""
        if miss:
            self.give_up(miss)
            self._approach.disappoint()

    def _foreseen_miss(self, now: float, tunnel: Tunnel) -> float:
        """Return how far it would be from the ghost in the zone, if nothing held it up."""
        course, rows, time = self._course, tunnel.crossing.rows, now - tunnel.start
        count = min(math.ceil((BEYOND + max(-time, 0.0)) / PERIOD), MAX_FORESIGHT)
        path = course.profile, course.path.step, self._approach.limits
        plan = roll(self._motion.state, *path, rows, time, NO_STOPS, NO_LEADER, count)
        return worst_miss(plan, rows, time)
