"""One run of a sweep, on a worker: from plain data to a flat row of figures."""

from __future__ import annotations

import dataclasses
import random
import tempfile
from pathlib import Path
from typing import Any, Literal

import numpy as np

from bilevel_cav.analysis.metrics.summary import Summary
from bilevel_cav.model.plugins import Factory
from bilevel_cav.model.scenario import Scenario
from bilevel_cav.model.scenario_file import recorded_scenario
from bilevel_cav.sim.sumo.controls import Outcome, run_control
from bilevel_cav.sim.sumo.stack import STACK, StackRun, require_sumo
from bilevel_cav.studies.planned import run_planned
from bilevel_cav.studies.run import simulate

Command = Literal["simulate", "schedule", "sumo"]


def _numeric_fields(kind: type) -> list[str]:
    fields = dataclasses.fields(kind)
    numeric = (each.name for each in fields if str(each.type).startswith(("int", "float")))
    return [name for name in numeric if name not in ("seed", "demand")]


FIGURE_NAMES = list(dict.fromkeys(_numeric_fields(Summary) + _numeric_fields(Outcome)))


def run_case(
    command: Command, tree: dict[str, Any], own_code: dict[str, Factory], control: str, seed: int
) -> dict[str, Any]:
    """Return `ok`, a `finding` if not, the `figures`, and the `timing` that is the machine's."""
    random.seed(seed)  # a user's policy may draw from either
    np.random.seed(seed % 2**32)
    scenario = recorded_scenario(tree | {"seed": seed}, f"seed {seed}")
    scenario.own_code.update(own_code)
    if command == "sumo":
        return _in_sumo(scenario, control)
    summary = simulate(scenario) if command == "simulate" else run_planned(scenario).summary
    return {
        "ok": summary.ok,
        "finding": next(iter(summary.findings), ""),
        "figures": figures_of(summary),
        "timing": _flat(summary.timing),
    }


def figures_of(summary: Summary) -> dict[str, float | None]:
    """Return a summary's numbers, each road's as `road_1_mean_delay` and the like."""
    numbers = {name: getattr(summary, name) for name in _numeric_fields(Summary)}
    errors = _flat({"tracking_error": summary.tracking_error or {}})
    return numbers | errors | _flat({"road": summary.by_road})


def _in_sumo(scenario: Scenario, control: str) -> dict[str, Any]:
    require_sumo(scenario)
    with tempfile.TemporaryDirectory() as folder:
        if control == STACK:
            outcome = StackRun(scenario, Path(folder)).run()
        else:
            outcome = run_control(scenario, control, Path(folder))
    figures = {name: getattr(outcome, name) for name in _numeric_fields(Outcome)}
    ok = control != STACK or (outcome.completed == outcome.vehicles and not outcome.collisions)
    through = f"{outcome.completed} of {outcome.vehicles} got through"
    finding = "" if ok else f"{through}, with {outcome.collisions} collisions."
    return {"ok": ok, "finding": finding, "figures": figures, "timing": {}}


def _flat(tree: dict[str, Any]) -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for key, value in tree.items():
        if isinstance(value, dict):
            flat |= {f"{key}_{inner}": item for inner, item in _flat(value).items()}
        else:
            flat[key] = value
    return flat
