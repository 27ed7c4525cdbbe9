"""The stack beside SUMO's own controls: comparison.csv, and the sentences that sum it up."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from bilevel_cav.analysis.metrics.summary import counted
from bilevel_cav.analysis.tables import write_table
from bilevel_cav.sim.sumo.controls import OWN_SIGNAL, Outcome
from bilevel_cav.sim.sumo.stack import STACK

VERSION = 1
FIRST_COLUMNS = 10  # before `version`; later ones follow it, so that none moves
HEADER = ("Control", "Mean delay", "Time loss", "Longest", "Served/h", "Through", "Collisions")


class Verdict(NamedTuple):
    sentence: str
    ok: bool


def write_comparison(path: Path, outcomes: Sequence[Outcome]) -> None:
    names = [field.name for field in dataclasses.fields(Outcome)]
    header = [*names[:FIRST_COLUMNS], "version", *names[FIRST_COLUMNS:]]
    rows = ((dataclasses.asdict(row) | {"version": VERSION}) for row in outcomes)
    write_table(path, header, ([row[name] for name in header] for row in rows))


def by_demand(outcomes: Sequence[Outcome]) -> dict[float, list[Outcome]]:
    demands = sorted({row.demand for row in outcomes})
    return {demand: [row for row in outcomes if row.demand == demand] for demand in demands}


def title(rows: Sequence[Outcome]) -> str:
    """Name the traffic of one demand's rows."""
    vehicles = counted(rows[0].vehicles, "vehicle")
    demand = rows[0].demand
    return f"{vehicles} at {demand:,g} an hour" if demand else vehicles


def cells(row: Outcome) -> tuple[str, ...]:
    """Return a row as people read it, under `HEADER`."""
    figures = f"{row.mean_delay:,.2f} s", f"{row.time_loss:,.2f} s", f"{row.max_delay:,.1f} s"
    return (
        row.control,
        *figures,
        f"{row.throughput:,.0f}",
        f"{row.completed:,}",
        f"{row.collisions:,}",
    )


def verdict(outcomes: Sequence[Outcome]) -> Verdict:
    """Say how the stack's own vehicles fared, and whether that is a success."""
    ours = [row for row in outcomes if row.control == STACK]
    vehicles = sum(row.vehicles for row in ours)
    completed = sum(row.completed for row in ours)
    collisions = sum(row.collisions for row in ours)
    faults = counted(collisions, "collision") if collisions else "no collision"
    sentence = f"Under {STACK}, {completed:,} of {counted(vehicles, 'vehicle')} got through"
    return Verdict(f"{sentence}, with {faults}.", completed == vehicles and not collisions)


def against_best(rows: Sequence[Outcome]) -> str:
    """Set the stack beside the best of SUMO's controls by each measure, at one demand."""
    (ours,) = (row for row in rows if row.control == STACK)
    theirs = [row for row in rows if row is not ours]
    quickest = min(theirs, key=lambda row: row.mean_delay)
    busiest = max(theirs, key=lambda row: row.throughput)
    own = "".join(
        f" The junction's own signal gives {row.mean_delay:,.2f} s."
        for row in theirs
        if row.control == OWN_SIGNAL
    )
    return (
        f"{title(rows)}: the mean delay is {ours.mean_delay:,.2f} s, against "
        f"{quickest.mean_delay:,.2f} s at best ({quickest.control}). It serves "
        f"{ours.throughput:,.0f} an hour, against {busiest.throughput:,.0f} ({busiest.control})."
        f"{own}"
    )
