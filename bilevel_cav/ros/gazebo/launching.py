"""Gazebo itself as `launch` actions.

ros_gz_sim's launch file would start it through a shell, which need not pass a signal on. So that
file only tells us which Gazebo the bridge was built for.
"""

from __future__ import annotations

from contextlib import suppress
from pathlib import Path
from typing import Any

from ament_index_python.packages import get_package_share_directory
from launch.actions import LogInfo, RegisterEventHandler
from launch.event_handlers import OnProcessIO
from launch.launch_description_sources import get_launch_description_from_python_launch_file

from bilevel_cav.model.errors import InputError
from bilevel_cav.ros.gazebo import finder
from bilevel_cav.ros.gazebo.session import (
    READY,
    Bridge,
    GazeboSession,
    missing_of_ros_gz,
    uses_own_bridge,
)
from bilevel_cav.ros.launching import action, actions

MIN_PACE, MAX_PACE = 0.01, 100  # times real time


def find_gazebo(bridge: Bridge = "auto") -> list[str]:
    """Return the command that starts Gazebo, or raise an `InputError` that says what to install."""
    if uses_own_bridge(bridge):
        return finder.find_server()
    if missing := missing_of_ros_gz():
        raise InputError(
            f"cannot find {' or '.join(missing)}; install ros-$ROS_DISTRO-ros-gz, which brings "
            "Gazebo with it, or launch with bridge:=own"
        )
    theirs = Path(get_package_share_directory("ros_gz_sim"), "launch/gz_sim.launch.py")
    arguments = get_launch_description_from_python_launch_file(str(theirs)).get_launch_arguments()
    version = next(each for each in arguments if each.name == "gz_version").default_value[0].text
    return gazebo_command(int(version))


def gazebo_command(version: int) -> list[str]:
    if command := finder.installed(version):
        return command
    named_gz = version >= finder.FIRST_NAMED_GZ
    package = "ros-$ROS_DISTRO-gz-sim-vendor" if named_gz else "ignition-fortress"
    raise InputError(
        f"ros_gz needs version {version} of `{' '.join(finder.tool(version))}`, which is not "
        f"installed; install {package}, {finder.DART_HINT}"
    )


def pace(text: str) -> float:
    """Read the launch argument `real_time_factor`."""
    with suppress(ValueError):
        if MIN_PACE <= float(text) <= MAX_PACE:
            return float(text)
    raise InputError(
        f"real_time_factor:={text} is no number from {MIN_PACE} to {MAX_PACE}; give one"
    )


def gazebo_actions(session: GazeboSession, command: list[str], headless: bool) -> list[Any]:
    """Return what starts the nodes and Gazebo. The run ends if Gazebo does."""
    gazebo = [action(session, program) for program in session.programs(command, headless)]
    notes = [LogInfo(msg=f"note: {note}") for note in session.notes]
    if session.stepped:
        return [*notes, *actions(session), *gazebo]
    when_ready = OnProcessIO(on_stdout=lambda e: gazebo if READY.encode() in e.text else None)
    return [*notes, RegisterEventHandler(when_ready), *actions(session)]
