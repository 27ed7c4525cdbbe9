"""Motion at a constant acceleration. Speeds are in m/s, and braking is a positive m/s²."""

import math
from typing import TypeVar

from bilevel_cav.model.jit import Array, inlined, kernel

Speed = TypeVar("Speed", float, Array)


@inlined
def braking_distance(speed: Speed, braking: float) -> Speed:
    """Return the distance from this speed to rest. It is also the run-up from rest to the speed."""
    return speed**2 / (2 * braking)


@inlined
def stopping_distance(speed: Speed, braking: float, reaction: float) -> Speed:
    """Return the braking distance, plus what is driven during the reaction time."""
    return speed * (reaction + speed / (2 * braking))


@kernel
def safe_speed(room: float, braking: float, reaction: float) -> float:
    """Return the speed whose stopping distance is just the room."""
    return braking * (math.sqrt(reaction**2 + 2 * max(room, 0.0) / braking) - reaction)
