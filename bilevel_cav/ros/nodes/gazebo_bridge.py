"""Carries the topics of `bridge.yaml` where `ros_gz_bridge` is missing, and can step the world."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from bilevel_cav.model.errors import InputError
from bilevel_cav.ros.gazebo.finder import find_python
from bilevel_cav.ros.gazebo.messages import TO_GAZEBO, TO_ROS
from bilevel_cav.ros.gazebo.stepper import Stepper
from bilevel_cav.ros.gazebo.transport import Relay
from bilevel_cav.ros.node import CycleNode
from bilevel_cav.ros.options import GazeboBridgeOptions
from bilevel_cav.ros.pubsub import MessagePublisher, new_message
from bilevel_cav.sim.gazebo.bridge import STEPPED_PERIODS, Entry, read_entries

PERIOD = 0.005  # s of wall time; the most that it delays a message, when it is not in lock step


class GazeboBridgeNode(CycleNode):
    """In lock step, each cue runs a paused Gazebo up to the cue's time."""

    def __init__(self, name: str) -> None:
        super().__init__(name)
        options = self.configure(GazeboBridgeOptions)
        self._entries = entries = read_entries(Path(options.config_file))
        for entry in entries:
            _refuse_unknown_types(entry, options.config_file)
        python = options.python or find_python()
        self._relay = Relay(python)
        self._to_ros_topics: dict[str, tuple[Entry, MessagePublisher]] = {}  # by Gazebo's topic
        self._subscribed: set[str] = set()
        for entry in entries:
            if entry.direction == "GZ_TO_ROS":
                publisher = self.advertise(entry.ros_topic_name, entry.ros_type_name)
                self._to_ros_topics[entry.gz_topic_name] = entry, publisher
            else:
                self._relay.tell("advertise", entry.gz_topic_name, entry.gz_type_name)
                handler = partial(self._to_gazebo, entry)
                self.subscribe(entry.ros_topic_name, entry.ros_type_name, handler)
        self._update_gazebo_subscriptions()
        self._stepper = None
        if self.lock_step:
            periods = {
                entry.gz_topic_name: STEPPED_PERIODS[entry.kind]
                for entry in entries
                if entry.kind in STEPPED_PERIODS
            }
            self._stepper = Stepper(self._relay, python, periods, self._to_ros)

    def run(self, spin_once: Callable[[], None]) -> None:
        if self._stepper:
            self._stepper.connect([each.gz_topic_name for each in self._entries if not each.lazy])
        self.start_cycles(PERIOD)
        super().run(spin_once)

    def cycle(self, now: float) -> None:
        if self._stepper:
            self._stepper.step_to(now)
            return
        for topic, message in self._relay.take():
            self._to_ros(topic, message)

    def housekeeping(self) -> None:
        self._update_gazebo_subscriptions()

    def stop(self) -> None:
        self._relay.close()
        if self._stepper:
            self._stepper.close()

    def _update_gazebo_subscriptions(self) -> None:
        """Subscribe to a lazy topic only while ROS does. Gazebo renders only for subscribers."""
        for topic, (entry, publisher) in self._to_ros_topics.items():
            wanted = not entry.lazy or publisher.ros_publisher.get_subscription_count() > 0
            if wanted and topic not in self._subscribed:
                self._relay.tell("subscribe", topic, entry.gz_type_name)
                self._subscribed.add(topic)
            elif topic in self._subscribed and not wanted:
                self._relay.tell("unsubscribe", topic)
                self._subscribed.remove(topic)

    def _to_ros(self, topic: str, source: Any) -> None:
        entry, publisher = self._to_ros_topics[topic]
        message = new_message(entry.ros_type_name)
        TO_ROS[entry.ros_type_name, entry.kind](source, message)
        publisher.publish(message)

    def _to_gazebo(self, entry: Entry, _: float, message: Any) -> None:
        fields = TO_GAZEBO[entry.ros_type_name, entry.kind](message)
        self._relay.tell("publish", entry.gz_topic_name, fields)


def _refuse_unknown_types(entry: Entry, path: str) -> None:
    known = TO_ROS if entry.direction == "GZ_TO_ROS" else TO_GAZEBO
    if (entry.ros_type_name, entry.kind) not in known:
        raise InputError(
            f"{path}: {entry.ros_topic_name}: this bridge cannot carry {entry.ros_type_name} as "
            f"{entry.gz_type_name} in the direction {entry.direction}; use ros_gz_bridge"
        )
