"""The high level alone, as in the paper's simulations: every vehicle drives exactly its plan."""

from __future__ import annotations

import itertools
import math
import time
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from bilevel_cav.coordinator.conflicts import BlockPattern, ConflictTable
from bilevel_cav.coordinator.policies.registry import make_policy
from bilevel_cav.coordinator.policy import Booking, Policy, Request, Round
from bilevel_cav.model.columns import CROSSING_TIME
from bilevel_cav.model.jit import Array
from bilevel_cav.model.scenario import Scenario
from bilevel_cav.model.trips import Trip

ROW_PERIOD = 0.05  # s
ROUND_PERIOD = 0.5  # s of starts that one round grants, where traffic arrives over time
SLOT_TOLERANCE = 1e-9  # of a slot, for rounding
NO_HORIZON = 2**60  # a slot that no start reaches


@dataclass(frozen=True, slots=True, eq=False)
class Passage:
    """One vehicle's planned crossing. Times are seconds on the scenario's clock."""

    trip: Trip
    pattern: BlockPattern
    start: float  # when it passes its gate, which is before its entry and may be before 0

    @property
    def entry(self) -> float:
        return self.start + self.pattern.crossing.time_at(self.pattern.route.entry)

    @property
    def exit(self) -> float:
        return self.start + self.pattern.crossing.time_at(self.pattern.route.exit)

    def track(self) -> Array:
        """Return rows of time, the centre's x, y and yaw, and speed, all through the zone."""
        crossing = self.pattern.crossing
        route = self.pattern.route
        end = self.start + crossing.time_at(route.clear)
        first_row, last_row = math.floor(self.start / ROW_PERIOD), math.ceil(end / ROW_PERIOD)
        times = ROW_PERIOD * np.arange(first_row, last_row + 1)
        speeds = [rate for _, rate in map(crossing.progress, times - self.start)]
        centres = route.vehicle.centres(crossing.poses(times - self.start))
        return np.column_stack([times, centres, speeds])


@dataclass(frozen=True, eq=False)
class Schedule:
    """A tunnel for every vehicle of a scenario."""

    scenario: Scenario
    table: ConflictTable
    policy: Policy
    bookings: list[Booking]  # in the order granted
    durations: list[float]  # s of CPU time that the policy took in each round
    too_early: set[str] = field(default_factory=set)  # booked before they could be at their gate

    @cached_property
    def passages(self) -> list[Passage]:
        """In the order of `scenario.trips`."""
        booked = {booking.vehicle_id: booking for booking in self.bookings}
        return [
            Passage(trip, booked[trip.id].shape, booked[trip.id].start * self.table.slot)
            for trip in self.scenario.trips
        ]

    @property
    def passing_time(self) -> float:
        """From the first entry to the last exit."""
        last = max((passage.exit for passage in self.passages), default=0.0)
        return last - min((passage.entry for passage in self.passages), default=0.0)


def schedule(
    scenario: Scenario,
    policy: Policy | None = None,
    table: ConflictTable | None = None,
    report: Callable[[float], None] | None = None,
) -> Schedule:
    """Plan every crossing, with each `depart` as the earliest entry.

    Vehicles that all depart together are one batch. Otherwise each becomes known when it would
    have entered its arm. A `table` can be shared among scenarios that differ only in their
    traffic, seed, policy and `scheduling`. `report` is told the share that is done.
    """
    table = table or ConflictTable(scenario)
    result = Schedule(scenario, table, policy or make_policy(scenario), [], [])
    queues = queues_of(scenario, table)
    if len({trip.depart for trip in scenario.trips}) == 1:
        now = min(queue[0].earliest for queue in queues)
        result.bookings.extend(_run_round(result, Round(table, now, queues, (), batch=True)))
    else:
        for booking in _book_as_they_arrive(result, [deque(queue) for queue in queues]):
            result.bookings.append(booking)
            if report:
                report(len(result.bookings) / len(scenario.trips))
    return result


def queues_of(scenario: Scenario, table: ConflictTable) -> list[list[Request]]:
    """Return each lane's requests, in the order of departure."""
    lanes: dict[str, list[Request]] = {}
    for trip in scenario.trips:
        pattern = table.pattern(table.scenario.route(trip))
        gate_to_entry = pattern.crossing.time_at(pattern.route.entry)
        slot = math.ceil((trip.depart - gate_to_entry) / table.slot - SLOT_TOLERANCE)
        request = Request(trip.id, pattern, slot, slot, NO_HORIZON, trip.type)
        lanes.setdefault(pattern.lane, []).append(request)
    return list(lanes.values())


def _run_round(result: Schedule, round_: Round) -> list[Booking]:
    started = time.process_time()
    bookings = result.policy.place(round_)
    result.durations.append(time.process_time() - started)
    requests = {request.vehicle_id: request for queue in round_.queues for request in queue}
    result.too_early.update(
        each.vehicle_id for each in bookings if each.start < requests[each.vehicle_id].earliest
    )
    return bookings


def _book_as_they_arrive(result: Schedule, queues: list[deque[Request]]) -> Iterator[Booking]:
    """Run rounds until the queues are empty, and yield each booking as it is granted."""
    table = result.table
    granted: list[Booking] = []
    period = math.ceil(ROUND_PERIOD / table.slot)
    now = min((queue[0].wanted for queue in queues), default=0)
    patterns = {request.shape for queue in queues for request in queue}
    # A booking can conflict with a new one for this many seconds after its own end.
    retention = max(
        (p.warning_slots * table.slot - p.crossing.rows[0, CROSSING_TIME] for p in patterns),
        default=0.0,
    )
    while queues := [queue for queue in queues if queue]:
        now = max(now, min(queue[0].wanted for queue in queues))
        horizon = now + period - 1
        known = [list(_on_the_arm(queue, table, now, horizon)) for queue in queues]
        granted = [
            old for old in granted if (now - old.start) * table.slot < _end_time(old) + retention
        ]
        placed = _run_round(result, Round(table, now, [queue for queue in known if queue], granted))
        lanes = {queue[0].shape.lane: queue for queue in queues}
        for booking in placed:
            queue = lanes[booking.shape.lane]
            if booking.start <= horizon and queue[0].vehicle_id == booking.vehicle_id:
                queue.popleft()
                granted.append(booking)
                yield booking
        now += period


def _end_time(booking: Booking) -> float:
    """Return the seconds from a booking's start to the end of its crossing."""
    return booking.shape.crossing.rows[-1, CROSSING_TIME]


def _on_the_arm(
    queue: deque[Request], table: ConflictTable, now: int, horizon: int
) -> Iterator[Request]:
    """Yield the requests of the vehicles that have reached their arm, and found room on it."""
    route = queue[0].shape.route
    capacity = 1 + int(route.gate / (route.vehicle.length + table.scenario.following.gap))
    for request in itertools.islice(queue, capacity):
        if request.wanted > horizon + route.gate / route.cruise / table.slot:
            return
        yield replace(request, earliest=max(request.earliest, now), horizon=horizon)
