"""`bilevel-cav check`: what a user needs to know about a robot's sensors before a first run."""

from __future__ import annotations

import argparse
import json
from pathlib import Path
from typing import Any

from rich.console import Console
from rich.table import Table

from bilevel_cav.analysis.sensor_check.report import inspect
from bilevel_cav.cli.options import add_changes, parse_changes
from bilevel_cav.model.errors import InputError
from bilevel_cav.model.scenario_file import make_scenario
from bilevel_cav.transport.bag.reader import Bag

DEFAULT_SCENARIO = {"preset": "lab", "traffic": {"count": 1}}  # for its vehicle and its settings


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "bag", type=Path, metavar="BAG", help="a folder, metadata.yaml, .db3, .mcap or ROS 1 .bag"
    )
    parser.add_argument("--json", action="store_true", help="print the report as JSON")
    parser.add_argument(
        "--t265",
        action="append",
        default=[],
        metavar="TOPIC",
        help="odometry from a T265, if it is not named .../pose/sample or .../odom/sample",
    )
    add_changes(parser)


def run(arguments: argparse.Namespace) -> int:
    scenario = make_scenario(DEFAULT_SCENARIO | parse_changes(arguments.set), "--set")
    report = inspect(Bag(arguments.bag), scenario, arguments.t265)
    odometry = [name for name, topic in report["topics"].items() if "jumps" in topic]
    if unknown := set(arguments.t265).difference(odometry):
        name = unknown.pop()
        raise InputError(f"--t265 {name}: the bag's odometry is {', '.join(odometry) or 'none'}")
    if arguments.json:
        print(json.dumps(report, indent=2))
    else:
        _show(report, bool(odometry))
    return 0


def _show(report: dict[str, Any], has_odometry: bool) -> None:
    console = Console(markup=False, highlight=False, emoji=False)
    console.print(f"{report['messages']} messages in {report['duration']:.1f} s\n")
    table = Table(box=None, pad_edge=False)
    for title in ("Topic", "Type", "Messages", "Hz", "Input"):
        table.add_column(
            title, justify="right" if title in ("Messages", "Hz") else "left", overflow="fold"
        )
    findings = [f"Damaged: {sentence}" for sentence in report["damage"]]
    notes = []
    for name, topic in report["topics"].items():
        rate = f"{topic['rate']:.1f}" if topic["rate"] else ""
        kind = topic["type"].rpartition("/")[2]
        table.add_row(name, kind, str(topic["messages"]), rate, _input_summary(topic))
        findings += [f"{name}: {sentence}" for sentence in topic["findings"]]
        notes += [f"{name}: {sentence}" for sentence in topic["notes"]]
    if not has_odometry:
        findings.append("There is no odometry (nav_msgs/Odometry), which a vehicle needs.")
    console.print(table)
    if notes:
        console.print("", *notes, sep="\n", soft_wrap=True)
    console.print("", *(findings or ["Nothing is amiss."]), sep="\n", soft_wrap=True)


def _input_summary(topic: dict[str, Any]) -> str:
    parts = []
    if "jumps" in topic:
        parts.append(f"{len(topic['jumps'])} jumps, {len(topic['gaps'])} gaps")
    if topic.get("rays"):
        parts.append(f"{topic['returns'] / topic['rays']:.0%} valid")
    if "obstacles" in topic:
        parts.append(f"{topic['obstacles']} obstacles")
    if topic.get("nearest") is not None:
        parts.append(f"nearest {topic['nearest']:.2f} m")
    return ", ".join(parts)
