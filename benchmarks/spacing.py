"""Delay and saturation under both spacings, in closed loop with noise, on the same arrivals."""

from __future__ import annotations

import argparse
import csv
import statistics
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from _referee import judge

import bilevel_cav as cav

SPACINGS = ("fail_safe", "tight")
SETTLING = 30.0  # s after the first entry, until the queues have formed
SATURATED = {"traffic": {"rate": 8000, "duration": 120}}
POOR_RADIO = {"network": {"loss": 0.1, "delay": 0.05}}


def mean_delay(summary: cav.Summary, _: Path) -> float:
    return summary.mean_delay


def entries_an_hour(_: cav.Summary, out: Path) -> float:
    """Count the entries from when the queues have formed until the first road has emptied."""
    with (out / "vehicles.csv").open(encoding="utf-8-sig") as file:
        rows = [(row["road"], float(row["entry"])) for row in csv.DictReader(file) if row["entry"]]
    first = min(entry for _, entry in rows) + SETTLING
    last_entry_by_road = dict(sorted(rows))
    last = min(last_entry_by_road.values())
    return sum(first <= entry < last for _, entry in rows) / (last - first) * 3600


# Each row's title, scenario and changes, and the figure with its format.
ROWS = {
    "2400": ("Mean delay at 2,400 an hour, s", "street_2400", {}, mean_delay, ".2f"),
    "3600": ("Mean delay at 3,600 an hour, s", "street_3600", {}, mean_delay, ".2f"),
    "saturation": ("Saturation, an hour", "street_4800", SATURATED, entries_an_hour, ",.0f"),
    "radio": (
        "Saturation with 10% loss and 50 ms of delay",
        "street_4800",
        SATURATED | POOR_RADIO,
        entries_an_hour,
        ",.0f",
    ),
}


def one(row: str, spacing: str, seed: int) -> tuple[float, list[str]]:
    """Return a run's figure and its faults. The referee judges the first seed."""
    _, name, changes, figure_of, _ = ROWS[row]
    scenario = cav.load_scenario(name, {**changes, "spacing": spacing, "seed": seed})
    with tempfile.TemporaryDirectory() as out:
        summary = cav.simulate(scenario, out=out)
        judged = None if seed else judge(Path(out))
        faults = summary.findings + (judged["faults"] if judged else [])
        faults += [f"{summary.strandings} stops in the zone"] * bool(summary.strandings)
        return figure_of(summary, Path(out)), faults


def cell(results: list[tuple[float, list[str]]], form: str) -> str:
    figures = [figure for figure, _ in results]
    faults = "".join(f"; {fault}" for _, found in results for fault in found)
    spread = f"{min(figures):{form}} to {max(figures):{form}}"
    return f"{statistics.mean(figures):{form}} ({spread}){faults}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", nargs="+", choices=ROWS, default=list(ROWS))
    parser.add_argument("--spacings", nargs="+", choices=SPACINGS, default=SPACINGS)
    parser.add_argument("--seeds", type=int, default=5)
    options = parser.parse_args()
    print(f"| | {' | '.join(f'`{spacing}`' for spacing in options.spacings)} |")
    with ProcessPoolExecutor() as pool:
        runs = {
            (row, spacing): [pool.submit(one, row, spacing, seed) for seed in range(options.seeds)]
            for row in options.rows
            for spacing in options.spacings
        }
        for row in options.rows:
            title, *_, form = ROWS[row]
            results = ([run.result() for run in runs[row, each]] for each in options.spacings)
            print(f"| {title} | {' | '.join(cell(each, form) for each in results)} |", flush=True)


if __name__ == "__main__":
    main()
