"""One robot's share of a core, and its time from a scan to the changed command.

The robot's real nodes run in real time. This process plays its T265 at 200 Hz, its lidar at 10 Hz
and its base. Run it on Linux, as: scripts/run python benchmarks/robot_cpu.py
"""

from __future__ import annotations

import argparse
import os
import random
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import rclpy
from rclpy.executors import SingleThreadedExecutor
from std_srvs.srv import Trigger

from bilevel_cav.model import topics
from bilevel_cav.model.fleet import load_fleet
from bilevel_cav.model.geometry import NO_BOXES
from bilevel_cav.model.jit import Array
from bilevel_cav.model.scenario import Scenario
from bilevel_cav.model.scenario_file import load_scenario
from bilevel_cav.ros import operate
from bilevel_cav.ros.node import RateLimiter
from bilevel_cav.ros.nodes.mock_robot import SCAN_PERIOD, MockRobotNode
from bilevel_cav.ros.runner import Runner, node_arguments
from bilevel_cav.ros.session import Session, private_domain

ROBOT = "cav2"  # it comes from the east, and in lab_obstacle it goes round the box
ALONE = {"vehicles": [{"id": ROBOT, "road": 2, "maneuver": "left"}]}
NODES = ("local_planner", "controller", "watchdog")
WALL_DISTANCE = 0.45  # m from the robot's centre to the centre of a wall that appears
TIMEOUT = 300.0  # s
CPU_TIME_FIELDS = slice(11, 13)  # utime and stime in /proc/PID/stat, counted after the name
CRUISING = 0.99  # of the reference speed; a faster command has not begun to brake
BRAKING = 0.97  # and a slower one has


class Robot(MockRobotNode):
    """Its lidar sees the walls of a room too, so that most beams have a return."""

    wall: Array = NO_BOXES
    first_seen = 0.0
    reach = 0.0  # m from the centre to the room's east and west walls

    def boxes(self, elapsed: float) -> Array:
        if len(self.wall) and not self.first_seen:
            self.first_seen = time.monotonic()
        room = [(0, y, 0, 2 * self.reach, 0.1, 0, 0) for y in (-4.6, 4.6)]
        room += [(x, 0, 0, 0.1, 9.2, 0, 0) for x in (-self.reach, self.reach)]
        return np.concatenate([super().boxes(elapsed), room, self.wall])

    def block(self) -> None:
        """Put a wall just ahead, and scan at once: at any moment of the planner's cycle."""
        self.wall = np.array([[self.state.x - WALL_DISTANCE, self.state.y, 0, 0.1, 1.6, 0, 0]])
        self.first_seen = 0.0
        self._scan_limiter = RateLimiter(SCAN_PERIOD)


@dataclass
class Lab:
    robot: Robot
    runner: Runner
    until: Callable[[Callable[[], object]], None]

    def wait(self, seconds: float) -> None:
        end = time.monotonic() + seconds
        self.until(lambda: time.monotonic() > end)

    def cpu_times(self) -> Array:
        """Return the user and system time of each of the robot's processes, with all threads."""
        processes = [self.runner.processes[f"/{ROBOT}/{node}"] for node in NODES]
        stats = [Path(f"/proc/{p.pid}/stat").read_text().rpartition(")")[2] for p in processes]
        ticks = [sum(map(int, stat.split()[CPU_TIME_FIELDS])) for stat in stats]
        return np.array(ticks) / os.sysconf("SC_CLK_TCK")


@contextmanager
def started(scenario: Scenario) -> Iterator[Lab]:
    """Bring up the desktop and the robot of the shipped fleet, and wait until it moves."""
    with ExitStack() as stack:
        given = {"fleet": load_fleet(), "role": "all", "record": False, "mock": True}
        session = stack.enter_context(closing(Session(scenario, "cpu", "hardware", **given)))
        session.environment = private_domain(stack)
        os.environ.update(session.environment)
        session.nodes = [replace(node, log_level="fatal") for node in session.nodes]
        mock = session.nodes.pop()
        session.warm_up()
        rclpy.init(args=node_arguments(session, mock))
        stack.callback(rclpy.shutdown)
        robot = Robot("mock_robot")
        executor = SingleThreadedExecutor()
        robot.reach = robot.state.x + 0.5
        stack.callback(robot.destroy_node)
        executor.add_node(robot)
        runner = stack.enter_context(Runner(session))

        def until(condition: Callable[[], object]) -> None:
            deadline = time.monotonic() + TIMEOUT
            while not condition():
                if time.monotonic() > deadline or not runner.poll():
                    raise RuntimeError(f"gave up, with the robot at {robot.state}")
                executor.spin_once()

        def starts() -> bool:
            service = topics.in_rehearsal(topics.START)
            answer = operate.call(executor, service, Trigger, Trigger.Request(), 1.0)
            return answer and answer.message == "started"

        until(starts)
        until(lambda: robot.state.speed > 0)
        yield Lab(robot, runner, until)


def cpu_shares() -> None:
    with started(load_scenario("lab_obstacle", ALONE)) as lab:
        began = time.monotonic()
        before = lab.cpu_times()
        lab.until(lambda: lab.robot.state.y < -3)
        duration = time.monotonic() - began
        shares = (lab.cpu_times() - before) / duration
    print(f"Share of a core, over a crossing of {duration:.0f} s round a box:")
    for name, share in zip([*NODES, "together"], [*shares, shares.sum()], strict=True):
        print(f"  {name:14} {share:6.1%}")


def reaction_times(trials: int) -> None:
    no_noise = dict.fromkeys(("position", "heading", "acceleration", "steering"), 0)
    changes = {"intersection": {"arm_length": 4.0 * trials}, "noise": no_noise}
    scenario = load_scenario("lab_diagonal", ALONE | changes)
    cruise = scenario.reference_speed
    rng = random.Random(0)
    times = []
    with started(scenario) as lab:
        robot = lab.robot
        while len(times) < trials:
            lab.until(lambda: robot.command.speed > CRUISING * cruise)
            lab.wait(0.5 + rng.uniform(0, SCAN_PERIOD))
            if robot.command.speed > CRUISING * cruise:
                robot.block()
                lab.until(lambda: robot.first_seen and robot.command.speed < BRAKING * cruise)
                times.append(time.monotonic() - robot.first_seen)
                robot.wall = NO_BOXES
                lab.wait(0.3)
    low, median, high = 1000 * np.percentile(times, [0, 50, 100])
    print(f"From the first scan of a wall to a braking command, in {trials} trials:")
    print(f"  median {median:.0f} ms, from {low:.0f} to {high:.0f} ms")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=20, help="of the reaction; by default 20")
    trials = parser.parse_args().trials
    cpu_shares()
    reaction_times(trials)
    print(f"Load average at the end: {os.getloadavg()[0]:.1f} on {os.cpu_count()} cores")
