"""A command, in each of the messages that a base may take."""

from __future__ import annotations

import math

from rclpy.duration import Duration

from bilevel_cav.model import topics
from bilevel_cav.model.fleet import CommandType
from bilevel_cav.model.messages import Command
from bilevel_cav.ros.node import CycleNode
from bilevel_cav.ros.ports import ROS_TYPES, blank
from bilevel_cav.transport import conversions

OWN_READERS = ("watchdog", "recorder", "local_planner")  # of the commands; none is a base


class Wheels:
    """A node's way to the base."""

    def __init__(self, node: CycleNode, kind: CommandType, wheelbase: float = 0.0) -> None:
        self._node, self._kind, self._wheelbase = node, kind, wheelbase
        self._frame = f"{node.get_namespace()}/{topics.BODY_FRAME}".lstrip("/")
        self.outlet = node.outlet(topics.COMMAND, ROS_TYPES[kind], depth=1)

    def send(self, command: Command) -> None:
        if self._kind == "Twist":
            self.outlet.send(command)
            return
        message = blank(ROS_TYPES[self._kind])
        conversions.set_time(message.header.stamp, self._node.ros_time())
        message.header.frame_id = self._frame
        if self._kind == "TwistStamped":
            message.twist = conversions.encode(command, blank)
        else:
            message.drive.speed = float(command.speed)
            message.drive.steering_angle = math.atan(command.curvature * self._wheelbase)
        self.outlet.send(message)

    def heard(self) -> bool:
        """Say whether anything listens that could be a base."""
        readers = self._node.get_subscriptions_info_by_topic(self.outlet.topic)
        return any(reader.node_name not in OWN_READERS for reader in readers)

    def halt(self) -> None:
        """Send zero, and give it time to leave before the process ends."""
        self.send(Command())
        self.outlet.publisher.wait_for_all_acked(Duration(seconds=0.3))
