"""What one launch must not do to the next, or to another beside it."""

import os
import signal
import subprocess
import sys
from contextlib import closing
from dataclasses import replace

import pytest
from support.ros import TIMEOUT, Bench, lab, marked_processes, mock_robot, rclpy

from bilevel_cav.model.fleet import Fleet
from bilevel_cav.model.messages import Estimate, Mode, Traffic
from bilevel_cav.model.topics import ROS_TYPES
from bilevel_cav.ros import runner
from bilevel_cav.ros.pubsub import ros_class
from bilevel_cav.ros.session import Session
from bilevel_cav.ros.shutdown import LAUNCHER

pytestmark = pytest.mark.ros
ALONE = lab(("cav1", 1, "straight"))
DESKTOP = "coordinator: cav1"
LAUNCH = ["ros2", "launch", "bilevel_cav"]
HANGS_AT_EXIT = """
import ctypes, sys
from bilevel_cav.ros import main, shutdown
from bilevel_cav.ros.nodes.watchdog import WatchdogNode

shutdown.EXIT_DEADLINE = 1
WatchdogNode.destroy_node = lambda _: ctypes.PyDLL(None).sleep(10**6)  # and keeps the GIL
sys.exit(main.main("watchdog"))
"""


def test_a_relaunched_robot_neither_assumes_its_mark_nor_takes_an_earlier_start(tmp_path):
    with Bench(ALONE, tmp_path) as bench:
        order = bench.probe.order
        estimates = bench.probe.collect("/cav1/estimate", Estimate)
        bench.start("/coordinator")
        planner = bench.start("/cav1/local_planner")
        bench.start("/cav1/controller")
        bench.start(mock_robot(bench.session, "cav1", rate=50.0))
        bench.until_status(DESKTOP, "^ready")
        assert order("start").success
        bench.until(lambda: estimates[-1].y > -3.8)

        planner.kill()  # a restart within one launch carries on
        planner.wait()
        planner = bench.start("/cav1/local_planner")
        bench.until(lambda: estimates[-1].y > -3.2)

        planner.terminate()
        planner.wait()
        node = bench.nodes["/cav1/local_planner"]
        fresh = {"launch": "another", "memory": str(tmp_path / "another.json")}
        bench.start(replace(node, parameters=node.parameters | fresh))
        bench.until_status("cav1/local_planner", "last launch left it at .* not on its mark")
        assert order("assign", "cav1", "--pose", "0.4", "-3.05", "1.5708").success
        # The run is still on, unless the coordinator has seen that its only robot is idle.
        bench.until_status("cav1/local_planner", "give `start` again|waits for the operator")
        bench.until_status(DESKTOP, "give `start` again|^ready")
        assert estimates[-1].y == pytest.approx(-3.05, abs=0.03)
        assert order("start").success
        bench.until(lambda: estimates[-1].y > -2.8)


def test_a_rehearsal_shares_no_name_with_real_robots_and_moves_none(tmp_path):
    fleet = Fleet.model_validate({"robots": {"cav1": {}}})
    given = {"fleet": fleet, "role": "all", "mock": True, "out": tmp_path / "mock", "page": "0"}
    with Bench(ALONE, tmp_path) as bench, closing(Session(ALONE, "", "hardware", **given)) as mock:
        probe = bench.probe
        mock.environment = bench.session.environment
        played = probe.collect("/mock/cav1/estimate", Estimate)
        modes = probe.collect("/mock/traffic", Traffic)
        with runner.Runner(mock) as rehearsal:
            assert rehearsal.poll()
            probe.until(lambda: played and modes and modes[-1].mode == Mode.HELD)
            for ends in (
                probe.node.get_publisher_names_and_types_by_node,
                probe.node.get_subscriber_names_and_types_by_node,
            ):
                nodes = set(probe.node.get_node_names_and_namespaces()) - {("probe", "/")}
                names = {name for node in nodes for name, _ in ends(*node) if "/mock/" not in name}
                assert names <= {"/rosout", "/parameter_events", "/clock"}

            real = probe.collect("/cav1/estimate", Estimate)
            for node in ("/cav1/local_planner", "/cav1/controller"):
                bench.start(node)
            bench.start(mock_robot(bench.session, "cav1", rate=50.0))
            bench.until(lambda: real and not real[-1].fault)
            assert probe.order("start", mock=True).success
            bench.until(lambda: played[-1].y > -3.5)
            assert real[-1].y == pytest.approx(-4.1, abs=0.03)


@pytest.mark.parametrize(
    ("told", "words"), [("auto", "stopping"), ("Twist", "takes TwistStamped, and is sent Twist")]
)
def test_the_bases_type_is_found_and_a_tool_that_listens_is_no_base(tmp_path, told, words):
    with Bench(ALONE, tmp_path, {"command": {"type": told}}) as bench:
        echo = rclpy.create_node("_ros2cli_1234", context=bench.probe.node.context)
        bench.callback(echo.destroy_node)
        echo.create_subscription(
            ros_class(ROS_TYPES["TwistStamped"]), "/cav1/cmd_vel", lambda _: None, 1
        )
        bench.start("/cav1/controller")
        for _ in range(3):
            bench.until_status("cav1/controller", "no base listens")
        commands = bench.probe.collect("/cav1/cmd_vel", ROS_TYPES["TwistStamped"])
        bench.until_status("cav1/controller", words)
        assert told != "auto" or bench.until(lambda: commands)


def test_the_controller_has_its_kernels_before_its_first_trajectory():
    program = """
from bilevel_cav.model.scenario_file import load_scenario
from bilevel_cav.onboard import controller
from bilevel_cav.sim.simulation import Simulation

scenario = load_scenario("lab_diagonal", {"time_limit": 2})
controller.load_controller_kernels(scenario.vehicle_types["default"], scenario.control)
kernels = controller._pursue, controller._planned_at
loaded = [list(kernel.signatures) for kernel in kernels]
list(Simulation(scenario).run())
assert loaded == [kernel.signatures for kernel in kernels] and all(loaded)
"""
    assert subprocess.run([sys.executable, "-c", program], timeout=TIMEOUT).returncode == 0


def test_a_node_that_hangs_at_its_exit_is_ended(tmp_path):
    with Bench(ALONE, tmp_path) as bench:
        watchdog = bench.start("/cav1/watchdog", HANGS_AT_EXIT)
        bench.until_status("cav1/watchdog", "base")
        watchdog.terminate()
        assert bench.until_ended(watchdog) == -signal.SIGALRM


def test_a_node_ends_when_its_launch_is_killed(tmp_path):
    with Bench(ALONE, tmp_path) as bench:
        command = runner.command_line(bench.session, bench.nodes["/cav1/controller"])
        script = f'export {LAUNCHER}=$$; "$@" & wait'
        launch = subprocess.Popen(["sh", "-c", script, "sh", *command], env=bench.environment)
        bench.callback(launch.kill)
        bench.until_status("cav1/controller", "base")
        launch.kill()
        bench.until(lambda: not marked_processes(bench.session.folder))
        launch.wait()


def test_a_killed_recorder_makes_the_run_fail_and_keeps_what_it_had(tmp_path, capsys):
    with Bench(ALONE, tmp_path) as bench:
        bench.start("/coordinator")
        recorder = bench.start("/recorder")
        bench.until(lambda: bench.session.has_recorded)
        recorder.kill()
        assert bench.session.verdict(bench.nodes["/recorder"], recorder.wait()) == "go on"
        assert not bench.session.finish()
    assert "the recorder died" in capsys.readouterr().err
    assert (tmp_path / "run" / "report.html").exists()


@pytest.mark.parametrize("file", ["lab_intersection", "gazebo_intersection"])
def test_a_misspelt_launch_argument_starts_nothing(tmp_path, file):
    pytest.importorskip("launch_ros", reason="needs launch_ros")
    command = [*LAUNCH, f"{file}.launch.py", "scenaro:=lab_small", f"out:={tmp_path / 'run'}"]
    environment = os.environ | {"ROS_HOME": str(tmp_path)}
    done = subprocess.run(command, env=environment, capture_output=True, text=True, timeout=TIMEOUT)
    assert done.returncode == 1 and "did you mean scenario?" in done.stdout
    assert not (tmp_path / "run").exists()
