"""The only code that touches Gazebo's transport. It is a program, and imports none of our modules.

Gazebo's Python bindings are built for one Python and one protobuf, which are seldom those of ROS.
So this runs under Gazebo's Python, and exchanges pickles with its parent on stdin and stdout.
It reads `(method of Transport, arguments)`. It writes `(None, result)` for each result that is not
None, and `(topic, message)` for each message received. It ends when stdin closes.
"""

from __future__ import annotations

import importlib
import os
import pickle
import signal
import sys
import threading
from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

BINDINGS = (("transport13", "msgs10"), ("transport14", "msgs11"))  # Harmonic's and Ionic's
PROTOCOL = 4  # of pickle; every Python on either side reads it
MODULES = {
    "Boolean": "boolean_pb2",
    "Clock": "clock_pb2",
    "Double": "double_pb2",
    "Int32": "int32_pb2",
    "LaserScan": "laserscan_pb2",
    "Odometry": "odometry_pb2",
    "PointCloudPacked": "pointcloud_packed_pb2",
    "Twist": "twist_pb2",
    "WorldControl": "world_control_pb2",
}


def load_bindings() -> tuple[Any, dict[str, Any]]:
    """Return the transport's module, and each message class by its name."""
    for transport, messages in BINDINGS:
        try:
            return importlib.import_module(f"gz.{transport}"), {
                name: getattr(importlib.import_module(f"gz.{messages}.{module}"), name)
                for name, module in MODULES.items()
            }
        except ImportError:
            continue
    raise SystemExit(f"{sys.executable} cannot import gz.transport13 or gz.transport14")


def plain(value: Any) -> Any:
    """Return a protobuf message, or a field of one, as objects of the standard library."""
    if isinstance(value, (int, float, str, bytes)):
        return value
    if hasattr(value, "DESCRIPTOR"):
        names = value.DESCRIPTOR.fields_by_name
        return SimpleNamespace(**{name: plain(getattr(value, name)) for name in names})
    items = list(value)
    return items if items and isinstance(items[0], float) else [plain(item) for item in items]


class Transport:
    """A `kind` is a message type's full name, such as `gz.msgs.Twist`."""

    def __init__(self, write: Callable[[str | None, Any], None]) -> None:
        self._library, self._classes = load_bindings()
        self._node = self._library.Node()
        self._write = write
        self._publishers: dict[str, tuple[Any, str]] = {}
        self._clock_times: list[tuple[int, int]] = []  # the last two

    def advertise(self, topic: str, kind: str) -> None:
        self._publishers[topic] = self._node.advertise(topic, self._class(kind)), kind

    def publish(self, topic: str, fields: dict[str, Any]) -> None:
        publisher, kind = self._publishers[topic]
        publisher.publish_raw(self._class(kind)(**fields).SerializeToString(), kind)

    def subscribe(self, topic: str, kind: str) -> None:
        def on_message(data: bytes, _: Any) -> None:
            message = self._class(kind).FromString(data)
            if not (kind.endswith(".Clock") and self._repeats(message)):
                self._write(topic, plain(message))

        self._node.subscribe_raw(topic, on_message, kind, self._library.SubscribeOptions())

    def unsubscribe(self, topic: str) -> None:
        self._node.unsubscribe(topic)

    def unmatched(self, topics: list[str]) -> list[str]:
        """Return those of these topics that have nobody at the other end."""
        offered = self._node.topic_list()
        return [
            topic
            for topic in topics
            if not (
                self._publishers[topic][0].has_connections()
                if topic in self._publishers
                else topic in offered
            )
        ]

    def request(self, service: str, kind: str, fields: dict[str, Any], timeout: float) -> bool:
        """Call a service that answers with a Boolean. Return whether the answer came in time."""
        data = self._class(kind)(**fields).SerializeToString()
        milliseconds = round(1000 * timeout)
        return bool(self._node.request_raw(service, data, kind, "gz.msgs.Boolean", milliseconds)[0])

    def _class(self, kind: str) -> Any:
        return self._classes[kind.rpartition(".")[2]]

    def _repeats(self, clock: Any) -> bool:
        """A paused world sends its time without end. The first repeat shows that it has paused."""
        time = clock.sim.sec, clock.sim.nsec
        repeats = self._clock_times == [time, time]
        self._clock_times = [*self._clock_times[-1:], time]
        return repeats


def main() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent decides when to end
    pipe = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # what the library prints must not get among the pickles
    lock = threading.Lock()

    def write(topic: str | None, value: Any) -> None:
        try:
            with lock:
                pickle.dump((topic, value), pipe, PROTOCOL)
                pipe.flush()
        except BrokenPipeError:
            os._exit(0)

    transport = Transport(write)
    while True:
        try:
            method, arguments = pickle.load(sys.stdin.buffer)
        except EOFError:
            os._exit(0)  # the library's threads would call into a Python that is closing
        result = getattr(transport, method)(*arguments)
        if result is not None:
            write(None, result)


if __name__ == "__main__":
    if sys.argv[1:] == ["--check"]:
        load_bindings()
    else:
        main()
