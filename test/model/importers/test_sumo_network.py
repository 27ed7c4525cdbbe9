import gzip
import itertools

import numpy as np
import pytest
import shapely
import support.sumo as networks

from bilevel_cav.model.errors import InputError
from bilevel_cav.model.geometry import outlines
from bilevel_cav.model.importers.sumo_network import candidates, read_layout, read_network
from bilevel_cav.model.road.arms import lay_arm
from bilevel_cav.model.scenario_file import make_scenario


@pytest.fixture(scope="module")
def network(tmp_path_factory):
    return networks.crossing(tmp_path_factory.mktemp("network"))


def movements_from(layout, road):
    lanes = {lane.id: lane for lane in layout.lanes}
    return {
        (lanes[m.source].index, m.maneuver, lanes[m.target].road)
        for m in layout.movements
        if lanes[m.source].road == road
    }


def test_only_junctions_with_three_arms_are_candidates(network):
    (found,) = candidates(network)
    assert (found.id, found.arms, found.streets) == ("c", 4, ("High Street",))
    assert not found.signalised


def test_roads_count_anticlockwise_from_the_south_and_have_only_lanes_for_cars(network):
    lanes = read_layout(network, "c").lanes
    assert {lane.id: (lane.road, lane.index) for lane in lanes} == {
        "sc_0": (1, 0),
        "cs_0": (1, 0),
        "ec_0": (2, 0),
        "ce_0": (2, 0),
        "nc_0": (3, 0),
        "cn_0": (3, 0),
        "wc_2": (4, 0),
        "wc_1": (4, 1),
        "cw_1": (4, 0),
    }


def test_turn_lanes_are_kept_and_u_turns_are_not(network):
    layout = read_layout(network, "c")
    assert movements_from(layout, 4) == {(0, "left", 3), (1, "straight", 2), (1, "right", 1)}
    assert movements_from(layout, 1) == {(0, "left", 4), (0, "straight", 3), (0, "right", 2)}


def test_left_hand_traffic_keeps_left(tmp_path):
    layout = read_layout(networks.crossing(tmp_path, "--lefthand"), "c")
    assert movements_from(layout, 4) == {(0, "right", 1), (1, "straight", 2), (1, "left", 3)}
    northbound = next(lane for lane in layout.lanes if lane.id == "sc_0")
    assert northbound.centre[-1][0] == pytest.approx(-1.6)


def test_lanes_meet_the_junction_where_the_map_has_them(network):
    for lane in read_layout(network, "c", arm_length=80).lanes:
        mapped = read_network(network).getLane(lane.id)
        mouth = -1 if lane.inbound else 0
        assert np.add(lane.centre[mouth], networks.CENTRE) == pytest.approx(
            mapped.getShape()[mouth]
        )
        assert (lane.width, lane.speed_limit) == (mapped.getWidth(), mapped.getSpeed())
        assert lane.length == pytest.approx(80, abs=0.01)


def test_an_arm_keeps_a_gentle_bend_and_runs_on_straight_from_a_sharp_one():
    (arm,) = lay_arm([np.array([(0, 0), (30, 0), (60, 5), (60, 50)])], np.inf, 100)
    onward = shapely.LineString([(0, 0), (30, 0), (150, 20)])
    assert shapely.distance(shapely.points(arm), onward).max() < 1e-9
    assert shapely.LineString(arm).length == pytest.approx(100)


def test_a_route_keeps_each_limit_while_any_of_the_body_is_under_it(network):
    scenario = make_scenario(networks.on_junction(network))
    for movement in scenario.junction.layout.movements:
        route = scenario.routes.get(movement.id, scenario.vehicle_types["default"])
        bodies = shapely.polygons(outlines(route.vehicle.centres(route.path.points), 4, 2))
        for part in (route.source, movement, route.target):
            under = shapely.intersects(bodies, shapely.LineString(part.centre))
            assert route.rates[under].max() <= part.speed_limit


def test_a_u_turn_round_a_central_reservation_is_no_movement_either():
    layout = read_layout(networks.CITY, "cluster_1560223404_2335739502_3273797701")
    exits = {m.target for m in layout.movements if m.source == "320741895#0_3"}
    mapped = read_network(networks.CITY).getLane("320741895#0_3").getOutgoingLanes()
    assert {lane.getID() for lane in mapped} - exits >= {"320741894#0_2"}
    assert exits


@pytest.mark.parametrize("junction", ["cluster_38919880_5250158789", "294838085", "1560224022"])
def test_tight_and_stubby_junctions_of_a_city_keep_bodies_apart_outside_the_zone(junction):
    scenario = make_scenario(networks.on_junction(networks.CITY, junction))
    swept = {}
    approaching = {}
    leaving = {}
    for movement in scenario.junction.movements:
        route = scenario.routes.get(movement, scenario.vehicle_types["default"])
        stations = np.arange(len(route.path.points)) * route.path.step
        bodies = shapely.polygons(outlines(route.vehicle.centres(route.path.points), 4, 2))
        swept[route] = bodies
        approaching[route] = bodies[stations <= route.gate]
        leaving[route] = bodies[stations >= route.clear]
    for one, other in itertools.permutations(swept, 2):
        everywhere = shapely.STRtree(swept[other])
        if one.source != other.source:
            assert not everywhere.query(approaching[one], "intersects").size
        if one.target != other.target:
            assert not everywhere.query(leaving[one], "intersects").size


@pytest.mark.parametrize(
    ("junction", "reason"), [("1560223241", "overlap outside it"), ("664166186", "cannot steer")]
)
def test_a_junction_that_cannot_be_served_is_refused_with_the_reason(junction, reason):
    with pytest.raises(InputError, match=reason):
        make_scenario(networks.on_junction(networks.CITY, junction, traffic={"count": 40}))


@pytest.mark.parametrize(("junction", "reason"), [("x", "has no junction"), ("s", "no car may")])
def test_what_is_no_junction_is_refused(network, junction, reason):
    with pytest.raises(InputError, match=reason):
        read_layout(network, junction)


def test_a_network_without_internal_lanes_is_refused(tmp_path):
    with pytest.raises(InputError, match="no internal lanes"):
        read_layout(networks.crossing(tmp_path, "--no-internal-links"), "c")


@pytest.mark.parametrize("text", [b"", b"<osm/>", b"\xff\x00", b"<net><edge/></net>"])
def test_what_is_no_network_is_refused(tmp_path, text):
    (tmp_path / "map.xml").write_bytes(text)
    with pytest.raises(InputError, match="is not a SUMO network"):
        candidates(tmp_path / "map.xml")


def test_a_compressed_network_gives_the_same_layout(network, tmp_path):
    (tmp_path / "net.xml.gz").write_bytes(gzip.compress(network.read_bytes()))
    assert read_layout(tmp_path / "net.xml.gz", "c") == read_layout(network, "c")
