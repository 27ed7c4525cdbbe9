"""A user's own policy or planner: in every command, by its name, and never from a file."""

import sys
from functools import partial
from pathlib import Path

import pytest
from support import own_code
from support.runs import summary_of

import bilevel_cav as cav
from bilevel_cav.cli.main import main

CROSSING = ["lab_diagonal"]
STREAM = ["street_3600", "--set", "traffic.duration=20"]


@pytest.fixture(autouse=True)
def working_folder(tmp_path, monkeypatch):
    own_code.in_folder(tmp_path, monkeypatch)


@pytest.mark.parametrize("reference", ["my_code:InTurn", "./my_code.py:InTurn"])
def test_it_loads_from_the_command_line_and_is_named(reference):
    assert main(["schedule", *STREAM, "--policy", reference, "--seed", "3", "--out", "out"]) == 0
    summary = summary_of(Path("out"))
    named = [summary[key] for key in ("scenario", "policy", "spacing", "seed", "software_version")]
    assert named == ["street_3600", reference, "fail_safe", 3, cav.__version__]
    assert f"policy {reference}" in Path("out/report.html").read_text()


def test_a_file_may_name_one_that_is_installed(tmp_path, monkeypatch):
    own_code.installed(tmp_path, monkeypatch)
    vehicles = "vehicles: [{id: a, road: 1, maneuver: right}]"
    Path("given.yaml").write_text(f"preset: lab\npolicy: in_turn\nplanner: no_way\n{vehicles}")
    assert cav.load_scenario("given.yaml").policy == "in_turn" and "lab_code" not in sys.modules
    summary = cav.simulate("given.yaml")
    assert (summary.ok, summary.policy, summary.planner) == (True, "in_turn", "no_way")
    with pytest.raises(cav.InputError, match="did you mean in_turn"):
        cav.load_scenario("given.yaml", {"policy": "inturn"})


@pytest.mark.parametrize("key", ["policy", "planner"])
def test_opening_a_file_or_a_bag_runs_no_code(key, capsys):
    reference = "my_code:InTurn" if key == "policy" else "my_code:NoWay"
    short = ["--set", "time_limit=2", "--bag", "--out", "run"]
    assert main(["simulate", *CROSSING, f"--{key}", reference, *short]) == 1
    del sys.modules["my_code"]
    for command in ("simulate", "schedule", "sweep", "gazebo", "sumo", "up"):
        assert main([command, "run/scenario.yaml"]) == 2
        assert "would run code" in capsys.readouterr().err
    assert main(["replay", "run"]) == 2
    assert "would run code" in capsys.readouterr().err
    with pytest.raises(cav.InputError, match="would run code"):
        cav.simulate({"preset": "lab", key: reference})
    assert main(["analyze", "run", "--out", "again"]) == 1
    assert summary_of(Path("again"))[key] == reference
    assert "my_code" not in sys.modules
    assert main(["replay", "run", f"--{key}", reference, "--check"]) == 0


def test_bookings_that_the_coordinator_replaced_are_counted_and_said(capsys):
    reckless = ["lab_one_by_one", "--policy", "my_code:Reckless"]
    assert main(["schedule", *reckless]) == 1
    restart = "faults=[{kind: coordinator_restart, at: 25}]"
    assert main(["simulate", *reckless, "--set", restart, "--bag", "--out", "out"]) == 0
    summary = summary_of(Path("out"))
    assert summary["replaced_bookings"] >= 2
    assert f"replaced {summary['replaced_bookings']} unsafe" in capsys.readouterr().out
    assert cav.analyze("out/bag", "again").replaced_bookings == summary["replaced_bookings"]
    assert cav.simulate("lab_diagonal", policy="my_code:InTurn").replaced_bookings == 0


@pytest.mark.parametrize(
    ("command", "policy", "expected"),
    [
        (["schedule", *STREAM], "Nothing", "has returned no booking for 120 s"),
        (["schedule", *STREAM], "Later", "has put every start off for 120 s"),
        (["schedule", *CROSSING], "Nothing", "booked 0 of 4 vehicles"),
        (["simulate", *CROSSING, "--set", "time_limit=1e6"], "Nothing", "returned no booking"),
        (["simulate", *CROSSING], "Forgetful", "returned None"),
        (["schedule", *CROSSING], "Requests", "for a booking"),
        (["simulate", *CROSSING], "Raises", "ZeroDivisionError: division by zero ("),
        (["schedule", *CROSSING], "NoWay", "has no method `place`"),
        (["schedule", *CROSSING], "Inturn", "did you mean InTurn"),
    ],
)
def test_a_broken_policy_fails_clearly(command, policy, expected, capsys):
    assert main([*command, "--policy", f"my_code:{policy}", "--out", "out"]) == 2
    message = capsys.readouterr().err
    assert f"my_code:{policy}" in message and expected in message
    assert not Path("out").exists()


class ByRoad:
    """Lets the roads go in this order."""

    def __init__(self, order=(1, 2, 3, 4)):
        self.order = order
        self.seen = set()

    def place(self, round_):
        placed = []
        for queue in sorted(round_.queues, key=lambda queue: self.order.index(queue[0].road)):
            for each in queue:
                self.seen.add((each.vehicle_id, each.road, each.maneuver, each.vehicle_type))
                placed.append(round_.first_free(each, placed))
        return placed


@pytest.mark.parametrize("run", [cav.schedule, cav.simulate])
def test_a_request_says_who_asks(run):
    vehicles = [
        {"id": "a", "road": 1, "maneuver": "left"},
        {"id": "b", "road": 2, "maneuver": "straight", "type": "bus"},
    ]
    policy = ByRoad(order=(2, 1))
    summary = run({"preset": "lab", "vehicles": vehicles, "vehicle_types.bus": {}}, policy=policy)
    assert policy.seen == {("a", 1, "left", "default"), ("b", 2, "straight", "bus")}
    assert summary.policy.endswith(":ByRoad")


@pytest.mark.parametrize("given", [ByRoad, lambda: ByRoad(), partial(ByRoad, (4, 3, 2, 1))])
def test_a_class_or_a_function_is_named_for_what_it_makes(given):
    assert cav.schedule("lab_diagonal", policy=given).policy.endswith(":ByRoad")


def test_a_caller_gets_its_own_exception_back():
    with pytest.raises(ZeroDivisionError):
        cav.schedule("lab_diagonal", policy="my_code:Raises")
