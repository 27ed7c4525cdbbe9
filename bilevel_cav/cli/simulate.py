"""`bilevel-cav simulate`: the closed loop in one process, with no ROS."""

from __future__ import annotations

import argparse

from bilevel_cav.analysis.metrics.summary import show
from bilevel_cav.cli import options
from bilevel_cav.model.folder import ANIMATION
from bilevel_cav.sim.warm_up import warm_up
from bilevel_cav.studies.progress import progress_bar
from bilevel_cav.studies.run import run_output, simulate

LOADING = "loading the kernels; a first run compiles them, which takes a minute or two"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_scenario(parser, "policy", "planner", "seed")
    parser.add_argument("--bag", action="store_true", help="also record DIR/bag")
    parser.add_argument("--gif", action="store_true", help=f"also draw DIR/{ANIMATION}")
    options.add_out(parser)


def run(arguments: argparse.Namespace) -> int:
    scenario = options.read_scenario(arguments)
    bag, animated = arguments.bag, arguments.gif
    output = run_output(arguments.out, arguments.scenario, arguments.overwrite, bag, animated)
    with output, progress_bar(LOADING) as advance:
        warm_up(scenario)  # so that no cycle's time includes the loading
        summary = simulate(
            scenario,
            output.draft,
            bag=bag,
            animated=animated,
            on_progress=lambda share, time: advance(share, f"{time:.0f} s simulated"),
            on_interrupt=lambda summary: show(summary, output.draft),
        )
    show(summary, output.folder)
    return 0 if summary.ok else 1
