"""`bilevel-cav simulate` and its run folder."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from PIL import Image
from support.runs import eventful_run, rows_of, summary_of, write_scenario

from bilevel_cav.analysis.tables import cell
from bilevel_cav.cli.main import main
from bilevel_cav.model.scenario_file import load_scenario
from bilevel_cav.sim.schedule import schedule
from bilevel_cav.sim.simulation import Simulation
from bilevel_cav.studies.planned import write_planned_run

REFEREE = Path(__file__).resolve().parents[3] / "shared" / "referee.py"
SHORT = {"preset": "paper", "intersection": {"arm_length": 30}, "traffic": {"count": 1}}


def simulate(folder, *arguments, **changes):
    return main(["simulate", str(write_scenario(folder, SHORT | changes)), *map(str, arguments)])


@pytest.mark.skipif(not REFEREE.is_file(), reason="needs the referee beside the project")
@pytest.mark.parametrize("planned", [False, True])
def test_the_figures_are_the_referee_s(tmp_path, planned):
    run = tmp_path if planned else eventful_run()
    if planned:
        write_planned_run(schedule(load_scenario("street_mixed_sizes", {"policy": "fcfs"})), run)
    arguments = [sys.executable, REFEREE, run / "scenario.yaml", run, *["--planned"] * planned]
    verdict = json.loads(subprocess.run(arguments, capture_output=True).stdout)
    assert verdict["faults"] == []
    for key in ("vehicles", "completed", "passing_time", "mean_delay", "max_delay", "min_gap"):
        if verdict[key] is not None or key != "min_gap":
            assert summary_of(run)[key] == pytest.approx(verdict[key], abs=0.002), key


def test_the_folder_s_scenario_repeats_the_run_without_a_bag(tmp_path):
    run = eventful_run()
    assert main(["simulate", str(run / "scenario.yaml"), "--out", str(tmp_path)]) == 0
    for name in ("trajectories.csv", "vehicles.csv"):
        assert (tmp_path / name).read_bytes() == (run / name).read_bytes()
    assert not (tmp_path / "bag").exists()
    summary = summary_of(tmp_path)
    assert (summary["tunnel_violations"], summary["events"]["fault"]) == (0, 2)
    for times in summary["timing"].values():
        assert 0 < times["p50"] <= times["p99"] <= times["max"]


def test_an_unfinished_run_is_written_and_never_overwritten_unasked(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert simulate(tmp_path, time_limit=1) == 1
    (out,) = Path("runs").iterdir()
    assert f"The run is in {out}" in capsys.readouterr().out
    assert simulate(tmp_path, "--out", out) == 2
    assert summary_of(out)["findings"] == ["v1 did not reach the conflict area."]
    assert simulate(tmp_path, "--out", out, "--overwrite", "--gif") == 0
    with Image.open(out / "animation.gif") as film:
        first = np.array(film.convert("RGB"))
        film.seek(film.n_frames // 2)
        assert (
            film.n_frames > 10 and (np.array(film.convert("RGB")) != first).any(axis=2).sum() > 500
        )


def test_an_interrupted_run_keeps_what_ran(tmp_path, monkeypatch):
    run = Simulation.run

    def interrupted(simulation, detail):
        for topic, time, message in run(simulation, detail):
            if time >= 2 and simulation.scenario.preset == "paper":
                raise KeyboardInterrupt
            yield topic, time, message

    monkeypatch.setattr(Simulation, "run", interrupted)
    assert simulate(tmp_path, "--bag", "--out", tmp_path / "out") == 130
    assert "interrupted" in summary_of(tmp_path / "out")["notes"][0]
    assert len(rows_of(tmp_path / "out/trajectories.csv")) == 20
    assert (tmp_path / "out/bag/metadata.yaml").is_file()


def test_an_id_stays_text(tmp_path):
    names = ["=1+1", 'a,"b"', "../ü", "007"]
    cars = [{"id": name, "road": n, "maneuver": "right"} for n, name in enumerate(names, start=1)]
    out = tmp_path / "out"
    assert simulate(tmp_path, "--bag", "--out", out, vehicles=cars, traffic={}, time_limit=1) == 1
    for table in ("vehicles.csv", "trajectories.csv"):
        assert {row["id"] for row in rows_of(out / table)} == {"'=1+1", *names[1:]}
        assert (out / table).read_bytes().startswith(b"\xef\xbb\xbf")  # or Excel misreads the ü
    assert {path.name for path in tmp_path.iterdir()} == {"given.yaml", "out"}


def test_no_two_ids_share_a_cell_and_none_is_a_formula():
    names = ["=a", "'=a", " =a", "+a", "-a", "@a", "'a", "a"]
    cells = [cell(name) for name in names]
    assert len(set(cells)) == len(names)
    assert not any(text.strip('" ')[0] in "=+-@" for text in cells)
    assert [cell(value) for value in (-1.5, 2, None)] == ["-1.5", "2", ""]


def test_a_run_into_the_users_own_folder_loses_nothing(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    own = "# mine\npreset: paper\nintersection: {arm_length: 30}\ntraffic: {count: 1}\n"
    Path("scenario.yaml").write_text(own)
    Path("bag").mkdir()
    Path("bag/bag_0.mcap").write_text("a day in the lab")
    assert main(["simulate", "scenario.yaml", "--out", ".", "--overwrite"]) == 2
    assert "scenario.yaml is in the way" in capsys.readouterr().err
    Path("scenario.yaml").rename("mine.yaml")
    for _ in range(2):
        assert main(["simulate", "mine.yaml", "--out", ".", "--overwrite"]) == 0
    assert main(["simulate", "mine.yaml", "--out", ".", "--overwrite", "--bag"]) == 2
    assert Path("mine.yaml").read_text() == own
    assert Path("bag/bag_0.mcap").read_text() == "a day in the lab"


@pytest.mark.parametrize("command", ["simulate", "schedule", "sweep", "sumo"])
def test_a_folder_that_cannot_be_written_is_refused_before_the_run(command, tmp_path, capsys):
    (tmp_path / "file").touch()
    for_days = ["street_2400", "--set", "traffic.duration=50000", "--policy", "optimal"]
    assert main([command, *for_days, "--out", str(tmp_path / "file/out")]) == 2
    assert "cannot write to" in capsys.readouterr().err
