"""Who is before whom under `fail_safe`. It knows stations and shared ground, and no times.

Two things hold at all times:

- A vehicle is put behind another only if it is sure to stop short of their shared ground.
- The order is chosen so that all can finish. Three may each be before the next, at different spots,
  as long as they can edge forward in turn: see `PassingOrder.stuck`.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Generic, TypeVar

from bilevel_cav.rules.authority import Handover
from bilevel_cav.rules.right_of_way import leads_in_lane

MAX_TRIALS = 200  # orders of pairs that one search tests

Way = TypeVar("Way")  # whatever describes the ground under a path


@dataclass(eq=False)
class Place(Generic[Way]):
    """One vehicle in the order."""

    way: Way
    lane: str
    station: float  # as last reported
    reach: float  # the furthest station that it can get to, unless it is given more authority
    # Those that are before it. Two that each list the other wait for each other.
    ahead: dict[Place[Way], Handover] = field(default_factory=dict)


Pair = tuple[Place[Way], Place[Way]]  # the first, and the second


def _is_before(first: Place[Way], second: Place[Way]) -> bool:
    """Say whether this is the order in force."""
    return first in second.ahead and second not in first.ahead


class PassingOrder(Generic[Way]):
    """`handover` gives the shared ground of two ways.

    `passes_closely` says whether one vehicle at rest can drive past another that stands within its
    margin. A vehicle may come to rest as much as `slack` short of its stop station.
    """

    def __init__(
        self,
        handover: Callable[[Way, Way], Handover],
        passes_closely: Callable[[Place[Way], Place[Way]], bool],
        slack: float,
    ) -> None:
        self.places: list[Place[Way]] = []
        self._handover = handover
        self._passes_closely = passes_closely
        self._slack = slack
        self._trials = 0

    def add(self, place: Place[Way], precedes: Callable[[Place[Way]], bool]) -> None:
        """Put a vehicle before those that it `precedes` and after the rest, wherever it may be."""
        pairs = [
            (place, other) if precedes(other) else (other, place)
            for other in self.places
            if self._meet(place, other)
        ]
        self.places.append(place)
        self._decide(pairs)

    def remove(self, place: Place[Way]) -> None:
        self.places.remove(place)
        for other in self.places:
            other.ahead.pop(place, None)

    def change_way(self, place: Place[Way], way: Way) -> list[Place[Way]]:
        """Give a vehicle another way, if that traps nobody. If not, return who is on that way."""
        saved = {each: dict(each.ahead) for each in self.places}
        was_stuck = self.stuck()
        old_way = place.way
        self.remove(place)
        place.way = way
        place.ahead = {}
        self.add(place, lambda other: place in saved[other])
        if self.untangle() <= was_stuck:
            return []
        in_the_way = [other for other in place.ahead if not self._can_yield(other, place)]
        in_the_way = in_the_way or [place]
        place.way = old_way
        for each, ahead in saved.items():
            each.ahead = ahead
        return in_the_way

    def forget_passed(self) -> None:
        """Drop each pair whose first vehicle has left all of their shared ground."""
        for place in self.places:
            for first, handover in list(place.ahead.items()):
                if first.station >= handover.releases[-1]:
                    del place.ahead[first]
                    first.ahead.pop(place, None)

    def stuck(self, slack: float = 0.0) -> set[Place[Way]]:
        """Return those that can never finish in this order.

        Each in turn drives as far as those before it allow, until none can move. Driving on never
        takes ground from anyone, so the sequence of the turns does not matter.
        """
        stations = {place: place.station for place in self.places}
        waiting = self.places
        moved = True
        while waiting and moved:
            moved = False
            for place in waiting:
                stops = (each.stop_station(stations[first]) for first, each in place.ahead.items())
                station = min(stops, default=math.inf) - slack
                if station > stations[place]:
                    stations[place] = station
                    moved = True
            waiting = [place for place in waiting if stations[place] < math.inf]
        return set(waiting)

    def untangle(self) -> set[Place[Way]]:
        """Reorder those that are stuck or nearly so, if they can yield. Return who is stuck."""
        stuck = self.stuck(self._slack)
        if not stuck:
            return stuck
        pairs: list[Pair[Way]] = []
        for second in self.places:
            for first in second.ahead:
                if first in stuck and (second, first) not in pairs:
                    pairs.append((first, second))
        self._decide(pairs)
        return self.stuck()

    def bypass(self, halted: Iterable[Place[Way]]) -> dict[Place[Way], Place[Way]]:
        """Put whoever can pass them ahead of these, and of those that must wait for them.

        Return each vehicle that is still *blocked*, with a halted one that it waits for.
        """
        causes = list(halted)
        blocked = self._blocked_by(causes)
        while free := next((p for p in blocked if self._can_bypass(p, blocked)), None):
            # Nobody before it waits for those that it passes, so this closes no circle.
            for first in [first for first in free.ahead if first in blocked]:
                del free.ahead[first]
                self._link(free, first)
            blocked = self._blocked_by(causes)
        return blocked

    def _blocked_by(self, causes: Sequence[Place[Way]]) -> dict[Place[Way], Place[Way]]:
        blocked = {cause: cause for cause in causes}
        queue = list(causes)
        for first in queue:
            for second in self.places:
                if first in second.ahead and second not in blocked:
                    blocked[second] = blocked[first]
                    queue.append(second)
        return blocked

    def _can_bypass(self, place: Place[Way], blocked: dict[Place[Way], Place[Way]]) -> bool:
        if blocked[place] is place:
            return False
        return all(self._can_yield(first, place) for first in place.ahead if first in blocked)

    def _meet(self, one: Place[Way], other: Place[Way]) -> bool:
        """Say whether two share ground that neither has left behind."""
        return all(
            self._handover(first.way, second.way).stop_station(first.station) < math.inf
            for first, second in ((one, other), (other, one))
        )

    def _can_yield(self, second: Place[Way], first: Place[Way]) -> bool:
        """Say whether one is sure to stop short of all ground that the other has yet to leave."""
        if first.lane == second.lane:
            if _is_before(second, first):
                return False  # nobody overtakes
            if (leads := leads_in_lane(first.station, second.station, second.reach)) is not None:
                return leads
        return second.reach <= self._handover(first.way, second.way).stop_station(first.station)

    def _link(self, first: Place[Way], second: Place[Way]) -> None:
        second.ahead[first] = self._handover(first.way, second.way)

    def _decide(self, pairs: Sequence[Pair[Way]]) -> None:
        """Order these pairs, each as it is given unless that is unsafe or traps somebody."""
        open_pairs: list[Pair[Way]] = []
        undecided: list[Pair[Way]] = []
        for first, second in pairs:
            safe = self._safe_orders(first, second)
            second.ahead.pop(first, None)
            first.ahead.pop(second, None)
            if len(safe) == 1:
                self._link(*safe[0])
            else:
                (open_pairs if safe else undecided).append((first, second))
        if open_pairs and not any(self._search(open_pairs, slack) for slack in (self._slack, 0.0)):
            for pair in open_pairs:
                self._link(*pair)
        for one, other in undecided:
            self._link(one, other)
            self._link(other, one)

    def _safe_orders(self, one: Place[Way], other: Place[Way]) -> list[Pair[Way]]:
        both = [(one, other), (other, one)]
        safe = [pair for pair in both if _is_before(*pair) or self._can_yield(*reversed(pair))]
        return safe or [pair for pair in both if self._passes_closely(*pair)][:1]

    def _search(self, pairs: Sequence[Pair[Way]], slack: float) -> bool:
        """Link the pairs so that nobody more is stuck, and say whether that could be done."""
        already_stuck = self.stuck(slack)
        if slack and already_stuck != self.stuck():
            return False  # the slack would hide a true deadlock
        self._trials = 0
        return self._link_from(pairs, already_stuck, slack)

    def _link_from(
        self, pairs: Sequence[Pair[Way]], already_stuck: set[Place[Way]], slack: float
    ) -> bool:
        """Search depth first. More links never free anyone, so a bad one is dropped at once."""
        if not pairs:
            return True
        (one, other), *rest = pairs
        for first, second in ((one, other), (other, one)):
            self._trials += 1
            if self._trials > MAX_TRIALS:
                return False
            self._link(first, second)
            if self.stuck(slack) <= already_stuck and self._link_from(rest, already_stuck, slack):
                return True
            del second.ahead[first]
        return False
