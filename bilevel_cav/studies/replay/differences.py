"""Where today's decisions differ from the recorded ones."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass

from bilevel_cav.model.scenario import Scenario
from bilevel_cav.model.settings.protocol import PERIOD

MOST_LISTED = 10  # of one party's, on one vehicle and one matter; the rest are only counted
ROUNDING = 1e-4  # m and s, which another machine's arithmetic may move a decision
FLEETING = 2.5 * PERIOD  # s of difference that a message heard one cycle later explains
Finding = tuple[str, str, str]  # the matter, what was decided then, and what is decided now


@dataclass(slots=True)
class Difference:
    """One matter on which a party decided otherwise, for some cycles on end."""

    since: float
    until: float
    party: str  # coordinator or planner
    vehicle: str
    matter: str
    recorded: str  # in the first of those cycles
    replayed: str


class Differences:
    """A simulated radio records what each party heard and when, so its replay is `exact`.

    On a real network that is inferred, and small or fleeting differences mean nothing. Nor do
    small distances if the scenario is `changed`.
    """

    def __init__(self, scenario: Scenario, exact: bool, changed: bool) -> None:
        self.exact = exact
        self.metres = ROUNDING if exact and not changed else scenario.junction.lane_width / 40
        self.seconds = ROUNDING if exact else PERIOD + scenario.grid.slot / 2
        self.listed: list[Difference] = []
        self.cycles: Counter[str] = Counter()  # that were compared, by party
        self.counts: Counter[tuple[str, str, str]] = Counter()  # by party, vehicle and matter
        self._open: dict[tuple[str, str], dict[str, Difference]] = {}

    @property
    def total(self) -> int:
        return sum(self.counts.values())

    def note(self, time: float, party: str, vehicle: str, findings: list[Finding]) -> None:
        """Take all that differs on one vehicle in one cycle, which may be nothing."""
        before = self._open.pop((party, vehicle), {})
        for matter, recorded, replayed in findings:
            new = Difference(time, time, party, vehicle, matter, recorded, replayed)
            difference = before.pop(matter, new)
            difference.until = time
            self._open.setdefault((party, vehicle), {})[matter] = difference
        for difference in before.values():
            self._keep(difference)

    def close(self) -> None:
        for party, vehicle in list(self._open):
            self.note(0.0, party, vehicle, [])
        self.listed.sort(key=lambda d: (d.since, d.party, d.vehicle, d.matter))

    def _keep(self, difference: Difference) -> None:
        if self.exact or difference.until - difference.since > FLEETING:
            key = (difference.party, difference.vehicle, difference.matter)
            self.counts[key] += 1
            if self.counts[key] <= MOST_LISTED:
                self.listed.append(difference)
