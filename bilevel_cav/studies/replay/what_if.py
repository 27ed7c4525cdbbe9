"""How a run would have ended with other settings, which only a closed loop can say."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path

from bilevel_cav.analysis.metrics.summary import Summary
from bilevel_cav.model.scenario import Scenario
from bilevel_cav.studies.run import simulate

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
    unchanged: Scenario, changed: Scenario, out: Path, on_progress: Callable[[float], None]
) -> dict[str, Summary]:
    """Simulate the recorded scenario and the changed one, each into a run folder of `FOLDERS`."""
    summaries: dict[str, Summary] = {}

    def report(share: float, _: float) -> None:
        on_progress((len(summaries) + share) / len(FOLDERS))

    for name, scenario in zip(FOLDERS, (unchanged, changed), strict=True):
        summaries[name] = simulate(scenario, out / name, on_progress=report)
    return summaries


def figure_rows(summaries: dict[str, Summary]) -> list[tuple[str, ...]]:
    """Return each figure's name, and its value in each run."""
    return [
        (label, *(_text(getattr(summary, key)) for summary in summaries.values()))
        for key, label in FIGURES.items()
        if summaries
    ]


def _text(value: float | None) -> str:
    if value is None:
        return ""
    return f"{value:.2f}" if isinstance(value, float) else str(value)
