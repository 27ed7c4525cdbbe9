"""How a run would have ended with other settings, which only a closed loop can say."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path

from bilevel_cav.analysis.metrics.summary import Summary
from bilevel_cav.analysis.run_folder import RunFolder
from bilevel_cav.model import topics
from bilevel_cav.sim.simulation import Simulation
from bilevel_cav.studies.replay.run import Replay

FOLDERS = ("unchanged", "changed")
FIGURES = {
    "completed": "Got through",
    "collisions": "Collisions",
    "tunnel_violations": "Tunnel violations",
    "passing_time": "Passing time, s",
    "mean_delay": "Mean delay, s",
    "max_delay": "Longest delay, s",
    "least_gap": "Least gap, m",
}


def simulate_both(
    replay: Replay, out: Path, on_progress: Callable[[float], None]
) -> dict[str, Summary]:
    """Simulate the recorded scenario and the changed one, each into a run folder of `FOLDERS`."""
    summaries = {}
    scenarios = (replay.recording.scenario, replay.scenario)
    for n, (name, scenario) in enumerate(zip(FOLDERS, scenarios, strict=True)):
        simulation = Simulation(scenario)
        (out / name).mkdir()
        with RunFolder(scenario, out / name) as folder:
            for record in simulation.run(detail=False):
                folder.add(*record)
                if record[0] == topics.GROUND_TRUTH:
                    on_progress((n + simulation.progress) / len(FOLDERS))
            summaries[name] = folder.finish()
    return summaries


def figure_rows(summaries: dict[str, Summary]) -> list[tuple[str, ...]]:
    """Return each figure's name, and its value in each run."""
    return [
        (label, *(_text(getattr(summary, key)) for summary in summaries.values()))
        for key, label in FIGURES.items()
        if summaries
    ]


def _text(value: float | None) -> str:
    return f"{value:.2f}" if isinstance(value, float) else "" if value is None else str(value)
