"""Short runs in a real Gazebo server, through our own bridge."""

import math
import os
import random
import re
import signal
import subprocess
import sys
import time
from contextlib import ExitStack, closing

import numpy as np
import pytest
import shapely
from support.ros import (
    TIMEOUT,
    TRACK_POSE,
    TRACK_SPEED,
    TRACK_TIME,
    Probe,
    marked_processes,
    tracks_of,
)

from bilevel_cav.cli.main import main
from bilevel_cav.model import topics
from bilevel_cav.model.columns import BOX_POSE, BOX_SIZE, TRUTH_Y
from bilevel_cav.model.messages import GroundTruth
from bilevel_cav.model.scenario_file import dump_scenario, make_scenario
from bilevel_cav.ros.gazebo import finder
from bilevel_cav.ros.gazebo.session import BRIDGE, OWN_BRIDGE, SERVER, GazeboSession
from bilevel_cav.ros.gazebo.transport import Relay
from bilevel_cav.ros.graph import NodeSpec
from bilevel_cav.ros.runner import Runner
from bilevel_cav.sim.gazebo.bridge import CONTROL_SERVICE
from bilevel_cav.transport import decode
from bilevel_cav.transport.bag.reader import Bag

pytestmark = pytest.mark.ros
CAR = {"drive": "ackermann", "wheelbase": 0.3, "max_steering": 0.6}
SCENARIO = {
    "preset": "lab",
    "time_limit": 5,
    "vehicle_types": {"car": CAR},
    "vehicles": [
        {"id": "cav1", "road": 1, "maneuver": "straight"},
        {"id": "cav2", "road": 2, "maneuver": "straight", "type": "car"},
    ],
    "obstacles": [
        {"x": -1, "y": -3, "length": 0.4, "width": 0.3, "yaw": 0.5, "vx": -0.2, "vy": 0.3}
        | {"appear": 1, "vanish": 4}
    ],
    "noise": {"position": 0.002, "heading": 0.005, "acceleration": 0.02, "steering": 0.02},
    "network": {"loss": 0.2, "delay": 0.05, "jitter": 0.05},
    "faults": [
        {"kind": "blackout", "at": 2, "duration": 1},
        {"kind": "stall", "at": 3.5, "vehicle": "cav1"},
        {"kind": "sensor_silent", "at": 4.5, "vehicle": "cav2"},
    ],
}
STANDING = SCENARIO | {"time_limit": 1e4, "faults": [{"kind": "blackout", "at": 0}]}


@pytest.fixture(scope="module", autouse=True)
def gazebo():
    if missing := list(finder.missing_parts()):
        pytest.skip(f"needs Gazebo's {' and '.join(missing)}; run scripts/test")


def start(stack, folder, scenario, bridge="own"):
    session = GazeboSession(make_scenario(scenario), "test", out=folder, bridge=bridge)
    stack.enter_context(closing(session))
    session.nodes += session.programs(finder.find_server(), headless=True)
    session.warm_up()
    return session


def messages(folder, topic):
    bag = Bag(folder / "bag")
    return [bag.decode(record) for record in bag.records({topic})]


def times(folder, topic):
    return np.array([record.time for record in Bag(folder / "bag").records({topic})])


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    """Return the folder of one run of `up`, which holds what it printed too."""
    folder = tmp_path_factory.mktemp("gazebo")
    (path := folder / "given.yaml").write_text(dump_scenario(make_scenario(SCENARIO)))
    up = [sys.executable, "-m", "bilevel_cav", "up", path, "--backend", "gazebo", "--headless"]
    with (folder / "log").open("w") as log:
        subprocess.run([*up, "--out", folder], stdout=log, stderr=log, timeout=TIMEOUT)
    assert (folder / "summary.json").exists(), (folder / "log").read_text()
    return folder


def test_a_run(run, tmp_path):
    """One test, since each of pytest's workers would make the run again."""
    assert not re.search(r"(?i)deprecat|\[(Wrn|Err)\]", (run / "log").read_text())
    check_robots_drive_and_suffer_their_faults(run)
    check_twist_arrives_as_gazebo_sends_it(run)
    check_lidar_sees_the_other_robot_and_the_moving_box_only(run)
    assert main(["replay", str(run), "--check", "--out", str(tmp_path / "again")]) == 0
    check_a_stuttering_machine_makes_the_same_run(run, tmp_path / "slow")


def check_robots_drive_and_suffer_their_faults(run):
    tracks = tracks_of(run)
    assert all(
        track[:, TRACK_SPEED].max() == pytest.approx(0.4, abs=0.1) for track in tracks.values()
    )
    assert abs(tracks["cav1"][-1, TRACK_SPEED]) < 1e-3  # stalled
    sent = times(run, topics.INTENT)
    heard = times(run, topics.HEARD_INTENT)
    assert not any((heard > 2.1) & (heard < 3))
    assert 0.4 < len(heard) / len(sent) < 0.75
    assert times(run, "/cav2/scan").max() == pytest.approx(4.4)


def check_twist_arrives_as_gazebo_sends_it(run):
    """Gazebo takes a robot's first pose for a leap from the origin. Its pose is right."""
    first, *later = map(decode.odometry, messages(run, "/cav1/camera/pose/sample"))
    assert first.vx < -50
    assert math.hypot(first.x, first.y) < 0.01
    assert np.diff([reading.stamp for reading in later]) == pytest.approx(0.05)


def check_lidar_sees_the_other_robot_and_the_moving_box_only(run):
    tracks = tracks_of(run)
    (obstacle,) = make_scenario(SCENARIO).obstacles
    scans = list(map(decode.scan, messages(run, "/cav1/scan")))
    assert len(scans) == 50

    def pose(name, time):
        return tracks[name][np.argmin(abs(tracks[name][:, TRACK_TIME] - time)), TRACK_POSE]

    def outline(x, y, yaw, length, width):
        box = shapely.box(x - length / 2, y - width / 2, x + length / 2, y + width / 2)
        return shapely.affinity.rotate(box, yaw, use_radians=True).exterior

    for scan in scans:
        x, y, yaw = pose("cav1", scan.stamp)
        (beams,) = np.nonzero(np.isfinite(scan.ranges))
        bearings = yaw + scan.angle_min + beams * scan.angle_increment
        ends = complex(x, y) + scan.ranges[beams] * np.exp(1j * bearings)
        points = shapely.points(ends.real, ends.imag)
        on_robot = shapely.distance(points, outline(*pose("cav2", scan.stamp), 0.44, 0.34)) < 0.06
        on_box = np.zeros_like(on_robot)
        if box := obstacle.box(scan.stamp):
            on_box = shapely.distance(points, outline(*box[BOX_POSE], *box[BOX_SIZE])) < 0.06
            assert on_box.sum() > 10
        assert on_robot.sum() > 6
        assert (on_robot | on_box).all()


def check_a_stuttering_machine_makes_the_same_run(run, folder):
    rng = random.Random(0)
    with ExitStack() as stack:
        session = start(stack, folder, SCENARIO)
        with Runner(session) as runner:
            while runner.poll():
                process = runner.processes[rng.choice([f"/{SERVER}", f"/{OWN_BRIDGE}"])]
                process.send_signal(signal.SIGSTOP)
                time.sleep(rng.uniform(0, 0.02))
                process.send_signal(signal.SIGCONT)
                time.sleep(rng.uniform(0, 0.02))
        session.finish()
    assert (folder / "trajectories.csv").read_text() == (run / "trajectories.csv").read_text()
    scans = ([message.ranges for message in messages(each, "/cav1/scan")] for each in (run, folder))
    assert np.array_equal(*scans)


def until_it_runs(stack, session):
    """Start the session, and return once its time has begun to pass."""
    probe = Probe(stack, session.environment)
    truths = probe.collect(topics.GROUND_TRUTH, GroundTruth)
    runner = stack.enter_context(Runner(session))

    def goes_on():
        assert runner.poll()

    probe.until(lambda: truths and truths[-1].stamp > 0.2, goes_on)
    return probe, runner


def test_a_press_on_play_ends_a_stepped_run_with_the_reason(tmp_path, monkeypatch, capfd):
    with ExitStack() as stack:
        session = start(stack, tmp_path, STANDING)
        probe, runner = until_it_runs(stack, session)
        for name, value in session.environment.items():
            monkeypatch.setenv(name, value)
        user = stack.enter_context(closing(Relay(finder.find_python())))

        def press_play():
            user.ask("request", CONTROL_SERVICE, "gz.msgs.WorldControl", {"pause": False}, 1.0)

        probe.until(lambda: runner.processes[f"/{OWN_BRIDGE}"].poll() == 2, press_play)
    assert "Gazebo ran on by itself" in capfd.readouterr().err


def test_a_crash_of_gazebo_fails_the_run_and_leaves_no_process(tmp_path):
    with ExitStack() as stack:
        session = start(stack, tmp_path, STANDING)
        probe, runner = until_it_runs(stack, session)
        bridge = runner.processes[f"/{OWN_BRIDGE}"]
        with open(f"/proc/{bridge.pid}/task/{bridge.pid}/children") as file:
            relays = file.read().split()
        runner.processes[f"/{SERVER}"].kill()
        probe.until(lambda: not runner.poll())
    assert session.failed
    assert bridge.returncode == 0  # it heeded the signal while it waited for Gazebo
    assert len(relays) == 2
    assert not any(os.path.exists(f"/proc/{relay}") for relay in relays)
    assert not marked_processes(session.folder)


def test_a_free_running_world_feeds_the_adapter_and_the_hardwares_nodes(tmp_path):
    """This is the graph for ros_gz, with our bridge in the place of its own."""
    with ExitStack() as stack:
        session = start(stack, tmp_path, STANDING, bridge="ros_gz")
        session.nodes = [
            NodeSpec(OWN_BRIDGE, parameters=node.parameters) if node.executable == BRIDGE else node
            for node in session.nodes
        ]
        probe, _ = until_it_runs(stack, session)
        truths = probe.collect(topics.GROUND_TRUTH, GroundTruth)
        clouds = probe.collect("/cav1/depth/points", "sensor_msgs/msg/PointCloud2")
        probe.until(
            lambda: clouds and truths and truths[-1].vehicles[0, TRUTH_Y] > -4.0
        )  # it drives
    points = decode.cloud(clouds[-1]).points
    assert (clouds[-1].width, clouds[-1].height) == (212, 120)
    _, _, heights = points.T
    assert np.median(heights[np.isfinite(heights)]) == pytest.approx(-0.184, abs=0.02)
