"""The messages of an mcap file, from front to back.

The index is at the end, so a cut file has none. The `mcap` library also gives up the whole of a cut
chunk, which may be the whole recording, and everything after a corrupt one.
"""

from __future__ import annotations

import io
import struct
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

import lz4.frame
import zstandard
from mcap import records
from mcap.data_stream import ReadDataStream
from mcap.exceptions import McapError
from mcap.opcode import Opcode
from rosbags.typesys.msg import normalize_msgtype

from bilevel_cav.transport.bag.decoder import ROS1, Channel

MCAP_MAGIC = b"\x89MCAP0\r\n"
_FRAME = struct.Struct("<BQ")  # opcode, length
_MESSAGE = struct.Struct("<H4xQ8x")  # channel, log time
_CHUNK = struct.Struct("<24xII")  # CRC, length of the compression's name
_RECORDS_LENGTH_SIZE = 8  # bytes between the compression's name and the records
_CORRUPT = (struct.error, McapError, UnicodeDecodeError, zstandard.ZstdError, RuntimeError)


def read_mcap(
    path: Path, channels: dict[int, Channel], faults: set[str]
) -> Iterator[tuple[int, int, bytes]]:
    """Yield each message's channel, time and bytes, and fill in the channels and the faults."""
    schemas: dict[int, tuple[str, str, str]] = {}
    for opcode, body in _unchunked(path, faults):
        try:
            if opcode == Opcode.MESSAGE:
                key, nanoseconds = _MESSAGE.unpack_from(body)
                yield key, nanoseconds, body[_MESSAGE.size :]
            elif opcode == Opcode.SCHEMA:
                schema = records.Schema.read(ReadDataStream(io.BytesIO(body)))
                text = schema.data.decode(errors="replace")
                name = normalize_msgtype(schema.name) if schema.encoding == ROS1 else schema.name
                schemas[schema.id] = name, schema.encoding, text
            elif opcode == Opcode.CHANNEL:
                channel = records.Channel.read(ReadDataStream(io.BytesIO(body)))
                kind = schemas.get(channel.schema_id, ("unknown", "", ""))
                channels[channel.id] = Channel(channel.topic, *kind)
        except _CORRUPT:
            faults.add("has corrupt records, which are left out")


def _unchunked(path: Path, faults: set[str]) -> Iterator[tuple[int, bytes]]:
    """Yield the opcode and body of every whole record, those within chunks included."""
    with path.open("rb") as file:
        file.seek(len(MCAP_MAGIC))
        for opcode, body, whole in _frames(file, path.stat().st_size):
            if opcode == Opcode.FOOTER:
                return
            if opcode == Opcode.CHUNK:
                try:
                    data = _contents(body, whole)
                except _CORRUPT:
                    faults.add("has corrupt chunks, which are left out")
                    continue
                yield from _whole_records(data)
            elif whole:
                yield opcode, body
    faults.add("is cut short")


def _whole_records(data: bytes) -> Iterator[tuple[int, bytes]]:
    frames = _frames(io.BytesIO(data), len(data))
    return ((opcode, body) for opcode, body, whole in frames if whole)


def _frames(stream: BinaryIO, size: int) -> Iterator[tuple[int, bytes, bool]]:
    """Yield each record's opcode and body, and whether all of the body is there."""
    while len(frame := stream.read(_FRAME.size)) == _FRAME.size:
        opcode, length = _FRAME.unpack(frame)
        if opcode == 0:  # the zeros that a power cut leaves
            return
        whole = length <= size - stream.tell()
        if whole or opcode == Opcode.CHUNK:
            yield opcode, stream.read(min(length, size)), whole
        if not whole:
            return


def _contents(chunk: bytes, whole: bool) -> bytes:
    """Return as much of a chunk's records as can be unpacked."""
    if len(chunk) < _CHUNK.size:
        return b""
    crc, name_length = _CHUNK.unpack_from(chunk)
    name_end = _CHUNK.size + name_length
    compression = chunk[_CHUNK.size : name_end]
    data = chunk[name_end + _RECORDS_LENGTH_SIZE :]
    if compression == b"zstd":
        data = zstandard.ZstdDecompressor().decompressobj().decompress(data)
    elif compression == b"lz4":
        data = lz4.frame.LZ4FrameDecompressor().decompress(data)
    if whole and crc and zlib.crc32(data) != crc:
        raise McapError("wrong CRC")
    return data
