"""CSV files that a program and a spreadsheet both read correctly."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TextIO

# A spreadsheet runs such a cell as a formula, even in quotes, unless an apostrophe comes first.
_FORMULA = re.compile(r"['\s]*[=+\-@]")


def cell(value: object) -> str:
    """Return a number bare, None as nothing, and text in quotes."""
    if isinstance(value, str):
        text = f"'{value}" if _FORMULA.match(value) else value
        return '"' + text.replace('"', '""') + '"'
    if isinstance(value, float):
        return repr(round(float(value), 6))
    return "" if value is None else str(value)


def open_table(path: Path, header: Sequence[str], texts: Iterable[str]) -> TextIO:
    """Start a file. It has the byte order mark that Excel wants only if `texts` need it."""
    plain = all(text.isascii() for text in texts)
    file = path.open("w", encoding="utf-8" if plain else "utf-8-sig", newline="")
    file.write(",".join(header) + "\n")
    return file


def write_table(path: Path, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    lines = [",".join(map(cell, row)) + "\n" for row in rows]
    with open_table(path, header, lines) as file:
        file.writelines(lines)
