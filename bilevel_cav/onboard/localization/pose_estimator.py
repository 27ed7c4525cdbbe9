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
    Conflict,
    CrossCheck,
    Difference,
    Fix,
    Sample,
)
from bilevel_cav.onboard.localization.freeze import FreezeDetector
from bilevel_cav.onboard.localization.odometry import (
    MAX_JUMPS_IN_A_ROW,
    RECORD,
    T265_FAILED,
    Event,
    OdometryFilter,
)
from bilevel_cav.onboard.localization.pose_corrector import PoseCorrector
from bilevel_cav.onboard.localization.witnesses import Reckoning, Witness
from bilevel_cav.perception.stamps import MAX_LATENCY, StampClock

__all__ = ["RECORD", "T265_FAILED", "Event", "PoseEstimator"]

MAX_SLIP = 0.3  # wheels that differ from the odometry by this share of the top speed are slipping
MAX_DOUBT = 0.25  # of the vehicle's length; a pose that is less sure is lost
RECKONING_ERROR = 0.3  # of the distance that the commands have carried the pose
FIX_TIMEOUT = 1.0  # s for which an absolute pose vouches for the wheels
NEW_START = "give a new start pose"
FROZEN = "the odometry's pose is frozen"
UNMOVED = "it does not move as commanded: the base has stalled, or the odometry is frozen"


@dataclass(slots=True)
class _Backup:
    """A witness that carries the pose on, while the odometry fails or is contradicted."""

    witness: Witness
    reckoning: Reckoning  # up to which it has


class PoseEstimator:
    """Follows odometry from a known start, through its noise, its jumps and its clock's steps.

    `start` is the pose of the body's centre at the first reading. `now` is always the vehicle's
    steady clock; if it runs backward, as in a looped bag, everything starts afresh. Only for a
    declared `t265` is the reading's code taken for a confidence. `latency` is the base's.
    """

    def __init__(
        self,
        start: Pose,
        vehicle: VehicleType,
        settings: Sensing,
        mount: Mount = CENTRE,
        t265: bool = False,
        latency: float = 0.0,
    ) -> None:
        self._vehicle = vehicle
        self._settings = settings
        self._mount = mount
        self._t265 = t265
        self._latency = latency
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
        self.conflict: Conflict | None = None
        self._check = CrossCheck(self.odometry, vehicle, settings, self._latency)
        self._freeze = FreezeDetector(vehicle, self._check.commands, self._latency)
        self._anchor = PoseCorrector(settings)
        self._absolute_clock = StampClock()
        self._start = start
        self._centre = complex(start[0], start[1])
        self._yaw = start[2]
        self._speed = 0.0
        self._yaw_rate = 0.0
        self._stamp = -math.inf
        self._backup: _Backup | None = None
        self._outage: Sample | None = None  # the last before it
        self._doubt = 0.0  # m by which sources have differed, with nothing to say which was right
        self._lost = ""

    def update(self, now: float, reading: Odometry) -> None:
        """Take a reading of the main odometry."""
        if now < self.odometry.heard - MAX_LATENCY:
            self.restart(self._start)
        odometry, freeze = self.odometry, self._freeze
        position, yaw, repeated = odometry.position, odometry.yaw, freeze.repeats
        freeze.update(now, reading, odometry)
        if freeze.frozen or not odometry.update(now, reading):
            return
        if repeated and not freeze.repeats:
            odometry.follow_jump(reading, (1 + RECKONING_ERROR) * freeze.blind_distance)
        self._note_failure()
        if self._outage:
            self._end_outage(self._outage)
        elif self._backup:
            self._carry(self._backup, odometry.stamp)
        elif not odometry.was_reset:
            self._follow(now, (odometry.position - position) * rect(1, -yaw), odometry.yaw - yaw)
        if self._check.is_due():
            self._cross_check(now)
        self._anchor.trail.append((self._stamp, self._centre, self._yaw))

    def update_wheels(self, now: float, reading: Odometry) -> None:
        """Take the base's twist."""
        self._check.wheels.hear(now, reading.vx, reading.yaw_rate)
        self._bridge_outage(now)

    def update_command(self, now: float, speed: float, yaw_rate: float) -> None:
        """Take a command that was sent to the base."""
        self._check.commands.hear(now, speed, yaw_rate)
        self._bridge_outage(now)

    def update_absolute(self, now: float, stamp: float, pose: Pose) -> None:
        """Take a pose of the body's centre in the map frame. The first replaces the start pose."""
        if self.odometry.last is None or not math.isfinite(sum(pose)):
            return
        time = self._absolute_clock.steady(now, stamp)
        if 0 <= now - (stamp + self.clock_offset) < 2 * MAX_LATENCY:
            time = stamp + self.clock_offset  # on the odometry's clock, its whole delay shows
        self._check.fix = Fix(time, complex(pose[0], pose[1]), pose[2])
        if self._anchor.fix(now, time, pose, outright=bool(self._lost or self.conflict)):
            self._lost = ""
            self._doubt = 0.0

    def estimate(self, now: float) -> Estimate:
        """Return the body's centre as of the newest measurement, and any reason not to drive."""
        centre, yaw = self._centre, self._yaw
        if self._anchor.fixed:
            centre, yaw = self._anchor.place(now, centre, yaw)
        stamp = now if self.odometry.last is None else self._stamp
        yaw = math.remainder(yaw, math.tau)
        fault = self._fault(now)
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
        if self.conflict and self._drives_by_wheels(now):
            found.append(f"{self.conflict.reason}; it drives by the wheels and the absolute pose")
        return found + self.outvoted(now)

    def outvoted(self, now: float) -> list[str]:
        """Name each witness that the odometry and a third source contradict."""
        return [
            f"{witness.name} do not fit the other sources, and are not used"
            for witness, until in self._check.outvoted.items()
            if now <= until
        ]

    def _fault(self, now: float) -> str:
        if self._lost or self.odometry.fault:
            return self._lost or self.odometry.fault
        if now - self.odometry.heard > self._settings.max_gap:
            return FROZEN if self._freeze.frozen else "the odometry is silent"
        if self.conflict and not self._drives_by_wheels(now):
            return self.conflict.reason
        return UNMOVED if self._freeze.pauses(now) else self._anchor.fault

    def _drives_by_wheels(self, now: float) -> bool:
        """Say whether the wheels and an absolute pose outvote the odometry, and are still heard."""
        conflict, wheels = self.conflict, self._check.wheels
        outvote = conflict is not None and conflict.confirmed and conflict.witness is wheels
        return outvote and wheels.is_heard(now) and now - self._anchor.believed < FIX_TIMEOUT

    def _note_failure(self) -> None:
        """Lose the pose if the newest reading shows that the odometry has lost it."""
        odometry = self.odometry
        by_wheels = self._backup is not None and self._backup.witness is self._check.wheels
        if odometry.was_reset and not by_wheels:
            self._lost = f"the odometry was reset to zero; {NEW_START}"
        too_fast = abs(odometry.velocity) > 2 * self._vehicle.max_speed
        keeps_jumping = odometry.jumps_in_a_row >= 2 * MAX_JUMPS_IN_A_ROW
        if keeps_jumping or (too_fast and odometry.linear.distrusted):
            self._lost = f"the odometry's pose and twist disagree; {NEW_START}"

    def _follow(self, now: float, moved: complex, turn: float) -> None:
        """Move with the odometry, which has moved so on the body's axes. Wheels have a share."""
        self._take_twist()
        wheels = self._check.wheels
        excess = wheels.speed - self._speed
        if (
            self._check.best_witness(now) is wheels
            and abs(excess) < MAX_SLIP * self._vehicle.max_speed
        ):
            self._speed += self._settings.wheel_weight * excess
            moved += self._settings.wheel_weight * excess * self.odometry.period
        self._centre += moved * rect(1, self._yaw)
        self._yaw += turn

    def _take_twist(self) -> None:
        self._stamp = self.odometry.stamp
        self._speed = self.odometry.velocity.real
        self._yaw_rate = self.odometry.yaw_rate

    def _cross_check(self, now: float) -> None:
        check = self._check
        check.add_sample((self._centre, self._yaw))
        if self.conflict:
            if check.has_ended(self.conflict):
                self._end_conflict(self.conflict)
        elif conflict := check.find_conflict(now):
            self.conflict = conflict
            # No body outruns its wheels or its commands, but it may well fall short of them.
            outrun = conflict.difference is Difference.FURTHER
            if conflict.witness and (outrun or conflict.confirmed):
                self._fall_back(conflict.witness, conflict.onset)

    def _bridge_outage(self, now: float) -> None:
        """Carry the pose on while the odometry is silent, frozen or has failed."""
        odometry, check = self.odometry, self._check
        failing = odometry.fault or now - odometry.heard > self._settings.max_gap
        if not (failing and check.samples):
            return
        if not (self._outage or self.conflict) and (witness := check.best_witness(now)):
            self._outage = check.samples[-1]
            self._fall_back(witness, self._outage)
        if self._backup:
            self._carry(self._backup, now)

    def _fall_back(self, witness: Witness, onset: Sample) -> None:
        """Go back to an earlier pose, and come up to date by a witness."""
        self._centre, self._yaw = onset.estimate
        self._backup = _Backup(witness, onset.reckonings[witness])
        for sample in self._check.samples:
            if sample.time > onset.time:
                self._carry(self._backup, sample.time, sample.reckonings[witness])

    def _carry(self, backup: _Backup, time: float, reckoning: Reckoning | None = None) -> None:
        reckoning = reckoning or backup.witness.reckoning(time)
        distance = reckoning.distance - backup.reckoning.distance
        turn = reckoning.turn - backup.reckoning.turn
        sideways = turn * self._vehicle.pivot_offset
        self._centre += complex(distance, sideways) * rect(1, self._yaw + turn / 2)
        self._yaw += turn
        self._speed = reckoning.speed
        self._yaw_rate = reckoning.yaw_rate
        self._stamp = time
        backup.reckoning = reckoning

    def _end_outage(self, onset: Sample) -> None:
        """Keep what the wheels made of an outage. The commands only bound the odometry's word."""
        backup, odometry = self._backup, self.odometry
        assert backup is not None
        self._carry(backup, odometry.stamp)
        if backup.witness is self._check.commands and not odometry.was_reset:
            centre, yaw = onset.estimate
            centre += (odometry.position - onset.position) * rect(1, yaw - onset.yaw)
            driven = backup.reckoning.distance - onset.reckonings[backup.witness].distance
            reach = MAX_DOUBT * self._vehicle.length + RECKONING_ERROR * abs(driven)
            if abs(centre - self._centre) <= reach:
                self._centre = centre
                self._yaw = yaw + odometry.yaw - onset.yaw
            else:
                self._lost = f"the odometry came back where the vehicle cannot be; {NEW_START}"
        self._resume()

    def _end_conflict(self, conflict: Conflict) -> None:
        """Go on if it hardly matters which source was right, or if an absolute pose has said."""
        length = self._vehicle.length
        onset, end = conflict.onset, self._check.samples[-1]
        if conflict.witness is None:
            self._doubt = math.inf
        elif not (conflict.confirmed and self._anchor.believed > end.time - FIX_TIMEOUT):
            before, after = onset.reckonings[conflict.witness], end.reckonings[conflict.witness]
            self._doubt += abs(end.travel - onset.travel - (after.distance - before.distance))
            self._doubt += length * abs(end.yaw - onset.yaw - (after.turn - before.turn))
        if self._doubt > MAX_DOUBT * length:
            self._lost = f"{conflict.reason}; {NEW_START}"
        self._resume()

    def _resume(self) -> None:
        self.conflict = None
        self._outage = None
        self._backup = None
        self._check.start_afresh()
        self._take_twist()
