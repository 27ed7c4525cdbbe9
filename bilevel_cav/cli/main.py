"""The `bilevel-cav` command. Each subcommand is the module of its name, imported when used."""

from __future__ import annotations

import argparse
import importlib
import os
import signal
import sys
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from bilevel_cav import __version__
from bilevel_cav.model.errors import BAD_INPUT, InputError
from bilevel_cav.model.interrupts import clean_interrupts, exit_status

COMMANDS = {
    "simulate": "run a scenario in closed loop, in one process, with no ROS",
    "schedule": "plan a scenario's crossings, with the high level alone",
    "sweep": "run every combination of some settings on several seeds, and compare them",
    "up": "run the ROS 2 graph, a process for each node",
    "analyze": "make a run folder from a recorded run",
    "replay": "feed a recorded run to today's coordinator and planners",
    "check": "say whether a robot's bag is fit to drive on",
    "reproduce": "run the paper's experiments, and test its claims",
    "sumo": "compare the stack with signals and stop signs in SUMO",
    "gazebo": "write a scenario's Gazebo world, robots and bridge",
    "schema": "print the JSON Schema of scenario or fleet files, for an editor",
}


class _Once(argparse.Action):
    """Stores an argument, and refuses a second value where argparse would drop the first."""

    def __call__(
        self, parser: Any, arguments: Any, value: Any, option_string: str | None = None
    ) -> None:
        given = vars(arguments).setdefault("given_once", {})
        if given.setdefault(self.dest, value) != value:
            parser.error(
                f"{option_string} is given twice, as {given[self.dest]} and {value}; keep one. "
                "To compare several values, use `bilevel-cav sweep --vary`"
            )
        setattr(arguments, self.dest, value)


def build_parser(commands: Sequence[str] = tuple(COMMANDS)) -> argparse.ArgumentParser:
    """Return the parser, with the arguments of these commands."""
    parser = argparse.ArgumentParser(
        prog="bilevel-cav",
        description="Take connected vehicles through an intersection with no signals.",
        epilog="Exit status: 0 for success, 1 for a collision or an unfinished vehicle, "
        "2 for bad input.",
    )
    parser.add_argument("--version", action="version", version=__version__)
    subparsers = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)
    for name, summary in COMMANDS.items():
        subparser = subparsers.add_parser(name, help=summary, description=summary)
        if name in commands:
            module = importlib.import_module(f"bilevel_cav.cli.{name}")
            subparser.register("action", None, _Once)
            module.add_arguments(subparser)
            subparser.set_defaults(run=module.run)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    given = list(sys.argv[1:] if argv is None else argv)
    for library in ("OPENBLAS", "OMP", "MKL"):  # the matrices are small, and threads only cost
        os.environ.setdefault(f"{library}_NUM_THREADS", "1")
    try:
        with clean_interrupts():
            arguments = build_parser(given[:1]).parse_args(given)
            return int(arguments.run(arguments))
    except BrokenPipeError:  # as when `head` has read enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 128 + signal.SIGPIPE
    except (InputError, OSError) as error:
        print(f"bilevel-cav: {error}", file=sys.stderr)
        return BAD_INPUT
    except KeyboardInterrupt as interrupt:
        with suppress(OSError):  # the terminal may be gone
            print("bilevel-cav: interrupted", file=sys.stderr)
        return exit_status(interrupt)
