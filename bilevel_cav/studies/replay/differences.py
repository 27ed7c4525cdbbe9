"""Where the replayed decisions differ from the recorded ones."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass
from typing import NamedTuple

from bilevel_cav.model.scenario import Scenario
from bilevel_cav.model.settings.protocol import PERIOD

COORDINATOR, PLANNER = "coordinator", "planner"  # the two parties
MOST_LISTED = 10  # for one party, vehicle and matter; the rest are only counted
ROUNDING = 1e-4  # m and s, by which another machine's arithmetic may move a decision
LANE_PARTS = 40  # otherwise, distances count from a lane's width over this
TRANSIENT = 2.5 * PERIOD  # s of difference that a message received one cycle later explains


class Mismatch(NamedTuple):
    """One matter that was decided otherwise in one cycle, in words."""

    matter: str
    recorded: str
    replayed: str


@dataclass(slots=True)
class Difference:
    """A mismatch that lasts for consecutive cycles."""

    since: float
    until: float
    party: str
    vehicle: str
    matter: str
    recorded: str  # in the first of those cycles
    replayed: str


class Differences:
    """Collects the mismatches of each cycle into differences.

    A simulated radio records what each party received and when, so its replay is `exact`. On a real
    network that is inferred, and small or transient differences mean nothing. Nor do small
    distances if the scenario is `changed`.
    """

    def __init__(self, scenario: Scenario, exact: bool, changed: bool) -> None:
        self.exact = exact
        coarse = scenario.junction.lane_width / LANE_PARTS
        self.distance_tolerance = ROUNDING if exact and not changed else coarse
        self.time_tolerance = ROUNDING if exact else PERIOD + scenario.grid.slot / 2
        self.listed: list[Difference] = []
        self.cycles: Counter[str] = Counter()  # that were compared, by party
        self.counts: Counter[tuple[str, str, str]] = Counter()  # by party, vehicle and matter
        self._open: dict[tuple[str, str], dict[str, Difference]] = {}

    @property
    def total(self) -> int:
        return sum(self.counts.values())

    def add(self, time: float, party: str, vehicle: str, mismatches: list[Mismatch]) -> None:
        """Take all that differs on one vehicle in one cycle, which may be nothing."""
        before = self._open.pop((party, vehicle), {})
        for matter, recorded, replayed in mismatches:
            new = Difference(time, time, party, vehicle, matter, recorded, replayed)
            difference = before.pop(matter, new)
            difference.until = time
            self._open.setdefault((party, vehicle), {})[matter] = difference
        for difference in before.values():
            self._end(difference)

    def close(self) -> None:
        for party, vehicle in list(self._open):
            self.add(0.0, party, vehicle, [])
        self.listed.sort(key=lambda d: (d.since, d.party, d.vehicle, d.matter))

    def _end(self, difference: Difference) -> None:
        if self.exact or difference.until - difference.since > TRANSIENT:
            key = (difference.party, difference.vehicle, difference.matter)
            self.counts[key] += 1
            if self.counts[key] <= MOST_LISTED:
                self.listed.append(difference)
