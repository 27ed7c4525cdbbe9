"""The roadside coordinator: hears intents, and grants tunnels.

Its one promise: granted space stays held until its vehicle gives it back or is known to be out.
"""

from __future__ import annotations

import math

import numpy as np

from bilevel_cav.coordinator.conflicts import ConflictTable
from bilevel_cav.coordinator.holds import find_holds, review_offers
from bilevel_cav.coordinator.journal import Journal, JournalEntry, State
from bilevel_cav.coordinator.leader_election import LeaderElection
from bilevel_cav.coordinator.policy import Booking, Policy
from bilevel_cav.coordinator.scheduler import Scheduler, lanes_of, recall_overtakers
from bilevel_cav.coordinator.status import Status, VehicleStatus
from bilevel_cav.coordinator.validation import MAX_EPOCH
from bilevel_cav.coordinator.vehicle_entry import Offer, VehicleEntry
from bilevel_cav.coordinator.vehicle_registry import VehicleRegistry
from bilevel_cav.model.columns import CROSSING_TIME
from bilevel_cav.model.errors import InputError
from bilevel_cav.model.messages import FeasibleTunnel, Grant, Mode, Traffic, VehicleIntent
from bilevel_cav.model.scenario import Scenario

GATHER = 0.3  # s before the first grant, so that vehicles which start together are ordered together
MAX_REFUSALS = 32  # that are answered in one round, and remembered
REFUSAL_MEMORY = 10.0  # s


class Coordinator:
    """Call `hear` for each message and `step` every period, with one steady clock.

    If `held`, nothing is granted until `start`. `epoch` is the least epoch to use, which keeps
    apart coordinators that share no journal.
    """

    def __init__(
        self,
        scenario: Scenario,
        policy: Policy,
        journal: Journal,
        now: float,
        held: bool = False,
        epoch: int = 0,
    ) -> None:
        state = journal.load()
        self.table = ConflictTable(scenario)
        self.epoch = max(state.epoch + 1, epoch)
        self._scenario, self._journal, self._held = scenario, journal, held
        self._roster = VehicleRegistry(scenario, state)
        self._booker = Scheduler(self.table, policy)
        self._rivals = LeaderElection(now, scenario.protocol.silence, state.epoch)
        self._leading, self._started, self._stopped = False, not held, state.stopped
        self._interrupted = set(self._roster.records) if state.started else set()
        self._served = False  # whether anybody has been granted a tunnel since the start
        self._awaited: set[str] = set()
        self._spent: list[Booking] = []  # of vehicles that are out, which others must follow
        self._open_from = math.inf
        self._sequence = self._version = 0
        self._refusals: dict[str, tuple[float, str]] = {}
        self._replies: list[tuple[VehicleIntent, float, str]] = []
        self._saved: object = None
        self._journalled = state.epoch

    @property
    def mode(self) -> Mode:
        if not self._leading:
            return Mode.STANDBY
        if self._stopped:
            return Mode.EMERGENCY_STOP
        return Mode.RUNNING if self._started else Mode.HELD

    def hear(self, now: float, message: VehicleIntent | Traffic) -> None:
        if isinstance(message, Traffic):
            if self._rivals.hear(now, message, self.epoch, self._leading):
                self._leading = False
            return
        try:
            record = self._roster.admit(now, message, self.epoch)
        except InputError as refusal:
            self._refuse(now, message, str(refusal))
            return
        if record is not None:
            self._awaited.discard(message.vehicle_id)
            if (message.vehicle_id, message.boot) in self._interrupted:
                self._started, self._served, self._interrupted = True, True, set()
            if record.offer:
                self._close_if_answered(record, record.offer)

    def step(self, now: float) -> tuple[list[FeasibleTunnel], Traffic]:
        """Return an answer for every vehicle that is heard, and the broadcast."""
        if not self._leading and self._rivals.may_lead(now):
            self._lead()
        self._spent += self._roster.review(now, self.epoch)
        tunnels = []
        if self._leading:
            self._decide(now)
            self._write_down()
            tunnels = [self._answer(now, record) for record in self._roster if not record.silent]
            tunnels += [
                self._reply(now, intent, heard, Grant.REFUSED, reason)
                for intent, heard, reason in self._replies
            ]
        self._replies = []
        return tunnels, self._traffic(now)

    def start(self) -> None:
        """Let a held run begin."""
        self._started = True

    def emergency_stop(self) -> None:
        """Stop every vehicle until `resume`, through restarts too."""
        self._stopped = True
        self._write_down()

    def resume(self) -> None:
        self._stopped = False
        self._write_down()

    def release(self, now: float, vehicle_id: str) -> None:
        """Free the space of a silent vehicle, on the operator's word that it has been removed."""
        records = [record for record in self._roster if record.intent.vehicle_id == vehicle_id]
        silent = [r for r in records if now - r.heard > self._scenario.protocol.silence]
        if not silent and vehicle_id not in self._awaited:
            raise InputError(
                f"{vehicle_id} is still heard; switch it off and take it away first"
                if records
                else f"the coordinator knows no vehicle {vehicle_id!r}"
            )
        self._awaited.discard(vehicle_id)
        for record in silent:
            self._roster.retire(record)

    def status(self, now: float) -> Status:
        return Status(
            self.mode,
            self.epoch,
            self._rivals.present(now),
            [VehicleStatus.of(record, now, self.epoch) for record in self._roster],
            sorted(self._awaited),
            {name: why for name, (at, why) in self._refusals.items() if now - at < REFUSAL_MEMORY},
            self._booker.overruled,
        )

    def _lead(self) -> None:
        """Begin an epoch. Every tunnel from before it is foreign, and holds its whole path."""
        heard = [r.intent.epoch for r in self._roster if r.intent.epoch < MAX_EPOCH // 2]
        self.epoch = max(self.epoch, 1 + max(self._rivals.highest, self._journalled, *heard))
        for record in self._roster:
            record.offer = None
        if rival := self._rivals.last:
            known = {record.intent.vehicle_id for record in self._roster}
            known.update(name for name, _ in self._roster.retired)
            self._awaited = set(rival.vehicle_ids) - known
            self._stopped |= rival.mode == Mode.EMERGENCY_STOP
            self._started |= rival.mode == Mode.RUNNING
        self._leading, self._rivals.last = True, None

    def _close_if_answered(self, record: VehicleEntry, offer: Offer) -> None:
        intent = record.intent
        answered = intent.epoch == self.epoch and intent.answered >= offer.version
        holds = (intent.held_epoch, intent.held_version) == (self.epoch, offer.version)
        if record.out:
            self._spent.append(offer.booking)
            record.offer = None
        elif answered and not holds:
            record.offer, record.former = None, offer.booking

    def _decide(self, now: float) -> None:
        table, roster = self.table, self._roster
        slot = math.floor(now / table.slot + 1e-6)
        self._spent = [
            booking
            for booking in self._spent
            if booking.start * table.slot + booking.shape.crossing.rows[-1, CROSSING_TIME] > now
        ]
        if self._held and self._served and all(record.out for record in roster):
            self._started = self._served = False
        holds = find_holds(roster, table, self.epoch, slot)
        lanes = lanes_of(roster, self.epoch, now)
        running = self.mode == Mode.RUNNING and not self._awaited
        self._open_from = min(self._open_from, now + GATHER) if running else math.inf
        if now >= self._open_from:
            granted = [record.offer.booking for record in roster if record.offer] + self._spent
            for record, booking in self._booker.book(now, lanes, granted, holds):
                self._version, self._served = self._version + 1, True
                record.offer = Offer(booking, self._version, record.intent.amendment)
        review_offers([record for record in roster if record.offer], holds, table, slot)
        recall_overtakers(lanes)

    def _write_down(self) -> None:
        """Save the journal if a restart would need it. Nothing is sent before this returns."""
        roster, epoch = self._roster, self.epoch
        claims = [record for record in roster if record.claims(epoch)]
        mark = (
            (epoch, self._leading, self._started, self._stopped),
            [(r, r.offer, r.intent.amendment, len(r.intent.standing) > 0) for r in claims],
        )
        if mark == self._saved:
            return
        self._journalled = epoch if self._leading else self._journalled
        left = [(r.intent.vehicle_id, r.intent.boot, r.intent.sequence) for r in roster if r.out]
        self._journal.save(
            State.model_construct(
                epoch=self._journalled,
                started=self._started,
                stopped=self._stopped,
                claims=[
                    JournalEntry.of(
                        r.intent, (r.intent.epoch or epoch) if _may_move(r, epoch) else 0
                    )
                    for r in claims
                ],
                retired=[(*key, last) for key, last in roster.retired.items()] + left,
            )
        )
        self._saved = mark

    def _refuse(self, now: float, intent: VehicleIntent, reason: str) -> None:
        name = intent.vehicle_id[:64]
        self._refusals.pop(name, None)
        self._refusals[name] = now, reason
        if len(self._refusals) > MAX_REFUSALS:
            del self._refusals[next(iter(self._refusals))]
        again = any(other.vehicle_id == intent.vehicle_id for other, _, _ in self._replies)
        if len(self._replies) < MAX_REFUSALS and not again:
            self._replies.append((intent, now, reason))

    def _answer(self, now: float, record: VehicleEntry) -> FeasibleTunnel:
        offer, heard = record.offer, (now, record.intent, record.heard)
        if record.out:
            return self._reply(*heard, Grant.RELEASED, "")
        if offer is None:
            state = Grant.REFUSED if record.twin else Grant.WAITING
            return self._reply(*heard, state, record.twin or record.waits)
        recall = offer.recall or ("" if self.mode == Mode.RUNNING else "the run is stopped")
        tunnel = self._reply(*heard, Grant.RECALLED if recall else Grant.GRANTED, recall)
        shape, room = offer.booking.shape, self._scenario.redundancy
        tunnel.version, tunnel.amendment = offer.version, offer.amendment
        tunnel.start = offer.booking.start * self.table.slot
        tunnel.slack = shape.slack * self.table.slot
        tunnel.longitudinal, tunnel.lateral = room.longitudinal, room.lateral
        tunnel.crossing, tunnel.clearance = shape.crossing.rows, offer.clearance
        return tunnel

    def _reply(
        self, now: float, intent: VehicleIntent, heard: float, state: Grant, reason: str
    ) -> FeasibleTunnel:
        self._sequence += 1
        sender = self.epoch, self._sequence, now
        return FeasibleTunnel(
            intent.vehicle_id, intent.boot, *sender, intent.sent, heard, state, reason=reason
        )

    def _traffic(self, now: float) -> Traffic:
        self._sequence += 1
        names, rows = [], []
        for record in self._roster if self._leading else ():
            intent = record.intent
            timed = intent.epoch == self.epoch and intent.clock_uncertainty < math.inf
            stamp = min(intent.stamp, record.heard) if timed else record.heard
            size = intent.vehicle.length, intent.vehicle.width
            names.append(intent.vehicle_id)
            pose = intent.x, intent.y, intent.yaw
            rows.append((max(stamp, now - 1e6), *pose, *size, intent.speed))
        vehicles = np.array(rows, dtype=float).reshape(-1, 7)
        return Traffic(self.epoch, self._sequence, now, self.mode, names, vehicles)


def _may_move(record: VehicleEntry, epoch: int) -> bool:
    return record.offer is not None or record.foreign(epoch)
