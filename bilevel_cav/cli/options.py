"""Arguments that several commands share."""

from __future__ import annotations

import argparse
from collections.abc import Sequence
from pathlib import Path
from typing import Any, get_args

from bilevel_cav.model import yaml_text
from bilevel_cav.model.errors import InputError
from bilevel_cav.model.folder import RUN_FILES
from bilevel_cav.model.scenario import PlannerName, PolicyName, Scenario
from bilevel_cav.model.scenario_file import load_scenario, merged
from bilevel_cav.studies.destination import Destination

CHOICES: dict[str, dict[str, Any]] = {
    "policy": {
        "choices": get_args(PolicyName),
        "type": str.lower,
        "help": "how the passing order is chosen",
    },
    "planner": {"choices": get_args(PlannerName), "type": str.lower, "help": "the local planner"},
    "seed": {"type": int, "metavar": "N", "help": "of the traffic, the noise and the radio"},
}


def add_scenario(parser: argparse.ArgumentParser, *keys: str) -> None:
    """Add SCENARIO, `--set`, and a flag for each of these keys of `CHOICES`."""
    parser.add_argument("scenario", metavar="SCENARIO", help="a file, or a shipped scenario's name")
    for key in keys:
        parser.add_argument(f"--{key}", **CHOICES[key])
    add_set(parser)


def add_bag(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "bag",
        type=Path,
        metavar="BAG",
        help="a run folder, a bag's folder or metadata.yaml, or a .db3 or .mcap file",
    )


def add_set(parser: argparse.ArgumentParser) -> None:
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
    changes: dict[str, Any] = {}
    for assignment in assignments:
        key, equals, text = assignment.partition("=")
        parts = key.strip().split(".")
        if not (all(parts) and equals):
            raise InputError(f"--set {assignment}: write KEY=VALUE, such as grid.slot=0.05")
        value = yaml_text.parse(text, f"--set {assignment}", parts[-1]).value
        for part in reversed(parts):
            value = {part: value}
        changes = merged(changes, value)
    return changes


def read_changes(arguments: argparse.Namespace) -> dict[str, Any]:
    """Return what the command line changes in the scenario. A flag wins over `--set`."""
    flags = {key: value for key in CHOICES if (value := getattr(arguments, key, None)) is not None}
    return merged(parse_changes(arguments.set), flags)


def read_scenario(arguments: argparse.Namespace) -> Scenario:
    return load_scenario(arguments.scenario, read_changes(arguments))


def read_destination(
    arguments: argparse.Namespace, products: tuple[str, ...] = RUN_FILES
) -> Destination:
    """Return where `--out` and `--overwrite` put a run of SCENARIO that writes these products."""
    return Destination(arguments.out, arguments.scenario, arguments.overwrite, products)
