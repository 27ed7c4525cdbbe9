"""Puts what a scenario's maps and tables hold into the scenario, so that its dump needs no file."""

from __future__ import annotations

import math
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from bilevel_cav.model.demand import SOURCES, Demand
from bilevel_cav.model.errors import InputError
from bilevel_cav.model.kinematics import braking_distance
from bilevel_cav.model.road.compass import number_named_roads
from bilevel_cav.model.road.intersection import Intersection
from bilevel_cav.model.road.junction import maneuver_named
from bilevel_cav.model.section import number_of
from bilevel_cav.model.spelling import Tree
from bilevel_cav.model.vehicle import ACCELERATION_SHARE, BRAKING_SHARE, SPEED_SHARE, VehicleType
from bilevel_cav.model.yaml_text import Keys

MAP_KEYS = ("network", "config", "junction", "keep_left")  # of `intersection`
LAYOUT_KEYS = ("network", "config", "layout")  # each of which replaces the others
PRESET_SPEED_MARGIN = 1.05  # above this multiple of the preset's speed, the arms are refitted
NOTICE_TIME = 3.0  # s of cruising on an arm, in which a vehicle is heard and answered
SPARE_LENGTHS = 4  # of the longest vehicle, for the apron and the vehicle itself
SPEED_HEADROOM = 1.1  # a map's types may go this much faster than the fastest road lets them


class ImportFault(InputError):
    def __init__(self, keys: Keys, text: str) -> None:
        super().__init__(text)
        self.keys = keys


def locate_files(given: Tree, folder: Path) -> None:
    """Make the files that a scenario's file names relative to its folder."""
    traffic = given.get("traffic")
    counts = traffic.get("counts") if isinstance(traffic, dict) else None
    places = [(given.get("intersection"), key) for key in ("network", "config")]
    places += [(traffic, "counts")] + [(counts, "file")] * _names_a_table(counts)
    for section, key in places:
        if isinstance(section, dict) and isinstance(section.get(key), str):
            section[key] = folder / os.path.expanduser(section[key])


def without_replaced(base: Tree, changes: Mapping[str, Any]) -> Tree:
    """Drop what changes replace under another key: the traffic's source, or the map."""
    result = dict(base)
    roads, traffic = (_section(changes, key) for key in ("intersection", "traffic"))
    if roads.keys() & set(LAYOUT_KEYS) and _section(base, "intersection"):
        rivals = set(LAYOUT_KEYS) - roads.keys() | {"signal"}
        result["intersection"] = {k: v for k, v in base["intersection"].items() if k not in rivals}
    if ("config" in roads or traffic.keys() & set(SOURCES)) and _section(base, "traffic"):
        kept = traffic.keys() - {"counts"}
        result["traffic"] = {
            k: value for k, value in base["traffic"].items() if k not in SOURCES or k in kept
        }
        table = base["traffic"].get("counts")
        if _section(traffic, "counts").keys() == {"junction"} and _names_a_table(table):
            result["traffic"]["counts"] = table if isinstance(table, Mapping) else {"file": table}
    return result


def _section(tree: Mapping[str, Any], key: str) -> Mapping[str, Any]:
    """Return a mapping in a tree that has not been validated yet, or an empty one."""
    value = tree.get(key)
    return value if isinstance(value, Mapping) else {}


def fill_in(tree: Tree, given: Mapping[str, Any], preset: Mapping[str, Any]) -> None:
    """Complete a scenario that is merged over its preset. `given` is what the user wrote.

    Raises `ImportFault`. Faults of the scenario's own keys are left for its validation.
    """
    if not isinstance(tree["intersection"], Mapping):
        return
    roads = tree["intersection"] = dict(tree["intersection"])
    source = {key: roads.pop(key) for key in MAP_KEYS if key in roads}
    traffic = tree.get("traffic")
    if not (isinstance(traffic, Mapping | None) and isinstance(tree["vehicle_types"], Mapping)):
        return
    try:
        if isinstance(traffic, Mapping) and _names_a_table(traffic.get("counts")):
            table = traffic["counts"]
            tree["traffic"] = {k: value for k, value in traffic.items() if k != "counts"}
        else:
            table = None
        for _ in range(2):  # a table may turn out to hold U-turns
            if "layout" not in roads and _has_u_turns(tree):
                roads.setdefault("u_turns", True)
            filled = _with_map(tree, given, preset, source)
            if table is not None and "counts" not in tree["traffic"]:
                tree["traffic"] = _with_table(filled, table)
            else:
                break
        tree.update(filled)
    except ValidationError:
        return
    for keys, text in number_named_roads(tree):
        raise ImportFault(keys, text)


def _with_map(
    tree: Tree, given: Mapping[str, Any], preset: Mapping[str, Any], source: Tree
) -> Tree:
    tree = tree | {"intersection": dict(tree["intersection"])}
    if not source:
        _fit_arms(tree, given, preset)
        return tree
    from bilevel_cav.model.importers import maps
    from bilevel_cav.model.importers.sumo_network import SumoMap

    key = "config" if "config" in source else "network"
    with _blamed("intersection", key):
        if not isinstance(source.get(key), str | Path) or source.get("junction") is None:
            raise InputError("give both network, a map's file, and junction, an id in it")
        path, name = Path(os.path.expanduser(source[key])), str(source["junction"])
        city = maps.open_map(path, source.get("keep_left") is True)
        u_turns = Intersection.model_validate(tree["intersection"]).u_turns
        if (junction := city.junction(name, u_turns)) is None:
            raise InputError(
                f"{path} has no junction {name!r}; "
                f"`bilevel-cav sumo SCENARIO --net {path}` lists those that it has"
            )
        try:
            if isinstance(city, SumoMap) and maps.kind_of(path) == "configuration":
                _add_configuration(tree, given, preset, path, city, name)
            else:
                _fit_arms(tree, given, preset)
                tree["intersection"]["layout"] = junction.layout(*_arms(tree))
        except InputError as error:
            raise InputError(f"junction {name} of {path}: {error}") from None
    return tree


def _add_configuration(
    tree: Tree,
    given: Mapping[str, Any],
    preset: Mapping[str, Any],
    path: Path,
    city: Any,
    name: str,
) -> None:
    """Take its trips in place of the scenario's traffic, with its types, speeds and signal plan."""
    from bilevel_cav.model.importers.files import existing
    from bilevel_cav.model.importers.sumo_config import SumoConfig
    from bilevel_cav.model.importers.sumo_traffic import JunctionTraffic

    own = _section(tree, "traffic")
    if key := next(filter(own.get, (*SOURCES, "types")), None):
        raise InputError(f"it has its own trips; drop traffic.{key}, or name its network instead")
    duration = Demand.model_validate({"rate": 1, "duration": own.get("duration") or 1}).duration
    config = SumoConfig(existing(path))
    found = JunctionTraffic(config, city, city.node(name), duration * bool(own.get("duration")))
    if not found.classes:
        raise InputError(
            f"no motor vehicle that departs in the {found.duration:g} s from {config.begin:g} s "
            "crosses it; raise traffic.duration, or choose another junction"
        )
    junction = city.junction(name, True, found.classes | {"default": "passenger"})
    junction = city.without_unused_u_turns(junction, found.turns_taken())
    limit = max(lane.speed_limit for way in junction.carriageways for lane in way)
    speed = number_of(given.get("reference_speed", limit), "m/s")
    tree["reference_speed"] = speed
    tree["initial_speed"] = given.get("initial_speed", speed)
    top_speed = (
        round(SPEED_HEADROOM * speed / SPEED_SHARE, 2) if isinstance(speed, float | int) else 50
    )
    own_types = _section(given, "vehicle_types")
    default = tree["vehicle_types"]["default"]
    braking = VehicleType.model_validate(default).max_deceleration
    types = {
        "default": default | {"max_speed": min(top_speed, 50)} | _section(own_types, "default")
    }
    for kind, keys in found.vehicle_types(braking).items():
        keys["max_speed"] = min(keys["max_speed"], top_speed, 50)
        types[kind] = default | keys | _section(own_types, kind)
    faulty = {k: v for k, v in own_types.items() if not isinstance(v, Mapping | None)}
    tree["vehicle_types"] = tree["vehicle_types"] | types | faulty
    _fit_arms(tree, given, preset)
    arm_length, vehicles = _arms(tree)
    roads = tree["intersection"]
    roads["layout"] = junction.layout(arm_length, vehicles)
    roads["signal"] = found.signal(junction)
    tree["traffic"] = {**own, **found.traffic(junction, arm_length)}


def _with_table(tree: Tree, table: Any) -> Tree:
    """Return the traffic, with the counts of the table that it names."""
    from bilevel_cav.model.importers.counts import read_counts

    named = table if isinstance(table, Mapping) else {"file": table}
    junction = Intersection.model_validate(tree["intersection"]).build()
    traffic: Tree = tree["traffic"]
    with _blamed("traffic", "counts"):
        if "counts" in traffic:
            raise InputError("the configuration has its own trips; name its network instead")
        site = named.get("junction")
        path = Path(os.path.expanduser(named["file"]))
        counts, span = read_counts(path, junction, tree["vehicle_types"], site and str(site))
    return traffic | {"counts": counts, "duration": traffic.get("duration") or span}


def _names_a_table(counts: Any) -> bool:
    if isinstance(counts, Mapping):
        return isinstance(counts.get("file"), str | Path) and counts.keys() <= {"file", "junction"}
    return isinstance(counts, str | Path)


def _has_u_turns(value: Any) -> bool:
    """Say whether any vehicle or traffic in a tree turns round."""
    if isinstance(value, list | tuple):
        return any(map(_has_u_turns, value))
    if not isinstance(value, Mapping):
        return False
    if value.get("u_turn") or maneuver_named(str(value.get("maneuver"))) == "u_turn":
        return True
    inner = (each for key, each in value.items() if key != "intersection")
    return any(_has_u_turns(each) for each in inner if isinstance(each, Mapping | list | tuple))


def _arms(tree: Tree) -> tuple[float, list[VehicleType]]:
    """Return the arms' length, and the types that drive on them."""
    vehicles = [VehicleType.model_validate(each) for each in tree["vehicle_types"].values()]
    return Intersection.model_validate(tree["intersection"]).arm_length, vehicles


def _fit_arms(tree: Tree, given: Mapping[str, Any], preset: Mapping[str, Any]) -> None:
    """At a higher speed than the preset's, lengthen the arms and buffers that it gives.

    A vehicle must have room to brake gently, wait, and still reach the junction at full speed.
    """
    speed = number_of(tree["reference_speed"], "m/s")
    if (
        not isinstance(speed, float | int)
        or not PRESET_SPEED_MARGIN * preset["reference_speed"] < speed <= 50
    ):
        return
    arm_length, vehicles = _arms(tree)
    buffer = max(
        braking_distance(cruise, ACCELERATION_SHARE * each.max_acceleration)
        + braking_distance(cruise, BRAKING_SHARE * each.max_deceleration)
        + SPARE_LENGTHS * each.length
        for each in vehicles
        for cruise in [min(speed, each.max_speed)]
    )
    roads = tree["intersection"]
    own = _section(given, "intersection")
    if "buffer_length" not in own:
        roads["buffer_length"] = max(roads["buffer_length"], min(math.ceil(buffer), 2000))
    if "arm_length" not in own:
        roads["arm_length"] = max(arm_length, min(math.ceil(buffer + NOTICE_TIME * speed), 2000))


@contextmanager
def _blamed(*keys: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise ImportFault(keys, str(error)) from None
