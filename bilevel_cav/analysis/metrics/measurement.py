"""A run's figures, worked out from its messages as they come."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from bilevel_cav.analysis.metrics.compliance import Compliance
from bilevel_cav.analysis.metrics.contacts import Contacts
from bilevel_cav.analysis.metrics.encroachment import Encroachment
from bilevel_cav.analysis.metrics.journey import Journey, Stretch
from bilevel_cav.analysis.metrics.series import Durations
from bilevel_cav.analysis.metrics.snapshots import Snapshots
from bilevel_cav.analysis.metrics.timeline import Timeline
from bilevel_cav.model import topics
from bilevel_cav.model.columns import TRUTH_COLUMNS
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
WINDOW = 10.0  # s of poses that are measured together; a longer gap is not interpolated
DECIMALS = 4  # of each sample, as trajectories.csv has them
LEAST_FRAME_GAP = 1e-4  # s; frames any closer could round to the same time
LARGEST_VALUE = 1e12  # a sample with a larger number, or a NaN, is dropped
UNKNOWN = -1  # in place of a trip's index
GENERAL_TOPICS = (topics.GROUND_TRUTH, topics.INTENT, topics.TUNNEL, topics.TRAFFIC, topics.TIMING)
ROBOT_TOPICS = (topics.TRAJECTORY, topics.SURROUNDINGS)


class Measurement:
    """Give it every message with `add`, and then `close` it. It ignores other topics.

    It keeps one window of poses and a simplified track of each vehicle, however long the run.
    `on_samples` is given each window: each sample's index in the scenario's trips, and the samples.
    `estimated` says that the poses are the vehicles' own estimates, and not ground truth.
    """

    def __init__(
        self,
        scenario: Scenario,
        backend: str = "simulate",
        estimated: bool = False,
        on_samples: Callable[[Indices, Array], None] | None = None,
    ) -> None:
        self.scenario = scenario
        self.backend = backend
        self.planned = backend == PLANNED
        self.estimated = estimated
        # The scenario's obstacles and faults happen neither in a plan nor on hardware.
        simulated = not self.planned and backend != "hardware"
        self.obstacles = scenario.obstacles if simulated else ()
        self._faults = scenario.faults if simulated else ()
        self.journeys = [Journey(scenario, trip, self.planned) for trip in scenario.trips]
        self.contacts = Contacts(scenario, self.obstacles, self.planned)
        self.compliance = Compliance(scenario, estimated)
        self.snapshots = Snapshots(scenario)
        self.timeline = Timeline(math.inf if self.planned else scenario.protocol.silence)
        self.coordinator_cycles = Durations()
        self.planner_cycles = Durations()
        self.reasons: dict[str, str] = {}  # from each vehicle's latest intent
        self.end = -math.inf  # the time of the latest poses
        self.overruled: dict[int, int] = {}  # the bookings that each epoch's coordinator replaced
        self._encroachment = Encroachment(scenario.junction)
        self._on_samples = on_samples
        self._indices = {trip.id: n for n, trip in enumerate(scenario.trips)}
        self._names_by_namespace = {topics.namespace(name): name for name in self._indices}
        self._window: list[GroundTruth] = []
        self._previous_end = -math.inf  # the time of the last poses of the window before
        self._present: set[int] = set()  # the trips in the window before
        self._clock_offsets: dict[int, float] = {}  # from each epoch's clock to the scenario's
        self._handlers: dict[str, Callable[[float, Any], None]] = {
            topics.GROUND_TRUTH: self._add_frame,
            topics.INTENT: self._add_intent,
            topics.TUNNEL: self._add_tunnel,
            topics.TRAFFIC: self._add_traffic,
            topics.TIMING: self._add_timing,
        }

    def add(self, topic: str, time: float, message: Any) -> None:
        if handler := self._handlers.get(topic):
            handler(time, message)
        elif isinstance(message, (Trajectory, Surroundings)):
            namespace, _, _ = topic[1:].partition("/")
            name = self._names_by_namespace.get(namespace)
            if name is None:
                return
            if isinstance(message, Surroundings):
                self.snapshots.add_surroundings(name, message)
            else:
                vehicle = self.journeys[self._indices[name]].vehicle
                self.snapshots.add_plan(time, name, vehicle, message)

    def close(self) -> None:
        """Measure the last window, and complete the timeline."""
        self._measure_window()
        self.timeline.close(self.end)
        for (name, other), time in self.contacts.collisions.items():
            self.timeline.add(time, "collision", name, f"touches {other}")
        for time, name in self.compliance.violations:
            self.timeline.add(time, "violation", name, "in the zone, and outside its tunnel")
        for time, name in self.compliance.strandings:
            self.timeline.add(time, "stranding", name, "it has had to stop in the zone")
        self._list_faults()

    def _list_faults(self) -> None:
        for fault in self._faults:
            start = fault.at
            if fault.vehicle is not None and fault.after_entry is not None:
                entry = self.journeys[self._indices[fault.vehicle]].entry
                start = None if entry is None else entry + fault.after_entry
            if start is not None and start <= self.end:
                lasting = f" for {fault.duration:g} s" if fault.duration else ""
                text = fault.kind.replace("_", " ") + lasting
                self.timeline.add(start, "fault", fault.vehicle or "", text)

    def _add_frame(self, _: float, frame: GroundTruth) -> None:
        if not self.end + LEAST_FRAME_GAP < frame.stamp < math.inf:
            return
        if self._window and frame.stamp > self._window[0].stamp + WINDOW:
            self._measure_window()
        if frame.stamp > self.end + WINDOW:
            self._previous_end = -math.inf
        self._window.append(frame)
        self.end = frame.stamp

    def _add_intent(self, time: float, intent: VehicleIntent) -> None:
        index = self._indices.get(intent.vehicle_id)
        if index is None:
            return
        self.compliance.add_intent(time, intent)
        self.timeline.add_intent(time, intent)
        self.reasons[intent.vehicle_id] = intent.reason
        journey = self.journeys[index]
        if intent.movement != journey.trip.movement and journey.entry is None:
            self._reassign(journey, intent.movement)

    def _reassign(self, journey: Journey, movement_id: str) -> None:
        """Follow an operator who has assigned the vehicle another movement."""
        junction = self.scenario.junction
        if movement := junction.movements.get(movement_id):
            road = junction.lanes[movement.source].road
            journey.passages[0].trip = dataclasses.replace(
                journey.trip, road=road, maneuver=movement.maneuver, movement=movement.id
            )

    def _add_tunnel(self, time: float, tunnel: FeasibleTunnel) -> None:
        if tunnel.vehicle_id in self._indices:
            offset = self._update_clock_offset(time, tunnel)
            if tunnel.version and self.compliance.add_offer(tunnel, offset):
                self.timeline.add_offer(time, tunnel, tunnel.start + offset)
            self.timeline.add_reply(time, tunnel)
            self.snapshots.add_terms(time, tunnel, offset)

    def _add_traffic(self, time: float, traffic: Traffic) -> None:
        self._update_clock_offset(time, traffic)
        self.timeline.add_traffic(time, traffic)
        self.overruled[traffic.epoch] = max(self.overruled.get(traffic.epoch, 0), traffic.overruled)

    def _update_clock_offset(self, time: float, message: FeasibleTunnel | Traffic) -> float:
        """Return the coordinator's clock offset, as given by the message with the least latency."""
        if self.backend not in OWN_CLOCK:
            return 0.0
        offset = min(self._clock_offsets.get(message.epoch, math.inf), time - message.sent)
        self._clock_offsets[message.epoch] = offset
        return offset

    def _add_timing(self, time: float, timing: Timing) -> None:
        cycles = self.coordinator_cycles if timing.source == "coordinator" else self.planner_cycles
        cycles.add(time, timing.duration)

    def _measure_window(self) -> None:
        frames = self._window
        if not frames:
            return
        self._window = []
        owners, samples = self._samples_of(frames)
        if self._on_samples:
            self._on_samples(owners, samples)
        present = set(owners.tolist())
        stretches = [
            (index, stretch)
            for index in sorted(present)
            for stretch in self._measure_trip(index, samples[owners == index])
        ]
        if stretches:
            self.contacts.add(
                np.concatenate([each.ticks for _, each in stretches]),
                np.concatenate([np.full_like(each.ticks, index) for index, each in stretches]),
                np.concatenate([each.bodies for _, each in stretches]),
            )
            self._encroachment.add([each for _, each in stretches])
        for index in self._present - present:
            name = self.journeys[index].trip.id
            self.compliance.forget(name)
            self.snapshots.forget(name)
        self._present = present
        self._previous_end = float(np.round(frames[-1].stamp, DECIMALS))

    def _samples_of(self, frames: list[GroundTruth]) -> tuple[Indices, Array]:
        """Return the index of each valid sample's trip, and those samples."""
        names = (name for frame in frames for name in frame.vehicle_ids)
        owners = np.array([self._indices.get(name, UNKNOWN) for name in names], dtype=np.int64)
        counts = [len(frame.vehicle_ids) for frame in frames]
        times = np.repeat([frame.stamp for frame in frames], counts)
        states = np.concatenate([frame.vehicles.reshape(-1, TRUTH_COLUMNS) for frame in frames])
        samples = np.column_stack([times, states])
        valid = (owners != UNKNOWN) & (np.abs(samples) < LARGEST_VALUE).all(axis=1)
        return owners[valid], samples[valid].round(DECIMALS)

    def _measure_trip(self, index: int, samples: Array) -> list[Stretch]:
        """Measure one vehicle's part of a window."""
        journey = self.journeys[index]
        name = journey.trip.id
        self.snapshots.add_tunnels(name, journey.vehicle, self.compliance.held_tunnels(name))
        self.compliance.check(name, journey.vehicle, samples)
        return journey.add(samples, self._previous_end)
