"""A command, in each of the messages that a base may take."""

from __future__ import annotations

import math

from rclpy.duration import Duration

from bilevel_cav.model import topics
from bilevel_cav.model.fleet import CommandType
from bilevel_cav.model.messages import Command
from bilevel_cav.ros.node import CycleNode
from bilevel_cav.ros.pubsub import ROS_TYPES, new_message
from bilevel_cav.transport import conversions

OWN_SUBSCRIBERS = ("watchdog", "recorder", "local_planner")  # to the commands; none is a base
STOP_ACK_TIMEOUT = 0.3  # s of wall time


class CommandPublisher:
    """Publishes on `cmd_vel`, in the message type that the base takes."""

    def __init__(self, node: CycleNode, kind: CommandType, wheelbase: float = 0.0) -> None:
        self._node = node
        self._kind = kind
        self._wheelbase = wheelbase
        self._frame = f"{node.get_namespace()}/{topics.BODY_FRAME}".lstrip("/")
        self._publisher = node.advertise(topics.COMMAND, ROS_TYPES[kind], depth=1)
        self.topic = self._publisher.topic

    def publish(self, command: Command) -> None:
        if self._kind == "Twist":
            self._publisher.publish(command)
            return
        message = new_message(ROS_TYPES[self._kind])
        conversions.set_time(message.header.stamp, self._node.ros_time())
        message.header.frame_id = self._frame
        if self._kind == "TwistStamped":
            message.twist = conversions.encode(command, new_message)
        else:
            message.drive.speed = float(command.speed)
            message.drive.steering_angle = math.atan(command.curvature * self._wheelbase)
        self._publisher.publish(message)

    def base_is_subscribed(self) -> bool:
        """Say whether anything subscribes that could be a base."""
        subscribers = self._node.get_subscriptions_info_by_topic(self.topic)
        return any(subscriber.node_name not in OWN_SUBSCRIBERS for subscriber in subscribers)

    def publish_final_stop(self) -> None:
        """Send zero, and give it time to leave before the process ends."""
        self.publish(Command())
        self._publisher.ros_publisher.wait_for_all_acked(Duration(seconds=STOP_ACK_TIMEOUT))
