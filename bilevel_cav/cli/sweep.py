"""`bilevel-cav sweep`: every combination of some settings, on several seeds."""

from __future__ import annotations

import argparse
import shlex
from collections.abc import Sequence
from contextlib import closing
from typing import Any, get_args

from rich.console import Console
from rich.table import Table

from bilevel_cav.analysis.metrics.summary import printable
from bilevel_cav.cli import options
from bilevel_cav.model import yaml_text
from bilevel_cav.model.errors import InputError
from bilevel_cav.studies.sweep import measures, report
from bilevel_cav.studies.sweep.case import Command
from bilevel_cav.studies.sweep.grid import MAX_RUNS, Grid
from bilevel_cav.studies.sweep.pools import open_pool
from bilevel_cav.studies.sweep.run import REPORT, Sweep, sweep_into

MOST_SHOWN = 40  # combinations in the terminal


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_scenario(parser, "policy", "planner")
    add = parser.add_argument
    add(
        "--vary",
        action="extend",
        nargs="+",
        default=[],
        metavar="KEY=A,B",
        help="a key of the scenario and its values, such as policy=search,fcfs; may be repeated",
    )
    add("--seeds", type=int, default=5, metavar="N", help="for each combination; by default 5")
    add("--seed", dest="first_seed", type=int, default=0, metavar="N", help="the first of them")
    add("--run", dest="each", choices=get_args(Command), default="simulate", help="each by this")
    add("--workers", type=int, metavar="N", help="runs at a time; by default one for each core")
    add("--scheduler", metavar="ADDRESS", help="run on this Dask cluster instead")
    add("--timeout", type=float, metavar="SECONDS", help="after which a run counts as crashed")
    add(
        "--plot",
        action="append",
        default=[],
        metavar="FIGURE",
        help="a column of runs.csv to draw alone; by default mean_delay and throughput",
    )
    options.add_out(parser)


def run(arguments: argparse.Namespace) -> int:
    changes = options.read_changes(arguments)
    vary = parse_vary(arguments.vary)
    fixed = {text.partition("=")[0].strip() for text in arguments.set} | changes.keys()
    for key in fixed & {*vary, "seed"}:
        raise InputError(f"{key} is both set and varied; keep one. For seeds, give --seed")
    if not 1 <= arguments.seeds <= MAX_RUNS:
        raise InputError(f"--seeds is {arguments.seeds}; make it 1 to {MAX_RUNS:,}")
    seeds = range(arguments.first_seed, arguments.first_seed + arguments.seeds)
    grid = Grid(arguments.scenario, vary, seeds, changes, arguments.each)
    with closing(open_pool(arguments.workers, arguments.scheduler, arguments.timeout)) as pool:
        sweep = sweep_into(
            grid,
            pool,
            arguments.out,
            arguments.overwrite,
            arguments.plot,
            _command(arguments),
            _show_interrupted,
        )
    _show(sweep)
    return 0 if sweep.ok else 1


def parse_vary(assignments: Sequence[str]) -> dict[str, dict[Any, Any]]:
    """Turn `a.b=1,2` and the like into each key's values, by their labels."""
    vary: dict[str, dict[Any, Any]] = {}
    for assignment in assignments:
        key, equals, text = (part.strip() for part in assignment.partition("="))
        texts = _split(text)
        if not (all(key.split(".")) and equals and all(texts)):
            raise InputError(
                f"--vary {assignment}: write KEY=A,B with no space, such as traffic.rate=1200,2400"
            )
        values = vary.setdefault(key, {})
        for typed in texts:
            value = yaml_text.parse(typed, f"--vary {assignment}", key).value
            label = value if type(value) in (int, float, str) else typed
            if label in values:
                raise InputError(f"--vary {key}: {typed} is given twice; drop one")
            values[label] = value
    return vary


def _split(text: str) -> list[str]:
    """Split at the commas that are outside brackets and quotes."""
    parts = [""]
    depth = 0
    quote = ""
    for letter in text:
        if letter == "," and not (depth or quote):
            parts.append("")
            continue
        parts[-1] += letter
        if quote or letter in "'\"":
            quote = "" if letter == quote else quote or letter
        else:
            depth += (letter in "[{") - (letter in "]}")
    return [part.strip() for part in parts]


def _command(arguments: argparse.Namespace) -> str:
    """Return the command that gives the same tables anywhere."""
    words = ["bilevel-cav", "sweep", arguments.scenario]
    flags = [("--set", text) for text in arguments.set]
    flags += [("--vary", text) for text in arguments.vary]
    flags += [("--policy", arguments.policy), ("--planner", arguments.planner)]
    flags += [("--seeds", arguments.seeds), ("--seed", arguments.first_seed)]
    flags += [("--run", arguments.each)] * (arguments.each != "simulate")
    return shlex.join(words + [str(word) for flag in flags if flag[1] for word in flag])


def _show(sweep: Sweep) -> None:
    results = sweep.results
    assert sweep.folder is not None
    console = Console(markup=False, highlight=False, emoji=False)
    console.print(sweep.verdict, style="bold green" if sweep.ok else "bold red", soft_wrap=True)
    header, rows = report.means_table(results, measures.overview(results)[:3], MOST_SHOWN)
    table = Table(box=None, pad_edge=False)
    for title in header:
        table.add_column(printable(title), overflow="fold")
    for row in rows:
        table.add_row(*map(printable, row))
    console.print(table)
    if (more := len(results.grid.combinations) - len(rows)) > 0:
        console.print(f"summary.csv has {more:,} more combinations.")
    for sentence in report.remarks(results):
        console.print(printable(sentence), soft_wrap=True)
    console.print(f"The sweep is in {sweep.folder}; open {sweep.folder / REPORT}", soft_wrap=True)


def _show_interrupted(sweep: Sweep) -> None:
    out = shlex.quote(str(sweep.folder))
    print(sweep.verdict, f"To finish it, give the same command with --out {out}", sep="\n")
