"""`bilevel-cav simulate`: the closed loop in one process, with no ROS."""

from __future__ import annotations

import argparse

from bilevel_cav.analysis.metrics.summary import show
from bilevel_cav.analysis.run_folder import ANIMATION
from bilevel_cav.cli import options
from bilevel_cav.cli.progress import progress_bar
from bilevel_cav.model.errors import InputError
from bilevel_cav.model.folder import RUN_FILES
from bilevel_cav.studies.run import RunResult, simulate
from bilevel_cav.transport.bag.writer import MOST_VEHICLES

LOADING = "loading the kernels; a first run compiles them, which takes a minute or two"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_scenario(parser, "policy", "planner", "seed")
    parser.add_argument("--bag", action="store_true", help="also record DIR/bag")
    parser.add_argument("--gif", action="store_true", help=f"also draw DIR/{ANIMATION}")
    options.add_out(parser)


def run(arguments: argparse.Namespace) -> int:
    scenario = options.read_scenario(arguments)
    if arguments.bag and len(scenario.trips) > MOST_VEHICLES:
        raise InputError(
            f"a bag holds at most {MOST_VEHICLES:,} vehicles; drop --bag, or some of them"
        )
    with progress_bar(LOADING) as advance:
        result = simulate(
            scenario,
            options.read_destination(arguments, (*RUN_FILES, ANIMATION)),
            bag=arguments.bag,
            animated=arguments.gif,
            warm=True,
            on_progress=lambda share, time: advance(share, f"{time:.0f} s simulated"),
            on_interrupt=_show,
        )
    _show(result)
    return 0 if result.summary.ok else 1


def _show(result: RunResult) -> None:
    assert result.folder is not None
    show(result.summary, result.folder)
