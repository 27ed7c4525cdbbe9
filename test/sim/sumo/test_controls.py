import statistics
import xml.etree.ElementTree as ET

import pytest
import shapely
import support.sumo as networks

from bilevel_cav.model.importers.sumo_network import internal_lanes, read_network
from bilevel_cav.model.scenario_file import make_scenario
from bilevel_cav.sim.sumo.controls import CONTROLS, run_control
from bilevel_cav.sim.sumo.network import build_network, keeps_left
from bilevel_cav.sim.sumo.trip_results import TripResult, throughput
from bilevel_cav.sim.sumo.webster import green_times


def street(**keys):
    return make_scenario({"preset": "street", "intersection": {"arm_length": 50}, **keys})


def trip_records(folder, control):
    return [row.attrib for row in ET.parse(folder / f"{control}.trips.xml").iter("tripinfo")]


@pytest.mark.parametrize("kind", ["street", "five roads", "right-hand", "left-hand"])
def test_the_network_has_the_scenarios_own_shapes(kind, tmp_path):
    if kind.endswith("hand"):
        options = ["--lefthand"] if kind == "left-hand" else []
        scenario = make_scenario(networks.on_junction(networks.crossing(tmp_path, *options)))
    else:
        roads = {"bearings": [0, 1.2, 2.5, 3.6, 5], "lanes": 2} if kind == "five roads" else {}
        scenario = street(intersection=roads, traffic={"count": 4})
    assert keeps_left(scenario.junction) == (kind == "left-hand")
    network = build_network(scenario, tmp_path / "built.net.xml", {"type": "priority"})
    built, lanes = read_network(network.path), scenario.junction.lanes
    for movement in scenario.junction.layout.movements:
        built_movement = network.movements[movement.id]
        from_edge, to_edge = built_movement.edges
        source = built.getEdge(from_edge).getLane(built_movement.lane)
        (link,) = (c for c in source.getOutgoing() if c.getTo().getID() == to_edge)
        parts = [source, *internal_lanes(built, link), link.getToLane()]
        theirs = shapely.LineString([point for part in parts for point in part.getShape()])
        ours = lanes[movement.source].centre + movement.centre + lanes[movement.target].centre
        assert theirs.hausdorff_distance(shapely.LineString(ours)) < 0.05
        assert built_movement.speed_limits[0] == min(8, lanes[movement.source].speed_limit or 8)


@pytest.mark.parametrize("control", CONTROLS)
def test_delay_is_sumos_time_loss_plus_the_wait_to_be_inserted(control, tmp_path):
    outcome = run_control(street(traffic={"count": 16}), control, tmp_path)
    rows = trip_records(tmp_path, control)
    expected = statistics.fmean(float(r["timeLoss"]) + float(r["departDelay"]) for r in rows)
    assert outcome.completed == len(rows) == 16
    assert outcome.mean_delay == pytest.approx(expected, abs=0.15)
    assert outcome.mean_delay > 2


def test_vehicles_still_queued_or_not_yet_inserted_count(tmp_path):
    outcome = run_control(street(traffic={"count": 200}, time_limit=40), "all_way_stop", tmp_path)
    rows = trip_records(tmp_path, "all_way_stop")
    lost = sum(float(r["timeLoss"]) + float(r["departDelay"]) for r in rows)
    assert 0 < outcome.completed < len(rows) < 100
    assert outcome.mean_delay == pytest.approx((lost + 40 * (200 - len(rows))) / 200, abs=0.1)
    assert outcome.throughput == pytest.approx(outcome.completed * 3600 / 40)


def test_throughput_counts_those_served_while_the_demand_lasted():
    results = [TripResult(10 * n, free_time=40, delay=10 * n, arrived=True) for n in range(10)]
    assert throughput(results, duration=95, end=220) == pytest.approx(5 * 3600 / 95)
    cut_short = [*results[:3], TripResult(30, free_time=40, delay=20, arrived=False)]
    assert throughput(cut_short, duration=95, end=90) == pytest.approx(3 * 3600 / 50)


def test_short_headways_serve_a_queue_sooner(tmp_path):
    scenario = street(traffic={"count": 24})
    default, short = (run_control(scenario, f"priority{s}", tmp_path) for s in ("", "_automated"))
    assert short.throughput > 1.1 * default.throughput


def test_websters_cycle_is_shared_by_the_flow_ratios():
    assert green_times([0.4, 0.2], lost_time=10) == pytest.approx([80 / 3, 40 / 3])  # a 50 s cycle
    assert green_times([0.9, 0.3], lost_time=8) == pytest.approx([84, 28])
    assert green_times([0.5, 0.0], lost_time=6) == pytest.approx([22, 5])


@pytest.mark.parametrize("road", [1, 2])
def test_the_busy_road_gets_the_green_and_the_priority(road, tmp_path):
    vehicles = [
        {"id": f"<{n}>", "road": road, "maneuver": "straight", "depart": 3 * n} for n in range(20)
    ]
    scenario = street(vehicles=vehicles)
    assert run_control(scenario, "priority_automated", tmp_path).max_delay < 0.2
    assert run_control(scenario, "fixed_signal", tmp_path).mean_delay < 8
