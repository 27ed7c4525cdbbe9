"""A SUMO configuration: its files and times, and what SUMO itself makes of them."""

from __future__ import annotations

import json
import re
import sys
import tempfile
import xml.etree.ElementTree as ET
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import unquote

from bilevel_cav.model.demand import MAX_FLEET
from bilevel_cav.model.errors import InputError, require
from bilevel_cav.model.importers import sumo_census
from bilevel_cav.model.importers.files import (
    existing,
    opened,
    read_bytes,
    run_with_sumo,
    version_of,
)

MAX_CONFIG_BYTES = 2**20
DEEPEST_INCLUDE = 16
SYNONYMS = {
    "net-file": ("net", "n"),
    "route-files": ("routes", "r"),
    "additional-files": ("additional", "a"),
    "begin": ("b",),
    "end": ("e",),
}
# The options that decide who departs, and by which route. No other is passed on, so no output is.
DEMAND_OPTIONS = ["begin", "end", "scale", "seed", "junction-taz", "with-taz", "route-steps"]
DEMAND_OPTIONS += ["tls.all-off", "weights.random-factor", "weights.priority-factor"]
CENSUS_OPTIONS = {
    "insertion-checks": "none",
    "collision.action": "none",
    "pedestrian.model": "nonInteracting",
    "ignore-route-errors": "true",
    "aggregate-warnings": "-1",
    "xml-validation": "never",
    "xml-validation.routes": "never",
}
# What an additional file may hold that changes the traffic, and is not followed.
NOT_FOLLOWED = {"calibrator", "rerouter", "variableSpeedSign", "vaporizer"}
IGNORED = {"poly", "poi", "timedEvent", "edgeData", "laneData", "routeProbe", "vTypeProbe"}
WARNINGS = {
    r"(?i)vehicle '([^']*)' has no (?:valid )?route": "SUMO finds no route for them",
    r"sorted by departure time, ignoring '([^']*)'": "SUMO skips them as out of order",
}


class RoutedVehicle(NamedTuple):
    id: str
    type: str
    depart: float  # s, on the configuration's clock
    edges: Sequence[str]


class Census(NamedTuple):
    vehicles: list[RoutedVehicle]  # that cross the junction, in order of departure
    types: dict[str, dict[str, Any]]  # the attributes of each
    plan: dict[str, Any] | None  # of the junction's signal
    left_out: Counter[str]  # by the reason


class SumoConfig:
    def __init__(self, path: Path) -> None:
        self.path = path
        try:
            root = ET.fromstring(read_bytes(path, MAX_CONFIG_BYTES))
        except ET.ParseError as error:
            raise InputError(f"{path} is a damaged SUMO configuration ({error})") from None
        self._options = {
            each.tag: each.get("value") or each.get("v") or (each.text or "").strip()
            for each in root.iter()
        }
        if not (networks := self._files("net-file")):
            raise InputError(f"{path} names no net-file; add one")
        self.network = networks[0]
        self.begin = self._time("begin") or 0.0
        end = self._time("end")
        self.end = end if end is not None and end > self.begin else None

    def census(self, until: float, inbound: Collection[str], signal: str | None) -> Census:
        """Return the vehicles that depart until this time, and drive on from these edges."""
        routes, additional = self._files("route-files"), self._files("additional-files")
        if not routes and not additional:
            raise InputError(f"{self.path} has no route-files; give its network instead")
        given = {name: self._option(name) for name in DEMAND_OPTIONS}
        options = {name: value for name, value in given.items() if value} | CENSUS_OPTIONS
        task = {
            "options": [f"--{name}={value}" for name, value in options.items()],
            "until": until,
            "inbound": sorted(inbound),
            "signal": signal,
            "most": MAX_FLEET,
        }
        versions = (tuple(map(version_of, files)) for files in ([self.network], routes, additional))
        return _take_census(json.dumps(task), *versions)

    def _option(self, name: str) -> str:
        return next(filter(None, map(self._options.get, (name, *SYNONYMS.get(name, ())))), "")

    def _files(self, option: str) -> list[Path]:
        names = (name.strip().replace("\\", "/") for name in self._option(option).split(","))
        try:
            return [existing(self.path.parent / unquote(name)) for name in names if name]
        except InputError as error:
            raise InputError(f"{self.path}: {option}: {error}") from None

    def _time(self, option: str) -> float | None:
        """Read `90`, `15:0:0`, or a time with days before the hours."""
        text = self._option(option)
        parts = zip(reversed(text.split(":")), (1, 60, 3600, 86400), strict=False)
        try:
            return sum(float(part) * unit for part, unit in parts) if text else None
        except ValueError:
            raise InputError(f"{self.path}: {option}: {text!r:.40} is no time") from None


Versions = tuple[tuple[Path, int, int], ...]


@lru_cache(maxsize=4)
def _take_census(task_text: str, network: Versions, routes: Versions, extras: Versions) -> Census:
    require("libsumo", "sumo")
    task = json.loads(task_text)
    left_out = Counter[str]()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for option, versions in (("net-file", network), ("route-files", routes)):
            if links := [_linked(path, folder) for path, *_ in versions]:
                task["options"].append(f"--{option}={','.join(links)}")
        additional = ET.Element("additional")
        for path, *_ in extras:
            additional.extend(_without_outputs(_elements(path), left_out))
        ET.ElementTree(additional).write(folder / "additional.xml", "utf-8")
        task["options"].append("--additional-files=additional.xml")
        (folder / sumo_census.TASK).write_text(json.dumps(task), "utf-8")
        program = [sys.executable, "-c", Path(sumo_census.__file__).read_text("utf-8")]
        warnings = run_with_sumo(program, folder, "SUMO could not load it")
        answer = json.loads((folder / sumo_census.ANSWER).read_text("utf-8"))
    for pattern, reason in WARNINGS.items():
        left_out[f"{reason}, anywhere on the map"] += len(set(re.findall(pattern, warnings)))
    left_out["people, anywhere on the map"] += answer["people"]
    left_out["later switches of the signal's program"] += answer["switches"]
    vehicles = [RoutedVehicle(*each) for each in answer["vehicles"]]
    vehicles.sort(key=lambda vehicle: (vehicle.depart, vehicle.id))
    return Census(vehicles, answer["types"], answer["plan"], left_out)


def _linked(path: Path, folder: Path) -> str:
    """Return a file's path through a link, as SUMO takes a comma in a folder for a name's end."""
    link = folder / f"folder{len(list(folder.iterdir()))}"
    link.symlink_to(path.parent)
    return f"{link.name}/{path.name}"


def _without_outputs(elements: Iterator[ET.Element], left_out: Counter[str]) -> list[ET.Element]:
    """Return what is needed of an additional file. Its detectors then write nothing."""
    kept = []
    for element in elements:
        if element.tag in NOT_FOLLOWED:
            left_out[f"each {element.tag}, anywhere on the map"] += 1
        elif element.tag not in IGNORED:
            for each in element.iter():
                if "file" in each.attrib:
                    each.set("file", "NUL")
                elif each.get("key") == "file":
                    each.set("value", "NUL")
            kept.append(element)
    return kept


def _elements(path: Path, depth: int = 0) -> Iterator[ET.Element]:
    """Yield each child of a file's root, and those of the files that it includes."""
    if depth > DEEPEST_INCLUDE:
        raise InputError(f"{path} includes itself")
    try:
        with opened(path) as file:
            root = ET.parse(file).getroot()
    except ET.ParseError as error:
        raise InputError(f"{path} is damaged ({error})") from None
    for element in [root] if "id" in root.attrib else root:
        if element.tag == "include":
            yield from _elements(existing(path.parent / element.get("href", "")), depth + 1)
        else:
            yield element
