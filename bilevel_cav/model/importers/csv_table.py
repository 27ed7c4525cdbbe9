"""A CSV file as spreadsheets and traffic counters save it, and the words and numbers in it."""

from __future__ import annotations

import csv
import io
import re
import unicodedata
from pathlib import Path
from typing import NamedTuple

from bilevel_cav.model import yaml_text
from bilevel_cav.model.errors import InputError
from bilevel_cav.model.importers.files import read_bytes
from bilevel_cav.model.units import converted

MAX_TABLE_BYTES = 64 * 2**20
DELIMITERS = ",;\t|"
SNIFFED_LINES = 200
SPREADSHEET_MARKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_CLOCK = re.compile(r"(?i)(?<![\d:])(\d{1,2}):(\d\d)(?::(\d\d(?:[.,]\d+)?))?\s*(?:([ap])\.?m\.?)?")
_DATE = re.compile(r"\d{1,4}[-/.]\d{1,2}[-/.]\d{1,4}")


class Row(NamedTuple):
    line: int
    cells: list[str]

    def cell(self, column: int | None) -> str:
        return self.cells[column] if column is not None and column < len(self.cells) else ""


class Table(NamedTuple):
    rows: list[Row]  # but for the empty ones and comments
    delimiter: str


def read_table(path: Path) -> Table:
    data = read_bytes(path, MAX_TABLE_BYTES)
    if data.startswith(SPREADSHEET_MARKS):
        raise InputError("is a workbook; save its sheet as CSV")
    text = yaml_text.decode(data, str(path)).translate(yaml_text.STRAY_CHARACTERS)
    lines = text.splitlines()[:SNIFFED_LINES]
    # The one that most lines have. A comma may be a decimal one, so any other wins a draw.
    delimiter = max(reversed(DELIMITERS), key=lambda each: sum(each in line for line in lines))
    reader = csv.reader(io.StringIO(text, newline=None), delimiter=delimiter, skipinitialspace=True)
    try:
        rows = [Row(reader.line_num, [_unwrapped(cell) for cell in cells]) for cells in reader]
    except csv.Error as error:
        raise InputError(f"line {reader.line_num}: is not CSV ({error})") from None
    kept = [row for row in rows if any(row.cells) and not re.match("# |#$|sep=", row.cells[0])]
    return Table(kept, delimiter)


def words(text: str) -> list[str]:
    """Return the words of a heading or a label, in lower case and with no accent or unit."""
    plain = unicodedata.normalize("NFKD", text).encode("ascii", "ignore").decode()
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Za-z])(?=\d)|(?<=\d)(?=[A-Za-z])", " ", plain)
    return re.findall(r"[a-z]+|\d+", re.sub(r"[(\[].*?[)\]]", "", spaced).lower())


def count_in(text: str) -> float:
    """Read a number of vehicles. An empty cell or a dash is none."""
    if text in ("", "-", "*", "\N{EN DASH}", "\N{EM DASH}"):
        return 0.0
    if re.fullmatch(r"[1-9]\d{0,2}([.,' ’]\d{3})+", text):  # noqa: RUF001 (vehicles are whole)
        return float(re.sub(r"\D", "", text))
    if grouped := re.fullmatch(r"([1-9]\d{0,2}(?:([.,' ])\d{3})+)[.,](\d{1,2})", text):
        return float(f"{grouped[1].replace(grouped[2], '')}.{grouped[3]}")
    if not re.fullmatch(r"\+?\d+([.,]\d*)?([eE][-+]?\d{1,2})?", text):
        raise InputError(f"{text!r:.40} is no count; write a number from 0 up")
    return float(text.replace(",", "."))


def clock_times(text: str) -> list[float]:
    """Return the seconds since midnight of each time in a cell, as in `7:00 - 7:15 AM`."""
    text = re.sub(r"(?<=\d)(Z|\+\d\d:?\d\d)$|(?<=:\d\d:\d\d)-\d\d:\d\d$", "", text)  # the zone
    found = _CLOCK.findall(re.sub(r"(?<=\d)T(?=\d)", " ", text))
    times = []
    for hours, minutes, seconds, half in found:
        half = (half or found[-1][-1]).lower()
        hour = int(hours) % 12 + 12 * (half == "p") if half else int(hours)
        times.append(3600 * hour + 60 * int(minutes) + float(seconds.replace(",", ".") or 0))
    if len(times) == 2 and times[0] > times[1] and not found[0][-1] and found[1][-1]:
        times[0] -= 12 * 3600  # as in 11:45 - 12:00 PM
    return times


def date_in(text: str) -> str:
    found = _DATE.search(text)
    return found[0] if found else ""


def seconds_in(text: str) -> float:
    text = text.replace(",", ".")
    if re.fullmatch(r"\+?(\d+\.?\d*|\.\d+)([eE][-+]?\d{1,2})?", text):
        return float(text)
    if (value := converted(text, "s")) is None:
        raise InputError(f"{text!r:.40} is no time; write seconds, or a time such as 7:15")
    return value


def _unwrapped(cell: str) -> str:
    """Undo what keeps a spreadsheet from changing a cell: ="0715", or an apostrophe before it."""
    cell = cell.strip()
    if formula := re.fullmatch(r'="(.*)"', cell):
        return formula[1]
    return cell[1:] if re.match(r"'['\s]*[=+\-@\d]", cell) else cell
