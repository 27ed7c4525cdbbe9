"""What the coordinator tells the operator."""

from __future__ import annotations

from dataclasses import dataclass

from bilevel_cav.coordinator.vehicle_entry import VehicleEntry
from bilevel_cav.model.messages import Mode, Phase


@dataclass(frozen=True, slots=True)
class VehicleStatus:
    vehicle_id: str
    phase: Phase
    silence: float  # s since it was heard; infinite if only the journal knows it
    silent: bool
    holds_space: bool
    problem: str  # what an operator must see to, if anything
    note: str  # why it waits, if it does

    @staticmethod
    def of(record: VehicleEntry, now: float, epoch: int) -> VehicleStatus:
        intent, claims, problem = record.intent, record.claims(epoch), record.twin
        if record.silent and (claims or not record.out):
            problem = "is silent, and its space stays held" if claims else "is silent"
        elif intent.phase in (Phase.NOT_READY, Phase.STRANDED):
            state = "is not ready" if intent.phase == Phase.NOT_READY else "stands in the junction"
            problem = problem or f"{state}: {intent.reason}"
        note = intent.reason or (record.offer.recall if record.offer else record.waits)
        silence = now - record.heard
        return VehicleStatus(
            intent.vehicle_id, intent.phase, silence, record.silent, claims, problem, note
        )


@dataclass(frozen=True, slots=True)
class Status:
    mode: Mode
    epoch: int
    rival: bool  # another coordinator is on the network
    vehicles: list[VehicleStatus]
    awaited: list[
        str
    ]  # known to the previous coordinator and unheard; nothing is granted till then
    refusals: dict[str, str]  # the latest reason for each id that was refused lately
    overruled: int  # bookings of the policy that were unsafe, and were replaced
