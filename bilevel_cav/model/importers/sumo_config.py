"""A SUMO configuration: its files and times, its vehicles as duarouter routes them, its signals."""

from __future__ import annotations

import re
import tempfile
import xml.etree.ElementTree as ET
from collections import Counter
from collections.abc import Iterator
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple
from urllib.parse import unquote

from bilevel_cav.model.errors import InputError
from bilevel_cav.model.importers.files import (
    existing,
    opened,
    read_bytes,
    run_sumo_tool,
    version_of,
)

MAX_CONFIG_BYTES = 2**20
MAX_MIXED_BYTES = 2**30  # of a route file whose default type is a distribution
DEFAULT_TYPE = "DEFAULT_VEHTYPE"
SYNONYMS = {
    "net-file": ("net", "n"),
    "route-files": ("routes", "r"),
    "additional-files": ("additional", "a"),
    "begin": ("b",),
    "end": ("e",),
}


class RoutedVehicle(NamedTuple):
    id: str
    type: str
    depart: float  # s, on the configuration's clock
    edges: tuple[str, ...]


class Routed(NamedTuple):
    vehicles: list[RoutedVehicle]
    types: dict[str, dict[str, str]]  # the attributes of each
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

    def routed(self, until: float) -> Routed:
        """Return the vehicles that depart from the begin time until this one."""
        routes, additional = self._files("route-files"), self._files("additional-files")
        if not routes and not additional:
            raise InputError(f"{self.path} has no route-files; give its network instead")
        versions = (tuple(map(version_of, files)) for files in ([self.network], routes, additional))
        return _route(*versions, self.begin, until, self._option("scale") or "1")

    def signal_plan(self, signal: str) -> ET.Element | None:
        """Return the `tlLogic` that SUMO would run: the last one that it loads."""
        files = [self.network, *self._files("additional-files")]
        plans = (each for path in files for each in _elements(path) if each.tag == "tlLogic")
        plan = None
        for each in (each for each in plans if each.get("id") == signal):
            if each.find("phase") is not None:
                plan = each
            elif plan is not None:  # it only changes the offset
                plan.set("offset", each.get("offset", "0"))
        return plan

    def _option(self, name: str) -> str:
        return next(filter(None, map(self._options.get, (name, *SYNONYMS.get(name, ())))), "")

    def _files(self, option: str) -> list[Path]:
        names = (name.strip().replace("\\", "/") for name in self._option(option).split(","))
        try:
            return [existing(self.path.parent / unquote(name)) for name in names if name]
        except InputError as error:
            raise InputError(f"{self.path}: {option}: {error}") from None

    def _time(self, option: str) -> float | None:
        text = self._option(option)
        try:
            return seconds(text) if text else None
        except ValueError:
            raise InputError(f"{self.path}: {option}: {text!r:.40} is no time") from None


def seconds(text: str) -> float:
    """Read a time of SUMO's: `90`, `15:0:0`, or with days before the hours."""
    parts = zip(reversed(text.split(":")), (1, 60, 3600, 86400), strict=False)
    return sum(float(part) * unit for part, unit in parts)


def _elements(path: Path) -> Iterator[ET.Element]:
    """Yield each child of a file's root, and keep none."""
    depth = 0
    try:
        with opened(path) as file:
            events = ET.iterparse(file, ("start", "end"))
            _, root = next(events)
            for event, element in events:
                depth += 1 if event == "start" else -1
                if event == "end" and depth == 0:
                    yield element
                    root.clear()
    except ET.ParseError as error:
        raise InputError(f"{path} is damaged ({error})") from None


Versions = tuple[tuple[Path, int, int], ...]


@lru_cache(maxsize=2)
def _route(
    network: Versions,
    routes: Versions,
    additional: Versions,
    begin: float,
    until: float,
    scale: str,
) -> Routed:
    arguments: list[object] = ["--begin", begin, "--end", until, "--scale", scale]
    arguments += ["--ignore-errors", "--unsorted-input", "--aggregate-warnings", "-1"]
    arguments += ["--keep-route-probability", "1", "--skip-new-routes", "false"]
    arguments += ["--output-file", "routed.xml", "--alternatives-output", "NUL", "--no-step-log"]
    is_mixed = any(_mixes_default_type(path) for path, *_ in (*routes, *additional))
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        # Linked, since SUMO takes a comma in any folder's name for the end of a file's.
        for option, versions in (("-n", network), ("-r", routes), ("-a", additional)):
            links = [
                f"{option[1]}{n}{''.join(path.suffixes[-2:])}"
                for n, (path, *_) in enumerate(versions)
            ]
            for link, (path, *_) in zip(links, versions, strict=True):
                if option == "-r" and is_mixed:
                    (folder / link).write_bytes(_with_types(path))
                else:
                    (folder / link).symlink_to(path)
            arguments += [option, ",".join(links)] if links else []
        warnings = run_sumo_tool("duarouter", arguments, folder, "route the trips")
        routed = Routed([], {}, Counter())
        for element in _elements(folder / "routed.xml"):
            _add(element, routed, begin, until)
    for path, *_ in additional:  # duarouter does not repeat the types that these define
        for element in _elements(path):
            routed.types.update({each.attrib["id"]: each.attrib for each in element.iter("vType")})
    unrouted = set(re.findall(r"vehicle '([^']*)' has no valid route", warnings))
    routed.left_out["SUMO finds no route for them, anywhere on the map"] += len(unrouted)
    routed.vehicles.sort(key=lambda vehicle: vehicle.depart)
    return routed


def _mixes_default_type(path: Path) -> bool:
    with opened(path) as file:
        head = file.read(MAX_CONFIG_BYTES)
    return bool(re.search(rb"<vTypeDistribution\s[^>]*" + DEFAULT_TYPE.encode(), head))


def _with_types(path: Path) -> bytes:
    """Return routes in which each vehicle names its type. Else duarouter does not say its draw."""
    untyped = rb"<(vehicle|trip|flow)(?=\s)(?![^>]*\stype\s*=)"
    typed = rb'<\1 type="' + DEFAULT_TYPE.encode() + b'"'
    return re.sub(untyped, typed, read_bytes(path, MAX_MIXED_BYTES))


def _add(element: ET.Element, routed: Routed, begin: float, until: float) -> None:
    routed.types.update({each.attrib["id"]: each.attrib for each in element.iter("vType")})
    if element.tag == "person":
        routed.left_out["people on foot, anywhere on the map"] += 1
    elif element.tag == "vehicle" and (route := element.find(".//route")) is not None:
        try:
            depart = seconds(element.attrib["depart"])
        except ValueError:
            routed.left_out["they wait for a passenger or a container, anywhere on the map"] += 1
            return
        if begin <= depart < until:
            kind = element.get("type", DEFAULT_TYPE)
            edges = tuple(route.attrib["edges"].split())
            routed.vehicles.append(RoutedVehicle(element.attrib["id"], kind, depart, edges))
