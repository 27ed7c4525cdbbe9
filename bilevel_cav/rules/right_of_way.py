"""Lane order: nobody overtakes within an entry lane, so its vehicles cross front first.

Between lanes there is no fixed right of way. A policy chooses that order.
"""

from collections.abc import Callable, Iterable, Iterator
from typing import TypeVar

from bilevel_cav.model.messages import Phase

Vehicle = TypeVar("Vehicle")


def front_first(lane: Iterable[Vehicle], station_of: Callable[[Vehicle], float]) -> list[Vehicle]:
    """Return the vehicles of one lane in the order in which they must cross."""
    return sorted(lane, key=station_of, reverse=True)


def leads_in_lane(station: float, other_station: float, other_reach: float) -> bool | None:
    """Say whether a vehicle is ahead of another from its lane, or None if reports cannot tell.

    The other's report may be old. It is anywhere from its station to its reach.
    """
    if station > other_reach:
        return True
    return False if station <= other_station else None


def blocks_lane(phase: Phase) -> bool:
    """Say whether a vehicle is still in its entry lane, where nobody can pass it."""
    return phase in (Phase.NOT_READY, Phase.APPROACHING)


def must_follow(booked_lane: str, lane: str, can_conflict: bool) -> bool:
    """Say whether a vehicle must start after every start that conflicts with a booked vehicle.

    One from another lane may take any free start, and so may pass first. So may one that conflicts
    at no start at all, such as a vehicle that is already past the other's path.
    """
    return can_conflict and booked_lane == lane


def overtakers(lane: Iterable[tuple[Phase, bool]]) -> Iterator[tuple[int, int]]:
    """Find the vehicles that have a tunnel, and are behind one that blocks the lane with none.

    `lane` holds each vehicle's phase and whether it has a tunnel, front first. Yield the place of
    each overtaker, with that of the nearest vehicle that it would have to pass.
    """
    blocker = None
    for place, (phase, has_tunnel) in enumerate(lane):
        if not has_tunnel and blocks_lane(phase):
            blocker = place
        elif has_tunnel and blocker is not None:
            yield place, blocker
