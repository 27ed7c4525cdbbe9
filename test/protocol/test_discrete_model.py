"""Every state of three vehicles under the product's own rule, on whole stations and ticks.

The paths form a triangle: each vehicle's far spot is the next one's near spot. In each tick a
vehicle holds a speed of 0, 1 or 2, which it may change by 1. It may always brake. Each report may
arrive or be lost, for any length of time.
"""

import itertools
import math
from collections import defaultdict
from functools import cache

import numpy as np
import pytest

from bilevel_cav.coordinator.passing_order import PassingOrder, Place
from bilevel_cav.rules.authority import Fallback, Handover, Report, allowed_speed, behind

END = 7  # the station at which a vehicle has left
TOP_SPEED = 2
# The stations between which a body is on its near spot, and on its far one.
ROOMY = (1, 3), (4, 6)  # it can stand between the two
CRAMPED = (1, 4), (3, 6)  # it is on the far one before it has left the near one
# For each spot, whether the vehicle for which it is the near one is first.
ORDERS = list(itertools.product([True, False], repeat=3))
UNLIKE_ORDERS = [(True,) * 3, (False,) * 3, (True, True, False), (True, False, False)]
RULE = {"first_braking": 1.0, "braking": 1.0, "reaction": 1.0}
MOMENTS = (0.25, 0.5, 0.75, 1.0)  # of a tick, at which bodies are compared


def pairs_of(spots, order):
    """Return for each spot the first, where it has passed, the second, and where it reaches it."""
    near, far = spots
    pairs = []
    for n, near_is_first in enumerate(order):
        ends = [((n + 1) % 3, near), (n, far)]
        (first, (_, passed)), (second, (reached, _)) = ends if near_is_first else ends[::-1]
        pairs.append((first, passed, second, reached))
    return pairs


def handover_of(passed, reached):
    return Handover.of(np.array([float(reached)]), np.array([float(passed)]))


class Model:
    """A state holds each vehicle's station and speed, and when each spot is known to be free."""

    def __init__(self, spots, order, **changes):
        self.pairs = pairs_of(spots, order)
        self.rule = RULE | changes
        self.free_from = cache(self._free_from)
        self.speeds = cache(self._speeds)

    def _free_from(self, spot, station, speed):
        _, passed, _, reached = self.pairs[spot]
        report = Report(0.0, float(station), float(speed), self.rule["first_braking"])
        authority = behind(handover_of(passed, reached), report)
        return 0.0 if authority[0, 0] == math.inf else float(authority[0, 1])

    def _speeds(self, station, speed, limits):
        """Return the speeds that a vehicle may hold in the next tick."""
        if station >= END:
            return (0,)
        fallback = Fallback(self.rule["braking"], self.rule["reaction"], 0.0)
        allowed = allowed_speed(np.array(limits, float), 0.0, float(station), fallback)
        faster = (new for new in (speed, speed + 1) if new <= min(allowed + 1e-4, TOP_SPEED))
        return tuple({max(speed - 1, 0), *faster})

    def steps(self, state):
        """Yield each state one tick on, or None for a step in which two vehicles meet."""
        vehicles, known = state
        choices = []
        for n, (station, speed) in enumerate(vehicles):
            limits = [
                (r, known[k]) for k, (_, _, second, r) in enumerate(self.pairs) if second == n
            ]
            choices.append(self.speeds(station, speed, (*limits, (math.inf, math.inf))))
        for speeds in itertools.product(*choices):
            if self._meet(vehicles, speeds):
                yield None
            moved = [(min(s + v, END), v) for (s, _), v in zip(vehicles, speeds, strict=True)]
            moved = tuple((s, v if s < END else 0) for s, v in moved)
            heard_or_lost = []
            for k, (first, *_) in enumerate(self.pairs):
                heard = self.free_from(k, vehicles[first][0], speeds[first])
                heard_or_lost.append({max(time - 1, 0.0) for time in (known[k], heard)})
            for later in itertools.product(*heard_or_lost):
                yield moved, later

    def _meet(self, vehicles, speeds):
        """Say whether a second vehicle is on a spot that the first has yet to leave."""
        for first, passed, second, reached in self.pairs:
            (a, _), (b, _) = vehicles[first], vehicles[second]
            if a < passed and b + speeds[second] > reached:
                for t in MOMENTS:
                    if a + speeds[first] * t < passed and b + speeds[second] * t > reached:
                        return True
        return False

    def explore(self):
        """Return whether any two can meet, and if not, whether all can always still finish."""
        start = ((0, 0),) * 3, (math.inf,) * 3
        came_from = defaultdict(list, {start: []})
        queue = [start]
        for state in queue:
            for later in self.steps(state):
                if later is None:
                    return "contact"
                if later not in came_from:
                    queue.append(later)
                came_from[later].append(state)
        can_finish = {state for state in queue if all(s == END for s, _ in state[0])}
        frontier = list(can_finish)
        for state in frontier:
            earlier = set(came_from[state]) - can_finish
            can_finish |= earlier
            frontier += earlier
        return "all finish" if len(can_finish) == len(queue) else "deadlock"


def passing_order(spots, wanted):
    """Return the order that the coordinator makes, when it is asked for this one."""
    near, far = spots

    def handover(first, second):
        (_, passed), (reached, _) = (near, far) if first == (second + 1) % 3 else (far, near)
        return handover_of(passed, reached)

    asked = {(first, second) for first, _, second, _ in pairs_of(spots, wanted)}
    order = PassingOrder(handover, lambda *_: False, 0.0)
    for n in range(3):
        order.add(Place(n, f"lane {n}", 0.0, 0.0), lambda other, n=n: (n, other.way) in asked)
    return tuple(order.places[(n + 1) % 3] in order.places[n].ahead for n in range(3))


@pytest.mark.parametrize("spots", [ROOMY, CRAMPED], ids=["roomy", "cramped"])
@pytest.mark.parametrize("wanted", UNLIKE_ORDERS, ids=str)
def test_nobody_meets_and_the_coordinator_takes_just_the_orders_that_let_all_finish(spots, wanted):
    outcome = Model(spots, wanted).explore()
    assert outcome == ("all finish" if passing_order(spots, wanted) == wanted else "deadlock")


@pytest.mark.parametrize(
    ("spots", "circles"),
    [(ROOMY, [(False,) * 3]), (CRAMPED, [(True,) * 3, (False,) * 3])],
    ids=["roomy", "cramped"],
)
def test_only_a_circle_in_which_none_can_edge_forward_is_replaced(spots, circles):
    assert [wanted for wanted in ORDERS if passing_order(spots, wanted) != wanted] == circles
    assert all(passing_order(spots, wanted) not in circles for wanted in circles)


@pytest.mark.parametrize(
    "removed",
    [{"first_braking": 1e-6}, {"braking": 1e6}, {"reaction": 1e-6}],
    ids=["the first may brake", "the second needs room to brake", "the second reacts late"],
)
def test_without_any_one_term_two_meet(removed):
    assert Model(ROOMY, (True, True, False), **removed).explore() == "contact"
