"""The speed along a course: on time for the tunnel, behind the leader, and short of every stop.

Speeds here are station rates. A *profile* has the highest rate and the stretch at stations one step
apart. The *ghost* is where the tunnel says that the vehicle should be.
"""

from __future__ import annotations

import math

import numpy as np

from bilevel_cav.model.jit import Array, kernel
from bilevel_cav.model.kinematics import safe_speed
from bilevel_cav.model.road.crossing import progress
from bilevel_cav.model.settings.protocol import CLEARANCE_BRAKING, PERIOD
from bilevel_cav.model.vehicle import ACCELERATION_SHARE, BRAKING_SHARE

FIRM = 0.92  # of the acceleration and braking limits, the most that a plan uses to keep its word
LAUNCH = 0.88  # of the acceleration limit, the most that a start toward the gate may need
CATCH_UP = 1.05  # of the course's speed
TOP_SPEED = 0.98  # of the vehicle's
SETTLING = 0.5  # s in which a small lag behind the ghost is made up
CREEP = 0.002  # of the top speed; anything slower is rest
NO_GHOST: Array = np.empty((0, 6))

Limits = tuple[float, float, float]  # the vehicle's speed, acceleration and braking
Stops = tuple[float, float]  # stations to stop at gently, and firmly
# The station at which the leader would stop if it braked in full, less the gap; its speed; and the
# reaction time. Then the same station and reaction time for gentle braking.
Leader = tuple[float, float, float, float, float]
NO_STOPS: Stops = math.inf, math.inf
NO_LEADER: Leader = math.inf, 0.0, 0.0, math.inf, 0.0


@kernel
def roll(
    state: tuple[float, float],
    profile: Array,
    step: float,
    limits: Limits,
    ghost: Array,
    time: float,
    stops: Stops,
    leader: Leader,
    count: int,
) -> Array:
    """Return the station and its rate now, and after each of the next periods.

    `ghost` holds the rows of the tunnel's crossing, if any, and `time` is now on its clock.
    """
    top, gain, brake = limits
    station, rate = state
    plan = np.empty((count + 1, 2))
    plan[0, 0], plan[0, 1] = station, rate
    for k in range(count):
        speed = rate * _at(profile, step, station)[1]
        wanted, stretch = _at(profile, step, station + rate * PERIOD)
        if len(ghost):
            wanted = min(CATCH_UP * wanted, max(TOP_SPEED * top / stretch, wanted))
            wanted = min(wanted, _on_time(station, rate, ghost, time + k * PERIOD, gain, brake))
        share = FIRM if len(ghost) else ACCELERATION_SHARE
        here, moved = station + rate * PERIOD / 2, leader[1] * (k + 1) * PERIOD
        full = brake / max(stretch, 1.0)
        wanted = min(
            wanted,
            (speed + share * gain * PERIOD) / stretch,
            safe_speed(stops[0] - here, BRAKING_SHARE * full, PERIOD / 2),
            safe_speed(stops[1] - here, CLEARANCE_BRAKING * full, PERIOD / 2),
            safe_speed(leader[3] + moved - here, BRAKING_SHARE * full, leader[4] + PERIOD / 2),
        )
        wanted = max(wanted, (speed - FIRM * brake * PERIOD) / stretch)
        wanted = min(wanted, safe_speed(leader[0] + moved - here, full, leader[2] + PERIOD / 2))
        wanted = max(wanted, (speed - brake * PERIOD) / stretch)
        rate = wanted if wanted > min(CREEP * top, gain * PERIOD / 4) else 0.0
        station = here + rate * PERIOD / 2
        plan[k + 1, 0], plan[k + 1, 1] = station, rate
    return plan


@kernel
def _on_time(
    station: float, rate: float, ghost: Array, time: float, gain: float, brake: float
) -> float:
    """Return the rate, one period on, that meets the ghost by the gate and then stays with it.

    A distance to the ghost is closed as one to a stop: the difference in speed dies out with it.
    """
    there, pace = progress(ghost, time + PERIOD)
    lead = station + (rate + pace) * PERIOD / 2 - there
    if lead <= 0:
        wanted = pace + safe_speed(-lead, brake / 4, SETTLING)
    else:
        wanted = pace - safe_speed(lead, FIRM * gain, PERIOD if time < 0 else SETTLING)
    gate, gate_rate = progress(ghost, 0.0)
    if time + PERIOD < 0 and gate_rate > 0:
        # Whatever the ghost does until then, the gate is passed at its time and its rate.
        lead = station + (rate + gate_rate) * PERIOD / 2 - gate - gate_rate * (time + PERIOD)
        if lead <= 0:
            return min(wanted, gate_rate + math.sqrt(-2 * FIRM * brake * lead))
        needed = (gate_rate**2 - rate**2) / (2 * max(gate - station, 1e-6))
        launch = min(max(needed, ACCELERATION_SHARE * gain), FIRM * gain)
        return min(wanted, gate_rate - safe_speed(lead, launch, PERIOD))
    return wanted


@kernel
def _at(profile: Array, step: float, station: float) -> tuple[float, float]:
    row = min(max(station / step, 0.0), len(profile) - 1.0)
    i = min(int(row), len(profile) - 2)
    a, b, share = profile[i], profile[i + 1], row - i
    return a[0] + share * (b[0] - a[0]), a[1] + share * (b[1] - a[1])


@kernel
def worst_miss(plan: Array, ghost: Array, time: float) -> float:
    """Return how far a plan gets from the ghost, once either has passed the gate."""
    gate, worst = progress(ghost, 0.0)[0], 0.0
    for k in range(len(plan)):
        now = time + k * PERIOD
        if now >= 0 or plan[k, 0] > gate:
            worst = max(worst, abs(plan[k, 0] - progress(ghost, now)[0]))
    return worst


@kernel
def arrival(
    state: tuple[float, float], profile: Array, step: float, gain: float, goal: float
) -> tuple[float, float]:
    """Return the least time to a station, and the rate there."""
    (station, rate), time = state, 0.0
    stretch = _at(profile, step, station)[1]
    while station < goal:
        run = min(2 * step, goal - station)
        station, speed = station + run, rate * stretch
        most, stretch = _at(profile, step, station)
        following = min(math.sqrt(speed**2 + 2 * gain * run * stretch) / stretch, most)
        time, rate = time + 2 * run / (rate + following), following
    return time, rate


@kernel
def timetable(
    state: tuple[float, float], profile: Array, step: float, gain: float, first: int, last: int
) -> Array:
    """Return the least time to each of these rows, both included."""
    times, time = np.empty(last - first + 1), 0.0
    for i in range(first, last + 1):
        period, rate = arrival(state, profile, step, gain, i * step)
        time, state = time + period, (max(state[0], i * step), rate)
        times[i - first] = time
    return times
