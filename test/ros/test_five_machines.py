"""The lab's one command on five hosts, each a network namespace, while one link is cut."""

import itertools
import os
import re
import signal
import subprocess
import sys
import time
from contextlib import ExitStack

import numpy as np
import pytest
from support.ros import TIMEOUT, TRACK_COLUMNS, TRACK_POSITION, TRACK_SPEED, least_gap

pytestmark = pytest.mark.ros
ROBOTS = ["cav1", "cav2", "cav3", "cav4"]
CUT = "cav2"
HALF_WIDTH = 2.1  # m, of the conflict area
PYTHON = [sys.executable, "-m"]


class Network(ExitStack):
    """Hosts on one bridge, which has a namespace of its own, and no way out."""

    def __init__(self, folder):
        super().__init__()
        self._folder = folder
        self._hosts = {}
        self._running = []
        self._environment = {k: v for k, v in os.environ.items() if k != "ROS_LOCALHOST_ONLY"} | {
            "ROS_AUTOMATIC_DISCOVERY_RANGE": "SUBNET",
            "FASTDDS_BUILTIN_TRANSPORTS": "UDPv4",  # shared memory would pass a cut link
            "ROS_HOME": str(folder),
        }

    def add(self, host):
        if not self._hosts:
            self._hold("switch", ["unshare", "--map-root-user"])
            self.run("switch", "ip link add bridge up type bridge mcast_snooping 0")
        pid = self._hold(host, [*self._on("switch"), "unshare"])
        self.run("switch", f"ip link add {host} up master bridge type veth peer eth0 netns {pid}")
        self.run(host, f"ip address add 192.0.2.{len(self._hosts)}/24 dev eth0")
        self.run(host, "ip link set lo up && ip link set eth0 up && ip route add default dev eth0")
        self.run(host, f"hostname {host}")

    def run(self, host, script):
        subprocess.run([*self._on(host), "sh", "-c", script], check=True)

    def start(self, host, *command, lasts=True):
        with (self._folder / f"{host}.log").open("a") as log:
            process = subprocess.Popen(
                [*self._on(host), *command], env=self._environment, stdout=log, stderr=log
            )
        self.callback(process.wait)
        self.callback(process.terminate)
        self._running += [process] * lasts
        return process

    def log(self, host):
        return (self._folder / f"{host}.log").read_text()

    def until(self, condition):
        deadline = time.monotonic() + TIMEOUT
        while not condition():
            healthy = time.monotonic() < deadline and all(p.poll() is None for p in self._running)
            assert healthy, "\n".join(self.log(host)[-2000:] for host in ["desktop", *ROBOTS])
            time.sleep(0.2)

    def _hold(self, host, unshare):
        command = [*unshare, "--net", "--uts", "sh", "-c", "echo; exec cat"]
        holder = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
        self.enter_context(holder)
        if not holder.stdout.readline():
            pytest.skip("this machine allows no network namespaces")
        self._hosts[host] = holder.pid
        return holder.pid

    def _on(self, host):
        target = str(self._hosts[host])
        return ["nsenter", "--target", target, "--user", "--net", "--uts", "--preserve-credentials"]


def test_four_robots_cross_while_a_link_is_cut_and_restored(tmp_path):
    def track(robot):
        path = tmp_path / f"{robot}.csv"
        lines = path.read_text().split("\n")[:-1] if path.exists() else []
        return np.array([line.split(",") for line in lines], dtype=float).reshape(-1, TRACK_COLUMNS)

    def distances(robot):
        return abs(track(robot)[:, TRACK_POSITION]).max(axis=1)

    def crossed(robot):
        return distances(robot).min() < HALF_WIDTH < distances(robot)[-1] - 0.3

    def reported(robot, pattern):
        """Say whether the desktop's latest status of a robot holds the pattern."""
        said = re.findall(f"coordinator: {robot}: (.*)", network.log("desktop"))
        return said and re.search(pattern, said[-1])

    with Network(tmp_path) as network:
        up = [*PYTHON, "bilevel_cav", "up", "lab_diagonal", "--backend", "hardware"]
        for host in ["desktop", *ROBOTS]:
            network.add(host)
        desktop = network.start("desktop", *up, "--out", tmp_path / "run")
        for robot in ROBOTS:
            network.start(robot, *up)
            given = {"scenario": "lab_diagonal", "robot": robot, "rate": 25}
            given["track"] = tmp_path / f"{robot}.csv"
            flags = [flag for key, value in given.items() for flag in ("-p", f"{key}:={value}")]
            mock = [*PYTHON, "bilevel_cav.ros.main", "mock_robot"]
            network.start(robot, *mock, "--ros-args", "-r", f"__ns:=/{robot}", *flags)
        network.until(lambda: all(reported(robot, "^ready") for robot in ROBOTS))
        assert not any(track(robot)[:, TRACK_SPEED].any() for robot in ROBOTS)

        operate = [*PYTHON, "bilevel_cav.ros.operate", "--timeout", str(TIMEOUT), "start"]
        assert network.start("desktop", *operate, lasts=False).wait() == 0
        network.until(lambda: track(CUT)[:, TRACK_SPEED].any())
        network.run("switch", f"ip link set {CUT} nomaster")
        network.until(lambda: reported(CUT, "silent"))
        network.until(lambda: any(distances(robot).min() < HALF_WIDTH for robot in ROBOTS))
        network.run("switch", f"ip link set {CUT} master bridge")
        network.until(lambda: all(map(crossed, ROBOTS)))
        network.until(lambda: all(reported(robot, "^out") for robot in ROBOTS))

        desktop.send_signal(signal.SIGTERM)
        desktop.wait(TIMEOUT)
        assert (tmp_path / "run" / "report.html").exists(), network.log("desktop")
    assert all(least_gap(*pair) > 0 for pair in itertools.combinations(map(track, ROBOTS), 2))
