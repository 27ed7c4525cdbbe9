"""Roads by the compass: `south` or `NB` for the road on which traffic comes from the south."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator, Mapping
from functools import cache
from typing import Any

from pydantic import ValidationError

from bilevel_cav.model.errors import InputError
from bilevel_cav.model.geometry import wrap
from bilevel_cav.model.road.intersection import Intersection
from bilevel_cav.model.road.junction import Junction
from bilevel_cav.model.yaml_text import Keys

POINTS = ("east", "northeast", "north", "northwest", "west", "southwest", "south", "southeast")
_INITIALS = ("e", "ne", "n", "nw", "w", "sw", "s", "se")
ROAD_KEYS = {"road", "to"}  # of a vehicle
WIDEST_MISS = math.radians(45)  # between a road and the point that names it
LEAST_LEAD = math.radians(10)  # by which it must be nearer to that point than any other road


def road_named(junction: Junction, name: str, leaving: bool = False) -> int:
    """Return the road that lies toward a compass point.

    `northbound` or `NB` is the road on which traffic arrives heading north, or else is `leaving`.
    """
    word = re.sub(r"[\s_-]", "", name.lower())
    point = re.sub(r"(bound|b)$", "", word)
    if point not in POINTS + _INITIALS:
        raise InputError(f"{name!r:.40} is no road; give its number, or south, east, north or west")
    direction = (POINTS + _INITIALS).index(point) * math.tau / len(POINTS)
    if point != word and not leaving:
        direction += math.pi
    bearings = road_bearings(junction)
    misses = sorted((abs(wrap(bearing - direction)), road) for road, bearing in bearings.items())
    (miss, road), (next_miss, _) = [*misses, (math.inf, 0)][:2]
    if miss >= WIDEST_MISS - 1e-6 or next_miss - miss < LEAST_LEAD:
        listed = ", ".join(f"{n} ({nearest_point(bearing)})" for n, bearing in bearings.items())
        raise InputError(f"no single road here is {name}; give its number, one of {listed}")
    return road


def road_bearings(junction: Junction) -> dict[int, float]:
    """Return the direction in which each road leaves the conflict area, in rad."""
    bearings = {}
    for lane in sorted(junction.layout.lanes, key=lambda lane: lane.road):
        (x0, y0), (x1, y1) = (lane.centre[::-1] if lane.inbound else lane.centre)[:2]
        bearings[lane.road] = math.atan2(y1 - y0, x1 - x0)
    return bearings


def nearest_point(bearing: float) -> str:
    return POINTS[round(bearing / math.tau * len(POINTS)) % len(POINTS)]


def number_named_roads(tree: dict[str, Any]) -> Iterator[tuple[Keys, str]]:
    """Put numbers for the named roads in a scenario, and yield what cannot be read."""

    @cache
    def junction() -> Junction:
        return Intersection.model_validate(tree["intersection"]).build()

    faults: list[tuple[Keys, str]] = []

    def number(name: Any, *keys: str | int) -> Any:
        try:
            return road_named(junction(), name, keys[-1] == "to") if _is_word(name) else name
        except InputError as error:
            faults.append((keys, str(error)))
            return name

    def with_road_numbers(period: Any, *keys: str | int) -> Any:
        if not (isinstance(period, Mapping) and isinstance(period.get("roads"), Mapping)):
            return period
        roads = {str(number(name, *keys, "roads", name)): v for name, v in period["roads"].items()}
        if len(roads) < len(period["roads"]):
            typed = ", ".join(map(str, period["roads"]))
            faults.append(((*keys, "roads"), f"one of {typed} is given twice; give each one name"))
        if not faults and not all(name.isdecimal() for name in roads):
            faults.append(((*keys, "roads"), "its keys are roads: 1, 2... or south, east..."))
        return {**period, "roads": roads}

    try:
        if isinstance(vehicles := tree.get("vehicles"), list | tuple):
            tree["vehicles"] = [
                {**each, **{k: number(each[k], "vehicles", n, k) for k in ROAD_KEYS & each.keys()}}
                if isinstance(each, Mapping)
                else each
                for n, each in enumerate(vehicles)
            ]
        if isinstance(tree.get("traffic"), Mapping):
            traffic = tree["traffic"] = dict(with_road_numbers(tree["traffic"], "traffic"))
            if isinstance(periods := traffic.get("periods"), list | tuple):
                traffic["periods"] = [
                    with_road_numbers(each, "traffic", "periods", n)
                    for n, each in enumerate(periods)
                ]
    except ValidationError:
        return  # the junction's faults are reported with the scenario's others
    yield from faults


def _is_word(value: Any) -> bool:
    return isinstance(value, str) and value.strip()[:1].isalpha()
