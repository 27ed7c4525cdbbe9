"""A run's figures: summary.json, and the few lines that a command prints."""

from __future__ import annotations

import json
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from rich.console import Console
from rich.table import Table

VERSION = 1


@dataclass(frozen=True)
class Summary:
    """Times are in s and lengths in m. A figure is None where the run gives nothing to measure."""

    vehicles: int
    completed: int
    collisions: int  # pairs that touched: two vehicles, or a vehicle and an obstacle
    tunnel_violations: int | None
    strandings: int | None
    passing_time: float | None
    mean_delay: float | None
    max_delay: float | None
    min_gap: float | None  # between two vehicles that pass each other, if any do
    least_gap: float | None  # between any two vehicles, however far apart they keep
    obstacle_gap: float | None
    duration: float
    timing: dict[str, dict[str, float | None]]
    tracking_error: dict[str, dict[str, float]] | None
    suggested_redundancy: dict[str, float] | None
    events: dict[str, int]
    backend: str
    poses: str  # truth, estimate or plan
    findings: list[str]  # what went wrong, in sentences
    notes: list[str]  # what limits these figures, such as damage to the bag
    # A summary.json of release 0.1 lacks the rest.
    throughput: float | None = None  # vehicles an hour, over the passing time
    delay_p50: float | None = None
    delay_p95: float | None = None
    mean_stops: float | None = None  # of a vehicle
    mean_queue: float | None = None  # vehicles on a road
    max_queue: int | None = None
    mean_jerk: float | None = None  # of each vehicle's root mean square, m/s³
    min_pet: float | None = None  # post-encroachment time
    median_pet: float | None = None
    mean_fuel: float | None = None  # g for a vehicle
    mean_co2: float | None = None
    replaced_bookings: int | None = None  # of the policy, which the coordinator found unsafe
    by_road: dict[str, dict[str, Any]] = field(default_factory=dict)
    scenario: str = ""  # its name
    policy: str | None = None
    planner: str | None = None
    spacing: str | None = None
    seed: int | None = None
    software_version: str | None = None
    per_vehicle: list[dict[str, Any]] = field(default_factory=list, repr=False)  # vehicles.csv

    @property
    def ok(self) -> bool:
        return self.collisions == 0 and self.completed == self.vehicles

    @property
    def verdict(self) -> str:
        through = f"{self.completed:,} of {counted(self.vehicles, 'vehicle')} got through"
        if self.completed == self.vehicles > 1:
            through = f"All {self.vehicles:,} vehicles got through"
        faults = counted(self.collisions, "collision") if self.collisions else "no collision"
        if self.tunnel_violations:
            faults += f" and {counted(self.tunnel_violations, 'tunnel violation')}"
        verdict = f"{through}, with {faults}."
        if self.replaced_bookings:
            verdict += f" The coordinator replaced {counted(self.replaced_bookings, 'booking')}."
        return verdict

    @property
    def about(self) -> str:
        """What was run, in one line."""
        parts = {
            "scenario": self.scenario or None,
            "policy": self.policy,
            "planner": self.planner,
            "spacing": self.spacing,
            "seed": self.seed,
            "bilevel_cav": self.software_version,
        }
        return " · ".join(f"{key} {value}" for key, value in parts.items() if value is not None)

    def key_figures(self) -> list[tuple[str, str, str]]:
        """Return the name, the value and a remark of each figure that people look at first."""
        strandings = counted(self.strandings, "stranding") if self.strandings else ""
        violations = "" if self.tunnel_violations is None else str(self.tunnel_violations)
        delays = f"p95 {_amount(self.delay_p95, 's')}, max {_amount(self.max_delay, 's')}"
        throughput = "" if self.throughput is None else f"{self.throughput:,.0f}"
        queue = f"longest queue {self.max_queue}"
        figures = [
            ("Passing time", _amount(self.passing_time, "s"), "first entry to last exit"),
            ("Mean delay", _amount(self.mean_delay, "s"), delays),
            ("Throughput", throughput, "vehicles an hour"),
            ("Stops", _amount(self.mean_stops, ""), f"for a vehicle; {queue}"),
            ("Jerk", _amount(self.mean_jerk, "m/s³"), "RMS"),
            ("CO2", _amount(self.mean_co2, "g"), f"a vehicle; fuel {_amount(self.mean_fuel, 'g')}"),
            ("Least PET", _amount(self.min_pet, "s"), "post-encroachment time"),
            ("Least gap", _amount(self.least_gap, "m"), "between vehicles"),
            ("Obstacle gap", _amount(self.obstacle_gap, "m"), "from any vehicle"),
            ("Tunnel violations", violations, strandings),
        ]
        for name in ("coordinator", "planner"):
            p50, p99, longest = (_amount(v, "ms") for v in self.timing[f"{name}_ms"].values())
            figures.append((f"{name.title()} cycle", p50, f"median; p99 {p99}, max {longest}"))
        return [(name, value, remark) for name, value, remark in figures if value]

    def to_json(self) -> str:
        tree = {"version": VERSION, "ok": self.ok, **vars(self)}
        del tree["per_vehicle"]
        return json.dumps(tree, indent=2, allow_nan=False) + "\n"


def show(summary: Summary, out: Path) -> None:
    """Print the verdict and the key figures, and say where the run folder is."""
    console = Console(markup=False, highlight=False, emoji=False)
    console.print(summary.verdict, style="bold green" if summary.ok else "bold red")
    console.print(printable(summary.about), style="dim", soft_wrap=True)
    table = Table.grid(padding=(0, 2))
    for justify, style in (("left", ""), ("right", "bold"), ("left", "dim")):
        table.add_column(justify=justify, style=style)  # type: ignore[arg-type]
    for figure in summary.key_figures():
        table.add_row(*figure)
    console.print(table)
    for sentence in (*summary.findings, *summary.notes):
        console.print(printable(sentence), soft_wrap=True)
    console.print(f"The run is in {out}; open {out / 'report.html'}", soft_wrap=True)


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def printable(text: str) -> str:
    """Replace control characters, so that recorded text cannot send escape sequences."""
    return "".join(letter if letter.isprintable() else "?" for letter in text)


def _amount(value: float | None, unit: str) -> str:
    return "" if value is None else f"{value:,.{1 if value >= 100 else 2}f} {unit}".rstrip()
