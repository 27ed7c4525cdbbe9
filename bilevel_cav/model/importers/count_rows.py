"""The rows of a table of traffic that hold its data, without titles, totals and notes."""

from __future__ import annotations

import re
from itertools import pairwise

from bilevel_cav.model.errors import InputError
from bilevel_cav.model.importers.count_columns import (
    TOTALS,
    Columns,
    find_header,
    movement_in,
    road_in,
)
from bilevel_cav.model.importers.count_times import clock_times
from bilevel_cav.model.importers.csv_table import Row, words

MERGED_ROLES = ("junction", "date", "start", "end", "road")  # often written once for several rows


def data_rows(rows: list[Row], site: str | None, name: str) -> tuple[Columns, list[Row]]:
    """`site` picks one junction of several. `name` is the file's, for a message."""
    rows = _lane_section(rows)
    columns, place = find_header(rows)
    body = [
        row for row in _without_repeated_headers(rows, place, columns) if _is_data(row, columns)
    ]
    if body and _holds_units(body[0], columns):
        del body[0]
    # Where every row says "AM peak", that is a label and marks no total.
    kept = [row for row in body if not _is_total(row, columns)] or body
    if not kept:
        raise InputError("has no rows below its header")
    return columns, _of_one_site(_filled_down(kept, columns), columns, site, name)


def _lane_section(rows: list[Row]) -> list[Row]:
    """Return the section [Lanes] of a combined UTDF file, or all of any other table."""
    marks = [n for n, row in enumerate(rows) if re.fullmatch(r"\[.+\]", row.cells[0])]
    for first, end in pairwise([*marks, len(rows)]):
        if rows[first].cells[0].lower() == "[lanes]":
            return rows[first + 1 : end]
    return rows


def _without_repeated_headers(rows: list[Row], place: int, columns: Columns) -> list[Row]:
    """Return the rows below the header. Each page may repeat it, but none may change it."""
    heads = [row.cells for row in rows[max(place - 2, 0) : place + 1]]
    for n, row in enumerate(rows[place + 1 :], start=place + 1):
        if not re.search(r"\d", "".join(row.cells)) and any(map(movement_in, row.cells)):
            other = Columns(rows, n)
            if other.is_complete and other.counts != columns.counts:
                raise InputError(
                    f"line {row.line}: begins a table with other roads or turns; put the two side "
                    "by side, or give each row its road"
                )
    return [row for row in rows[place + 1 :] if row.cells not in heads]


def _is_data(row: Row, columns: Columns) -> bool:
    if "record" in columns.roles:
        return words(columns.cell(row, "record")) == ["volume"]
    if sum(map(bool, row.cells)) == 1:  # an interval in which nothing came, or a note
        time = columns.cell(row, "start")
        return bool(columns.is_wide and clock_times(time) and not re.search("[a-z]{3}", time))
    return True


def _holds_units(row: Row, columns: Columns) -> bool:
    has_label = road_in(columns.cell(row, "road")) or movement_in(columns.cell(row, "maneuver"))
    return not (has_label or re.search(r"\d", "".join(row.cells)))


def _is_total(row: Row, columns: Columns) -> bool:
    labels = [columns.cell(row, role) for role in ("road", "maneuver", "start", "type")]
    is_a_name = 0 in (columns.roles.get("id"), columns.roles.get("junction"))
    if not (is_a_name and _names_a_movement(row, columns)):
        labels.append(row.cell(0))
    return any(TOTALS & set(words(label)) or "%" in label for label in labels)


def _names_a_movement(row: Row, columns: Columns) -> bool:
    if columns.is_wide:
        return "road" not in columns.roles or bool(road_in(columns.cell(row, "road")))
    return bool(movement_in(columns.cell(row, "maneuver")))


def _filled_down(rows: list[Row], columns: Columns) -> list[Row]:
    """Give each empty label of a table of counts the one above it, as under a merged cell."""
    merged = [columns.roles[role] for role in MERGED_ROLES if role in columns.roles]
    for above, row in pairwise(rows if columns.counts else ()):
        for column in (n for n in merged if n < len(row.cells) and not row.cells[n]):
            row.cells[column] = above.cell(column)
    return rows


def _of_one_site(rows: list[Row], columns: Columns, site: str | None, name: str) -> list[Row]:
    sites = list(dict.fromkeys(columns.cell(row, "junction") for row in rows))
    if sites == [""] or (len(sites) == 1 and site is None):
        return rows
    if site not in sites:
        raise InputError(
            f"has the junctions {', '.join(sites[:40])}; choose one, as in "
            f"counts: {{file: {name}, junction: {sites[0]}}}"
        )
    return [row for row in rows if columns.cell(row, "junction") == site]
