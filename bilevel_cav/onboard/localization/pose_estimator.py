"""Where the vehicle is in the map frame, by whichever of its sources of motion agree."""

from __future__ import annotations

import math
from cmath import rect
from collections import deque
from dataclasses import dataclass

from bilevel_cav.model.geometry import Pose
from bilevel_cav.model.messages import Estimate
from bilevel_cav.model.readings import CENTRE, Mount, Odometry
from bilevel_cav.model.settings.sensing import Sensing
from bilevel_cav.model.vehicle import VehicleType
from bilevel_cav.onboard.localization.cross_check import (
    AbsolutePose,
    CrossCheck,
    Difference,
    Discrepancy,
    Sample,
)
from bilevel_cav.onboard.localization.freeze import FreezeDetector
from bilevel_cav.onboard.localization.motion_references import DeadReckoning, MotionReference
from bilevel_cav.onboard.localization.odometry import (
    MAX_JUMPS_IN_A_ROW,
    Event,
    OdometryFilter,
)
from bilevel_cav.onboard.localization.pose_corrector import PoseCorrector
from bilevel_cav.onboard.localization.response import ResponseMonitor
from bilevel_cav.perception.stamps import MAX_LATENCY, StampClock

MAX_SLIP = 0.3  # wheels that differ from the odometry by this share of the top speed are slipping
MAX_UNCERTAINTY = 0.25  # of the vehicle's length; a pose that is less sure is lost
RECKONING_ERROR = 0.3  # of the distance that the commands have carried the pose
HEADING_ERROR = 0.1  # rad, by which a base may veer from a straight course
FIX_TIMEOUT = 1.0  # s for which an absolute pose confirms the wheels
MAX_ABSOLUTE_DELAY = 2 * MAX_LATENCY  # s; a pose that seems later is stamped by another clock
LOST_JUMPS = 2 * MAX_JUMPS_IN_A_ROW  # in a row; even a derived twist does not fit such a pose
LOST_SPEED_RATIO = 2  # times the top speed, in a velocity that is derived from the pose

NEW_START = "give a new start pose"
FROZEN = "the odometry's pose is frozen"
UNMOVED = "it does not move as commanded: the base has stalled, or the odometry is frozen"


@dataclass(slots=True)
class _Fallback:
    """A reference that carries the pose on, while the odometry fails or is contradicted."""

    reference: MotionReference
    reckoning: DeadReckoning  # up to which it has done so


class PoseEstimator:
    """Follows odometry from a known start, through its noise, its jumps and its clock's steps.

    `start` is the pose of the body's centre at the first reading. `now` is always the vehicle's
    steady clock; if it runs backward, as in a looped bag, everything starts afresh. Only for a
    declared `t265` is the reading's code taken for a confidence. `latency` is the base's.
    `mount_error` is how many metres the mount may be off, where it is not known.
    """

    def __init__(
        self,
        start: Pose,
        vehicle: VehicleType,
        settings: Sensing,
        mount: Mount = CENTRE,
        t265: bool = False,
        latency: float = 0.0,
        mount_error: float = 0.0,
    ) -> None:
        self._vehicle = vehicle
        self._settings = settings
        self._mount = mount
        self._t265 = t265
        self._latency = latency
        self._mount_error = mount_error
        self.restart(start)

    @property
    def jumps(self) -> deque[Event]:
        return self.odometry.jumps

    @property
    def gaps(self) -> deque[Event]:
        return self.odometry.gaps

    @property
    def clock_offset(self) -> float:
        """The steady clock less the odometry's; infinite before its first reading."""
        return self.odometry.clock.offset

    def restart(self, start: Pose) -> None:
        """Begin again, with the body at this pose. This also ends any fault."""
        vehicle, settings = self._vehicle, self._settings
        self.odometry = OdometryFilter(vehicle, settings, self._mount, self._t265)
        self.discrepancy: Discrepancy | None = None
        self._check = CrossCheck(self.odometry, vehicle, settings, self._latency, self._mount_error)
        self._freeze = FreezeDetector(vehicle, self._check.wheels, self._check.commands)
        self._response = ResponseMonitor(vehicle, self._check.commands, self._latency)
        self._corrector = PoseCorrector(settings)
        self._absolute_clock = StampClock()
        self._start = start
        x, y, yaw = start
        self._centre = complex(x, y)
        self._yaw = yaw
        self._speed = 0.0
        self._yaw_rate = 0.0
        self._stamp = -math.inf
        self._fallback: _Fallback | None = None
        self._before_outage: Sample | None = None  # while the odometry is silent or has failed
        self._uncertainty = 0.0  # m by which sources have differed, with none confirmed
        self._lost_reason: str | None = None

    def update(self, now: float, reading: Odometry) -> None:
        """Take a reading of the main odometry."""
        if now < self.odometry.received_at - MAX_LATENCY:
            self.restart(self._start)
        odometry, freeze = self.odometry, self._freeze
        position, yaw = odometry.position, odometry.yaw
        was_repeating = freeze.repeats
        freeze.update(now, reading, odometry)
        if freeze.frozen or not odometry.update(now, reading):
            return
        if was_repeating and not freeze.repeats:
            odometry.follow_jump(reading, (1 + RECKONING_ERROR) * freeze.commanded_distance)
        self._note_failure()
        if self._before_outage:
            self._end_outage(self._before_outage)
        elif self._fallback:
            self._dead_reckon(self._fallback, odometry.stamp)
        elif not odometry.was_reset:
            step = (odometry.position - position) * rect(1, -yaw)
            self._follow(now, step, odometry.yaw - yaw)
        if self._check.is_due():
            self._cross_check(now)
        self._corrector.add_reckoned(self._stamp, self._centre, self._yaw)

    def update_wheels(self, now: float, reading: Odometry) -> None:
        """Take the base's twist."""
        self._check.wheels.take_reading(now, reading)
        self._bridge_outage(now)

    def update_command(self, now: float, speed: float, yaw_rate: float) -> None:
        """Take a command that was sent to the base."""
        self._check.commands.update(now, speed, yaw_rate)
        self._bridge_outage(now)

    def update_absolute(self, now: float, stamp: float, pose: Pose) -> None:
        """Take a pose of the body's centre in the map frame. The first replaces the start pose."""
        if self.odometry.last is None or not math.isfinite(sum(pose)):
            return
        time = self._absolute_clock.steady(now, stamp)
        if 0 <= now - (stamp + self.clock_offset) < MAX_ABSOLUTE_DELAY:
            time = stamp + self.clock_offset  # on the odometry's clock, its whole delay shows
        x, y, yaw = pose
        self._check.absolute = AbsolutePose(time, complex(x, y), yaw)
        at_once = self._lost_reason is not None or self.discrepancy is not None
        if self._corrector.add_absolute(now, time, pose, at_once):
            self._lost_reason = None
            self._uncertainty = 0.0

    def estimate(self, now: float) -> Estimate:
        """Return the body's centre as of the newest measurement, and any reason not to drive."""
        centre, yaw = self._centre, self._yaw
        if self._corrector.has_fix:
            centre, yaw = self._corrector.to_map(now, centre, yaw)
        stamp = now if self.odometry.last is None else self._stamp
        yaw = math.remainder(yaw, math.tau)
        fault = self._fault(now) or ""
        return Estimate(stamp, centre.real, centre.imag, yaw, self._speed, self._yaw_rate, fault)

    def warnings(self, now: float) -> list[str]:
        """Return what is wrong with a source that the vehicle can do without."""
        odometry = self.odometry
        twists = {"velocity": odometry.linear.distrusted, "yaw rate": odometry.angular.distrusted}
        found = [
            f"the odometry's {name} does not fit its pose, and is not used"
            for name, distrusted in twists.items()
            if distrusted
        ]
        if self.discrepancy and self._drives_by_wheels(now):
            found.append(
                f"{self.discrepancy.reason}; it drives by the wheels and the absolute pose"
            )
        return found + self.outvoted(now)

    def outvoted(self, now: float) -> list[str]:
        """Name each reference that the odometry and a third source contradict."""
        return [
            f"{reference.name} do not fit the other sources, and are not used"
            for reference, until in self._check.outvoted.items()
            if now <= until
        ]

    def _fault(self, now: float) -> str | None:
        if self._lost_reason is not None:
            return self._lost_reason
        if self.odometry.fault is not None:
            return self.odometry.fault
        if now - self.odometry.received_at > self._settings.max_gap:
            return FROZEN if self._freeze.frozen else "the odometry is silent"
        if self.discrepancy and not self._drives_by_wheels(now):
            return self.discrepancy.reason
        return UNMOVED if self._response.must_pause(now) else self._corrector.fault

    def _drives_by_wheels(self, now: float) -> bool:
        """Say whether the wheels and an absolute pose outvote the odometry, and are still live."""
        discrepancy = self.discrepancy
        wheels = self._check.wheels
        if discrepancy is None or discrepancy.reference is not wheels:
            return False
        has_fresh_fix = now - self._corrector.accepted_at < FIX_TIMEOUT
        return discrepancy.confirmed and wheels.is_live(now) and has_fresh_fix

    def _note_failure(self) -> None:
        """Lose the pose if the newest reading shows that the odometry has lost it."""
        odometry = self.odometry
        by_wheels = self._fallback is not None and self._fallback.reference is self._check.wheels
        if odometry.was_reset and not by_wheels:
            self._lost_reason = f"the odometry was reset to zero; {NEW_START}"
        too_fast = abs(odometry.velocity) > LOST_SPEED_RATIO * self._vehicle.max_speed
        keeps_jumping = odometry.jumps_in_a_row >= LOST_JUMPS
        if keeps_jumping or (too_fast and odometry.linear.distrusted):
            self._lost_reason = f"the odometry's pose and twist disagree; {NEW_START}"

    def _follow(self, now: float, step: complex, turn: float) -> None:
        """Move with the odometry, by this step on the body's axes. Wheels have a share."""
        self._take_twist()
        wheels = self._check.wheels
        excess = wheels.speed - self._speed
        wheels_grip = wheels.speed != 0 and abs(excess) < MAX_SLIP * self._vehicle.max_speed
        if wheels_grip and self._check.best_reference(now) is wheels:
            self._speed += self._settings.wheel_weight * excess
            step += self._settings.wheel_weight * excess * self.odometry.period
        self._centre += step * rect(1, self._yaw)
        self._yaw += turn

    def _take_twist(self) -> None:
        self._stamp = self.odometry.stamp
        self._speed = self.odometry.velocity.real
        self._yaw_rate = self.odometry.yaw_rate

    def _cross_check(self, now: float) -> None:
        check = self._check
        check.add_sample((self._centre, self._yaw))
        self._response.update(check.samples[-1], self.odometry)
        if self.discrepancy:
            if check.has_ended(self.discrepancy):
                self._end_discrepancy(self.discrepancy)
        elif discrepancy := check.find_discrepancy(now):
            self.discrepancy = discrepancy
            # No body outruns its wheels or its commands, but it may well fall short of them.
            outrun = discrepancy.difference in (Difference.FURTHER, Difference.DRIFT)
            if discrepancy.reference and (outrun or discrepancy.confirmed):
                self._fall_back(discrepancy.reference, discrepancy.onset)

    def _bridge_outage(self, now: float) -> None:
        """Carry the pose on while the odometry is silent, frozen or has failed."""
        odometry, check = self.odometry, self._check
        failing = odometry.fault is not None or now - odometry.received_at > self._settings.max_gap
        if not (failing and check.samples):
            return
        is_new = not (self._before_outage or self.discrepancy)
        if is_new and (reference := check.best_reference(now)):
            self._before_outage = check.samples[-1]
            self._fall_back(reference, self._before_outage)
        if self._fallback:
            self._dead_reckon(self._fallback, now)

    def _fall_back(self, reference: MotionReference, onset: Sample) -> None:
        """Go back to an earlier pose, and come up to date by a reference."""
        self._centre, self._yaw = onset.estimate
        self._fallback = _Fallback(reference, onset.reckonings[reference])
        for sample in self._check.samples:
            if sample.time > onset.time:
                self._dead_reckon(self._fallback, sample.time, sample.reckonings[reference])

    def _dead_reckon(
        self, fallback: _Fallback, time: float, reckoning: DeadReckoning | None = None
    ) -> None:
        reckoning = reckoning or fallback.reference.reckoning(time)
        distance = reckoning.distance - fallback.reckoning.distance
        turn = reckoning.turn - fallback.reckoning.turn
        sideways = turn * self._vehicle.pivot_offset
        self._centre += complex(distance, sideways) * rect(1, self._yaw + turn / 2)
        self._yaw += turn
        self._speed = reckoning.speed
        self._yaw_rate = reckoning.yaw_rate
        self._stamp = time
        fallback.reckoning = reckoning

    def _end_outage(self, onset: Sample) -> None:
        """Keep what the wheels made of an outage. The commands only bound the odometry's pose."""
        fallback = self._fallback
        odometry = self.odometry
        assert fallback is not None
        self._dead_reckon(fallback, odometry.stamp)
        if fallback.reference is self._check.commands and not odometry.was_reset:
            centre, yaw = onset.estimate
            centre += (odometry.position - onset.position) * rect(1, yaw - onset.yaw)
            if self._commands_allow(
                centre, onset.reckonings[fallback.reference], fallback.reckoning
            ):
                self._centre = centre
                self._yaw = yaw + odometry.yaw - onset.yaw
            else:
                self._lost_reason = (
                    f"the odometry came back where the vehicle cannot be; {NEW_START}"
                )
        self._resume()

    def _commands_allow(self, centre: complex, before: DeadReckoning, after: DeadReckoning) -> bool:
        """Say whether the body can be here. It may fall short of its commands, but not slide."""
        vehicle = self._vehicle
        error = (centre - self._centre) * rect(1, -self._yaw)  # on the body's axes
        slip = RECKONING_ERROR * abs(after.distance - before.distance)
        sideways_share = min(abs(after.turn - before.turn) + HEADING_ERROR, 1.0)
        within_reach = abs(error) <= MAX_UNCERTAINTY * vehicle.length + slip
        sideways_reach = MAX_UNCERTAINTY * vehicle.width + sideways_share * slip
        return within_reach and abs(error.imag) <= sideways_reach

    def _end_discrepancy(self, discrepancy: Discrepancy) -> None:
        """Go on if it hardly matters which source was right, or if an absolute pose has said."""
        length = self._vehicle.length
        onset, end = discrepancy.onset, self._check.samples[-1]
        has_fresh_fix = self._corrector.accepted_at > end.time - FIX_TIMEOUT
        if discrepancy.reference is None:
            self._uncertainty = math.inf
        elif not (discrepancy.confirmed and has_fresh_fix):
            before = onset.reckonings[discrepancy.reference]
            after = end.reckonings[discrepancy.reference]
            self._uncertainty += abs(end.travel - onset.travel - (after.distance - before.distance))
            self._uncertainty += length * abs(end.yaw - onset.yaw - (after.turn - before.turn))
        if self._uncertainty > MAX_UNCERTAINTY * length:
            self._lost_reason = f"{discrepancy.reason}; {NEW_START}"
        self._resume()

    def _resume(self) -> None:
        self.discrepancy = None
        self._before_outage = None
        self._fallback = None
        self._check.start_afresh()
        self._take_twist()
