"""The `ros2 bag play` command that shows a recording in RViz, and cannot drive a robot."""

from __future__ import annotations

from pathlib import Path
from typing import NamedTuple

from bilevel_cav.analysis.recording import Recording
from bilevel_cav.model import topics
from bilevel_cav.model.errors import InputError
from bilevel_cav.model.scenario_file import dump_scenario

PREFIX = "/replay"
DRAWN_TOPICS = (topics.INTENT, topics.TUNNEL)
DRAWN_ROBOT_TOPICS = (topics.ESTIMATE, topics.TRAJECTORY, topics.SURROUNDINGS, topics.SCAN)
CLOCK_RATE = 100  # Hz


class Playback(NamedTuple):
    command: list[str]
    remappings: dict[str, str]  # where each recorded topic is played, for the visualizer
    scenario_file: Path


def playback(bag: Path, rate: float, loop: bool, scratch: Path) -> Playback:
    """Prepare to play a bag. Its scenario is written into the folder `scratch`."""
    recording = Recording(bag)
    folder = recording.bag.files[0].parent.resolve()
    if not (folder / "metadata.yaml").is_file():
        raise InputError(
            f"{folder} has no metadata.yaml, which the player needs; make one with "
            "`ros2 bag reindex`, or watch the run in the report of `bilevel-cav analyze`"
        )
    scenario_file = scratch / "scenario.yaml"
    scenario_file.write_text(dump_scenario(recording.scenario), encoding="utf-8")
    drawn = sorted(recording.topics(DRAWN_TOPICS, DRAWN_ROBOT_TOPICS))
    remappings = {name: PREFIX + name for name in drawn}
    command = ["ros2", "bag", "play", str(folder), "--clock", str(CLOCK_RATE), "--rate", str(rate)]
    command.append("--disable-keyboard-controls")
    if loop:
        command.append("--loop")
    command += ["--topics", *remappings]
    command += ["--remap", *(f"{name}:={played}" for name, played in remappings.items())]
    return Playback(command, remappings, scenario_file)
