"""Correcting dead reckoning with an absolute pose, from motion capture or AMCL."""

from __future__ import annotations

import math
from cmath import rect
from collections import deque

from bilevel_cav.model.geometry import Pose
from bilevel_cav.model.settings.sensing import Sensing

MAX_HISTORY = 400  # dead-reckoned poses, among which a late absolute pose finds its own
MAX_TURN = 0.5  # rad; a heading further off is rejected
MAX_REJECTED_TIME = 1.0  # s of rejected poses, until that is a fault
CHECKPOINT_SPACING = 0.25  # of the gate: a reckoned distance that a live absolute pose must show
MIN_SHOWN_SHARE = 0.4  # of that distance


class PoseCorrector:
    """The transform from the dead-reckoned frame to the map (REP 105), which changes smoothly."""

    def __init__(self, settings: Sensing) -> None:
        self.has_fix = False  # whether an absolute pose has been accepted
        self.accepted_at = -math.inf  # when one last was
        self.fault: str | None = None
        self._settings = settings
        self._history: deque[tuple[float, complex, float]] = deque(maxlen=MAX_HISTORY)
        self._shift = 0j
        self._turn = 0.0
        self._target_shift = 0j  # that the last absolute pose asks for
        self._target_turn = 0.0
        self._blended_at = 0.0
        self._rejected_since = math.inf
        self._last_absolute: complex | None = None
        self._checkpoint_spacing = CHECKPOINT_SPACING * settings.absolute_gate
        self._checkpoints: deque[tuple[complex, complex]] = deque(maxlen=2)  # reckoned, absolute

    def add_reckoned(self, time: float, position: complex, yaw: float) -> None:
        self._history.append((time, position, yaw))

    def add_absolute(self, now: float, time: float, pose: Pose, at_once: bool) -> bool:
        """Take the pose that the body had at this time, and say whether it is accepted."""
        reckoned, reckoned_yaw = self._reckoned_at(time)
        x, y, yaw = pose
        absolute = complex(x, y)
        repeats = absolute == self._last_absolute  # a live one never does, to the last digit
        self._last_absolute = absolute
        if repeats and self._is_frozen(absolute, reckoned):
            self._reject(now, "the absolute pose stands still while the odometry moves")
            return False
        turn = self._turn + math.remainder(yaw - reckoned_yaw - self._turn, math.tau)
        shift = absolute - reckoned * rect(1, turn)
        error = abs(absolute - self._shift - reckoned * rect(1, self._turn))
        yaw_error = abs(turn - self._turn)
        if at_once or not self.has_fix:
            self._shift, self._turn = shift, turn
        elif error > self._settings.absolute_gate or yaw_error > MAX_TURN:
            self._reject(
                now,
                f"the absolute pose is {error:.2f} m and {yaw_error:.2f} rad "
                "from the odometry's; check both, and give a new start pose",
            )
            return False
        self._target_shift, self._target_turn = shift, turn
        self.has_fix = True
        self.accepted_at = now
        self.fault = None
        self._rejected_since = math.inf
        self._add_checkpoint(absolute, reckoned)
        return True

    def to_map(self, time: float, position: complex, yaw: float) -> tuple[complex, float]:
        """Return a reckoned pose in the map, having blended the correction in up to this time."""
        share = -math.expm1(min(0.0, self._blended_at - time) / self._settings.absolute_time)
        self._blended_at = time
        target = self._target_shift + position * rect(1, self._target_turn)
        in_map = self._shift + position * rect(1, self._turn)
        in_map += share * (target - in_map)
        self._turn += share * (self._target_turn - self._turn)
        self._shift = in_map - position * rect(1, self._turn)
        return in_map, yaw + self._turn

    def _reckoned_at(self, time: float) -> tuple[complex, float]:
        offsets = [abs(reckoned_at - time) for reckoned_at, _, _ in self._history]
        _, position, yaw = self._history[offsets.index(min(offsets))]
        return position, yaw

    def _add_checkpoint(self, absolute: complex, reckoned: complex) -> None:
        if self._checkpoints:
            last_reckoned, _ = self._checkpoints[-1]
            if abs(reckoned - last_reckoned) < self._checkpoint_spacing:
                return
        self._checkpoints.append((reckoned, absolute))

    def _is_frozen(self, absolute: complex, reckoned: complex) -> bool:
        """Say whether the absolute pose has frozen. Blended in, it would hold the estimate back."""
        for earlier_reckoned, earlier_absolute in reversed(self._checkpoints):
            distance = abs(reckoned - earlier_reckoned)
            if distance >= self._checkpoint_spacing:
                return abs(absolute - earlier_absolute) < MIN_SHOWN_SHARE * distance
        return False

    def _reject(self, now: float, reason: str) -> None:
        self._rejected_since = min(self._rejected_since, now)
        if now - self._rejected_since >= MAX_REJECTED_TIME:
            self.fault = reason
