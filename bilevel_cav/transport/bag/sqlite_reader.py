"""The messages of a sqlite3 bag, in the order in which they were written.

SQLite reaches rows through interior pages, which are written after their leaves. So it may find no
row at all in a file that is cut short, and there the leaves are read as its file format lays down.
"""

from __future__ import annotations

import shutil
import sqlite3
from collections.abc import Iterator
from contextlib import closing, suppress
from pathlib import Path
from typing import BinaryIO

from bilevel_cav.transport.bag.decoder import Channel

SQLITE_MAGIC = b"SQLite format 3\0"
_TABLE_LEAF = b"\x0d"
_INTEGER_SIZES = {1: 1, 2: 2, 3: 3, 4: 4, 5: 6, 6: 8, 8: 0, 9: 0}  # by serial type


def read_sqlite(
    path: Path, scratch: Path, channels: dict[int, Channel], faults: set[str]
) -> Iterator[tuple[int, int, bytes]]:
    """Yield each message's channel, time and bytes, and fill in the channels and the faults."""
    options = "?mode=ro&immutable=1"  # no lock, journal or index appears beside the file
    log = path.with_name(path.name + "-wal")
    if log.is_file() and log.stat().st_size:  # a killed recorder's last rows; only a copy may merge
        shutil.copyfile(log, scratch / "copy-wal")
        path, options = shutil.copyfile(path, scratch / "copy"), ""
    last = 0
    with closing(sqlite3.connect(path.resolve().as_uri() + options, uri=True)) as database:
        try:
            database.execute("PRAGMA writable_schema=ON")  # lets a file that is cut short open
            _read_channels(database, channels)
            if options and _is_cut(path):
                faults.add("is cut short")
            else:
                query = "SELECT id, topic_id, timestamp, data FROM messages ORDER BY id"
                for last, key, nanoseconds, data in database.execute(query):  # noqa: B007
                    if isinstance(nanoseconds, int) and isinstance(data, bytes):
                        yield key, nanoseconds, data
                return
        except sqlite3.DatabaseError as error:
            faults.add("is cut short" if _is_cut(path) else f"is damaged ({error})")
    with path.open("rb") as file:
        yield from _salvage(file, path.stat().st_size, last)


def _read_channels(database: sqlite3.Connection, channels: dict[int, Channel]) -> None:
    definitions = {}
    with suppress(sqlite3.DatabaseError):  # there are none before Iron
        query = "SELECT topic_type, encoding, encoded_message_definition FROM message_definitions"
        definitions = {kind: (encoding, text) for kind, encoding, text in database.execute(query)}
    for key, topic, kind in database.execute("SELECT id, name, type FROM topics"):
        channels[key] = Channel(topic, kind, *definitions.get(kind, ()))


def _page_size(header: bytes) -> int:
    size = int.from_bytes(header[16:18], "big")
    return size if size >= 512 else 65536


def _is_cut(path: Path) -> bool:
    with path.open("rb") as file:
        header = file.read(32)
    return path.stat().st_size < _page_size(header) * max(1, int.from_bytes(header[28:], "big"))


def _salvage(file: BinaryIO, size: int, after: int) -> Iterator[tuple[int, int, bytes]]:
    """Yield the messages beyond a row id, from every leaf page that is whole."""
    page_size = _page_size(file.read(18))

    def read_page(number: int) -> bytes:
        if not 1 < number <= size // page_size:
            raise IndexError(number)
        file.seek((number - 1) * page_size)
        return file.read(page_size)

    def cells(page: bytes) -> Iterator[tuple[int, int, int]]:
        """Yield each row's id, and its payload's start and length."""
        with suppress(IndexError):
            for n in range(int.from_bytes(page[3:5], "big") if page[:1] == _TABLE_LEAF else 0):
                length, at = _varint(page, int.from_bytes(page[8 + 2 * n : 10 + 2 * n], "big"))
                yield *_varint(page, at), length

    def payload(page: bytes, at: int, length: int) -> bytes:
        local = length
        if length > page_size - 35:
            least = (page_size - 12) * 32 // 255 - 23
            local = least + (length - least) % (page_size - 4)
            local = local if local <= page_size - 35 else least
        data, link = bytearray(page[at : at + local]), page[at + local : at + local + 4]
        while len(data) < min(length, size):
            overflow = read_page(int.from_bytes(link, "big"))
            link = overflow[:4]
            data += overflow[4:]
        return bytes(data[:length])

    numbers = range(2, size // page_size + 1)
    leaves = [(first[0], n) for n in numbers if (first := next(cells(read_page(n)), None))]
    for _, number in sorted(leaves):
        page = read_page(number)
        for row, at, length in cells(page):
            with suppress(LookupError):  # another table's row, or one whose end is lost
                if row > after:
                    yield _message(payload(page, at, length))
                    after = row


def _message(record: bytes) -> tuple[int, int, bytes]:
    """Unpack a row of id (stored as null), topic, time and blob, or raise `LookupError`."""
    start, at = _varint(record, 0)
    blob, end = _varint(record, at + 3)
    if record[at] != 0 or end != start or blob < 12 or blob % 2:
        raise LookupError
    numbers = []
    for serial in record[at + 1 : at + 3]:
        width = _INTEGER_SIZES[serial]
        stored = int.from_bytes(record[start : start + width], "big", signed=True)
        numbers.append(stored if width else serial - 8)
        start += width
    return numbers[0], numbers[1], record[start:]


def _varint(data: bytes, at: int) -> tuple[int, int]:
    """Return a number of up to 56 bits, and where it ends."""
    value = 0
    for end in range(at, at + 8):
        value = value << 7 | data[end] & 0x7F
        if data[end] < 0x80:
            break
    return value, end + 1
