"""Arguments that several commands share."""

from __future__ import annotations

import argparse
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from bilevel_cav.model import yaml_text
from bilevel_cav.model.errors import InputError
from bilevel_cav.model.plugins import PLANNER, POLICY, Kind
from bilevel_cav.model.scenario import Scenario
from bilevel_cav.model.scenario_file import load_scenario, merged
from bilevel_cav.model.spelling import plain_key, respelt


class _Names(tuple[str, ...]):
    """The built-in names, for the help. Any other is let through, for the scenario to judge."""

    def __contains__(self, name: object) -> bool:
        return True


def _code_flag(kind: Kind, text: str) -> dict[str, Any]:
    names = _Names(kind.built_in)
    others = "an installed one, module:Class or file.py:Class"
    return {"choices": names, "metavar": "NAME", "help": f"{text}: {', '.join(names)}, {others}"}


CHOICES: dict[str, dict[str, Any]] = {
    "policy": _code_flag(POLICY, "how the passing order is chosen"),
    "planner": _code_flag(PLANNER, "the local planner"),
    "seed": {"type": int, "metavar": "N", "help": "of the traffic, the noise and the radio"},
}


def add_scenario(parser: argparse.ArgumentParser, *keys: str) -> None:
    """Add SCENARIO, `--set`, and a flag for each of these keys of `CHOICES`."""
    parser.add_argument("scenario", metavar="SCENARIO", help="a file, or a shipped scenario's name")
    add_changes(parser, *keys)


def add_bag(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "bag",
        type=Path,
        metavar="BAG",
        help="a run folder, a bag's folder or metadata.yaml, or a .db3 or .mcap file",
    )


def add_changes(parser: argparse.ArgumentParser, *keys: str) -> None:
    for key in keys:
        parser.add_argument(f"--{key}", **CHOICES[key])
    parser.add_argument(
        "--set",
        action="append",
        default=[],
        metavar="KEY=VALUE",
        help="change a key of the scenario, such as redundancy.lateral=0.2; may be repeated",
    )


def add_out(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--out", type=Path, metavar="DIR", help="by default a new one in runs/")
    parser.add_argument("--overwrite", action="store_true", help="replace an earlier run in DIR")


def parse_changes(assignments: Sequence[str]) -> dict[str, Any]:
    """Turn `a.b=1` and the like into one nested mapping."""
    values: dict[str, Any] = {}
    for assignment in assignments:
        key, equals, text = assignment.partition("=")
        key = key.strip()
        same = next((each for each in values if plain_key(each) == plain_key(key)), key)
        key = key if key.lower().startswith("vehicle_types") else same  # a name keeps its case
        if not (all(key.split(".")) and equals):
            raise InputError(f"--set {assignment}: write KEY=VALUE, such as grid.slot=0.05")
        value = yaml_text.parse(text, f"--set {assignment}", key).value
        if isinstance(value, dict) and isinstance(values.get(key), dict):
            value = merged(values[key], value)
        elif values.get(key, value) != value:
            raise InputError(
                f"--set {key} is given twice; keep one, or compare them with `sweep --vary`"
            )
        values[key] = value
    changes: dict[str, Any] = {}
    for key, value in values.items():
        changes = merged(changes, respelt({key: value}, Scenario))
    return changes


def read_changes(arguments: argparse.Namespace) -> dict[str, Any]:
    """Return what the command line changes in the scenario. A flag wins over `--set`."""
    flags = {key: value for key in CHOICES if (value := getattr(arguments, key, None)) is not None}
    changes = parse_changes(arguments.set)
    for key in flags.keys() & changes.keys():
        if flags[key] != changes[key]:
            print(f"--{key} {flags[key]} overrides --set {key}={changes[key]}", file=sys.stderr)
    return merged(changes, flags)


def read_scenario(arguments: argparse.Namespace) -> Scenario:
    return load_scenario(arguments.scenario, read_changes(arguments))
