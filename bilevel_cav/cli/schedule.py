"""`bilevel-cav schedule`: the high level alone."""

from __future__ import annotations

import argparse

from bilevel_cav.analysis.metrics.summary import show
from bilevel_cav.cli import options
from bilevel_cav.cli.progress import progress_bar
from bilevel_cav.studies.planned import run_planned


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_scenario(parser, "policy", "seed")
    options.add_out(parser)


def run(arguments: argparse.Namespace) -> int:
    scenario = options.read_scenario(arguments)
    destination = options.read_destination(arguments)
    with progress_bar("scheduling; a first run compiles the kernels") as advance:
        summary, out, optimality = run_planned(scenario, destination, on_progress=advance)
    assert out is not None
    show(summary, out)
    if optimality is not None:
        print(optimality)
    return 0 if summary.ok else 1
