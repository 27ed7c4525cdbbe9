"""The stack and each of SUMO's controls on the same arrivals, into one folder."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path

from bilevel_cav.analysis.metrics.summary import Summary
from bilevel_cav.analysis.run_folder import RunFolder
from bilevel_cav.model import topics
from bilevel_cav.model.messages import StampedMessage
from bilevel_cav.model.scenario import Scenario
from bilevel_cav.sim.simulation import Simulation
from bilevel_cav.sim.sumo.controls import Outcome, controls_of, run_control
from bilevel_cav.sim.sumo.stack import STACK, StackRun, require_sumo
from bilevel_cav.sim.sumo.viewer import require_display
from bilevel_cav.studies.sumo import comparison, report

PRODUCTS = ("comparison.csv", "comparison.png", "report.html", "rows")
OnProgress = Callable[[float, str], None]  # is told the share that is done, and a few words


class SumoStudy:
    """Call `run` for each of the scenarios, which differ in their demand, and then `write_report`.

    It writes into the folder `out`.
    """

    def __init__(self, scenarios: list[Scenario], out: Path, gui: bool) -> None:
        for scenario in scenarios:
            require_sumo(scenario)
        if gui:
            require_display()
        self.out = out
        self.outcomes: list[Outcome] = []
        self._scenarios = scenarios
        self._gui = gui
        self._summaries: list[Summary] = []  # of the stack's runs

    @property
    def findings(self) -> list[str]:
        return [text for each in self._summaries for text in (*each.findings, *each.notes)]

    @property
    def verdict(self) -> str:
        return comparison.verdict(self.outcomes).sentence

    @property
    def ok(self) -> bool:
        """Whether all the stack's vehicles got through, and no check found a collision."""
        collided = any(summary.collisions for summary in self._summaries)
        return comparison.verdict(self.outcomes).ok and not collided

    def run(self, scenario: Scenario, on_progress: OnProgress) -> list[Outcome]:
        """Run every control at one demand. Return those rows, and add them to comparison.csv."""
        folder = self.out / "rows"
        if len(self._scenarios) > 1:
            folder /= f"{scenario.traffic.rate:g}"
        rows = [self._run_stack(scenario, folder, on_progress)]
        controls = controls_of(scenario)
        for n, control in enumerate(controls):
            on_progress(n / len(controls), control)
            rows.append(run_control(scenario, control, folder))
        self.outcomes += rows
        comparison.write_comparison(self.out / "comparison.csv", self.outcomes)
        return rows

    def write_report(self, name: str) -> None:
        report.write_report(self.out, name, self._scenarios[0], self.outcomes, self.findings)

    def _run_stack(self, scenario: Scenario, folder: Path, on_progress: OnProgress) -> Outcome:
        """Run the stack's row, and write its own run folder too."""
        (folder / STACK).mkdir(parents=True, exist_ok=True)
        stack = StackRun(scenario, folder)
        with RunFolder(stack.scenario, folder / STACK, backend="sumo") as run_folder:

            def watch(stamped: StampedMessage, simulation: Simulation) -> None:
                topic, time, message = stamped
                run_folder.add(topic, time, message)
                if topic == topics.GROUND_TRUTH:
                    on_progress(simulation.progress, f"{STACK}: {simulation.time:.0f} s simulated")

            outcome = stack.run(watch, self._gui)
            self._summaries.append(run_folder.finish())
        return outcome
