"""Tables of traffic: turning counts, long or wide, Synchro's UTDF, and single arrivals."""

from __future__ import annotations

import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Collection, Sequence
from pathlib import Path

from bilevel_cav.model.demand import MAX_FLEET, SECONDS_PER_HOUR
from bilevel_cav.model.errors import InputError
from bilevel_cav.model.importers.count_columns import (
    CLASS_OF,
    Columns,
    Counted,
    class_in,
    movement_in,
    road_in,
)
from bilevel_cav.model.importers.count_rows import data_rows
from bilevel_cav.model.importers.count_times import Times
from bilevel_cav.model.importers.csv_table import Row, count_in, on_line, read_table
from bilevel_cav.model.importers.files import existing
from bilevel_cav.model.road.compass import road_named
from bilevel_cav.model.road.junction import Junction
from bilevel_cav.model.spelling import Tree
from bilevel_cav.model.validation_errors import suggestion

NO_MOTOR = "people on foot or on bicycles"
TOO_MANY = f"exceeds the limit of {MAX_FLEET:,} vehicles; cut out what you need"


def read_counts(
    path: Path, junction: Junction, types: Collection[str], site: str | None
) -> tuple[Tree, float]:
    """Return a table as `traffic.counts`, and the time that it covers, in s.

    `site` picks one junction of a table that has several.
    """
    try:
        columns, rows = data_rows(read_table(existing(path)), site, path.name)
        reader = _Reader(columns, rows, junction, types)
        found, duration = reader.tallies() if columns.counts else reader.arrivals()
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
        starts = Times(self._columns, self._rows).starts()
        self._refuse_unnamed_counts(starts)
        arrivals: list[Tree] = []
        for row, start in zip(self._rows, starts, strict=True):
            with on_line(row):
                if (kind := self._type(row, Counted(), 1)) is None:
                    continue
                road, maneuver = self._movement(row, Counted())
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
                for counted, count in self._counts(row):
                    if (kind := self._type(row, counted, count * scale)) is None:
                        continue
                    road, maneuver = self._movement(row, counted)
                    parts = (self._cell(row, role) for role in ("type", "lane", "to"))
                    line = lines.setdefault((start, road, maneuver, *parts), row.line)
                    if line != row.line:
                        raise InputError(
                            f"repeats the time, road and turn of line {line}; keep one, or add a "
                            "column `time`, `type` or `lane` that tells them apart"
                        )
                    totals[start, road, maneuver, kind, duration] += count * scale
        if sum(totals.values()) > MAX_FLEET:
            raise InputError(TOO_MANY)
        tallies = [
            {"start": start, "duration": duration, "road": road, "maneuver": maneuver}
            | {"vehicles": vehicles, "type": kind or None}
            for (start, road, maneuver, kind, duration), vehicles in sorted(totals.items())
        ]
        repeats = not any(self._cell(row, "start") for row in self._rows)
        return {"tallies": tallies, "repeats": repeats}, max(map(sum, intervals))

    def _counts(self, row: Row) -> list[tuple[Counted, float]]:
        """Return each count above 0 in a row, with what its column says of it."""
        columns = self._columns
        if any(row.cells[len(columns.header.cells) :]):
            raise InputError("has more cells than the header; is there a comma in a number?")
        for column in columns.unknown if columns.is_wide else ():
            if re.fullmatch(r"[0-9]{1,9}", row.cell(column)):
                reason = f"the column {columns.header.cell(column)!r:.40} names no turn"
                self.left_out[reason] += int(row.cell(column))
        counts = ((counted, count_in(row.cell(n))) for n, counted in columns.counts.items())
        return [(counted, count) for counted, count in counts if count]

    def _refuse_unnamed_counts(self, starts: Sequence[float]) -> None:
        """A count under a heading that is not known would pass for one vehicle in each row."""
        are_intervals = len(starts) > 1 and not any(start % 60 for start in starts)
        for column in self._columns.unknown if are_intervals else ():
            if all(row.cell(column).isdigit() for row in self._rows):
                heading = self._columns.header.cell(column)
                raise InputError(
                    f"if {heading!r:.40} holds counts, call that column `count`; if not, delete it"
                )

    def _movement(self, row: Row, counted: Counted) -> tuple[int, str]:
        text = self._cell(row, "maneuver")
        road, maneuver = counted[:2] if counted.maneuver else movement_in(text) or ("", "")
        if not maneuver:
            raise InputError(f"{text!r:.40} is no turn; write left, through, right or u_turn")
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

    def _type(self, row: Row, counted: Counted, count: float) -> str | None:
        """Return a key of `vehicle_types`, "" if it is to be drawn, or None if it is left out."""
        text = counted.type or self._cell(row, "type")
        lower = unicodedata.normalize("NFKC", text).lower()
        known = {name.lower(): name for name in self._types} | {"": "", "all": ""}
        kind = CLASS_OF.get(class_in(text) or class_in(self._cell(row, "maneuver")))
        if kind == "no motor" and not (lower and lower in known):
            self.left_out[NO_MOTOR] += round(count)
            return None
        if self._columns.is_wide and not counted.maneuver:
            return None  # a class's share of the row, whose turns have counted it
        alike = [word for word, name in CLASS_OF.items() if name == kind]
        for name in (lower, lower.removesuffix("s"), lower.removesuffix("es"), *alike):
            if name in known:
                return text if text in self._types else known[name]
        if kind is None:
            remedy = suggestion(text, self._types)
            raise InputError(
                f"the type {text!r:.40} is unknown; add it to vehicle_types, or {remedy}"
            )
        if kind != "car":
            reason = f"the size of each {kind}; they drive as `default` until vehicle_types has one"
            self.left_out[reason] += round(count)
        return "default"
