"""A run's figures, worked out from its messages as they come."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from bilevel_cav.analysis.metrics.compliance import Compliance
from bilevel_cav.analysis.metrics.contacts import Contacts
from bilevel_cav.analysis.metrics.footage import Footage
from bilevel_cav.analysis.metrics.journey import Journey
from bilevel_cav.analysis.metrics.series import Durations
from bilevel_cav.analysis.metrics.timeline import Timeline
from bilevel_cav.model import topics
from bilevel_cav.model.jit import Array, Indices
from bilevel_cav.model.messages import (
    FeasibleTunnel,
    GroundTruth,
    Surroundings,
    Timing,
    Traffic,
    Trajectory,
    VehicleIntent,
)
from bilevel_cav.model.scenario import Scenario

PLANNED = "schedule"  # the backend of a run that was planned and not driven
OWN_CLOCK = ("gazebo", "hardware")  # backends whose coordinator is not on the scenario's clock
WINDOW = 10.0  # s of poses that are measured together; across a longer silence none is assumed
GENERAL_TOPICS = (topics.GROUND_TRUTH, topics.INTENT, topics.TUNNEL, topics.TRAFFIC, topics.TIMING)
ROBOT_TOPICS = (topics.TRAJECTORY, topics.SURROUNDINGS)


class Measurement:
    """Give it every record with `add`, and then `close` it. It ignores what it has no use for.

    It keeps a window of poses and a sketch of each vehicle, however long the run. `on_rows` is
    given each window: the rows' places in the scenario's trips, and their time, pose and speed.
    `estimated` says that the poses are the vehicles' own, for want of ground truth.
    """

    def __init__(
        self,
        scenario: Scenario,
        backend: str = "simulate",
        estimated: bool = False,
        on_rows: Callable[[Indices, Array], None] | None = None,
    ) -> None:
        self.scenario, self.backend, self._on_rows = scenario, backend, on_rows
        self.planned, self.estimated = backend == PLANNED, estimated
        # A plan ignores the scenario's obstacles, and in a laboratory only the sensors know them.
        self.obstacles = () if self.planned or backend == "hardware" else scenario.obstacles
        self.journeys = [Journey(scenario, trip, self.planned) for trip in scenario.trips]
        self.contacts = Contacts(scenario, self.obstacles, self.planned)
        self.keeping, self.footage = Compliance(scenario, estimated), Footage(scenario)
        self.timeline = Timeline(math.inf if self.planned else scenario.protocol.silence)
        self.coordinator, self.planner = Durations(), Durations()
        self.reasons: dict[str, str] = {}  # the last word of each vehicle
        self.end = -math.inf  # the time of the latest poses
        self._places = {trip.id: n for n, trip in enumerate(scenario.trips)}
        self._namespaces = {topics.namespace(name): name for name in self._places}
        self._frames: list[GroundTruth] = []
        self._measured = -math.inf  # the time of the last poses of the window before
        self._present: set[int] = set()
        self._offsets: dict[int, float] = {}  # of each epoch's clock from the scenario's
        self._handlers: dict[str, Callable[[float, Any], None]] = {
            topics.GROUND_TRUTH: self._poses,
            topics.INTENT: self._intent,
            topics.TUNNEL: self._tunnel,
            topics.TRAFFIC: self._traffic,
            topics.TIMING: self._timing,
        }

    def add(self, topic: str, time: float, message: Any) -> None:
        if handler := self._handlers.get(topic):
            handler(time, message)
        elif isinstance(message, (Trajectory, Surroundings)):
            if (name := self._namespaces.get(topic[1:].partition("/")[0])) is None:
                return
            if isinstance(message, Surroundings):
                self.footage.see(name, message)
            else:
                self.footage.plan(time, name, self.journeys[self._places[name]].vehicle, message)

    def close(self) -> None:
        self._measure()
        self.timeline.close(self.end)
        for (name, other), time in self.contacts.collisions.items():
            self.timeline.add(time, "collision", name, f"touches {other}")
        for time, name in self.keeping.violations:
            self.timeline.add(time, "violation", name, "in the zone, and outside its tunnel")
        for time, name in self.keeping.strandings:
            self.timeline.add(time, "stranding", name, "outside its tunnel, on declared ground")
        for fault in () if self.planned or self.backend == "hardware" else self.scenario.faults:
            start = fault.at
            if fault.vehicle is not None and fault.after_entry is not None:
                entry = self.journeys[self._places[fault.vehicle]].entry
                start = None if entry is None else entry + fault.after_entry
            if start is not None and start <= self.end:
                lasting = f" for {fault.duration:g} s" if fault.duration else ""
                text = fault.kind.replace("_", " ") + lasting
                self.timeline.add(start, "fault", fault.vehicle or "", text)

    def _poses(self, _: float, frame: GroundTruth) -> None:
        if not self.end + 1e-4 < frame.stamp < math.inf:
            return
        if self._frames and frame.stamp > self._frames[0].stamp + WINDOW:
            self._measure()
        if frame.stamp > self.end + WINDOW:
            self._measured = -math.inf
        self._frames.append(frame)
        self.end = frame.stamp

    def _intent(self, time: float, intent: VehicleIntent) -> None:
        if (place := self._places.get(intent.vehicle_id)) is None:
            return
        self.keeping.claim(time, intent)
        self.timeline.intent(time, intent)
        self.reasons[intent.vehicle_id] = intent.reason
        journey = self.journeys[place]
        if intent.movement != journey.trip.movement and journey.entry is None:
            junction = self.scenario.junction  # an operator has assigned it another way
            if movement := junction.movements.get(intent.movement):
                road = junction.lanes[movement.source].road
                journey.trip = dataclasses.replace(
                    journey.trip, road=road, maneuver=movement.maneuver, movement=movement.id
                )

    def _tunnel(self, time: float, tunnel: FeasibleTunnel) -> None:
        if tunnel.vehicle_id in self._places:
            offset = self._offset(time, tunnel)
            if tunnel.version and self.keeping.offer(tunnel, offset):
                self.timeline.offer(time, tunnel, tunnel.start + offset)
            self.timeline.answer(time, tunnel)

    def _traffic(self, time: float, traffic: Traffic) -> None:
        self._offset(time, traffic)
        self.timeline.traffic(time, traffic)

    def _offset(self, time: float, message: FeasibleTunnel | Traffic) -> float:
        """The message that took the least time to be recorded tells best how the clocks differ."""
        if self.backend not in OWN_CLOCK:
            return 0.0
        offset = min(self._offsets.get(message.epoch, math.inf), time - message.sent)
        self._offsets[message.epoch] = offset
        return offset

    def _timing(self, time: float, timing: Timing) -> None:
        durations = self.coordinator if timing.source == "coordinator" else self.planner
        durations.add(time, timing.duration)

    def _measure(self) -> None:
        frames, self._frames = self._frames, []
        if not frames:
            return
        names = (name for frame in frames for name in frame.vehicle_ids)
        owners = np.array([self._places.get(name, -1) for name in names], dtype=np.int64)
        times = np.repeat([f.stamp for f in frames], [len(f.vehicle_ids) for f in frames])
        rows = np.column_stack([times, np.concatenate([f.vehicles.reshape(-1, 4) for f in frames])])
        sound = (owners >= 0) & (np.abs(rows) < 1e12).all(axis=1)
        owners, rows = owners[sound], rows[sound].round(4)  # as trajectories.csv has them
        if self._on_rows:
            self._on_rows(owners, rows)
        present = set(owners.tolist())
        parts = [self._follow(place, rows[owners == place]) for place in sorted(present)]
        if parts:
            self.contacts.add(*map(np.concatenate, zip(*parts, strict=True)))
        for place in self._present - present:
            self.keeping.forget(self.journeys[place].trip.id)
            self.footage.forget(self.journeys[place].trip.id)
        self._present, self._measured = present, float(np.round(frames[-1].stamp, 4))

    def _follow(self, place: int, rows: Array) -> tuple[Indices, Indices, Array]:
        journey = self.journeys[place]
        name, vehicle = journey.trip.id, journey.vehicle
        self.footage.hold(name, vehicle, self.keeping.held(name))
        self.keeping.judge(name, vehicle, rows)
        ticks, bodies = journey.follow(rows, self._measured)
        return ticks, np.full(len(ticks), place, dtype=np.int64), bodies
