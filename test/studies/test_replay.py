"""`bilevel-cav replay`: the regression test of the coordinator and the planners."""

import json

import numpy as np
import pytest
from support.bags import write_bag
from support.runs import EVENTFUL, eventful_run, rows_of, summary_of, write_scenario

from bilevel_cav.cli.main import main
from bilevel_cav.coordinator import coordinator
from bilevel_cav.model import topics
from bilevel_cav.onboard.motion_planner import MotionPlanner
from bilevel_cav.transport.bag.reader import Bag


def replay(tmp_path, *arguments, bag=None, status=0):
    out = tmp_path / "out"
    assert main(["replay", str(bag or eventful_run()), "--out", str(out), *arguments]) == status
    return json.loads((out / "replay.json").read_text()), rows_of(out / "differences.csv")


def test_a_simulated_run_replayed_unchanged_shows_no_difference(tmp_path, capsys):
    found, rows = replay(tmp_path, "--check")
    assert (found["differences"], found["exact"], rows) == (0, True, [])
    recorded = [raw.topic for raw in Bag(eventful_run()).records()]
    every = {
        "coordinator": recorded.count(topics.TRAFFIC),
        "planner": recorded.count(topics.INTENT),
    }
    assert found["cycles"] == every
    assert "No difference" in capsys.readouterr().out
    assert summary_of(tmp_path / "out") == summary_of(eventful_run())


def test_restarts_on_either_tick_and_a_blackout_are_replayed_exactly(tmp_path):
    restarts = [(0.55, None), (2.0, 0.25), (3.5, 0.5)]
    faults = [{"kind": "coordinator_restart", "at": at, "duration": down} for at, down in restarts]
    faults += [{"kind": "blackout", "at": 5.2, "duration": 1.2, "vehicle": "a"}]
    given = EVENTFUL | {"faults": faults, "obstacles": [], "network": {}, "time_limit": 8}
    run = tmp_path / "run"
    main(["simulate", str(write_scenario(tmp_path, given)), "--bag", "--out", str(run)])
    assert summary_of(run)["events"]["grant"] >= 1
    assert replay(tmp_path, "--check", bag=run)[1] == []


def test_a_change_in_the_coordinator_is_found_there_alone(tmp_path, monkeypatch):
    monkeypatch.setattr(coordinator, "GATHER_TIME", 5.0)
    found, rows = replay(tmp_path, "--check", status=1)
    assert {row["party"] for row in rows} == {"coordinator"}
    assert found["first"]["recorded"].startswith("granted")
    assert found["first"]["replayed"] == "waiting"


def test_a_change_of_a_millimetre_in_one_planner_is_found_when_it_begins(tmp_path, monkeypatch):
    step = MotionPlanner.step

    def shifted(planner, now, estimate, surroundings):
        intent, trajectory = step(planner, now, estimate, surroundings)
        if intent.vehicle_id == "007" and 20 < intent.sequence <= 30:
            trajectory.points = trajectory.points + np.array([0.001, 0, 0, 0, 0])
        return intent, trajectory

    monkeypatch.setattr(MotionPlanner, "step", shifted)
    (row,) = replay(tmp_path)[1]
    assert (row["party"], row["vehicle"], row["matter"]) == ("planner", "007", "trajectory")
    assert float(row["until"]) - float(row["since"]) == pytest.approx(0.9)
    assert float(row["since"]) == pytest.approx(0.5 + 2.0, abs=0.11)


def test_set_answers_what_if(tmp_path, capsys):
    found, rows = replay(tmp_path, "--set", "redundancy.longitudinal=1.5")
    first = next(row for row in rows if row["matter"] == "redundancy")
    assert (first["recorded"], first["replayed"]) == ("0.5 m by 0.5 m", "1.5 m by 0.5 m")
    unchanged, changed = found["simulated"].values()
    assert unchanged["mean_delay"] == summary_of(eventful_run())["mean_delay"]
    assert changed["mean_delay"] == summary_of(tmp_path / "out/changed")["mean_delay"]
    assert changed["mean_delay"] != unchanged["mean_delay"]
    assert "How it would have ended" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("change", "cause"),
    [("traffic.count=3", "which vehicles come"), ("redundancy.latteral=1", "lateral")],
)
def test_a_change_that_cannot_be_replayed_is_refused(tmp_path, capsys, change, cause):
    assert main(["replay", str(eventful_run()), "--set", change, "--out", str(tmp_path)]) == 2
    assert cause in capsys.readouterr().err
    assert not any(tmp_path.iterdir())


def test_a_bag_with_nothing_to_compare_does_not_pass(tmp_path, capsys):
    bag = Bag(eventful_run())
    kept = bag.records([topics.RUN_INFO, topics.GROUND_TRUTH])
    bare = write_bag(tmp_path / "bag", [(r.topic, r.time, bag.decode(r)) for r in kept])
    assert main(["replay", str(bare), "--out", str(tmp_path / "out")]) == 2
    assert "no decision to compare" in capsys.readouterr().err
