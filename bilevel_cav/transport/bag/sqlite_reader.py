"""The messages of a sqlite3 bag, in the order in which they were written.

SQLite reaches rows through interior pages, which are written after their leaves. So it may find no
row at all in a file that is cut short, and there `sqlite_salvage` reads the leaves itself.
"""

from __future__ import annotations

import shutil
import sqlite3
from collections.abc import Iterator
from contextlib import closing, suppress
from pathlib import Path

from bilevel_cav.transport.bag.decoder import Channel
from bilevel_cav.transport.bag.sqlite_salvage import is_cut, salvage

SQLITE_MAGIC = b"SQLite format 3\0"
_READ_ONLY = "?mode=ro&immutable=1"  # no lock, journal or index appears beside the file


def read_sqlite(
    path: Path, scratch: Path, channels: dict[int, Channel], faults: set[str]
) -> Iterator[tuple[int, int, bytes]]:
    """Yield each message's channel, time and bytes, and fill in the channels and the faults."""
    log = path.with_name(path.name + "-wal")  # holds a killed recorder's last rows
    has_log = log.is_file() and log.stat().st_size > 0
    if has_log:  # merging it writes to the database, so work on a copy
        shutil.copyfile(log, scratch / "copy-wal")
        path = shutil.copyfile(path, scratch / "copy")
    uri = path.resolve().as_uri() + ("" if has_log else _READ_ONLY)
    last_row = 0
    with closing(sqlite3.connect(uri, uri=True)) as database:
        try:
            database.execute("PRAGMA writable_schema=ON")  # lets a file that is cut short open
            _read_channels(database, channels)
            if not has_log and is_cut(path):
                faults.add("is cut short")
            else:
                query = "SELECT id, topic_id, timestamp, data FROM messages ORDER BY id"
                for row, key, nanoseconds, data in database.execute(query):
                    last_row = row
                    if isinstance(nanoseconds, int) and isinstance(data, bytes):
                        yield key, nanoseconds, data
                return
        except sqlite3.DatabaseError as error:
            faults.add("is cut short" if is_cut(path) else f"is damaged ({error})")
    with path.open("rb") as file:
        yield from salvage(file, path.stat().st_size, last_row)


def _read_channels(database: sqlite3.Connection, channels: dict[int, Channel]) -> None:
    definitions = {}
    with suppress(sqlite3.DatabaseError):  # there are none before Iron
        query = "SELECT topic_type, encoding, encoded_message_definition FROM message_definitions"
        definitions = {kind: (encoding, text) for kind, encoding, text in database.execute(query)}
    for key, topic, kind in database.execute("SELECT id, name, type FROM topics"):
        channels[key] = Channel(topic, kind, *definitions.get(kind, ()))
