"""What a replay found: its files, and what opens its report."""

from __future__ import annotations

import dataclasses
import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from bilevel_cav.analysis.metrics.summary import Summary, counted
from bilevel_cav.analysis.report import page
from bilevel_cav.analysis.tables import write_table
from bilevel_cav.studies.replay.differences import COORDINATOR, PLANNER, Differences
from bilevel_cav.studies.replay.what_if import FIGURES, FOLDERS, figure_rows

VERSION = 1
PRODUCTS = ("replay.json", "differences.csv", *FOLDERS)
MOST_SHOWN = 200  # differences in the page


class Table(NamedTuple):
    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]


@dataclass(frozen=True)
class ReplayOutcome:
    differences: Differences
    changes: Mapping[str, Any]
    simulated: dict[str, Summary]  # as `simulate_both` gives them, if there are changes

    @property
    def verdict(self) -> str:
        found = self.differences
        cycles = " and ".join(counted(n, f"{who} cycle") for who, n in sorted(found.cycles.items()))
        if not found.total:
            return f"No difference in {cycles}."
        first = found.listed[0].since
        return f"{counted(found.total, 'difference')} in {cycles}, the first at {first:.2f} s."

    @property
    def remarks(self) -> list[str]:
        found = self.differences
        remarks = []
        if found.total:
            remarks.append(
                "The inputs stay as recorded, so they do not answer today's decisions: trust the "
                "earliest differences most."
            )
        if not found.exact:
            remarks.append(
                "The bag does not say when each message was heard, so that is inferred. "
                f"Differences under {found.distance_tolerance:.2g} m or "
                f"{found.time_tolerance:.2g} s, and those of up to three cycles, are left out."
            )
        if self.changes and not self.simulated:
            remarks.append("Nothing is simulated, for want of the recorded policy or planner.")
        for party in (COORDINATOR, PLANNER):
            if party not in found.cycles:
                remarks.append(f"The {party} is not compared: the bag lacks its topics.")
        return remarks

    def tables(self, brief: bool) -> list[Table]:
        """If `brief`, only the first difference of each party on each matter is listed."""
        listed = self.differences.listed
        if brief:
            firsts = {(d.party, d.matter): d for d in reversed(listed)}
            listed = sorted(firsts.values(), key=lambda difference: difference.since)
        rows = [
            (f"{d.since:.2f} s", d.party, d.vehicle, d.matter, d.recorded, d.replayed)
            for d in listed[:MOST_SHOWN]
        ]
        header = ("From", "Who", "Vehicle", "Matter", "Recorded", "Replayed")
        tables = [
            Table("The earliest differences", header, rows),
            Table(
                "How it would have ended, simulated in closed loop",
                ("", *(name.title() for name in self.simulated)),
                figure_rows(self.simulated),
            ),
        ]
        return [table for table in tables if table.rows]

    def preface(self) -> page.Html:
        """Return what goes above the recorded run in report.html."""
        how = f"with {json.dumps(self.changes, default=str)}" if self.changes else "unchanged"
        status = "doubtful" if self.differences.total else "good"
        opening = page.opening(f"Replayed {how}", self.verdict, status, self.remarks)
        sections = (
            page.tag("section", page.tag("h2", title), page.table(header, rows))
            for title, header, rows in self.tables(brief=False)
        )
        heading = page.tag("h2", "The recorded run")
        return page.tag("div", opening, *sections, heading, kind="preface")

    def write(self, out: Path) -> None:
        found = self.differences
        header = ("since", "until", "party", "vehicle", "matter", "recorded", "replayed")
        write_table(out / "differences.csv", header, map(dataclasses.astuple, found.listed))
        tree = {
            "version": VERSION,
            "differences": found.total,
            "first": dataclasses.asdict(found.listed[0]) if found.total else None,
            "cycles": dict(found.cycles),
            "exact": found.exact,
            "changes": self.changes,
            "simulated": {
                name: {key: getattr(summary, key) for key in FIGURES}
                for name, summary in self.simulated.items()
            },
        }
        (out / "replay.json").write_text(json.dumps(tree, indent=2, default=str) + "\n", "utf-8")
