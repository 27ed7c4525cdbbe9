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
from bilevel_cav.onboard.localization.odometry import OdometryFilter
from bilevel_cav.onboard.localization.witnesses import MOVING, Commands, Reckoning, Wheels, Witness

SAMPLE_PERIOD = 0.095  # s, at least
SPANS = (3, 6, 12, 24)  # samples
GROWTH = 12  # samples for which a difference may have grown before it showed
HISTORY = 100  # samples: two of the longest spans, and any witness's delay
DELAYS = 9  # that are tried, between a witness and the odometry
NOISE_SIGMAS = 8.0  # of the pose's noise, by which a span may be off; this covers a hidden jump
LEVER_ERROR = 0.1  # of the vehicle's length, by which the odometry's mount may be misplaced
TURN_SLACK = 0.05  # rad by which any two sources may differ in a span
TURN_MISMATCH = 0.5  # of a turn, which tyres and steering may lose or add
TRIM_ERROR = 0.05  # rad for each length of the vehicle that it drives
STEADY = 0.8  # of its highest speed in a span, above which a steady vehicle stays
STANDING = 0.15  # of the commanded speed, below which a base does not follow at all
CLEARLY_CLOSER = 3.0  # times, that an absolute pose is to the source that it confirms
BAN = 2.0  # s for which an outvoted witness is not used


class Difference(Enum):
    FURTHER = auto()  # than the witness says, or backward, or sideways
    SHORTER = auto()
    TURN = auto()


class Fix(NamedTuple):
    """An absolute pose."""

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
    reckonings: dict[Witness, Reckoning]
    fix: Fix | None  # the newest by then
    estimate: tuple[complex, float]  # the centre and yaw that the vehicle believed


class Conflict(NamedTuple):
    """The odometry against a witness, or against the top speed if that is None."""

    witness: Witness | None
    difference: Difference
    span: int
    reason: str
    onset: Sample  # from before it began
    found: float  # when it showed
    confirmed: bool = False  # whether absolute poses side with the witness


class CrossCheck:
    def __init__(
        self, odometry: OdometryFilter, vehicle: VehicleType, settings: Sensing, latency: float
    ) -> None:
        self.wheels = Wheels(vehicle, settings)
        self.commands = Commands(vehicle, settings, latency)
        self._witnesses: list[Witness] = [self.wheels, self.commands]  # the better first
        self.samples: deque[Sample] = deque(maxlen=HISTORY)
        self.fix: Fix | None = None
        self.outvoted: dict[Witness, float] = {}  # each until when
        self._odometry = odometry
        self._vehicle = vehicle
        self._min_jump = settings.min_jump
        self._since = -math.inf  # older samples have been judged, or their noise was unknown

    def is_due(self) -> bool:
        return not self.samples or self._odometry.stamp - self.samples[-1].time >= SAMPLE_PERIOD

    def add_sample(self, estimate: tuple[complex, float]) -> None:
        odometry = self._odometry
        time, position, yaw = odometry.stamp, odometry.position, odometry.yaw
        travel = 0j
        if self.samples:
            last = self.samples[-1]
            turn = yaw - last.yaw
            step = (position - last.position) * rect(1, -yaw + turn / 2)
            travel = last.travel + step - 1j * turn * self._vehicle.pivot_offset
        reckonings = {witness: witness.reckoning(time) for witness in self._witnesses}
        speed = odometry.velocity.real
        self.samples.append(
            Sample(time, position, yaw, speed, travel, reckonings, self.fix, estimate)
        )
        if not odometry.settled:
            self.start_afresh()

    def start_afresh(self) -> None:
        """Judge nothing that happened before the newest reading."""
        self._since = self._odometry.stamp

    def best_witness(self, now: float) -> Witness | None:
        for witness in self._witnesses:
            if witness.is_heard(now) and now > self.outvoted.get(witness, -math.inf):
                return witness
        return None

    def find_conflict(self, now: float) -> Conflict | None:
        """Return what speaks against the odometry, as of the newest sample."""
        witness = self.best_witness(now)
        since = max(self._since, witness.heard_since + witness.delay) if witness else self._since
        for span in SPANS:
            if len(self.samples) <= 2 * span or self.samples[-1 - 2 * span].time < since:
                break
            difference = self._difference(witness, span, 0)
            if not difference or difference is not self._difference(witness, span, span):
                continue
            if difference is Difference.SHORTER and span == SPANS[0]:
                continue  # any wheel slips for a moment
            confirmed = witness and self._third_source_backs(witness, difference, 2 * span)
            if witness and confirmed is False:
                self.outvoted[witness] = now + BAN
                return None
            reason = self._describe(witness, difference, span)
            earlier = self.samples[max(len(self.samples) - 1 - 2 * span - GROWTH, 0)]
            onset = self._sample_at(max(earlier.time, self._since))
            return Conflict(witness, difference, span, reason, onset, now, bool(confirmed))
        return None

    def has_ended(self, conflict: Conflict) -> bool:
        spans = [span for span in SPANS if span <= max(conflict.span, SPANS[2])]
        if self.samples[max(-1 - spans[-1], -len(self.samples))].time < conflict.found:
            return False
        return not any(self._difference(conflict.witness, span, 0) for span in spans)

    def _difference(self, witness: Witness | None, span: int, back: int) -> Difference | None:
        """Say how the odometry differs over a span that ended `back` samples ago, if it does."""
        first, last = self.samples[-1 - back - span], self.samples[-1 - back]
        travel = last.travel - first.travel
        if witness is None:
            reach = self._odometry.linear.limits.most * (last.time - first.time)
            return Difference.FURTHER if abs(travel) > reach + self._slack() else None
        difference = self._compare(travel, last.yaw - first.yaw, witness, span, back)
        if difference is Difference.SHORTER and witness is self.commands:
            return None if self._may_be_stall(span, back) else difference
        return difference

    def _may_be_stall(self, span: int, back: int) -> bool:
        """Say whether a base that brakes by itself explains a span that fell short."""
        samples = [self.samples[-1 - back - n] for n in range(span + 1)]
        moving = MOVING * self._vehicle.max_speed
        for sample in samples:
            commanded = sample.reckonings[self.commands].speed
            if commanded > moving and sample.speed < STANDING * commanded:
                return True
        speeds = [sample.speed for sample in samples]
        is_steady = span >= SPANS[-2] and min(speeds) > STEADY * max(speeds)
        # No braking lasts for two of the longest spans.
        return max(speeds) < moving or not (is_steady or span == SPANS[-1])

    def _compare(
        self, travel: complex, turn: float, witness: Witness, span: int, back: int
    ) -> Difference | None:
        """Say how a motion over a span differs from a witness's, if it does."""
        before = self.samples[-1 - back - span].reckonings[witness]
        after = self.samples[-1 - back].reckonings[witness]
        distance = after.distance - before.distance
        witnessed_turn = after.turn - before.turn
        length = self._vehicle.length
        mismatch = witness.mismatch * max(abs(travel), abs(distance))
        allowed = math.hypot(self._slack(), mismatch) + LEVER_ERROR * length * abs(turn)
        allowed_turn = TURN_SLACK + NOISE_SIGMAS * self._odometry.heading_noise
        allowed_turn += TURN_MISMATCH * max(abs(turn), abs(witnessed_turn))
        allowed_turn += TRIM_ERROR * abs(travel) / length
        if abs(travel - distance) <= allowed and abs(turn - witnessed_turn) <= allowed_turn:
            return None

        (least, least_turn), (most, most_turn) = self._bounds(witness, span, back)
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

    def _bounds(self, witness: Witness, span: int, back: int) -> tuple[Array, Array]:
        """Return the least and the most distance and turn in a span, over all allowed delays."""
        times = [sample.time for sample in self.samples]
        sums = [sample.reckonings[witness][:2] for sample in self.samples]
        start, end = times[-1 - back - span], times[-1 - back]
        newest = self.samples[-1].reckonings[witness]
        times.append(times[-1] + 1.0)  # for a witness that lags, its present rates go on
        sums.append((newest.distance + newest.speed, newest.turn + newest.yaw_rate))
        delays = np.linspace(-witness.lead, witness.delay, DELAYS)
        shifted = np.array(
            [
                np.interp(end - delays, times, column) - np.interp(start - delays, times, column)
                for column in np.transpose(sums)
            ]
        )
        return shifted.min(axis=1), shifted.max(axis=1)

    def _slack(self) -> float:
        return self._min_jump + NOISE_SIGMAS * self._odometry.noise

    def _third_source_backs(
        self, witness: Witness, difference: Difference, span: int
    ) -> bool | None:
        """Return True if absolute poses side with the witness, and False if it is outvoted."""
        verdict = self._absolute_pose_backs(witness, difference, span)
        first, last = self.samples[-1 - span], self.samples[-1]
        commands = self.commands
        can_vote = commands.is_heard(last.time) and commands.heard_since <= first.time
        if verdict is not None or witness is commands or not can_vote:
            return verdict
        before, after = first.reckonings[witness], last.reckonings[witness]
        by_wheels = complex(after.distance - before.distance), after.turn - before.turn
        by_odometry = last.travel - first.travel, last.yaw - first.yaw
        wheels_fit = not self._compare(*by_wheels, commands, span, 0)
        odometry_fits = not self._compare(*by_odometry, commands, span, 0)
        return False if odometry_fits and not wheels_fit else None

    def _absolute_pose_backs(
        self, witness: Witness, difference: Difference, span: int
    ) -> bool | None:
        """Say whether absolute poses side with the witness or with the odometry, if with either."""
        old, new = self.samples[-1 - span].fix, self.samples[-1].fix
        if old is None or new is None or new.time - old.time < span * SAMPLE_PERIOD / 2:
            return None
        first, last = self._sample_at(old.time), self._sample_at(new.time)
        before, after = first.reckonings[witness], last.reckonings[witness]
        if difference is Difference.TURN:
            true = math.remainder(new.yaw - old.yaw, math.tau)
            own_error = abs(true - (last.yaw - first.yaw))
            witness_error = abs(true - (after.turn - before.turn))
        else:
            true = abs(new.position - old.position)
            own_error = abs(true - abs(last.position - first.position))
            witness_error = abs(true - abs(after.distance - before.distance))
        if CLEARLY_CLOSER * own_error < witness_error:
            return False
        return True if CLEARLY_CLOSER * witness_error < own_error else None

    def _sample_at(self, time: float) -> Sample:
        return min(self.samples, key=lambda sample: abs(sample.time - time))

    def _describe(self, witness: Witness | None, difference: Difference, span: int) -> str:
        first, last = self.samples[-1 - span], self.samples[-1]
        period = last.time - first.time
        velocity = (last.travel - first.travel) / period
        if witness is None:
            return (
                f"the odometry moves at {abs(velocity):.2f} m/s, and max_speed is "
                f"{self._vehicle.max_speed:g} m/s"
            )
        before, after = first.reckonings[witness], last.reckonings[witness]
        if difference is Difference.TURN:
            own = (last.yaw - first.yaw) / period
            other = (after.turn - before.turn) / period
            return f"the odometry turns at {own:.2f} rad/s, and {witness.name} say {other:.2f}"
        speed = (after.distance - before.distance) / period
        if abs(velocity.imag) > abs(velocity.real - speed):
            return (
                f"the odometry moves sideways at {abs(velocity.imag):.2f} m/s, against "
                f"{witness.name}; check the yaw of its mount"
            )
        return f"the odometry moves at {velocity.real:.2f} m/s, and {witness.name} say {speed:.2f}"
