"""Records what analysis and replay need, as a standard rosbag2."""

from __future__ import annotations

from functools import partial
from pathlib import Path
from time import monotonic

from bilevel_cav.model import messages, topics
from bilevel_cav.model.fleet import Fleet, load_fleet
from bilevel_cav.ros.node import DIAGNOSTICS_TYPE, OK, CycleNode, Status
from bilevel_cav.ros.options import RecorderOptions
from bilevel_cav.ros.pubsub import ROS_TYPES
from bilevel_cav.transport.bag.writer import BagWriter
from bilevel_cav.transport.conversions import RunInfo, type_name
from bilevel_cav.transport.typestore import typestore

PERIOD = 0.02  # s, the most by which a message is stamped late
DEPTH = 200  # messages on each topic
OFTEN_LATCHED = [ROS_TYPES[k] for k in ("MarkerArray", "PoseStamped", "PoseWithCovarianceStamped")]


class RecorderNode(CycleNode):
    def __init__(self, name: str) -> None:
        super().__init__(name)
        options = self.configure(RecorderOptions)
        for topic, kind in recorded_topics(load_fleet(options.fleet), self.lock_step).items():
            write = partial(self._write, topic, kind)
            self.subscribe(
                topic, kind, write, DEPTH, raw=True, may_be_latched=kind in OFTEN_LATCHED
            )
        self._folder = Path(options.bag)
        self._bag = BagWriter(self._folder, None, monotonic)
        self._count = 0
        self.start_cycles(PERIOD)

    def now(self) -> float:
        return self.ros_time()

    def status(self, now: float) -> list[Status]:
        return [Status(OK, f"recording to {self._folder}", {"messages": self._count})]

    def housekeeping(self) -> None:
        self._bag.flush()

    def stop(self) -> None:
        self._bag.close()

    def _write(self, topic: str, kind: str, now: float, data: bytes) -> None:
        self._bag.write_serialized(topic, kind, now, data)
        self._count += 1


def recorded_topics(fleet: Fleet, simulated_radio: bool) -> dict[str, str]:
    """Return each topic with its type. One whose definition we do not hold is left out."""
    recorded = {
        topics.RUN_INFO: type_name(RunInfo),
        topics.INTENT: type_name(messages.VehicleIntent),
        topics.TUNNEL: type_name(messages.FeasibleTunnel),
        topics.TRAFFIC: type_name(messages.Traffic),
        topics.TIMING: type_name(messages.Timing),
        topics.GROUND_TRUTH: type_name(messages.GroundTruth),
        topics.DIAGNOSTICS: DIAGNOSTICS_TYPE,
    }
    if simulated_radio:
        recorded[topics.HEARD_INTENT] = recorded[topics.INTENT]
    for name, robot in fleet.robots.items():
        own = {robot.odometry.topic: ROS_TYPES["Odometry"]}
        if robot.wheels:
            own[robot.wheels] = ROS_TYPES["Odometry"]
        for part in (robot.absolute, *(s for s in robot.obstacles if s.recorded), robot.command):
            if part:
                own[part.topic] = ROS_TYPES[part.type]
        own[topics.ESTIMATE] = type_name(messages.Estimate)
        own[topics.SURROUNDINGS] = type_name(messages.Surroundings)
        own[topics.TRAJECTORY] = type_name(messages.Trajectory)
        if simulated_radio:
            own[topics.HEARD_TUNNEL] = recorded[topics.TUNNEL]
            own[topics.HEARD_TRAFFIC] = recorded[topics.TRAFFIC]
        recorded |= {topics.of_robot(name, topic): kind for topic, kind in own.items()}
    return {topic: kind for topic, kind in recorded.items() if kind in typestore().fielddefs}
