"""Correcting dead reckoning with an absolute pose, from motion capture or AMCL."""

from __future__ import annotations

import cmath
import math
from collections import deque

from bilevel_cav.model.geometry import Pose
from bilevel_cav.model.settings.sensing import Sensing

MAX_TURN = 0.5  # rad; a heading further off is not believed
PATIENCE = 1.0  # s of poses that are not believed, until that is a fault
TELLING_RUN = 0.25  # of the gate: a reckoned distance that a live absolute pose must show
LEAST_SHOWN = 0.4  # of that distance


class PoseCorrector:
    """The transform from the reckoned frame to the map (REP 105), which changes smoothly."""

    def __init__(self, settings: Sensing) -> None:
        self.trail: deque[tuple[float, complex, float]] = deque(maxlen=400)  # reckoned poses
        self.fixed = False  # whether an absolute pose has been taken
        self.fault = ""
        self.believed = -math.inf  # when one last was
        self._settings = settings
        self._shift, self._turn = 0j, 0.0
        self._aim = (0j, 0.0)  # the transform that the last absolute pose asks for
        self._blended = 0.0
        self._doubted = math.inf
        # Earlier absolute and reckoned positions, a telling run apart.
        self._milestones: deque[tuple[complex, complex]] = deque(maxlen=2)

    def fix(self, now: float, time: float, pose: Pose, outright: bool) -> bool:
        """Take the pose that the body had at this time, at once or gradually, if it is credible."""
        _, position, yaw = min(self.trail, key=lambda entry: abs(entry[0] - time))
        target = complex(pose[0], pose[1])
        turn = self._turn + math.remainder(pose[2] - yaw - self._turn, math.tau)
        miss = abs(target - self._shift - position * cmath.rect(1, self._turn))
        if self._stands_still(target, position):
            return self._doubt(now, "the absolute pose stands still while the odometry moves")
        if outright or not self.fixed:
            self._shift, self._turn = target - position * cmath.rect(1, turn), turn
        elif miss > self._settings.absolute_gate or abs(turn - self._turn) > MAX_TURN:
            return self._doubt(
                now,
                f"the absolute pose is {miss:.2f} m and {abs(turn - self._turn):.2f} rad "
                "from the odometry's; check both, and give a new start pose",
            )
        self._aim = (target - position * cmath.rect(1, turn), turn)
        self.fixed, self.fault, self._doubted, self.believed = True, "", math.inf, now
        milestones, run = self._milestones, TELLING_RUN * self._settings.absolute_gate
        if not milestones or abs(position - milestones[-1][1]) >= run:
            milestones.append((target, position))
        return True

    def _stands_still(self, target: complex, position: complex) -> bool:
        """Say whether the absolute pose has frozen. Blended in, it would hold the estimate back."""
        run = TELLING_RUN * self._settings.absolute_gate
        for earlier_target, earlier_position in reversed(self._milestones):
            if (reckoned := abs(position - earlier_position)) >= run:
                return abs(target - earlier_target) < LEAST_SHOWN * reckoned
        return False

    def _doubt(self, now: float, reason: str) -> bool:
        self._doubted = min(self._doubted, now)
        if now - self._doubted >= PATIENCE:
            self.fault = reason
        return False

    def place(self, time: float, position: complex, yaw: float) -> tuple[complex, float]:
        """Return a reckoned pose in the map, having blended the correction in up to this time."""
        share = -math.expm1(min(0.0, self._blended - time) / self._settings.absolute_time)
        self._blended = time
        shift, turn = self._aim
        placed = self._shift + position * cmath.rect(1, self._turn)
        placed += share * (shift + position * cmath.rect(1, turn) - placed)
        self._turn += share * (turn - self._turn)
        self._shift = placed - position * cmath.rect(1, self._turn)
        return placed, yaw + self._turn
