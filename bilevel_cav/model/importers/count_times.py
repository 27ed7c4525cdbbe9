"""The times in a table of traffic: seconds, times of day, dates, and intervals."""

from __future__ import annotations

import datetime
import re
from collections.abc import Collection, Sequence
from itertools import pairwise

from bilevel_cav.model.demand import MAX_TIME
from bilevel_cav.model.errors import InputError
from bilevel_cav.model.importers.count_columns import Columns
from bilevel_cav.model.importers.csv_table import Row, number_in, on_line
from bilevel_cav.model.units import converted

MINUTE, HOUR, DAY = 60.0, 3600.0, 86400.0  # s
UNITS = {"ms": 0.001, "s": 1.0, "sec": 1.0, "seconds": 1.0, "min": MINUTE, "minutes": MINUTE}
UNITS |= {"h": HOUR, "hour": HOUR, "hours": HOUR}
SHORTEST_BARE_STEP = 10.0  # s between counts; closer times are more likely hours, or row numbers
EARLIEST_MORNING = 6 * HOUR  # on a clock of twelve hours
DATE_ORDERS = ((0, 1, 2), (2, 0, 1), (2, 1, 0))  # the places of the year, the month and the day
_CLOCK = re.compile(r"(?i)(?<![\d:])(\d{1,2}):(\d\d)(?::(\d\d(?:[.,]\d+)?))?\s*(?:([ap])\.?m\.?)?")
_HHMM = re.compile(r"[0-9]{1,4}|[0-9]{1,2}\.[0-5][05]")
_DATE = re.compile(r"\d{1,4}[-/.]\d{1,2}[-/.]\d{1,4}")


class Times:
    """The rows' times, in s from the start of the traffic."""

    def __init__(self, columns: Columns, rows: Sequence[Row]) -> None:
        self._columns = columns
        self._rows = rows
        self._texts = [columns.cell(row, "start") for row in rows]
        heading = re.findall("[a-z]+", columns.header.cell(columns.roles.get("start")).lower())
        self._unit = next((UNITS[word] for word in reversed(heading) if word in UNITS), None)
        can_be_clock = bool(columns.counts) and self._unit is None
        self._as_digits = can_be_clock and _are_hhmm(self._texts)
        if can_be_clock and all(re.fullmatch(r"0?[.,]\d{4,}|0", text) for text in self._texts):
            self._unit = DAY  # as a spreadsheet keeps a time of day

    def starts(self) -> list[float]:
        """Counts begin at their first interval, and so do arrivals that are on a clock."""
        dates = [
            _date_in(
                self._columns.cell(row, "date") or text, or_else=self._columns.cell(row, "date")
            )
            for row, text in zip(self._rows, self._texts, strict=True)
        ]
        days = _days_in_order(dict.fromkeys(dates))
        starts = []
        for row, text, date in zip(self._rows, self._texts, dates, strict=True):
            with on_line(row):
                starts.append(DAY * days[date] + self._read(text)[0])
        if self._columns.counts:
            starts = [float(round(start)) for start in starts]
        of_day = self._as_digits or any(":" in text for text in self._texts)
        if of_day and len(days) == 1 and starts[0] - min(starts) > DAY / 2:  # past midnight
            starts = [start + DAY * (start < starts[0] - DAY / 2) for start in starts]
        if of_day and not any(dates) and _lacks_pm(self._texts, starts):
            starts = [start + DAY / 2 * (start < EARLIEST_MORNING) for start in starts]
        first = min(starts)
        is_clock = any(dates) or first >= (HOUR if of_day else MAX_TIME)
        origin = first if is_clock or self._columns.counts else 0.0
        if max(starts) - origin > MAX_TIME - DAY:
            raise InputError("its times exceed the limit of ten days; cut out what you need")
        return [start - origin for start in starts]

    def intervals(self) -> list[tuple[float, float]]:
        """Return each row's start and duration. With no times, each is the first hour."""
        if not any(self._texts):
            return [(0.0, HOUR)] * len(self._rows)
        starts = self.starts()
        step = min((b - a for a, b in pairwise(sorted(set(starts)))), default=None)
        if step is not None and step < SHORTEST_BARE_STEP and not self._unit:
            raise InputError(
                f"its times are {step:g} s apart; write them as 7:00 and 7:15, or give their "
                "unit in the heading, as in `time (min)`"
            )
        intervals = []
        for row, text, start in zip(self._rows, self._texts, starts, strict=True):
            with on_line(row):
                times = self._read(text)
                if end := self._columns.cell(row, "end"):
                    times = [times[0], *self._read(end)]
                duration = (times[1] - times[0]) % DAY or DAY if len(times) > 1 else step
                if duration is None:
                    raise InputError("one time gives no interval; add its end, as in 7:00-7:15")
            names_last_minute = len(times) > 1 and duration % (5 * MINUTE) == 4 * MINUTE  # 7:14
            intervals.append((start, duration + MINUTE * names_last_minute))
        return intervals

    def _read(self, text: str) -> list[float]:
        if times := clock_times(text):
            return times
        if self._as_digits and _HHMM.fullmatch(text):
            hours, minutes = divmod(int(text.replace(".", "")), 100)
            return [HOUR * hours + MINUTE * minutes]
        if (number := number_in(text)) is not None:
            return [number * (self._unit or 1.0)]
        if (seconds := converted(text, "s")) is None or seconds < 0:
            raise InputError(f"{text!r:.40} is no time; write seconds from 0 up, or such as 7:15")
        return [seconds]


def clock_times(text: str) -> list[float]:
    """Return the seconds since midnight of each time in a cell, as in `7:00 - 7:15 AM`."""
    text = re.sub(r"(?<=\d)(Z|\+\d\d:?\d\d)$|(?<=:\d\d:\d\d)-\d\d:\d\d$", "", text)  # the zone
    found = _CLOCK.findall(re.sub(r"(?<=\d)T(?=\d)", " ", text))
    times = []
    for hours, minutes, seconds, half in found:
        half = (half or found[-1][-1]).lower()
        hour = int(hours) % 12 + 12 * (half == "p") if half else int(hours)
        times.append(HOUR * hour + MINUTE * int(minutes) + float(seconds.replace(",", ".") or 0))
    if len(times) == 2 and times[0] > times[1] and not found[0][-1] and found[1][-1]:
        times[0] -= 12 * HOUR  # as in 11:45 - 12:00 PM
    return times


def _are_hhmm(texts: Collection[str]) -> bool:
    """Say whether bare numbers are hours and minutes, as 7.15 or UTDF's 0715, and not seconds."""
    if not all(map(_HHMM.fullmatch, texts)):
        return False
    numbers = [int(text.replace(".", "")) for text in texts]
    if any(number % 100 >= 60 for number in numbers) or max(map(len, texts)) < 3:
        return False
    first, second, *_ = *sorted(set(numbers)), 0
    if not any(n % 100 for n in numbers) and max(numbers) <= 2400 and first not in (0, second / 2):
        return True  # whole hours; seconds would begin at 0, or at the first interval's end
    return any(n % 60 for n in numbers) or any(re.match(r"0\d|\d+\.", text) for text in texts)


def _lacks_pm(texts: Sequence[str], starts: Sequence[float]) -> bool:
    """Say whether times go on from 12:45 to 1:00, or from a morning's peak to 4:00."""
    if any(re.search(r"(?i)[ap]", text) or re.match(r"0\d{3}", text) for text in texts):
        return False
    is_newest_first = len(starts) > 2 and list(starts) == sorted(starts, reverse=True)
    on_a_dial = min(starts) >= HOUR and max(starts) < 13 * HOUR
    return on_a_dial and starts[0] >= EARLIEST_MORNING and not is_newest_first


def _date_in(text: str, or_else: str) -> str:
    found = _DATE.search(text)
    return found[0] if found else or_else


def _days_in_order(dates: Collection[str]) -> dict[str, int]:
    """Number the days that were counted. 01/02 is read so that they lie closest together."""
    readings = []
    for order in DATE_ORDERS:
        try:
            readings.append({date: _ordinal(date, order) for date in dates})
        except ValueError:
            continue
    listed = {date: n for n, date in enumerate(dates)}  # such as Monday and Tuesday
    best = min(readings, key=lambda days: max(days.values()) - min(days.values()), default=listed)
    ranks = {day: n for n, day in enumerate(sorted(set(best.values())))}
    return {date: ranks[day] for date, day in best.items()}


def _ordinal(date: str, order: tuple[int, int, int]) -> int:
    if not _DATE.fullmatch(date):
        raise ValueError(date)
    parts = re.split(r"[-/.]", date)
    return datetime.date(*(int(parts[place]) for place in order)).toordinal()
