"""`bilevel-cav sumo`: the stack against SUMO's signals and stop signs, on the same arrivals."""

from __future__ import annotations

import argparse
from collections.abc import Callable, Sequence
from pathlib import Path

from rich.console import Console
from rich.table import Table

from bilevel_cav.analysis.metrics.summary import Summary, printable
from bilevel_cav.analysis.run_folder import RunFolder
from bilevel_cav.cli import options
from bilevel_cav.cli.progress import progress_bar
from bilevel_cav.model import topics
from bilevel_cav.model.errors import InputError, require
from bilevel_cav.model.folder import output_folder
from bilevel_cav.model.importers.sumo_network import candidates
from bilevel_cav.model.messages import StampedMessage
from bilevel_cav.model.scenario import Scenario
from bilevel_cav.model.scenario_file import load_scenario, merged
from bilevel_cav.sim.simulation import Simulation
from bilevel_cav.sim.sumo.controls import CONTROLS, Outcome, run_control
from bilevel_cav.sim.sumo.stack import STACK, StackRun
from bilevel_cav.sim.sumo.viewer import require_display
from bilevel_cav.studies.sumo import comparison

PRODUCTS = ("comparison.csv", "comparison.png", "report.html", "rows")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_scenario(parser, "policy", "planner", "seed")
    parser.add_argument(
        "--net", metavar="FILE", help="a SUMO network; without --junction, list its junctions"
    )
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
    from bilevel_cav.studies.sumo.report import write_report

    if arguments.net is not None and arguments.junction is None:
        _list_junctions(Path(arguments.net).expanduser())
        return 0
    scenarios = _scenarios(arguments)
    for module in ("sumo", "sumolib", "libsumo"):
        require(module, "sumo")
    if arguments.gui:
        require_display()
    out = output_folder(arguments.out, arguments.scenario, arguments.overwrite, PRODUCTS)
    outcomes: list[Outcome] = []
    summaries = []
    for scenario in scenarios:
        folder = out / "rows" / (f"{scenario.traffic.rate:g}" if len(scenarios) > 1 else "")
        with progress_bar("loading the kernels; a first run compiles them") as advance:
            outcome, summary = _run_stack(scenario, folder, arguments.gui, advance)
            outcomes.append(outcome)
            summaries.append(summary)
            for n, control in enumerate(CONTROLS):
                advance(n / len(CONTROLS), control)
                outcomes.append(run_control(scenario, control, folder))
        comparison.write_comparison(out / "comparison.csv", outcomes)
        _show_rows(outcomes[-1 - len(CONTROLS) :])
    findings = [finding for summary in summaries for finding in summary.findings]
    place = f", junction {arguments.junction}" if arguments.junction else ""
    write_report(out, Path(arguments.scenario).stem + place, scenarios[0], outcomes, findings)
    verdict, ok = comparison.verdict(outcomes)
    print(verdict, *map(printable, findings), sep="\n")
    print(f"The comparison is in {out}; open {out / 'report.html'}")
    return 0 if ok and not any(summary.collisions for summary in summaries) else 1


def _scenarios(arguments: argparse.Namespace) -> list[Scenario]:
    """Return one for each demand, so that any refusal comes before the first run."""
    changes = options.read_changes(arguments)
    for key, value in (("network", arguments.net), ("junction", arguments.junction)):
        if value is not None:
            value = Path(value).expanduser() if key == "network" else value
            changes = merged(changes, {"intersection": {key: value}})
    if not arguments.demand:
        return [load_scenario(arguments.scenario, changes)]
    if not all(rate > 0 for rate in arguments.demand):
        raise InputError("--demand: each is a number of vehicles an hour, above 0")
    rates = sorted({float(f"{rate:g}") for rate in arguments.demand})  # as their folders are named
    return [
        load_scenario(arguments.scenario, merged(changes, {"traffic": {"rate": rate}}))
        for rate in rates
    ]


def _run_stack(
    scenario: Scenario, folder: Path, gui: bool, advance: Callable[[float, str], None]
) -> tuple[Outcome, Summary]:
    """Run our row, and write its own run folder too."""
    (folder / STACK).mkdir(parents=True, exist_ok=True)
    stack = StackRun(scenario, folder)
    with RunFolder(stack.scenario, folder / STACK, backend="sumo") as run_folder:

        def watch(record: StampedMessage, simulation: Simulation) -> None:
            run_folder.add(*record)
            if record[0] == topics.GROUND_TRUTH:
                advance(simulation.progress, f"{STACK}: {simulation.time:.0f} s simulated")

        return stack.run(watch, gui), run_folder.finish()


def _show_rows(rows: Sequence[Outcome]) -> None:
    table = Table(box=None, pad_edge=False)
    for n, heading in enumerate(comparison.HEADER):
        table.add_column(heading, justify="right" if n else "left", no_wrap=not n)
    for row in rows:
        table.add_row(*comparison.cells(row), style="bold" if row.control == STACK else None)
    console = Console(markup=False, highlight=False)
    console.print(table)
    console.print(comparison.against_best(rows), end="\n\n", soft_wrap=True)


def _list_junctions(network: Path) -> None:
    """Print a line for each, with its id whole, so that it can be copied or searched for."""
    found = candidates(network)
    if not found:
        raise InputError(f"{network} has no junction at which cars have three or more ways")
    print(f"Ways  {'Control':27}Junction and streets")
    for junction in found:
        line = f"{junction.ways:4}  {junction.control:27}{junction.id}  "
        print(printable(line + ", ".join(junction.streets)).rstrip())
    print("Choose one with --junction ID.")
