import json
import math
from types import SimpleNamespace

import numpy as np
import pytest
from rosbags.typesys import Stores
from support.bags import write_bag, write_ros1_bag
from support.odometry import readings
from support.recordings import DATA, needs_recordings, odometry_message, t265_messages

from bilevel_cav.cli.main import main
from bilevel_cav.model.messages import Command
from bilevel_cav.model.readings import Cloud, Odometry, Scan
from bilevel_cav.transport.bag.decoder import older_types
from bilevel_cav.transport.conversions import encode
from bilevel_cav.transport.decode import stamp_of
from bilevel_cav.transport.typestore import blank

T265 = "/camera/pose/sample"


@pytest.fixture
def check(capsys):
    def run(*arguments):
        assert main(["check", *map(str, arguments), "--json"]) == 0
        return json.loads(capsys.readouterr().out)["topics"]

    return run


def odometry(times, topic="/odom", stamp=lambda t: 1000 + t, x=lambda t: 0.4 * t, code=lambda t: 0):
    return [
        (
            topic,
            1000 + t,
            odometry_message(stamp(t), (x(t), 0, 0), linear=(0.4, 0, 0), code=code(t)),
        )
        for t in times
    ]


def test_jumps_and_gaps_are_timed_from_the_start_of_the_bag(tmp_path, check, capsys):
    times = [t for t in np.arange(500) / 100 if not (1 < t < 1.23 or 3 < t < 3.8)]
    write_bag(tmp_path / "bag", odometry(times, x=lambda t: 0.4 * t + 0.2 * (t >= 2)))
    topic = check(tmp_path / "bag")["/odom"]
    assert (topic["messages"], topic["jumps"], topic["gaps"]) == (len(times), [2.0], [3.0])
    assert (topic["jump_sizes"], topic["longest_gap"]) == ([0.2], 0.8)
    assert main(["check", str(tmp_path / "bag")]) == 0
    assert "/odom: jumps by up to 0.20 m at 2.00 s" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("stamp", "steps"),
    [
        (lambda t: 0, 0),
        (lambda t: 5 + t, 0),
        (lambda t: 9 + t - 5 * (t > 1), 1),
        (lambda t: t + 5 * (t > 1), 1),
    ],
    ids=["unset", "simulated", "back", "forward"],
)
def test_odd_stamps_raise_no_alarm(tmp_path, check, stamp, steps):
    write_bag(tmp_path / "bag", odometry(np.arange(100) / 50, stamp=stamp))
    topic = check(tmp_path / "bag")["/odom"]
    assert (topic["jumps"], topic["gaps"], topic["clock_steps"]) == ([], [], steps)


def test_only_a_t265_has_confidence_codes(tmp_path, check):
    def code(time):
        return 10 if time >= 1.8 else 0.1

    times = np.arange(100) / 50
    write_bag(tmp_path / "bag", odometry(times, T265, code=code) + odometry(times, code=code))
    topics = check(tmp_path / "bag")
    assert topics[T265]["confidence"] == {"medium": 90, "failed": 10}
    assert topics[T265]["findings"] == ["the T265 has lost tracking (messages: 10)"]
    assert topics["/odom"]["findings"] == []
    assert check(tmp_path / "bag", "--t265", "/odom")["/odom"]["confidence"]["failed"] == 10
    assert main(["check", str(tmp_path / "bag"), "--t265", "/typo"]) == 2


def test_returns_are_the_valid_beams_and_points(tmp_path, check):
    ranges = np.array([1, 2, 0, math.nan, math.inf, -math.inf, 0.05, 7])
    scans = [("/scan", t, encode(Scan(t + 0.6, 0, 0.5, 0.1, 5, ranges), blank)) for t in (1, 1.1)]
    cloud = encode(Cloud(1, np.array([[1, 0, 0.5], [0, 0, 0], [math.nan, 0, 0]])), blank)
    markers = blank("visualization_msgs/msg/MarkerArray")
    markers.markers = [blank("visualization_msgs/msg/Marker")]
    markers.markers[0].type = 1
    others = [("/points", 1, cloud), ("/markers", 1, markers), ("/mute", None, scans[0][2])]
    write_bag(tmp_path / "bag", scans + others, "mcap")
    topics = check(tmp_path / "bag")
    assert [topics[name]["returns"] for name in ("/scan", "/points", "/mute")] == [4, 1, 0]
    assert [topics[name]["obstacles"] for name in ("/scan", "/points", "/markers")] == [2, 1, 1]
    assert (topics["/scan"]["rate"], topics["/scan"]["stamp_lead"]) == (10, 0.6)
    assert "silent" in topics["/mute"]["findings"][0]


def test_detections_are_counted(tmp_path, check):
    cube = blank("visualization_msgs/msg/Marker")
    header = blank("std_msgs/msg/Header")
    box = SimpleNamespace(center=cube.pose, size=cube.scale)
    item = SimpleNamespace(header=header, results=[], bbox=box, id="")
    types = older_types(Stores.ROS2_HUMBLE)
    message = types.types["vision_msgs/msg/Detection3DArray"](header, [item, item])
    write_bag(tmp_path / "bag", [("/objects", 1, message)], types=types)
    assert check(tmp_path / "bag")["/objects"]["obstacles"] == 2


def turning(twist):
    """Return a drive through a left turn, and the pose at which it truly ends."""
    rows = list(readings(twist, origin=(3, -2, 2.5)))
    entries = [("/odom", each.stamp, encode(each, blank, "/cav1/odom")) for _, each in rows]
    _, last = rows[-1]
    return entries, (last.x, last.y, last.yaw)


@pytest.mark.parametrize(
    ("twist", "cause"),
    [
        ("right", ""),
        ("in the odometry's frame", "the twist is in the frame 'cav1/odom_frame'"),
        ("no yaw rate", "it is always 0, while the pose turns at up to 0.31 rad/s"),
        ("spike at pi", "the yaw rate spikes to -124.7 rad/s where the yaw passes ±π"),
        ("wild at first", "the speed spikes to -273.0 m/s"),
        ("degrees", "as if in degrees a second"),
        ("km/h", "as if in km/h"),
        ("speed negated", "is -1 times the pose's"),
        ("empty", "the twist is empty"),
        ("drops out", "differs from the pose's by up to 0.40 m/s"),
    ],
)
def test_a_bad_twist_is_named_and_the_estimate_ends_where_the_pose_does(
    tmp_path, check, twist, cause
):
    entries, end = turning(twist)
    write_bag(tmp_path / "bag", entries)
    topic = check(tmp_path / "bag")["/odom"]
    assert cause in "".join(topic["findings"][:1])
    assert bool(topic["findings"]) == bool(cause)
    assert topic["end"] == pytest.approx(end, abs=0.005)


@pytest.mark.parametrize("storage", ["bag", "bz2", "mcap"])
def test_ros_1_bags_give_the_same_report(tmp_path, check, storage):
    entries, _ = turning("no yaw rate")
    write_bag(tmp_path / "new", entries)
    assert check(write_ros1_bag(tmp_path, entries, storage)) == check(tmp_path / "new")


def test_a_cut_ros_1_bag_is_refused_with_the_remedy(tmp_path, capsys):
    entries, _ = turning("right")
    path = write_ros1_bag(tmp_path, entries, "bag")
    path.write_bytes(path.read_bytes()[:20_000])
    assert main(["check", str(path)]) == 2
    assert "rosbag reindex" in capsys.readouterr().err


def straight(topic, distance, speed):
    times = np.arange(400) / 50
    return [(topic, t, encode(Odometry(t, distance(t), 0, 0, speed(t)), blank)) for t in times]


def test_each_robots_camera_is_compared_with_its_own_wheels_or_commands(tmp_path, check):
    steady = (lambda t: 0.4 * t, lambda t: 0.4)
    still = (lambda t: 0, lambda t: 0)
    runaway = lambda t: 0.15 * t * t, lambda t: 0.3 * t
    entries = straight(f"/a{T265}", lambda t: 0.32 * t, lambda t: 0.32)
    entries += straight(f"/b{T265}", *runaway) + straight(f"/c{T265}", *steady)
    entries += straight(f"/d{T265}", *runaway) + straight("/a/odom", *steady)
    entries += straight("/b/odom", *still) + straight("/c/odom", *steady)
    entries += [("/d/cmd_vel", t / 10, encode(Command(), blank)) for t in range(80)]
    write_bag(tmp_path / "bag", sorted(entries, key=lambda entry: entry[1]))
    topics = check(tmp_path / "bag")
    assert topics[f"/a{T265}"]["findings"][-1].endswith("the two odometries differ by 20%")
    assert "runs away at up to 2.39 m/s" in topics[f"/b{T265}"]["findings"][-1]
    assert "the commands say 0.00" in topics[f"/d{T265}"]["findings"][0]
    assert topics[f"/b{T265}"]["end"] == pytest.approx([0, 0, 0], abs=0.01)
    assert not any(topics[name]["findings"] for name in (f"/c{T265}", "/a/odom", "/b/odom"))


@pytest.mark.parametrize(
    ("main_topic", "wheels"),
    [(T265, "/odometry"), (T265, "/odom_raw"), ("/vio/odom", "/base/odom")],
)
def test_the_wheels_are_found_under_other_names(tmp_path, check, main_topic, wheels):
    entries = straight(main_topic, lambda t: 0.32 * t, lambda t: 0.32)
    entries += straight(wheels, lambda t: 0.4 * t, lambda t: 0.4)
    write_bag(tmp_path / "bag", sorted(entries, key=lambda entry: entry[1]))
    assert check(tmp_path / "bag")[main_topic]["findings"][-1].endswith("differ by 20%")


def test_a_camera_ahead_of_the_wheels_is_sound_in_a_turn(tmp_path, check):
    entries = []
    for time in np.arange(500) / 50:
        turn = np.exp(0.6j * time)
        yaw = float(np.angle(turn))
        for topic, lever in (("/odom", 0.0), (T265, 0.2)):
            place = (0.5 / 1j + lever) * (turn - 1)
            reading = Odometry(time, place.real, place.imag, yaw, 0.3, 0.6 * lever, 0.6)
            entries.append((topic, time, encode(reading, blank)))
    write_bag(tmp_path / "bag", entries)
    assert check(tmp_path / "bag")[T265]["findings"] == []


def box_ahead(time, nothing=math.inf, increment=math.tau / 360):
    angles = -math.pi + math.tau / 360 * np.arange(360)
    ranges = np.where(abs(angles) < 0.1, 1 / np.cos(angles), nothing)
    return Scan(time, -math.pi, increment, 0.12, 3.5, ranges)


def face(time, x):
    return Cloud(time, np.linspace((x, -0.1, 0.2), (x, 0.1, 0.2), 21))


@pytest.mark.parametrize(
    ("reading", "frame", "cause"),
    [
        (box_ahead, "laser", ""),
        (lambda t: box_ahead(t, increment=-math.tau / 360), "laser", ""),
        (lambda t: box_ahead(t, 3.5), "laser", "97% of the beams are 3.5 m, at range_max"),
        (lambda t: box_ahead(t, increment=1.0 if t > 2 else math.tau / 360), "laser", "radians"),
        (lambda t: box_ahead(t) if t < 2 else Scan(t, 0, 0.01, 0, 4, np.zeros(360)), "", "blind"),
        (lambda t: face(t, 1), "lidar", ""),
        (lambda t: face(t, 4), "cav1/odom_frame", "is in the frame 'cav1/odom_frame'"),
    ],
)
def test_one_box_is_one_metre_ahead_whatever_the_driver_does(
    tmp_path, check, reading, frame, cause
):
    entries = []
    for time in np.arange(1, 50) / 10:
        entries.append(("/ranges", time, message := encode(reading(time), blank)))
        message.header.frame_id = frame
        entries.append(("/odom", time, encode(Odometry(time, 3, 0, 0), blank, "/cav1/odom")))
    write_bag(tmp_path / "bag", entries)
    topic = check(tmp_path / "bag")["/ranges"]
    assert (topic["obstacles"], topic["nearest"]) == (1, pytest.approx(1, abs=0.02))
    assert cause in "".join(topic["findings"][:1])
    assert bool(topic["findings"]) == bool(cause)


def test_a_cloud_in_a_frame_that_no_odometry_has_is_named(tmp_path, check):
    message = encode(face(1, 4), blank)
    message.header.frame_id = "odom"
    write_bag(tmp_path / "bag", [("/points", 1, message)])
    assert "where the frame 'odom' is" in check(tmp_path / "bag")["/points"]["findings"][0]


@needs_recordings
def test_a_real_cloud_in_the_odometrys_frame_lies_where_its_scan_does(check):
    topics = check(DATA / "bags" / "neato_zeros")
    scan = topics["/stable_scan"]
    cloud = topics["/projected_stable_scan"]
    assert (cloud["frame"], cloud["nearest"]) == ("odom", pytest.approx(scan["nearest"], abs=0.02))


@needs_recordings
@pytest.mark.parametrize(
    ("name", "jumps"), [("clean", []), ("jumps", [10.39, 10.42, 10.455, 10.485, 10.62])]
)
def test_real_t265_logs(tmp_path, check, name, jumps):
    write_bag(tmp_path / "bag", [(T265, stamp_of(m), m) for m in t265_messages(name)], "mcap")
    topic = check(tmp_path / "bag")[T265]
    assert (topic["jumps"], topic["gaps"]) == (jumps, [])


@needs_recordings
@pytest.mark.parametrize(
    ("name", "messages", "scans"),
    [
        ("nav2_turtlebot.mcap", 2639, 0),
        ("neato_zeros", 141, 111),
        ("renamed_file", 277, 138),
        ("turtlebot3_sim", 97, 17),
    ],
)
def test_other_peoples_bags_open(check, name, messages, scans):
    topics = check(DATA / "bags" / name)
    assert (topics["/odom"]["messages"], topics["/odom"]["jumps"]) == (messages, [])
    assert all("silent" in finding for finding in topics["/odom"]["findings"])
    assert topics.get("/scan", {"messages": 0})["messages"] == scans
    if name == "neato_zeros":
        scan = topics["/scan"]
        assert scan["returns"] / scan["rays"] == pytest.approx(0.42, abs=0.005)
        assert abs(scan["mount"]["yaw"]) == pytest.approx(math.pi, abs=0.001)
