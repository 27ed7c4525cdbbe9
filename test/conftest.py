"""Settings for every test: one Hypothesis profile, and the rules of the `ros` marker."""

import importlib.util
import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

# What a normal ROS installation has, and neither PyPI nor Debian does.
ONLY_WITH_ROS = (
    "ackermann_msgs",
    "launch_ros",
    "ros2cli",
    "ros2launch",
    "ros_gz",
    "rosbag2",
    "rviz2",
    "tf2_msgs",
    "tf2_ros",
    "tf_transformations",
    "vision_msgs",
)

settings.register_profile(
    "repeatable",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=[HealthCheck.too_slow],  # a first call may compile a kernel
)
settings.load_profile("repeatable")

os.environ.update(ROS_AUTOMATIC_DISCOVERY_RANGE="LOCALHOST")
if os.environ.get("ROS_DISTRO") == "humble":
    os.environ.update(ROS_LOCALHOST_ONLY="1")
for library in ("OPENBLAS", "OMP", "MKL"):  # the tests themselves fill the cores
    os.environ.setdefault(f"{library}_NUM_THREADS", "1")


def pytest_runtest_setup(item):
    needs = ("rclpy", "bilevel_cav.msg") if item.get_closest_marker("ros") else ()
    for module in needs:
        if importlib.util.find_spec(module) is None:
            pytest.skip(f"needs {module}; run scripts/test")


def refuse_needless_skip(report):
    """In CI, fail a ROS test that skips, unless its reason names a package that cannot be had."""
    if os.environ.get("CI") != "true" or not report.skipped or hasattr(report, "wasxfail"):
        return
    reason = report.longrepr[2]
    if not any(package in reason for package in ONLY_WITH_ROS):
        report.outcome = "failed"
        report.longrepr = f"{reason}\nIn CI a ROS test may skip only for one of {ONLY_WITH_ROS}"


@pytest.hookimpl(hookwrapper=True)
def pytest_runtest_makereport(item):
    report = (yield).get_result()
    if item.get_closest_marker("ros"):
        refuse_needless_skip(report)


@pytest.hookimpl(hookwrapper=True)
def pytest_make_collect_report(collector):
    """A module that skips as a whole has no markers yet, so those in test/ros count as marked."""
    report = (yield).get_result()
    if Path(__file__).with_name("ros") in collector.path.parents:
        refuse_needless_skip(report)
