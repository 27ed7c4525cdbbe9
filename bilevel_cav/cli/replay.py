"""`bilevel-cav replay`: where the current coordinator and planners decide otherwise."""

from __future__ import annotations

import argparse
from pathlib import Path

from rich.console import Console
from rich.table import Table

from bilevel_cav.analysis.metrics.summary import printable
from bilevel_cav.analysis.recording import Recording
from bilevel_cav.cli import options
from bilevel_cav.ros.graph import LOCK_STEPPED, have_room_to_park
from bilevel_cav.studies.progress import progress_bar
from bilevel_cav.studies.replay.outcome import ReplayOutcome
from bilevel_cav.studies.replay.run import replay


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_bag(parser)
    options.add_changes(parser, "policy", "planner")
    parser.add_argument("--check", action="store_true", help="exit with 1 if anything differs")
    options.add_out(parser)


def run(arguments: argparse.Namespace) -> int:
    changes = options.read_changes(arguments)
    recording = Recording(arguments.bag)
    parks = _planners_parked(recording)
    with progress_bar("loading the kernels") as advance:
        found, out = replay(recording, changes, parks, arguments.out, arguments.overwrite, advance)
    _show(found, recording.notes, out)
    return int(arguments.check and found.differences.total > 0)


def _planners_parked(recording: Recording) -> bool:
    """Say whether the ROS graph told the recorded planners to park, which no bag records."""
    if recording.backend in LOCK_STEPPED:
        return have_room_to_park(recording.scenario)
    return recording.backend != "simulate"


def _show(found: ReplayOutcome, notes: list[str], out: Path) -> None:
    console = Console(markup=False, highlight=False, emoji=False)
    style = "bold yellow" if found.differences.total else "bold green"
    console.print(found.verdict, style=style, soft_wrap=True)
    for sentence in (*found.remarks, *notes):
        console.print(printable(sentence), soft_wrap=True)
    for title, header, rows in found.tables(brief=True):
        table = Table(*header, box=None, pad_edge=False)
        for row in rows:
            table.add_row(*map(printable, row))
        console.print("", f"{title}:", table, sep="\n")
    console.print(f"\nThe replay is in {out}; open {out / 'report.html'}", soft_wrap=True)
