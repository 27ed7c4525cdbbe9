"""What the coordinator tells the operator."""

from __future__ import annotations

from dataclasses import dataclass

from bilevel_cav.coordinator.vehicle_entry import VehicleEntry
from bilevel_cav.model.messages import Mode, Phase, Stage

AT_REST = 0.05  # of a vehicle's top speed


@dataclass(frozen=True, slots=True)
class VehicleStatus:
    vehicle_id: str
    phase: Phase
    silence: float  # s since it was heard; infinite if only the journal knows it
    silent: bool
    holds_space: bool
    problem: str  # what an operator must see to, if anything
    note: str  # why it waits, if it does
    stage: Stage = Stage.DRIVING
    lap: int = 1
    moves: bool = False

    @staticmethod
    def of(entry: VehicleEntry, now: float, epoch: int) -> VehicleStatus:
        holds_space = entry.holds_space(epoch)
        own_note = entry.offer.recall_reason if entry.offer else entry.wait_reason
        return VehicleStatus(
            vehicle_id=entry.intent.vehicle_id,
            phase=entry.intent.phase,
            silence=now - entry.received,
            silent=entry.silent,
            holds_space=holds_space,
            problem=_problem(entry, holds_space),
            note=entry.intent.reason or own_note or "",
            stage=entry.intent.stage,
            lap=entry.intent.lap,
            moves=abs(entry.intent.speed) > AT_REST * entry.intent.vehicle.max_speed,
        )


@dataclass(frozen=True, slots=True)
class Status:
    mode: Mode
    epoch: int
    other_coordinator: bool  # another coordinator is on the network
    vehicles: list[VehicleStatus]
    awaited: list[str]  # known to the previous leader; nothing is granted until they are heard
    refusals: dict[str, str]  # the latest reason for each id that was refused lately
    overruled: int  # bookings of the policy that were unsafe, and were replaced
    homing: bool = False  # the vehicles are on their way back to their marks


def _problem(entry: VehicleEntry, holds_space: bool) -> str:
    if entry.silent and holds_space:
        return "is silent, and its space stays held"
    if entry.silent and not entry.out:
        return "is silent"
    if entry.id_conflict is not None:
        not_ready = entry.intent.phase == Phase.NOT_READY  # which keeps it from taking over
        return (
            f"is not ready: {entry.intent.reason}; and {entry.id_conflict}"
            if not_ready
            else entry.id_conflict
        )
    if entry.intent.phase == Phase.NOT_READY:
        return f"is not ready: {entry.intent.reason}"
    if entry.intent.phase == Phase.STRANDED:
        return f"stands in the junction: {entry.intent.reason}"
    if entry.offer and entry.offer.stalled:
        return f"does not drive in its tunnel: {entry.intent.reason}"
    return ""
