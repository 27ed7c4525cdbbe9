"""What the figures of a sweep are called, on an axis or above a column."""

from __future__ import annotations

import math
import re
from typing import Any

import numpy as np

from bilevel_cav.model.scenario import Scenario
from bilevel_cav.model.section import section_in
from bilevel_cav.model.units import SHARE, unit_of
from bilevel_cav.studies.sweep.results import Results

TITLES = {
    "mean_delay": "Mean delay (s)",
    "delay_p95": "95th percentile of delay (s)",
    "throughput": "Throughput (veh/h)",
    "passing_time": "Passing time (s)",
    "mean_stops": "Stops per vehicle",
    "max_queue": "Longest queue (veh)",
    "mean_co2": "CO$_2$ per vehicle (g)",
    "mean_jerk": "RMS jerk (m/s³)",
    "min_pet": "Least PET (s)",
    "time_loss": "Time loss (s)",
    "max_delay": "Longest delay (s)",
    "delay_p50": "Median delay (s)",
    "median_pet": "Median PET (s)",
    "mean_queue": "Mean queue (veh)",
    "mean_fuel": "Fuel per vehicle (g)",
    "least_gap": "Least gap (m)",
    "min_gap": "Least passing gap (m)",
    "collisions": "Collisions",
}
# The first six of these that a command measures are its overview.
OVERVIEW = ("mean_delay", "delay_p95", "throughput", "mean_stops", "max_queue", "mean_co2")
OVERVIEW_SPARES = ("passing_time", "min_pet", "max_delay")
KEY_TITLES = {"traffic.rate": "Demand (veh/h)"}


def overview(results: Results) -> list[str]:
    known = [name for name in (*OVERVIEW, *OVERVIEW_SPARES) if is_measured(results, name)]
    return known[: len(OVERVIEW)]


def is_measured(results: Results, name: str) -> bool:
    return name in results.figures and not np.isnan(results.figures[name]).all()


def plain_title(name: str) -> str:
    return re.sub(r"[$_]", "", TITLES[name]) if name in TITLES else name


def key_title(key: str) -> str:
    """Return a varied key, with its unit if it has one."""
    section: Any = Scenario
    unit = None
    for part in key.split("."):
        if section and (field := section.model_fields.get(part)):
            section, unit = section_in(field.annotation), unit_of(field)
    return KEY_TITLES.get(key, key if unit in (None, SHARE) else f"{key} ({unit})")


def interval_text(interval: Any, sign: str = "", suffix: str = "") -> str:
    """Return `1.17 ± 0.33`, with as many decimals as its size calls for."""
    mean, low, high = interval
    if math.isnan(mean):
        return ""
    half_width = (high - low) / 2
    size = max(abs(mean), 0 if math.isnan(half_width) else half_width)
    decimals = 0 if size >= 100 else 1 if size >= 10 else 2
    spread = "" if math.isnan(half_width) else f" ± {half_width:,.{decimals}f}"
    return f"{mean:{sign},.{decimals}f}{spread}{suffix}"
