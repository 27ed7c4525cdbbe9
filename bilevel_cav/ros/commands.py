"""A command, in each of the messages that a base may take, and which of them a base does take."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import get_args

from rclpy.duration import Duration

from bilevel_cav.model import topics
from bilevel_cav.model.fleet import CommandChoice, CommandType
from bilevel_cav.model.messages import Command
from bilevel_cav.model.topics import ROS_TYPES
from bilevel_cav.model.vehicle import VehicleType
from bilevel_cav.ros.node import CycleNode
from bilevel_cav.ros.pubsub import MessagePublisher, new_message
from bilevel_cav.transport import conversions

OWN_SUBSCRIBERS = ("watchdog", "recorder", "local_planner")  # to the commands; none is a base
# How the names of nodes begin that only watch a topic. The last is any node not yet discovered.
TOOLS = (
    "_ros2cli",
    "rosbag2_recorder",
    "rqt_",
    "rviz",
    "foxglove_bridge",
    "rosbridge",
    "plotjuggler",
    "_NODE_NAME_UNKNOWN_",
)
COMMAND_TYPES = {ROS_TYPES[kind]: kind for kind in get_args(CommandType)}
STOP_ACK_TIMEOUT = 0.3  # s of wall time


def base_types(node: CycleNode, topic: str) -> list[str]:
    """Return the ROS types with which anything that could be a base subscribes to a topic."""
    subscribers = node.get_subscriptions_info_by_topic(node.topic_name(topic))
    return sorted(
        {
            each.topic_type
            for each in subscribers
            if each.node_name not in OWN_SUBSCRIBERS and not each.node_name.startswith(TOOLS)
        }
    )


def when_type_is_known(
    node: CycleNode, topic: str, choice: CommandChoice, action: Callable[[CommandType], object]
) -> None:
    """Call `action` with the type of the commands: at once, or for `auto` once a base listens."""

    def detect() -> bool:
        found = [COMMAND_TYPES[each] for each in base_types(node, topic) if each in COMMAND_TYPES]
        if len(found) == 1:
            action(found[0])
        return len(found) == 1

    if choice == "auto":
        node.keep_trying(detect)
    else:
        action(choice)


class CommandPublisher:
    """Publishes on `cmd_vel`, in the message type that the base takes, once that is known.

    With no `vehicle` it can send only zero.
    """

    def __init__(
        self, node: CycleNode, choice: CommandChoice, vehicle: VehicleType | None = None
    ) -> None:
        self._node = node
        self._vehicle = vehicle
        self._frame = f"{node.get_namespace()}/{topics.BODY_FRAME}".lstrip("/")
        self._kind: CommandType | None = None
        self._publisher: MessagePublisher | None = None
        when_type_is_known(node, topics.COMMAND, choice, self._advertise)

    def publish(self, command: Command) -> None:
        if self._publisher is None:
            return
        if self._kind == "Twist":
            self._publisher.publish(command)
            return
        message = new_message(ROS_TYPES[str(self._kind)])
        conversions.set_time(message.header.stamp, self._node.ros_time())
        message.header.frame_id = self._frame
        if self._kind == "TwistStamped":
            message.twist = conversions.encode(command, new_message)
        elif self._vehicle and self._vehicle.drive == "ackermann":
            message.drive.speed = float(command.speed)
            message.drive.steering_angle = math.atan(command.curvature * self._vehicle.wheelbase)
        self._publisher.publish(message)

    def fault(self) -> str | None:
        """Say why no base can follow these commands, if none can."""
        topic = self._node.topic_name(topics.COMMAND)
        taken = base_types(self._node, topics.COMMAND)
        if not taken:
            return f"no base listens to {topic}"
        names = " and ".join(each.rpartition("/")[2] for each in taken)
        if self._kind is None:
            return f"the base on {topic} takes {names}; set command.type in the fleet file"
        if ROS_TYPES[self._kind] not in taken:
            return (
                f"the base on {topic} takes {names}, and is sent {self._kind}; "
                "mend command.type in the fleet file, or remove it, and launch again"
            )
        steers = self._vehicle is None or self._vehicle.drive == "ackermann"
        if self._kind == "AckermannDriveStamped" and not steers:
            return (
                f"the base on {topic} takes a steering angle; in the fleet file add "
                "vehicle: {drive: ackermann, wheelbase: ..., max_steering: ...}"
            )
        return None

    def publish_final_stop(self) -> None:
        """Send zero, and give it time to leave before the process ends."""
        if self._publisher is not None:
            self.publish(Command())
            self._publisher.ros_publisher.wait_for_all_acked(Duration(seconds=STOP_ACK_TIMEOUT))

    def _advertise(self, kind: CommandType) -> None:
        self._kind = kind
        self._publisher = self._node.advertise(topics.COMMAND, ROS_TYPES[kind], depth=1)
