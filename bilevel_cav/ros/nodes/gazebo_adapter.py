"""Plays what Gazebo lacks: the T265s, the ground truth, the obstacles' timetable and an end."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

from std_msgs.msg import Float64

from bilevel_cav.model import topics
from bilevel_cav.model.messages import GroundTruth
from bilevel_cav.model.readings import Odometry
from bilevel_cav.ros.gazebo.session import READY
from bilevel_cav.ros.node import CycleNode
from bilevel_cav.ros.options import ScenarioOptions
from bilevel_cav.sim.gazebo.bridge import TRUE_ODOMETRY
from bilevel_cav.sim.gazebo.obstacles import joint_targets
from bilevel_cav.sim.gazebo.tracker import PoseTracker
from bilevel_cav.transport import decode

PERIOD = 0.02  # s, as the robot model's odometry
DEPTH = 100  # messages


class GazeboAdapterNode(CycleNode):
    def __init__(self, name: str) -> None:
        super().__init__(name)
        self._scenario = scenario = self.read_scenario(self.configure(ScenarioOptions))
        self._tracker = PoseTracker(scenario)
        self._truth = self.advertise(topics.GROUND_TRUTH, GroundTruth, DEPTH)
        self._joints = {
            topic: self.advertise(topic, "std_msgs/msg/Float64", depth=1)
            for topic in joint_targets(scenario, 0.0)
        }
        self._odometry_publishers = {}
        for trip in scenario.trips:
            own = partial(topics.of_robot, trip.id)
            self._odometry_publishers[trip.id] = self.advertise(own(topics.ODOMETRY), Odometry)
            self.subscribe(own(TRUE_ODOMETRY), Odometry, partial(self._on_pose, trip.id), DEPTH)
        self.start_cycles(PERIOD)

    def run(self, spin_once: Callable[[], None]) -> None:
        while not self._all_are_up():
            spin_once()
        print(READY, flush=True)
        while not self._tracker.parked and self.now() <= self._scenario.end_time:
            spin_once()

    def cycle(self, now: float) -> None:
        for truth in self._tracker.truths():
            self._truth.publish(truth)
        for topic, position in joint_targets(self._scenario, now).items():
            self._joints[topic].publish(Float64(data=float(position)))

    def _all_are_up(self) -> bool:
        """The coordinator and the planners make their topics once their kernels are loaded."""
        awaited = [
            topics.TRAFFIC,
            *(topics.of_robot(name, topics.TRAJECTORY) for name in self._odometry_publishers),
        ]
        return all(map(self.count_publishers, awaited)) and bool(
            self.count_subscribers(topics.GROUND_TRUTH)
        )

    def _on_pose(self, name: str, _: float, message: Any) -> None:
        self._odometry_publishers[name].publish(
            self._tracker.update(name, decode.odometry(message))
        )
