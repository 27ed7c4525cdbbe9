"""`bilevel-cav sumo`, and scenario files that name a SUMO junction."""

import csv
import json
import sys
import xml.etree.ElementTree as ET

import pytest
import support.sumo as networks

from bilevel_cav.cli.main import main
from bilevel_cav.model.errors import InputError
from bilevel_cav.model.folder import Output
from bilevel_cav.model.messages import Command
from bilevel_cav.model.scenario_file import load_scenario
from bilevel_cav.sim.robot import Robot
from bilevel_cav.sim.sumo.controls import CONTROLS

SHORT = ["street_2400", "--set", "intersection.arm_length=40", "--set", "traffic.duration=5"]


@pytest.fixture(scope="module")
def network(tmp_path_factory):
    return networks.crossing(tmp_path_factory.mktemp("network"))


@pytest.fixture
def one_control(monkeypatch):
    monkeypatch.setattr("bilevel_cav.studies.sumo.run.controls_of", lambda _: ["priority"])


def sumo(*arguments):
    return main(["sumo", *map(str, arguments)])


def rows(out):
    with (out / "comparison.csv").open(newline="") as file:
        return list(csv.DictReader(file))


def test_a_mapped_junction_gets_a_row_for_every_control_and_a_report(network, tmp_path):
    assert sumo(*SHORT, "--net", network, "--junction", "c", "--out", tmp_path) == 0
    table = rows(tmp_path)
    assert list(table[0])[:4] == ["control", "mean_delay", "throughput", "collisions"]
    assert [row["control"] for row in table] == ["bilevel", *CONTROLS]
    assert len({(row["vehicles"], row["completed"]) for row in table}) == 1
    page = (tmp_path / "report.html").read_text()
    assert all(f"{float(row['mean_delay']):.2f} s" in page for row in table)
    assert "sc_0" in load_scenario(tmp_path / "rows/bilevel/scenario.yaml").junction.lanes
    assert sumo(*SHORT, "--out", tmp_path) == 2
    assert rows(tmp_path) == table


def test_several_demands_get_their_own_rows(tmp_path, one_control):
    assert sumo(*SHORT, "--demand", 4000, 2000, "--out", tmp_path) == 0
    table = rows(tmp_path)
    assert [float(row["demand"]) for row in table] == [2000, 2000, 4000, 4000]
    assert int(table[0]["vehicles"]) < int(table[2]["vehicles"])
    assert (tmp_path / "comparison.png").read_bytes().startswith(b"\x89PNG")


def test_a_crash_under_the_stack_is_counted_and_fails_the_command(
    tmp_path, monkeypatch, one_control
):
    monkeypatch.setattr(Robot, "drive", lambda *_: Command(8.0))
    cars = "[{id: a, road: 1, maneuver: straight}, {id: b, road: 2, maneuver: straight}]"
    keys = ["--set", f"vehicles={cars}", "--set", "traffic={rate: 0, duration: 0}"]
    assert sumo(*SHORT, *keys, "--out", tmp_path) == 1
    ours = rows(tmp_path)[0]
    assert ours["collisions"] == ours["sumo_collisions"] == ours["polygon_collisions"] == "1"
    assert "with 1 collision." in (tmp_path / "report.html").read_text()


def test_a_network_alone_lists_its_junctions_and_draws_them(network, capsys, tmp_path):
    assert sumo("street_2400", "--net", network, "--out", tmp_path) == 0
    (line,) = capsys.readouterr().out.splitlines()
    assert line == "c  priority  1 south, 2 east (High Street), 3 north, 4 west"
    labels = ET.parse(tmp_path / "junctions.svg").iterfind(".//{*}text")
    assert sorted(label.text for label in labels) == ["1", "2", "3", "4", "c"]


@pytest.mark.parametrize(
    ("arguments", "reason"),
    [
        (["--junction", "c"], "give both network"),
        (["--net", "absent.net.xml"], "no such file"),
        (["--net", "crossing.net.xml", "--junction", "s"], "no car may cross it"),
        (["--demand", "2400", "nan"], "--demand"),
        (["--gui"], "needs a display"),
    ],
)
def test_a_refusal_says_why_and_keeps_an_earlier_run(
    arguments, reason, network, tmp_path, capsys, monkeypatch
):
    monkeypatch.chdir(network.parent)
    monkeypatch.delenv("DISPLAY", raising=False)
    with Output(tmp_path, "", products=["comparison.csv"]):
        (tmp_path / "comparison.csv").write_text("earlier")
    assert sumo(*SHORT, *arguments, "--out", tmp_path, "--overwrite") == 2
    assert reason in capsys.readouterr().err
    assert (tmp_path / "comparison.csv").read_text() == "earlier"


def test_without_sumo_it_says_what_to_install(tmp_path, capsys, monkeypatch):
    monkeypatch.setitem(sys.modules, "libsumo", None)
    assert sumo(*SHORT, "--out", tmp_path) == 2
    assert 'pip install ".[sumo]"' in capsys.readouterr().err


def test_a_junction_s_id_stays_as_typed(network, tmp_path):
    (tmp_path / "mine.yaml").write_text(
        f"preset: street\nintersection: {{network: {network}, junction: 012_34}}"
    )
    with pytest.raises(InputError, match="no junction '012_34'"):
        load_scenario(tmp_path / "mine.yaml")


def test_simulate_takes_a_junction_from_a_network_beside_the_scenario(network, tmp_path):
    scenario = network.with_name("mine.yaml")
    place = f"{{network: {network.name}, junction: c, arm_length: 40}}"
    scenario.write_text(f"preset: street\nintersection: {place}\ntraffic: {{count: 2}}\n")
    assert main(["simulate", str(scenario), "--out", str(tmp_path)]) == 0
    assert json.loads((tmp_path / "summary.json").read_text())["completed"] == 2
    assert network.name not in (tmp_path / "scenario.yaml").read_text()
    assert load_scenario(tmp_path / "scenario.yaml").junction.layout == (
        load_scenario(scenario).junction.layout
    )
