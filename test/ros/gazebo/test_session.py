"""The ROS side of a run in Gazebo. No Gazebo takes part; for that, see test_server.py."""

import importlib
import xml.etree.ElementTree as ET
from contextlib import ExitStack, closing

import pytest
import yaml

from bilevel_cav.cli.main import main
from bilevel_cav.model import topics
from bilevel_cav.model.columns import TRUTH_Y
from bilevel_cav.model.errors import InputError
from bilevel_cav.model.fleet import load_fleet
from bilevel_cav.model.messages import GroundTruth, Traffic, Trajectory
from bilevel_cav.model.readings import Odometry
from bilevel_cav.model.resources import share
from bilevel_cav.model.scenario_file import load_scenario, make_scenario
from bilevel_cav.ros import runner
from bilevel_cav.ros.gazebo import finder
from bilevel_cav.ros.gazebo.session import ADAPTER, BRIDGE, OWN_BRIDGE, READY, GazeboSession
from bilevel_cav.ros.graph import NodeSpec

QUEUE = [{"id": name, "road": 1, "maneuver": "straight"} for name in ("cav1", "cav2")]
SCENARIO = {
    "preset": "lab",
    "vehicles": QUEUE,
    "obstacles": [{"x": 1, "y": 1, "length": 0.2, "width": 0.2, "vx": 0.3, "vy": 0.4}],
    "faults": [{"kind": "blackout", "at": 1}],
}


@pytest.fixture
def session(tmp_path):
    options = {"out": tmp_path, "real_time_factor": 0.5, "bridge": "ros_gz"}
    with closing(GazeboSession(make_scenario(SCENARIO), "queue", **options)) as run:
        yield run


def node(session, executable):
    return next(each for each in session.nodes if each.executable == executable)


def bridged(session, direction):
    with open(node(session, BRIDGE).parameters["config_file"]) as file:
        entries = yaml.safe_load(file)
    return {e["ros_topic_name"]: e["ros_type_name"] for e in entries if e["direction"] == direction}


def test_planners_know_where_their_robots_stand_and_find_their_topics_bridged(session):
    world = ET.parse(session.world)
    fleet = load_fleet(node(session, "local_planner").parameters["fleet"])
    arriving, leaving = bridged(session, "GZ_TO_ROS"), bridged(session, "ROS_TO_GZ")
    for name, robot in fleet.robots.items():
        x, y, *_, yaw = map(float, world.findtext(f"*/model[@name='{name}']/pose").split())
        assert (robot.start.x, robot.start.y, robot.start.yaw) == pytest.approx((x, y, yaw))
        (lidar,), base = robot.obstacles, robot.command
        assert arriving[topics.of_robot(name, lidar.topic)] == f"sensor_msgs/msg/{lidar.type}"
        assert leaving[topics.of_robot(name, base.topic)] == f"geometry_msgs/msg/{base.type}"
    assert world.findtext("*/physics/real_time_factor") == "0.5"


def test_the_run_records_only_what_gazebo_plays_and_says_so(session):
    assert not load_scenario(node(session, "coordinator").parameters["scenario"]).faults
    assert any("faults" in note for note in session.notes)


def test_the_run_ends_with_the_adapter_and_fails_without_the_bridge(session):
    assert (session.verdict(node(session, ADAPTER), 0), session.failed) == ("end", False)
    assert session.verdict(node(session, ADAPTER), 1) == "fail"
    assert session.verdict(node(session, BRIDGE), 0) == "fail"


def test_too_many_robots_are_refused_and_cost_no_earlier_run(tmp_path):
    (tmp_path / "summary.json").touch()
    crowd = make_scenario({"preset": "lab", "traffic": {"count": 9}})
    with pytest.raises(InputError, match="limit is 8"):
        GazeboSession(crowd, "crowd", out=tmp_path, overwrite=True)
    assert (tmp_path / "summary.json").exists()


def test_two_runs_do_not_hear_each_others_gazebo(session, tmp_path):
    options = {"out": tmp_path / "other", "bridge": "ros_gz"}
    with closing(GazeboSession(session.scenario, "other", **options)) as other:
        for key in ("GZ_PARTITION", "IGN_PARTITION", "ROS_DOMAIN_ID"):
            assert other.environment[key] != session.environment[key]


@pytest.mark.ros
def test_the_adapter_joins_the_bridges_topics_to_the_nodes_and_ends_the_run(session, capfd):
    from rosgraph_msgs.msg import Clock
    from support.ros import Probe

    from bilevel_cav.transport import conversions

    arriving, leaving = bridged(session, "GZ_TO_ROS"), bridged(session, "ROS_TO_GZ")
    with ExitStack() as stack:
        probe = Probe(stack, session.environment)
        adapter = stack.enter_context(runner.start(session, node(session, ADAPTER)))
        stack.callback(adapter.kill)
        truths = probe.collect(topics.GROUND_TRUTH, GroundTruth)
        cameras = probe.collect(topics.of_robot("cav2", topics.ODOMETRY), Odometry)
        joints = {t: probe.collect(t, kind) for t, kind in leaving.items() if "Float64" in kind}
        clock = Clock()
        poses = {"cav1": -3.0, "cav2": -4.28}

        def tick():
            conversions.set_time(clock.clock, now() + 0.02)
            return clock

        def now():
            return round(clock.clock.sec + clock.clock.nanosec / 1e9, 2)

        probe.repeat(topics.CLOCK, arriving[topics.CLOCK], tick, 0.02)
        for topic in (t for t, kind in arriving.items() if "Odometry" in kind):
            name = topic.split("/")[1]
            probe.repeat(topic, Odometry, lambda n=name: Odometry(now(), 0.4, poses[n], 1.5708))
        probe.until(lambda: truths and cameras and all(joints.values()))
        assert truths[-1].vehicles[:, TRUTH_Y] == pytest.approx([-3.0, -4.28])
        seen = cameras[-1].pose.pose.position
        assert (seen.x, seen.y) == pytest.approx((0.5, 0), abs=1e-3)  # from its place in the line
        assert 0 < joints["/gazebo/obstacle_1/slide"][-1].data <= 0.5 * now() + 1e-9
        assert READY not in capfd.readouterr().out

        probe.repeat(topics.TRAFFIC, Traffic, None).cancel()
        for name in poses:
            probe.repeat(topics.of_robot(name, topics.TRAJECTORY), Trajectory, None).cancel()
        poses.update(cav1=3.8, cav2=3.0)
        probe.until(lambda: adapter.poll() is not None)
        assert (adapter.returncode, now() < session.scenario.end_time) == (0, True)
        assert READY in capfd.readouterr().out


@pytest.fixture
def no_gazebo(monkeypatch, tmp_path):
    monkeypatch.delenv(finder.PREFIXES_VARIABLE, raising=False)
    monkeypatch.setenv("PATH", str(tmp_path))


@pytest.mark.ros
@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--backend gazebo", "cannot find Gazebo"),
        ("--backend gazebo --mock", "drop the role, the robot and mock"),
        ("--headless", "has no window"),
    ],
)
def test_up_refuses_with_the_cause_and_costs_no_earlier_run(
    no_gazebo, tmp_path, capsys, flags, cause
):
    (tmp_path / "summary.json").touch()
    assert main(["up", "lab_diagonal", *flags.split(), "--out", str(tmp_path), "--overwrite"]) == 2
    assert cause in capsys.readouterr().err
    assert (tmp_path / "summary.json").exists()


def test_a_bridge_that_does_not_exist_is_refused(tmp_path):
    with pytest.raises(InputError, match="choose from auto, ros_gz, own"):
        GazeboSession(make_scenario(SCENARIO), "queue", out=tmp_path, bridge="mine")


ENTRY = {
    "ros_topic_name": "/imu",
    "gz_topic_name": "/imu",
    "ros_type_name": "sensor_msgs/msg/Imu",
    "gz_type_name": "gz.msgs.IMU",
    "direction": "GZ_TO_ROS",
}


@pytest.mark.ros
@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (None, "cannot be read"),
        (ENTRY, "is not a list of topics"),
        ([ENTRY | {"direction": "BIDIRECTIONAL"}], "entry 1: direction"),
        ([ENTRY], "cannot carry sensor_msgs/msg/Imu"),
    ],
)
def test_our_bridge_names_what_is_wrong_with_its_file(session, tmp_path, capfd, content, cause):
    path = tmp_path / "mine.yaml"
    if content:
        path.write_text(yaml.safe_dump(content))
    assert runner.start(session, NodeSpec(OWN_BRIDGE, "", {"config_file": str(path)})).wait() == 2
    assert cause in capfd.readouterr().err


@pytest.fixture
def launching():
    pytest.importorskip("launch_ros", reason="needs launch_ros")
    return importlib.import_module("bilevel_cav.ros.gazebo.launching")


@pytest.mark.ros
def test_the_launch_file_loads_and_names_what_to_install(launching, tmp_path):
    from launch import LaunchContext

    path = share("launch/gazebo_intersection.launch.py")
    description = launching.get_launch_description_from_python_launch_file(str(path))
    names = {argument.name for argument in description.get_launch_arguments()}
    assert names >= {"scenario", "headless", "rviz", "record", "out"}
    if not launching.missing_of_ros_gz():
        return
    context = LaunchContext()
    context.launch_configurations["out"] = str(tmp_path / "run")
    context.launch_configurations["bridge"] = "ros_gz"
    with pytest.raises(InputError, match=r"install ros-\$ROS_DISTRO-ros-gz,"):
        for action in description.entities:
            action.visit(context)
    assert not (tmp_path / "run").exists()


@pytest.mark.ros
@pytest.mark.parametrize(("version", "package"), [(1, "ignition-fortress"), (99, "gz-sim-vendor")])
def test_a_gazebo_that_is_not_installed_is_named(launching, version, package):
    with pytest.raises(InputError, match=package):
        launching.gazebo_command(version)


@pytest.mark.ros
@pytest.mark.parametrize("text", ["0", "nan", "fast", "0,5"])
def test_a_real_time_factor_must_be_a_number_in_range(launching, text):
    with pytest.raises(InputError, match="real_time_factor"):
        launching.pace(text)
