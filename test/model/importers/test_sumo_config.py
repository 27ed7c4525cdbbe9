"""A SUMO configuration cut down to one junction, against what SUMO itself makes of it."""

import csv
import re
import subprocess
import xml.etree.ElementTree as ET
from collections import Counter

import pytest
import support.sumo as networks

from bilevel_cav.cli.main import main
from bilevel_cav.model.errors import InputError
from bilevel_cav.model.scenario_file import dump_scenario, load_scenario, make_scenario
from bilevel_cav.sim.sumo.controls import run_control

libsumo = pytest.importorskip("libsumo")
NODES = networks.NODES.replace("priority", "traffic_light").replace('y="280"', 'y="100"')
EDGES = networks.EDGES.replace(' speed="5"', "")
HOUR = 'begin="7:00:00" end="8:00:00"'
ROUTES = f"""<routes>
  <vType id="line_bus" vClass="bus"/> <vType id="bike" vClass="bicycle"/>
  <route id="across" edges="ec cw"/>
  <trip id="early" depart="25100" from="sc" to="cn"/>
  <flow id="sn" from="sc" to="cn" {HOUR} number="300"/>
  <flow id="ew" route="across" {HOUR} period="20"/>
  <flow id="back" from="sc" to="cs" {HOUR} number="30"/>
  <flow id="cycling" type="bike" from="sc" to="cn" {HOUR} number="7"/>
  <trip id="line1" type="line_bus" depart="25210" from="wc" to="ce"/>
  <vehicle id="elsewhere" depart="25220"><route edges="cn"/></vehicle>
</routes>"""


def configuration(folder, routes=ROUTES, additional="", options=""):
    networks.crossing(folder, nodes=NODES, edges=EDGES)
    (folder / "town.rou.xml").write_text(routes)
    (folder / "town.add.xml").write_text(f"<additional>{additional}</additional>")
    (folder / "town.sumocfg").write_text(
        '<configuration><input><net-file value="crossing.net.xml"/>'
        '<route-files value="town.rou.xml"/><additional-files value="town.add.xml"/>'
        f"{options}</input>"
        '<time><begin value="25200"/><end value="28800"/></time></configuration>'
    )
    return folder / "town.sumocfg"


@pytest.fixture(scope="module")
def config(tmp_path_factory):
    made = configuration(tmp_path_factory.mktemp("town"))
    return made.parent.rename(made.parent.with_name("old town, centre")) / made.name


def on(config, junction="c", **keys):
    place = {"config": str(config), "junction": junction}
    return make_scenario({"preset": "street", "intersection": place, **keys})


def test_the_trips_that_cross_are_taken_and_the_rest_is_counted_aloud(config):
    scenario = on(config)
    assert Counter((trip.road, trip.maneuver, trip.type) for trip in scenario.trips) == {
        (1, "straight", "DEFAULT_VEHTYPE"): 300,
        (1, "u_turn", "DEFAULT_VEHTYPE"): 30,
        (2, "straight", "DEFAULT_VEHTYPE"): 180,
        (4, "straight", "line_bus"): 1,
    }
    assert scenario.left_out == ["Left out, 7: not motor vehicles (bicycle)."]
    assert scenario.reference_speed == 13.89
    assert scenario.vehicle_types["line_bus"].length == 12


def test_a_duration_counts_from_the_begin_time_and_the_dump_needs_no_file(config, tmp_path):
    scenario = on(config, traffic={"duration": 20})
    assert {trip.id for trip in scenario.trips} == {"sn.0", "sn.1", "ew.0", "back.0", "line1"}
    (tmp_path / "dump.yaml").write_text(dump_scenario(scenario))
    assert str(config.parent) not in dump_scenario(scenario)
    again = load_scenario(tmp_path / "dump.yaml")
    assert (again.trips, again.intersection) == (scenario.trips, scenario.intersection)


def test_a_default_type_that_is_a_distribution_keeps_its_mix(tmp_path):
    routes = f"""<routes><vTypeDistribution id="DEFAULT_VEHTYPE">
      <vType id="car"/><vType id="van" length="6"/><vType id="bike" vClass="bicycle"/>
    </vTypeDistribution><flow id="sn" from="sc" to="cn" {HOUR} number="90"/></routes>"""
    scenario = on(configuration(tmp_path, routes))
    types = Counter(trip.type for trip in scenario.trips)
    assert types.keys() == {"car", "van"} and min(types.values()) > 15
    assert scenario.left_out == [f"Left out, {90 - types.total()}: not motor vehicles (bicycle)."]


DEMANDS = {
    "a distribution of routes": '<routeDistribution id="d"><route edges="sc cn" probability="1"/>'
    f'<route edges="sc ce" probability="4"/></routeDistribution><flow id="f" route="d" {HOUR} '
    'number="50"/>',
    "chance": f'<flow id="f" from="sc" to="cn" {HOUR} probability="0.01"/>',
    "junctions": f'<flow id="f" fromJunction="s" toJunction="e" {HOUR} number="9"/>',
    "a scaled type": f'<vType id="a" scale="3"/><flow id="f" type="a" from="ec" to="cw" {HOUR} '
    'number="9"/>',
    "no end": '<flow id="f" from="ec" to="cw" number="20"/>',
    "an included file": '<include href="more.xml"/>',
}


@pytest.mark.parametrize("demand", DEMANDS)
def test_the_vehicles_are_those_that_sumo_runs(demand, tmp_path):
    (tmp_path / "more.xml").write_text(f"<routes>{DEMANDS['chance']}</routes>")
    routes = f"<routes>{DEMANDS[demand]}</routes>"
    config = configuration(tmp_path, routes, options='<junction-taz value="true"/>')
    output = ["--vehroute-output", tmp_path / "ran.xml", "--vehroute-output.write-unfinished"]
    subprocess.run([networks.SUMO_HOME / "bin/sumo", "-c", config, *output], check=True)
    ran = {
        vehicle.get("id"): [f"{edge}_0" for edge in vehicle.find(".//route").get("edges").split()]
        for vehicle in ET.parse(tmp_path / "ran.xml").iter("vehicle")
    }
    taken = {trip.id: re.sub(r"_\d", "_0", trip.movement).split("-") for trip in on(config).trips}
    assert taken == ran and len(ran) > 8


def test_the_plan_is_the_one_that_runs_and_no_detector_writes_a_file(tmp_path):
    def program(name, offset, *phases):
        lines = [f'<phase state="{letter * 15}" {more}/>' for letter, more in phases]
        head = f'<tlLogic id="c" type="static" programID="{name}" offset="{offset}">'
        return f"{head}{''.join(lines)}</tlLogic>"

    day = ("g", 'duration="20"'), ("y", 'duration="4" next="3"'), ("u", 'duration="6"')
    additional = program("day", 5, *day, ("r", 'duration="30"'))
    additional += program("night", 0, ("o", 'duration="9"'))
    additional += '<WAUT id="w" refTime="0" startProg="day"><wautSwitch time="28000" to="night"/>'
    additional += '</WAUT><wautJunction wautID="w" junctionID="c"/>'
    additional += f'<inductionLoop id="d" lane="sc_0" pos="9" file="{tmp_path}/counts.xml"/>'
    outputs = '<tripinfo-output value="trips.xml"/>'
    config = configuration(tmp_path, additional=additional, options=outputs)
    before = set(tmp_path.iterdir())
    scenario = on(config)
    assert set(tmp_path.iterdir()) == before
    assert "Left out, 1: later switches of the signal's program." in scenario.left_out
    signal = scenario.intersection.signal
    phases = [(phase.state[0], phase.duration) for phase in signal.phases]
    assert phases == [("r", 30), ("g", 20), ("y", 4)]
    assert signal.offset == 54 - 25  # 25,200 s is 55 s into the whole program's 60


def test_other_traffic_is_refused_beside_it_but_replaced_by_it(config):
    with pytest.raises(InputError, match=r"has its own trips; drop traffic\.rate"):
        on(config, traffic={"rate": 600, "duration": 60})
    place = {"intersection": {"config": config, "junction": "c"}}
    assert load_scenario("street_2400", place).trips == on(config, traffic={"duration": 300}).trips


def test_own_signal_loses_as_much_time_as_the_configuration_does_in_sumo(tmp_path):
    flows = "".join(
        f'<flow id="{a}{b}" from="{a}c" to="c{b}" begin="25200" end="26100" period="{period}" '
        'departSpeed="max"/>'
        for a, b, period in (("s", "e", 23), ("e", "w", 7), ("e", "s", 31))
    )
    config = configuration(tmp_path, f"<routes>{flows}</routes>")
    trips = tmp_path / "trips.xml"
    libsumo.start(["sumo", "-c", str(config), "--tripinfo-output", str(trips), "--step-length=.1"])
    libsumo.simulationStep(26500)
    libsumo.close()
    losses = [float(row.get("timeLoss")) for row in ET.parse(trips).iter("tripinfo")]
    outcome = run_control(on(config), "own_signal", tmp_path)
    assert outcome.completed == len(losses)
    assert outcome.time_loss == pytest.approx(sum(losses) / len(losses), rel=0.15)


def test_the_command_runs_every_row_on_the_same_trips(config, tmp_path, capsys):
    place = ["--config", str(config), "--junction", "c", "--set", "traffic.duration=12"]
    assert main(["sumo", "street_2400", *place, "--out", str(tmp_path)]) == 0
    with (tmp_path / "comparison.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert [row["control"] for row in rows[:2]] == ["bilevel", "own_signal"]
    assert {(row["vehicles"], row["completed"]) for row in rows} == {("4", "4")}
    assert "Left out, 1: not motor vehicles" in capsys.readouterr().err
    assert "Left out, 1: not motor vehicles" in (tmp_path / "report.html").read_text()


@pytest.mark.parametrize(
    ("routes", "reason"),
    [
        ("<routes/>", "no motor vehicle"),
        ("<routes><flow", "SUMO could not load it"),
        (None, "town.rou.xml: no such file"),
    ],
)
def test_a_configuration_with_no_trips_is_refused(routes, reason, tmp_path):
    config = configuration(tmp_path, routes or "")
    if routes is None:
        (tmp_path / "town.rou.xml").unlink()
    with pytest.raises(InputError, match=reason):
        on(config)
