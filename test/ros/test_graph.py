"""The whole graph on simulated time, which a busy machine makes slower and not different."""

import itertools
import json
import os
import signal
import subprocess
import sys
from contextlib import ExitStack, closing

import numpy as np
import pytest
from support import own_code
from support.ros import TIMEOUT, Probe, lab, least_gap, marked_processes, tracks_of

from bilevel_cav.cli.main import main
from bilevel_cav.model import topics
from bilevel_cav.model.messages import Phase, VehicleIntent
from bilevel_cav.model.scenario_file import dump_scenario
from bilevel_cav.ros.runner import Runner
from bilevel_cav.ros.session import Session
from bilevel_cav.transport.bag.reader import Bag

pytestmark = pytest.mark.ros
UP = [sys.executable, "-m", "bilevel_cav", "up"]
LAUNCH = ["ros2", "launch", "bilevel_cav", "lab_intersection.launch.py"]
CROSSING_PAIR = ("cav1", 1, "straight"), ("cav2", 2, "straight")


def assert_all_crossed_apart(folder, count):
    summary = json.loads((folder / "summary.json").read_text())
    tracks = tracks_of(folder)
    assert (summary["completed"], summary["collisions"], len(tracks)) == (count, 0, count)
    assert all(least_gap(*pair) > 0 for pair in itertools.combinations(tracks.values(), 2))


def test_up_takes_robots_with_lidars_through_a_bad_radio_and_every_fault(tmp_path):
    faults = [
        {"kind": "blackout", "at": 0, "duration": 6},
        {"kind": "clock_offset", "at": 1, "offset": -5, "vehicle": "cav2"},
        {"kind": "coordinator_restart", "after_entry": 1, "duration": 2, "vehicle": "cav1"},
        {"kind": "stall", "after_entry": 2, "duration": 3, "vehicle": "cav1"},
        {"kind": "pose_jump", "after_entry": 1, "dx": 0.4, "vehicle": "cav2"},
    ]
    network = {"loss": 0.3, "delay": 0.05, "jitter": 0.05, "duplicate": 0.05}
    changes = {"spacing": "fail_safe", "sensing": {"sensor": "lidar"}}
    path = tmp_path / "faults.yaml"
    out = tmp_path / "run"
    path.write_text(dump_scenario(lab(*CROSSING_PAIR, faults=faults, network=network, **changes)))
    assert subprocess.run([*UP, path, "--out", out], timeout=TIMEOUT).returncode == 0
    assert_all_crossed_apart(out, 2)
    assert main(["replay", str(out), "--check", "--out", str(tmp_path / "again")]) == 0
    t, _, y, _, speed = tracks_of(out)["cav1"].T
    assert np.ptp(t[(abs(y) < 2) & (speed == 0)]) > 2

    def times(topic):
        return np.array([r.nanoseconds / 1e9 for r in Bag(out / "bag").records({topic})])

    sent, heard = times(topics.INTENT), times(topics.HEARD_INTENT)
    assert heard[0] > 6
    assert 0.5 < len(heard) / (sent > 6).sum() < 0.8
    assert np.diff(times(topics.TRAFFIC)).max() == pytest.approx(2.1, abs=0.11)


def test_the_coordinator_and_a_planner_are_killed_in_mid_crossing(tmp_path):
    with ExitStack() as stack:
        scenario = lab(
            *CROSSING_PAIR, spacing="fail_safe"
        )  # a robot with no planner brakes unannounced
        session = stack.enter_context(closing(Session(scenario, "kill", "sim", out=tmp_path)))
        session.warm_up()
        probe = Probe(stack, session.environment)
        intents = probe.collect(topics.INTENT, VehicleIntent)
        with Runner(session) as runner:

            def until(condition):
                def goes_on():
                    assert runner.poll()

                intents.clear()
                return probe.until(lambda: next(filter(condition, intents), None), goes_on)

            first = until(lambda i: i.phase == Phase.CROSSING and max(abs(i.x), abs(i.y)) < 1.8)
            runner.processes["/coordinator"].kill()
            runner.processes[f"/{first.vehicle_id}/local_planner"].kill()
            restarted = until(lambda i: i.vehicle_id == first.vehicle_id and i.boot != first.boot)
            assert (
                max(abs(restarted.x), abs(restarted.y)) < 2.1
            )  # it knows that it is in the junction
            until(lambda i: i.held_epoch > first.epoch)
            probe.until(lambda: not runner.poll())
        assert session.finish()
    assert_all_crossed_apart(tmp_path, 2)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGKILL])
def test_no_node_outlives_up(tmp_path, number):
    (path := tmp_path / "one.yaml").write_text(dump_scenario(lab(CROSSING_PAIR[0], time_limit=1e4)))
    never = ["--set", "faults=[{kind: stall, at: 0, vehicle: cav1}]"]
    with ExitStack() as stack:
        up = subprocess.Popen(
            [*UP, path, *never, "--out", tmp_path / "run"],
            env=os.environ | {"TMPDIR": str(tmp_path)},
            stderr=subprocess.PIPE,
            text=True,
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        )
        stack.enter_context(up)
        stack.callback(up.kill)
        domain = next(line for line in up.stderr if "ROS_DOMAIN_ID=" in line).rpartition("=")[2]
        probe = Probe(stack, {"ROS_DOMAIN_ID": domain})
        intents = probe.collect(topics.INTENT, VehicleIntent)
        probe.until(lambda: intents)
        assert len(marked_processes(tmp_path)) == 7
        up.send_signal(number)
        assert up.wait(TIMEOUT) == (130 if number == signal.SIGINT else -number)
        if number == signal.SIGKILL:
            probe.until(lambda: not marked_processes(tmp_path))
        assert not marked_processes(tmp_path)
    assert (tmp_path / "run" / "bag" / "metadata.yaml").exists()


def test_ros2_launch_simulates_writes_the_run_folder_and_ends(tmp_path):
    pytest.importorskip("launch_ros", reason="needs launch_ros")
    (path := tmp_path / "two.yaml").write_text(dump_scenario(lab(*CROSSING_PAIR)))
    command = [*LAUNCH, "backend:=sim", f"scenario:={path}", f"out:={tmp_path / 'run'}"]
    assert subprocess.run(command, timeout=TIMEOUT).returncode == 0
    assert_all_crossed_apart(tmp_path / "run", 2)


def test_the_nodes_run_a_users_own_policy_and_planner(tmp_path, monkeypatch):
    own_code.in_folder(tmp_path, monkeypatch)
    (tmp_path / "given.yaml").write_text(dump_scenario(lab(*CROSSING_PAIR)))
    assert main(["simulate", "given.yaml", "--bag", "--out", "run"]) == 0
    own = ["--policy", "my_code:Reckless", "--planner", "my_code.py:NoWay"]
    command = [*UP, "given.yaml", *own, "--out", "run", "--overwrite"]
    assert subprocess.run(command, timeout=TIMEOUT).returncode == 0
    summary = json.loads((tmp_path / "run/summary.json").read_text())
    named = [summary[key] for key in ("backend", "scenario", "policy", "planner")]
    assert named == ["sim", "lab_diagonal", *own[1::2]]
    assert summary["replaced_bookings"] > 0
    assert not list(tmp_path.glob("run/unfinished*"))
