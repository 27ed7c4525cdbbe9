"""The messages of a ROS 1 bag, through rosbags."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path

from rosbags.rosbag1 import Reader, ReaderError

from bilevel_cav.transport.bag.decoder import ROS1, Channel

ROS1_MAGIC = b"#ROSBAG"


def read_ros1(
    path: Path, channels: dict[int, Channel], faults: set[str]
) -> Iterator[tuple[int, int, bytes]]:
    """Yield each message's channel, time and bytes, and fill in the channels and the faults."""
    try:
        with Reader(path) as reader:
            for each in reader.connections:
                channels[each.id] = Channel(each.topic, each.msgtype, ROS1, each.msgdef.data)
            for connection, nanoseconds, data in reader.messages():
                yield connection.id, nanoseconds, data
    except PermissionError:
        raise
    except Exception as error:  # corrupt bytes fail in rosbags, or in a decompressor, in any way
        cause = str(error).rstrip(".") if isinstance(error, ReaderError) else "corrupt data"
        faults.add(f"is a damaged ROS 1 bag ({cause}); mend it with `rosbag reindex`")
