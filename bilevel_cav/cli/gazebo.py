"""`bilevel-cav gazebo`: a scenario's world, robots and bridge, as files."""

from __future__ import annotations

import argparse

from bilevel_cav.cli import options
from bilevel_cav.model.folder import Output
from bilevel_cav.sim.gazebo.files import gazebo_files
from bilevel_cav.sim.gazebo.lineup import differences


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_scenario(parser, "seed")
    options.add_out(parser)


def run(arguments: argparse.Namespace) -> int:
    scenario = options.read_scenario(arguments)
    files = gazebo_files(scenario)
    with Output(arguments.out, arguments.scenario, arguments.overwrite, files) as output:
        for name, text in files.items():
            (output.draft / name).write_text(text, "utf-8")
    print(f"wrote {', '.join(files)} to {output.folder}")
    for remark in differences(scenario):
        print(f"note: {remark}")
    return 0
