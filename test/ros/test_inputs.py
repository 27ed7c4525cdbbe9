"""What the planner and the coordinator make of the messages of other programs."""

import math
import time
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pytest
from support.ros import Bench, lab

# isort: split
from geometry_msgs.msg import PoseStamped, PoseWithCovarianceStamped, Twist
from visualization_msgs.msg import Marker, MarkerArray

from bilevel_cav.model.columns import BOX_POSITION
from bilevel_cav.model.messages import Estimate, Phase, Surroundings, VehicleIntent
from bilevel_cav.model.readings import Cloud, Odometry, Scan
from bilevel_cav.model.topics import ROS_TYPES
from bilevel_cav.ros.pubsub import latched_qos, new_message
from bilevel_cav.transport import conversions

pytestmark = pytest.mark.ros
X, Y, NORTH = 0.45, -4.0, math.pi / 2  # where motion capture sees the robot, beside its mark


class Source(NamedTuple):
    make: Callable  # a message
    position: tuple  # of the obstacle in it, in the map frame
    mount: dict


def stamped(message):
    message.header.frame_id = "map"
    conversions.set_time(message.header.stamp, time.time())
    return message


def captured():
    message = stamped(PoseStamped())
    conversions.set_pose(message.pose, X, Y, NORTH)
    return message


def marker():
    box = stamped(Marker(type=Marker.CUBE))
    conversions.set_pose(box.pose, -1.0, 1.0, 0.0)
    box.scale.x = box.scale.y = box.scale.z = 0.2
    return MarkerArray(markers=[box])


def detection():
    found = new_message("vision_msgs/msg/Detection3D")
    conversions.set_pose(found.bbox.center, -1.0, -1.0, 0.0)
    found.bbox.size.x = found.bbox.size.y = found.bbox.size.z = 0.2
    message = stamped(new_message(ROS_TYPES["Detection3DArray"]))
    message.detections.append(found)
    return message


def scan():
    """A pole 1 m to the robot's left, among a real lidar's zeros."""
    ranges = np.zeros(360)
    ranges[88:93] = 1.0
    return Scan(time.time(), 0.0, math.tau / 360, 0.1, 6.0, ranges)


def cloud():
    """The floor, and a board 1.5 m ahead, from a camera at a height of 0.25 m."""
    floor = [(x, y, -0.25) for x in np.arange(0.5, 2, 0.05) for y in np.arange(-0.5, 0.5, 0.05)]
    board = [(1.5, y, z) for y in np.linspace(-0.1, 0.1, 11) for z in np.linspace(-0.15, 0, 8)]
    return Cloud(time.time(), np.array(floor + board))


@pytest.mark.parametrize("detector", [False, True])
def test_a_planner_reads_every_source_of_its_fleet_entry_at_once(tmp_path, detector):
    sources = {
        "LaserScan": Source(scan, (X - 1, Y), {}),
        "PointCloud2": Source(cloud, (X, Y + 1.5), {"z": 0.25}),
        "MarkerArray": Source(marker, (-1, 1), {}),
    }
    if detector:
        pytest.importorskip("vision_msgs", reason="needs vision_msgs")
        sources = {"Detection3DArray": Source(detection, (-1, -1), {})}
    robot = {
        "odometry": {"topic": "odom", "t265": False},
        "wheels": "wheels",
        "absolute": {"topic": "/mocap/cav1"},
        "obstacles": [{"topic": k, "type": k, "mount": s.mount} for k, s in sources.items()],
    }
    fixed = [{"x": 1.0, "y": 1.0, "length": 0.2, "width": 0.2}]
    with Bench(lab(("cav1", 1, "left")), tmp_path, robot, fixed_obstacles=fixed) as bench:
        probe = bench.probe
        for topic in ("/cav1/odom", "/cav1/wheels"):
            probe.repeat(topic, Odometry, lambda: Odometry(time.time(), 7.0, 8.0, 1.0))
        probe.repeat("/mocap/cav1", ROS_TYPES["PoseStamped"], captured)
        timers = [probe.repeat(f"/cav1/{k}", ROS_TYPES[k], s.make, 0.1) for k, s in sources.items()]
        estimates = probe.collect("/cav1/estimate", Estimate)
        seen = probe.collect("/cav1/surroundings", Surroundings)
        bench.start("/cav1/local_planner")
        expected = np.array([(1, 1), *(source.position for source in sources.values())])

        def sees_these_and_no_more():
            centres = seen[-1].obstacles[:, BOX_POSITION] if seen else []
            if len(centres) != len(expected):
                return False
            return np.linalg.norm(centres - expected[:, None], axis=2).min(axis=1).max() < 0.1

        bench.until(sees_these_and_no_more)
        assert (estimates[-1].x, estimates[-1].y) == pytest.approx((X, Y), abs=0.01)
        timers[0].cancel()
        bench.until_status("cav1/local_planner", f"no messages on /cav1/{next(iter(sources))}$")


def test_what_was_latched_before_the_planner_began_is_heard(tmp_path):
    robot = {
        "absolute": {"topic": "amcl_pose", "type": "PoseWithCovarianceStamped"},
        "obstacles": [{"topic": "boxes", "type": "MarkerArray"}],
    }
    with Bench(lab(("cav1", 1, "left")), tmp_path, robot) as bench:
        probe = bench.probe
        amcl = stamped(PoseWithCovarianceStamped())
        amcl.pose.pose = captured().pose
        probe.node.create_publisher(type(amcl), "/cav1/amcl_pose", latched_qos(1)).publish(amcl)
        boxes = probe.node.create_publisher(MarkerArray, "/cav1/boxes", latched_qos(1))
        boxes.publish(marker())
        estimates = probe.collect("/cav1/estimate", Estimate)
        seen = probe.collect("/cav1/surroundings", Surroundings)
        bench.start("/cav1/local_planner")
        bench.until(lambda: seen and len(seen[-1].obstacles))
        assert seen[-1].obstacles[0, BOX_POSITION] == pytest.approx((-1, 1))

        # The odometry comes last, so the pose must have been kept for it.
        probe.repeat("/cav1/camera/pose/sample", Odometry, lambda: Odometry(time.time(), 0, 0, 0))
        bench.until(lambda: (estimates[-1].x, estimates[-1].y) == pytest.approx((X, Y)))
        boxes.publish(MarkerArray(markers=[Marker(action=Marker.DELETEALL)]))
        bench.until(lambda: not len(seen[-1].obstacles))


def test_a_planner_judges_its_odometry_by_the_commands_on_the_bases_topic(tmp_path):
    with Bench(lab(("cav1", 1, "left")), tmp_path) as bench:
        bench.probe.collect("/cav1/cmd_vel", ROS_TYPES["Twist"])  # as a base does

        def creeping():
            return Odometry(now := time.monotonic(), 0.2 * now, 0.0, 0.0, 0.2)

        bench.probe.repeat("/cav1/camera/pose/sample", Odometry, creeping, 0.02)
        bench.probe.repeat("/cav1/cmd_vel", ROS_TYPES["Twist"], Twist, 0.02)
        bench.start("/cav1/local_planner")
        bench.until_status("cav1/local_planner", "moves at 0.2. m/s, and the commands say 0.00")


def test_bad_intents_and_a_second_coordinator_are_named_and_disturb_nobody(tmp_path):
    with Bench(lab(("cav1", 1, "left")), tmp_path) as bench:
        route = bench.session.scenario.route(bench.session.scenario.trips[0])

        def intent(name="cav1", x=0.4):
            head = name, 1, time.monotonic_ns(), time.monotonic(), route.vehicle, route.movement.id
            return VehicleIntent(*head, Phase.APPROACHING, x, -4.1, NORTH, 0.0, 0.0)

        for make in (
            intent,
            lambda: intent("lost", math.nan),
            lambda: replace(intent("ragged"), crossing=np.zeros(7)),
        ):
            bench.probe.repeat("/intent", VehicleIntent, make, 0.1)
        bench.start("/coordinator")
        bench.until_status("coordinator: lost", "is refused: .*finite")
        bench.until_status("coordinator: malformed messages", "crossing is not whole rows")
        bench.until_status("coordinator", "waiting for the operator")
        first = bench.nodes["/coordinator"]
        journal = {"journal": str(tmp_path / "elsewhere")}
        bench.start(replace(first, namespace="second", parameters=first.parameters | journal))

        # The first stays the leader, unless a busy machine keeps DDS from finding it in time.
        def one_leads_and_one_stands_by():
            names = "coordinator", "second/coordinator"
            said = [bench.until_status(name, "another coordinator is on").message for name in names]
            leads = {text.split()[0]: name for text, name in zip(said, names, strict=True)}
            return leads.keys() == {"waiting", "listening"} and leads["waiting"]

        leader = bench.until(one_leads_and_one_stands_by)
        bench.until_status(f"{leader}: cav1", "^is not ready: its controller is not heard")
