"""What each column of a table of traffic means, by its heading."""

from __future__ import annotations

import difflib
import re
from collections.abc import Sequence
from typing import NamedTuple

from bilevel_cav.model.errors import InputError
from bilevel_cav.model.importers.csv_table import Row, words
from bilevel_cav.model.road.junction import maneuver_named

HEADER_ROWS = 50  # among which the header is looked for
HEADINGS = {
    "road": "road approach direction dir leg arm from bound entry origin",
    "maneuver": "maneuver manoeuvre movement turn turningmovement turntype",
    "count": "count volume vehicles vol flow n vph veh vehh rate",
    "start": "time start starttime timestart begin interval period timeperiod intervalstart "
    "timestamp datetime depart departure departtime arrival arrivaltime t hour",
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
COUNT_HEADING = re.compile(r"\b(volume|count|number of|quantity|qty|flow)\b|^total( vehicles)?$")
RATE_UNIT = re.compile(r"(?i)/\s*h(r|our)?\b|\bvph\b|per hour")
TOTALS = {"total", "totals", "sum", "all", "subtotal", "grand", "phf", "peak", "percent"}
# Each class of vehicle, with the words that counters have for it.
CLASSES = {
    "car": "car cars lights passenger auto autos",
    "van": "van vans lgv lgvs",
    "truck": "truck trucks lorry lorries hgv hgvs heavy heavies mediums ogv",
    "bus": "bus buses coach coaches psv",
    "motorcycle": "motorcycle motorcycles motorbike motorbikes moped mopeds",
    "no motor": "ped peds pedestrian pedestrians bike bikes bicycle bicycles cyclists",
}
CLASS_OF = {word: name for name, known in CLASSES.items() for word in known.split()}
ROAD_FILLER = {"road", "approach", "from", "leg", "arm", "bound"}
TURN_FILLER = {"turn", "turns", "count", "volume", "bear", "hard", "slight", "sharp", "on", "red"}
TURN_WORDS = ("left", "straight", "through", "right")
EXAMPLE = "`approach,left,through,right`, `time,NBL,NBT,...` or `depart,road,maneuver`"


class Counted(NamedTuple):
    """What a column of counts says of them. What it leaves empty is given by each row."""

    road: str = ""
    maneuver: str = ""
    type: str = ""


class Columns:
    """A row read as the header. The rows above may name roads and classes, and one below units."""

    def __init__(self, rows: Sequence[Row], place: int) -> None:
        self.header = rows[place]
        self.roles: dict[str, int] = {}  # by a key of HEADINGS
        self.counts: dict[int, Counted] = {}  # none if each row is one vehicle
        self.unknown: list[int] = []
        self._totals: list[int] = []
        above, below = rows[max(place - 2, 0) : place], rows[place + 1 : place + 3]
        for column, heading in enumerate(self.header.cells):
            self._add(column, heading, any(":" in row.cell(column) for row in below))
        self._choose_counts()
        for row in reversed(above):
            self._take_names(row)
        headings = [self.header.cell(column) for column in self.counts]
        around = [cell for row in (*above, *below[:1]) for cell in row.cells]
        self.holds_rates = any(map(RATE_UNIT.search, headings + around)) or any(
            {"rate", "hourly"} & set(words(heading)) for heading in headings
        )

    @property
    def is_wide(self) -> bool:
        return any(each.maneuver for each in self.counts.values())

    @property
    def is_complete(self) -> bool:
        if self.is_wide:
            turns = (each for each in self.counts.values() if each.maneuver)
            return "road" in self.roles or all(each.road for each in turns)
        return "maneuver" in self.roles and bool(self.counts or "start" in self.roles)

    def cell(self, row: Row, role: str) -> str:
        return row.cell(self.roles.get(role))

    def _add(self, column: int, heading: str, holds_times: bool) -> None:
        parts = words(heading)
        spoken = set(_spoken(heading))
        has_unit = parts[1:] in (["s"], ["ms"], ["min"], ["h"], ["veh", "h"])
        role = ROLES.get("".join(parts[:1] if has_unit else parts))
        if holds_times:
            role = {"road": "start", "to": "end"}.get(role or "", role)  # "From" and "To"
        # Beside L or R, the heading T is "through", and not the time.
        beside_turns = any(words(each) in (["l"], ["r"]) for each in self.header.cells)
        kind = class_in(heading)
        if role and not (parts == ["t"] and beside_turns):
            self.roles.setdefault(role, column)
        elif "%" in heading:
            return
        elif TOTALS & spoken:
            self._totals.append(column)
        elif movement := movement_in(" ".join(word for word in parts if word not in CLASS_OF)):
            self.counts[column] = Counted(*movement, kind)
        elif kind:
            self.counts[column] = Counted(type=kind)
        elif parts:
            self.unknown.append(column)

    def _choose_counts(self) -> None:
        """In a long table, they are the classes' columns, or else the one most like a count."""
        if "start" not in self.roles and "end" in self.roles:
            self.roles["start"] = self.roles.pop("end")  # only their differences matter
        if self.is_wide:
            return
        if any(CLASS_OF[each.type] != "no motor" for each in self.counts.values()):
            return
        spare = [*self.unknown, *self._totals]
        alike = [n for n in spare if COUNT_HEADING.search(" ".join(words(self.header.cell(n))))]
        named = [self.roles["count"]] if "count" in self.roles else []
        self.counts |= {column: Counted() for column in [*named, *alike][:1]}

    def _take_names(self, row: Row) -> None:
        """Take roads and classes from a row in which a name stands over each group of turns."""
        groups: list[dict[tuple[str, str], int]] = []
        for column, counted in self.counts.items():
            turn = counted.maneuver, self.header.cell(column)
            if not groups or turn in groups[-1]:
                groups.append({})
            groups[-1][turn] = column
        is_centred = sum(map(bool, row.cells)) == len(groups) and all(
            any(map(row.cell, group.values())) for group in groups
        )
        for group in groups:
            for column in group.values():
                places = group.values() if is_centred else range(column, -1, -1)
                name = next(filter(None, map(row.cell, places)), "")
                counted = self.counts[column]
                if words(name) in (["total"], ["totals"], ["intersection", "total"]):
                    del self.counts[column]
                elif counted.maneuver:
                    road = counted.road or ("" if "road" in self.roles else road_in(name))
                    is_class = sum(map(bool, row.cells)) > 1 or len(words(name)) == 1
                    kind = counted.type or class_in(name) * (is_class and not road_in(name))
                    self.counts[column] = Counted(road, counted.maneuver, kind)


def find_header(rows: Sequence[Row]) -> tuple[Columns, int]:
    """Return the columns, and the header's place among the rows."""
    for place in range(min(len(rows), HEADER_ROWS)):
        columns = Columns(rows, place)
        if columns.is_complete:
            _refuse_misspelt_turns(columns)
            return columns, place
    raise InputError(f"has no header that names roads and turns, such as {EXAMPLE}")


def class_in(text: str) -> str:
    """Return the word that names a class of vehicle, or ""."""
    return next((word for word in _spoken(text) if word in CLASS_OF), "")


def _spoken(text: str) -> list[str]:
    """Return the words, those in brackets too."""
    return words(re.sub(r"[()\[\]]", " ", text))


def road_in(text: str) -> str:
    """Return the number or the compass point in `Road 2`, `From North` or `Main St Northbound`."""
    spoken = _spoken(re.sub(r"[.,]0+$", "", text))
    spoken = spoken[spoken.index("from") :] if "from" in spoken else spoken
    parts = [word for word in spoken if word not in ROAD_FILLER]
    if sum(word.isdigit() for word in parts) > 1 and not any(map(str.isalpha, parts)):
        return ""
    joined = "".join(parts) + "bound" * ("bound" in spoken)
    point = r"(?:(?:north|south)?(?:east|west)|north|south|[ns]?[ew]|[ns])"
    if re.fullmatch(rf"\d{{1,3}}|{point}(b|bound)?", joined):
        return joined
    return next((word for word in parts if re.fullmatch(rf"{point}(b|bound)", word)), "")


def movement_in(text: str) -> tuple[str, str] | None:
    """Return the road, or "", and the turn in `left`, `NBL`, `NB Thru` or `road_1_left`."""
    parts = [word for word in words(text) if word not in TURN_FILLER]
    if compact := re.fullmatch(r"([nsew]b|[ns][ew])(lt|rt|th|ut|[ltru])2?", "".join(parts)):
        point, letters = compact.groups()
        return point if point.endswith("b") else f"{point}b", maneuver_named(letters) or ""
    if not parts or (turn := maneuver_named(parts[-1])) is None:
        return None
    road = road_in(" ".join(parts[:-1]))
    return (road, turn) if road or len(parts) == 1 else None


def _refuse_misspelt_turns(columns: Columns) -> None:
    for heading in map(columns.header.cell, columns.unknown if columns.is_wide else ()):
        last = words(heading)[-1]
        for turn in difflib.get_close_matches(last, set(TURN_WORDS) - {last}, 1, cutoff=0.82):
            raise InputError(f"the column {heading!r:.40} names no turn; did you mean {turn}?")
