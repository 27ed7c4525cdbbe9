"""`bilevel-cav replay`: where today's coordinator and planners decide otherwise."""

from __future__ import annotations

import argparse
from pathlib import Path

from rich.console import Console
from rich.table import Table

from bilevel_cav.analysis.analyze import analyze
from bilevel_cav.analysis.metrics.summary import printable
from bilevel_cav.analysis.recording import Recording
from bilevel_cav.cli import options
from bilevel_cav.cli.analyze import PRODUCTS, add_bag
from bilevel_cav.cli.progress import progress_bar
from bilevel_cav.model.folder import output_folder
from bilevel_cav.model.scenario_file import changed
from bilevel_cav.ros.graph import LOCK_STEPPED, have_room_to_park
from bilevel_cav.studies.replay import outcome
from bilevel_cav.studies.replay.run import Replay
from bilevel_cav.studies.replay.what_if import simulate_both


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_bag(parser)
    options.add_set(parser)
    parser.add_argument("--check", action="store_true", help="exit with 1 if anything differs")
    options.add_out(parser)


def run(arguments: argparse.Namespace) -> int:
    changes, recording = options.parse_changes(arguments.set), Recording(arguments.bag)
    scenario = changed(recording.scenario, changes) if changes else recording.scenario
    parks = recording.backend != "simulate"
    if recording.backend in LOCK_STEPPED:
        parks = have_room_to_park(recording.scenario)
    replay, products = Replay(recording, scenario, parks), (*PRODUCTS, *outcome.PRODUCTS)
    if arguments.out and not arguments.overwrite:  # better to be refused now than after the work
        output_folder(arguments.out, "replay", False, products)
    with progress_bar("loading the kernels") as advance:
        replay.run(lambda time: advance(recording.progress, f"{time:.0f} s replayed"))
        out = output_folder(arguments.out, "replay", arguments.overwrite, products)
        simulated = {}
        if changes:
            simulated = simulate_both(replay, out, lambda share: advance(share, "simulating"))
        found = outcome.Outcome(replay.differences, changes, simulated)
        found.write(out)
        analyze(recording, out, lambda share: advance(share, "measuring"), found.preface())
    _show(found, recording.notes, out)
    return int(arguments.check and replay.differences.total > 0)


def _show(found: outcome.Outcome, notes: list[str], out: Path) -> None:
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
