"""Compares the odometry's motion with the wheels, the commands and the vehicle's top speed.

A difference counts only if two spans of time in a row show it, which no jump and no noise does.
Short spans find a gross error soon, and long spans a slight one.
"""

from __future__ import annotations

import math
from cmath import rect
from collections import deque
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from bilevel_cav.model.jit import Array
from bilevel_cav.model.settings.sensing import Sensing
from bilevel_cav.model.vehicle import VehicleType
from bilevel_cav.onboard.localization.motion_references import (
    MOVING_SHARE,
    Commands,
    DeadReckoning,
    MotionReference,
    Wheels,
)
from bilevel_cav.onboard.localization.odometry import OdometryFilter

SAMPLE_PERIOD = 0.095  # s, at least
SPANS = (3, 6, 12, 24)  # samples
SHORTEST_SPAN, _, LONG_SPAN, LONGEST_SPAN = SPANS
ONSET_SAMPLES = 12  # for which a difference may have grown before it showed
MAX_SAMPLES = 100  # two of the longest spans, and any reference's delay
DELAYS_TRIED = 9  # between a reference and the odometry
NOISE_SIGMAS = 8.0  # of the pose's noise, by which a span may be off; this covers a hidden jump
LEVER_ERROR = 0.1  # of the vehicle's length, by which the odometry's mount may be misplaced
TURN_SLACK = 0.05  # rad by which any two sources may differ in a span
TURN_MISMATCH = 0.5  # of a turn, which tyres and steering may lose or add
TRIM_ERROR = 0.05  # rad for each length of the vehicle that it drives
DRIFT_SLACKS = 2  # times what one span allows, by which a standing vehicle's pose may drift
STEADY_SHARE = 0.8  # of its highest speed in a span, above which a steady vehicle stays
STALLED_SHARE = 0.15  # of the commanded speed, below which a base does not follow at all
CLEARLY_CLOSER = 3.0  # times, that an absolute pose is to the source that it confirms
OUTVOTED_TIME = 2.0  # s for which an outvoted reference is not used


class Difference(Enum):
    FURTHER = auto()  # than the reference says, or backward, or sideways
    SHORTER = auto()
    TURN = auto()
    DRIFT = auto()  # slowly, while the reference stands


class Vote(Enum):
    """The source that a third one sides with."""

    ODOMETRY = auto()
    REFERENCE = auto()
    NEITHER = auto()


class AbsolutePose(NamedTuple):
    time: float
    position: complex
    yaw: float


class Sample(NamedTuple):
    """What each source had summed up by one moment."""

    time: float
    position: complex  # of the body's centre, by the odometry alone
    yaw: float
    speed: float
    travel: complex  # of the pivot by the odometry: forward, and to the left
    reckonings: dict[MotionReference, DeadReckoning]
    absolute: AbsolutePose | None  # the newest by then
    estimate: tuple[complex, float]  # the centre and yaw that the vehicle believed


class Discrepancy(NamedTuple):
    """The odometry against a reference, or against the top speed if that is None."""

    reference: MotionReference | None
    difference: Difference
    span: int
    reason: str
    onset: Sample  # from before it began
    found_at: float  # when it showed
    confirmed: bool = False  # whether absolute poses side with the reference


class CrossCheck:
    """Samples every source about ten times a second, and finds where they differ."""

    def __init__(
        self,
        odometry: OdometryFilter,
        vehicle: VehicleType,
        settings: Sensing,
        latency: float,
        mount_error: float,
    ) -> None:
        self.wheels = Wheels(vehicle, settings)
        self.commands = Commands(vehicle, settings, latency)
        self._references: list[MotionReference] = [self.wheels, self.commands]  # the better first
        self.samples: deque[Sample] = deque(maxlen=MAX_SAMPLES)
        self.absolute: AbsolutePose | None = None
        self.outvoted: dict[MotionReference, float] = {}  # each until when
        self._odometry = odometry
        self._vehicle = vehicle
        self._lever_error = max(LEVER_ERROR * vehicle.length, mount_error)
        self._rest: tuple[MotionReference, Sample] | None = None  # since when that has stood
        self._min_jump = settings.min_jump
        self._since = -math.inf  # older samples have been judged, or their noise was unknown

    def is_due(self) -> bool:
        return not self.samples or self._odometry.stamp - self.samples[-1].time >= SAMPLE_PERIOD

    def add_sample(self, estimate: tuple[complex, float]) -> None:
        odometry = self._odometry
        time = odometry.stamp
        position, yaw = odometry.position, odometry.yaw
        travel = 0j
        if self.samples:
            last = self.samples[-1]
            turn = yaw - last.yaw
            step = (position - last.position) * rect(1, -yaw + turn / 2)
            travel = last.travel + step - 1j * turn * self._vehicle.pivot_offset
        reckonings = {reference: reference.reckoning(time) for reference in self._references}
        speed = odometry.velocity.real
        self.samples.append(
            Sample(time, position, yaw, speed, travel, reckonings, self.absolute, estimate)
        )
        if not odometry.settled:
            self.start_afresh()

    def start_afresh(self) -> None:
        """Judge nothing that happened before the newest reading."""
        self._since = self._odometry.stamp
        self._rest = None

    def best_reference(self, now: float) -> MotionReference | None:
        for reference in self._references:
            if reference.is_live(now) and now > self.outvoted.get(reference, -math.inf):
                return reference
        return None

    def find_discrepancy(self, now: float) -> Discrepancy | None:
        """Return what contradicts the odometry, as of the newest sample."""
        reference = self.best_reference(now)
        since = self._since
        if reference:
            since = max(since, reference.live_since + reference.delay)
        for span in SPANS:
            if len(self.samples) <= 2 * span or self.samples[-1 - 2 * span].time < since:
                break
            difference = self._difference(reference, span, 0)
            if not difference or difference is not self._difference(reference, span, span):
                continue
            if difference is Difference.SHORTER and span == SHORTEST_SPAN:
                continue  # any wheel slips for a moment
            vote = self._vote(reference, difference, 2 * span) if reference else Vote.NEITHER
            if reference and vote is Vote.ODOMETRY:
                self.outvoted[reference] = now + OUTVOTED_TIME
                return None
            reason = self._describe(reference, difference, span)
            earlier = self.samples[max(len(self.samples) - 1 - 2 * span - ONSET_SAMPLES, 0)]
            onset = self._sample_at(max(earlier.time, self._since))
            confirmed = vote is Vote.REFERENCE
            return Discrepancy(reference, difference, span, reason, onset, now, confirmed)
        return self._find_drift(now, reference)

    def _find_drift(self, now: float, reference: MotionReference | None) -> Discrepancy | None:
        """Add up what the odometry does while a reference stands. No span shows a slow drift."""
        last = self.samples[-1]
        if reference is None or not self._has_stood(reference):
            self._rest = None
            return None
        if self._rest is None or self._rest[0] is not reference:
            self._rest = reference, last
        _, first = self._rest
        travel = abs(last.travel - first.travel)
        turn = abs(last.yaw - first.yaw)
        if travel <= DRIFT_SLACKS * self._slack() and turn <= DRIFT_SLACKS * self._turn_slack():
            return None
        if any(self._difference(reference, span, 0) for span in SPANS[:2]):
            return None  # it is quick enough for the spans to find
        reason = (
            f"the odometry drifts by {travel:.2f} m and {turn:.2f} rad in "
            f"{last.time - first.time:.0f} s, while {reference.name} stand"
        )
        return Discrepancy(reference, Difference.DRIFT, LONG_SPAN, reason, first, now)

    def _has_stood(self, reference: MotionReference) -> bool:
        """Say whether a reference has stood for so long that the body must stand too."""
        last = self.samples[-1]
        now = last.reckonings[reference]
        if now.speed or now.yaw_rate or len(self.samples) <= LONGEST_SPAN:
            return False
        first = self.samples[-1 - LONGEST_SPAN]
        return first.reckonings[reference] == now and reference.live_since <= first.time

    def has_ended(self, discrepancy: Discrepancy) -> bool:
        spans = [span for span in SPANS if span <= max(discrepancy.span, LONG_SPAN)]
        oldest = self.samples[max(-1 - spans[-1], -len(self.samples))]
        if oldest.time < discrepancy.found_at:
            return False
        return not any(self._difference(discrepancy.reference, span, 0) for span in spans)

    def _difference(
        self, reference: MotionReference | None, span: int, back: int
    ) -> Difference | None:
        """Say how the odometry differs over a span that ended `back` samples ago, if it does."""
        first, last = self.samples[-1 - back - span], self.samples[-1 - back]
        travel = last.travel - first.travel
        if reference is None:
            reach = self._odometry.linear.limits.maximum * (last.time - first.time)
            return Difference.FURTHER if abs(travel) > reach + self._slack() else None
        difference = self._compare(travel, last.yaw - first.yaw, reference, span, back)
        if difference is Difference.SHORTER and reference is self.commands:
            return None if self._may_be_stall(span, back) else difference
        return difference

    def _may_be_stall(self, span: int, back: int) -> bool:
        """Say whether a base that brakes by itself explains a span that fell short."""
        samples = [self.samples[-1 - back - n] for n in range(span + 1)]
        moving = MOVING_SHARE * self._vehicle.max_speed
        for sample in samples:
            commanded = sample.reckonings[self.commands].speed
            if commanded > moving and sample.speed < STALLED_SHARE * commanded:
                return True
        speeds = [sample.speed for sample in samples]
        is_steady = span >= LONG_SPAN and min(speeds) > STEADY_SHARE * max(speeds)
        # No braking lasts for two of the longest spans.
        return max(speeds) < moving or not (is_steady or span == LONGEST_SPAN)

    def _compare(
        self, travel: complex, turn: float, reference: MotionReference, span: int, back: int
    ) -> Difference | None:
        """Say how a motion over a span differs from a reference's, if it does."""
        before = self.samples[-1 - back - span].reckonings[reference]
        after = self.samples[-1 - back].reckonings[reference]
        distance = after.distance - before.distance
        reference_turn = after.turn - before.turn
        length = self._vehicle.length
        mismatch = reference.mismatch * max(abs(travel), abs(distance))
        allowed = math.hypot(self._slack(), mismatch) + self._lever_error * abs(turn)
        allowed_turn = self._turn_slack()
        allowed_turn += TURN_MISMATCH * max(abs(turn), abs(reference_turn))
        allowed_turn += TRIM_ERROR * abs(travel) / length
        if abs(travel - distance) <= allowed and abs(turn - reference_turn) <= allowed_turn:
            return None

        (least, least_turn), (most, most_turn) = self._bounds(reference, span, back)
        backward = travel.real * distance < 0 and abs(travel) > self._slack()
        falls_short = abs(travel) < abs(distance) and not backward
        if abs(travel - min(max(travel.real, least), most)) > allowed:
            return Difference.SHORTER if falls_short else Difference.FURTHER
        if falls_short:  # what drives less may also turn less
            share = abs(travel) / abs(distance)
            least_turn = min(least_turn, share * least_turn)
            most_turn = max(most_turn, share * most_turn)
        fits = least_turn - allowed_turn <= turn <= most_turn + allowed_turn
        return None if fits else Difference.TURN

    def _bounds(self, reference: MotionReference, span: int, back: int) -> tuple[Array, Array]:
        """Return the least and the most distance and turn in a span, over all allowed delays."""
        times = [sample.time for sample in self.samples]
        reckonings = [sample.reckonings[reference] for sample in self.samples]
        sums = [(each.distance, each.turn) for each in reckonings]
        start, end = times[-1 - back - span], times[-1 - back]
        newest = reckonings[-1]
        # For a reference that lags, its present rates go on for one more second.
        times.append(times[-1] + 1.0)
        sums.append((newest.distance + newest.speed, newest.turn + newest.yaw_rate))
        delays = np.linspace(-reference.lead, reference.delay, DELAYS_TRIED)
        shifted = np.array(
            [
                np.interp(end - delays, times, column) - np.interp(start - delays, times, column)
                for column in np.transpose(sums)
            ]
        )
        return shifted.min(axis=1), shifted.max(axis=1)

    def _slack(self) -> float:
        return self._min_jump + NOISE_SIGMAS * self._odometry.noise

    def _turn_slack(self) -> float:
        return TURN_SLACK + NOISE_SIGMAS * self._odometry.heading_noise

    def _vote(self, reference: MotionReference, difference: Difference, span: int) -> Vote:
        """Ask the absolute poses, or else the commands, which can only outvote the wheels."""
        vote = self._vote_of_absolute_poses(reference, difference, span)
        first, last = self.samples[-1 - span], self.samples[-1]
        commands = self.commands
        can_vote = commands.is_live(last.time) and commands.live_since <= first.time
        if vote is not Vote.NEITHER or reference is commands or not can_vote:
            return vote
        before, after = first.reckonings[reference], last.reckonings[reference]
        by_wheels = complex(after.distance - before.distance), after.turn - before.turn
        by_odometry = last.travel - first.travel, last.yaw - first.yaw
        # A late base would excuse wheels that stand at first, but the odometry shows none.
        wheels_stand = not after.speed and after.distance == before.distance
        commanded = last.reckonings[commands].distance - first.reckonings[commands].distance
        dead = wheels_stand and abs(commanded) > self._slack()
        wheels_fit = not (dead or self._compare(*by_wheels, commands, span, 0))
        odometry_fits = not self._compare(*by_odometry, commands, span, 0)
        return Vote.ODOMETRY if odometry_fits and not wheels_fit else Vote.NEITHER

    def _vote_of_absolute_poses(
        self, reference: MotionReference, difference: Difference, span: int
    ) -> Vote:
        old, new = self.samples[-1 - span].absolute, self.samples[-1].absolute
        if old is None or new is None or new.time - old.time < span * SAMPLE_PERIOD / 2:
            return Vote.NEITHER
        first, last = self._sample_at(old.time), self._sample_at(new.time)
        before, after = first.reckonings[reference], last.reckonings[reference]
        if difference is Difference.TURN:
            actual = math.remainder(new.yaw - old.yaw, math.tau)
            odometry_error = abs(actual - (last.yaw - first.yaw))
            reference_error = abs(actual - (after.turn - before.turn))
        else:
            actual = abs(new.position - old.position)
            odometry_error = abs(actual - abs(last.position - first.position))
            reference_error = abs(actual - abs(after.distance - before.distance))
        if CLEARLY_CLOSER * odometry_error < reference_error:
            return Vote.ODOMETRY
        return Vote.REFERENCE if CLEARLY_CLOSER * reference_error < odometry_error else Vote.NEITHER

    def _sample_at(self, time: float) -> Sample:
        return min(self.samples, key=lambda sample: abs(sample.time - time))

    def _describe(
        self, reference: MotionReference | None, difference: Difference, span: int
    ) -> str:
        first, last = self.samples[-1 - span], self.samples[-1]
        period = last.time - first.time
        velocity = (last.travel - first.travel) / period
        if reference is None:
            return (
                f"the odometry moves at {abs(velocity):.2f} m/s, and max_speed is "
                f"{self._vehicle.max_speed:g} m/s"
            )
        before, after = first.reckonings[reference], last.reckonings[reference]
        if difference is Difference.TURN:
            own = (last.yaw - first.yaw) / period
            other = (after.turn - before.turn) / period
            return f"the odometry turns at {own:.2f} rad/s, and {reference.name} say {other:.2f}"
        speed = (after.distance - before.distance) / period
        if abs(velocity.imag) > abs(velocity.real - speed):
            return (
                f"the odometry moves sideways at {abs(velocity.imag):.2f} m/s, against "
                f"{reference.name}; check the yaw of its mount"
            )
        return (
            f"the odometry moves at {velocity.real:.2f} m/s, and {reference.name} say {speed:.2f}"
        )
