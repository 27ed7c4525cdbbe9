"""Writing a standard rosbag2: one mcap file with the message definitions, and metadata.yaml."""

from __future__ import annotations

from collections import Counter, OrderedDict
from collections.abc import Callable
from pathlib import Path
from typing import Any

import yaml
from mcap.writer import Writer

from bilevel_cav.model import topics
from bilevel_cav.model.errors import InputError
from bilevel_cav.model.scenario import Scenario
from bilevel_cav.model.scenario_file import dump_scenario
from bilevel_cav.transport.conversions import FORMAT_VERSION, RunInfo, nanoseconds, type_name
from bilevel_cav.transport.typestore import serialize, typestore

FLUSH_PERIOD = 0.5  # s of wall time. A cut mcap is readable only up to its last whole chunk.
_METADATA_VERSION = 8  # the last that gives QoS as text, as Humble expects
MOST_VEHICLES = 8000  # each has 8 topics, and an mcap holds 65,535
_RELAYED = (topics.INTENT, topics.TUNNEL, topics.TRAFFIC)  # recorded again wherever they are heard
_MOST_RELAYED = 1024  # whose serialized bytes are cached
_UNSET = {"sec": 0, "nsec": 0}
_LATCHED = {  # keep the last one, reliable, transient local
    "history": 1,
    "depth": 1,
    "reliability": 1,
    "durability": 1,
    "deadline": dict(_UNSET),
    "lifespan": dict(_UNSET),
    "liveliness": 0,
    "liveliness_lease_duration": dict(_UNSET),
    "avoid_ros_namespace_conventions": False,
}


class BagWriter:
    """Records into a new folder. Close it, or use it in a `with` block.

    Times are in seconds. Given a scenario, the bag opens with its `RunInfo`, which says that they
    are on the scenario's clock. A recorder gives none, and writes the one that it hears.

    Given a `clock` of wall time, writing flushes the file every `FLUSH_PERIOD`.
    """

    def __init__(
        self, folder: Path, scenario: Scenario | None, clock: Callable[[], float] | None = None
    ) -> None:
        if folder.is_dir() and any(folder.iterdir()):
            raise InputError(f"{folder} holds an earlier recording; choose another folder")
        folder.mkdir(parents=True, exist_ok=True)
        self._path = folder / f"{folder.name}_0.mcap"
        self._file = self._path.open("xb")
        self._mcap = Writer(self._file)
        self._mcap.start(profile="ros2")
        self._schemas: dict[str, int] = {}
        self._channels: dict[tuple[str, str], int] = {}
        self._counts: Counter[int] = Counter()
        self._relayed: OrderedDict[int, tuple[Any, bytes]] = OrderedDict()
        self._first, self._last = 2**63 - 1, 0  # ns, the earliest and the latest stamp
        self._clock = clock
        self._flushed = clock() if clock else 0.0
        if scenario is not None:
            self.write(topics.RUN_INFO, 0.0, RunInfo(dump_scenario(scenario), "simulate"))
        self.flush()

    def write(self, topic: str, time: float, message: Any) -> None:
        """Record a dataclass of `model.messages` or `model.readings`, as its ROS message."""
        _, data = self._relayed.get(id(message)) or (message, serialize(message, topic))
        if topic in _RELAYED:
            self._relayed[id(message)] = message, data  # while it is held, its id is its own
            if len(self._relayed) > _MOST_RELAYED:
                self._relayed.popitem(last=False)
        self.write_serialized(topic, type_name(type(message)), time, data)

    def write_serialized(self, topic: str, ros_type: str, time: float, data: bytes) -> None:
        """Record a message as it came from ROS. `ros_type` is like `nav_msgs/msg/Odometry`."""
        channel = self._channels.get((topic, ros_type)) or self._add_channel(topic, ros_type)
        stamp = nanoseconds(time)
        self._mcap.add_message(channel, stamp, data, stamp)
        self._counts[channel] += 1
        self._first, self._last = min(self._first, stamp), max(self._last, stamp)
        if self._clock and self._clock() - self._flushed > FLUSH_PERIOD:
            self.flush()

    def flush(self) -> None:
        """Put all on disk. Even with a clock, call it if messages may stop coming."""
        self._mcap.flush()
        if self._clock:
            self._flushed = self._clock()

    def close(self) -> None:
        if self._file.closed:
            return
        metadata = self._metadata()
        self._mcap.add_metadata("rosbag2", {"serialized_metadata": _dump(metadata)})
        self._mcap.finish()
        self._file.close()
        text = _dump({"rosbag2_bagfile_information": metadata})
        self._path.with_name("metadata.yaml").write_text(text, encoding="utf-8")

    def __enter__(self) -> BagWriter:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _add_channel(self, topic: str, ros_type: str) -> int:
        if ros_type not in self._schemas:
            text, _ = typestore().generate_msgdef(ros_type, ros_version=2)
            self._schemas[ros_type] = self._mcap.register_schema(ros_type, "ros2msg", text.encode())
        qos = {"offered_qos_profiles": _qos(topic)}
        channel = self._mcap.register_channel(topic, "cdr", self._schemas[ros_type], qos)
        self._channels[topic, ros_type] = channel
        return channel

    def _metadata(self) -> dict[str, Any]:
        def span() -> dict[str, Any]:
            return {
                "starting_time": {"nanoseconds_since_epoch": min(self._first, self._last)},
                "duration": {"nanoseconds": max(self._last - self._first, 0)},
                "message_count": sum(self._counts.values()),
            }

        hashes = {ros_type: typestore().hash_rihs01(ros_type) for ros_type in self._schemas}
        described = [
            {
                "topic_metadata": {
                    "name": topic,
                    "type": ros_type,
                    "serialization_format": "cdr",
                    "offered_qos_profiles": _qos(topic),
                    "type_description_hash": hashes[ros_type],
                },
                "message_count": self._counts[channel],
            }
            for (topic, ros_type), channel in self._channels.items()
        ]
        return {
            "version": _METADATA_VERSION,
            "storage_identifier": "mcap",
            **span(),
            "topics_with_message_count": described,
            "compression_format": "",
            "compression_mode": "",
            "relative_file_paths": [self._path.name],
            "files": [{"path": self._path.name, **span()}],
            "custom_data": {"bilevel_cav_format": str(FORMAT_VERSION)},
            "ros_distro": "jazzy",
        }


def _dump(tree: Any) -> str:
    return yaml.dump(tree, Dumper=getattr(yaml, "CSafeDumper", yaml.SafeDumper), sort_keys=False)


def _qos(topic: str) -> str:
    """Return what a player offers. Where this is empty, it takes its default."""
    return yaml.safe_dump([_LATCHED]) if topic in topics.LATCHED else ""
