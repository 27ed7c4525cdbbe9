"""Real nodes in a DDS domain of their own, and a probe that talks to them."""

import csv
import os
import re
import signal
import subprocess
import sys
import time
from collections import defaultdict
from contextlib import ExitStack, closing, suppress
from pathlib import Path

import numpy as np
import pytest
import shapely

pytest.importorskip("rclpy", reason="needs rclpy; run scripts/test")
pytest.importorskip("bilevel_cav.msg", reason="needs the built package; run scripts/test")

import rclpy
from rclpy.executors import SingleThreadedExecutor

from bilevel_cav.model import topics
from bilevel_cav.model.fleet import Fleet
from bilevel_cav.model.scenario_file import load_scenario
from bilevel_cav.ros import operate, runner
from bilevel_cav.ros.graph import NodeSpec
from bilevel_cav.ros.node import DIAGNOSTICS_TYPE
from bilevel_cav.ros.pubsub import best_effort_qos, latched_qos, new_message, ros_class
from bilevel_cav.ros.session import Session, private_domain
from bilevel_cav.transport import conversions

TIMEOUT = 300  # s; a first run compiles kernels, perhaps on a busy machine

# A row of a track, for the body's centre.
TRACK_TIME, TRACK_X, TRACK_Y, TRACK_YAW, TRACK_SPEED = range(5)
TRACK_POSITION = slice(TRACK_X, TRACK_Y + 1)
TRACK_POSE = slice(TRACK_X, TRACK_YAW + 1)
TRACK_COLUMNS = 5


def lab(*vehicles, **changes):
    """Return a lab scenario with these vehicles, each (id, road, maneuver)."""
    listed = [dict(zip(("id", "road", "maneuver"), v, strict=True)) for v in vehicles]
    return load_scenario("lab_diagonal", {"vehicles": listed, "policy": "search", **changes})


class Probe:
    """A node of the test's own."""

    def __init__(self, stack, environment):
        context = rclpy.Context()
        rclpy.init(args=[], context=context, domain_id=int(environment["ROS_DOMAIN_ID"]))
        stack.callback(context.try_shutdown)
        self.node = rclpy.create_node("probe", context=context, start_parameter_services=False)
        stack.callback(self.node.destroy_node)
        self.executor = SingleThreadedExecutor(context=context)
        self.executor.add_node(self.node)
        stack.callback(self.executor.shutdown)

    def collect(self, topic, kind, latched=False, reliable=False):
        """Return a list that fills with a topic's messages, as dataclasses where they are ours."""
        name = kind if isinstance(kind, str) else conversions.type_name(kind)
        heard = []
        read = conversions.decode if name in conversions.OWN_TYPES else lambda message: message
        qos = latched_qos(1) if latched else 64 if reliable else best_effort_qos(64)
        self.node.create_subscription(ros_class(name), topic, lambda m: heard.append(read(m)), qos)
        return heard

    def repeat(self, topic, kind, make, period=0.05, qos=None):
        """Publish what `make` returns, best effort, until the returned timer is cancelled."""
        ros_type = ros_class(kind if isinstance(kind, str) else conversions.type_name(kind))
        publisher = self.node.create_publisher(ros_type, topic, qos or best_effort_qos(4))

        def publish():
            value = make()
            publisher.publish(
                value if isinstance(value, ros_type) else conversions.encode(value, new_message)
            )

        return self.node.create_timer(period, publish)

    def until(self, condition, meanwhile=lambda: None):
        deadline = time.monotonic() + TIMEOUT
        while not (result := condition()):
            assert time.monotonic() < deadline, "gave up waiting"
            meanwhile()
            self.executor.spin_once(timeout_sec=0.05)
        return result

    def call(self, service, kind, request):
        return operate.call(self.executor, service, kind, request, TIMEOUT)

    def order(self, *words, mock=False):
        """Do as the `operate` command would."""
        [order] = operate.calls_for(operate.build_parser().parse_args(words))
        service = topics.in_rehearsal(order.service) if mock else order.service
        return self.call(service, order.kind, order.request)


class Bench(ExitStack):
    """Nodes as they run on hardware, started one at a time."""

    def __init__(self, scenario, folder, robot=None, **fleet):
        super().__init__()
        robots = {trip.id: robot or {} for trip in scenario.trips}
        fleet = Fleet.model_validate({"robots": robots, **fleet})
        session = Session(
            scenario, "bench", "hardware", fleet=fleet, role="all", out=folder / "run"
        )
        self.session = self.enter_context(closing(session))
        session.environment = private_domain(self) | {"ROS_HOME": str(folder)}
        self.environment = os.environ | session.environment
        self.nodes = {node.name: node for node in session.nodes}
        self.probe = Probe(self, session.environment)
        self._reports = self.probe.collect(topics.DIAGNOSTICS, DIAGNOSTICS_TYPE)
        self._processes = []

    def start(self, node, program=None):
        """Start a node, or else a Python program with that node's arguments."""
        node = self.nodes[node] if isinstance(node, str) else node
        if program:
            arguments = runner.node_arguments(self.session, node)
            command = [sys.executable, "-c", program, *arguments]
            process = subprocess.Popen(command, env=self.environment)
        else:
            process = runner.start(self.session, node)
        self.callback(process.wait)
        self.callback(process.terminate)
        self._processes.append(process)
        return process

    def until(self, condition):
        def none_has_crashed():
            assert all(p.poll() in (None, 0, -signal.SIGKILL) for p in self._processes)

        return self.probe.until(condition, none_has_crashed)

    def until_ended(self, process):
        self._processes.remove(process)
        self.until(lambda: process.poll() is not None)
        return process.returncode

    def until_status(self, name, pattern):
        """Wait for a new diagnostic status of this name, whose message holds the pattern."""

        def found():
            statuses = [s for report in self._reports for s in report.status if s.name == name]
            return next((s for s in statuses if re.search(pattern, s.message)), None)

        self._reports.clear()
        return self.until(found)


def mock_robot(session, name, **settings):
    planner = next(node for node in session.nodes if node.parameters.get("robot") == name)
    files = {key: planner.parameters[key] for key in ("scenario", "fleet", "robot")}
    return NodeSpec("mock_robot", planner.namespace, files | settings)


def marked_processes(folder):
    """Return the ids of the live processes whose command line names this folder."""

    def marked(path):
        with suppress(OSError):
            return os.fsencode(folder) in path.read_bytes()

    return [path.parent.name for path in Path("/proc").glob("[0-9]*/cmdline") if marked(path)]


def tracks_of(folder):
    """Return each vehicle's rows of t, x, y, yaw and speed in a run folder."""
    tracks = defaultdict(list)
    with (folder / "trajectories.csv").open(newline="") as file:
        for row in csv.DictReader(file):
            tracks[row["id"]].append([float(row[key]) for key in ("t", "x", "y", "yaw", "speed")])
    return {name: np.array(rows) for name, rows in tracks.items()}


def least_gap(*tracks):
    """Return the least distance between two lab robots, by shapely."""
    start = max(track[0, TRACK_TIME] for track in tracks)
    end = min(track[-1, TRACK_TIME] for track in tracks)
    times = np.arange(start, end, 0.05)
    corners = np.array([0.22 + 0.17j, -0.22 + 0.17j, -0.22 - 0.17j, 0.22 - 0.17j])

    def bodies(track):
        t, x, y, yaw, _ = track.T
        centres = np.interp(times, t, x + 1j * y)
        yaws = np.interp(times, t, np.unwrap(yaw))
        rings = centres[:, None] + np.exp(1j * yaws)[:, None] * corners
        return shapely.polygons(np.stack([rings.real, rings.imag], axis=-1))

    return shapely.distance(*map(bodies, tracks)).min()
