"""When each of a scenario's faults starts and ends."""

from __future__ import annotations

import math
from collections.abc import Sequence

from bilevel_cav.model.disturbances import Fault

SOON = 1e-6  # s; a fault at a tick's time has begun by that tick, whatever the rounding


class Faults:
    def __init__(self, faults: Sequence[Fault]) -> None:
        self._waiting = [fault for fault in faults if fault.at is None]
        self._timed: dict[str, list[tuple[float, float, Fault]]] = {}
        for fault in faults:
            if fault.at is not None:
                self._begin(fault, fault.at)

    def awaits_entry(self, vehicle_id: str) -> bool:
        return any(fault.vehicle == vehicle_id for fault in self._waiting)

    def enter(self, vehicle_id: str, time: float) -> None:
        """Note that a vehicle's body has touched the conflict area."""
        for fault in self._waiting:
            if fault.vehicle == vehicle_id:
                self._begin(fault, time + (fault.after_entry or 0.0))
        self._waiting = [fault for fault in self._waiting if fault.vehicle != vehicle_id]

    def active(self, kind: str, vehicle_id: str, time: float) -> list[Fault]:
        """Return the faults of one kind that a vehicle suffers now."""
        return [
            fault
            for begins, ends, fault in self._timed.get(kind, ())
            if begins <= time < ends and fault.vehicle in (None, vehicle_id)
        ]

    def suffered(self, vehicle_id: str, time: float) -> dict[str, Fault]:
        """Return a fault of each kind that a vehicle suffers now, by its kind."""
        return {
            kind: fault for kind in self._timed for fault in self.active(kind, vehicle_id, time)
        }

    def cut_off(self, vehicle_id: str, time: float) -> bool:
        return "blackout" in self._timed and bool(self.active("blackout", vehicle_id, time))

    def coordinator_down(self, time: float) -> bool:
        return any(a <= time < b for a, b, _ in self._timed.get("coordinator_restart", ()))

    def coordinator_deaths(self, time: float) -> int:
        """Count the restarts that have begun. A driver replaces the coordinator when this rises."""
        return sum(a <= time for a, _, _ in self._timed.get("coordinator_restart", ()))

    def _begin(self, fault: Fault, time: float) -> None:
        endless = 0.0 if fault.kind == "coordinator_restart" else math.inf
        ends = time + (endless if fault.duration is None else fault.duration)
        self._timed.setdefault(fault.kind, []).append((time - SOON, ends - SOON, fault))
