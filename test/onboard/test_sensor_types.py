"""Every type of obstacle message is placed by its frame and by all six values of its mount."""

import math
from types import SimpleNamespace
from typing import get_args

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation
from shapely import MultiPoint, Point
from support.sensing import boxes, scenario, shape

from bilevel_cav.model.columns import BOX_VX, BOX_X
from bilevel_cav.model.fleet import ObstacleSource
from bilevel_cav.model.messages import Estimate
from bilevel_cav.model.readings import Cloud, Detections, Mount, Odometry, Scan
from bilevel_cav.onboard.sensor_types import MARKER_TYPE, READERS, ObstacleInput
from bilevel_cav.perception.perception import Perception
from bilevel_cav.transport.conversions import encode, set_pose
from bilevel_cav.transport.frames import FrameResolver, OdometryFrames
from bilevel_cav.transport.markers import Markers
from bilevel_cav.transport.typestore import blank

POSE = (1.0, -3.0, 2.0)  # of the body in the map
CAMERA = Mount(x=0.2, y=0.05, z=0.15, yaw=3.0)
READING = Odometry(0.0, 7.0, 8.0, -1.0, z=0.02)  # of that camera
SIZE = np.array([0.3, 0.2, 0.4])
CORNERS = SIZE / 2 * np.array(np.meshgrid(*[(-1, 1)] * 3)).reshape(3, -1).T


def matrix(x=0.0, y=0.0, z=0.0, roll=0.0, pitch=0.0, yaw=0.0):
    result = np.eye(4)
    result[:3, :3] = Rotation.from_euler("xyz", (roll, pitch, yaw)).as_matrix()
    result[:3, 3] = x, y, z
    return result


BODY = matrix(*POSE[:2], yaw=POSE[2])
BOX = BODY @ matrix(2.0, 0.5, 0.3, yaw=0.4)
OUTLINE = MultiPoint((CORNERS @ BOX[:3, :3].T + BOX[:3, 3])[:, :2]).convex_hull


def frames_in_map(mount):
    sensor = BODY @ matrix(**mount.model_dump())
    camera = matrix(READING.x, READING.y, READING.z, yaw=READING.yaw)
    return {
        "cav1::lidar::lidar": sensor,
        "camera_depth_optical_frame": sensor @ matrix(roll=-math.pi / 2, yaw=-math.pi / 2),
        "cav1/base_link": BODY,
        "/base_footprint": BODY,
        "odom_frame": BODY @ matrix(**CAMERA.model_dump()) @ np.linalg.inv(camera),
        "map": np.eye(4),
    }


def marker(key=0, kind=1, action=0, ns="", frame="map", lifetime=0, points=()):
    message = blank("visualization_msgs/msg/Marker")
    message.id, message.type, message.action, message.ns = key, kind, action, ns
    message.header.frame_id, message.lifetime.sec = frame, lifetime
    message.scale.x, message.scale.y, message.scale.z = 0.4, 0.2, 1.0
    message.points = [SimpleNamespace(x=x, y=y, z=0.0) for x, y in points]
    set_pose(message.pose, key, 0, math.pi / 2)
    return message


def message_of(kind, frame, place):
    """Return a message that shows the box, which has this place in that frame."""
    if kind == "PointCloud2":
        message = encode(Cloud(1.0, CORNERS @ place[:3, :3].T + place[:3, 3]), blank)
        message.header.frame_id = frame
        return message
    cube = marker(frame=frame)
    cube.scale.x, cube.scale.y, cube.scale.z = SIZE
    position = cube.pose.position
    q = cube.pose.orientation
    position.x, position.y, position.z = place[:3, 3]
    q.x, q.y, q.z, q.w = Rotation.from_matrix(place[:3, :3]).as_quat()
    item = SimpleNamespace(bbox=SimpleNamespace(center=cube.pose, size=cube.scale))
    return SimpleNamespace(header=cube.header, markers=[cube], detections=[item])


def perceive(kind, message, mount=CAMERA, own_frame=""):
    lab = scenario()
    odometries = OdometryFrames()
    estimate = Estimate(1.0, *POSE, 0.0, 0.0)
    odometries.update("odom_frame", READING, CAMERA)
    source = ObstacleSource(topic="seen", type=kind, mount=mount, frame=own_frame)
    topic = ObstacleInput("/seen", source, odometries)
    perception = Perception(lab.vehicle_types["default"], lab.sensing)
    topic.take(1.0, message, estimate, perception, math.inf)
    topic.refresh(1.0, estimate, perception)
    return perception.surroundings(1.0, estimate, boxes())


@pytest.mark.parametrize("kind", ["PointCloud2", "MarkerArray", "Detection3DArray"])
@pytest.mark.parametrize("frame", frames_in_map(CAMERA))
@settings(max_examples=5)
@given(st.tuples(*[st.floats(-0.2, 0.2)] * 2, st.floats(0, 0.5), *[st.floats(-3.2, 3.2)] * 3))
def test_a_box_is_where_it_is_in_whatever_frame_it_is_told(kind, frame, values):
    mount = Mount(**dict(zip(Mount.model_fields, values, strict=True)))
    place = np.linalg.inv(frames_in_map(mount)[frame]) @ BOX
    found = perceive(kind, message_of(kind, frame, place), mount)
    assert not found.fault
    assert shape(found.obstacles).convex_hull.hausdorff_distance(OUTLINE) < 0.05


@pytest.mark.parametrize("kind", ["PointCloud2", "MarkerArray", "Detection3DArray"])
@pytest.mark.parametrize("frame", ["odom", "world", "cav2/map", "camera_odom_frame"])
def test_a_frame_at_an_unknown_place_is_a_fault_that_names_it(kind, frame):
    assert repr(frame) in perceive(kind, message_of(kind, frame, BOX)).fault


def test_every_type_that_a_fleet_may_name_is_read():
    named = get_args(ObstacleSource.model_fields["type"].annotation)
    assert set(named) == {*READERS, MARKER_TYPE}


def scan_in(frame):
    message = encode(Scan(1.0, 0.0, 0.01, 0.1, 6.0, np.full(3, 2.0)), blank)
    message.header.frame_id = frame
    return message


@pytest.mark.parametrize(
    ("frame", "own_frame", "ahead"),
    [("laser", "", -2.1), ("base_link", "", 2.0), ("base_link", "base_link", -2.1)],
)
def test_a_scan_in_the_bodys_frame_takes_no_mount_unless_the_fleet_says_so(frame, own_frame, ahead):
    found = perceive("LaserScan", scan_in(frame), Mount(x=-0.1, yaw=math.pi), own_frame)
    assert shape(found.obstacles).distance(Point((BODY @ (ahead, 0, 0, 1))[:2])) < 0.01


@pytest.mark.parametrize("frame", ["odom_frame", "map", "camera_optical"])
def test_a_scan_in_a_frame_that_cannot_be_a_lidars_is_refused(frame):
    assert repr(frame) in perceive("LaserScan", scan_in(frame)).fault


def test_a_scan_whose_increment_contradicts_its_limits_is_refused():
    message = encode(Scan(1.0, -math.pi, math.tau / 360, 0.1, 6.0, np.full(360, 2.0)), blank)
    message.angle_increment /= 2
    assert "check its angle_increment" in perceive("LaserScan", message).fault


def test_a_detector_that_hangs_upside_down_is_mirrored():
    listed = Detections(1.0, boxes((2, 0.5, 0.4, 0.3, 0.2)) * (1, -1, -1, 1, 1, 1, 1))
    found = perceive("Detections", listed, Mount(roll=math.pi))
    assert shape(found.obstacles).hausdorff_distance(OUTLINE) < 0.01


def test_a_fallen_box_gives_its_footprint_and_a_broken_one_nothing():
    fallen = message_of("Detection3DArray", "map", matrix(pitch=math.pi / 2))
    assert shape(perceive("Detection3DArray", fallen).obstacles).bounds == pytest.approx(
        (-0.2, -0.1, 0.2, 0.1)
    )
    fallen.detections[0].bbox.size.x = math.nan
    assert not len(perceive("Detection3DArray", fallen).obstacles)


@pytest.fixture
def markers():
    return Markers(FrameResolver(Mount(), "", OdometryFrames()))


def test_markers_live_until_they_are_replaced_deleted_or_expired(markers):
    def alive(now, *changes):
        markers.update(now, SimpleNamespace(markers=changes), POSE)
        return sorted(markers.detections(now, POSE).boxes[:, BOX_X])

    assert alive(0, marker(1), marker(1, ns="b"), marker(2, lifetime=2), marker(3)) == [1, 1, 2, 3]
    assert alive(1, marker(3), marker(1, action=2)) == [1, 2, 3]
    assert alive(2.5) == [1, 3]
    assert alive(3, marker(action=3, ns="b")) == [3]
    assert alive(4, marker(action=3), marker(5)) == [5]


def test_a_marker_moves_with_the_robot_only_if_it_is_frame_locked(markers):
    left_behind = marker(1, frame="base_link")
    locked = marker(2, frame="base_link")
    locked.frame_locked = True
    markers.update(0, SimpleNamespace(markers=[left_behind, locked]), (0, 0, 0))
    assert markers.detections(1, (5, 0, 0)).boxes[:, BOX_X].tolist() == [1, 7]


@pytest.mark.parametrize(
    ("kind", "expected"),
    [
        (1, [[0, 0, math.pi / 2, 0.4, 0.2]]),
        (4, [[0, 1, math.pi / 2, 2, 0.4], [-0.5, 2, math.pi, 1, 0.4]]),
        (5, [[0, 1, math.pi / 2, 2, 0.4]]),
        (6, [[x, y, math.pi / 2, 0.4, 0.2] for x, y in ((0, 0), (0, 2), (-1, 2))]),
        (9, []),
    ],
    ids=["cube", "strip", "lines", "cubes", "text"],
)
def test_each_kind_of_marker_gives_its_boxes(markers, kind, expected):
    shown = marker(0, kind, points=[(0, 0), (2, 0), (2, 1)])
    markers.update(0, SimpleNamespace(markers=[shown]), POSE)
    found = markers.detections(0, POSE).boxes[:, :BOX_VX]
    assert np.abs(found) == pytest.approx(np.abs(np.reshape(expected, (-1, BOX_VX))))
