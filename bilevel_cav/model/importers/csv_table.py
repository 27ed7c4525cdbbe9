"""A CSV file as spreadsheets and traffic counters save it, and the words and numbers in it."""

from __future__ import annotations

import csv
import io
import re
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from bilevel_cav.model import yaml_text
from bilevel_cav.model.errors import InputError
from bilevel_cav.model.importers.files import read_bytes

MAX_TABLE_BYTES = 64 * 2**20
DELIMITERS = ",;\t|"
SNIFFED_LINES = 200
SPREADSHEET_MARKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_GROUPED = r"[1-9]\d{0,2}(?:([.,' \u2019])\d{3})+"  # as in 1,200 or 1 200


class Row(NamedTuple):
    line: int
    cells: list[str]

    def cell(self, column: int | None) -> str:
        return self.cells[column] if column is not None and column < len(self.cells) else ""


def read_table(path: Path) -> list[Row]:
    """Return the rows, but for empty ones and comments."""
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
    return [row for row in rows if any(row.cells) and not re.match("# |#$|sep=", row.cells[0])]


def words(text: str) -> list[str]:
    """Return the words of a heading or a label, in lower case and with no accent or unit."""
    plain = unicodedata.normalize("NFKD", text).encode("ascii", "ignore").decode()
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Za-z])(?=\d)|(?<=\d)(?=[A-Za-z])", " ", plain)
    return re.findall(r"[a-z]+|\d+", re.sub(r"[(\[].*?[)\]]", "", spaced).lower())


def number_in(text: str) -> float | None:
    """Read a number from 0 up, with a decimal point or comma. Its thousands may be set apart."""
    text = unicodedata.normalize("NFKC", text)
    if grouped := re.fullmatch(rf"({_GROUPED})[.,](\d+)", text):
        whole, mark, decimals = grouped.groups()
        if text[len(whole)] != mark:
            return float(f"{whole.replace(mark, '')}.{decimals}")
    if re.fullmatch(r"\+?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d{1,2})?", text):
        return float(text.replace(",", "."))
    return float(re.sub(r"\D", "", text)) if re.fullmatch(_GROUPED, text) else None


def count_in(text: str) -> float:
    """Read a number of vehicles. An empty cell or a dash is none."""
    if text in ("", "-", "*", "\N{EN DASH}", "\N{EM DASH}"):
        return 0.0
    is_whole = re.fullmatch(_GROUPED, text)  # nobody counts 1.200 vehicles
    if (count := number_in(re.sub(r"\D", "", text) if is_whole else text)) is None:
        raise InputError(f"{text!r:.40} is no count; write a number from 0 up")
    return count


@contextmanager
def on_line(row: Row) -> Iterator[None]:
    """Put a row's line before the message of an error."""
    try:
        yield
    except InputError as error:
        raise InputError(f"line {row.line}: {error}") from None


def _unwrapped(cell: str) -> str:
    """Undo what keeps a spreadsheet from changing a cell: ="0715", or an apostrophe before it."""
    cell = cell.strip()
    if formula := re.fullmatch(r'="(.*)"', cell):
        return formula[1]
    return cell[1:] if re.match(r"'['\s]*[=+\-@\d]", cell) else cell
