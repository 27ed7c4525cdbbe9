"""Tables of traffic: turning counts, long or wide, Synchro's UTDF, and single arrivals."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

from bilevel_cav.model.demand import MAX_FLEET, SECONDS_PER_HOUR
from bilevel_cav.model.errors import InputError
from bilevel_cav.model.importers.csv_table import (
    Row,
    clock_times,
    count_in,
    date_in,
    read_table,
    seconds_in,
    words,
)
from bilevel_cav.model.importers.files import existing
from bilevel_cav.model.road.compass import road_named
from bilevel_cav.model.road.junction import Junction, maneuver_named
from bilevel_cav.model.spelling import Tree
from bilevel_cav.model.validation_errors import suggestion

DAY = 86400.0  # s
HEADER_ROWS = 50  # among which the header is looked for
HEADINGS = {
    "road": "road approach direction dir leg arm from bound entry origin",
    "maneuver": "maneuver manoeuvre movement turn turningmovement turntype",
    "count": "count volume vehicles vol flow n cars vph veh vehh rate",
    "start": "time start starttime timestart begin interval period timeperiod intervalstart "
    "timestamp datetime depart departure departtime arrival arrivaltime t",
    "end": "end endtime timeend until intervalend",
    "date": "date day",
    "type": "type class vehicletype vehicleclass",
    "id": "id vehicle vehicleid name",
    "lane": "lane",
    "to": "to",
    "junction": "intid junction intersection junctionid intersectionid node site",
    "record": "recordname",
}
ROLES = {word: role for role, known in HEADINGS.items() for word in known.split()}
RATE_UNIT = re.compile(r"(?i)/\s*h|\bvph\b|per hour|hourly|\brate\b")
TOTALS = {"total", "totals", "sum", "all", "subtotal", "grand", "phf", "peak", "percent"}
ON_FOOT = {"ped", "peds", "pedestrian", "pedestrians", "bike", "bikes", "bicycle", "bicycles"}
CARS = {"", "car", "cars", "lights", "passenger", "auto", "autos"}
FILLER = {"road", "approach", "from", "leg", "arm", "turn", "turns", "bound", "count", "volume"}
EXAMPLE = "`approach,left,through,right`, `time,NBL,NBT,...` or `depart,road,maneuver`"


class Count(NamedTuple):
    row: Row
    road: int
    maneuver: str
    type: str
    vehicles: float  # in its interval, or an hour if the table holds rates


def read_counts(
    path: Path, junction: Junction, types: Collection[str], site: str | None
) -> tuple[Tree, float]:
    """Return a table as `traffic.counts`, and the time that it covers, in s.

    `site` picks one junction of a table that has several.
    """
    try:
        return _Reader(existing(path), junction, types, site).read()
    except InputError as error:
        raise InputError(str(error) if str(path) in str(error) else f"{path}: {error}") from None


class _Reader:
    def __init__(
        self, path: Path, junction: Junction, types: Collection[str], site: str | None
    ) -> None:
        self._name = path.name
        self._junction = junction
        self._types = types
        self._left_out = Counter[str]()
        rows = _lane_section(read_table(path).rows)
        place = self._find_header(rows)
        self._rows = self._chosen(rows[place + 1 :], rows[place], site)

    def read(self) -> tuple[Tree, float]:
        if not (self._wide or "count" in self._columns):
            found, duration = self._arrivals()
        else:
            found, duration = self._tallies()
        return {"file": self._name, **found, "left_out": dict(+self._left_out)}, duration

    def _find_header(self, rows: Sequence[Row]) -> int:
        """Note each column's meaning, and return the header's place among the rows."""
        for place, row in enumerate(rows[:HEADER_ROWS]):
            self._columns: dict[str, int] = {}
            self._wide: dict[int, tuple[str, str]] = {}  # the road, if it names one, and the turn
            self._on_foot: list[int] = []
            self._unknown: list[int] = []
            for column, heading in enumerate(row.cells):
                self._add_column(column, heading, row)
            if self._wide and "road" not in self._columns:
                self._name_roads(rows[max(place - 2, 0) : place])
            has_roads = "road" in self._columns or all(road for road, _ in self._wide.values())
            is_long = "maneuver" in self._columns and self._columns.keys() & {"count", "start"}
            if (self._wide and has_roads) or is_long:
                self._holds_rates = any(RATE_UNIT.search(heading) for heading in row.cells)
                self._header = row
                return place
        raise InputError(f"has no header that names roads and turns, such as {EXAMPLE}")

    def _add_column(self, column: int, heading: str, row: Row) -> None:
        parts = words(heading)
        role = ROLES.get("".join(parts)) or (
            ROLES.get(parts[0]) if parts[1:] in (["s"], ["veh", "h"]) else None
        )
        is_turn = parts == ["t"] and any(words(other) in (["l"], ["r"]) for other in row.cells)
        if role and not is_turn:
            self._columns.setdefault(role, column)
        elif ON_FOOT & set(parts):
            self._on_foot.append(column)
        elif movement := _movement_in(heading):
            self._wide[column] = movement
        elif parts and not TOTALS & set(parts):
            self._unknown.append(column)

    def _name_roads(self, above: Sequence[Row]) -> None:
        """Take the roads from a row above, where each name stands over the first of its columns."""
        for row in reversed(above):
            for column, (road, turn) in self._wide.items():
                name = next(filter(None, map(row.cell, range(column, -1, -1))), "")
                self._wide[column] = road or _road_in(name), turn

    def _chosen(self, rows: Sequence[Row], header: Row, site: str | None) -> list[Row]:
        """Return the rows of data of one junction."""
        columns = self._columns
        heading = [words(cell) for cell in header.cells]
        labels = {
            0,
            *(columns[role] for role in ("road", "maneuver", "start", "type") if role in columns),
        } - {columns.get("id")}
        kept = [
            row
            for row in rows
            if not any(TOTALS & set(words(row.cell(n))) or "%" in row.cell(n) for n in labels)
            and sum(map(bool, row.cells)) > 1 - self._starts_with_data(row)
            and [words(cell) for cell in row.cells] != heading
        ]
        if "record" in columns:
            kept = [row for row in kept if words(row.cell(columns["record"])) == ["volume"]]
        sites = list(dict.fromkeys(row.cell(columns.get("junction")) for row in kept))
        if len(sites) > 1 or (site is not None and sites not in ([], [""])):
            if site not in sites:
                raise InputError(
                    f"has the junctions {', '.join(sites[:40])}; choose one, as in "
                    f"counts: {{file: {self._name}, junction: {sites[0]}}}"
                )
            kept = [row for row in kept if row.cell(columns["junction"]) == site]
        if not kept:
            raise InputError("has no rows below its header")
        return kept

    def _starts_with_data(self, row: Row) -> bool:
        """Say whether a row with one cell is an interval or a road with nothing counted."""
        text = next(filter(None, row.cells))
        return bool(self._wide and re.fullmatch(r"[\d:apmAPM -]+", text) and clock_times(text))

    def _arrivals(self) -> tuple[Tree, float]:
        if len(self._rows) > MAX_FLEET:
            raise InputError(f"exceeds the limit of {MAX_FLEET:,} vehicles; cut out what you need")
        self._refuse_unknown_numbers()
        arrivals: list[Tree] = []
        starts = self._starts(as_clock=False)
        for row, start in zip(self._rows, starts, strict=True):
            with _at(row):
                road, maneuver = self._long_movement(row)
                if (kind := self._type(row)) is None:
                    self._left_out["people on foot or on bicycles"] += 1
                    continue
                arrival: Tree = {"road": road, "maneuver": maneuver, "type": kind}
                arrival |= {"id": self._cell(row, "id") or f"row{len(arrivals) + 1}"}
                if lane := self._cell(row, "lane"):
                    arrival["lane"] = int(count_in(lane))
                if to := self._cell(row, "to"):
                    arrival["to"] = self._road(to, leaving=True)
                arrivals.append(arrival | {"depart": round(start, 3)})
        return {"arrivals": arrivals}, max(starts) + 1.0

    def _refuse_unknown_numbers(self) -> None:
        """A count under a heading that is not known would pass for one vehicle in each row."""
        times = [self._cell(row, "start") for row in self._rows]
        if "id" not in self._columns and len(set(times)) < len(times) / 2:
            for column in self._unknown:
                if all(row.cell(column).isdigit() for row in self._rows):
                    heading = self._header.cell(column)
                    raise InputError(f"if {heading!r:.40} holds counts, call that column `count`")

    def _tallies(self) -> tuple[Tree, float]:
        timed = any(self._cell(row, "start") for row in self._rows)
        spans = (
            self._spans() if timed else {row.line: (0.0, SECONDS_PER_HOUR) for row in self._rows}
        )
        tallies = []
        seen: dict[tuple[object, ...], int] = {}
        for count in self._counts():
            start, duration = spans[count.row.line]
            lane = self._cell(count.row, "lane")
            key = start, count.road, count.maneuver, count.type, self._cell(count.row, "type"), lane
            if seen.setdefault(key, count.row.line) != count.row.line:
                raise InputError(
                    f"line {count.row.line}: repeats the time, road and turn of line {seen[key]}; "
                    "keep one, or add a column `time`, `type` or `lane` that tells them apart"
                )
            vehicles = count.vehicles * (duration / SECONDS_PER_HOUR if self._holds_rates else 1)
            if vehicles:
                named = {"road": count.road, "maneuver": count.maneuver, "vehicles": vehicles}
                kind = {"type": count.type} if "type" in self._columns else {}
                tallies.append({"start": start, "duration": duration, **named, **kind})
        tallies.sort(
            key=lambda each: (each["start"], each["road"], each["maneuver"], each.get("type"))
        )
        end = max(start + duration for start, duration in spans.values())
        return {"tallies": tallies, "repeats": not timed}, end

    def _counts(self) -> Iterator[Count]:
        for row in self._rows:
            with _at(row):
                if self._wide:
                    on_row = self._cell(row, "road")
                    cells = [
                        (road or on_row, turn, row.cell(n))
                        for n, (road, turn) in self._wide.items()
                    ]
                    found = [
                        (self._road(r), turn, n) for r, turn, text in cells if (n := count_in(text))
                    ]
                elif ON_FOOT & set(words(self._cell(row, "maneuver"))):
                    self._left_out["people on foot or on bicycles"] += round(
                        count_in(self._cell(row, "count"))
                    )
                    continue
                else:
                    found = [(*self._long_movement(row), count_in(self._cell(row, "count")))]
                if len(list(filter(None, row.cells[len(self._header.cells) :]))):
                    raise InputError(
                        "has more cells than the header; is there a comma in a number?"
                    )
                on_foot = sum(count_in(row.cell(column)) for column in self._on_foot)
                if (kind := self._type(row)) is None:
                    on_foot += sum(vehicles for *_, vehicles in found)
                self._left_out["people on foot or on bicycles"] += round(on_foot)
            if kind is not None:
                yield from (Count(row, road, turn, kind, n) for road, turn, n in found)

    def _spans(self) -> dict[int, tuple[float, float]]:
        """Return the start and the duration of each row's interval, by its line."""
        starts = self._starts(as_clock=True)
        steps = [b - a for a, b in pairwise(sorted(set(starts)))]
        spans = {}
        for row, start in zip(self._rows, starts, strict=True):
            with _at(row):
                times = self._times(self._cell(row, "start"), as_clock=True)
                if end := self._cell(row, "end"):
                    times = [times[0], *self._times(end, as_clock=True)]
                if len(times) < 2 and not steps:
                    raise InputError("one time gives no interval; add its end, as in 7:00-7:15")
                duration = (times[1] - times[0]) % DAY or DAY if len(times) > 1 else min(steps)
                # An end such as 7:14 names the interval's last minute.
                spans[row.line] = start, duration + 60 * (duration % 300 == 240)
        return spans

    def _starts(self, as_clock: bool) -> list[float]:
        """Return each row's time in s. Times of day count from the first of them."""
        starts = []
        texts = [self._cell(row, "start") for row in self._rows]
        days: dict[str, int] = {}
        for row, text in zip(self._rows, texts, strict=True):
            with _at(row):
                day = days.setdefault(self._cell(row, "date") or date_in(text), len(days))
                starts.append(DAY * day + self._times(text, as_clock)[0])
        of_day = any(":" in text for text in texts) or self._are_times_of_day
        if of_day and len(days) == 1 and starts[0] - min(starts) > DAY / 2:  # past midnight
            starts = [start + DAY * (start < starts[0] - DAY / 2) for start in starts]
        first = min(starts) if as_clock or (of_day and min(starts) >= SECONDS_PER_HOUR) else 0.0
        return [start - first for start in starts]

    @property
    def _are_times_of_day(self) -> bool:
        """Whether bare times are hours and minutes, as UTDF's 0715, and not seconds."""
        if "count" not in self._columns and not self._wide:
            return False
        texts = {self._cell(row, "start") for row in self._rows[:500]}
        if not all(
            re.fullmatch(r"(?=\d{1,4}$)\d*?[0-5]?\d", text) and int(text) % 100 < 60
            for text in texts
        ):
            return False
        return any(int(text) % 60 or re.match(r"0\d", text) for text in texts)

    def _times(self, text: str, as_clock: bool) -> list[float]:
        if times := clock_times(text):
            return times
        if as_clock and text.isdigit() and self._are_times_of_day:
            return [3600.0 * (int(text) // 100) + 60.0 * (int(text) % 100)]
        unit = re.search(r"(?i)\bmin", self._header.cell(self._columns["start"]))
        return [seconds_in(text) * (60 if unit else 1)]

    def _long_movement(self, row: Row) -> tuple[int, str]:
        text = self._cell(row, "maneuver")
        if (movement := _movement_in(text)) is None:
            raise InputError(f"{text!r:.40} is no turn; write left, through, right or u_turn")
        road, turn = movement
        return self._road(self._cell(row, "road") or road), turn

    def _road(self, text: str, leaving: bool = False) -> int:
        name = _road_in(text) or text
        return int(name) if name.isdigit() else road_named(self._junction, name, leaving)

    def _type(self, row: Row) -> str | None:
        """Return a key of `vehicle_types`, or None for what is no motor vehicle."""
        text = self._cell(row, "type")
        known = {name.lower(): name for name in self._types}
        for name in (text.lower(), text.lower().removesuffix("s"), text.lower().removesuffix("es")):
            if name in known:
                return text if text in self._types else known[name]
        if ON_FOOT & set(words(text)):
            return None
        if text.lower() not in CARS:
            remedy = suggestion(text, self._types)
            raise InputError(
                f"the type {text!r:.40} is unknown; add it to vehicle_types, or {remedy}"
            )
        return "default"

    def _cell(self, row: Row, role: str) -> str:
        return row.cell(self._columns.get(role))


class _at:
    """Puts a row's line before the message of an error."""

    def __init__(self, row: Row) -> None:
        self._line = row.line

    def __enter__(self) -> None:
        pass

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        if isinstance(error, InputError):
            raise InputError(f"line {self._line}: {error}") from None


def _lane_section(rows: list[Row]) -> list[Row]:
    """Return the section [Lanes] of a combined UTDF file, or all of any other table."""
    marks = [n for n, row in enumerate(rows) if re.fullmatch(r"\[.+\]", row.cells[0])]
    for first, end in pairwise([*marks, len(rows)]):
        if rows[first].cells[0].lower() == "[lanes]":
            return rows[first + 1 : end]
    return rows


def _road_in(text: str) -> str:
    """Return the number or the compass point in `Road 2`, `From North` or `Main St Northbound`."""
    parts = [word for word in words(re.sub(r"[()\[\]]", " ", text)) if word not in FILLER]
    joined = "".join(parts) + "bound" * ("bound" in words(text))
    point = r"(?:(?:north|south)?(?:east|west)|north|south|[ns]?[ew]|[ns])"
    if re.fullmatch(rf"\d+|{point}(b|bound)?", joined):
        return joined
    return next((word for word in parts if re.fullmatch(rf"{point}(b|bound)", word)), "")


def _movement_in(text: str) -> tuple[str, str] | None:
    """Return the road, or "", and the turn in `left`, `NBL`, `NB Thru` or `road_1_left`."""
    parts = [word for word in words(text) if word not in ("turn", "turns", "count", "volume")]
    if compact := re.fullmatch(r"([nsew]b|[ns][ew])(lt|rt|th|ut|[ltru])(2?)", "".join(parts)):
        point, turn, _ = compact.groups()
        return point if point.endswith("b") else f"{point}b", maneuver_named(turn) or ""
    if not parts or (turn := maneuver_named(parts[-1])) is None:
        return None
    road = _road_in(" ".join(parts[:-1]))
    return (road, turn) if road or len(parts) == 1 else None
