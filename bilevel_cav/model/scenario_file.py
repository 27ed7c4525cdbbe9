"""Reading and writing scenario files."""

from __future__ import annotations

import difflib
import itertools
import math
import os
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

import yaml
from pydantic import ValidationError

from bilevel_cav.model import yaml_text
from bilevel_cav.model.errors import InputError
from bilevel_cav.model.plugins import KINDS, MAX_NAME_LENGTH, Factory
from bilevel_cav.model.presets import presets
from bilevel_cav.model.scenario import Scenario
from bilevel_cav.model.scenario_checks import Mistake, mistakes
from bilevel_cav.model.scenario_imports import ImportFault, fill_in, locate_files, without_replaced
from bilevel_cav.model.section import choice, section_in
from bilevel_cav.model.settings.sensing import MAX_RANGE
from bilevel_cav.model.spelling import Tree, respelt
from bilevel_cav.model.validation_errors import describe_errors, key_text, suggestion
from bilevel_cav.model.yaml_text import Keys

SHIPPED = Path(__file__).parent.parent / "scenarios"
VERSION = Scenario.model_fields["version"].default
RANGE_KEYS = "sensing", "range"
MAX_BYTES = 32 * 2**20
MAX_ERRORS = 8
Source = str | Path | Mapping[str, Any]  # or a shipped scenario's name
Place = Callable[[Keys], str]  # gives the file and the line of some keys
VEHICLES_EXAMPLE = "`vehicles: [{id: cav1, road: 1, maneuver: left}]`"


def shipped_scenarios() -> list[str]:
    return sorted(path.stem for path in SHIPPED.glob("*.yaml"))


def find_scenario(source: str | Path) -> Path:
    """Return the file that a path, or the name of a shipped scenario, stands for."""
    path = Path(os.path.expanduser(source))
    if os.path.exists(path) and not path.is_dir():
        return path
    names = shipped_scenarios()
    if (name := str(source).lower().removesuffix(".yaml")) in names:
        return SHIPPED / f"{name}.yaml"
    if str(source) and os.path.isdir(path):
        raise InputError(f"{source}: is a folder; name a file, such as {path / 'scenario.yaml'}")
    remedy = suggestion(name, names)
    listing = f" Shipped are {', '.join(names)}" if remedy.endswith("?") else ""
    raise InputError(f"{source}: no such file or shipped scenario; {remedy}{listing}")


def load_scenario(source: str | Path, changes: Mapping[str, Any] | None = None) -> Scenario:
    """Read a file, or a shipped scenario by name. `changes` are merged over it.

    Only `changes` may give a policy or a planner as code: `module:Class`, a class or an instance.
    """
    scenario, place = _load(source, changes or {})
    _refuse(mistakes(scenario), place)
    if not scenario.trips and scenario.left_out:
        raise InputError(
            f"{place(('traffic',))}: no vehicle is left. {' '.join(scenario.left_out)}"
        )
    if not scenario.trips:
        raise InputError(
            f"{place(('vehicles',))}: vehicles: there are none; list some, "
            f"as in {VEHICLES_EXAMPLE}, or raise traffic.count or traffic.rate"
        )
    return scenario


def read_scenario(source: Source, changes: Mapping[str, Any]) -> Scenario:
    """Like `load_scenario`, for a mapping too. Its traffic may have drawn no vehicle."""
    scenario, place = _load(source, changes)
    _refuse(mistakes(scenario), place)
    return scenario


def open_scenario(source: str | Path, changes: Mapping[str, Any]) -> Scenario:
    """Like `load_scenario`, for a node: it need not have the policy or planner of another node."""
    scenario, _ = _load(source, changes)
    return scenario


def _load(source: Source, changes: Mapping[str, Any]) -> tuple[Scenario, Place]:
    origin = "scenario"
    document = yaml_text.Document(None, None)
    if isinstance(source, Mapping):
        given = _respelt(source, origin)
    else:
        path = find_scenario(source)
        origin = str(path)
        document = _read(path)
        given = {"name": path.stem[:MAX_NAME_LENGTH]} | _respelt(document.value, origin)
        locate_files(given, path.parent)
    changes, own_code = _split_changes(changes)

    def place(keys: Keys) -> str:
        if keys and _contains(changes, keys):
            return f"{origin} (as changed)"
        return f"{origin}:{line}" if (line := document.line(keys)) else origin

    scenario = _validated(merged(without_replaced(given, changes), changes), place)
    scenario.own_code.update(own_code)
    return scenario, place


def _read(path: Path) -> yaml_text.Document:
    try:
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    if len(data) > MAX_BYTES:
        raise InputError(f"{path}: exceeds the limit of {MAX_BYTES >> 20} MiB; is it a scenario?")
    document = yaml_text.parse(yaml_text.decode(data, str(path)), str(path))
    if not isinstance(given := document.value, dict):
        what = "is empty" if given is None else "is not a mapping of keys"
        raise InputError(f"{path}: {what}; a scenario needs `preset: lab` and {VEHICLES_EXAMPLE}")
    return document


def make_scenario(given: Mapping[str, Any], origin: str = "scenario") -> Scenario:
    """Merge a mapping over its preset, and validate it. Unlike a file, it needs no vehicle."""
    scenario = recorded_scenario(given, origin)
    _refuse(mistakes(scenario), lambda keys: origin)
    return scenario


def recorded_scenario(given: Any, origin: str) -> Scenario:
    """Return the scenario of a run that has been made, whether or not it could be run here."""
    if not isinstance(given, Mapping):
        raise InputError(f"{origin}: is not a mapping of keys")
    return _validated(_respelt(given, origin), lambda keys: origin)


def changed(scenario: Scenario, changes: Mapping[str, Any]) -> Scenario:
    """Return a scenario with `changes` merged over it.

    Its vehicle types are complete by now, so a change to `default` no longer reaches the others.
    """
    changes, own_code = _split_changes(changes)
    if choice((scenario.preset,), changes.get("preset", scenario.preset)) != scenario.preset:
        raise InputError("preset: this scenario is filled in from its own; change its file instead")
    result = _validated(
        merged(without_replaced(scenario_tree(scenario), changes), changes), lambda keys: "scenario"
    )
    kept = {key: code for key, code in scenario.own_code.items() if key not in changes}
    result.own_code.update(kept | own_code)
    new_mistakes = ((keys, text) for keys, text in mistakes(result) if keys[0] in changes)
    _refuse(new_mistakes, lambda keys: "scenario")
    return result


def dump_scenario(scenario: Scenario) -> str:
    """Return the text of a file that repeats the run, with every default filled in."""
    tree = scenario_tree(scenario) | {"time_limit": scenario.end_time}
    dumper = getattr(yaml, "CSafeDumper", yaml.SafeDumper)
    return yaml.dump(
        tree, Dumper=dumper, sort_keys=False, default_flow_style=None, allow_unicode=True, width=100
    )


def merged(base: Mapping[str, Any], over: Mapping[str, Any]) -> Tree:
    """Merge mappings key by key. Anything else, a list included, is replaced whole."""
    result = dict(base)
    for key, value in over.items():
        both = isinstance(value, Mapping) and isinstance(base.get(key), Mapping)
        result[key] = merged(base[key], value) if both else value
    return result


def scenario_tree(scenario: Scenario) -> Tree:
    """Return every key of a scenario as plain data."""
    tree = scenario.model_dump(mode="json", exclude_none=True)
    traffic = tree["traffic"]  # of the keys that stand in for each other, only the one in use
    unused = [key for key in ("roads", "periods") if not traffic[key]]
    for key in unused + ["rate"] * (scenario.traffic.has_source and not traffic["rate"]):
        del traffic[key]
    return {"version": VERSION, "name": scenario.name} | tree if scenario.name else tree


def _respelt(given: Mapping[str, Any], origin: str) -> Tree:
    for key, value in given.items():
        if isinstance(value, list | tuple) and len(value) > yaml_text.MAX_ITEMS:
            raise InputError(
                f"{origin}: {key}: exceeds the limit of {yaml_text.MAX_ITEMS:,} items; use fewer"
            )
    try:
        return respelt(given, Scenario)
    except InputError as error:
        raise InputError(f"{origin}: {error}") from None


def _split_changes(changes: Mapping[str, Any]) -> tuple[Tree, dict[str, Factory]]:
    """Return a caller's changes as data, and the policy and planner that it gave as code."""
    if not isinstance(changes, Mapping):
        raise InputError('the changes are not a mapping, such as {"traffic.rate": 100}')
    tree = _respelt(changes, "the changes")
    own_code = {}
    for kind in KINDS:
        if tree.get(kind.key) is not None:
            tree[kind.key], factory = kind.adopt(tree[kind.key])
            if factory is not None:
                own_code[kind.key] = factory
    return tree, own_code


def _refuse(found: Iterable[Mistake], place: Place) -> None:
    first = itertools.islice(found, MAX_ERRORS)
    if lines := [f"{place(keys)}: {key_text(keys)}: {text}" for keys, text in first]:
        raise InputError("\n".join(lines))


def _contains(tree: Any, keys: Keys) -> bool:
    for key in keys:
        if not isinstance(tree, Mapping):  # a list, which was given whole
            return isinstance(tree, list)
        if key not in tree:
            return False
        tree = tree[key]
    return True


def _validated(given: Mapping[str, Any], place: Place) -> Scenario:
    """Return the scenario, or raise every fault, each after the `place` of its keys."""
    version = given.get("version")
    if isinstance(version, int | float) and version > VERSION:
        raise InputError(
            f"{place(('version',))}: version: {version} is newer than the {VERSION} that this "
            "release reads; upgrade bilevel_cav"
        )
    tree = _over_preset(given, place)
    try:
        fill_in(tree, given, presets()[choice(tuple(presets()), tree["preset"])])
    except ImportFault as fault:
        _refuse([(fault.keys, str(fault))], place)
    try:
        scenario = Scenario.model_validate(tree)
    except ValidationError as error:
        found = itertools.islice(describe_errors(error, Scenario), MAX_ERRORS)
        raise InputError("\n".join(f"{place(keys)}: {text}" for keys, text in found)) from None
    return _with_enough_range(scenario, _contains(given, RANGE_KEYS), place)


def _with_enough_range(scenario: Scenario, given: bool, place: Place) -> Scenario:
    """Lengthen a preset's sensor range to fit the speeds, or refuse a given one that is short."""
    sensing = scenario.sensing
    least, ample = scenario.sensor_ranges
    if not given and ample > sensing.range:
        sensing = sensing.model_copy(update={"range": min(float(math.ceil(ample)), MAX_RANGE)})
        scenario = scenario.model_copy(update={"sensing": sensing})
    if sensing.range < least and sensing.sensor != "none":
        raise InputError(
            f"{place(RANGE_KEYS)}: sensing.range: a vehicle needs {least:.3g} m to see an "
            "obstacle and stop; raise it, or lower reference_speed"
        )
    return scenario


def _over_preset(given: Mapping[str, Any], place: Place) -> Tree:
    known = presets()
    fields = Scenario.model_fields
    if given.get("preset") is None:
        for typo in difflib.get_close_matches("preset", [str(k) for k in given.keys() - fields], 1):
            raise InputError(f"{place((typo,))}: {typo}: unknown key; did you mean preset?")
        raise InputError(f"{place(())}: preset: is missing; add one of {', '.join(known)}")
    preset = choice(tuple(known), given["preset"])
    if preset not in tuple(known):
        remedy = suggestion(preset, known)
        raise InputError(f"{place(('preset',))}: preset: {preset!r:.40} is unknown; {remedy}")
    # A section whose every line is commented out has no value, and changes nothing.
    sections = {key for key, field in fields.items() if section_in(field.annotation)}
    kept = {key: value for key, value in given.items() if value is not None or key not in sections}
    tree = merged(known[preset], kept)
    types = tree["vehicle_types"]
    if isinstance(types, Mapping) and isinstance(default := types["default"], Mapping):
        tree["vehicle_types"] = {
            str(name): merged(default, kind or {}) if isinstance(kind, Mapping | None) else kind
            for name, kind in types.items()
        }
    return tree
