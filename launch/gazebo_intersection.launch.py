"""A scenario in Gazebo, driven by the same nodes as the lab's robots."""

from pathlib import Path

from launch.actions import DeclareLaunchArgument, OpaqueFunction

from bilevel_cav.model.scenario_file import load_scenario
from bilevel_cav.ros.gazebo.launching import find_gazebo, gazebo_actions, pace
from bilevel_cav.ros.gazebo.session import GazeboSession
from bilevel_cav.ros.launching import arguments, chosen_code, truth
from launch import LaunchDescription

ARGUMENTS = {
    "scenario": ("lab_diagonal", "A file or a shipped scenario"),
    "headless": ("false", "Run Gazebo without its window"),
    "rviz": ("false", "Show RViz"),
    "record": ("true", "Keep a bag in the run folder"),
    "policy": ("", "In place of the scenario's: a name, module:Class or file.py:Class"),
    "planner": ("", "In place of the scenario's local planner, likewise"),
    "page": ("auto", "The operator's page: HOST:PORT, or off; auto is on loopback"),
    "out": ("", "The run folder; by default a new one in runs/"),
    "overwrite": ("false", "Replace an earlier run in that folder"),
    "real_time_factor": ("1.0", "The most of real time; with ros_gz, lower it on a slow machine"),
    "bridge": ("auto", "ros_gz, or own, which steps the world; auto is ros_gz if it is installed"),
}


def start(context):
    given = arguments(context, __file__, ARGUMENTS)
    flags = {name: truth(name, given[name]) for name in ("rviz", "record", "overwrite")}
    headless = truth("headless", given["headless"])
    factor = pace(given["real_time_factor"])
    label = given["scenario"]
    bridge = given["bridge"]
    scenario = load_scenario(label, chosen_code(given))
    command = find_gazebo(bridge)
    out = Path(given["out"]) if given["out"] else None
    session = GazeboSession(
        scenario,
        label,
        out=out,
        real_time_factor=factor,
        bridge=bridge,
        page=given["page"],
        **flags,
    )
    return gazebo_actions(session, command, headless)


def generate_launch_description():
    declared = [
        DeclareLaunchArgument(name, default_value=value, description=text)
        for name, (value, text) in ARGUMENTS.items()
    ]
    return LaunchDescription([*declared, OpaqueFunction(function=start)])
