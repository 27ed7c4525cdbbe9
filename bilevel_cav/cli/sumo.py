"""`bilevel-cav sumo`: the stack against SUMO's signals and stop signs, on the same arrivals."""

from __future__ import annotations

import argparse
import sys
from collections.abc import Sequence
from pathlib import Path

from rich.console import Console
from rich.table import Table

from bilevel_cav.analysis.metrics.summary import printable
from bilevel_cav.cli import options
from bilevel_cav.model.errors import InputError
from bilevel_cav.model.folder import Output
from bilevel_cav.model.importers.maps import kind_of, open_map
from bilevel_cav.model.scenario import Scenario
from bilevel_cav.model.scenario_file import load_scenario, merged
from bilevel_cav.sim.sumo.controls import Outcome
from bilevel_cav.sim.sumo.stack import STACK
from bilevel_cav.studies.progress import progress_bar
from bilevel_cav.studies.sumo import comparison
from bilevel_cav.studies.sumo.junction_list import PICTURE, junction_picture, roads_text

TABLE_WIDTH = 100


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_scenario(parser, "policy", "planner", "seed")
    maps = parser.add_mutually_exclusive_group()
    maps.add_argument(
        "--net",
        metavar="FILE",
        help="a SUMO, OpenDRIVE, OpenStreetMap or Lanelet2 map; without --junction, list them",
    )
    maps.add_argument(
        "--config", metavar="FILE", help="a .sumocfg, whose trips and signal plan are taken too"
    )
    parser.add_argument("--keep-left", action="store_true", help="for an OpenStreetMap file")
    parser.add_argument("--junction", metavar="ID", help="replaces the scenario's own")
    parser.add_argument(
        "--demand",
        type=float,
        nargs="+",
        action="extend",
        metavar="RATE",
        help="vehicles an hour, in place of traffic.rate; several are plotted against each other",
    )
    parser.add_argument("--gui", action="store_true", help="show the stack's run in sumo-gui")
    options.add_out(parser)


def run(arguments: argparse.Namespace) -> int:
    from bilevel_cav.studies.sumo.run import PRODUCTS, SumoStudy  # matplotlib is slow to import

    if (path := _map_file(arguments)) and arguments.junction is None:
        _list_junctions(path, arguments)
        return 0
    scenarios = _read_scenarios(arguments)
    for sentence in scenarios[0].left_out:
        print(printable(sentence), file=sys.stderr)
    with Output(arguments.out, arguments.scenario, arguments.overwrite, PRODUCTS) as output:
        study = SumoStudy(scenarios, output.draft, arguments.gui)
        for scenario in scenarios:
            with progress_bar("loading the kernels; a first run compiles them") as advance:
                rows = study.run(scenario, advance)
            _show_rows(rows)
        junction = f", junction {arguments.junction}" if arguments.junction else ""
        study.write_report(scenarios[0].name + junction)
    print(study.verdict, *map(printable, study.findings), sep="\n")
    print(f"The comparison is in {output.folder}; open {output.folder / 'report.html'}")
    return 0 if study.ok else 1


def _map_file(arguments: argparse.Namespace) -> Path | None:
    if (name := arguments.config or arguments.net) is None:
        return None
    path = Path(name).expanduser()
    if arguments.config and kind_of(path) != "configuration":
        raise InputError(f"{path} is a map, and not a SUMO configuration; give it as --net")
    return path


def _read_scenarios(arguments: argparse.Namespace) -> list[Scenario]:
    """Return one for each demand, so that any refusal comes before the first run."""
    changes = options.read_changes(arguments)
    if path := _map_file(arguments):
        key = "config" if kind_of(path) == "configuration" else "network"
        if arguments.demand and key == "config":
            raise InputError("the configuration has its own trips; drop --demand")
        place = {key: path, "keep_left": arguments.keep_left}
        changes = merged(changes, {"intersection": place})
    if arguments.junction is not None:
        changes = merged(changes, {"intersection": {"junction": arguments.junction}})
    if not arguments.demand:
        return [load_scenario(arguments.scenario, changes)]
    if not all(rate > 0 for rate in arguments.demand):
        raise InputError("--demand: each is a number of vehicles an hour, above 0")
    rates = sorted({float(f"{rate:g}") for rate in arguments.demand})  # as their folders are named
    return [
        load_scenario(arguments.scenario, merged(changes, {"traffic": {"rate": rate}}))
        for rate in rates
    ]


def _show_rows(rows: Sequence[Outcome]) -> None:
    table = Table(box=None, pad_edge=False)
    for n, heading in enumerate(comparison.HEADER):
        table.add_column(heading, justify="right" if n else "left", no_wrap=True)
    for row in rows:
        table.add_row(*comparison.cells(row), style="bold" if row.control == STACK else None)
    console = Console(markup=False, highlight=False)
    console.width = max(console.width, TABLE_WIDTH)  # in a pipe, rich would cut the figures short
    console.print(table)
    console.print(comparison.against_best(rows), end="\n\n", soft_wrap=True)


def _list_junctions(path: Path, arguments: argparse.Namespace) -> None:
    """Print a line for each, which begins with its whole id, and draw them."""
    city = open_map(path, arguments.keep_left)
    found = sorted(city.junctions(), key=lambda junction: (-len(junction.roads), junction.id))
    if not found:
        raise InputError(f"{path} has no junction at which cars have three or more ways")
    with Output(arguments.out, "junctions", arguments.overwrite, [PICTURE]) as output:
        (output.draft / PICTURE).write_text(junction_picture(city, found), "utf-8")
    for junction in found:
        print(
            printable(
                "  ".join(filter(None, [junction.id, junction.control, roads_text(junction)]))
            )
        )
    advice = f"Choose one with --junction ID. {output.folder / PICTURE} shows where each is."
    print(advice, file=sys.stderr)
