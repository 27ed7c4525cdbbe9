"""`bilevel-cav up`: the ROS 2 graph, a process for each node, with no `ros2 launch`."""

from __future__ import annotations

import argparse
import importlib.util
import sys
import time
from contextlib import closing
from pathlib import Path
from typing import get_args

from bilevel_cav.cli import options
from bilevel_cav.model.errors import InputError
from bilevel_cav.model.fleet import load_fleet
from bilevel_cav.model.scenario import Scenario
from bilevel_cav.ros.gazebo.finder import find_server
from bilevel_cav.ros.gazebo.session import UNWATCHED_PACE, GazeboSession
from bilevel_cav.ros.options import Backend
from bilevel_cav.ros.runner import POLL_PERIOD, Runner
from bilevel_cav.ros.session import (
    LOADING,
    NOTHING_RECORDED,
    Role,
    Session,
    has_display,
    refuse_roles,
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_scenario(parser, "policy", "planner", "seed")
    add = parser.add_argument
    add("--backend", choices=get_args(Backend), default="sim", help="by default sim")
    add("--headless", action="store_true", help="gazebo: no window, even if there is a display")
    add("--role", choices=get_args(Role), default="auto", help="hardware; auto goes by host name")
    add("--robot", metavar="ID", help="hardware: the robot that this machine runs")
    add("--fleet", type=Path, metavar="FILE", help="hardware: by default config/fleet.yaml")
    add("--mock", action="store_true", help="hardware: rehearse, with mock sensors and bases")
    add("--rviz", action="store_true", help="show RViz, and simulate no faster than real time")
    add("--page", default="auto", metavar="ADDRESS", help="the operator's: HOST:PORT, or off")
    options.add_out(parser)


def run(arguments: argparse.Namespace) -> int:
    scenario = options.read_scenario(arguments)
    _require_ros()
    prepare = _gazebo_session if arguments.backend == "gazebo" else _session
    session = prepare(scenario, arguments)
    with closing(session):
        _say(LOADING)
        session.warm_up()
        _say(f"starting {session}")
        try:
            with Runner(session) as runner:
                while runner.poll():
                    time.sleep(POLL_PERIOD)
        except KeyboardInterrupt:
            if session.bag and not (session.has_recorded or session.recording_lost):
                _say(NOTHING_RECORDED)
                raise
            if arguments.backend != "hardware":  # on hardware, this is how a run ends
                _say(f"what ran is recorded in {session.bag}")
                raise
        return 0 if session.finish() and not session.failed else 1


def _require_ros() -> None:
    for module in ("rclpy", "bilevel_cav.msg"):
        if importlib.util.find_spec(module) is None:
            raise InputError(
                f"this needs ROS 2 and the built package, and {module} is missing. Run "
                "scripts/demo, which sets both up, or source your colcon workspace. "
                "`bilevel-cav simulate` needs neither"
            )


def _session(scenario: Scenario, arguments: argparse.Namespace) -> Session:
    if arguments.headless:
        raise InputError(f"the backend {arguments.backend} has no window; drop --headless")
    return Session(
        scenario,
        arguments.scenario,
        arguments.backend,
        fleet=load_fleet(arguments.fleet) if arguments.fleet else None,
        role=arguments.role,
        robot=arguments.robot,
        out=arguments.out,
        overwrite=arguments.overwrite,
        rviz=arguments.rviz,
        mock=arguments.mock,
        page=arguments.page,
    )


def _gazebo_session(scenario: Scenario, arguments: argparse.Namespace) -> Session:
    refuse_roles("gazebo", arguments.role, arguments.robot, arguments.mock)
    headless = arguments.headless or not has_display()
    session = GazeboSession(
        scenario,
        arguments.scenario,
        out=arguments.out,
        overwrite=arguments.overwrite,
        rviz=arguments.rviz,
        real_time_factor=UNWATCHED_PACE if headless else 1.0,
        bridge="own",
        page=arguments.page,
    )
    session.nodes += session.programs(find_server(), headless)
    for note in session.notes:
        _say(f"note: {note}")
    return session


def _say(text: str) -> None:
    print(f"up: {text}", file=sys.stderr, flush=True)
