"""The roadside coordinator: receives intents, and grants tunnels.

Its invariant: granted space stays held until its vehicle gives it back or is known to be out.
"""

from __future__ import annotations

import math

from bilevel_cav.coordinator.conflicts import ConflictTable
from bilevel_cav.coordinator.fail_safe import FailSafe
from bilevel_cav.coordinator.holds import find_holds, review_offers
from bilevel_cav.coordinator.journal import Journal, JournalEntry, JournalState
from bilevel_cav.coordinator.leader_election import LeaderElection
from bilevel_cav.coordinator.outbox import Outbox
from bilevel_cav.coordinator.policy import Booking, Policy
from bilevel_cav.coordinator.scheduler import SLOT_ROUNDING, Scheduler, lanes_of, recall_overtakers
from bilevel_cav.coordinator.status import Status, VehicleStatus
from bilevel_cav.coordinator.turns import Turns
from bilevel_cav.coordinator.validation import MAX_ADOPTED_EPOCH
from bilevel_cav.coordinator.vehicle_entry import Offer, VehicleEntry
from bilevel_cav.coordinator.vehicle_registry import VehicleRegistry
from bilevel_cav.model.columns import CROSSING_TIME
from bilevel_cav.model.errors import InputError
from bilevel_cav.model.messages import FeasibleTunnel, Mode, Stage, Traffic, VehicleIntent
from bilevel_cav.model.scenario import Scenario

GATHER_TIME = 0.3  # s before the first grant, so that all who start together are ordered at once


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
        self._scenario = scenario
        self._registry = VehicleRegistry(scenario, state)
        self._scheduler = Scheduler(self.table, policy)
        self._fail_safe = FailSafe(self.table) if self.table.fail_safe else None
        self._election = LeaderElection(now, scenario.protocol.silence, state.epoch)
        self._outbox = Outbox(scenario)
        self._turns = Turns(scenario, state, can_go_home=held)

        self._leading = False
        self._needs_start = held
        self._started = not held
        self._starts = 0  # orders of the operator that let resting vehicles go
        self._stopped = state.stopped
        # The vehicles of a run that a restart interrupted. It goes on once one of them is heard.
        self._interrupted = set(self._registry.entries) if state.started else set()
        self._has_granted = False  # since the start of this run
        self._awaited: set[str] = set()  # ids that the previous leader knew, and not yet heard
        self._grant_from = math.inf  # s

        self._offer_version = 0
        self._departed: list[Booking] = []  # of vehicles that are out, which others must follow

        self._journal = journal
        self._saved_epoch = state.epoch
        self._saved_fingerprint: object = None

    @property
    def mode(self) -> Mode:
        if not self._leading:
            return Mode.STANDBY
        if self._stopped:
            return Mode.EMERGENCY_STOP
        return Mode.RUNNING if self._started else Mode.HELD

    def hear(self, now: float, message: VehicleIntent | Traffic) -> None:
        if isinstance(message, Traffic):
            if self._election.hear(now, message, self.epoch, self._leading):
                self._leading = False
            return
        try:
            entry = self._registry.admit(now, message, self.epoch)
        except InputError as refusal:
            self._outbox.refuse(now, message, str(refusal))
            return
        if entry is None:
            return
        self._awaited.discard(message.vehicle_id)
        if (message.vehicle_id, message.boot) in self._interrupted:
            self._started = True
            self._has_granted = True
            self._interrupted = set()
        if entry.offer:
            self._close_if_answered(entry, entry.offer)

    def step(self, now: float) -> tuple[list[FeasibleTunnel], Traffic]:
        """Return an answer for every vehicle that is heard, and the broadcast."""
        if not self._leading and self._election.may_lead(now):
            self._take_lead()
        self._departed += self._registry.review(now, self.epoch)
        if not self._leading:
            return [], self._outbox.traffic(now, self.epoch, self.mode, ())
        self._update_offers(now)
        self._save_journal()
        answers = self._outbox.answers(now, self.epoch, self.mode, self._registry)
        traffic = self._outbox.traffic(now, self.epoch, self.mode, self._registry)
        traffic.starts = self._starts
        traffic.lap = self._turns.lap
        traffic.overruled = self._scheduler.overruled
        return answers, traffic

    def start(self) -> None:
        """Let a held run begin."""
        self._started = True
        self._starts += 1

    def home(self) -> None:
        """Send every vehicle back to its mark, once it has finished its crossing."""
        self._starts += self._turns.go_home(list(self._registry))
        self._started = True
        self._has_granted = True

    def emergency_stop(self) -> None:
        """Stop every vehicle until `resume`, through restarts too."""
        self._stopped = True
        self._save_journal()

    def resume(self) -> None:
        self._stopped = False
        self._save_journal()

    def release(self, now: float, vehicle_id: str) -> None:
        """Free the space of a silent vehicle, which the operator says has been removed."""
        boots = [entry for entry in self._registry if entry.intent.vehicle_id == vehicle_id]
        silence = self._scenario.protocol.silence
        silent = [entry for entry in boots if now - entry.received > silence]
        unheard = not boots and any(each.id == vehicle_id for each in self._scenario.vehicles)
        if not (silent or unheard or vehicle_id in self._awaited):
            raise InputError(
                f"{vehicle_id} is still heard; switch it off and take it away first"
                if boots
                else f"the coordinator knows no vehicle {vehicle_id!r}"
            )
        self._awaited.discard(vehicle_id)
        self._turns.excused.add(vehicle_id)
        for entry in silent:
            self._registry.retire(entry)

    def status(self, now: float) -> Status:
        return Status(
            self.mode,
            self.epoch,
            self._election.other_present(now),
            [VehicleStatus.of(entry, now, self.epoch) for entry in self._registry],
            sorted(self._awaited),
            self._outbox.recent_refusals(now),
            self._scheduler.overruled,
            self._turns.homing,
        )

    def _take_lead(self) -> None:
        """Begin an epoch. Earlier tunnels have unknown timing, so their paths stay blocked."""
        registry = self._registry
        followed = [e.intent.epoch for e in registry if e.intent.epoch < MAX_ADOPTED_EPOCH]
        highest = max(self._election.highest_epoch, self._saved_epoch, *followed)
        self.epoch = max(self.epoch, highest + 1)
        for entry in registry:
            entry.offer = None
        previous = self._election.leader_broadcast
        if previous is not None:
            known = {name for name, _ in (*registry.entries, *registry.retired)}
            self._awaited = set(previous.vehicle_ids) - known
            self._stopped |= previous.mode == Mode.EMERGENCY_STOP
            self._started |= previous.mode == Mode.RUNNING
        self._election.leader_broadcast = None
        self._leading = True

    def _close_if_answered(self, entry: VehicleEntry, offer: Offer) -> None:
        """End an offer if its vehicle is out, or has refused it or given it back."""
        answered = entry.intent.epoch == self.epoch and entry.intent.answered >= offer.version
        if entry.out:
            self._departed.append(offer.booking)
            entry.offer = None
        elif answered and not entry.holds_offer(offer, self.epoch):
            entry.returned_booking = offer.booking
            entry.offer = None

    def _update_offers(self, now: float) -> None:
        """Offer the tunnels that are due, and recall those that have become unsafe."""
        registry = self._registry
        slot = math.floor(now / self.table.slot + SLOT_ROUNDING)
        self._departed = [booking for booking in self._departed if self._end_time(booking) > now]
        self._turns.review(list(registry), self._is_running)
        if self._needs_start and self._has_granted and self._run_is_over():
            self._started = False  # the next run waits for the operator again
            self._has_granted = False
        holds = find_holds(registry, self.table, self.epoch, slot)
        if self._fail_safe:
            holds = holds + self._fail_safe.review(registry, holds, self.epoch)
        lanes = lanes_of(registry, self.epoch, now)
        running = self._is_running
        self._grant_from = min(self._grant_from, now + GATHER_TIME) if running else math.inf
        if now >= self._grant_from:
            offers = (entry.offer for entry in registry if entry.offer)
            granted = [offer.booking for offer in offers if not offer.blocked] + self._departed
            for entry, booking in self._scheduler.book(now, lanes, granted, holds):
                self._offer_version += 1
                self._has_granted = True
                entry.offer = Offer(booking, self._offer_version, entry.intent.amendment)
                if self._fail_safe:
                    self._fail_safe.admit(entry, entry.offer)
        if self._fail_safe:
            self._fail_safe.authorize(now)
        else:
            review_offers([entry for entry in registry if entry.offer], holds)
        recall_overtakers(lanes)

    @property
    def _is_running(self) -> bool:
        """Whether anything may be granted."""
        return self.mode == Mode.RUNNING and not self._awaited

    def _run_is_over(self) -> bool:
        registry = self._registry
        idle = all(entry.out or entry.intent.stage == Stage.RESTING for entry in registry)
        return idle and not self._turns.are_due(registry)

    def _end_time(self, booking: Booking) -> float:
        duration: float = booking.shape.crossing.rows[-1, CROSSING_TIME]
        return booking.start * self.table.slot + duration

    def _save_journal(self) -> None:
        """Save the journal if a restart would need it. Nothing is sent before this returns."""
        holders = [entry for entry in self._registry if entry.holds_space(self.epoch)]
        fingerprint = (
            (self.epoch, self._leading, self._started, self._stopped),
            (self._turns.homing, len(self._turns.excused)),
            [(e, e.offer, e.intent.amendment, len(e.intent.standing) > 0) for e in holders],
        )
        if fingerprint == self._saved_fingerprint:
            return
        if self._leading:
            self._saved_epoch = self.epoch
        retired = [(*key, sequence) for key, sequence in self._registry.retired.items()]
        retired += [(*entry.key, entry.intent.sequence) for entry in self._registry if entry.out]
        self._journal.save(
            JournalState.model_construct(
                epoch=self._saved_epoch,
                started=self._started,
                stopped=self._stopped,
                claims=[JournalEntry.of(e.intent, self._tunnel_epoch(e)) for e in holders],
                retired=retired,
                homing=self._turns.homing,
                finished=[] if self._needs_start else sorted(self._turns.excused),
            )
        )
        self._saved_fingerprint = fingerprint

    def _tunnel_epoch(self, entry: VehicleEntry) -> int:
        """Return the epoch whose tunnel a vehicle may hold, or 0 if it only stands in the zone."""
        if entry.offer is None and not entry.has_foreign_tunnel(self.epoch):
            return 0
        return entry.intent.epoch or self.epoch
