"""A run folder from a bag alone."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path

from bilevel_cav.analysis.metrics.estimates import with_estimated_truth
from bilevel_cav.analysis.metrics.measurement import GENERAL_TOPICS, ROBOT_TOPICS
from bilevel_cav.analysis.metrics.summary import Summary
from bilevel_cav.analysis.recording import Recording
from bilevel_cav.analysis.report.page import Html
from bilevel_cav.analysis.run_folder import RunFolder
from bilevel_cav.model import topics


def analyze(
    bag: Path | Recording,
    out: Path,
    on_progress: Callable[[float], None] = lambda _: None,
    preface: Html | None = None,
    animated: bool = False,
) -> Summary:
    """Write the run folder into `out`, which exists, and return its figures.

    `on_progress` is told the share that is read. A `preface` opens the report.
    """
    recording = bag if isinstance(bag, Recording) else Recording(bag)
    scenario = recording.scenario
    estimated = not recording.has_truth
    robot_topics = (*ROBOT_TOPICS, topics.ESTIMATE) if estimated else ROBOT_TOPICS
    messages = recording.records(recording.topics(GENERAL_TOPICS, robot_topics))
    if estimated:
        messages = with_estimated_truth(scenario, messages, vanish=recording.backend == "simulate")
    with RunFolder(
        scenario, out, recording.backend, estimated=estimated, animated=animated
    ) as folder:
        for topic, time, message in messages:
            folder.add(topic, time, message)
            if topic == topics.GROUND_TRUTH:
                on_progress(recording.progress)
        return folder.finish(recording.notes, preface)
