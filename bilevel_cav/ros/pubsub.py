"""A node's subscriptions and publishers. Subscriptions are polled, and do not wake the node.

rclpy's executor rebuilds its wait set for each message, which costs several times as much as the
message itself. So one timer, or one cue, wakes a node, and it then empties its queues.
"""

from __future__ import annotations

import importlib
from collections.abc import Callable, Iterator
from functools import cache, partial
from typing import Any

from rclpy.callback_groups import CallbackGroup
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from rclpy.subscription import Subscription

from bilevel_cav.model.errors import InputError
from bilevel_cav.transport import conversions

Handler = Callable[[float, Any], None]  # takes the time and a message


class _OutsideExecutor(CallbackGroup):
    """Keeps its members out of the executor's wait set."""

    def can_execute(self, entity: Any) -> bool:
        return False


OUTSIDE_EXECUTOR = _OutsideExecutor()


@cache
def ros_class(name: str) -> type:
    """Return rclpy's class for a name such as `nav_msgs/msg/Odometry`."""
    package, folder, kind = name.split("/")
    try:
        return getattr(importlib.import_module(f"{package}.{folder}"), kind)
    except ImportError:
        apt = f"ros-$ROS_DISTRO-{package.replace('_', '-')}"
        raise InputError(f"{kind} needs the package {package}; install {apt}") from None


def new_message(name: str) -> Any:
    return ros_class(name)()


def latched_qos(depth: int) -> QoSProfile:
    """Reliable and transient local, so that a late subscriber gets the last messages."""
    return QoSProfile(depth=depth, durability=DurabilityPolicy.TRANSIENT_LOCAL)


def best_effort_qos(depth: int) -> QoSProfile:
    """Best effort, which matches every kind of publisher, and gets no past messages."""
    return QoSProfile(depth=depth, reliability=ReliabilityPolicy.BEST_EFFORT)


class PolledSubscription:
    """A topic whose messages the node takes, and then delivers to the handler, when it chooses."""

    def __init__(
        self, node: Node, topic: str, ros_type: str, qos: QoSProfile, handler: Handler, raw: bool
    ) -> None:
        self._node = node
        self._subscribe = partial(
            node.create_subscription,
            ros_class(ros_type),
            topic,
            lambda _: None,
            callback_group=OUTSIDE_EXECUTOR,
            raw=raw,
        )
        self._subscriptions = [self._subscribe(qos)]
        self.topic: str = self._subscriptions[0].topic_name
        self.malformed = 0  # messages dropped
        self.last_error = ""
        self._handler = handler
        self._depth = qos.depth
        self._decodes = ros_type in conversions.OWN_TYPES and not raw
        self._last_sent = 0  # when the last message was, by its sender's clock

    def subscribe_to_latched(self) -> bool:
        """Also subscribe to what a latched publisher has kept. Say whether there is such a one.

        That subscription cannot be the only one, since it would hear no other kind of publisher.
        """
        for publisher in self._node.get_publishers_info_by_topic(self.topic):
            offered = publisher.qos_profile
            if offered.durability == DurabilityPolicy.TRANSIENT_LOCAL:
                qos = latched_qos(self._depth)
                qos.reliability = offered.reliability
                self._subscriptions.append(self._subscribe(qos))
                return True
        return False

    def close(self) -> None:
        for subscription in self._subscriptions:
            self._node.destroy_subscription(subscription)
        self._subscriptions = []

    def take(self) -> Iterator[tuple[float, Any]]:
        """Yield the wall time of arrival, or 0 if it is unknown, and each waiting message."""
        subscribed_twice = len(self._subscriptions) > 1
        for subscription in self._subscriptions:
            for message, info in self._drain(subscription):
                sent = info["source_timestamp"]
                is_duplicate = subscribed_twice and sent != 0 and sent == self._last_sent
                self._last_sent = sent
                if not is_duplicate:
                    yield info["received_timestamp"] / 1e9, message

    def _drain(self, subscription: Subscription) -> Iterator[tuple[Any, dict[str, Any]]]:
        """Yield no more than the queue holds, so that a flood ends."""
        for _ in range(self._depth):
            try:
                with subscription.handle:
                    taken = subscription.handle.take_message(
                        subscription.msg_type, subscription.raw
                    )
            except UnicodeDecodeError as error:
                self._count_malformed(error)
                continue
            if taken is None:
                return
            yield taken

    def deliver(self, now: float, message: Any) -> None:
        """Hand a message on, as a dataclass if it is one of this package's."""
        try:
            self._handler(now, conversions.decode(message) if self._decodes else message)
        except conversions.MalformedMessage as error:
            self._count_malformed(error)

    def _count_malformed(self, error: Exception) -> None:
        self.malformed += 1
        self.last_error = f"dropped a message on {self.topic}: {error}"


class MessagePublisher:
    """Converts and publishes. `on_publish` is then called with the topic."""

    def __init__(
        self,
        node: Node,
        topic: str,
        ros_type: str,
        qos: QoSProfile,
        on_publish: Callable[[str], None],
    ) -> None:
        self._class = ros_class(ros_type)
        self._on_publish = on_publish
        self.ros_publisher = node.create_publisher(
            self._class, topic, qos, callback_group=OUTSIDE_EXECUTOR
        )
        self.topic: str = self.ros_publisher.topic_name

    def publish(self, value: Any) -> None:
        """Publish a ROS message, or one of the core's dataclasses."""
        if not isinstance(value, self._class):
            value = conversions.encode(value, new_message, self.topic)
        self.ros_publisher.publish(value)
        self._on_publish(self.topic)
