import bz2
import gzip
import itertools

import numpy as np
import pytest
import shapely
import support.sumo as networks

from bilevel_cav.model.errors import InputError
from bilevel_cav.model.geometry import outlines
from bilevel_cav.model.importers.maps import open_map
from bilevel_cav.model.importers.sumo_network import read_network
from bilevel_cav.model.scenario_file import make_scenario


@pytest.fixture(scope="module")
def network(tmp_path_factory):
    return networks.crossing(tmp_path_factory.mktemp("network"))


def read_layout(network, junction, **keys):
    place = {"network": str(network), "junction": junction, **keys}
    return make_scenario({"preset": "street", "intersection": place}).junction.layout


def movements_from(layout, road):
    lanes = {lane.id: lane for lane in layout.lanes}
    return {
        (lanes[m.source].index, m.maneuver, lanes[m.target].road)
        for m in layout.movements
        if lanes[m.source].road == road
    }


def test_only_junctions_with_three_arms_are_listed(network):
    (found,) = open_map(network).junctions()
    assert (found.id, len(found.roads), found.control) == ("c", 4, "priority")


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


def test_turn_lanes_are_kept_and_u_turns_are_if_asked_for(network):
    layout = read_layout(network, "c")
    assert movements_from(layout, 4) == {(0, "left", 3), (1, "straight", 2), (1, "right", 1)}
    assert movements_from(layout, 1) == {(0, "left", 4), (0, "straight", 3), (0, "right", 2)}
    assert (0, "u_turn", 1) in movements_from(read_layout(network, "c", u_turns=True), 1)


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


def test_an_arm_follows_the_map_s_lane_round_its_bends(tmp_path):
    bend = "500,300 500,330 505,350 520,365 560,375 700,380"
    edges = networks.EDGES.replace("500,300 500,340 560,340 560,400", bend)
    edges = edges.replace("560,400 560,340 500,340 500,300", " ".join(bend.split()[::-1]))
    nodes = networks.NODES.replace('x="560" y="400"', 'x="700" y="380"')
    network = networks.crossing(tmp_path, nodes=nodes, edges=edges)
    (arm,) = (lane for lane in read_layout(network, "c").lanes if lane.id == "cn_0")
    mapped = shapely.LineString(read_network(network).getLane("cn_0").getShape())
    assert shapely.distance(shapely.points(np.add(arm.centre, networks.CENTRE)), mapped).max() < 0.8
    assert arm.centre[-1][0] > 30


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


@pytest.mark.parametrize(
    "junction", ["cluster_38919880_5250158789", "294838085", "1560223241", "664166186"]
)
def test_tight_and_stubby_junctions_of_a_city_keep_bodies_apart_outside_the_zone(junction):
    scenario = make_scenario(networks.on_junction(networks.CITY, junction))
    assert len(scenario.trips) == 4
    swept = {}
    approaching = {}
    leaving = {}
    for route, _ in scenario._possible_routes():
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


def test_a_slip_road_that_points_at_the_main_road_stays_apart_from_it(tmp_path):
    nodes = networks.NODES.replace("</nodes>", '<node id="p" x="511" y="255"/></nodes>')
    slip = '<edge id="slip" from="p" to="c" shape="511,255 515,290"/></edges>'
    network = networks.crossing(
        tmp_path, nodes=nodes, edges=networks.EDGES.replace("</edges>", slip)
    )
    lanes = {lane.id: shapely.LineString(lane.centre) for lane in read_layout(network, "c").lanes}
    assert lanes["slip_0"].distance(lanes["sc_0"]) > 3


@pytest.mark.parametrize(("junction", "reason"), [("x", "has no junction"), ("s", "no car may")])
def test_what_is_no_junction_is_refused(network, junction, reason):
    with pytest.raises(InputError, match=reason):
        read_layout(network, junction)


def test_a_network_without_internal_lanes_gets_them(network, tmp_path):
    plain = read_layout(networks.crossing(tmp_path, "--no-internal-links"), "c")
    assert movements_from(plain, 4) == movements_from(read_layout(network, "c"), 4)


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        (b"", "is not a map"),
        (b"\xff\x00", "is not a map"),
        (b"\0\0\0\r\n\tOSMHeader", "convert it to XML"),
        (b"<osm/>", "netconvert could not read|has no roads"),
        (b"<OpenDRIVE><road", "netconvert could not read|has no roads"),
        (b"<net><edge/></net>", "netconvert could not read|has no roads"),
        (gzip.compress(b"<net>" * 999, mtime=0)[:30], "cut short"),
    ],
)
def test_what_is_no_map_is_refused(tmp_path, text, reason):
    (tmp_path / "map.xml").write_bytes(text)
    with pytest.raises(InputError, match=reason):
        open_map(tmp_path / "map.xml")


def test_a_compressed_network_gives_the_same_layout(network, tmp_path):
    (tmp_path / "net.xml.gz").write_bytes(gzip.compress(network.read_bytes()))
    assert read_layout(tmp_path / "net.xml.gz", "c") == read_layout(network, "c")


def test_opendrive_gives_the_same_turns_under_the_junction_s_name(network, tmp_path):
    networks.netconvert("-s", network, "--opendrive-output", tmp_path / "town.xodr")
    (tmp_path / "town.xodr.gz").write_bytes(gzip.compress((tmp_path / "town.xodr").read_bytes()))
    layout = read_layout(tmp_path / "town.xodr.gz", "c")
    for road in (1, 2, 3, 4):
        assert movements_from(layout, road) == movements_from(read_layout(network, "c"), road)


@pytest.mark.parametrize(("keep_left", "side"), [(False, 1), (True, -1)])
def test_openstreetmap_keeps_to_the_side_that_is_asked_for(keep_left, side, tmp_path):
    places = {1: (0, 0), 2: (-1, 0), 3: (0, 1), 4: (1, 0), 5: (0, -1)}
    nodes = [
        f'<node id="{n}" lat="{50 + north / 1000}" lon="{9 + east / 1000}"/>'
        for n, (north, east) in places.items()
    ]
    ways = [
        f'<way id="{a}"><nd ref="{a}"/><nd ref="1"/><nd ref="{a + 2}"/>'
        '<tag k="highway" v="secondary"/><tag k="maxspeed" v="36"/></way>'
        for a in (2, 3)
    ]
    text = f'<osm version="0.6">{"".join(nodes + ways)}</osm>'
    (tmp_path / "town.osm.bz2").write_bytes(bz2.compress(text.encode()))
    layout = read_layout(tmp_path / "town.osm.bz2", 1, keep_left=keep_left)
    (northbound,) = (lane for lane in layout.lanes if lane.road == 1 and lane.inbound)
    assert northbound.centre[-1][0] == pytest.approx(1.6 * side, abs=0.05)
    assert (northbound.speed_limit, len(layout.movements)) == (10, 12)
