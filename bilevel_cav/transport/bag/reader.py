"""Reading a bag of ROS 2 or ROS 1 as a stream, damaged or not, with no ROS and read-only."""

from __future__ import annotations

import re
import tempfile
from collections.abc import Collection, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import yaml
import zstandard
from rosbags.typesys.store import Typestore

from bilevel_cav.model.errors import InputError
from bilevel_cav.transport.bag.decoder import Channel, Decoder
from bilevel_cav.transport.bag.mcap_reader import MCAP_MAGIC, read_mcap
from bilevel_cav.transport.bag.ros1_reader import ROS1_MAGIC, read_ros1
from bilevel_cav.transport.bag.sqlite_reader import SQLITE_MAGIC, read_sqlite

ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"
# Not needed, and slow to parse where each of a thousand vehicles has its topics.
_TOPIC_LIST = re.compile(rb"(?ms)^( +)topics_with_message_count:.*?(?=^\1[a-z])")
_USAGE = "give a rosbag2 folder, its metadata.yaml, or a .db3, .mcap or .bag file"


class RawMessage(NamedTuple):
    """One message, still serialized."""

    channel: Channel
    nanoseconds: int  # when it was recorded
    data: bytes

    @property
    def topic(self) -> str:
        return self.channel.topic

    @property
    def type(self) -> str:
        return self.channel.type

    @property
    def time(self) -> float:
        return self.nanoseconds / 10**9


class Bag:
    """A folder, its metadata.yaml or a bare data file, which may be split, compressed or cut.

    Raises `InputError` if it is no bag. `types` serves messages that the bag does not define, ahead
    of the standard ones. `topics`, `count` and `damage` are whole once a pass has reached the end.
    """

    def __init__(self, path: Path | str, types: Typestore | None = None) -> None:
        self.path = Path(path)
        self.files, self.expected = _find(self.path)  # the count of messages in the metadata
        self.topics: dict[str, str] = {}  # each one's type, silent topics included
        self.count = 0  # of the messages read, on every topic
        self.damage: list[str] = []  # sentences for the user; none if the bag is whole
        self._decoder = Decoder(types)

    def records(self, topics: Collection[str] | None = None) -> Iterator[RawMessage]:
        """Yield the messages of these topics, or of all, in the order in which they are stored."""
        self.count = 0
        self.damage = []
        for file in self.files:
            channels: dict[int, Channel] = {}
            faults: set[str] = set()
            for key, nanoseconds, data in _read_file(file, channels, faults):
                channel = channels.get(key)
                if channel is None:
                    faults.add("holds messages whose topic is lost")
                    continue
                self.count += 1
                if topics is None or channel.topic in topics:
                    self.topics[channel.topic] = channel.type
                    yield RawMessage(channel, nanoseconds, _unpacked(data))
            self.topics.update((channel.topic, channel.type) for channel in channels.values())
            self.damage += [f"{file.name} {fault}" for fault in sorted(faults)]
        self._sum_up_damage()

    def decode(self, raw: RawMessage) -> Any | None:
        """Return the rosbags message, or None if its type is unknown or its bytes do not fit."""
        return self._decoder.decode(raw.channel, raw.data)

    def _sum_up_damage(self) -> None:
        if self.damage and not self.count:
            raise InputError(f"{self.path}: no message can be read: {'; '.join(self.damage)}")
        if self.expected is not None and self.count < self.expected:
            share = 100 * self.count // self.expected
            self.damage.append(f"read {self.count} of {self.expected} messages ({share}%)")
        elif self.damage:
            self.damage.append(f"read {self.count} messages")


def _find(path: Path) -> tuple[list[Path], int | None]:
    """Return the data files in order, and how many messages the metadata promises."""
    if not path.exists():
        raise InputError(f"{path} does not exist; {_USAGE}")
    if path.is_file() and path.suffix not in (".yaml", ".yml"):
        if not _is_data(path):
            raise InputError(f"{path} is not a bag; {_USAGE}")
        return [path], None
    folder = path if path.is_dir() else path.parent
    names, expected = _metadata(folder / "metadata.yaml" if path.is_dir() else path)
    if path.is_file() and not names and path.name != "metadata.yaml":
        raise InputError(f"{path} is not a bag's metadata; {_USAGE}")
    files = [folder / name for name in names]
    if not files or not all(file.is_file() for file in files):
        found = {file for file in folder.iterdir() if file.is_file() and _is_data(file)}
        # A player leaves an unpacked copy beside each compressed file.
        found -= {file.with_suffix("") for file in found if file.suffix == ".zstd"}
        files = sorted(found, key=_natural_order)
    if not files and (folder / "bag").is_dir():  # a run folder
        return _find(folder / "bag")
    if not files:
        raise InputError(f"{folder} holds no .db3 or .mcap data; {_USAGE}")
    return files, expected


def _metadata(path: Path) -> tuple[list[str], int | None]:
    """Return the files' names and the count of messages. The data can do without either."""
    with suppress(OSError, yaml.YAMLError, LookupError, TypeError, ValueError):
        text = _TOPIC_LIST.sub(b"", path.read_bytes())
        information = yaml.safe_load(text)["rosbag2_bagfile_information"]
        names = [Path(name).name for name in information["relative_file_paths"]]
        return names, int(information["message_count"])
    return [], None


def _natural_order(path: Path) -> str:
    return re.sub(r"\d+", lambda digits: digits[0].zfill(20), path.name)


def _head(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(len(SQLITE_MAGIC))


def _is_data(path: Path) -> bool:
    named = path.suffix in (".db3", ".mcap")
    return named or _head(path).startswith((SQLITE_MAGIC, MCAP_MAGIC, ZSTD_MAGIC, ROS1_MAGIC))


def _read_file(
    path: Path, channels: dict[int, Channel], faults: set[str]
) -> Iterator[tuple[int, int, bytes]]:
    """Yield each message's channel, time and bytes, and fill in the channels and the faults."""
    with tempfile.TemporaryDirectory(prefix="bilevel_cav_") as scratch:
        if _head(path).startswith(ZSTD_MAGIC):
            packed = path
            path = Path(scratch, "unpacked")
            with packed.open("rb") as source, path.open("wb") as target:
                try:
                    zstandard.ZstdDecompressor().copy_stream(source, target)
                except zstandard.ZstdError:
                    faults.add("cannot be unpacked to its end")
        head = _head(path)
        if head.startswith(MCAP_MAGIC):
            yield from read_mcap(path, channels, faults)
        elif head == SQLITE_MAGIC:
            yield from read_sqlite(path, Path(scratch), channels, faults)
        elif head.startswith(ROS1_MAGIC):
            yield from read_ros1(path, channels, faults)
        else:
            faults.add("is neither sqlite3 nor mcap" if head else "is empty")


def _unpacked(data: bytes) -> bytes:
    """Undo compression by message. No CDR message starts as a zstd frame does."""
    if data.startswith(ZSTD_MAGIC):
        with suppress(zstandard.ZstdError):
            return zstandard.ZstdDecompressor().decompressobj().decompress(data)
    return data
