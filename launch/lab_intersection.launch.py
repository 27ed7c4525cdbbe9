"""The lab's one command: the same on the desktop and on every robot, or all of it simulated."""

from pathlib import Path

from launch.actions import DeclareLaunchArgument, OpaqueFunction

from bilevel_cav.model.fleet import load_fleet
from bilevel_cav.model.scenario_file import load_scenario
from bilevel_cav.ros.launching import actions, arguments, chosen_code, truth
from bilevel_cav.ros.session import Session
from launch import LaunchDescription

ARGUMENTS = {
    "scenario": ("", "A file or a shipped scenario; by default the one that the fleet file names"),
    "backend": ("hardware", "What the robots are"),
    "role": ("auto", "auto is the robot that the fleet file gives this host, or else the desktop"),
    "robot": ("", "The id of the robot that this machine runs, whatever its host name"),
    "fleet": ("", "The fleet file; by default the package's config/fleet.yaml"),
    "mock": ("false", "Rehearse on hardware's nodes, with mock sensors and bases"),
    "policy": ("", "In place of the scenario's: a name, module:Class or file.py:Class"),
    "planner": ("", "In place of the scenario's local planner, likewise"),
    "page": ("auto", "The operator's page: HOST:PORT, or off; auto is on loopback"),
    "out": ("", "The run folder; by default a new one in runs/"),
    "overwrite": ("false", "Replace an earlier run in that folder"),
    "record": ("true", "Keep a bag in the run folder"),
    "rviz": ("auto", "Show RViz on the desktop; auto does on hardware, given RViz and a display"),
}
CHOICES = {"backend": ["hardware", "sim", "dart"], "role": ["auto", "desktop", "robot", "all"]}


def start(context):
    given = arguments(context, __file__, ARGUMENTS)
    fleet = load_fleet(given["fleet"])
    source = given["scenario"] or fleet.scenario
    session = Session(
        load_scenario(source, chosen_code(given)),
        source,
        given["backend"],
        fleet=fleet,
        role=given["role"],
        robot=given["robot"],
        out=Path(given["out"]) if given["out"] else None,
        overwrite=truth("overwrite", given["overwrite"]),
        record=truth("record", given["record"]),
        rviz=None if given["rviz"] == "auto" else truth("rviz", given["rviz"]),
        mock=truth("mock", given["mock"]),
        page=given["page"],
    )
    return actions(session)


def generate_launch_description():
    declared = [
        DeclareLaunchArgument(
            name, default_value=value, description=text, choices=CHOICES.get(name)
        )
        for name, (value, text) in ARGUMENTS.items()
    ]
    return LaunchDescription([*declared, OpaqueFunction(function=start)])
