"""What RViz is given."""

import math
from itertools import pairwise

import numpy as np
import pytest
import shapely
from support.ros import Bench, lab

from bilevel_cav.model.columns import CROSSING_X, CROSSING_Y
from bilevel_cav.model.messages import Estimate, FeasibleTunnel, Grant, Surroundings, Trajectory
from bilevel_cav.model.topics import ROS_TYPES
from bilevel_cav.ros.pubsub import new_message
from bilevel_cav.ros.transforms import TF_TYPE, OthersFrames, RobotFrames

pytestmark = pytest.mark.ros
LIDAR = {"topic": "scan", "type": "LaserScan", "mount": {"z": 0.2}}


@pytest.fixture(scope="module")
def bench(tmp_path_factory):
    scenario = lab(("cav1", 1, "left"))
    with Bench(scenario, tmp_path_factory.mktemp("bench"), {"obstacles": [LIDAR]}) as bench:
        bench.start("/visualizer")
        bench.probe.repeat("/cav1/estimate", Estimate, lambda: Estimate(1, 0.4, -3, 1.5, 0, 0))
        yield bench


def pose_of(stamped):
    shift, q = stamped.transform.translation, stamped.transform.rotation
    return complex(shift.x, shift.y), 2 * math.atan2(q.z, q.w)


def composed(outer, inner):
    (origin, yaw), (position, turn) = pose_of(outer), pose_of(inner)
    return origin + position * np.exp(1j * yaw), np.exp(1j * (yaw + turn))


def test_the_road_a_tunnel_a_vehicle_an_obstacle_and_a_plan_are_drawn(bench):
    rows = bench.session.scenario.route(bench.session.scenario.trips[0]).crossing.rows
    tunnel = FeasibleTunnel("cav1", 1, 1, 1, 0, 0, 0, Grant.GRANTED, lateral=0.1, crossing=rows)
    tunnel.authority, tunnel.waits_for = np.array([[1.0, math.inf]]), "cav2"
    box = np.array([[1, 2, 0, 0.3, 0.2, 0, 0]])
    points = np.array([[0.4, -3, 1.5, 0, 0.2]] * 3)
    probe = bench.probe
    probe.repeat("/tunnel", FeasibleTunnel, lambda: tunnel)
    probe.repeat("/cav1/surroundings", Surroundings, lambda: Surroundings(box))
    probe.repeat("/cav1/trajectory", Trajectory, lambda: Trajectory(1, 0.1, points))
    arrays = probe.collect("/markers", ROS_TYPES["MarkerArray"])
    plans = probe.collect("/cav1/plan", "nav_msgs/msg/Path")

    def drawn():
        return {marker.ns: marker for array in arrays for marker in array.markers}

    bench.until(lambda: plans and len(drawn()) == 7)
    markers = drawn()
    groups = {"road", "tunnels", "authority", "waits_for", "vehicles", "labels", "obstacles/cav1"}
    assert set(markers) == groups
    # Station 0 has the centre at y = -4.1, and the bar is at the robot's front.
    assert markers["authority"].pose.position.y == pytest.approx(-4.1 + 1.0 + 0.44 / 2, abs=0.01)
    assert markers["waits_for"].text == "waits for cav2"
    assert {m.header.frame_id for m in [*markers.values(), plans[0]]} == {"map"}
    assert (markers["vehicles"].pose.position.y, markers["vehicles"].scale.x) == (-3, 0.44)
    assert markers["obstacles/cav1"].pose.position.y == 2
    outline = shapely.Polygon([(p.x, p.y) for p in markers["tunnels"].points])
    swept = shapely.LineString(rows[:, [CROSSING_X, CROSSING_Y]]).buffer(
        0.34 / 2 + 0.1, cap_style="flat"
    )
    assert outline.symmetric_difference(swept).area < 0.03 * swept.area
    assert plans[0].poses[0].pose.position.x == pytest.approx(0.4)


def test_tf_leads_from_the_map_to_each_sensor(bench):
    pytest.importorskip("tf2_msgs", reason="needs tf2_msgs")
    scan = new_message(ROS_TYPES["LaserScan"])
    scan.header.frame_id = "cav1/laser"
    bench.probe.repeat("/cav1/scan", ROS_TYPES["LaserScan"], lambda: scan)
    moving = bench.probe.collect("/tf", TF_TYPE)
    fixed = bench.probe.collect("/tf_static", TF_TYPE, latched=True)
    bench.until(lambda: moving and fixed)
    edges = [
        (t.header.frame_id, t.child_frame_id) for t in moving[0].transforms + fixed[0].transforms
    ]
    frames = ["map", "cav1/odom", "cav1/base_link", "cav1/laser"]
    assert edges == list(pairwise(frames))


def test_a_corrected_pose_moves_the_odom_frame_and_not_the_body_in_it():
    frames = RobotFrames("cav1", 0.0, OthersFrames())
    frames.dynamic_transforms(Estimate(0.0, 1.0, 1.0, 0.5, 0.4, 0.0), 0.0)
    to_odom, to_body = frames.dynamic_transforms(Estimate(0.1, 2.0, 1.5, 0.7, 0.4, 0.0), 0.1)
    assert pose_of(to_body) == pytest.approx((0.04, 0.0))
    assert composed(to_odom, to_body) == pytest.approx((2 + 1.5j, np.exp(0.7j)))


def edge(parent, child, x, y, yaw):
    message = new_message("geometry_msgs/msg/TransformStamped")
    message.header.frame_id, message.child_frame_id = parent, child
    message.transform.translation.x, message.transform.translation.y = x, y
    message.transform.rotation.z, message.transform.rotation.w = np.sin(yaw / 2), np.cos(yaw / 2)
    return message


FOOTPRINT = edge("cav1/base_footprint", "cav1/base_link", 0.1, 0.0, 0.0)
WHEELS = edge("cav1/odom", "cav1/base_footprint", 3.0, -2.0, 1.0)
AMCL = edge("map", "cav1/odom", -1.0, 4.0, -2.0)


@pytest.mark.parametrize(
    "theirs",
    [
        [FOOTPRINT],
        [FOOTPRINT, WHEELS],
        [AMCL],
        [edge("cav1/odom", "cav1/base_link", 1.0, 2.0, 3.0)],
    ],
    ids=["a model", "a model and a base", "AMCL", "a base"],
)
def test_only_missing_edges_are_added_and_they_put_the_body_at_its_estimate(theirs):
    others = OthersFrames()
    others.hear(theirs)
    frames = RobotFrames("cav1", 0.0, others)
    for stamp in (1.0, 1.1):  # its own edges come back, and are not taken for another's
        ours = frames.dynamic_transforms(Estimate(stamp, 2.0, 1.5, 0.7, 0.4, 0.2), stamp)
        others.note_own(ours)
        others.hear(ours)
    edges = {each.child_frame_id: each for each in [*theirs, *ours]}
    assert len(edges) == len(theirs) + len(ours)
    frame, position, heading = "cav1/base_link", 0j, 1
    while frame != "map":
        origin, yaw = pose_of(edges[frame])
        position, heading = origin + position * np.exp(1j * yaw), heading * np.exp(1j * yaw)
        frame = edges[frame].header.frame_id
    assert (position, heading) == pytest.approx((2 + 1.5j, np.exp(0.7j)))


def test_nothing_is_added_to_a_whole_tree():
    others = OthersFrames()
    others.hear([FOOTPRINT, WHEELS, AMCL])
    assert RobotFrames("cav1", 0.0, others).dynamic_transforms(Estimate(1, 2, 1, 0, 0, 0), 1) == []
