import json
import subprocess
import sys
from pathlib import Path

import pytest

from bilevel_cav.cli.main import main
from bilevel_cav.model.folder import RUN_FILES

REFEREE = Path(__file__).resolve().parents[3] / "shared" / "referee.py"


def test_it_writes_a_run_folder_whose_scenario_repeats_the_run(tmp_path, capsys):
    first, again = tmp_path / "first", tmp_path / "again"
    assert main(["schedule", "paper_fairness", "--policy", "search", "--out", str(first)]) == 0
    assert "All 12 vehicles got through" in capsys.readouterr().out
    assert {path.name for path in first.glob("[!.]*")} == set(RUN_FILES)
    assert main(["schedule", str(first / "scenario.yaml"), "--out", str(again)]) == 0
    assert len({(run / "trajectories.csv").read_text() for run in (first, again)}) == 1
    if REFEREE.is_file():
        arguments = [sys.executable, REFEREE, first / "scenario.yaml", first, "--planned"]
        assert json.loads(subprocess.run(arguments, capture_output=True).stdout)["faults"] == []


@pytest.mark.parametrize(("missing", "cause"), [(True, "pip install"), (False, "at most 300")])
def test_a_refusal_leaves_an_earlier_run_alone(tmp_path, capsys, monkeypatch, missing, cause):
    if missing:
        monkeypatch.setitem(sys.modules, "ortools.sat.python.cp_model", None)
    else:
        pytest.importorskip("ortools")
    assert main(["schedule", "paper_four_left", "--out", str(tmp_path)]) == 0
    earlier = {path: path.read_bytes() for path in tmp_path.iterdir()}
    arguments = ["schedule", "paper_flow1", "--policy", "optimal", "--set", "traffic.count=400"]
    assert main([*arguments, "--out", str(tmp_path), "--overwrite"]) == 2
    assert cause in capsys.readouterr().err
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == earlier
