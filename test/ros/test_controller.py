"""The controller and the watchdog as processes: however they end, the base is left at zero."""

import math
import signal
import time

import numpy as np
import pytest
from support.ros import Bench, lab

from bilevel_cav.model.messages import Estimate, Trajectory
from bilevel_cav.model.topics import ROS_TYPES

pytestmark = pytest.mark.ros
SPEED = 0.3
CURVATURE = 0.5
WHEELBASE = 0.3
CAR = {"drive": "ackermann", "wheelbase": WHEELBASE, "max_steering": 0.7}
BREAKS_WHEN_TOLD = """
import sys
from bilevel_cav.onboard.controller import Controller
from bilevel_cav.ros.main import main

def command(self, now, trajectory, *rest, original=Controller.command):
    if trajectory and trajectory.reason == "break":
        raise ZeroDivisionError
    return original(self, now, trajectory, *rest)

Controller.command = command
sys.exit(main("controller"))
"""


class Drive:
    """Feeds a controller a left bend, on which the robot is exactly where it should be."""

    def __init__(self, bench, kind="Twist"):
        self.bench = bench
        self.reason = ""
        self.commands = bench.probe.collect("/cav1/base/go", ROS_TYPES[kind], reliable=True)
        offset = bench.session.scenario.route(bench.session.scenario.trips[0]).vehicle.pivot_offset
        turns = SPEED * CURVATURE * 0.1 * np.arange(40)
        x, y = np.sin(turns) / CURVATURE, (1 - np.cos(turns)) / CURVATURE
        ones = np.ones(40)
        points = np.column_stack([x, y, turns, CURVATURE * ones, SPEED * ones])
        now = time.monotonic
        self.estimates = bench.probe.repeat(
            "/cav1/estimate",
            Estimate,
            lambda: Estimate(now(), offset, 0, 0, SPEED, SPEED * CURVATURE),
        )
        self.trajectories = bench.probe.repeat(
            "/cav1/trajectory", Trajectory, lambda: Trajectory(now(), 0.1, points, self.reason)
        )

    def until_speed(self, speed):
        def reached():
            return self.commands and speed_of(self.commands[-1]) == pytest.approx(speed, rel=0.1)

        self.bench.until(reached)
        return self.commands[-1]


def speed_of(message):
    if hasattr(message, "drive"):
        return message.drive.speed
    return getattr(message, "twist", message).linear.x


def bench_for(kind, folder):
    robot = {"command": {"topic": "base/go", "type": kind}, "vehicle": CAR}
    return Bench(lab(("cav1", 1, "left")), folder, robot)


@pytest.mark.parametrize(
    ("kind", "number"),
    [
        ("Twist", signal.SIGINT),
        ("TwistStamped", signal.SIGTERM),
        ("AckermannDriveStamped", signal.SIGHUP),
    ],
)
def test_each_kind_of_base_is_steered_and_a_signal_leaves_it_at_zero(tmp_path, kind, number):
    if kind == "AckermannDriveStamped":
        pytest.importorskip("ackermann_msgs", reason="needs ackermann_msgs")
    with bench_for(kind, tmp_path) as bench:
        drive = Drive(bench, kind)
        controller = bench.start("/cav1/controller")
        message = drive.until_speed(SPEED)
        if kind == "AckermannDriveStamped":
            curvature = math.tan(message.drive.steering_angle) / WHEELBASE
        else:
            curvature = getattr(message, "twist", message).angular.z / speed_of(message)
        assert curvature == pytest.approx(CURVATURE, rel=0.1)
        if kind != "Twist":  # a base times out from the stamp
            assert message.header.stamp.sec == pytest.approx(time.time(), abs=60)
        controller.send_signal(number)
        assert bench.until_ended(controller) == 0
        drive.until_speed(0)


def test_an_exception_leaves_the_base_at_zero(tmp_path):
    with bench_for("Twist", tmp_path) as bench:
        drive = Drive(bench)
        controller = bench.start("/cav1/controller", BREAKS_WHEN_TOLD)
        drive.until_speed(SPEED)
        drive.reason = "break"
        assert bench.until_ended(controller) == 1
        drive.until_speed(0)


def test_stale_input_stops_the_base_and_so_does_the_watchdog_after_sigkill(tmp_path):
    with bench_for("Twist", tmp_path) as bench:
        drive = Drive(bench)
        controller = bench.start("/cav1/controller")
        bench.start("/cav1/watchdog")
        for source, subject in ((drive.trajectories, "trajectory"), (drive.estimates, "odometry")):
            drive.until_speed(SPEED)
            source.cancel()
            drive.until_speed(0)
            bench.until_status("cav1/controller", subject + ".*stale")
            source.reset()
        drive.until_speed(SPEED)
        bench.until_status("cav1/watchdog", "watching")
        controller.kill()
        bench.until_status("cav1/watchdog", "controller is silent")
        drive.until_speed(0)
