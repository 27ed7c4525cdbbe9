"""A session's nodes as `launch_ros` actions."""

from __future__ import annotations

import atexit
from functools import partial
from typing import Any

from launch.actions import ExecuteProcess, LogInfo, SetEnvironmentVariable, Shutdown
from launch.logging import get_logger
from launch_ros.actions import Node

from bilevel_cav.model.errors import InputError
from bilevel_cav.ros.graph import NodeSpec
from bilevel_cav.ros.session import GRACE, LOADING, RESTART_DELAY, Session


def actions(session: Session) -> list[Any]:
    """Return what starts the nodes, restarts them, and writes the run folder at the end.

    Actions that come after these inherit the session's DDS domain.
    """
    atexit.register(session.close)
    get_logger("bilevel_cav").info(LOADING)
    session.warm_up()
    return [
        *(SetEnvironmentVariable(name, value) for name, value in session.environment.items()),
        LogInfo(msg=f"starting {session}"),
        *(action(session, node) for node in session.nodes),
    ]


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
        recorded = node.executable == "recorder" and session.bag and session.bag.exists()
        if recorded and not session.failed and not session.finish():
            raise RuntimeError("the run had a collision, or left a vehicle unfinished")
        return []
    verdict = session.verdict(node, event.returncode)
    if verdict == "fail":
        raise RuntimeError(f"{node.name} failed, for the reason above")
    return [Shutdown(reason="the run is over")] if verdict == "end" else []
