"""Records what analysis and replay need, as a standard rosbag2 for each trial."""

from __future__ import annotations

import subprocess
import sys
from functools import partial
from pathlib import Path
from time import monotonic

from rclpy.serialization import deserialize_message

from bilevel_cav.model import messages, topics
from bilevel_cav.model.fleet import Fleet, load_fleet
from bilevel_cav.model.folder import trial_folder
from bilevel_cav.model.topics import ROS_TYPES
from bilevel_cav.ros.commands import when_type_is_known
from bilevel_cav.ros.node import DIAGNOSTICS_TYPE, OK, CycleNode, Status
from bilevel_cav.ros.options import RecorderOptions
from bilevel_cav.ros.pubsub import ros_class
from bilevel_cav.transport.bag.writer import BagWriter
from bilevel_cav.transport.conversions import RunInfo, type_name
from bilevel_cav.transport.typestore import typestore

PERIOD = 0.02  # s, the most by which a message is stamped late
DEPTH = 200  # messages on each topic
OFTEN_LATCHED = [ROS_TYPES[k] for k in ("MarkerArray", "PoseStamped", "PoseWithCovarianceStamped")]


class RecorderNode(CycleNode):
    """The first bag begins with the launch. Between two trials nothing is recorded."""

    def __init__(self, name: str) -> None:
        super().__init__(name)
        options = self.configure(RecorderOptions)
        fleet = load_fleet(options.fleet)
        for topic, kind in recorded_topics(fleet, self.lock_step).items():
            self._record(topic, kind)
        for robot_id, robot in fleet.robots.items():
            topic = topics.of_robot(robot_id, robot.command.topic)
            when_type_is_known(self, topic, robot.command.type, partial(self._record, topic))
        self._folder = Path(options.bag)
        self._out = self._folder.parent
        self._bag: BagWriter | None = BagWriter(self._folder, None, monotonic)
        self._trial = 1
        self._trial_started = False
        self._latched: dict[str, tuple[str, bytes]] = {}  # the last message, with its type
        self._analyses: list[subprocess.Popen[bytes]] = []
        self._count = 0
        self.start_cycles(PERIOD)

    def now(self) -> float:
        return self.ros_time()

    def status(self, now: float) -> list[Status]:
        text = f"recording to {self._folder}" if self._bag else "waiting for the next trial"
        return [Status(OK, text, {"messages": self._count})]

    def housekeeping(self) -> None:
        self._analyses = [each for each in self._analyses if each.poll() is None]
        if self._bag:
            self._bag.flush()

    def stop(self) -> None:
        if self._bag:
            self._bag.close()
        for analysis in self._analyses:  # whoever launched this node finishes them
            analysis.kill()
            analysis.wait()

    def _record(self, topic: str, kind: str) -> None:
        """Subscribe, unless we do not hold the definition of the type."""
        kind = ROS_TYPES.get(kind, kind)
        if kind in typestore().fielddefs:
            write = partial(self._write, topic, kind)
            self.subscribe(
                topic, kind, write, DEPTH, raw=True, may_be_latched=kind in OFTEN_LATCHED
            )

    def _write(self, topic: str, kind: str, now: float, data: bytes) -> None:
        info = deserialize_message(data, ros_class(kind)) if topic == topics.RUN_INFO else None
        if info and info.started:
            self._begin_trial(now)
        if kind in OFTEN_LATCHED:
            self._latched[topic] = kind, data
        if self._bag:
            self._bag.write_serialized(topic, kind, now, data)
            self._count += 1
        if info and info.ended and self._trial_started:
            self._end_trial()

    def _begin_trial(self, now: float) -> None:
        self._trial_started = True
        if self._bag is None:
            self._trial += 1
            self._folder = trial_folder(self._out, self._trial) / "bag"
            self._bag = BagWriter(self._folder, None, monotonic)
            for topic, (kind, data) in self._latched.items():
                self._bag.write_serialized(topic, kind, now, data)

    def _end_trial(self) -> None:
        """Close the bag, and have another process write the trial's report."""
        assert self._bag
        self._bag.close()
        self._bag = None
        self._trial_started = False
        if self._folder == trial_folder(self._out, self._trial) / "bag":
            program = [sys.executable, "-m", "bilevel_cav.analysis.trials"]
            command = [*program, str(self._out), str(self._trial)]
            self._analyses.append(subprocess.Popen(command, start_new_session=True))


def recorded_topics(fleet: Fleet, simulated_radio: bool) -> dict[str, str]:
    """Return each topic with its type, but for the commands, whose type may not be known yet."""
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
        for part in (robot.absolute, *(s for s in robot.obstacles if s.recorded)):
            if part:
                own[part.topic] = ROS_TYPES[part.type]
        own[topics.ESTIMATE] = type_name(messages.Estimate)
        own[topics.SURROUNDINGS] = type_name(messages.Surroundings)
        own[topics.TRAJECTORY] = type_name(messages.Trajectory)
        if simulated_radio:
            own[topics.HEARD_TUNNEL] = recorded[topics.TUNNEL]
            own[topics.HEARD_TRAFFIC] = recorded[topics.TRAFFIC]
        recorded |= {topics.of_robot(name, topic): kind for topic, kind in own.items()}
    return recorded
