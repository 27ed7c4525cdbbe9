"""The vehicles of a scenario: those that it names, and those drawn for its traffic."""

from __future__ import annotations

import bisect
import itertools
import math
from collections.abc import Iterator
from typing import Annotated, NamedTuple

import numpy as np
from pydantic import Field, field_validator, model_validator

from bilevel_cav.model.errors import InputError
from bilevel_cav.model.road.junction import MANEUVERS, Junction, Maneuver
from bilevel_cav.model.section import Section

MAX_FLEET = 200_000
MAX_TALLIES = 10 * MAX_FLEET  # with those of each repeated hour
MAX_ID_LENGTH = 64
MAX_TIME = 1e6  # s; the latest that anything may start
SECONDS_PER_HOUR = 3600
# The keys that each say how much traffic comes. A scenario has at most one.
SOURCES = ("rate", "roads", "periods", "counts")
TYPE_STREAM = 1  # of random numbers, so that the types do not change who comes when


class Vehicle(Section):
    """One named vehicle."""

    id: str = Field(min_length=1, max_length=MAX_ID_LENGTH, description="Unique; any text")
    road: int = Field(
        ge=1, description="Whence it comes: south, east, north or west, which are 1 to 4"
    )
    maneuver: Maneuver = Field(description="Where it goes")
    depart: float = Field(default=0.0, ge=0, le=MAX_TIME, description="When it appears, s")
    type: str = Field(default="default", description="A key of `vehicle_types`")
    lane: int | None = Field(
        default=None, ge=0, description="0 is innermost; by default the least used"
    )
    to: int | None = Field(
        default=None, ge=1, description="The exit road, where the maneuver has several"
    )

    @field_validator("id")
    @classmethod
    def _can_be_shown(cls, name: str) -> str:
        if not (name.isprintable() and name.strip()):
            raise ValueError(f"{name!r} is blank or holds an invisible character; retype it")
        return name


class Turns(Section):
    """The share of each maneuver. A road that lacks one shares it among the others."""

    left: float = Field(default=0.0, ge=0, le=1e6, description="Share")
    straight: float = Field(default=0.0, ge=0, le=1e6, description="Share")
    right: float = Field(default=0.0, ge=0, le=1e6, description="Share")
    u_turn: float = Field(default=0.0, ge=0, le=1e6, description="Share")


class RoadRates(Section):
    """The vehicles an hour that come on one road, by their maneuver."""

    left: float = Field(default=0.0, ge=0, le=1e6, description="1/h")
    straight: float = Field(default=0.0, ge=0, le=1e6, description="1/h")
    right: float = Field(default=0.0, ge=0, le=1e6, description="1/h")
    u_turn: float = Field(default=0.0, ge=0, le=1e6, description="1/h")


class Period(Section):
    """A time of steady traffic, which follows the period before it."""

    duration: float = Field(gt=0, le=MAX_TIME, description="s")
    rate: float = Field(default=0.0, ge=0, le=1e6, description="As in `traffic`, 1/h")
    roads: dict[str, RoadRates] = Field(default={}, description="In place of `rate`")

    @property
    def total_rate(self) -> float:
        return self.rate + sum(sum(each.model_dump().values()) for each in self.roads.values())


class Tally(Section):
    """The vehicles that were counted on one movement in one interval."""

    start: float = Field(ge=0, le=MAX_TIME, description="s")
    duration: float = Field(gt=0, le=MAX_TIME, description="s")
    road: int = Field(ge=1, description="Whence they come")
    maneuver: Maneuver = Field(description="Where they go")
    vehicles: float = Field(ge=0, le=MAX_FLEET, description="A fraction is a chance of one more")
    type: str | None = Field(default=None, description="By default drawn from `types`")


class Counts(Section):
    """What a table or a SUMO configuration held. It is filled in from the file that is named."""

    file: str = Field(default="", description="Whence it was read")
    tallies: tuple[Tally, ...] = Field(default=(), max_length=MAX_FLEET)
    repeats: bool = Field(default=False, description="The tallies are of any hour, and so of each")
    arrivals: tuple[Vehicle, ...] = Field(default=(), max_length=MAX_FLEET)
    left_out: dict[str, int] = Field(default={}, description="How many, by the reason")


class Kind(NamedTuple):
    """Vehicles that may come, whatever the seed."""

    road: int
    maneuver: str
    type: str
    lane: int | None = None
    to: int | None = None


class _Arrival(NamedTuple):
    depart: float
    road: int
    maneuver: str
    type: str | None = None


class Demand(Section):
    """Vehicles drawn from the seed, the same under every policy."""

    rate: float = Field(
        default=0.0, ge=0, le=1e6, description="Poisson, on all roads together, 1/h"
    )
    duration: float = Field(
        default=0.0,
        ge=0,
        le=MAX_TIME,
        description="Of the arrivals, s; by default all of `periods` or `counts`",
    )
    count: int = Field(
        default=0, ge=0, le=MAX_FLEET, description="Waiting at 0 s, dealt evenly to roads"
    )
    turns: Turns = Field(
        default=Turns(left=0.25, straight=0.5, right=0.25), description="Their shares"
    )
    types: dict[str, Annotated[float, Field(ge=0, le=1e6)]] = Field(
        default={}, description="The share of each of `vehicle_types`; by default all `default`"
    )
    roads: dict[str, RoadRates] = Field(default={}, description="In place of `rate` and `turns`")
    periods: tuple[Period, ...] = Field(default=(), max_length=10_000)
    counts: Counts | None = Field(default=None, description="A file, in place of `rate`")

    @property
    def span(self) -> float:
        """The time for which vehicles keep coming, s."""
        return self.duration or sum(period.duration for period in self.periods)

    @property
    def has_source(self) -> bool:
        return any(getattr(self, key) for key in SOURCES)

    @model_validator(mode="after")
    def _can_be_drawn(self) -> Demand:
        if len(given := [key for key in SOURCES if getattr(self, key)]) > 1:
            raise ValueError(f"has both {given[0]} and {given[1]}; keep one")
        if any(period.rate and period.roads for period in self.periods):
            raise ValueError("a period has both rate and roads; keep one")
        if self.has_source != bool(self.span):
            raise ValueError(f"{given[0] if given else 'rate'} and duration go together; give both")
        expected = sum(each.total_rate * length for _, length, each in self._periods())
        counted = sum(tally.vehicles for tally in self._tallies())
        if expected / SECONDS_PER_HOUR + counted + self.count > MAX_FLEET:
            raise ValueError(f"exceeds the limit of {MAX_FLEET:,} vehicles; lower rate or duration")
        if not any(self.turns.model_dump().values()):
            raise ValueError("every share in turns is 0; raise one")
        if self.types and not any(self.types.values()):
            raise ValueError("every share in types is 0; raise one")
        return self

    def kinds(self, junction: Junction) -> set[Kind]:
        """Return all that any seed can draw."""
        periods = [period for *_, period in self._periods()]
        ways: set[tuple[int, str, str | None]] = {
            (int(road), maneuver, None)
            for period in periods
            for road, rates in period.roads.items()
            for maneuver, rate in rates.model_dump().items()
            if rate
        }
        if self.count or any(period.rate for period in periods):
            shares = self._turn_shares(junction)
            ways |= {
                (road, m, None) for road in shares for m, share in shares[road].items() if share
            }
        ways |= {(t.road, t.maneuver, t.type) for t in (self.counts or Counts()).tallies}
        drawn = [name for name, share in self.types.items() if share] or ["default"]
        kinds = {Kind(r, m, each) for r, m, name in ways for each in ([name] if name else drawn)}
        singles = set(map(kind_of, self._single_arrivals()))
        return kinds | {k._replace(type=k.type or each) for k in singles for each in drawn}

    def draw(self, junction: Junction, seed: int, taken: set[str]) -> Iterator[Vehicle]:
        """Yield the vehicles, named v1, v2... in order of departure, but for the ids `taken`."""
        random = np.random.default_rng([seed, 0])
        arrivals = list(
            self._at_one_rate(junction, random, 0.0, self.duration, self.rate, self.count)
        )
        for start, length, period in self._periods():
            if self.periods:
                arrivals += self._at_one_rate(junction, random, start, length, period.rate)
            arrivals += _at_each_rate(random, start, length, period.roads)
        for tally in self._tallies():
            count = math.floor(tally.vehicles + random.random())
            times = random.uniform(tally.start, tally.start + tally.duration, count).tolist()
            way = tally.road, tally.maneuver, tally.type
            arrivals += (_Arrival(time, *way) for time in times if time < self.duration)
        arrivals.sort(key=lambda arrival: arrival.depart)
        singles = self._single_arrivals()
        taken = taken | {vehicle.id for vehicle in singles}
        names = (name for n in itertools.count(1) if (name := f"v{n}") not in taken)
        types = iter(self._draw_types(seed, len(arrivals) + len(singles)))
        for arrival, drawn in zip(arrivals, types, strict=False):
            yield Vehicle.model_construct(
                id=next(names),
                road=arrival.road,
                maneuver=arrival.maneuver,
                depart=round(float(arrival.depart), 3),
                type=arrival.type or drawn,
            )
        for vehicle, drawn in zip(singles, types, strict=True):
            yield vehicle if vehicle.type else vehicle.model_copy(update={"type": drawn})

    def _single_arrivals(self) -> list[Vehicle]:
        """Return those within the duration. One whose type is "" gets a drawn one."""
        return [each for each in (self.counts or Counts()).arrivals if each.depart < self.duration]

    def _periods(self) -> Iterator[tuple[float, float, Period]]:
        """Yield the start and the length of each, up to the end of the traffic."""
        steady = Period(duration=self.span or 1, rate=self.rate, roads=self.roads)
        start = 0.0
        for period in self.periods or [steady]:
            if start < self.span:
                yield start, min(period.duration, self.span - start), period
            start += period.duration

    def _tallies(self) -> Iterator[Tally]:
        counts = self.counts or Counts()
        hours = range(math.ceil(self.duration / SECONDS_PER_HOUR) if counts.repeats else 1)
        for hour, tally in itertools.islice(itertools.product(hours, counts.tallies), MAX_TALLIES):
            if (start := tally.start + SECONDS_PER_HOUR * hour) < self.duration:
                yield tally.model_copy(update={"start": start}) if hour else tally

    def _turn_shares(self, junction: Junction) -> dict[int, dict[str, float]]:
        """Return the shares on each road that has any."""
        shares = self.turns.model_dump()
        possible = {
            road: {m: shares[m] for m in MANEUVERS if junction.choices(road, m)}
            for road in junction.roads
        }
        return {road: own for road, own in possible.items() if any(own.values())}

    def _at_one_rate(
        self,
        junction: Junction,
        random: np.random.Generator,
        start: float,
        length: float,
        rate: float,
        waiting: int = 0,
    ) -> Iterator[_Arrival]:
        shares = self._turn_shares(junction)
        roads = list(shares)
        count = random.poisson(rate * length / SECONDS_PER_HOUR)
        if not roads and waiting + count:
            raise InputError("traffic.turns: no road has these maneuvers; raise another share")
        departures = [0.0] * waiting + sorted(random.uniform(start, start + length, count))
        cumulative = {road: list(itertools.accumulate(shares[road].values())) for road in roads}
        for n, depart in enumerate(departures):
            road = roads[n % len(roads) if n < waiting else random.integers(len(roads))]
            chosen = bisect.bisect(cumulative[road], random.random() * cumulative[road][-1])
            yield _Arrival(depart, road, list(shares[road])[chosen])

    def _draw_types(self, seed: int, count: int) -> list[str]:
        names = sorted(self.types) or ["default"]
        shares = np.array([self.types.get(name, 1.0) for name in names])
        random = np.random.default_rng([seed, 0, TYPE_STREAM])
        return [names[n] for n in random.choice(len(names), count, p=shares / shares.sum())]


def kind_of(vehicle: Vehicle) -> Kind:
    return Kind(vehicle.road, vehicle.maneuver, vehicle.type, vehicle.lane, vehicle.to)


def _at_each_rate(
    random: np.random.Generator, start: float, length: float, roads: dict[str, RoadRates]
) -> Iterator[_Arrival]:
    for road in sorted(roads, key=int):
        for maneuver, rate in roads[road].model_dump().items():
            count = random.poisson(rate * length / SECONDS_PER_HOUR)
            for depart in random.uniform(start, start + length, count).tolist():
                yield _Arrival(depart, int(road), maneuver)
