"""The measures of traffic studies, for a whole run or for one road."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from statistics import fmean
from typing import Any

import numpy as np

from bilevel_cav.analysis.metrics.passage import Passage
from bilevel_cav.model.demand import SECONDS_PER_HOUR


def vehicle_row(passage: Passage, lap: int) -> dict[str, Any]:
    """Return a row of vehicles.csv. What needs the whole crossing is None if it did not finish."""
    trip = passage.trip
    driving = passage.driving
    is_driven = passage.completed and not passage.planned
    fuel, co2 = driving.emitted if is_driven else (None, None)
    return {
        "id": trip.id,
        "type": trip.type,
        "road": trip.road,
        "maneuver": trip.maneuver,
        "depart": trip.depart,
        "entry": rounded(passage.entry, 6),
        "exit": rounded(passage.exit, 6),
        "delay": rounded(passage.delay, 6),
        **({"lap": lap} if passage.scenario.laps > 1 else {}),
        "stops": None if passage.planned else driving.stops,
        "jerk": rounded(driving.jerk) if is_driven else None,
        "pet": rounded(passage.pet),
        "fuel": rounded(fuel),
        "co2": rounded(co2),
    }


def delay_figures(passages: Sequence[Passage]) -> dict[str, Any]:
    delays = [delay for passage in passages if (delay := passage.delay) is not None]
    p50, p95, longest = np.percentile(delays, [50, 95, 100]) if delays else (None, None, None)
    return {
        "mean_delay": mean(delays),
        "delay_p50": rounded(p50),
        "delay_p95": rounded(p95),
        "max_delay": rounded(longest),
    }


def throughput(passages: Sequence[Passage], everyone: Sequence[Passage]) -> float | None:
    """Return the crossings an hour, over the passing time of `everyone`."""
    span = passing_time(everyone)
    crossings = sum(passage.completed for passage in passages)
    return rounded(SECONDS_PER_HOUR * crossings / span, 1) if span else None


def passing_time(passages: Sequence[Passage]) -> float | None:
    entries = [passage.entry for passage in passages if passage.entry is not None]
    exits = [passage.exit for passage in passages if passage.exit is not None]
    return max(exits) - min(entries) if exits else None


def queue_figures(passages: Sequence[Passage], period: tuple[float, float]) -> dict[str, Any]:
    """Return the mean over a period, and the greatest, of the vehicles that are queued."""
    start, end = period
    spans = np.array([span for each in passages for span in each.queued(end)]).reshape(-1, 2)
    times = spans.round(6).T.ravel()
    changes = np.repeat([1, -1], len(spans))
    lengths = np.cumsum(changes[np.lexsort((changes, times))])  # who leaves does so first
    waited = float(np.diff(spans).sum())
    return {
        "mean_queue": rounded(waited / (end - start)) if end > start else None,
        "max_queue": int(lengths.max(initial=0)),
    }


def approach_period(passages: Sequence[Passage], end: float) -> tuple[float, float]:
    """Return from the first departure until the last entry, or the run's end if some still wait."""
    departures = (passage.trip.depart for passage in passages)
    entries = (end if passage.entry is None else passage.entry for passage in passages)
    return min(departures, default=0.0), max(entries, default=0.0)


def mean(values: Iterable[float | None]) -> float | None:
    known = [value for value in values if value is not None]
    return rounded(fmean(known)) if known else None


def rounded(value: float | None, digits: int = 3) -> float | None:
    return round(float(value), digits) if value is not None and math.isfinite(value) else None
