"""One pass over a recording, which hands each party its inputs."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from bilevel_cav.analysis.recording import Recording
from bilevel_cav.model import topics
from bilevel_cav.model.errors import InputError
from bilevel_cav.model.messages import FeasibleTunnel, Traffic
from bilevel_cav.model.scenario import Scenario
from bilevel_cav.studies.replay.coordinator import CoordinatorReplay
from bilevel_cav.studies.replay.differences import Differences
from bilevel_cav.studies.replay.motion_planner import PARTS, MotionPlannerReplay

GENERAL = (topics.INTENT, topics.TUNNEL, topics.TRAFFIC, topics.GROUND_TRUTH)
SENSED = (topics.ESTIMATE, topics.SURROUNDINGS, topics.TRAJECTORY)
FORGOTTEN = 60.0  # s after which the planner of a vehicle that has fallen silent is let go


class Replay:
    """`scenario` is the recorded one, perhaps changed. `parks` is what its planners were told.

    The loop is open: whatever is decided today, the inputs stay those of the recording.
    """

    def __init__(self, recording: Recording, scenario: Scenario, parks: bool = False) -> None:
        if scenario.trips != recording.scenario.trips:
            raise InputError(
                "--set changes which vehicles come, and the recording has only its own; "
                "run other traffic with `bilevel-cav simulate`"
            )
        self.recording, self.scenario, self._parks = recording, scenario, parks
        changed = scenario is not recording.scenario
        self.differences = Differences(scenario, recording.knows_deliveries, changed)
        self._coordinator = CoordinatorReplay(scenario, recording.backend, self.differences)
        self._trips = {trip.id: trip for trip in scenario.trips}
        self._names = {topics.namespace(name): name for name in self._trips}
        self._pilots: dict[str, MotionPlannerReplay] = {}

    def run(self, on_time: Callable[[float], None] = lambda _: None) -> None:
        """`on_time` is told how far it has come. Raises `InputError` if nothing can be compared."""
        general, own = list(GENERAL), list(SENSED)
        if self.differences.exact:
            general.append(topics.HEARD_INTENT)
            own += [topics.HEARD_TUNNEL, topics.HEARD_TRAFFIC]
        for topic, time, message in self.recording.records(self.recording.topics(general, own)):
            self._take(topic, time, message)
            if topic == topics.TRAFFIC:
                self._forget(time - FORGOTTEN)
                on_time(time)
        if not self.recording.bag.damage:  # or else the last cycles may be cut
            self._coordinator.close()
            self._forget(float("inf"))
        self.differences.close()
        if not self.differences.cycles:
            raise InputError(
                f"{self.recording.bag.path} holds no decision to compare; a replay needs "
                f"{', '.join(GENERAL[:3])} and each robot's {', '.join(SENSED)}"
            )

    def _take(self, topic: str, time: float, message: Any) -> None:
        if topic == topics.GROUND_TRUTH:
            self._coordinator.tick()
        elif topic == topics.HEARD_INTENT:
            self._coordinator.heard(time, message)
        elif topic == topics.INTENT:
            self._coordinator.sent(message)
            if message.vehicle_id in self._trips:
                self._pilot(message.vehicle_id).said(time, message)
        elif topic in (topics.TUNNEL, topics.TRAFFIC):
            self._coordinator.said(time, message)
            if not self.differences.exact:
                self._broadcast(time, message)
        else:
            pilot = self._pilot(self._names[topic.split("/")[1]])
            (pilot.said if isinstance(message, PARTS) else pilot.heard)(time, message)

    def _broadcast(self, time: float, message: FeasibleTunnel | Traffic) -> None:
        for name, pilot in self._pilots.items():
            if isinstance(message, Traffic) or message.vehicle_id == name:
                pilot.heard(time, message)

    def _pilot(self, name: str) -> MotionPlannerReplay:
        if name not in self._pilots:
            manners = self.recording.backend, self._parks, self.differences
            self._pilots[name] = MotionPlannerReplay(self.scenario, self._trips[name], *manners)
        return self._pilots[name]

    def _forget(self, time: float) -> None:
        for name in [name for name, pilot in self._pilots.items() if pilot.latest < time]:
            self._pilots.pop(name).close()
