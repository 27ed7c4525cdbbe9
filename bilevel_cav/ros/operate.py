"""The operator's services from a terminal, with or without the `ros2` command."""

from __future__ import annotations

import argparse
import sys
import time
from collections.abc import Sequence
from typing import Any

import rclpy
from rclpy.executors import Executor, SingleThreadedExecutor
from rclpy.node import Node
from rclpy.signals import SignalHandlerOptions

from bilevel_cav.model import topics
from bilevel_cav.model.errors import BAD_INPUT
from bilevel_cav.model.interrupts import exit_status
from bilevel_cav.ros.orders import ROADS, TRIGGERS, Call, call_for

RETRY_PERIOD = 2.0  # s


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="operate", description=__doc__)
    parser.add_argument("--timeout", type=float, default=10.0, metavar="S", help="by default 10")
    parser.add_argument("--mock", action="store_true", help="order the rehearsal, not real robots")
    orders = parser.add_subparsers(dest="order", required=True)
    for name, (_, text) in TRIGGERS.items():
        orders.add_parser(name, help=text)
    release = orders.add_parser("release", help="free the space of a robot that is off the floor")
    release.add_argument("robot")
    assign = orders.add_parser("assign", help="give a standing robot a new maneuver or pose")
    assign.add_argument("robot", nargs="+", help="one or several")
    assign.add_argument("--maneuver", choices=("left", "straight", "right"), default="")
    assign.add_argument("--road", type=int, choices=ROADS, default=0, metavar="N")
    pose = assign.add_mutually_exclusive_group()
    pose.add_argument("--at-start", action="store_true", help="it stands on its start mark")
    pose.add_argument("--pose", type=float, nargs=3, metavar=("X", "Y", "YAW"), help="m and rad")
    return parser


def calls_for(order: argparse.Namespace) -> list[Call]:
    if order.order != "assign":
        return [call_for(order.order, getattr(order, "robot", ""))]
    task = order.maneuver, order.road, order.at_start, order.pose
    return [call_for("assign", robot, *task) for robot in order.robot]


def call(executor: Executor, service: str, kind: Any, request: Any, timeout: float) -> Any:
    """Return the response, or None. It asks again meanwhile, since a first reply may be lost."""
    node = executor.get_nodes()[0]
    client = node.create_client(kind, service)
    deadline = time.monotonic() + timeout
    try:
        while (left := deadline - time.monotonic()) > 0:
            if client.wait_for_service(min(left, RETRY_PERIOD)):
                future = client.call_async(request)
                executor.spin_until_future_complete(future, timeout_sec=RETRY_PERIOD)
                if future.done():
                    return future.result()
        return None
    finally:
        node.destroy_client(client)


def give(executor: Executor, order: Call, mock: bool, timeout: float) -> int:
    """Give one order, print the answer, and return the exit status."""
    rehearsed = topics.in_rehearsal(order.service)
    service = rehearsed if mock else order.service
    response = call(executor, service, order.kind, order.request, timeout)
    if response is None and not mock:
        response = call(executor, rehearsed, order.kind, order.request, RETRY_PERIOD)
        if response is not None:
            print("operate: only a rehearsal answers; --mock asks it at once", file=sys.stderr)
        if order.service == topics.EMERGENCY_STOP:
            response = None  # no real robot has been stopped
    if response is None:
        print(
            f"operate: nobody answers {service}; is its node running, with the same ROS_DOMAIN_ID?",
            file=sys.stderr,
        )
        return BAD_INPUT
    print(response.message)
    return 0 if response.success else 1


def main(argv: Sequence[str] | None = None) -> int:
    parser = build_parser()
    order = parser.parse_args(argv)
    calls = calls_for(order)
    if len(calls) > 1 and (order.pose or order.road):
        parser.error("several robots cannot share a pose or a road; assign each by itself")
    rclpy.init(args=[], signal_handler_options=SignalHandlerOptions.NO)
    try:
        executor = SingleThreadedExecutor()
        executor.add_node(Node("operate", start_parameter_services=False))
        return max(give(executor, each, order.mock, order.timeout) for each in calls)
    except KeyboardInterrupt as interrupt:
        print("operate: interrupted; the order may have been given", file=sys.stderr)
        return exit_status(interrupt)
    finally:
        rclpy.try_shutdown()


if __name__ == "__main__":
    sys.exit(main())
