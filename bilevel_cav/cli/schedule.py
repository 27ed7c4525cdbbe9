"""`bilevel-cav schedule`: the high level alone."""

from __future__ import annotations

import argparse

from bilevel_cav.analysis.metrics.summary import show
from bilevel_cav.cli import options
from bilevel_cav.cli.progress import progress_bar
from bilevel_cav.coordinator.policies.optimal import Optimal
from bilevel_cav.model.folder import output_folder
from bilevel_cav.sim.schedule import schedule
from bilevel_cav.studies.planned import write_planned_run


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_scenario(parser, "policy", "seed")
    options.add_out(parser)


def run(arguments: argparse.Namespace) -> int:
    scenario = options.read_scenario(arguments)
    with progress_bar("scheduling; a first run compiles the kernels") as advance:
        result = schedule(scenario, report=lambda share: advance(share, "scheduling"))
        out = output_folder(arguments.out, arguments.scenario, arguments.overwrite)
        advance(1.0, "writing the run folder")
        summary = write_planned_run(result, out)
    show(summary, out)
    if isinstance(result.policy, Optimal):
        print(result.policy.verdict)
    return 0 if summary.ok else 1
