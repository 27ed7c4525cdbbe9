"""Plays a recorded run in RViz, on the recording's time.

It cannot drive a robot. It runs in a DDS domain of its own on localhost, it plays only what is
drawn, and it plays that under /replay, where no planner, controller or base listens.
"""

import atexit
import math
import os
import tempfile
from contextlib import ExitStack
from pathlib import Path

from launch.actions import (
    DeclareLaunchArgument,
    ExecuteProcess,
    OpaqueFunction,
    SetEnvironmentVariable,
    Shutdown,
)
from launch_ros.actions import Node

from bilevel_cav.analysis.playback import playback
from bilevel_cav.model.errors import InputError
from bilevel_cav.model.resources import share
from bilevel_cav.ros.launching import arguments, truth
from bilevel_cav.ros.session import private_domain
from launch import LaunchDescription

ARGUMENTS = {
    "bag": (None, "A run folder, or a bag's folder"),
    "loop": ("true", "Start again at the end"),
    "rate": ("1", "Times real time"),
    "fleet": ("", "The fleet file, which places the sensors of real robots"),
    "rviz": ("true", "Show RViz"),
}


def start(context):
    given = arguments(context, __file__, ARGUMENTS)
    loop = truth("loop", given["loop"])
    rviz = truth("rviz", given["rviz"])
    stack = ExitStack()
    atexit.register(stack.close)
    scratch = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="bilevel_cav-")))
    played = playback(Path(os.path.expanduser(given["bag"])), rate(given["rate"]), loop, scratch)
    clock = {"use_sim_time": True}
    files = {"scenario": str(played.scenario_file), "fleet": given["fleet"]}
    shared = {"remappings": list(played.remappings.items()), "output": "screen"}
    actions = [
        *(SetEnvironmentVariable(name, value) for name, value in private_domain(stack).items()),
        Node(
            package="bilevel_cav",
            executable="visualizer",
            parameters=[files | clock],
            on_exit=end,
            **shared,
        ),
        ExecuteProcess(cmd=played.command, name="player", output="screen", on_exit=end),
    ]
    if rviz:
        layout = ["-d", str(share("config/intersection.rviz"))]
        window = {"parameters": [clock], "arguments": layout, "on_exit": end, **shared}
        actions.append(Node(package="rviz2", executable="rviz2", **window))
    return actions


def end(event, context):
    """Any process's end ends the replay. An exception is the only way to give the status 1."""
    if event.returncode and not context.is_shutdown:
        raise RuntimeError(f"{event.process_name} failed, for the reason above")
    return [] if context.is_shutdown else [Shutdown(reason="the replay is over")]


def rate(text):
    try:
        if 0 < float(text) < math.inf:
            return float(text)
    except ValueError:
        pass
    raise InputError(f"rate:={text} is not a positive number; give one, such as 0.5")


def generate_launch_description():
    declared = [
        DeclareLaunchArgument(name, default_value=value, description=text)
        for name, (value, text) in ARGUMENTS.items()
    ]
    return LaunchDescription([*declared, OpaqueFunction(function=start)])
