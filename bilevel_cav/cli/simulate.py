"""`bilevel-cav simulate`: the closed loop in one process, with no ROS."""

from __future__ import annotations

import argparse
from contextlib import ExitStack

from bilevel_cav.analysis.metrics.summary import show
from bilevel_cav.analysis.run_folder import ANIMATION, RunFolder
from bilevel_cav.cli import options
from bilevel_cav.cli.progress import progress_bar
from bilevel_cav.model import topics
from bilevel_cav.model.errors import InputError
from bilevel_cav.model.folder import RUN_FILES, output_folder
from bilevel_cav.sim.simulation import Simulation
from bilevel_cav.sim.warm_up import warm_up
from bilevel_cav.transport.bag.writer import MOST_VEHICLES, BagWriter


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
    with ExitStack() as stack:
        words = "loading the kernels; a first run compiles them, which takes a minute or two"
        advance = stack.enter_context(progress_bar(words))
        warm_up(scenario)  # so that no cycle's time holds the loading of a kernel
        simulation = Simulation(scenario)  # any refusal comes before an earlier run is replaced
        products = (*RUN_FILES, ANIMATION)
        out = output_folder(arguments.out, arguments.scenario, arguments.overwrite, products)
        folder = stack.enter_context(RunFolder(scenario, out, animated=arguments.gif))
        bag = stack.enter_context(BagWriter(out / "bag", scenario)) if arguments.bag else None
        try:
            for topic, time, message in simulation.run(detail=arguments.bag):
                folder.add(topic, time, message)
                if bag:
                    bag.write(topic, time, message)
                if topic == topics.GROUND_TRUTH:
                    advance(simulation.progress, f"{time:.0f} s simulated")
        except KeyboardInterrupt:
            show(folder.finish(notes=[f"It was interrupted at {simulation.time:.1f} s."]), out)
            raise
        summary = folder.finish()
    show(summary, out)
    return 0 if summary.ok else 1
