"""When each of a scenario's faults starts and ends."""

from __future__ import annotations

import math
from collections.abc import Sequence

from bilevel_cav.model.disturbances import Fault

TIME_TOLERANCE = 1e-6  # s; what is due at a tick's time happens in that tick, whatever the rounding


class Faults:
    def __init__(self, faults: Sequence[Fault]) -> None:
        self._awaiting_entry = [fault for fault in faults if fault.at is None]
        self._scheduled: dict[str, list[tuple[float, float, Fault]]] = {}  # start and end, by kind
        for fault in faults:
            if fault.at is not None:
                self._schedule(fault, fault.at)

    def awaits_entry(self, vehicle_id: str) -> bool:
        return any(fault.vehicle == vehicle_id for fault in self._awaiting_entry)

    def enter(self, vehicle_id: str, time: float) -> None:
        """Note that a vehicle's body has touched the conflict area."""
        for fault in self._awaiting_entry:
            if fault.vehicle == vehicle_id:
                self._schedule(fault, time + (fault.after_entry or 0.0))
        self._awaiting_entry = [f for f in self._awaiting_entry if f.vehicle != vehicle_id]

    def active(self, kind: str, vehicle_id: str, time: float) -> list[Fault]:
        """Return the faults of one kind that a vehicle has now."""
        return [
            fault
            for start, end, fault in self._scheduled.get(kind, ())
            if start <= time < end and fault.vehicle in (None, vehicle_id)
        ]

    def active_by_kind(self, vehicle_id: str, time: float) -> dict[str, Fault]:
        """Return one fault of each kind that a vehicle has now."""
        return {
            kind: fault for kind in self._scheduled for fault in self.active(kind, vehicle_id, time)
        }

    def in_blackout(self, vehicle_id: str, time: float) -> bool:
        return "blackout" in self._scheduled and bool(self.active("blackout", vehicle_id, time))

    def coordinator_down(self, time: float) -> bool:
        restarts = self._scheduled.get("coordinator_restart", ())
        return any(start <= time < end for start, end, _ in restarts)

    def coordinator_deaths(self, time: float) -> int:
        """Count the restarts that have begun. The coordinator is replaced when this rises."""
        restarts = self._scheduled.get("coordinator_restart", ())
        return sum(start <= time for start, _, _ in restarts)

    def _schedule(self, fault: Fault, start: float) -> None:
        default_duration = 0.0 if fault.kind == "coordinator_restart" else math.inf
        end = start + (default_duration if fault.duration is None else fault.duration)
        entry = start - TIME_TOLERANCE, end - TIME_TOLERANCE, fault
        self._scheduled.setdefault(fault.kind, []).append(entry)
