"""A session's nodes as `launch_ros` actions."""

from __future__ import annotations

import atexit
import difflib
import os
import sys
from collections.abc import Collection, Mapping
from functools import partial
from pathlib import Path
from typing import Any

from launch.actions import ExecuteProcess, LogInfo, SetEnvironmentVariable, Shutdown
from launch.logging import get_logger
from launch_ros.actions import Node

from bilevel_cav.model.errors import InputError
from bilevel_cav.model.interrupts import clean_interrupts
from bilevel_cav.model.plugins import KINDS
from bilevel_cav.model.validation_errors import suggestion
from bilevel_cav.ros.graph import NodeSpec
from bilevel_cav.ros.session import GRACE, LOADING, NOTHING_RECORDED, RESTART_DELAY, Session
from bilevel_cav.ros.shutdown import LAUNCHER

# What `launch` itself reads, from any launch file's arguments.
LAUNCHS_OWN = (
    "launch-prefix",
    "launch-prefix-filter",
    "emulate_tty",
    "sigterm_timeout",
    "sigkill_timeout",
)
MISSPELT = 0.8  # the likeness to an argument's name, from which another name is suspect


def actions(session: Session) -> list[Any]:
    """Return what starts the nodes, restarts them, and writes the run folder at the end.

    Actions that come after these inherit the session's DDS domain.
    """
    atexit.register(session.close)
    get_logger("bilevel_cav").info(LOADING)
    with clean_interrupts():
        session.warm_up()
    return [
        *(SetEnvironmentVariable(name, value) for name, value in session.environment.items()),
        SetEnvironmentVariable(LAUNCHER, str(os.getpid())),
        LogInfo(msg=f"starting {session}"),
        *(action(session, node) for node in session.nodes),
    ]


def arguments(context: Any, launch_file: str, declared: Collection[str]) -> Any:
    """Return the launch arguments, and refuse one that this launch file does not have.

    A launch file that includes this one has arguments of its own. So then a name is only warned
    of, and only if it looks misspelt.
    """
    given = context.launch_configurations
    is_included = Path(launch_file).name not in (Path(word).name for word in sys.argv)
    for name in sorted(set(given) - {*declared, *LAUNCHS_OWN}):
        typed = any(word.startswith(f"{name}:=") for word in context.argv)
        problem = f"{Path(launch_file).name} has no argument {name}; {suggestion(name, declared)}"
        if typed and not is_included:
            raise InputError(problem)
        if difflib.get_close_matches(name, declared, cutoff=MISSPELT):
            get_logger("bilevel_cav").warning(problem)
    return given


def chosen_code(given: Mapping[str, str]) -> dict[str, str]:
    """Return the launch arguments `policy` and `planner`, as changes to the scenario."""
    return {kind.key: given[kind.key] for kind in KINDS if given[kind.key]}


def truth(name: str, text: str) -> bool:
    """Read a launch argument that is true or false."""
    if text.lower() not in ("true", "false", "1", "0"):
        raise InputError(f"{name}:={text} is neither true nor false; give one of those")
    return text.lower() in ("true", "1")


def action(session: Session, node: NodeSpec) -> ExecuteProcess:
    """Return what starts one node, or one program that is not a node."""
    lifecycle = {
        "output": "screen",
        "respawn": node.restarts,
        "respawn_delay": RESTART_DELAY,
        "sigterm_timeout": str(GRACE),
        "on_exit": partial(_on_exit, session, node),
    }
    if node.command:
        return ExecuteProcess(cmd=list(node.command), name=node.executable, **lifecycle)
    return Node(
        package=node.package,
        executable=node.executable,
        name=node.executable,
        namespace=f"/{node.namespace}",
        parameters=[session.parameter_file(node)],
        remappings=list(node.remappings.items()),
        arguments=list(node.arguments),
        ros_arguments=["--log-level", node.log_level],
        **lifecycle,
    )


def _on_exit(session: Session, node: NodeSpec, event: Any, context: Any) -> list[Any]:
    """An exception is the only way to give `ros2 launch` the exit status 1."""
    if context.is_shutdown:
        last_writer = "coordinator" if session.recording_lost else "recorder"
        if node.executable != last_writer or session.failed:
            return []
        if not (session.recording_lost or session.has_recorded):
            return [LogInfo(msg=NOTHING_RECORDED)]
        if not session.finish():
            raise RuntimeError("the run had a collision, an unfinished vehicle or no recorder")
        return []
    verdict = session.verdict(node, event.returncode)
    if verdict == "fail":
        raise RuntimeError(f"{node.name} failed, for the reason above")
    return [Shutdown(reason="the run is over")] if verdict == "end" else []
