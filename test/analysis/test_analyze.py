"""`analyze` gives back a run's figures from its bag, whoever recorded it."""

import dataclasses
import shutil
from functools import cache

import pytest
from support.bags import write_bag
from support.runs import eventful_run, in_time_order, rows_of, summary_of

from bilevel_cav.cli.main import main
from bilevel_cav.model import topics
from bilevel_cav.model.scenario_file import load_scenario
from bilevel_cav.transport import conversions
from bilevel_cav.transport.bag.reader import Bag
from bilevel_cav.transport.typestore import blank

WALL = 1.8e9  # s
UNUSED = ("heard", topics.ODOMETRY, topics.COMMAND, topics.DETECTIONS)
FIGURES = ("completed", "collisions", "tunnel_violations", "passing_time", "mean_delay", "min_gap")


@cache
def entries():
    bag = Bag(eventful_run())
    used = (raw for raw in bag.records() if not any(part in raw.topic for part in UNUSED))
    return [(raw.topic, raw.time, bag.decode(raw)) for raw in used]


def with_info(**changes):
    (topic, time, info), *rest = entries()
    changed = dataclasses.replace(conversions.decode(info), **changes)
    return [(topic, time, conversions.encode(changed, blank)), *rest]


def analyzed(bag, tmp_path, status=0):
    assert main(["analyze", str(bag), "--out", str(tmp_path / "out")]) == status
    return summary_of(tmp_path / "out")


def test_the_bag_gives_back_every_file_and_is_not_changed(tmp_path):
    run = eventful_run()
    before = {path: (path.read_bytes(), path.stat().st_mtime_ns) for path in run.glob("bag/*")}
    analyzed(run / "bag", tmp_path)
    for name in (
        "summary.json",
        "trajectories.csv",
        "vehicles.csv",
        "report.html",
    ):
        assert (tmp_path / "out" / name).read_bytes() == (run / name).read_bytes(), name
    found, given = (load_scenario(folder / "scenario.yaml") for folder in (tmp_path / "out", run))
    assert found.model_dump() == given.model_dump()
    assert before == {p: (p.read_bytes(), p.stat().st_mtime_ns) for p in run.glob("bag/*")}


def test_a_renamed_sqlite_file_recorded_on_wall_time(tmp_path):
    slow = [(topic, WALL + 2.5 * time, message) for topic, time, message in entries()]
    data = write_bag(tmp_path / "bag", slow, "sqlite3", "file").rename(tmp_path / "monday")
    found, expected = analyzed(data, tmp_path), summary_of(eventful_run())
    for key in (*FIGURES, "timing", "strandings"):
        assert found[key] == expected[key], key


def test_a_laboratory_s_bag_is_measured_from_the_estimates(tmp_path):
    """Its messages are recorded late by varying amounts, on its own clocks, with no truth."""
    given = with_info(backend="hardware", origin=WALL)
    late = [(name, WALL + t + 0.02 * (round(10 * t) % 3), m) for name, t, m in given]
    kept = in_time_order((name, t, m) for name, t, m in late if name != topics.GROUND_TRUTH)
    found = analyzed(write_bag(tmp_path / "bag", kept, "mcap"), tmp_path)
    expected = summary_of(eventful_run())
    assert (found["poses"], found["completed"]) == ("estimate", 3)
    assert found["passing_time"] == pytest.approx(expected["passing_time"], abs=0.05)
    assert found["mean_delay"] == pytest.approx(expected["mean_delay"], abs=0.05)
    assert found["tracking_error"]["longitudinal"]["rms"] < 0.15
    assert "no ground truth" in found["notes"][0]


def test_a_cut_bag_says_how_much_was_read(tmp_path, capsys):
    bag = shutil.copytree(eventful_run() / "bag", tmp_path / "bag")
    data = bag / "bag_0.mcap"
    data.write_bytes(data.read_bytes()[: data.stat().st_size // 2])
    found = analyzed(bag, tmp_path, status=1)
    assert found["completed"] < 3
    assert "is cut short" in found["notes"][0]
    assert "%)" in found["notes"][1] and found["notes"][1] in capsys.readouterr().out
    part, whole = (rows_of(run / "trajectories.csv") for run in (tmp_path / "out", eventful_run()))
    assert len(part) > 10 and part == whole[: len(part)]


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        (lambda: entries()[1:50], "no /run_info"),
        (lambda: with_info(format_version=99)[:50], "format 99"),
        (lambda: with_info(scenario="preset: moon")[:50], "the recorded scenario"),
    ],
)
def test_a_bag_that_cannot_be_understood_is_refused(tmp_path, capsys, given, cause):
    bag = write_bag(tmp_path / "bag", given())
    assert main(["analyze", str(bag), "--out", str(tmp_path / "out")]) == 2
    assert cause in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


def test_analysis_into_the_run_s_own_folder_needs_overwrite_and_keeps_the_bag(tmp_path):
    run = shutil.copytree(eventful_run(), tmp_path / "run")
    arguments = ["analyze", str(run), "--out", str(run)]
    assert main(arguments) == 2
    assert main([*arguments, "--overwrite"]) == 0
    assert (run / "bag/bag_0.mcap").read_bytes() == (eventful_run() / "bag/bag_0.mcap").read_bytes()
