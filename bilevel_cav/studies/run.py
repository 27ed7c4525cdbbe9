"""One closed-loop run, from a scenario to its summary. The arguments and the result pickle."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from time import monotonic
from typing import NamedTuple

from bilevel_cav.analysis.metrics.summarize import measure
from bilevel_cav.analysis.metrics.summary import Summary
from bilevel_cav.analysis.run_folder import RunFolder
from bilevel_cav.coordinator.policy import Policy
from bilevel_cav.model import topics
from bilevel_cav.model.errors import InputError
from bilevel_cav.model.scenario import Scenario
from bilevel_cav.planning.problem import Planner
from bilevel_cav.sim.simulation import Simulation
from bilevel_cav.sim.warm_up import warm_up
from bilevel_cav.studies.destination import Destination
from bilevel_cav.transport.bag.writer import BagWriter


class RunResult(NamedTuple):
    summary: Summary
    folder: Path | None  # None if the run had no destination


def simulate(
    scenario: Scenario,
    destination: Destination | None = None,
    *,
    policy: Callable[[], Policy] | None = None,
    planner: Callable[[], Planner] | None = None,
    bag: bool = False,
    animated: bool = False,
    warm: bool = False,
    on_progress: Callable[[float, float], None] | None = None,
    on_interrupt: Callable[[RunResult], None] | None = None,
) -> RunResult:
    """Run the closed loop, and write its run folder if it has a destination.

    With `warm`, the kernels are loaded first, so that no cycle's time includes the loading.
    While a folder is being written, `on_progress` is told the share that is done and the simulated
    time. With `on_interrupt`, Ctrl-C finishes the folder of what has run, and passes the result to
    it. Either way `KeyboardInterrupt` is raised.
    """
    if bag and destination is None:
        raise InputError("a bag needs a folder; give `out` too")
    if warm:
        warm_up(scenario)
    simulation = Simulation(
        scenario,
        policy=(lambda _: policy()) if policy else None,
        planner=(lambda _: planner()) if planner else None,
    )
    if destination is None:
        return RunResult(measure(scenario, simulation.run(detail=False)), None)
    out = destination.prepare()
    with ExitStack() as stack:
        folder = stack.enter_context(RunFolder(scenario, out, animated=animated))
        writer = stack.enter_context(BagWriter(out / "bag", scenario, monotonic)) if bag else None
        try:
            for topic, time, message in simulation.run(detail=bag):
                folder.add(topic, time, message)
                if writer:
                    writer.write(topic, time, message)
                if on_progress and topic == topics.GROUND_TRUTH:
                    on_progress(simulation.progress, time)
        except KeyboardInterrupt:
            if on_interrupt:
                note = f"It was interrupted at {simulation.time:.1f} s."
                on_interrupt(RunResult(folder.finish([note]), out))
            raise
        return RunResult(folder.finish(), out)
