"""Bags as other recorders write them, made with rosbags' and mcap's own writers."""

import mcap.writer
from rosbags import rosbag1
from rosbags.rosbag2 import CompressionFormat, CompressionMode, StoragePlugin, Writer
from rosbags.typesys import Stores, get_typestore

from bilevel_cav.transport.typestore import typestore


def write_bag(folder, entries, storage="sqlite3", compression=None, types=None):
    """Write entries of topic, seconds and message, and return the data file."""
    types = types or typestore()
    writer = Writer(folder, version=8, storage_plugin=StoragePlugin[storage.upper()])
    if compression:
        writer.set_compression(CompressionMode[compression.upper()], CompressionFormat.ZSTD)
    with writer:
        connections = {}
        for topic, time, message in entries:
            kind = message.__msgtype__
            if topic not in connections:
                connections[topic] = writer.add_connection(topic, kind, typestore=types)
            if time is not None:  # otherwise the topic is silent
                writer.write(
                    connections[topic], round(time * 1e9), types.serialize_cdr(message, kind)
                )
    return next(path for path in folder.iterdir() if path.suffix != ".yaml")


def write_ros1_bag(folder, entries, storage):
    """Write one topic's entries as a ROS 1 `bag`, a `bz2` one, or an `mcap`. Return the file."""
    new, old = typestore(), get_typestore(Stores.ROS1_NOETIC)
    topic, _, first = entries[0]
    kind = first.__msgtype__
    rows = [
        (round(time * 1e9), bytes(new.cdr_to_ros1(new.serialize_cdr(message, kind), kind)))
        for _, time, message in entries
    ]
    if storage == "mcap":
        with (path := folder / "old.mcap").open("wb") as file:
            writer = mcap.writer.Writer(file)
            writer.start("ros1")
            definition = old.generate_msgdef(kind)[0].encode()
            schema = writer.register_schema(kind.replace("/msg/", "/"), "ros1msg", definition)
            channel = writer.register_channel(topic, "ros1", schema)
            for time, data in rows:
                writer.add_message(channel, time, data, time)
            writer.finish()
        return path
    writer = rosbag1.Writer(path := folder / "old.bag")
    if storage == "bz2":
        writer.set_compression(writer.CompressionFormat.BZ2)
    with writer:
        connection = writer.add_connection(topic, kind, typestore=old)
        for time, data in rows:
            writer.write(connection, time, data)
    return path
