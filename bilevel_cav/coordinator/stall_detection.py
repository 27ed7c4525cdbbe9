"""Tells a vehicle that does not drive from one that may not."""

from __future__ import annotations

import math

from bilevel_cav.model.road.route import Route
from bilevel_cav.model.settings.protocol import STOP_SHORT
from bilevel_cav.model.vehicle import ACCELERATION_SHARE

PROGRESS = 1 / 16  # of its length; a vehicle that has advanced this far has been seen to drive
STALL_TIME = 1.0  # s without progress, on top of the time that progress takes from rest


class StallDetector:
    """A stalled vehicle keeps just the authority with which it can show that it drives again."""

    def __init__(self, route: Route) -> None:
        self.stalled = False
        self.may_drive = False  # whether its authority has room for progress
        self._progress = PROGRESS * route.vehicle.length
        self._stop_short = STOP_SHORT * route.redundancy.longitudinal
        acceleration = ACCELERATION_SHARE * route.vehicle.max_acceleration
        launch = math.sqrt(2 * self._progress / acceleration) + self._progress / float(
            route.rates.min()
        )
        self._timeout = STALL_TIME + launch
        self._station = -math.inf  # at which it was last seen to drive, or had no cause to
        self._since = 0.0

    @property
    def trial_station(self) -> float:
        """The stop station of a stalled vehicle."""
        return self._station + 3 * self._progress + self._stop_short

    def update(self, time: float, station: float, stop_station: float, is_due: bool) -> None:
        """Take a report. A vehicle `is_due` unless it is waiting for its tunnel's time."""
        self.may_drive = stop_station - self._stop_short - station > 1.5 * self._progress
        if station > self._station + self._progress or not (self.may_drive and is_due):
            self._station = station
            self._since = time
        self.stalled = time - self._since > self._timeout
