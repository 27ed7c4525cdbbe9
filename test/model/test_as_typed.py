"""Files as people type them: what is unambiguous is taken, and what would mislead is refused."""

import json
import math
from pathlib import Path

import jsonschema
import pytest
import yaml

from bilevel_cav.cli.main import main
from bilevel_cav.model.errors import InputError
from bilevel_cav.model.fleet import load_fleet
from bilevel_cav.model.scenario_file import (
    SHIPPED,
    changed,
    dump_scenario,
    load_scenario,
    make_scenario,
    recorded_scenario,
)

ROOT = Path(__file__).parents[2]
CAR = "vehicles: [{id: a, road: 1, maneuver: left}]\n"
TYPED = """
Preset: Street
Time-Limit: 2.5 min
reference speed: 27 km/h
traffic.turns.left: 30%
vehicle_types.van.length: 550 cm
network: {Loss: 10 %, delay: 50ms}
intersection: {bearings: [-90 deg, 0, 90°, 3.14159 rad]}
Vehicles:
  - {ID: a, road: South, maneuver: left, depart: 2.5 s, type: van}
  - {id: b, road: WB, maneuver: straight, to: westbound}
obstacles: [{x: 30 m, y: 30, length: 1, width: 1, yaw: 90 deg, vx: 5 mph}]
"""


@pytest.fixture
def load(tmp_path):
    def load_text(text, reader=load_scenario):
        (tmp_path / "given.yaml").write_text(text, "utf-8")
        return reader(tmp_path / "given.yaml")

    return load_text


def test_keys_units_and_roads_are_taken_as_typed(load):
    scenario = load(TYPED)
    assert (scenario.time_limit, scenario.reference_speed) == (150, 7.5)
    assert (scenario.traffic.turns.left, scenario.network.loss) == (0.3, 0.1)
    assert (scenario.network.delay, scenario.vehicle_types["van"].length) == (0.05, 5.5)
    assert [(v.road, v.to, v.depart) for v in scenario.vehicles] == [(1, None, 2.5), (2, 4, 0)]
    assert scenario.obstacles[0].yaw == pytest.approx(math.pi / 2)
    assert scenario.obstacles[0].vx == pytest.approx(2.2352)


def test_a_compass_point_is_the_road_that_lies_there(load):
    roads = "preset: street\nintersection: {bearings: [0.1, 1.6, 3.2]}\n"
    vehicle = "vehicles: [{id: a, road: %s, maneuver: left}]"
    assert load(roads + vehicle % "west").vehicles[0].road == 3
    with pytest.raises(
        InputError, match=r"given.yaml:3: .*no single road here is south.*2 \(north"
    ):
        load(roads + vehicle % "south")


def test_ids_stay_as_typed_through_a_dump(load):
    ids = ["no", "010", "1.10", "12:30", "007", "7", "null", "2026-01-01", "1e3", "0x1F", "1_000"]
    vehicles = "".join(f"  - {{id: {name}, road: 1, maneuver: left}}\n" for name in ids)
    fault = "faults: [{kind: stall, at: 1, vehicle: 010}]"
    scenario = load(f"preset: street\nvehicles:\n{vehicles}{fault}")
    for each in (scenario, load(dump_scenario(scenario))):
        assert [vehicle.id for vehicle in each.vehicles] == ids
        assert each.faults[0].vehicle == "010"


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("reference_speed: 50 km/h", r":3: reference_speed: 13.89 m/s .*max_speed"),
        ("obstacles: [{x: 0, y: 0, length: 1, width: 1, yaw: 90}]", r"yaw: .*`90 deg`"),
        ("intersection: {bearings: [0, 90, 180]}", "`180 deg`"),
        ("vehicle_types: {default: {max_steering: 35}}", "`35 deg`"),
        ("time_limit: 5 m", r"'5 m' does not fit.* in s, sec, ms, min, h"),
        ("Seed: 1\nseed: 2", "given twice"),
        ("grid.slot: 0.1\ngrid: {slot: 0.2}", "given twice"),
        ("Grid:\n  Slot: 7", r":4: grid.slot: 7 is out of range"),
        ("policy: [a, b]", "is no name"),
    ],
)
def test_what_would_mislead_is_refused(load, text, expected):
    with pytest.raises(InputError, match=expected):
        load(f"preset: street\n{CAR}{text}")


def test_a_recorded_run_opens_whatever_its_scenario_holds():
    box = {"x": 0, "y": 0, "length": 1, "width": 1, "yaw": 90}
    given = {"preset": "street", "reference_speed": 13.9, "obstacles": [box], "policy": "gone"}
    assert changed(recorded_scenario(given, "bag"), {"seed": 3}).obstacles[0].yaw == 90


def test_too_many_vehicles_are_refused_before_any_is_built(load):
    with pytest.raises(InputError, match="limit of 200,000 items"):
        load("preset: street\nvehicles:\n" + "- x\n" * 200_001 + "{not YAML")
    with pytest.raises(InputError, match="vehicles: exceeds the limit of 200,000"):
        make_scenario({"preset": "street", "vehicles": [None] * 200_001})


def test_a_fleet_is_taken_as_typed(load):
    text = """
Defaults:
  obstacles: [{topic: scan, type: sensor_msgs/msg/LaserScan, mount: {yaw: 180 deg, z: 12 cm}}]
  command.type: geometry_msgs/TwistStamped
Robots: {007: {Host: 010}}
"""
    robot = load(text, load_fleet).robot("007")
    assert (robot.host, robot.obstacles[0].type) == ("010", "LaserScan")
    assert robot.command.type == "TwistStamped"
    assert (robot.obstacles[0].mount.z, robot.obstacles[0].mount.yaw) == pytest.approx(
        (0.12, math.pi)
    )
    with pytest.raises(InputError, match="is unknown"):
        load(text.replace("sensor_msgs", "my_msgs"), load_fleet)
    with pytest.raises(InputError, match="`45 deg`"):
        load(text + "fixed_obstacles: [{x: 0, y: 0, length: 1, width: 1, yaw: 45}]", load_fleet)


def test_a_computed_yaw_may_pass_a_full_turn():
    box = {"x": 0, "y": 0, "length": 0.2, "width": 0.2, "yaw": 6.59349}
    assert make_scenario({"preset": "lab", "obstacles": [box]}).obstacles[0].yaw == 6.59349


def validator(kind, capsys):
    assert main(["schema", kind]) == 0
    schema = json.loads(capsys.readouterr().out)
    jsonschema.Draft202012Validator.check_schema(schema)
    return jsonschema.Draft202012Validator(schema)


def test_the_schemas_pass_what_is_shipped_and_fault_mistakes(capsys):
    scenarios, fleets = validator("scenario", capsys), validator("fleet", capsys)
    stored = ROOT / "test/release/stored_0_1"
    for path in [*SHIPPED.glob("*.yaml"), ROOT / "config/lab.yaml", stored / "scenario.yaml"]:
        scenarios.validate(yaml.safe_load(path.read_bytes()))
    for path in (ROOT / "config/fleet.yaml", stored / "fleet.yaml"):
        fleets.validate(yaml.safe_load(path.read_bytes()))
    car = {"id": 7, "road": "south", "maneuver": "left", "depart": "2.5 s"}
    scenarios.validate({"preset": "lab", "policy": "mine", "vehicles": [car], "noise": None})
    for traffic in (
        {"counts": "counts.csv"},
        {"counts": {"file": "UTDF.csv", "junction": 75}},
        {"periods": [{"duration": "15 min", "roads": {"south": {"left": 70}}}]},
    ):
        place = {"config": "town.sumocfg", "junction": 38}
        scenarios.validate({"preset": "street", "intersection": place, "traffic": traffic})
    for wrong in (
        {"presett": "lab"},
        {"preset": "lab", "grid": {"slot": "3 km"}},
        {"preset": "lab", "grid": {"slot": 99}},
        {"preset": "lab", "vehicles": [{"id": "a"}]},
    ):
        assert not scenarios.is_valid(wrong)
    assert not fleets.is_valid({"robots": {"a": {"command": {"type": "Twisted"}}}})
