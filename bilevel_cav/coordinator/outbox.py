"""The messages that the coordinator sends: an answer to each vehicle, and the broadcast."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from bilevel_cav.coordinator.vehicle_entry import VehicleEntry
from bilevel_cav.model.columns import AUTHORITY_STATION, TRAFFIC_COLUMNS
from bilevel_cav.model.messages import FeasibleTunnel, Grant, Mode, Traffic, VehicleIntent
from bilevel_cav.model.scenario import Scenario

MAX_REFUSALS = 32  # that are answered in one cycle, and remembered
REFUSAL_MEMORY = 10.0  # s
MAX_REFUSED_ID_LENGTH = 64  # characters that are remembered; a refused id may be of any length
MAX_STAMP_AGE = 1e6  # s; keeps the stamp finite for a vehicle known only from the journal


class Refusal(NamedTuple):
    intent: VehicleIntent
    received: float  # s
    reason: str


class Outbox:
    """Builds and numbers the messages. `traffic` comes last in each cycle."""

    def __init__(self, scenario: Scenario) -> None:
        self._slot = scenario.grid.slot
        self._redundancy = scenario.redundancy
        self._sequence = 0
        self._unanswered: list[Refusal] = []
        self._recent: dict[str, tuple[float, str]] = {}  # time and reason by id, oldest first

    def refuse(self, now: float, intent: VehicleIntent, reason: str) -> None:
        """Note a refusal, for the operator and for this cycle's answers."""
        name = intent.vehicle_id[:MAX_REFUSED_ID_LENGTH]
        self._recent.pop(name, None)
        self._recent[name] = now, reason
        if len(self._recent) > MAX_REFUSALS:
            del self._recent[next(iter(self._recent))]
        repeated = any(other.intent.vehicle_id == intent.vehicle_id for other in self._unanswered)
        if len(self._unanswered) < MAX_REFUSALS and not repeated:
            self._unanswered.append(Refusal(intent, now, reason))

    def recent_refusals(self, now: float) -> dict[str, str]:
        return {
            name: reason
            for name, (received, reason) in self._recent.items()
            if now - received < REFUSAL_MEMORY
        }

    def answers(
        self, now: float, epoch: int, mode: Mode, entries: Iterable[VehicleEntry]
    ) -> list[FeasibleTunnel]:
        """Return an answer for each vehicle that is not silent, and for each refusal."""
        answers = [self._answer(now, epoch, mode, entry) for entry in entries if not entry.silent]
        for intent, received, reason in self._unanswered:
            answers.append(self._reply(now, epoch, intent, received, Grant.REFUSED, reason))
        return answers

    def traffic(
        self, now: float, epoch: int, mode: Mode, entries: Iterable[VehicleEntry]
    ) -> Traffic:
        """Return the broadcast, and drop this cycle's refusals, answered or not."""
        self._unanswered = []
        self._sequence += 1
        names = []
        rows = []
        for entry in entries:
            intent = entry.intent
            synchronised = intent.epoch == epoch and intent.clock_uncertainty < math.inf
            stamp = min(intent.stamp, entry.received) if synchronised else entry.received
            pose = intent.x, intent.y, intent.yaw
            size = intent.vehicle.length, intent.vehicle.width
            names.append(intent.vehicle_id)
            rows.append((max(stamp, now - MAX_STAMP_AGE), *pose, *size, intent.speed))
        vehicles = np.array(rows, dtype=float).reshape(-1, TRAFFIC_COLUMNS)
        return Traffic(epoch, self._sequence, now, mode, names, vehicles)

    def _answer(self, now: float, epoch: int, mode: Mode, entry: VehicleEntry) -> FeasibleTunnel:
        state, reason = _grant_state(entry, mode)
        tunnel = self._reply(now, epoch, entry.intent, entry.received, state, reason)
        tunnel.stops_to_turn = entry.stops_to_turn
        if entry.turn_order is not None:
            tunnel.next_movement, tunnel.rests = entry.turn_order
        offer = entry.offer
        if offer is not None and not entry.out:
            pattern = offer.booking.shape
            tunnel.version = offer.version
            tunnel.amendment = offer.amendment
            tunnel.start = offer.booking.start * self._slot
            tunnel.slack = pattern.slack * self._slot
            tunnel.longitudinal = self._redundancy.longitudinal
            tunnel.lateral = self._redundancy.lateral
            tunnel.crossing = pattern.crossing.rows
            tunnel.clearance = float(
                offer.authority[:, AUTHORITY_STATION].min(initial=offer.stop_station)
            )
            tunnel.authority = offer.authority
            tunnel.waits_for = offer.waits_for
        return tunnel

    def _reply(
        self,
        now: float,
        epoch: int,
        intent: VehicleIntent,
        received: float,
        state: Grant,
        reason: str,
    ) -> FeasibleTunnel:
        self._sequence += 1
        return FeasibleTunnel(
            intent.vehicle_id,
            intent.boot,
            epoch,
            self._sequence,
            sent=now,
            echo=intent.sent,
            echo_received=received,
            state=state,
            reason=reason,
        )


def _grant_state(entry: VehicleEntry, mode: Mode) -> tuple[Grant, str]:
    """Return what a vehicle is told, and why."""
    if entry.out:
        return Grant.RELEASED, entry.wait_reason
    if entry.offer is None:
        if entry.id_conflict is not None:
            return Grant.REFUSED, entry.id_conflict
        return Grant.WAITING, entry.wait_reason
    if entry.offer.recall_reason is not None:
        return Grant.RECALLED, entry.offer.recall_reason
    if mode != Mode.RUNNING:
        return Grant.RECALLED, "the run is stopped"
    return Grant.GRANTED, ""
