"""The life of a node's process. Each executable in `nodes/` calls `main` with its own name."""

from __future__ import annotations

import gc
import importlib
import logging
import os
import signal
import sys
from typing import Any

from bilevel_cav.model.errors import BAD_INPUT, InputError
from bilevel_cav.ros.shutdown import (
    ShutdownRequested,
    defer_shutdown_signals,
    ignore_shutdown_signals,
    raise_if_shutdown_requested,
    set_exit_deadline,
)

NODES = {
    "coordinator": "CoordinatorNode",
    "local_planner": "LocalPlannerNode",
    "controller": "ControllerNode",
    "watchdog": "WatchdogNode",
    "simulator": "SimulatorNode",
    "recorder": "RecorderNode",
    "visualizer": "VisualizerNode",
    "operator_page": "OperatorPageNode",
    "mock_robot": "MockRobotNode",
    "gazebo_adapter": "GazeboAdapterNode",
    "gazebo_bridge": "GazeboBridgeNode",
}


class _RosLogHandler(logging.Handler):
    """Passes the core's records to a node's logger. Its state transitions become debug messages."""

    def __init__(self, ros_logger: Any) -> None:
        super().__init__()
        self._ros_logger = ros_logger

    def emit(self, record: logging.LogRecord) -> None:
        if record.levelno >= logging.WARNING:
            self._ros_logger.warning(record.getMessage())
        else:
            self._ros_logger.debug(record.getMessage())


def _forward_core_log(ros_logger: Any) -> None:
    core_logger = logging.getLogger("bilevel_cav")
    core_logger.setLevel(logging.INFO)
    core_logger.addHandler(_RosLogHandler(ros_logger))


def main(executable: str) -> int:
    """Run a node until it ends or is signalled. However it ends, its `stop` is called."""
    for library in ("OPENBLAS", "OMP", "MKL"):
        os.environ.setdefault(f"{library}_NUM_THREADS", "1")
    signal.signal(signal.SIGINT, signal.SIG_DFL)  # nothing moves yet, so die at once

    import rclpy
    from rclpy.executors import SingleThreadedExecutor
    from rclpy.signals import SignalHandlerOptions

    # rclpy's own handlers would close the context before a last command could be sent.
    rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
    executor = SingleThreadedExecutor()

    def spin_once() -> None:
        executor.spin_once()
        raise_if_shutdown_requested()

    try:
        module = importlib.import_module(f"bilevel_cav.ros.nodes.{executable}")
        node = getattr(module, NODES[executable])(executable)
        _forward_core_log(node.get_logger())
        defer_shutdown_signals()
        executor.add_node(node)
        gc.freeze()  # scanning the libraries' objects would hold up a cycle, and the exit
        try:
            node.run(spin_once)
        finally:
            # Ctrl-C comes twice: from the terminal, and from `ros2 launch`.
            ignore_shutdown_signals()
            set_exit_deadline()
            node.stop()
            node.destroy_node()
    except ShutdownRequested:
        pass
    except (InputError, OSError) as error:
        print(f"{executable}: {error}", file=sys.stderr)
        return BAD_INPUT
    finally:
        set_exit_deadline()
        rclpy.shutdown()
    return 0


if __name__ == "__main__":
    sys.exit(main(sys.argv.pop(1)))
