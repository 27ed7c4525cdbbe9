"""Kernels for the speed along a course.

Speeds here are station rates. A *profile* has the highest rate and the stretch at stations one step
apart. The *reference* is where the tunnel says that the vehicle should be. A *plan* has the station
and its rate now, and after each period.
"""

from __future__ import annotations

import math

import numpy as np

from bilevel_cav.model.columns import AUTHORITY_COLUMNS, CROSSING_COLUMNS
from bilevel_cav.model.jit import Array, kernel
from bilevel_cav.model.kinematics import braking_distance, safe_speed
from bilevel_cav.model.road.crossing import progress
from bilevel_cav.model.settings.protocol import PERIOD, STOP_STATION_BRAKING
from bilevel_cav.model.vehicle import ACCELERATION_SHARE, BRAKING_SHARE, FIRM, VehicleType
from bilevel_cav.rules.authority import Fallback, allowed_speed
from bilevel_cav.rules.spacing import FollowingLimit

PROFILE_RATE, PROFILE_STRETCH = range(2)
PLAN_STATION, PLAN_RATE = range(2)

HORIZON = 20  # periods in a trajectory
CATCH_UP = 1.05  # of the course's speed, at which a late vehicle may drive
TOP_SPEED = 0.98  # of the vehicle's, likewise
CATCH_UP_BRAKING = 0.25  # of the braking limit, with which it slows as it meets the reference
SETTLING = 0.5  # s in which a small lag behind the reference is made up
STRETCH_SAMPLES = 4
CREEP = 0.002  # of the top speed; anything slower is rest

Progress = tuple[float, float]  # a station, and its rate
Limits = tuple[float, float, float]  # the vehicle's speed, acceleration and braking
Stops = tuple[float, float]  # stations to stop at gently, and firmly
NO_REFERENCE: Array = np.empty((0, CROSSING_COLUMNS))
NO_AUTHORITY: Array = np.empty((0, AUTHORITY_COLUMNS))  # which sets no limit
NO_FALLBACK = Fallback(1.0, 0.0, 0.0)
NO_STOPS: Stops = math.inf, math.inf
STOP_AT_ONCE: Stops = -math.inf, -math.inf


def motion_limits(vehicle: VehicleType) -> Limits:
    return vehicle.max_speed, vehicle.max_acceleration, vehicle.max_deceleration


@kernel
def plan_speed(
    start: Progress,
    profile: Array,
    step: float,
    limits: Limits,
    reference: Array,
    time: float,
    stops: Stops,
    leader: FollowingLimit,
    authority: Array,
    fallback: Fallback,
    count: int,
) -> Array:
    """Return a plan that is on time, behind the leader, short of every stop and within authority.

    `reference` holds the rows of the tunnel's crossing, if any. `time` is now on its clock, which
    is also that of the authority.
    """
    top_speed, acceleration, braking = limits
    gentle_stop, firm_stop = stops
    has_tunnel = len(reference) > 0
    acceleration_share = FIRM if has_tunnel else ACCELERATION_SHARE
    resting = min(CREEP * top_speed, acceleration * PERIOD / 4)
    station, rate = start
    plan = np.empty((count + 1, 2))
    plan[0, PLAN_STATION] = station
    plan[0, PLAN_RATE] = rate
    for k in range(count):
        speed = rate * _profile_at(profile, step, station)[PROFILE_STRETCH]
        wanted, stretch = _profile_at(profile, step, station + rate * PERIOD)
        if has_tunnel:
            wanted = min(CATCH_UP * wanted, max(TOP_SPEED * top_speed / stretch, wanted))
            on_time = _on_time(station, rate, reference, time + k * PERIOD, acceleration, braking)
            wanted = min(wanted, on_time)

        # Whatever the new rate is, the vehicle gets this far at the old one.
        halfway = station + rate * PERIOD / 2
        lead_run = leader.lead_speed * (k + 1) * PERIOD
        full = braking / max(stretch, 1.0)
        gentle = BRAKING_SHARE * full
        gentle_room = leader.gentle_stop_station + lead_run - halfway
        wanted = min(
            wanted,
            (speed + acceleration_share * acceleration * PERIOD) / stretch,
            safe_speed(gentle_stop - halfway, gentle, PERIOD / 2),
            safe_speed(firm_stop - halfway, STOP_STATION_BRAKING * full, PERIOD / 2),
            safe_speed(gentle_room, gentle, leader.gentle_reaction + PERIOD / 2),
        )
        wanted = max(wanted, (speed - FIRM * braking * PERIOD) / stretch)

        # Only the following rule and the authority may ask for full braking.
        if len(authority):
            along_course = _from_halfway(fallback, profile, step, halfway, rate)
            halfway_time = time + (k + 0.5) * PERIOD
            wanted = min(wanted, allowed_speed(authority, halfway_time, halfway, along_course))
        room = leader.stop_station + lead_run - halfway
        wanted = min(wanted, safe_speed(room, full, leader.reaction + PERIOD / 2))
        wanted = max(wanted, (speed - braking * PERIOD) / stretch)

        rate = wanted if wanted > resting else 0.0
        station = halfway + rate * PERIOD / 2
        plan[k + 1, PLAN_STATION] = station
        plan[k + 1, PLAN_RATE] = rate
    return plan


@kernel
def _from_halfway(
    fallback: Fallback, profile: Array, step: float, station: float, rate: float
) -> Fallback:
    """Return a fallback in stations and rates, for a vehicle that is half way through a period."""
    _, stretch = _profile_at(profile, step, station)
    run = braking_distance(rate, fallback.braking)
    mean_stretch = 0.0  # over the stop; inside a bend a detour passes stations faster
    for n in range(STRETCH_SAMPLES):
        _, further = _profile_at(profile, step, station + run * (n + 0.5) / STRETCH_SAMPLES)
        mean_stretch += further / STRETCH_SAMPLES
    braking = fallback.braking * mean_stretch / stretch**2
    return Fallback(braking, fallback.reaction + PERIOD / 2, fallback.margin)


@kernel
def _on_time(
    station: float, rate: float, reference: Array, time: float, acceleration: float, braking: float
) -> float:
    """Return the rate, one period on, that meets the reference by the gate and then stays with it.

    A distance to the reference is closed as one to a stop: the difference in speed dies out too.
    """
    reference_station, reference_rate = progress(reference, time + PERIOD)
    lead = station + (rate + reference_rate) * PERIOD / 2 - reference_station
    if lead <= 0:
        wanted = reference_rate + safe_speed(-lead, CATCH_UP_BRAKING * braking, SETTLING)
    else:
        reaction = PERIOD if time < 0 else SETTLING
        wanted = reference_rate - safe_speed(lead, FIRM * acceleration, reaction)
    gate, gate_rate = progress(reference, 0.0)
    if not (time + PERIOD < 0 and gate_rate > 0):
        return wanted

    # Whatever the reference does until then, the gate is passed at its time and its rate.
    lead = station + (rate + gate_rate) * PERIOD / 2 - gate - gate_rate * (time + PERIOD)
    if lead <= 0:
        return min(wanted, gate_rate + math.sqrt(-2 * FIRM * braking * lead))
    needed = (gate_rate**2 - rate**2) / (2 * max(gate - station, 1e-6))
    launch = min(max(needed, ACCELERATION_SHARE * acceleration), FIRM * acceleration)
    return min(wanted, gate_rate - safe_speed(lead, launch, PERIOD))


@kernel
def _profile_at(profile: Array, step: float, station: float) -> tuple[float, float]:
    """Return the highest rate and the stretch."""
    place = min(max(station / step, 0.0), len(profile) - 1.0)
    row = min(int(place), len(profile) - 2)
    share = place - row
    low, high = profile[row], profile[row + 1]
    rate = low[PROFILE_RATE] + share * (high[PROFILE_RATE] - low[PROFILE_RATE])
    stretch = low[PROFILE_STRETCH] + share * (high[PROFILE_STRETCH] - low[PROFILE_STRETCH])
    return rate, stretch


@kernel
def worst_miss(plan: Array, reference: Array, time: float) -> float:
    """Return how far a plan gets from the reference, once either has passed the gate."""
    gate, _ = progress(reference, 0.0)
    worst = 0.0
    for k in range(len(plan)):
        then = time + k * PERIOD
        station = plan[k, PLAN_STATION]
        if then >= 0 or station > gate:
            reference_station, _ = progress(reference, then)
            worst = max(worst, abs(station - reference_station))
    return worst


@kernel
def arrival(
    start: Progress, profile: Array, step: float, acceleration: float, goal: float
) -> tuple[float, float]:
    """Return the least time to a station, and the rate there."""
    station, rate = start
    time = 0.0
    stretch = _profile_at(profile, step, station)[PROFILE_STRETCH]
    while station < goal:
        run = min(2 * step, goal - station)
        speed = rate * stretch
        station += run
        highest, stretch = _profile_at(profile, step, station)
        next_rate = min(math.sqrt(speed**2 + 2 * acceleration * run * stretch) / stretch, highest)
        time += 2 * run / (rate + next_rate)
        rate = next_rate
    return time, rate


@kernel
def arrival_times(
    start: Progress, profile: Array, step: float, acceleration: float, first: int, last: int
) -> Array:
    """Return the least time to each of these rows, both included."""
    station, rate = start
    times = np.empty(last - first + 1)
    time = 0.0
    for row in range(first, last + 1):
        period, rate = arrival((station, rate), profile, step, acceleration, row * step)
        station = max(station, row * step)
        time += period
        times[row - first] = time
    return times
