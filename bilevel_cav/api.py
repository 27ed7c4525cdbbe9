"""The public Python interface, which `bilevel_cav` exports. Every other module is private."""

from __future__ import annotations

import os
import pathlib
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from typing import Any

import numpy as np

from bilevel_cav.analysis import analyze as _analyze
from bilevel_cav.analysis.metrics.summary import Summary
from bilevel_cav.analysis.recording import Recording
from bilevel_cav.coordinator.policy import Booking, Policy, Request, Round
from bilevel_cav.model.errors import InputError
from bilevel_cav.model.folder import Output
from bilevel_cav.model.interrupts import signals_passed_on
from bilevel_cav.model.jit import Array
from bilevel_cav.model.plugins import PluginError
from bilevel_cav.model.road.path import Path
from bilevel_cav.model.scenario import Scenario
from bilevel_cav.model.scenario_file import changed, load_scenario, make_scenario, read_scenario
from bilevel_cav.planning.check import accepted
from bilevel_cav.planning.frenet import course_offsets, detour
from bilevel_cav.planning.problem import Planner, Problem
from bilevel_cav.planning.stitch import FROM_OFFSET, FROM_SLOPE
from bilevel_cav.studies import run
from bilevel_cav.studies.planned import run_planned
from bilevel_cav.studies.sweep.case import Command
from bilevel_cav.studies.sweep.grid import Grid
from bilevel_cav.studies.sweep.pools import open_pool
from bilevel_cav.studies.sweep.run import Sweep, sweep_in_memory, sweep_into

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
    "Sweep",
    "analyze",
    "load_scenario",
    "make_scenario",
    "schedule",
    "simulate",
    "sweep",
    "swerve",
]
Folder = str | pathlib.Path
Source = Scenario | str | pathlib.Path | Mapping[str, Any]  # or a shipped scenario's name


def simulate(
    scenario: Source,
    changes: Mapping[str, Any] | None = None,
    *,
    policy: str | Policy | Callable[[], Policy] | None = None,
    planner: str | Planner | Callable[[], Planner] | None = None,
    out: Folder | None = None,
    bag: bool = False,
    overwrite: bool = False,
) -> Summary:
    """Run the closed loop. With `out`, write the run folder there, and with `bag` a recording too.

    A class or function is called for each start of the coordinator if it is the `policy`, and for
    each vehicle if it is the `planner`. An instance is used as it is.
    """
    with _library_call():
        scenario = _scenario(scenario, changes, policy=policy, planner=planner)
        if out is None:
            return run.simulate(scenario, bag=bag)
        with run.run_output(pathlib.Path(out), "", overwrite, bag) as output:
            return run.simulate(scenario, output.draft, bag=bag)


def schedule(
    scenario: Source,
    changes: Mapping[str, Any] | None = None,
    *,
    policy: str | Policy | Callable[[], Policy] | None = None,
    out: Folder | None = None,
    overwrite: bool = False,
) -> Summary:
    """Run the high level alone, in which every vehicle drives exactly its plan."""
    with _library_call():
        scenario = _scenario(scenario, changes, policy=policy)
        if out is None:
            return run_planned(scenario).summary
        with run.run_output(pathlib.Path(out), "", overwrite) as output:
            return run_planned(scenario, output.draft).summary


def sweep(
    scenario: Source,
    vary: Mapping[str, Any] | None = None,
    seeds: int | Iterable[int] = 5,
    *,
    changes: Mapping[str, Any] | None = None,
    run: Command = "simulate",
    workers: int | None = None,
    scheduler: str | None = None,
    timeout: float | None = None,
    out: Folder | None = None,
    overwrite: bool = False,
    plots: Sequence[str] = (),
) -> Sweep:
    """Run every combination of the values in `vary`, on seeds 0 to `seeds` - 1 or on those listed.

    With `out`, write the tables, figures and report there, and finish what that folder lacks.
    """
    with _library_call():
        grid = Grid(scenario, vary or {}, seeds, changes or {}, run)
        with closing(open_pool(workers, scheduler, timeout)) as pool:
            if out is None:
                return sweep_in_memory(grid, pool)
            return sweep_into(grid, pool, pathlib.Path(out), overwrite, plots)


def analyze(bag: Folder, out: Folder, *, overwrite: bool = False) -> Summary:
    """Write the run folder of a recorded run."""
    recording = Recording(pathlib.Path(bag))
    with _library_call(), Output(pathlib.Path(out), "", overwrite) as output:
        return _analyze.analyze(recording, output.draft)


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


def _scenario(source: Source, changes: Mapping[str, Any] | None, **code: Any) -> Scenario:
    if not isinstance(changes, Mapping | None):
        raise InputError('the changes are not a mapping, such as {"traffic.rate": 100}')
    changes = {**(changes or {}), **{key: each for key, each in code.items() if each is not None}}
    if isinstance(source, str | os.PathLike):
        return load_scenario(source, changes)
    if isinstance(source, Scenario):
        return changed(source, changes) if changes else source
    if not isinstance(source, Mapping):
        raise InputError(f"{source!r:.60} is no scenario; give a name, a file or a mapping")
    return read_scenario(source, changes)


@contextmanager
def _library_call() -> Iterator[None]:
    """Save what has run if a signal comes, and give a caller's own exception back as it was."""
    try:
        with signals_passed_on():
            yield
    except PluginError as error:
        cause = error.__cause__
        if isinstance(cause, Exception) and not isinstance(cause, ImportError | SyntaxError):
            raise cause from cause.__cause__
        raise
