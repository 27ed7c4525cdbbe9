"""One closed-loop run, from a scenario to its summary."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from time import monotonic

from bilevel_cav.analysis.metrics.summarize import measure
from bilevel_cav.analysis.metrics.summary import Summary
from bilevel_cav.analysis.run_folder import RunFolder
from bilevel_cav.model import topics
from bilevel_cav.model.errors import InputError
from bilevel_cav.model.folder import ANIMATION, BAG, RUN_FILES, Output
from bilevel_cav.model.interrupts import clean_interrupts, interrupts_deferred
from bilevel_cav.model.scenario import Scenario
from bilevel_cav.sim.simulation import Simulation
from bilevel_cav.transport.bag.writer import MOST_VEHICLES, BagWriter


def run_output(
    out: Path | None, label: str, overwrite: bool, bag: bool = False, animated: bool = False
) -> Output:
    """Return the output of a run that writes a run folder, and perhaps a bag and an animation."""
    products = [*RUN_FILES, *[BAG] * bag, *[ANIMATION] * animated]
    return Output(out, label, overwrite, products, outdated=(BAG, ANIMATION))


def simulate(
    scenario: Scenario,
    out: Path | None = None,
    *,
    bag: bool = False,
    animated: bool = False,
    on_progress: Callable[[float, float], None] | None = None,
    on_interrupt: Callable[[Summary], None] = lambda _: None,
) -> Summary:
    """Run the closed loop, and write its run folder into `out` if that is given.

    While a folder is being written, `on_progress` is told the share that is done and the simulated
    time. An interrupt finishes the folder of what has run, and passes its summary to
    `on_interrupt`, before `KeyboardInterrupt` is raised.
    """
    if bag and out is None:
        raise InputError("a bag needs a folder; give `out` too")
    if bag and len(scenario.trips) > MOST_VEHICLES:
        raise InputError(
            f"a bag holds at most {MOST_VEHICLES:,} vehicles; drop it, or some of them"
        )
    simulation = Simulation(scenario)
    if out is None:
        return measure(scenario, simulation.run(detail=False))
    out.mkdir(exist_ok=True)
    with ExitStack() as stack:
        folder = stack.enter_context(RunFolder(scenario, out, animated=animated))
        writer = stack.enter_context(BagWriter(out / BAG, scenario, monotonic)) if bag else None
        try:
            with clean_interrupts():
                for topic, time, message in simulation.run(detail=bag):
                    folder.add(topic, time, message)
                    if writer:
                        writer.write(topic, time, message)
                    if on_progress and topic == topics.GROUND_TRUTH:
                        on_progress(simulation.progress, time)
        except KeyboardInterrupt:
            with interrupts_deferred():  # a closed terminal sends SIGHUP twice
                summary = folder.finish([f"It was interrupted at {simulation.time:.1f} s."])
                stack.close()
            on_interrupt(summary)
            raise
        with interrupts_deferred():
            summary = folder.finish()
            stack.close()
        return summary
