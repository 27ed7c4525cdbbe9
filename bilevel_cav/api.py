"""The public Python interface, which `bilevel_cav` exports. Every other module is private."""

from __future__ import annotations

import pathlib
from collections.abc import Callable

import numpy as np

from bilevel_cav.analysis import analyze as _analyze
from bilevel_cav.analysis.metrics.measurement import PLANNED
from bilevel_cav.analysis.metrics.summary import Summary
from bilevel_cav.analysis.recording import Recording
from bilevel_cav.coordinator.policy import Booking, Policy, Request, Round
from bilevel_cav.model.errors import InputError
from bilevel_cav.model.folder import output_folder
from bilevel_cav.model.jit import Array
from bilevel_cav.model.road.path import Path
from bilevel_cav.model.scenario import Scenario
from bilevel_cav.model.scenario_file import load_scenario, make_scenario
from bilevel_cav.planning.check import accepted
from bilevel_cav.planning.frenet import course_offsets, detour
from bilevel_cav.planning.problem import Planner, Problem
from bilevel_cav.planning.stitch import FROM_OFFSET, FROM_SLOPE
from bilevel_cav.studies import run
from bilevel_cav.studies.destination import Destination
from bilevel_cav.studies.planned import run_planned

__all__ = [
    "Booking",
    "InputError",
    "Path",
    "Planner",
    "Policy",
    "Problem",
    "Request",
    "Round",
    "Scenario",
    "Summary",
    "analyze",
    "load_scenario",
    "make_scenario",
    "schedule",
    "simulate",
    "swerve",
]
Folder = str | pathlib.Path


def simulate(
    scenario: Scenario,
    *,
    policy: Callable[[], Policy] | None = None,
    planner: Callable[[], Planner] | None = None,
    out: Folder | None = None,
    bag: bool = False,
) -> Summary:
    """Run the closed loop. With `out`, write the run folder there, and with `bag` a recording too.

    `policy` is called for each start of the coordinator and `planner` for each vehicle, so a class
    will do. By default they are those that the scenario names.
    """
    destination = _destination(out, "simulate")
    return run.simulate(scenario, destination, policy=policy, planner=planner, bag=bag).summary


def schedule(
    scenario: Scenario, *, policy: Callable[[], Policy] | None = None, out: Folder | None = None
) -> Summary:
    """Run the high level alone, in which every vehicle drives exactly its plan."""
    return run_planned(scenario, _destination(out, PLANNED), policy=policy).summary


def analyze(bag: Folder, out: Folder) -> Summary:
    """Write the run folder of a recorded run."""
    recording = Recording(pathlib.Path(bag))
    return _analyze.analyze(recording, output_folder(pathlib.Path(out), str(bag)))


def swerve(problem: Problem, offsets: Array) -> Path | None:
    """Return the path that lies this far to the left of the route, if it passes the check.

    Give one offset for each of the problem's rows. They should be smooth, and level at 0 at both
    ends. If the vehicle is beside its route at the first row, that offset is faded out for you.
    """
    step = problem.route.path.step
    count = problem.end - problem.start + 1
    if np.shape(offsets) != (count,):
        raise InputError(f"the problem has {count} rows; give one offset for each")
    share = np.linspace(0.0, 1.0, count)
    left, slope, _ = course_offsets(problem)[0]
    total = offsets + left * FROM_OFFSET(share) + slope * step * (count - 1) * FROM_SLOPE(share)
    slopes = np.gradient(total, step)
    bends = np.gradient(slopes, step)
    return accepted(problem, detour(problem, np.column_stack([total, slopes, bends])))


def _destination(out: Folder | None, label: str) -> Destination | None:
    return None if out is None else Destination(pathlib.Path(out), label)
