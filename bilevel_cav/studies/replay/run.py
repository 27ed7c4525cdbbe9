"""A whole replay, from a recording to its folder."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from typing import Any

from bilevel_cav.analysis import analyze
from bilevel_cav.analysis.recording import Recording
from bilevel_cav.model.errors import InputError
from bilevel_cav.model.folder import ANIMATION, RUN_FILES, Output
from bilevel_cav.model.plugins import KINDS, is_reference
from bilevel_cav.model.scenario_checks import missing_code
from bilevel_cav.model.scenario_file import changed
from bilevel_cav.model.validation_errors import key_text
from bilevel_cav.studies.replay import outcome
from bilevel_cav.studies.replay.dispatch import Replay
from bilevel_cav.studies.replay.outcome import ReplayOutcome
from bilevel_cav.studies.replay.what_if import simulate_both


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
    recorded = recording.scenario
    for kind in KINDS:  # to name the recorded code again is to allow it, and no change
        if changes.get(kind.key) == (name := getattr(recorded, kind.key)) and is_reference(name):
            recording.scenario = recorded = changed(recorded, {kind.key: name})
            changes = {key: value for key, value in changes.items() if key != kind.key}
    scenario = changed(recorded, changes) if changes else recorded
    for keys, text in missing_code(scenario):
        raise InputError(f"the recorded {key_text(keys)}: {text}")
    comparison = Replay(recording, scenario, parks)
    products = (*RUN_FILES, *outcome.PRODUCTS)
    with Output(out, "replay", overwrite, products, [ANIMATION]) as output:
        folder = output.draft
        comparison.run(lambda time: on_progress(recording.progress, f"{time:.0f} s replayed"))
        simulated = {}
        if changes and not any(missing_code(recorded)):
            simulated = simulate_both(
                recorded, scenario, folder, lambda share: on_progress(share, "simulating")
            )
        found = ReplayOutcome(comparison.differences, changes, simulated)
        found.write(folder)
        preface = found.preface()
        analyze.analyze(recording, folder, lambda share: on_progress(share, "measuring"), preface)
    return found, output.folder
