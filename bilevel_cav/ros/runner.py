"""Starts a session's nodes as plain processes, where `ros2 launch` is not installed."""

from __future__ import annotations

import ctypes
import os
import signal
import subprocess
import sys
import time

from bilevel_cav.model.errors import BAD_INPUT, InputError
from bilevel_cav.model.interrupts import interrupts_deferred
from bilevel_cav.ros.graph import PACKAGE, NodeSpec
from bilevel_cav.ros.session import GRACE, RESTART_DELAY, Session

POLL_PERIOD = 0.05  # s
_PR_SET_PDEATHSIG = 1


class Runner:
    """Use it in a `with` block, which leaves no process behind."""

    def __init__(self, session: Session) -> None:
        self._session = session
        self._nodes = {node.name: node for node in session.nodes}
        self._due = dict.fromkeys(self._nodes, 0.0)
        self.processes: dict[str, subprocess.Popen[bytes]] = {}

    def __enter__(self) -> Runner:
        return self

    def poll(self) -> bool:
        """Start what is due, and deal with what has ended. Return whether the run goes on."""
        for name in [name for name, due in self._due.items() if due <= time.monotonic()]:
            with interrupts_deferred():  # or a process could start, and never be ended
                self.processes[name] = start(self._session, self._nodes[name])
            del self._due[name]
        for name, process in list(self.processes.items()):
            if (status := process.poll()) is None:
                continue
            del self.processes[name]
            verdict = self._session.verdict(self._nodes[name], status)
            if verdict == "end":
                return False
            if status == BAD_INPUT and verdict == "fail":
                raise InputError(f"{name} refused to run, for the reason above")
            cause = (
                f"was ended by signal {-status}" if status < 0 else f"ended with status {status}"
            )
            consequence = {"restart": "restarting it", "go on": "going on", "fail": "giving up"}[
                verdict
            ]
            print(f"{name} {cause}; {consequence}", file=sys.stderr, flush=True)
            if verdict == "fail":
                return False
            if verdict == "restart":
                self._due[name] = time.monotonic() + RESTART_DELAY
        return True

    def __exit__(self, *_: object) -> None:
        for process in self.processes.values():
            process.terminate()
        deadline = time.monotonic() + GRACE
        for process in self.processes.values():
            try:
                process.wait(max(deadline - time.monotonic(), 0))
            except subprocess.TimeoutExpired:
                process.kill()
                process.wait()


def command_line(session: Session, node: NodeSpec) -> list[str]:
    if node.command:
        return list(node.command)
    program = [node.executable]
    if node.package == PACKAGE:
        program = [sys.executable, "-m", "bilevel_cav.ros.main", node.executable]
    return [*program, *node_arguments(session, node)]


def node_arguments(session: Session, node: NodeSpec) -> list[str]:
    rules = {"__node": node.executable, "__ns": f"/{node.namespace}", **node.remappings}
    return [
        *(*node.arguments, "--ros-args", "--disable-external-lib-logs"),
        *("--log-level", node.log_level, "--params-file", str(session.parameter_file(node))),
        *(flag for old, new in rules.items() for flag in ("-r", f"{old}:={new}")),
    ]


def start(session: Session, node: NodeSpec) -> subprocess.Popen[bytes]:
    """Start a node that Ctrl-C does not reach, and that gets SIGTERM if this process is killed."""
    parent = os.getpid()
    prctl = ctypes.CDLL(None).prctl if sys.platform == "linux" else None

    def die_with_parent() -> None:
        if prctl:
            prctl(_PR_SET_PDEATHSIG, signal.SIGTERM)
        if os.getppid() != parent:
            os._exit(0)

    short_log_format = {"RCUTILS_CONSOLE_OUTPUT_FORMAT": "{name}: {message}"}
    return subprocess.Popen(
        command_line(session, node),
        env=short_log_format | os.environ | session.environment,
        stdin=subprocess.DEVNULL,
        start_new_session=True,
        preexec_fn=die_with_parent,
    )
