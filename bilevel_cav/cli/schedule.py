"""`bilevel-cav schedule`: the high level alone."""

from __future__ import annotations

import argparse

from bilevel_cav.analysis.metrics.summary import show
from bilevel_cav.cli import options
from bilevel_cav.studies.planned import run_planned
from bilevel_cav.studies.progress import progress_bar
from bilevel_cav.studies.run import run_output


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_scenario(parser, "policy", "seed")
    options.add_out(parser)


def run(arguments: argparse.Namespace) -> int:
    scenario = options.read_scenario(arguments)
    output = run_output(arguments.out, arguments.scenario, arguments.overwrite)
    with output, progress_bar("scheduling; a first run compiles the kernels") as advance:
        summary, optimality = run_planned(scenario, output.draft, advance)
    show(summary, output.folder)
    if optimality is not None:
        print(optimality)
    return 0 if summary.ok else 1
