"""The vehicles of a scenario: those that it names, and those drawn for its traffic."""

from __future__ import annotations

import bisect
import itertools
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
from pydantic import Field, field_validator, model_validator

from bilevel_cav.model.errors import InputError
from bilevel_cav.model.road.junction import Junction, Maneuver
from bilevel_cav.model.section import Section, choices_in

MAX_FLEET = 200_000
MAX_ID_LENGTH = 64
MAX_TIME = 1e6  # s; the latest that anything may start
SECONDS_PER_HOUR = 3600


class Vehicle(Section):
    """One named vehicle."""

    id: str = Field(min_length=1, max_length=MAX_ID_LENGTH, description="Unique; any text")
    road: int = Field(
        ge=1, description="Whence it comes: south, east, north or west, which are 1 to 4"
    )
    maneuver: Maneuver = Field(description="left, straight or right")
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


class Demand(Section):
    """Vehicles drawn from the seed, the same under every policy."""

    rate: float = Field(
        default=0.0, ge=0, le=1e6, description="Poisson, on all roads together, 1/h"
    )
    duration: float = Field(
        default=0.0, ge=0, le=MAX_TIME, description="Of the arrivals at `rate`, s"
    )
    count: int = Field(
        default=0, ge=0, le=MAX_FLEET, description="Waiting at 0 s, dealt evenly to roads"
    )
    turns: Turns = Field(
        default=Turns(left=0.25, straight=0.5, right=0.25), description="Their shares"
    )

    @model_validator(mode="after")
    def _can_be_drawn(self) -> Demand:
        if bool(self.rate) != bool(self.duration):
            raise ValueError("rate and duration go together; give both")
        if self.rate * self.duration / SECONDS_PER_HOUR + self.count > MAX_FLEET:
            raise ValueError(f"exceeds the limit of {MAX_FLEET:,} vehicles; lower rate or duration")
        if not self.turns.left + self.turns.straight + self.turns.right:
            raise ValueError("every share in turns is 0; raise one")
        return self

    def draw(self, junction: Junction, seed: int, taken: set[str]) -> Iterator[Vehicle]:
        """Yield the vehicles in order of departure, named v1, v2... but for the ids `taken`."""
        random = np.random.default_rng([seed, 0])
        shares = self.turns.model_dump()
        maneuvers = choices_in(Maneuver)
        possible = {
            road: [m for m in maneuvers if junction.choices(road, m)] for road in junction.roads
        }
        roads = [road for road in possible if any(shares[m] for m in possible[road])]
        arrivals = random.poisson(self.rate * self.duration / SECONDS_PER_HOUR)
        if not roads and self.count + arrivals:
            raise InputError("traffic.turns: no road has these maneuvers; raise another share")
        departures = [0.0] * self.count + sorted(random.uniform(0, self.duration, arrivals))
        names = (name for n in itertools.count(1) if (name := f"v{n}") not in taken)
        cumulative_shares = {
            road: list(itertools.accumulate(shares[m] for m in possible[road])) for road in roads
        }
        for n, depart in enumerate(departures):
            road = roads[n % len(roads) if n < self.count else random.integers(len(roads))]
            cumulative = cumulative_shares[road]
            maneuver = possible[road][bisect.bisect(cumulative, random.random() * cumulative[-1])]
            yield Vehicle(
                id=next(names), road=road, maneuver=maneuver, depart=round(float(depart), 3)
            )


@dataclass(frozen=True, slots=True)
class Trip:
    """A vehicle with its movement chosen."""

    id: str
    type: str
    road: int
    maneuver: str
    movement: str
    depart: float


def assign(vehicles: Sequence[Vehicle], junction: Junction) -> list[Trip]:
    """Give each vehicle a movement, and return them in order of departure."""
    load: Counter[str] = Counter()
    trips = []
    choose = cache(junction.choices)
    for vehicle in sorted(vehicles, key=lambda vehicle: vehicle.depart):
        choices = choose(vehicle.road, vehicle.maneuver, vehicle.lane, vehicle.to)
        if not choices:
            raise InputError(
                f"vehicles: {vehicle.id} has no {vehicle.maneuver} movement from road "
                f"{vehicle.road}; change its road (one of {junction.roads}), maneuver, lane or to"
            )
        chosen = min(choices, key=lambda movement: (load[movement.source], load[movement.id]))
        load.update((chosen.source, chosen.id))
        trips.append(
            Trip(
                vehicle.id, vehicle.type, vehicle.road, vehicle.maneuver, chosen.id, vehicle.depart
            )
        )
    return trips
