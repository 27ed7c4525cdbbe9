"""Short recorded runs, and motion whose figures are known in closed form."""

import csv
import json
import tempfile
from functools import cache
from itertools import chain
from pathlib import Path

import numpy as np
import yaml

from bilevel_cav.analysis.metrics.measurement import Measurement
from bilevel_cav.analysis.metrics.summarize import summarize
from bilevel_cav.cli.main import main
from bilevel_cav.model import topics
from bilevel_cav.model.columns import TRUTH_COLUMNS
from bilevel_cav.model.messages import GroundTruth

_SCRATCH = tempfile.TemporaryDirectory(prefix="bilevel_cav_runs_")
# Three cars on a bad radio, with a box to go round, a stall and a restart of the coordinator.
EVENTFUL = {
    "preset": "paper",
    "intersection": {"arm_length": 40},
    "noise": {"position": 0.02, "heading": 0.005, "acceleration": 0.1, "steering": 0.005},
    "network": {"loss": 0.1, "delay": 0.02, "jitter": 0.1, "duplicate": 0.1},
    "vehicles": [
        {"id": "a", "road": 1, "maneuver": "straight"},
        {"id": "007", "road": 2, "maneuver": "left", "depart": 0.5},
        {"id": "c", "road": 3, "maneuver": "right", "depart": 9},
    ],
    "obstacles": [{"x": 3.0, "y": -2.0, "length": 0.4, "width": 0.4}],
    "faults": [
        {"kind": "coordinator_restart", "at": 1.5},
        {"kind": "stall", "after_entry": 0.3, "duration": 2, "vehicle": "c"},
    ],
}


def write_scenario(folder, tree):
    path = folder / "given.yaml"
    path.write_text(yaml.safe_dump(tree), encoding="utf-8")
    return path


@cache
def eventful_run():
    """Return the folder of `simulate --bag`, which tests share and must not change."""
    folder = Path(_SCRATCH.name)
    arguments = ["simulate", str(write_scenario(folder, EVENTFUL)), "--bag", "--out", str(folder)]
    assert main(arguments) == 0
    return folder


def summary_of(folder):
    return json.loads((folder / "summary.json").read_text("utf-8"))


def rows_of(path):
    with path.open(newline="", encoding="utf-8-sig") as file:
        return list(csv.DictReader(file))


def truth(motions, end, period=0.1):
    """Yield messages of ground truth. Each motion gives x, y and yaw at a time, or None."""
    for time in np.arange(0, end, period).round(6).tolist():
        poses = {name: pose for name, motion in motions.items() if (pose := motion(time))}
        table = np.array([[*pose, 0.0] for pose in poses.values()]).reshape(-1, TRUTH_COLUMNS)
        yield topics.GROUND_TRUTH, time, GroundTruth(time, list(poses), table)


def in_time_order(messages):
    def time_of(stamped):
        _, time, _ = stamped
        return time

    return sorted(messages, key=time_of)


def measure(scenario, *streams, **options):
    """Return the measurement and the summary of these messages, merged in the order of time."""
    run = Measurement(scenario, **options)
    for topic, time, message in in_time_order(chain(*streams)):
        run.add(topic, time, message)
    run.close()
    return run, summarize(run)
