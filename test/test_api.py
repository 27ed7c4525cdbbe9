"""The public Python interface, as its page shows it."""

import json
import re
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import bilevel_cav as cav
from bilevel_cav import api
from bilevel_cav.coordinator.policies.fcfs import FirstComeFirstServed

PAGE = (Path(__file__).parents[1] / "docs" / "api.md").read_text(encoding="utf-8")
EXAMPLES = re.findall(r"```python\n(.*?)```", PAGE, re.DOTALL)


@pytest.mark.parametrize("example", EXAMPLES, ids=["run", "sweep", "policy", "planner"])
def test_each_example_gets_every_vehicle_through(example, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    exec(example, {})
    lines = capsys.readouterr().out.splitlines()
    verdict = r"All \d+ vehicles got through, with no collision\.( [\d.]+)?$|\d+ runs, all sound\."
    assert lines and all(re.match(verdict, line) for line in lines)


def test_the_page_names_all_that_is_exported():
    assert sorted(cav.__all__) == sorted(api.__all__)
    assert [name for name in cav.__all__ if f"`{name}" not in PAGE] == []


def test_a_planner_that_drives_through_the_obstacle_is_not_obeyed():
    class Blind:
        def plan(self, problem):
            return problem.route.path

    summary = cav.simulate(cav.load_scenario("lab_dead_ahead", {"time_limit": 12}), planner=Blind)
    assert summary.collisions == 0
    assert any(text.startswith("cav1 did not") and "obstacle" in text for text in summary.findings)


def test_an_earlier_run_is_never_overwritten(tmp_path):
    scenario = cav.load_scenario("paper_four_left")
    cav.schedule(scenario, out=tmp_path)
    with pytest.raises(cav.InputError, match="earlier run"):
        cav.schedule(scenario, out=tmp_path)


def test_offsets_of_the_wrong_length_are_refused():
    class Short:
        def plan(self, problem):
            return cav.swerve(problem, np.zeros(3))

    with pytest.raises(cav.InputError, match="one offset for each"):
        cav.simulate(cav.load_scenario("lab_dead_ahead"), planner=Short)


def test_it_takes_what_people_try(tmp_path):
    path = tmp_path / "rush.yaml"
    path.write_text("preset: street\ntraffic: {rate: 2400, duration: 20}")
    by_name = cav.schedule(path, {"traffic.rate": 3600}, policy="FCFS")
    scenario = cav.load_scenario(str(path), {"traffic": {"rate": 3600}, "policy": "fcfs"})
    assert (by_name.scenario, by_name.policy) == ("rush", "fcfs")
    assert by_name.per_vehicle == cav.schedule(scenario).per_vehicle
    mapping = {"preset": "street", "traffic.rate": 3600, "traffic.duration": "20 s"}
    assert cav.schedule(mapping, policy=FirstComeFirstServed()).per_vehicle == by_name.per_vehicle


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGHUP])
def test_a_signal_saves_what_ran_and_then_has_its_usual_effect(number, tmp_path):
    program = f"""
import signal, bilevel_cav as cav
signal.signal(signal.SIGINT, signal.default_int_handler)
signal.signal(signal.SIGHUP, signal.SIG_DFL)
class Signalling:
    def place(self, round_):
        signal.raise_signal({int(number)})
cav.simulate("lab_diagonal", policy=Signalling, out="out", bag=True)
print("went on")
"""
    result = subprocess.run([sys.executable, "-c", program], cwd=tmp_path, capture_output=True)
    assert (result.returncode, result.stdout) == (-number, b"")
    saved = json.loads((tmp_path / "out/summary.json").read_text())
    assert "interrupted" in saved["notes"][0] and saved["duration"] > 0
    assert cav.analyze(tmp_path / "out/bag", tmp_path / "again").duration == saved["duration"]
