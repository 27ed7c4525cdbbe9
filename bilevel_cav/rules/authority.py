"""The rule of `spacing: fail_safe`. Of two vehicles whose ways meet, one is first.

Suppose that the first braked in full at its last report. That gives the least station that it can
be at, for every later time. The second drives only so that, if it now braked too, it would never
reach ground that the first has yet to leave. That bound is its *authority*.

An authority is rows of a station and a time: the vehicle must not pass the station before the time.
Both rise from row to row. The last row's time is infinite, and its station is the *stop station*.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from bilevel_cav.model.columns import AUTHORITY_COLUMNS, AUTHORITY_STATION, AUTHORITY_TIME
from bilevel_cav.model.jit import Array, kernel
from bilevel_cav.model.kinematics import safe_speed
from bilevel_cav.model.scenario import Scenario
from bilevel_cav.model.settings.protocol import CONTROL_DELAY, STOP_SHORT
from bilevel_cav.model.vehicle import FIRM, VehicleType

STATION, TIME = AUTHORITY_STATION, AUTHORITY_TIME


class Handover(NamedTuple):
    """How the ground that two paths share passes from the first vehicle to the second.

    The second may pass `stations[k]` once the first is at `releases[k]`. Both ascend.
    """

    stations: Array
    releases: Array

    @staticmethod
    def of(reached: Array, passed: Array) -> Handover:
        """Take, for each shared cell, where the second reaches it and the first has passed it."""
        order = np.lexsort((-passed, reached))
        needed = np.maximum.accumulate(passed[order])
        rises = np.diff(needed, prepend=-math.inf) > 0
        return Handover(reached[order][rises], needed[rises])

    def stop_station(self, first_station: float) -> float:
        """Return how far the second may go while the first stands at this station."""
        pending = self.releases.searchsorted(first_station, "right")
        return float(self.stations[pending]) if pending < len(self.stations) else math.inf


class Report(NamedTuple):
    """The first vehicle's last known state."""

    time: float  # s, the latest at which it can have been sent
    station: float
    speed: float  # as a station rate
    braking: float  # the hardest that it can slow that rate; infinite for a dead stop


class Fallback(NamedTuple):
    """The stop that the second vehicle always keeps in reserve."""

    braking: float  # m/s²
    reaction: float  # s from a new plan to the brakes
    margin: float  # m by which it stays short of its authority


def fallback_of(scenario: Scenario, vehicle: VehicleType) -> Fallback:
    return Fallback(
        FIRM * vehicle.max_deceleration,
        CONTROL_DELAY + scenario.control.latency,
        STOP_SHORT * scenario.redundancy.longitudinal,
    )


def hardest_stop(scenario: Scenario, vehicle: VehicleType) -> float:
    """Return the braking that is assumed of a vehicle which is first."""
    return math.inf if scenario.protocol.hardest_stop == "dead" else vehicle.max_deceleration


def up_to(stop_station: float) -> Array:
    """Return the authority that is only a stop station."""
    return np.array([[stop_station, math.inf]])


@kernel
def behind(handover: Handover, first: Report) -> Array:
    """Return the authority that one vehicle which is first leaves to the second."""
    rows = np.empty((len(handover.stations) + 1, AUTHORITY_COLUMNS))
    count = 0
    for k in range(len(handover.stations)):
        distance = handover.releases[k] - first.station
        if distance <= 0:
            continue
        rows[count, STATION] = handover.stations[k]
        speed_squared = first.speed**2 - 2 * first.braking * distance  # as it gets there
        if speed_squared <= 0:
            rows[count, TIME] = math.inf
            return rows[: count + 1]
        rows[count, TIME] = first.time + 2 * distance / (first.speed + math.sqrt(speed_squared))
        count += 1
    rows[count, STATION] = math.inf
    rows[count, TIME] = math.inf
    return rows[: count + 1]


def strictest(authorities: Iterable[Array], now: float) -> Array:
    """Return the authority that obeys all of these, without the rows that have expired."""
    rows = np.concatenate(list(authorities))
    rows = rows[np.lexsort((-rows[:, TIME], rows[:, STATION]))]
    # A row counts only if it lasts longer than every row at a lesser station.
    outlasted = np.maximum.accumulate(np.concatenate([[now], rows[:-1, TIME]]))
    kept: Array = rows[rows[:, TIME] > outlasted]
    return kept


@kernel
def allowed_speed(authority: Array, time: float, station: float, fallback: Fallback) -> float:
    """Return the highest speed at this time and station, from which the fallback is within it."""
    braking, reaction, margin = fallback
    allowed = math.inf
    for row in authority:
        period = row[TIME] - time
        room = row[STATION] - margin - station
        if period <= 0 or room == math.inf:
            continue
        speed = safe_speed(room, braking, reaction)
        if period < reaction + speed / braking:  # the row expires while it is still braking
            speed = (max(room, 0.0) + braking / 2 * max(period - reaction, 0.0) ** 2) / period
        allowed = min(allowed, speed)
    return allowed
