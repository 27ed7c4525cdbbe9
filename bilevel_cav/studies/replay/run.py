"""A whole replay, from a recording to its folder."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from typing import Any

from bilevel_cav.analysis import analyze
from bilevel_cav.analysis.recording import Recording
from bilevel_cav.model.folder import output_folder
from bilevel_cav.model.scenario_file import changed
from bilevel_cav.studies.replay import outcome
from bilevel_cav.studies.replay.dispatch import Replay
from bilevel_cav.studies.replay.outcome import ReplayOutcome
from bilevel_cav.studies.replay.what_if import simulate_both

PRODUCTS = (*analyze.PRODUCTS, *outcome.PRODUCTS)


def replay(
    recording: Recording,
    changes: dict[str, Any],
    parks: bool,
    out: Path | None,
    overwrite: bool,
    on_progress: Callable[[float, str], None],
) -> tuple[ReplayOutcome, Path]:
    """Replay with these changes to the scenario. Return what differs, and the folder written.

    `parks` is what the recorded planners were told. `on_progress` is told the share of the present
    stage that is done, and a few words on it.
    """
    scenario = changed(recording.scenario, changes) if changes else recording.scenario
    comparison = Replay(recording, scenario, parks)
    if out and not overwrite:  # refuse an occupied folder before the work, and clear none yet
        output_folder(out, "replay", False, PRODUCTS)
    comparison.run(lambda time: on_progress(recording.progress, f"{time:.0f} s replayed"))
    folder = output_folder(out, "replay", overwrite, PRODUCTS)
    simulated = {}
    if changes:
        simulated = simulate_both(
            recording.scenario, scenario, folder, lambda share: on_progress(share, "simulating")
        )
    found = ReplayOutcome(comparison.differences, changes, simulated)
    found.write(folder)
    preface = found.preface()
    analyze.analyze(recording, folder, lambda share: on_progress(share, "measuring"), preface)
    return found, folder
