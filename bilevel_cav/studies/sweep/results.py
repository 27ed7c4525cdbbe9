"""A sweep's results as arrays, and its tables."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterable, Iterator
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from bilevel_cav import __version__
from bilevel_cav.analysis.metrics.summary import counted
from bilevel_cav.analysis.tables import cell, open_table
from bilevel_cav.model.jit import Array
from bilevel_cav.studies.sweep.grid import Combination, Grid, Label, run_key
from bilevel_cav.studies.sweep.intervals import intervals, paired
from bilevel_cav.studies.sweep.process import Answer

VERSION = 1  # of the tables
TABLES = ("runs.csv", "summary.csv", "differences.csv", "timing.csv")
STATUSES = "ok", "failed", "crashed", "missing"  # a run has failed if it was not `Summary.ok`
OK, FAILED, CRASHED, MISSING = range(4)
MOST_PAIRED = 10  # values that are each compared with every other; more only with the first
Row = dict[str, Any]


class Pair(NamedTuple):
    """Two combinations, by their places, that differ only in the compared key."""

    combination: int
    baseline: int


class Results:
    """What `answer_of` has for each run of a grid. Nothing here depends on where it ran."""

    def __init__(self, grid: Grid, answer_of: Callable[[str], Answer | None]) -> None:
        self.grid = grid
        shape = len(grid.combinations), len(grid.seeds)
        self.status = np.full(shape, MISSING, dtype=np.int8)
        self.problems: dict[tuple[int, int], str] = {}  # of each run that failed or crashed
        self.figures: dict[str, Array] = {}  # a row for each combination, a column for each seed
        self.timing: dict[str, Array] = {}
        for run in np.ndindex(*shape):
            combination, seed = run
            answer = answer_of(run_key(grid.combinations[combination], grid.seeds[seed]))
            if answer is not None:
                self._add((combination, seed), answer)

    def count(self, status: int) -> int:
        return int((self.status == status).sum())

    @property
    def ok(self) -> bool:
        return self.count(OK) == self.status.size

    @property
    def verdict(self) -> str:
        runs = counted(self.status.size, "run")
        if self.ok:
            return f"{runs}, all sound."
        texts = {
            FAILED: "had a collision or an unfinished vehicle",
            CRASHED: "crashed",
            MISSING: "did not run yet",
        }
        parts = [f"{n:,} {text}" for status, text in texts.items() if (n := self.count(status))]
        return f"Of {runs}, {' and '.join(parts)}."

    @cached_property
    def pairs(self) -> list[Pair]:
        place = self.grid.compared
        if place is None:
            return []
        groups: dict[tuple[Label, ...], list[int]] = {}
        for n, each in enumerate(self.grid.combinations):
            groups.setdefault(each.labels[:place] + each.labels[place + 1 :], []).append(n)
        return [
            Pair(n, baseline)
            for group in groups.values()
            for baseline, n in itertools.combinations(group, 2)
            if len(group) <= MOST_PAIRED or baseline == group[0]
        ]

    def run_rows(self) -> Iterator[Row]:
        for run in np.ndindex(*self.status.shape):
            combination, seed = run
            status = self.status[run]
            problem = self.problems.get((combination, seed), "")
            yield {
                **self._labels(combination),
                "seed": self.grid.seeds[seed],
                "status": STATUSES[status],
                **{name: _number(values[run]) for name, values in self.figures.items()},
                "finding": problem if status == FAILED else "",
                "error": problem if status == CRASHED else "",
                **self._origin(self.grid.combinations[combination]),
            }

    def summary_rows(self) -> Iterator[Row]:
        means = {name: intervals(values.T) for name, values in self.figures.items()}
        for n, combination in enumerate(self.grid.combinations):
            row = self._labels(n) | {
                "runs": int((self.status[n] <= FAILED).sum()),
                "failed": int((self.status[n] == FAILED).sum()),
                "crashed": int((self.status[n] == CRASHED).sum()),
            }
            for name, found in means.items():
                row |= _interval_cells(name, found[:, n])
            yield row | self._origin(combination)

    def difference_rows(self) -> Iterator[Row]:
        """Yield a row for each pair and each figure, over the seeds on which both have it."""
        if (place := self.grid.compared) is None or not self.figures:
            return
        for n, baseline in self.pairs:
            ours, theirs = (
                np.column_stack([values[each] for values in self.figures.values()])
                for each in (n, baseline)
            )
            absolute, percent = paired(ours, theirs)
            counts = (~np.isnan(ours - theirs)).sum(axis=0)
            for k, name in enumerate(self.figures):
                yield {
                    **self._labels(n),
                    "baseline": self.grid.combinations[baseline].labels[place],
                    "figure": name,
                    "pairs": int(counts[k]),
                    **_interval_cells("difference", absolute[:, k]),
                    **_interval_cells("percent", percent[:, k]),
                    "version": VERSION,
                }

    def timing_rows(self) -> Iterator[Row]:
        for run in np.ndindex(*self.status.shape) if self.timing else ():
            combination, seed = run
            times = {name: _number(values[run]) for name, values in self.timing.items()}
            run_labels = self._labels(combination) | {"seed": self.grid.seeds[seed]}
            yield run_labels | times | {"version": VERSION}

    def write_tables(self, out: Path) -> None:
        texts = [*self.problems.values(), *self.grid.keys]
        for each in self.grid.combinations:
            texts += map(str, [*each.labels, *self._origin(each).values()])
        tables = self.run_rows(), self.summary_rows(), self.difference_rows(), self.timing_rows()
        for name, rows in zip(TABLES, tables, strict=True):
            _write_rows(out / name, rows, texts)

    def _add(self, run: tuple[int, int], answer: Answer) -> None:
        if answer.error is not None:
            self.status[run] = CRASHED
            self.problems[run] = " ".join(answer.error.split())
            return
        self.status[run] = OK if answer.result["ok"] else FAILED
        if self.status[run] == FAILED:
            self.problems[run] = answer.result["finding"]
        for part, arrays in (("figures", self.figures), ("timing", self.timing)):
            for given, value in answer.result[part].items():
                name = f"measured_{given}" if given in self.grid.keys else given
                if name not in arrays:
                    arrays[name] = np.full(self.status.shape, np.nan)
                arrays[name][run] = np.nan if value is None else value

    def _labels(self, combination: int) -> Row:
        return dict(zip(self.grid.keys, self.grid.combinations[combination].labels, strict=True))

    def _origin(self, combination: Combination) -> Row:
        tree = combination.tree
        fixed = {key: tree[key] for key in ("policy", "planner", "spacing")}
        return {
            "scenario": tree.get("name", ""),
            **{key: value for key, value in fixed.items() if key not in self.grid.keys},
            "software_version": __version__,
            "version": VERSION,
        }


def _interval_cells(name: str, interval: Array) -> Row:
    mean, low, high = map(_number, interval)
    return {name: mean, f"{name}_low": low, f"{name}_high": high}


def _number(value: Any) -> float | int | None:
    if math.isnan(value):
        return None
    rounded = round(float(value), 6)
    return int(rounded) if rounded.is_integer() else rounded


def _write_rows(path: Path, rows: Iterator[Row], texts: Iterable[str]) -> None:
    """Write a table a row at a time, unless it has none."""
    if (first := next(rows, None)) is None:
        return
    header = [name if name.replace(".", "_").isidentifier() else cell(name) for name in first]
    with open_table(path, header, texts) as file:
        for row in itertools.chain([first], rows):
            file.write(",".join(map(cell, row.values())) + "\n")
