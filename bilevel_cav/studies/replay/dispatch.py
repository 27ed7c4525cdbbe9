"""One pass over a recording, which hands each message to the replay that it concerns."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

from bilevel_cav.analysis.recording import Recording
from bilevel_cav.model import topics
from bilevel_cav.model.errors import InputError
from bilevel_cav.model.messages import FeasibleTunnel, Traffic
from bilevel_cav.model.scenario import Scenario
from bilevel_cav.studies.replay.coordinator import CoordinatorReplay
from bilevel_cav.studies.replay.differences import Differences
from bilevel_cav.studies.replay.motion_planner import OUTPUT_TYPES, MotionPlannerReplay

PROTOCOL_TOPICS = (topics.INTENT, topics.TUNNEL, topics.TRAFFIC)
ROBOT_TOPICS = (topics.ESTIMATE, topics.SURROUNDINGS, topics.TRAJECTORY)
PLANNER_TIMEOUT = 60.0  # s of silence after which a vehicle's planner is dropped


class Replay:
    """`scenario` is the recorded one, perhaps changed. `parks` is what its planners were told.

    The loop is open: whatever the replay decides, the inputs stay those of the recording.
    """

    def __init__(self, recording: Recording, scenario: Scenario, parks: bool = False) -> None:
        if scenario.trips != recording.scenario.trips:
            raise InputError(
                "--set changes which vehicles come, and the recording has only its own; "
                "run other traffic with `bilevel-cav simulate`"
            )
        changed = scenario is not recording.scenario
        self.differences = Differences(scenario, recording.knows_deliveries, changed)
        self._recording = recording
        self._scenario = scenario
        self._parks = parks
        self._coordinator = CoordinatorReplay(scenario, recording.backend, self.differences)
        self._planners: dict[str, MotionPlannerReplay] = {}
        self._trips = {trip.id: trip for trip in scenario.trips}
        self._names_by_namespace = {topics.namespace(name): name for name in self._trips}

    def run(self, on_time: Callable[[float], None] = lambda _: None) -> None:
        """`on_time` is told how far it has come. Raises `InputError` if nothing can be compared."""
        for topic, time, message in self._recording.records(self._topics()):
            self._dispatch(topic, time, message)
            if topic == topics.TRAFFIC:
                self._drop_planners(silent_since=time - PLANNER_TIMEOUT)
                on_time(time)
        if not self._recording.bag.damage:  # or else the last cycles may be incomplete
            self._coordinator.end_cycle()
            self._drop_planners(silent_since=math.inf)
        self.differences.close()
        if not self.differences.cycles:
            raise InputError(
                f"{self._recording.bag.path} holds no decision to compare; a replay needs "
                f"{', '.join(PROTOCOL_TOPICS)} and each robot's {', '.join(ROBOT_TOPICS)}"
            )

    def _topics(self) -> set[str]:
        general = [*PROTOCOL_TOPICS, topics.GROUND_TRUTH]
        of_each_robot = list(ROBOT_TOPICS)
        if self.differences.exact:
            general.append(topics.HEARD_INTENT)
            of_each_robot += [topics.HEARD_TUNNEL, topics.HEARD_TRAFFIC]
        return self._recording.topics(general, of_each_robot)

    def _dispatch(self, topic: str, time: float, message: Any) -> None:
        if topic == topics.GROUND_TRUTH:
            self._coordinator.tick()
        elif topic == topics.HEARD_INTENT:
            self._coordinator.add_received(time, message)
        elif topic == topics.INTENT:
            self._coordinator.add_sent(message)
            if message.vehicle_id in self._trips:
                self._planner(message.vehicle_id).add_output(time, message)
        elif topic in (topics.TUNNEL, topics.TRAFFIC):
            self._coordinator.add_output(time, message)
            if not self.differences.exact:
                self._assume_delivered(time, message)
        else:
            namespace, _, _ = topic[1:].partition("/")
            planner = self._planner(self._names_by_namespace[namespace])
            if isinstance(message, OUTPUT_TYPES):
                planner.add_output(time, message)
            else:
                planner.add_received(time, message)

    def _assume_delivered(self, time: float, message: FeasibleTunnel | Traffic) -> None:
        for name, planner in self._planners.items():
            if isinstance(message, Traffic) or message.vehicle_id == name:
                planner.add_received(time, message)

    def _planner(self, name: str) -> MotionPlannerReplay:
        if name not in self._planners:
            backend = self._recording.backend
            self._planners[name] = MotionPlannerReplay(
                self._scenario, self._trips[name], backend, self._parks, self.differences
            )
        return self._planners[name]

    def _drop_planners(self, silent_since: float) -> None:
        for name, planner in list(self._planners.items()):
            if planner.last_output_time < silent_since:
                self._planners.pop(name).end_cycle()
