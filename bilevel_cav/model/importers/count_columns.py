"""What each column of a table of traffic means, by its heading."""

from __future__ import annotations

import difflib
import re
from collections.abc import Sequence

from bilevel_cav.model.errors import InputError
from bilevel_cav.model.importers.csv_table import Row, words
from bilevel_cav.model.road.junction import maneuver_named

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
ROAD_FILLER = {"road", "approach", "from", "leg", "arm", "bound"}
TURN_FILLER = {"turn", "turns", "count", "volume", "bear", "hard", "slight", "sharp", "on", "red"}
TURN_WORDS = ("left", "straight", "through", "right")
EXAMPLE = "`approach,left,through,right`, `time,NBL,NBT,...` or `depart,road,maneuver`"


class Columns:
    """A row read as the header. `above` are the rows before it, which may name the roads."""

    def __init__(self, header: Row, above: Sequence[Row]) -> None:
        self.header = header
        self.roles: dict[str, int] = {}  # by a key of HEADINGS
        self.turns: dict[int, tuple[str, str]] = {}  # the road, if it names one, and the maneuver
        self.on_foot: list[int] = []
        self.unknown: list[int] = []
        self.holds_rates = any(RATE_UNIT.search(heading) for heading in header.cells)
        for column, heading in enumerate(header.cells):
            self._add(column, heading)
        if "road" not in self.roles:
            self._name_roads(above)

    @property
    def holds_counts(self) -> bool:
        """If not, each row is one vehicle."""
        return bool(self.turns) or "count" in self.roles

    @property
    def is_complete(self) -> bool:
        has_roads = "road" in self.roles or all(road for road, _ in self.turns.values())
        is_long = "maneuver" in self.roles and self.roles.keys() & {"count", "start"}
        return bool((self.turns and has_roads) or is_long)

    def cell(self, row: Row, role: str) -> str:
        return row.cell(self.roles.get(role))

    def _add(self, column: int, heading: str) -> None:
        parts = words(heading)
        has_unit = parts[1:] in (["s"], ["veh", "h"])
        role = ROLES.get("".join(parts[:1] if has_unit else parts))
        # Beside L or R, the heading T is "through", and not the time.
        is_turn = parts == ["t"] and any(
            words(each) in (["l"], ["r"]) for each in self.header.cells
        )
        if role and not is_turn:
            self.roles.setdefault(role, column)
        elif ON_FOOT & set(parts):
            self.on_foot.append(column)
        elif TOTALS & set(parts) or "%" in heading:
            return
        elif movement := movement_in(heading):
            self.turns[column] = movement
        elif parts:
            self.unknown.append(column)

    def _name_roads(self, above: Sequence[Row]) -> None:
        """Take the roads from a row above, where each name stands over the first of its columns."""
        for row in reversed(above):
            for column, (road, turn) in self.turns.items():
                name = next(filter(None, map(row.cell, range(column, -1, -1))), "")
                self.turns[column] = road or road_in(name), turn


def find_header(rows: Sequence[Row]) -> tuple[Columns, int]:
    """Return the columns, and the header's place among the rows."""
    for place, row in enumerate(rows[:HEADER_ROWS]):
        columns = Columns(row, rows[max(place - 2, 0) : place])
        if columns.is_complete:
            _refuse_misspelt_turns(columns)
            return columns, place
    raise InputError(f"has no header that names roads and turns, such as {EXAMPLE}")


def road_in(text: str) -> str:
    """Return the number or the compass point in `Road 2`, `From North` or `Main St Northbound`."""
    spoken = words(re.sub(r"[()\[\]]|[.,]0+$", " ", text))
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
    for heading in map(columns.header.cell, columns.unknown if columns.turns else ()):
        last = words(heading)[-1]
        for turn in difflib.get_close_matches(last, set(TURN_WORDS) - {last}, 1, cutoff=0.82):
            raise InputError(f"the column {heading!r:.40} names no turn; did you mean {turn}?")
