"""Gazebo as the simulator node sees it: the topics of our bridge, and that node's cue."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

from std_msgs.msg import Float64

from bilevel_cav.model import topics
from bilevel_cav.model.messages import Command
from bilevel_cav.model.readings import Odometry, Scan
from bilevel_cav.model.scenario import Scenario
from bilevel_cav.ros.node import CycleNode
from bilevel_cav.sim.gazebo.bridge import APPLIED_COMMAND, TRUE_ODOMETRY, TRUE_SCAN
from bilevel_cav.sim.gazebo.obstacles import joint_targets
from bilevel_cav.transport import decode


class BridgedServer:
    """`cue` has the bridge step up to a time, and hands the node what the bridge then sent."""

    def __init__(self, node: CycleNode, scenario: Scenario, cue: Callable[[float], None]) -> None:
        self.odometry: dict[str, Odometry] = {}
        self.scans: dict[str, Scan] = {}
        self._cue = cue
        self._joints = {
            topic: node.advertise(topic, "std_msgs/msg/Float64", depth=1)
            for topic in joint_targets(scenario, 0.0)
        }
        self._commands = {}
        for trip in scenario.trips:
            own = partial(topics.of_robot, trip.id)
            self._commands[trip.id] = node.advertise(own(APPLIED_COMMAND), Command, depth=1)
            node.subscribe(own(TRUE_ODOMETRY), Odometry, partial(self._on_odometry, trip.id))
            node.subscribe(own(TRUE_SCAN), Scan, partial(self._on_scan, trip.id))

    def run_to(
        self, time: float, commands: Mapping[str, Command], joints: Mapping[str, float]
    ) -> None:
        for name, command in commands.items():
            self._commands[name].publish(command)
        for topic, position in joints.items():
            self._joints[topic].publish(Float64(data=float(position)))
        self._cue(time)

    def _on_odometry(self, name: str, _: float, message: Any) -> None:
        self.odometry[name] = decode.odometry(message)

    def _on_scan(self, name: str, _: float, message: Any) -> None:
        self.scans[name] = decode.scan(message)
