"""When a trial on hardware begins and ends. The coordinator's node tells the recorder."""

from __future__ import annotations

import math

from bilevel_cav.coordinator.status import Status, VehicleStatus
from bilevel_cav.model.messages import Mode, Phase, Stage

SETTING_OFF_TIME = 3.0  # s after a start, in which the robots must be heard to have taken it
PARKING_TIME = 1.0  # s for which all must have been idle


class TrialClock:
    """A trial runs from a `start` until every robot is parked, on its mark or sent home."""

    def __init__(self, laps: int) -> None:
        self._laps = laps
        self._is_on: bool | None = None  # a restarted coordinator does not know
        self._busy_until = -math.inf

    def begin(self, now: float) -> bool:
        """Take a start. Say whether it opens a trial, and does not just let a latecomer join."""
        opens = not self._is_on
        self._is_on = True
        self._busy_until = now + SETTING_OFF_TIME
        return opens

    def is_interrupted(self, status: Status) -> bool:
        """Say whether a restart has left a trial running, of which this node knows nothing."""
        return self._is_on is None and status.mode == Mode.RUNNING and not status.homing

    def has_just_ended(self, now: float, status: Status) -> bool:
        if not self._are_idle(status.vehicles):
            self._busy_until = max(self._busy_until, now + PARKING_TIME)
        has_ended = status.homing or now > self._busy_until
        if has_ended and self._is_on is not False:
            self._is_on = False
            return True
        return False

    def _are_idle(self, vehicles: list[VehicleStatus]) -> bool:
        """A silent robot may be driving. It is given up once the rest are back on their marks."""
        away = [each for each in vehicles if each.stage != Stage.RESTING]
        if all(each.silent for each in away) and len(away) < len(vehicles):
            return True
        return bool(vehicles) and all(map(self.has_finished, away))

    def has_finished(self, vehicle: VehicleStatus) -> bool:
        parked = vehicle.phase == Phase.OUT and (vehicle.silent or not vehicle.moves)
        return parked and vehicle.lap >= self._laps
