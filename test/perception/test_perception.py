import math
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.cluster.hierarchy import fclusterdata
from shapely import MultiPoint, Point
from support.recordings import DATA, needs_recordings
from support.sensing import Observer, at, boxes, scenario, shape

from bilevel_cav.model.columns import (
    BOX_COLUMNS,
    BOX_LENGTH,
    BOX_POSITION,
    BOX_VELOCITY,
    BOX_VX,
    BOX_X,
    BOX_Y,
)
from bilevel_cav.model.messages import Estimate
from bilevel_cav.model.readings import Cloud, Detections, Mount, Scan
from bilevel_cav.onboard.localization.pose_estimator import PoseEstimator
from bilevel_cav.perception.clustering import clusters, cover
from bilevel_cav.perception.perception import Perception
from bilevel_cav.sim.lidar import cast
from bilevel_cav.transport import decode
from bilevel_cav.transport.bag.reader import Bag

SENSORS = pytest.mark.parametrize("sensor", ["objects", "lidar"])
NONE = boxes()
ROBOT = (0.44, 0.34)


def lab_perception(**options):
    lab = scenario()
    return Perception(lab.vehicle_types["default"], lab.sensing, **options)


def observe_once(reading, mount=None, perception=None, now=0.0, peers=NONE, source="sensor"):
    """Return what a robot that stands at the origin makes of a reading."""
    perception = perception or lab_perception()
    estimate = Estimate(now, 0.0, 0.0, 0.0, 0.0, 0.0)
    perception.observe(now, source, reading, estimate, mount or Mount())
    return perception.surroundings(now, estimate, peers)


def scan_of(obstacles, stamp=0.0, x=0.0, yaw=0.0):
    return Scan(stamp, -math.pi, math.tau / 720, 0.05, 6.0, cast(x, 0.0, yaw, obstacles, 720, 6.0))


@SENSORS
@pytest.mark.parametrize("noise", [1, 4])
@pytest.mark.parametrize(
    ("preset", "speed", "box"),
    [("lab", 0.4, (2.0, 0.5, 0.785, 0.15, 0.15)), ("street", 8.0, (45, 3, 0.3, 1, 1))],
)
def test_a_standing_box_stays_still_and_steady_while_it_is_passed(
    sensor, noise, preset, speed, box
):
    chosen = scenario(preset, sensor, noise)
    seen = Observer(chosen, speed).watch(7, boxes(box))
    assert all(len(found) and not found[:, BOX_VELOCITY].any() for found in seen)
    assert sum(not np.array_equal(a, b) for a, b in pairwise(seen)) <= 14  # of 70 looks
    for found in seen[45:]:
        assert shape(boxes(box)).buffer(3 * chosen.sensing.tolerance).contains(shape(found))
        assert shape(found).buffer(chosen.sensing.tolerance).contains(Point(box[BOX_POSITION]))


@SENSORS
@pytest.mark.parametrize(
    ("preset", "speed", "box"),
    [
        ("lab", 0.4, (2.5, -1, 0, 0.15, 0.15, 0, 0.3)),
        ("lab", 0.0, (3, 0.5, 0, 0.3, 0.3, -0.5, 0)),
        ("lab", 0.0, (1, 0, 0, 0.3, 0.3, 0.3, 0)),
        ("street", 8.0, (30, -7, 0, 0.5, 0.5, 0, 1.2)),
        ("street", 8.0, (35, -15, 1.57, 1.8, 0.6, 0, 6)),
    ],
)
def test_a_moving_box_has_its_velocity_within_0_7_s_and_leaves_nothing_behind(
    sensor, preset, speed, box
):
    seen = Observer(scenario(preset, sensor), speed).watch(3, boxes(box))
    for step, found in list(enumerate(seen))[7:]:
        assert len(found)
        assert np.hypot(*(found[:, BOX_VELOCITY] - box[BOX_VELOCITY]).T).max() < 0.35 * math.hypot(
            *box[BOX_VELOCITY]
        )
        assert shape(at(step / 10, boxes(box))).buffer(box[BOX_LENGTH]).contains(shape(found))


@SENSORS
def test_a_box_that_stops_comes_to_exactly_zero_velocity(sensor):
    observer = Observer(scenario("lab", sensor))
    box = boxes((2, -1, 0, 0.2, 0.2, 0, 0.4))
    observer.watch(2, box)
    still = at(2, box) * (1, 1, 1, 1, 1, 0, 0)
    assert not any(found[:, BOX_VELOCITY].any() for found in observer.watch(2, still)[8:])


@SENSORS
@pytest.mark.parametrize("velocity", [0.0, 0.3])
def test_what_is_seen_to_be_gone_is_dropped_at_once(sensor, velocity):
    observer = Observer(scenario("lab", sensor))
    assert len(observer.watch(1.5, boxes((2, 0, 0.4, 0.3, 0.2, 0, velocity)))[-1])
    assert not len(observer.look().obstacles)


def test_what_is_hidden_is_remembered_briefly():
    observer = Observer(scenario("lab", "lidar"))
    screen = boxes((1, 0, 0, 0.05, 0.8))
    observer.watch(1, boxes((2, 0, 0, 0.2, 0.2)))
    remembered = [(found[:, BOX_X] > 1.5).any() for found in observer.watch(4, screen)]
    assert remembered[:29] == [True] * 29
    assert not any(remembered[31:])


def test_a_detector_with_a_narrow_view_keeps_a_moving_box_going_for_a_while():
    perception = lab_perception()
    box = boxes((2, 0, 0, 0.2, 0.2, 0, 0.5))
    for now in np.arange(45) / 10:
        found = observe_once(
            Detections(now, at(now, box) if now < 1 else NONE), perception=perception, now=now
        )
        if 1 <= now < 3.8:
            assert found.obstacles == pytest.approx(at(now, box))
    assert not len(found.obstacles)


def test_a_pole_of_2_cm_is_kept_although_beams_pass_either_side_of_it():
    pole = (4.0, 0.3, 0, 0.02, 0.02)
    seen = Observer(scenario("lab", "lidar"), 0.4).watch(9, boxes(pole))
    for found in seen[20:]:
        assert not found[:, BOX_VELOCITY].any()
        assert shape(found).distance(Point(pole[BOX_POSITION])) < 0.02


def test_the_walls_of_a_room_stand_still_and_leave_its_floor_free():
    walls = boxes((0, 3.5, 0, 6, 0.1), (0, -1, 0, 6, 0.1), (3, 1, 0, 0.1, 6), (-3, 1, 0, 0.1, 6))
    floor = shape(boxes((0, 1.25, 0, 5.3, 3.8)))
    for found in Observer(scenario("lab", "lidar"), 0.4, 0.4).watch(4, walls):
        assert not found[:, BOX_VELOCITY].any()
        assert not shape(found).intersects(floor)
        assert shape(found).buffer(0.06).contains(Point(2.95, 0))


@settings(max_examples=30)
@given(st.lists(st.tuples(st.floats(-2, 2), st.floats(-2, 2)), min_size=1, max_size=5))
def test_boxes_hold_every_point_of_a_bent_line_and_little_else(corners):
    ends = np.array(corners)
    points = np.concatenate([ends[:1], *(np.linspace(a, b, 120) for a, b in pairwise(ends))])
    covering = shape(cover(points, 0.04))
    assert all(covering.contains(Point(point)) for point in points[::7])
    assert MultiPoint(points[::2]).buffer(0.32, quad_segs=4).contains(covering)


@pytest.mark.parametrize("lag", [-0.3, 0.3])
@pytest.mark.parametrize(("preset", "speed", "size"), [("lab", 0.4, ROBOT), ("street", 8, (4, 2))])
def test_a_lidar_follows_vehicles_that_are_heard_late_and_then_not_at_all(lag, preset, speed, size):
    length, width = size
    vehicles = boxes(
        (1.5 * length, 0, 0, *size, speed, 0),
        (3 * length, 0.1 * width, 0, *size, speed, 0),
        (12 * length, 2 * width, math.pi, *size, -speed, 0),
    )
    observer = Observer(scenario(preset, "lidar"), speed)
    for _ in range(60):
        now = observer.time
        found = observer.look(None, at(now, vehicles), at(now - lag, vehicles) if now < 2 else None)
        assert found.sees_vehicles
        assert not len(found.obstacles)
        leader = at(now, vehicles)[0]
        nearest = found.vehicles[
            np.hypot(*(found.vehicles[:, BOX_POSITION] - leader[BOX_POSITION]).T).argmin()
        ]
        assert nearest == pytest.approx(leader, abs=0.05 * length + 0.02)


def test_a_lidar_sees_a_leader_brake_before_the_radio_tells():
    observer = Observer(scenario("street", "lidar"))
    for _ in range(20):
        now = observer.time
        braked = max(observer.time - 1, 0)
        leader = boxes((6 + 8 * now - 2.25 * braked**2, 0, 0, 4, 2, 8 - 4.5 * braked, 0))
        found = observer.look(None, leader, boxes((6 + 8 * now, 0, 0, 4, 2, 8, 0)))
        assert found.vehicles[0, BOX_X] == pytest.approx(leader[0, BOX_X], abs=0.1)
        assert found.vehicles[0, BOX_VX] < leader[0, BOX_VX] + 1.3


def test_a_box_beside_a_vehicle_stays_an_obstacle():
    vehicle = boxes((1.5, 0, 0, *ROBOT))
    box = boxes((1.35, -0.33, 0, 0.15, 0.15))
    found = observe_once(
        scan_of(np.r_[vehicle, box]), peers=vehicle + np.eye(BOX_COLUMNS)[BOX_Y] * -0.04
    )
    assert found.vehicles == pytest.approx(vehicle, abs=0.01)
    assert shape(box).buffer(0.03).contains(shape(found.obstacles))
    assert shape(found.obstacles).area > 0.002


def test_a_vehicle_is_an_obstacle_only_until_it_is_heard_of():
    observer = Observer(scenario("lab", "lidar"))
    vehicle = boxes((1.5, 0.5, 1, *ROBOT))
    assert len(observer.look(None, vehicle).obstacles)
    assert not len(observer.look(None, vehicle, vehicle).obstacles)


def test_a_vehicle_that_shows_only_a_mast_keeps_the_place_that_was_heard():
    vehicle = boxes((1, 0, 0, *ROBOT))
    found = observe_once(scan_of(boxes((1, 0, 0, 0.06, 0.06))), peers=vehicle)
    assert (len(found.obstacles), found.vehicles) == (0, pytest.approx(vehicle))


def test_a_detection_of_a_vehicle_is_no_obstacle_but_a_small_one_near_it_is():
    vehicle = boxes((1, 0, 0, *ROBOT, 0.4, 0))
    box = boxes((1.2, 0.25, 0, 0.1, 0.1))
    found = observe_once(Detections(0.0, np.r_[box, vehicle]), peers=at(0.3, vehicle))
    assert found.obstacles == pytest.approx(box)
    assert found.vehicles == pytest.approx(vehicle)


def test_only_a_sensor_that_shows_the_vehicle_ahead_says_so():
    ahead = boxes((1, 0, 0, *ROBOT))
    rear_half = Scan(0.0, math.pi / 2, math.pi / 180, 0.05, 6.0, np.full(180, math.inf))
    assert observe_once(scan_of(ahead), peers=ahead).sees_vehicles
    assert observe_once(Detections(0.0, NONE, ahead)).sees_vehicles
    assert not observe_once(
        scan_of(NONE), peers=ahead
    ).sees_vehicles  # its beams pass over the robot
    assert not observe_once(rear_half).sees_vehicles
    assert not observe_once(Detections(0.0, NONE)).sees_vehicles


def test_only_ranges_and_too_close_count_in_a_scan():
    ranges = np.array([math.inf, math.nan, 0.0, -1.0, 0.2, 9.0, -math.inf, 2.0])
    found = observe_once(Scan(0.0, 0.0, math.pi / 4, 0.3, 5.0, ranges)).obstacles
    assert sorted(found[:, BOX_POSITION].round(3).tolist()) == [[0, -0.3], [1.414, -1.414]]


@pytest.mark.parametrize("clockwise", [False, True])
@pytest.mark.parametrize(("yaw", "roll"), [(0, 0), (math.pi, 0), (0, math.pi), (1, math.pi)])
def test_a_lidar_may_be_mounted_and_may_spin_any_way(clockwise, yaw, roll):
    box = boxes((1.5, 0.7, 0, 0.1, 0.1))
    mast = boxes((-0.15, 0, 0, 0.05, 0.05))
    scan = scan_of(np.r_[box, mast], x=0.1, yaw=yaw)
    if roll:
        scan.angle_min, scan.angle_increment = math.pi, -scan.angle_increment
    if clockwise:
        scan.angle_min += 719 * scan.angle_increment
        scan.angle_increment, scan.ranges = -scan.angle_increment, scan.ranges[::-1]
    (found,) = observe_once(scan, Mount(x=0.1, yaw=yaw, roll=roll)).obstacles
    assert found[BOX_POSITION] == pytest.approx((1.5, 0.7), abs=0.02)


def test_a_scan_is_placed_where_it_was_taken_whatever_its_clock_says():
    perception = lab_perception()
    box = boxes((2, 1, 0, 0.1, 0.1))
    for taken, arrived in ((0.0, 0.0), (0.1, 0.3)):
        estimate = Estimate(arrived, 0.5 * arrived, 0.0, 0.0, 0.5, 0.0)
        perception.observe(arrived, "lidar", scan_of(box, taken + 0.6, 0.5 * taken), estimate)
        (found,) = perception.surroundings(arrived, estimate, NONE).obstacles
        assert found[BOX_POSITION] == pytest.approx((2, 1), abs=0.015)


def test_a_cloud_loses_its_floor_and_ceiling_and_keeps_a_pole_until_it_is_gone():
    mount = Mount(x=0.2, z=0.3, pitch=0.3)
    perception = lab_perception()
    bearings, ranges = np.meshgrid(np.linspace(-0.7, 0.7, 640), np.linspace(0.5, 4, 30))
    x, y = (0.2 + ranges * np.cos(bearings)).ravel(), (ranges * np.sin(bearings)).ravel()
    room = np.r_[np.c_[x, y, np.random.default_rng(0).normal(0, 0.008, len(x))], [[2, 0, 2.2]]]
    pole = np.linspace((1.5, 0.2, 0), (1.5, 0.2, 0.5), 20)
    c, s = math.cos(0.3), math.sin(0.3)

    def look(now, points):
        seen = (points - (0.2, 0, 0.3)) @ [[c, 0, s], [0, 1, 0], [-s, 0, c]]
        return observe_once(Cloud(now, seen), mount, perception, now).obstacles

    assert look(0.0, np.r_[room, pole])[:, BOX_POSITION] == pytest.approx(np.array([[1.5, 0.2]]))
    assert len(look(0.1, room[:0])) == 1  # an empty cloud shows nothing
    assert len(look(0.2, room)) == 0


def test_sources_and_fixed_boxes_add_up_and_a_silent_source_is_named():
    perception = lab_perception(fixed=boxes((5, 5, 0, 1, 1)), expected=["/scan", "/objects"])
    found = observe_once(scan_of(boxes((1, 1, 0, 0.1, 0.1))), perception=perception, source="/scan")
    assert "/objects" in found.fault
    detections = Detections(0.0, boxes((1, 0, 0, 0.2, 0.2)))
    found = observe_once(detections, Mount(x=0.5, yaw=math.pi / 2), perception, source="/objects")
    assert found.fault == ""
    assert found.obstacles[:, BOX_POSITION] == pytest.approx(
        np.array([[5, 5], [1, 1], [0.5, 1]]), abs=0.01
    )
    assert (
        "/scan" in observe_once(detections, perception=perception, now=1.0, source="/objects").fault
    )


def test_a_roadside_sensor_drops_nothing_as_its_own_body():
    close = boxes((0.15, 0, 0, 0.05, 0.05))
    far = boxes((0, 1.5, 0, *ROBOT))
    scan = scan_of(np.r_[close, far])
    assert shape(observe_once(scan).obstacles).distance(shape(close)) > 1

    lab = scenario()
    roadside = Perception(None, lab.sensing, routes=lab.routes)
    carrier = Estimate(0.0, 3.0, 2.0, math.pi / 2, 0.0, 0.0)
    roadside.observe(0.1, "lidar", scan, carrier)
    found = roadside.surroundings(0.1, carrier, boxes((1.5, 2, math.pi / 2, *ROBOT)))
    assert (found.fault, found.sees_vehicles, len(found.vehicles)) == ("", False, 0)
    assert len(found.obstacles) == 2
    for near_side in (Point(3, 2.125), Point(1.67, 2)):
        assert shape(found.obstacles).contains(near_side)


def test_a_looped_bag_forgets_what_was_seen():
    perception = lab_perception()
    observe_once(Detections(9.0, boxes((1, 0, 0, 0.2, 0.2))), perception=perception, now=9.0)
    assert not len(observe_once(Detections(0.0, NONE), perception=perception).obstacles)


def test_a_vehicle_that_is_heard_of_late_leaves_no_obstacle_behind():
    observer = Observer(scenario("street", "lidar"))
    ahead = boxes((66, 0, 0, 4, 2, 8, 0))
    assert len(observer.look(None, ahead).obstacles)
    assert not len(observer.look(None, at(0.1, ahead), at(0.1, ahead)).obstacles)


@settings(max_examples=30)
@given(st.integers(0, 1000), st.integers(1, 200))
def test_clusters_are_those_of_single_linkage(seed, count):
    points = np.random.default_rng(seed).uniform(0, 1.5, (count + 1, 2))
    labels = fclusterdata(points, 0.12, "distance")
    expected = {frozenset(np.flatnonzero(labels == label)) for label in labels}
    assert {frozenset(group) for group in clusters(points, 0.04)} == expected


def test_a_room_stands_still_for_a_lidar_whose_noise_grows_with_the_range():
    walls = boxes((0, 4, 0, 9, 0.1), (0, -0.7, 0, 9, 0.1), (4, 1, 0, 0.1, 9), (-3, 1, 0, 0.1, 9))
    perception = lab_perception()
    random = np.random.default_rng(0)
    for now in np.arange(30) / 5:
        ranges = cast(0.0, 0.0, 0.0, walls, 360, 6.0)
        ranges += random.normal(0, 0.0025 * ranges**2)
        scan = Scan(now, -math.pi, math.tau / 360, 0.05, 6.0, ranges)
        assert (
            not observe_once(scan, perception=perception, now=now).obstacles[:, BOX_VELOCITY].any()
        )


@needs_recordings
def test_a_real_room_hardly_moves_for_a_cheap_lidar_on_a_weaving_robot():
    lab = scenario()
    bag = Bag(DATA / "bags" / "neato_zeros")
    moving = []
    perception = lab_perception()
    pose = PoseEstimator((0, 0, 0), lab.vehicle_types["default"], lab.sensing)
    for raw in bag.records():
        if raw.topic == "/odom":
            pose.update(raw.time, decode.odometry(bag.decode(raw)))
        elif raw.topic == "/scan":
            scan = decode.scan(bag.decode(raw))
            estimate = pose.estimate(raw.time)
            perception.observe(raw.time, "/scan", scan, estimate, Mount(x=-0.084, yaw=math.pi))
            found = perception.surroundings(raw.time, estimate, NONE).obstacles
            moving += found[:, BOX_VELOCITY].any(axis=1).tolist()
    assert len(moving) > 2000
    assert np.mean(moving) < 0.02
