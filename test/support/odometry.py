"""A drive whose truth is known in closed form, and what drivers make of its twist."""

import math
from cmath import rect
from typing import NamedTuple

import numpy as np

from bilevel_cav.model.readings import Odometry

TURN_RATE = math.pi / 10
DURATION = 18.0


class Truth(NamedTuple):
    time: float
    position: complex  # from the start, on the axes that the body has there
    yaw: float
    speed: float
    yaw_rate: float


def truth(time, top=0.4, rolling=False):
    """Stand 1 s, speed up for 2 s, turn left by 90 degrees from 5 to 10 s, and brake from 14 s."""
    rising, falling = min(max(time - 1, 0), 2), min(max(time - 14, 0), 2)
    before = min(time, 5) if rolling else rising**2 / 4 + min(max(time - 3, 0), 2)
    after = min(max(time - 10, 0), 4) + falling - falling**2 / 4
    yaw = TURN_RATE * min(max(time - 5, 0), 5)
    position = before + (rect(1, yaw) - 1) / (1j * TURN_RATE) + 1j * after
    speed = (1 if rolling else rising / 2) - falling / 2
    return Truth(time, top * position, yaw, top * speed, TURN_RATE * (5 < time <= 10))


def _spike_at_pi(true, yaw):
    passing = abs(math.remainder(yaw - math.pi, math.tau)) < TURN_RATE * 0.03
    return true.speed, true.yaw_rate - 125 * (passing and true.yaw_rate > 0)


# Each gives the velocity and the yaw rate that are sent, from the truth and the yaw that is sent.
TWISTS = {
    "right": lambda true, yaw: (true.speed, true.yaw_rate),
    "in the odometry's frame": lambda true, yaw: (rect(true.speed, yaw), true.yaw_rate),
    "empty": lambda true, yaw: (0, 0),
    "no speed": lambda true, yaw: (0, true.yaw_rate),
    "no yaw rate": lambda true, yaw: (true.speed, 0),
    "speed negated": lambda true, yaw: (-true.speed, true.yaw_rate),
    "yaw rate negated": lambda true, yaw: (true.speed, -true.yaw_rate),
    "degrees": lambda true, yaw: (true.speed, math.degrees(true.yaw_rate)),
    "km/h": lambda true, yaw: (3.6 * true.speed, true.yaw_rate),
    "mm/s": lambda true, yaw: (1000 * true.speed, true.yaw_rate),
    "speed 20% short": lambda true, yaw: (0.8 * true.speed, true.yaw_rate),
    "yaw rate halved": lambda true, yaw: (true.speed, true.yaw_rate / 2),
    "drops out": lambda true, yaw: (true.speed, true.yaw_rate) if true.time < 7 else (0, 0),
    "spike at pi": _spike_at_pi,
    "speed spikes": lambda true, yaw: (true.speed + 30 * (true.time % 2 < 0.04), true.yaw_rate),
    "wild at first": lambda true, yaw: (
        (-273, 105) if true.time < 0.03 else (true.speed, true.yaw_rate)
    ),
}


def readings(twist="right", rate=20, top=0.4, origin=(0, 0, 0), noise=(0, 0), seed=0, **options):
    """Yield the truth and a reading, whose pose is right but for its noise."""
    random = np.random.default_rng(seed)
    origin_x, origin_y, origin_yaw = origin
    position_noise, heading_noise = noise
    for step in range(round(DURATION * rate) + 1):
        true = truth(step / rate, top, **options)
        place = complex(origin_x, origin_y) + true.position * rect(1, origin_yaw)
        yaw = origin_yaw + true.yaw
        if twist == "frozen":
            last = truth(min(true.time, 7), top, **options)
            velocity, yaw_rate = last.speed, last.yaw_rate
        else:
            velocity, yaw_rate = TWISTS[twist](true, yaw)
        dx, dy, dyaw = random.standard_normal(3) * (position_noise, position_noise, heading_noise)
        pose = place.real + dx, place.imag + dy, math.remainder(yaw + dyaw, math.tau)
        yield true, Odometry(true.time + 50, *pose, velocity.real, velocity.imag, yaw_rate)
