"""What `bilevel-cav gazebo` writes. Gazebo's own checkers pass much that would not run."""

import itertools
import math
import re
import shutil
import subprocess
import xml.etree.ElementTree as ET
from collections import Counter

import numpy as np
import pytest
import shapely
import yaml

from bilevel_cav.cli.main import main
from bilevel_cav.model.columns import BOX_POSE, BOX_SIZE
from bilevel_cav.model.scenario_file import load_scenario, make_scenario
from bilevel_cav.sim.gazebo.files import gazebo_files
from bilevel_cav.sim.gazebo.lineup import differences
from bilevel_cav.sim.gazebo.obstacles import joint_targets
from bilevel_cav.sim.gazebo.robot import robot_urdf

SCENARIO = """
preset: lab
vehicle_types: {car: {drive: ackermann, length: 0.5, wheelbase: 0.3, max_steering: 0.6}}
vehicles:
  - {id: cav1, road: 1, maneuver: left}
  - {id: cav2, road: 2, maneuver: left, type: car}
  - {id: "${é} 3", road: 3, maneuver: right}
  - {id: world, road: 1, maneuver: straight, type: car, depart: 3}
obstacles:
  - {x: 0.4, y: -0.4, length: 0.15, width: 0.25, yaw: 0.785}
  - {x: -2, y: 1.5, length: 0.3, width: 0.1, yaw: 0.5, vx: 0.1, vy: -0.05, appear: 2, vanish: 8}
  - {x: 0, y: 2.3, length: 1.6, width: 0.1, vanish: 4}
"""
# An SDF pose is x, y, z, roll, pitch and yaw.
SDF_POSITION, SDF_Z, SDF_YAW = slice(0, 2), 2, 5
ROBOTS = ["cav1", "cav2", "id_247bc3a97d2033", "world"]
# What each system reads, in the sources of gz-sim 6.18 and 8.14; the first lacks steer_p_gain.
AXLE = "left_joint right_joint wheel_separation wheel_radius topic odom_topic tf_topic"
READS = {
    "DiffDrive": f"{AXLE} max_linear_velocity max_linear_acceleration min_linear_acceleration",
    "AckermannSteering": f"{AXLE} left_steering_joint right_steering_joint kingpin_width "
    "wheel_base steering_limit steer_p_gain max_acceleration min_acceleration",
    "OdometryPublisher": "odom_topic odom_frame robot_base_frame odom_publish_frequency",
    "JointPositionController": "joint_name topic use_velocity_commands",
    "Sensors": "render_engine",
    "Physics": "",
    "UserCommands": "",
    "SceneBroadcaster": "",
}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("a folder")
    (folder / "given.yaml").write_text(SCENARIO, "utf-8")
    assert main(["gazebo", str(folder / "given.yaml"), "--out", str(folder)]) == 0
    return folder


@pytest.fixture(scope="module")
def world(folder):
    return ET.parse(folder / "world.sdf").find("world")


def robots(world):
    return dict(zip(ROBOTS, world.iterfind("model/link[@name='base_link']/.."), strict=True))


def numbers(element, path):
    return np.array(element.findtext(path, "0 0 0 0 0 0").split(), dtype=float)


def footprint(pose, size):
    x, y, _, _, _, yaw = pose
    length, width, *_ = size
    shape = shapely.box(x - length / 2, y - width / 2, x + length / 2, y + width / 2)
    return shapely.affinity.rotate(shape, yaw, use_radians=True)


def tool(*command):
    if not shutil.which(command[0]):
        pytest.skip(f"needs {command[0]}")
    return subprocess.run(command, capture_output=True, text=True, check=True, timeout=60)


@pytest.mark.parametrize("name", ["cav1", "cav2"])
def test_check_urdf_passes(folder, name):
    assert "Successfully Parsed" in tool("check_urdf", folder / f"{name}.urdf").stdout


def test_sdformat_finds_the_world_valid_and_warns_of_nothing(folder):
    result = tool("ign", "sdf", "-k", folder / "world.sdf")
    assert "Valid." in result.stdout
    assert not re.search("Warning|Error", result.stderr)


@pytest.mark.parametrize("name", ["cav1", "cav2"])
def test_the_model_has_the_mass_and_friction_that_sdformat_makes_of_the_urdf(folder, world, name):
    theirs = ET.fromstring(tool("ign", "sdf", "-p", folder / f"{name}.urdf").stdout)

    def facts(model):
        mass = sum(float(mass.text) for mass in model.iter("mass"))
        frictions = sorted(float(mu.text) for mu in model.iter("mu"))
        limits = sorted(float(limit.text) for limit in model.iter("effort"))
        return [mass, *frictions, *limits, len(list(model.iter("sensor")))]

    assert facts(robots(world)[name]) == pytest.approx(facts(theirs), rel=1e-4)


def test_no_link_or_joint_is_lost_or_misplaced(folder, world):
    for name, model in robots(world).items():
        urdf = ET.parse(folder / f"{name}.urdf")
        for kind in ("link", "joint"):
            ours, theirs = ([e.get("name") for e in t.iterfind(kind)] for t in (model, urdf))
            assert ours == theirs
        for joint in urdf.iterfind("joint"):
            pose = model.find(f"link[@name='{joint.find('child').get('link')}']/pose")
            assert pose.get("relative_to") == joint.find("parent").get("link")
            assert pose.text.split()[:3] == joint.find("origin").get("xyz").split()
        assert {s.get("type") for s in model.iter("sensor")} == {"gpu_lidar", "depth_camera"}


@pytest.mark.parametrize(
    "changes",
    [
        {"drive": "differential", "length": 0.05, "width": 0.05},
        {"drive": "differential", "length": 1, "width": 4},
        {"length": 25, "width": 2.5, "wheelbase": 20},
        {"wheelbase": 0.2, "max_steering": 1.5},
    ],
)
def test_every_link_has_an_inertia_that_a_body_can_have(changes):
    scenario = make_scenario({"preset": "street", "vehicle_types": {"default": changes}})
    for link in robot_urdf(scenario.vehicle_types["default"]).iterfind("link"):
        inertia = link.find("inertial/inertia")
        least, middle, most = sorted(float(inertia.get(axis)) for axis in ("ixx", "iyy", "izz"))
        assert float(link.find("inertial/mass").get("value")) > 0
        assert 0 < least <= most < least + middle


def test_plugins_exist_and_read_their_parameters_and_find_their_joints(world):
    for owner in [world, *world.iterfind("model")]:
        joints = {joint.get("name") for joint in owner.iterfind("joint")}
        for plugin in owner.iterfind("plugin"):
            kind = plugin.get("name").rpartition("::")[2]
            assert plugin.get("filename").replace("-", "") == f"gzsim{kind.lower()}system"
            assert {part.tag for part in plugin} == set(READS[kind].split())
            assert {part.text for part in plugin if "joint" in part.tag} <= joints
    assert len(world.findall("plugin")) == 4


def test_each_lidar_sees_every_robot_but_its_own_even_in_the_largest_world():
    scenario = make_scenario({"preset": "street", "traffic": {"count": 64}})
    models = ET.fromstring(gazebo_files(scenario)["world.sdf"]).findall("world/model[joint]")
    masks = [int(model.findtext(".//lidar/visibility_mask")) for model in models]
    for number, model in enumerate(models):
        for visual in model.iter("visual"):
            flags = int(visual.findtext("visibility_flags"))
            assert [n for n, mask in enumerate(masks) if not mask & flags] == [number]


def test_each_robots_topics_are_its_own(world):
    for name, model in robots(world).items():
        used = [part.text for part in model.iter() if part.tag.endswith("topic")]
        assert len(set(used)) == len(used) == 6
        assert all(topic.startswith(f"/{name}/") for topic in used)


def test_the_bridge_carries_what_the_world_offers_in_the_right_type_and_direction(folder, world):
    offered = {"/clock": ("rosgraph_msgs/msg/Clock", "gz.msgs.Clock", "GZ_TO_ROS")}
    for path, suffix, ros_type, gazebo_type, direction in [
        ("plugin[wheel_radius]/topic", "", "geometry_msgs/msg/Twist", "Twist", "ROS_TO_GZ"),
        ("plugin[joint_name]/topic", "", "std_msgs/msg/Float64", "Double", "ROS_TO_GZ"),
        ("plugin[odom_frame]/odom_topic", "", "nav_msgs/msg/Odometry", "Odometry", "GZ_TO_ROS"),
        ("sensor[lidar]/topic", "", "sensor_msgs/msg/LaserScan", "LaserScan", "GZ_TO_ROS"),
        (
            "sensor[camera]/topic",
            "/points",
            "sensor_msgs/msg/PointCloud2",
            "PointCloudPacked",
            "GZ_TO_ROS",
        ),
    ]:
        for topic in world.iterfind(f".//{path}"):
            offered[topic.text + suffix] = ros_type, f"gz.msgs.{gazebo_type}", direction
    entries = yaml.safe_load((folder / "bridge.yaml").read_text())
    assert len(entries) == len(offered) == 1 + 4 * len(ROBOTS) + 2 * 2
    for entry in entries:
        how = entry["ros_type_name"], entry["gz_type_name"], entry["direction"]
        assert offered[entry["gz_topic_name"]] == how


def test_robots_have_their_types_size_and_stand_on_their_marks(world):
    models = robots(world).values()
    sizes = [numbers(model, "link/collision/geometry/box/size")[:2] for model in models]
    assert np.array(sizes) == pytest.approx(np.array([[0.44, 0.34], [0.5, 0.34]] * 2))
    poses = np.array([numbers(model, "pose") for model in models])
    marks = [[0.4, -4.1], [4.1, 0.4], [-0.4, 4.1], [0.4, -4.1 - 0.47 - 0.24]]
    assert poses[:, SDF_POSITION] == pytest.approx(np.array(marks), abs=1e-3)
    assert np.exp(1j * poses[:, SDF_YAW]) == pytest.approx([1j, -1, -1j, 1j], abs=1e-3)


@pytest.mark.parametrize("time", [0, 1.9, 2, 3.5, 5, 8, 20])
def test_the_joints_put_each_obstacle_where_the_scenario_has_it(folder, world, time):
    scenario = load_scenario(folder / "given.yaml")
    targets = joint_targets(scenario, time)
    lidar = max(numbers(link, "pose")[SDF_Z] for link in world.iterfind(".//link[@name='lidar']"))
    for number, obstacle in enumerate(scenario.obstacles, start=1):
        model = world.find(f"model[@name='obstacle-{number}']")
        x, y, z, _, _, yaw = numbers(model, "pose")
        for plugin in model.iterfind("plugin"):
            axis = numbers(model, f"joint[@name='{plugin.findtext('joint_name')}']/axis/xyz")
            u, v, w = axis * targets[plugin.findtext("topic")]
            x, y = (
                x + u * math.cos(yaw) - v * math.sin(yaw),
                y + u * math.sin(yaw) + v * math.cos(yaw),
            )
            z += w
        length, width, height = numbers(model, "link/visual/geometry/box/size")
        if box := obstacle.box(time):
            assert [x, y, yaw, length, width] == pytest.approx(box[BOX_POSE] + box[BOX_SIZE])
            assert 0 < z - height / 2 < 0.01 and z + height / 2 > lidar
        else:
            assert z + height / 2 < -numbers(world, "model/link/collision/geometry/box/size")[SDF_Z]


def test_any_junction_gets_its_lines_and_a_floor_under_robots_that_do_not_touch():
    roads = {"lanes": 2, "bearings": [0, 1.2, 2.6, 3.7, 5], "arm_length": 30}
    scenario = make_scenario({"preset": "street", "intersection": roads, "traffic": {"count": 12}})
    world = ET.fromstring(gazebo_files(scenario)["world.sdf"]).find("world")
    floor, *lines = (
        footprint(numbers(visual, "pose"), numbers(visual, "geometry/box/size"))
        for visual in world.iterfind("model[@name='road-surface']/link/visual")
    )
    bodies = [footprint(numbers(m, "pose"), (4, 2)) for m in world.iterfind("model[joint]")]
    assert len(bodies) == 12
    assert all(floor.contains(shape) for shape in bodies + lines)
    assert not any(a.intersects(b) for a, b in itertools.combinations(bodies, 2))
    paint, junction = shapely.union_all(lines), scenario.junction
    assert paint.contains(shapely.LinearRing(junction.conflict_area))
    for lane, side in itertools.product(junction.lanes.values(), (-2, 2)):
        assert paint.contains(shapely.LineString(lane.centre).offset_curve(side))
    assert max(Counter(e.get("name") for e in world.iterfind("*[@name]")).values()) == 1


@pytest.mark.parametrize(
    ("changes", "subject"),
    [
        ({"vehicles": [{"id": "a", "road": 2, "maneuver": "left", "depart": 2}]}, "departs late"),
        ({"traffic": {"count": 5}}, "share a lane"),
        ({"initial_speed": 0.2}, "initial_speed"),
        ({"faults": [{"kind": "blackout", "at": 1}]}, "faults"),
        ({"network": {"loss": 0.1}}, "network"),
        ({"noise": {"steering": 0.1}}, "noise"),
        ({"devices": {"sensor_latency": 0.1}}, "devices"),
    ],
)
def test_what_gazebo_cannot_play_is_named(changes, subject):
    (remark,) = differences(make_scenario({"preset": "lab", "traffic": {"count": 1}} | changes))
    assert subject in remark


def test_a_fleet_too_large_is_refused_before_anything_is_written(tmp_path, capsys):
    assert main(["gazebo", "street_2400", "--out", str(tmp_path / "out")]) == 2
    assert "bilevel-cav simulate" in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


def test_an_earlier_world_is_replaced_only_when_asked(tmp_path):
    assert main(["gazebo", "lab_obstacle", "--set", "obstacles=[]", "--out", str(tmp_path)]) == 0
    earlier = (tmp_path / "world.sdf").read_text()
    command = ["gazebo", "lab_obstacle", "--out", str(tmp_path)]
    assert main(command) == 2
    assert (tmp_path / "world.sdf").read_text() == earlier
    assert main([*command, "--overwrite"]) == 0
    assert (tmp_path / "world.sdf").read_text() != earlier
