"""The messages in the leaf pages of a damaged sqlite3 bag, read by SQLite's file format.

The format's terms: a table's leaf page holds *cells*, each with a row id and a *payload*. A payload
too long for its page goes on in a chain of overflow pages. It starts with a header that gives the
*serial type* of each column.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO, NamedTuple

# In the file's header.
_PAGE_SIZE = slice(16, 18)
_PAGE_COUNT = slice(28, 32)
_SMALLEST_PAGE, _LARGEST_PAGE = 512, 65536  # bytes; the largest is stored as 1

# In a page.
_TABLE_LEAF = b"\x0d"  # its first byte
_CELL_COUNT = slice(3, 5)
_CELL_POINTERS = 8  # where they start, at two bytes each
_LINK_SIZE = 4  # bytes of the number of the next overflow page

# Serial types.
_NULL = 0
_ZERO = 8  # and 9 is the number 1; neither takes any bytes
_FIRST_BLOB = 12  # a blob's is even
_INTEGER_SIZES = {1: 1, 2: 2, 3: 3, 4: 4, 5: 6, 6: 8, 8: 0, 9: 0}


class _Cell(NamedTuple):
    row: int
    start: int  # of its payload, in the page
    length: int


def is_cut(path: Path) -> bool:
    """Say whether a file is shorter than its header says."""
    with path.open("rb") as file:
        header = file.read(_PAGE_COUNT.stop)
    return path.stat().st_size < _page_size(header) * max(1, _unsigned(header[_PAGE_COUNT]))


def salvage(file: BinaryIO, size: int, last_row: int) -> Iterator[tuple[int, int, bytes]]:
    """Yield the channel, time and bytes of the messages after a row, from every whole leaf page."""
    pages = _Pages(file, size)
    for number in pages.leaves():
        page = pages.read(number)
        for cell in _cells(page):
            with suppress(LookupError):  # another table's row, or one whose end is lost
                if cell.row > last_row:
                    yield _message(pages.payload(page, cell))
                    last_row = cell.row


class _Pages:
    """The whole pages of a file. They are numbered from 1, and the first holds no message."""

    def __init__(self, file: BinaryIO, size: int) -> None:
        self._file = file
        self._file_size = size
        self._page_size = _page_size(file.read(_PAGE_SIZE.stop))
        self._count = size // self._page_size

    def read(self, number: int) -> bytes:
        if not 1 < number <= self._count:
            raise IndexError(number)
        self._file.seek((number - 1) * self._page_size)
        return self._file.read(self._page_size)

    def leaves(self) -> list[int]:
        """Return the numbers of the leaf pages, in the order of their first rows."""
        found = []
        for number in range(2, self._count + 1):
            if first := next(_cells(self.read(number)), None):
                found.append((first.row, number))
        return [number for _, number in sorted(found)]

    def payload(self, page: bytes, cell: _Cell) -> bytes:
        end = cell.start + self._local_length(cell.length)
        data = bytearray(page[cell.start : end])
        link = page[end : end + _LINK_SIZE]
        while len(data) < min(cell.length, self._file_size):
            overflow = self.read(_unsigned(link))
            link = overflow[:_LINK_SIZE]
            data += overflow[_LINK_SIZE:]
        return bytes(data[: cell.length])

    def _local_length(self, length: int) -> int:
        """Return how much of a payload is in its leaf page. The formulas are the format's."""
        most = self._page_size - 35
        if length <= most:
            return length
        least = (self._page_size - 12) * 32 // 255 - 23
        local = least + (length - least) % (self._page_size - _LINK_SIZE)
        return local if local <= most else least


def _page_size(header: bytes) -> int:
    size = _unsigned(header[_PAGE_SIZE])
    return size if size >= _SMALLEST_PAGE else _LARGEST_PAGE


def _cells(page: bytes) -> Iterator[_Cell]:
    """Yield a page's cells up to the first corrupt one, if it is a leaf of a table."""
    if not page.startswith(_TABLE_LEAF):
        return
    with suppress(IndexError):
        for n in range(_unsigned(page[_CELL_COUNT])):
            pointer = _CELL_POINTERS + 2 * n
            length, at = _varint(page, _unsigned(page[pointer : pointer + 2]))
            row, start = _varint(page, at)
            yield _Cell(row, start, length)


def _message(payload: bytes) -> tuple[int, int, bytes]:
    """Unpack a row of id (stored as null), topic, time and blob, or raise `LookupError`."""
    header_length, at = _varint(payload, 0)
    blob_type, header_end = _varint(payload, at + 3)
    id_type, topic_type, time_type = payload[at : at + 3]  # each of these takes one byte
    is_blob = blob_type >= _FIRST_BLOB and blob_type % 2 == 0
    if id_type != _NULL or header_end != header_length or not is_blob:
        raise LookupError
    topic, at = _integer(payload, header_length, topic_type)
    nanoseconds, at = _integer(payload, at, time_type)
    return topic, nanoseconds, payload[at:]


def _integer(payload: bytes, at: int, serial_type: int) -> tuple[int, int]:
    """Return a column's integer, and where it ends."""
    width = _INTEGER_SIZES[serial_type]
    if not width:
        return serial_type - _ZERO, at
    return int.from_bytes(payload[at : at + width], "big", signed=True), at + width


def _varint(data: bytes, at: int) -> tuple[int, int]:
    """Return a number of up to 56 bits, and where it ends."""
    value = 0
    for end in range(at, at + 8):
        value = value << 7 | data[end] & 0x7F
        if data[end] < 0x80:
            break
    return value, end + 1


def _unsigned(data: bytes) -> int:
    return int.from_bytes(data, "big")
