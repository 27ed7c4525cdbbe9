"""Keeps the schedule true under `fail_safe`: a late vehicle's tunnel, and those behind, move later.

Nothing here bears on safety. It spares vehicles from driving up to their authority and braking.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

from bilevel_cav.coordinator.conflicts import ConflictTable
from bilevel_cav.coordinator.vehicle_entry import Offer, VehicleEntry
from bilevel_cav.model.kinematics import braking_distance
from bilevel_cav.model.messages import VehicleIntent
from bilevel_cav.model.vehicle import FIRM

LATE = 0.1  # s; a vehicle that is less late than this catches up by itself


def lateness(entry: VehicleEntry, offer: Offer, slot: float) -> float:
    """Return how long after its tunnel a vehicle will be once it is up to speed, in s."""
    intent = entry.intent
    crossing = offer.booking.shape.crossing
    due = crossing.time_at(intent.station)
    _, rate = crossing.progress(due)
    behind = _launch_time(intent, rate) - due
    gate, gate_rate = crossing.progress(0.0)
    if intent.station < gate and 0 < gate_rate < rate:
        # It aims to pass the gate on time, and does not first catch a tunnel that is still braking.
        behind = min(behind, _launch_time(intent, gate_rate) + (gate - intent.station) / gate_rate)
    return entry.report_time + behind - offer.booking.start * slot


def _launch_time(intent: VehicleIntent, rate: float) -> float:
    """Return the seconds that a vehicle loses while it speeds up to this rate."""
    lacking = rate - max(intent.speed, 0.0)
    acceleration = FIRM * intent.vehicle.max_acceleration
    return braking_distance(lacking, acceleration) / rate if lacking > 0 else 0.0


def retime(
    table: ConflictTable, delays: Mapping[Offer, float], pairs: Sequence[tuple[Offer, Offer]]
) -> None:
    """Move each offer by its vehicle's delay, and the second of each pair clear of the first."""
    own = {
        offer: offer.booking.start + (math.ceil(delay / table.slot) if delay > LATE else 0)
        for offer, delay in delays.items()
    }
    headways = [
        (first, second, table.offsets(first.booking.shape, second.booking.shape).end)
        for first, second in pairs
    ]
    # Vehicles that edge past each other in turn fit no schedule. Their authorities lead them.
    starts = _least_starts(own, headways) or own
    for offer, start in starts.items():
        if start != offer.booking.start:
            offer.booking = replace(offer.booking, start=start)


def _least_starts(
    earliest: Mapping[Offer, int], headways: Sequence[tuple[Offer, Offer, int]]
) -> dict[Offer, int] | None:
    """Return the least starts that keep every headway, if there are any: Bellman-Ford."""
    starts = dict(earliest)
    for _ in range(len(starts) + 1):
        moved = False
        for first, second, headway in headways:
            if starts[second] < starts[first] + headway:
                starts[second] = starts[first] + headway
                moved = True
        if not moved:
            return starts
    return None
