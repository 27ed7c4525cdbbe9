"""Scenario files as people save and mistype them."""

import codecs
from pathlib import Path

import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st

from bilevel_cav.model import scenario_file
from bilevel_cav.model.errors import InputError
from bilevel_cav.model.scenario_file import (
    SHIPPED,
    changed,
    dump_scenario,
    load_scenario,
    make_scenario,
    merged,
    shipped_scenarios,
)

SHARED = Path(__file__).resolve().parents[3] / "shared"
CLEAN = """\
# Deux véhicules
preset: lab
spacing: fail_safe
noise:
  position: 0.005
vehicles:
  - {id: "7", road: 1, maneuver: left, depart: 2.0}
  - {id: zoé, road: 2, maneuver: straight}
faults:
  - {kind: stall, at: 1000.0, vehicle: "7"}
"""
FLEET = "preset: lab\nvehicles:\n  - {id: a, road: 1, maneuver: left}\n"


@pytest.fixture
def load(tmp_path):
    def load(content, changes=None):
        path = tmp_path / "mine.yaml"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return load_scenario(path, changes)

    return load


SAME = {
    "byte-order mark": codecs.BOM_UTF8 + CLEAN.encode(),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 big-endian": codecs.BOM_UTF16_BE + CLEAN.encode("utf-16-be"),
    "utf-16 unmarked": CLEAN.encode("utf-16-le"),
    "utf-32": CLEAN.encode("utf-32"),
    "windows-1252": CLEAN.replace("\n", "\r\n").encode("cp1252"),
    "shift-jis comment": "# 交差点のシナリオ\n".encode("shift_jis") + CLEAN.encode("cp1252"),
    "one line in a code page": "# déjà vu\n".encode("cp1252") + CLEAN.encode(),
    "old mac": CLEAN.replace("\n", "\r"),
    "dos": CLEAN + "\x1a",
    "no-break spaces": CLEAN.replace(" ", "\xa0"),
    "stray tabs": CLEAN.replace("vehicles:", "\t\n\t# ours\nvehicles:"),
    "capitals": CLEAN.replace("left", "LEFT").replace("lab", "Lab").replace("stall", "Stall"),
    "hyphen": CLEAN.replace("fail_safe", "Fail-Safe"),
    "exponent": CLEAN.replace("0.005", "5e-3").replace("1000.0", "1e3"),
    "integer for a float": CLEAN.replace("2.0", "2"),
    "float for an integer": CLEAN.replace("road: 1", "road: 1.0"),
    "quoted number": CLEAN.replace("road: 1", "road: '1'") + "version: '1'",
    "number as id": CLEAN.replace('"7"', "7"),
    "empty sections": CLEAN + "grid:\ntraffic:\nobstacles:\n",
    "anchors": CLEAN.replace('- {id: "7"', '- &a {id: "7"').replace(
        "{id: zoé", "{<<: *a, depart: 0, id: zoé"
    ),
}


@pytest.mark.parametrize("form", SAME)
def test_every_form_gives_the_same_scenario(load, form):
    scenario = load(SAME[form])
    assert dump_scenario(scenario) == dump_scenario(load(CLEAN))
    assert [(t.id, t.maneuver, t.depart) for t in scenario.trips] == [
        ("zoé", "straight", 0),
        ("7", "left", 2),
    ]
    assert (scenario.noise.position, scenario.spacing) == (0.005, "fail_safe")


def test_a_guessed_code_page_is_mentioned_only_when_it_changes_a_value(load, caplog):
    load(("# é\n" + FLEET).encode("cp1252"))
    assert not caplog.text
    load(CLEAN.encode("cp1252"))
    assert "Windows-1252" in caplog.text


REFUSED = {
    "": "is empty.*preset: lab",
    "- a": "not a mapping",
    b"\x89PNG\r\n\x1a\n\0\0": "not text",
    FLEET.encode("utf-16")[:-1]: "cut short",
    FLEET + "\x01": "control characters",
    FLEET + "version: 2\nhovercraft: 1": ":4: version: 2 is newer.*upgrade",
    FLEET.replace("preset", "presets"): ":1: presets: .*did you mean preset",
    FLEET.replace("preset: lab", ""): "preset: is missing.*lab, paper, street",
    FLEET.replace("lab", "stret"): ":1: preset: .*did you mean street",
    FLEET.replace("maneuver", "manoeuvre"): r":3: vehicles\[0\].manoeuvre: .*mean maneuver\?$",
    FLEET.replace(", maneuver: left", ""): r":3: vehicles\[0\].maneuver: is missing",
    FLEET.replace("left", "lft"): "did you mean left",
    FLEET.replace("id: a", "id: ' '"): "id: .*blank",
    FLEET.replace("id: a", "id:a"): "space after the colon",
    FLEET.replace("left", "left, depart: 1,5"): "decimals with a point",
    FLEET.replace("left", "left, road: 2"): ":3: road: given twice",
    FLEET.replace("}", "") + "seed: 1": ":4: not YAML.*from line 3",
    FLEET + "seed: 1\nseed: 2": ":5: seed: given twice, first on line 4",
    FLEET + "seed: yes": "seed: .*whole number",
    FLEET + "seed: 010": "seed: .*octal",
    FLEET + "seed: 2024-13-45": "cannot be read",
    FLEET + "seed: !!python/name:os.getcwd": "not YAML",
    FLEET + "lane_width: 1": "lane_width: .*under intersection",
    FLEET + "vehicle_types: {van: {lenght: 1}}": "vehicle_types.van.lenght: .*did you mean length",
    FLEET + "vehicle_types: [van]": "vehicle_types: .*write a mapping",
    FLEET + "grid:\n  cell: .nan": ":5: grid.cell: nan is not a finite",
    FLEET + "grid: {cell: NaN}": "grid.cell: nan is not a finite",
    FLEET + "grid: {cell: 5 kg}": "grid.cell: .*bare or in m, cm",
    FLEET + "grid: {cell: }": "grid.cell: has no value",
    FLEET + "grid:\n\tcell: 1": ":5: .*not tabs",
    FLEET + "network: {loss: 30}": "network.loss: 30 .*make it 0 to 1 ",
    FLEET + "intersection: {bearings: [0, 3]}": "bearings: .*at least 3",
    FLEET + "intersection: {junction: C}": "give both network",
    f"```yaml\n{FLEET}```": ":1: .*backticks",
    "preset: lab": "vehicles: there are none",
    FLEET + "---\n" + FLEET: "one scenario to a file",
    FLEET + "a: &a [*a]": "aliases",
    FLEET + "a: " + "[" * 100: "nested",
    FLEET + "n0: &n0 [x]\n" + "".join(f"n{n + 1}: &n{n + 1} [*n{n}, *n{n}]\n" for n in range(40)): (
        "aliases"
    ),
}


@pytest.mark.parametrize(("content", "expected"), REFUSED.items(), ids=range(len(REFUSED)))
def test_a_fault_names_the_file_the_key_and_the_remedy(load, content, expected):
    with pytest.raises(InputError, match=f"^[^\n]*mine.yaml[^\n]*{expected}"):
        load(content)


def test_all_faults_are_listed_at_once_and_a_change_is_not_blamed_on_a_line(load):
    with pytest.raises(InputError) as refusal:
        load(FLEET + "seed: -1\ngrid: {cell: 0.1}", {"grid": {"cell": 0}})
    seed, cell = str(refusal.value).splitlines()
    assert "mine.yaml:4: seed" in seed
    assert "mine.yaml (as changed): grid.cell" in cell


def test_a_file_past_the_size_limit_is_refused(load, monkeypatch):
    monkeypatch.setattr(scenario_file, "MAX_BYTES", len(FLEET) - 1)
    with pytest.raises(InputError, match="exceeds the limit"):
        load(FLEET)


VALUES = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=3),
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(st.text(max_size=2), inner),
    max_leaves=3,
)


@settings(max_examples=80)
@given(st.data(), VALUES)
def test_any_value_anywhere_is_taken_or_refused_and_never_a_crash(data, value):
    tree = load_scenario("lab_faults").model_dump(mode="json")
    holder, key = tree, data.draw(st.sampled_from(list(tree)))
    while isinstance(inner := holder[key], dict | list) and inner and data.draw(st.booleans()):
        keys = list(inner) if isinstance(inner, dict) else range(len(inner))
        holder, key = inner, data.draw(st.sampled_from(keys))
    holder[key] = value
    try:
        scenario = make_scenario(tree, "origin")
    except InputError as error:
        assert str(error).startswith("origin: ")
    else:
        assert scenario.end_time > 0


def test_sources_that_are_not_files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(InputError, match=r"did you mean lab_diagonal\? .*street_2400"):
        load_scenario("lab_diagnal")
    with pytest.raises(InputError, match="is a folder"):
        load_scenario(tmp_path)
    (tmp_path / "lab_diagonal").mkdir()  # as `--out lab_diagonal` leaves behind
    assert len(load_scenario("lab_diagonal").trips) == 4
    (tmp_path / "lab_obstacle.yaml").write_text(FLEET)
    assert len(load_scenario("lab_obstacle.yaml").trips) == 1


def test_mappings_merge_over_the_preset_and_types_over_default(load):
    types = "vehicle_types: {default: {width: 0.3}, van: {length: 0.6}, plain: }\n"
    scenario = load(FLEET + types + "grid: {cell: 0.1}", {"grid": {"slot": 0.2}})
    van = scenario.vehicle_types["van"]
    assert (van.length, van.width, van.max_speed) == (0.6, 0.3, 0.6)
    assert scenario.vehicle_types["plain"] == scenario.vehicle_types["default"]
    assert (scenario.grid.cell, scenario.grid.slot) == (0.1, 0.2)
    assert changed(scenario, {"grid": {"cell": 0.05}}).grid.slot == 0.2
    assert load(FLEET).vehicle_types["default"].width == 0.34


@pytest.mark.parametrize("name", shipped_scenarios())
def test_a_dump_repeats_the_run(load, name):
    scenario = load_scenario(name, {"seed": 3, "noise": {"heading": 1e-5}})
    text = dump_scenario(scenario)
    again = load(text)
    assert again.trips == scenario.trips
    assert again.model_dump() == scenario.model_dump() | {"time_limit": scenario.end_time}
    assert yaml.safe_load(text)["noise"]["heading"] == 1e-5  # a number to any reader, not text


@pytest.mark.skipif(not SHARED.is_dir(), reason="needs ../shared")
def test_presets_and_scenarios_agree_with_the_referees():
    for name, physical in yaml.safe_load((SHARED / "presets.yaml").read_bytes()).items():
        ours = make_scenario({"preset": name}).model_dump()
        assert merged(ours, physical) == ours
    for path in (SHARED / "scenarios").glob("*.yaml"):
        theirs, ours = (yaml.safe_load(p.read_bytes()) for p in (path, SHIPPED / path.name))
        assert ours == theirs
