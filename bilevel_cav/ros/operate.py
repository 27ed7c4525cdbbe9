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
from std_srvs.srv import Trigger

from bilevel_cav.model import topics
from bilevel_cav.ros.main import BAD_INPUT
from bilevel_cav.srv import Assign, Release

TRIGGERS = {
    "start": (topics.START, "let the robots that are ready go"),
    "stop": (topics.EMERGENCY_STOP, "stop every robot, until `resume`"),
    "resume": (topics.RESUME, "end an emergency stop"),
}
RETRY_PERIOD = 2.0  # s
ROADS = range(1, 97)  # the numbers that a road may have


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="operate", description=__doc__)
    parser.add_argument("--timeout", type=float, default=10.0, metavar="S", help="by default 10")
    orders = parser.add_subparsers(dest="order", required=True)
    for name, (_, text) in TRIGGERS.items():
        orders.add_parser(name, help=text)
    release = orders.add_parser("release", help="free the space of a robot that is off the floor")
    release.add_argument("robot")
    assign = orders.add_parser("assign", help="give a standing robot a new maneuver or pose")
    assign.add_argument("robot")
    assign.add_argument("--maneuver", choices=("left", "straight", "right"), default="")
    assign.add_argument("--road", type=int, choices=ROADS, default=0, metavar="N")
    pose = assign.add_mutually_exclusive_group()
    pose.add_argument("--at-start", action="store_true", help="it stands on its start mark")
    pose.add_argument("--pose", type=float, nargs=3, metavar=("X", "Y", "YAW"), help="m and rad")
    return parser


def request_for(order: argparse.Namespace) -> tuple[str, Any, Any]:
    """Return the service's name, its type and the request."""
    if order.order in TRIGGERS:
        service, _ = TRIGGERS[order.order]
        return service, Trigger, Trigger.Request()
    if order.order == "release":
        return topics.RELEASE, Release, Release.Request(vehicle_id=order.robot)
    request = Assign.Request(maneuver=order.maneuver, road=order.road)
    if order.pose:
        request.pose = request.GIVEN_POSE
        request.x, request.y, request.yaw = order.pose
    elif order.at_start:
        request.pose = request.START_POSE
    return topics.of_robot(order.robot, topics.ASSIGN), Assign, request


def call(executor: Executor, service: str, kind: Any, request: Any, timeout: float) -> Any:
    """Return the response, or None. It asks again meanwhile, since a first reply may be lost."""
    node = executor.get_nodes()[0]
    client = node.create_client(kind, service)
    deadline = time.monotonic() + timeout
    try:
        while (left := deadline - time.monotonic()) > 0:
            if client.wait_for_service(left):
                future = client.call_async(request)
                executor.spin_until_future_complete(future, timeout_sec=RETRY_PERIOD)
                if future.done():
                    return future.result()
        return None
    finally:
        node.destroy_client(client)


def main(argv: Sequence[str] | None = None) -> int:
    order = build_parser().parse_args(argv)
    service, kind, request = request_for(order)
    rclpy.init(args=[])
    try:
        executor = SingleThreadedExecutor()
        executor.add_node(Node("operate", start_parameter_services=False))
        response = call(executor, service, kind, request, order.timeout)
    finally:
        rclpy.try_shutdown()
    if response is None:
        print(
            f"operate: nobody answers {service}; is its node running, with the same ROS_DOMAIN_ID?",
            file=sys.stderr,
        )
        return BAD_INPUT
    print(response.message)
    return 0 if response.success else 1


if __name__ == "__main__":
    sys.exit(main())
