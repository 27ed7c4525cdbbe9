"""A SUMO configuration cut down to one junction, against what SUMO itself makes of it."""

import csv
import xml.etree.ElementTree as ET
from collections import Counter

import pytest
import support.sumo as networks

from bilevel_cav.cli.main import main
from bilevel_cav.model.errors import InputError
from bilevel_cav.model.importers.sumo_traffic import CLASS_DEFAULTS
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


def configuration(folder, routes=ROUTES):
    networks.crossing(folder, nodes=NODES, edges=EDGES)
    (folder / "town.rou.xml").write_text(routes)
    (folder / "town.sumocfg").write_text(
        '<configuration><input><net-file value="crossing.net.xml"/>'
        '<route-files value="town.rou.xml"/></input>'
        '<time><begin value="25200"/><end value="28800"/></time></configuration>'
    )
    return folder / "town.sumocfg"


@pytest.fixture(scope="module")
def config(tmp_path_factory):
    return configuration(tmp_path_factory.mktemp("town"))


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


def test_each_class_has_sumo_s_own_defaults(config, tmp_path):
    types = "".join(f'<vType id="{name}" vClass="{name}"/>' for name in CLASS_DEFAULTS)
    (tmp_path / "types.xml").write_text(f"<additional>{types}</additional>")
    network = config.with_name("crossing.net.xml")
    libsumo.start(["sumo", "-n", str(network), "-a", str(tmp_path / "types.xml")])
    try:
        getters = ("Length", "Width", "MaxSpeed", "Accel", "Decel")
        for name, ours in CLASS_DEFAULTS.items():
            theirs = [getattr(libsumo.vehicletype, f"get{key}")(name) for key in getters]
            assert ours == pytest.approx(theirs, abs=0.01), name
    finally:
        libsumo.close()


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
        ("<routes><flow", "could not route|no motor vehicle"),
        (None, "town.rou.xml: no such file"),
    ],
)
def test_a_configuration_with_no_trips_is_refused(routes, reason, tmp_path):
    config = configuration(tmp_path, routes or "")
    if routes is None:
        (tmp_path / "town.rou.xml").unlink()
    with pytest.raises(InputError, match=reason):
        on(config)
