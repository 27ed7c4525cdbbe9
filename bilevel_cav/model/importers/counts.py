"""Tables of traffic: turning counts, long or wide, Synchro's UTDF, and single arrivals."""

from __future__ import annotations

import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Collection, Sequence
from itertools import pairwise
from pathlib import Path

from bilevel_cav.model.demand import MAX_FLEET, SECONDS_PER_HOUR
from bilevel_cav.model.errors import InputError
from bilevel_cav.model.importers.count_columns import (
    ON_FOOT,
    TOTALS,
    Columns,
    find_header,
    movement_in,
    road_in,
)
from bilevel_cav.model.importers.count_times import Times, clock_times
from bilevel_cav.model.importers.csv_table import Row, count_in, on_line, read_table, words
from bilevel_cav.model.importers.files import existing
from bilevel_cav.model.road.compass import road_named
from bilevel_cav.model.road.junction import Junction
from bilevel_cav.model.spelling import Tree
from bilevel_cav.model.validation_errors import suggestion

CARS = {"", "car", "cars", "lights", "passenger", "auto", "autos"}  # the type `default`
NO_MOTOR = "people on foot or on bicycles"
TOO_MANY = f"exceeds the limit of {MAX_FLEET:,} vehicles; cut out what you need"


def read_counts(
    path: Path, junction: Junction, types: Collection[str], site: str | None
) -> tuple[Tree, float]:
    """Return a table as `traffic.counts`, and the time that it covers, in s.

    `site` picks one junction of a table that has several.
    """
    try:
        rows = _lane_section(read_table(existing(path)))
        columns, place = find_header(rows)
        rows = _of_one_site(_data_rows(rows[place + 1 :], columns), columns, site, path.name)
        reader = _Reader(columns, rows, junction, types)
        found, duration = reader.tallies() if columns.holds_counts else reader.arrivals()
        if not (found.get("tallies") or found.get("arrivals")):
            raise InputError("counts no vehicle")
    except InputError as error:
        raise InputError(str(error) if str(path) in str(error) else f"{path}: {error}") from None
    return {"file": path.name, **found, "left_out": dict(+reader.left_out)}, duration


class _Reader:
    def __init__(
        self, columns: Columns, rows: Sequence[Row], junction: Junction, types: Collection[str]
    ) -> None:
        self.left_out = Counter[str]()
        self._columns = columns
        self._cell = columns.cell
        self._rows = rows
        self._junction = junction
        self._types = types
        self._roads: dict[tuple[str, bool], int] = {}

    def arrivals(self) -> tuple[Tree, float]:
        if len(self._rows) > MAX_FLEET:
            raise InputError(TOO_MANY)
        self._refuse_unnamed_counts()
        arrivals: list[Tree] = []
        starts = Times(self._columns, self._rows).starts()
        for row, start in zip(self._rows, starts, strict=True):
            with on_line(row):
                if (kind := self._type(row)) is None:
                    self.left_out[NO_MOTOR] += 1
                    continue
                road, maneuver = self._movement(row)
                name = self._cell(row, "id") or f"row{len(arrivals) + 1}"
                arrival: Tree = {"id": name, "road": road, "maneuver": maneuver, "type": kind}
                if lane := self._cell(row, "lane"):
                    arrival["lane"] = int(count_in(lane))
                if to := self._cell(row, "to"):
                    arrival["to"] = self._road(to, leaving=True)
                arrivals.append(arrival | {"depart": round(start, 3)})
        return {"arrivals": arrivals}, max(starts) + 1.0

    def tallies(self) -> tuple[Tree, float]:
        intervals = Times(self._columns, self._rows).intervals()
        totals: dict[tuple[float, int, str, str, float], float] = defaultdict(float)
        lines: dict[tuple[object, ...], int] = {}
        for row, (start, duration) in zip(self._rows, intervals, strict=True):
            with on_line(row):
                scale = duration / SECONDS_PER_HOUR if self._columns.holds_rates else 1.0
                kind = self._type(row)
                for road, maneuver, count in self._counts(row, is_motor=kind is not None):
                    parts = (self._cell(row, role) for role in ("type", "lane", "to"))
                    line = lines.setdefault((start, road, maneuver, *parts), row.line)
                    if line != row.line:
                        raise InputError(
                            f"repeats the time, road and turn of line {line}; keep one, or add a "
                            "column `time`, `type` or `lane` that tells them apart"
                        )
                    totals[start, road, maneuver, kind or "", duration] += count * scale
        if sum(totals.values()) > MAX_FLEET:
            raise InputError(TOO_MANY)
        tallies = [
            {"start": start, "duration": duration, "road": road, "maneuver": maneuver}
            | {"vehicles": vehicles, "type": kind if "type" in self._columns.roles else None}
            for (start, road, maneuver, kind, duration), vehicles in sorted(totals.items())
        ]
        repeats = not any(self._cell(row, "start") for row in self._rows)
        return {"tallies": tallies, "repeats": repeats}, max(map(sum, intervals))

    def _counts(self, row: Row, is_motor: bool) -> list[tuple[int, str, float]]:
        """Return the road, the maneuver and the number of each count above 0 in a row."""
        columns = self._columns
        if any(row.cells[len(columns.header.cells) :]):
            raise InputError("has more cells than the header; is there a comma in a number?")
        self.left_out[NO_MOTOR] += round(sum(count_in(row.cell(n)) for n in columns.on_foot))
        for column in columns.unknown if columns.turns else ():
            if re.fullmatch(r"[0-9]{1,9}", row.cell(column)):
                reason = f"the column {columns.header.cell(column)!r:.40} names no turn"
                self.left_out[reason] += int(row.cell(column))
        cells = list(columns.turns) or [columns.roles["count"]]
        counts = {n: count for n in cells if (count := count_in(row.cell(n)))}
        if not is_motor:
            self.left_out[NO_MOTOR] += round(sum(counts.values()))
            return []
        return [(*self._movement(row, column), count) for column, count in counts.items()]

    def _refuse_unnamed_counts(self) -> None:
        """A count under a heading that is not known would pass for one vehicle in each row."""
        times = [self._cell(row, "start") for row in self._rows]
        if "id" not in self._columns.roles and len(set(times)) <= len(times) / 2:
            for column in self._columns.unknown:
                if all(row.cell(column).isdigit() for row in self._rows):
                    heading = self._columns.header.cell(column)
                    raise InputError(f"if {heading!r:.40} holds counts, call that column `count`")

    def _movement(self, row: Row, column: int = -1) -> tuple[int, str]:
        """Return the road and the maneuver of a row, or in a wide table of one of its cells."""
        text = self._cell(row, "maneuver")
        if (movement := self._columns.turns.get(column) or movement_in(text)) is None:
            raise InputError(f"{text!r:.40} is no turn; write left, through, right or u_turn")
        road, maneuver = movement
        return self._road(road or self._cell(row, "road")), maneuver

    def _road(self, text: str, leaving: bool = False) -> int:
        if (text, leaving) not in self._roads:
            name = road_in(text)
            junction = self._junction
            road = int(name) if name.isdigit() else road_named(junction, name or text, leaving)
            if road not in {lane.road for lane in junction.layout.lanes}:
                raise InputError(f"there is no road {road}; traffic comes on {junction.roads}")
            self._roads[text, leaving] = road
        return self._roads[text, leaving]

    def _type(self, row: Row) -> str | None:
        """Return a key of `vehicle_types`, or None for what is no motor vehicle."""
        text = self._cell(row, "type")
        if text in self._types:
            return text
        lower = unicodedata.normalize("NFKC", text).lower()
        known = {name.lower(): name for name in self._types}
        for name in (lower, lower.removesuffix("s"), lower.removesuffix("es")):
            if name in known:
                return known[name]
        if ON_FOOT & {*words(text), *words(self._cell(row, "maneuver"))}:
            return None
        if lower not in CARS:
            remedy = suggestion(text, self._types)
            raise InputError(
                f"the type {text!r:.40} is unknown; add it to vehicle_types, or {remedy}"
            )
        return "default"


def _lane_section(rows: list[Row]) -> list[Row]:
    """Return the section [Lanes] of a combined UTDF file, or all of any other table."""
    marks = [n for n, row in enumerate(rows) if re.fullmatch(r"\[.+\]", row.cells[0])]
    for first, end in pairwise([*marks, len(rows)]):
        if rows[first].cells[0].lower() == "[lanes]":
            return rows[first + 1 : end]
    return rows


def _data_rows(rows: Sequence[Row], columns: Columns) -> list[Row]:
    """Drop totals, notes, repeats of the header, and UTDF's records of other things."""
    roles = columns.roles
    labels = {roles[role] for role in ("road", "maneuver", "start", "type") if role in roles}
    labels |= {0} - {roles.get("id"), roles.get("junction")}

    def has_label(row: Row) -> bool:
        if columns.turns:
            return bool(road_in(columns.cell(row, "road")))
        return bool(movement_in(columns.cell(row, "maneuver")))

    def is_data(row: Row) -> bool:
        if "record" in roles:
            return words(columns.cell(row, "record")) == ["volume"]
        if any(TOTALS & set(words(row.cell(n))) or "%" in row.cell(n) for n in labels):
            return False
        if row is rows[0] and not re.search(r"\d", "".join(row.cells)) and not has_label(row):
            return False  # the units
        if TOTALS & set(words(row.cell(0))) and not has_label(row):
            return False
        if sum(map(bool, row.cells)) == 1:  # an interval in which nothing came, or a note
            time = columns.cell(row, "start")
            return bool(columns.turns and clock_times(time) and not re.search("[a-z]{3}", time))
        return row.cells != columns.header.cells

    if not (kept := list(filter(is_data, rows))):
        raise InputError("has no rows below its header")
    return kept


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
