"""Who is at the junction: admitting intents, and telling a restart from a duplicate id."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from bilevel_cav.coordinator.journal import JournalEntry, JournalState
from bilevel_cav.coordinator.policy import Booking
from bilevel_cav.coordinator.validation import (
    RouteCache,
    check_crossing,
    check_numbers,
    check_standing,
)
from bilevel_cav.coordinator.vehicle_entry import VehicleEntry, VehicleKey
from bilevel_cav.model.errors import InputError
from bilevel_cav.model.laps import MAX_LAPS
from bilevel_cav.model.messages import Phase, Stage, VehicleIntent
from bilevel_cav.model.road.crossing import Crossing
from bilevel_cav.model.scenario import Scenario

MAX_RETIRED = 1024  # vehicles that have left, and whose late intents are still recognised

# When a silent vehicle that holds no space is forgotten, in multiples of `protocol.silence`.
UNCONNECTED_TIMEOUT = 10  # if it never followed a coordinator
PARKED_TIMEOUT = 60  # if it had slowed on its exit lane, where others must still be told of it
LEAVING_SPEED_SHARE = 0.5  # of its cruising speed; any faster on its exit lane, it goes at once

# How far from its path a restarted vehicle may be found, in lane widths.
RESTART_OFFSET = 0.5
DETOUR_RESTART_OFFSET = 2


class VehicleRegistry:
    def __init__(self, scenario: Scenario, state: JournalState) -> None:
        self._scenario = scenario
        self._protocol = scenario.protocol
        self._routes = RouteCache(scenario)
        self.entries: dict[VehicleKey, VehicleEntry] = {}
        # The last sequence number of each vehicle that has left, oldest first.
        self.retired = {(name, boot): sequence for name, boot, sequence in state.retired}
        for saved in state.claims:
            self._restore(saved)
        self._routes.new_cycle()

    def __iter__(self) -> Iterator[VehicleEntry]:
        return iter(self.entries.values())

    def admit(self, now: float, intent: VehicleIntent, epoch: int) -> VehicleEntry | None:
        """Return the entry that now holds this intent, or None if it is stale or must wait.

        Raise an `InputError` to refuse it.
        """
        key = intent.vehicle_id, intent.boot
        entry = self.entries.get(key)
        if entry is not None:
            self._limit_rate(now, entry)
        check_numbers(intent)
        last_sequence = entry.intent.sequence if entry else self.retired.get(key, -1)
        if intent.sequence <= last_sequence:
            return None
        if entry is None:
            self._make_room(epoch)
            route = self._routes.get(intent.movement, intent.vehicle)
            if route is None:
                return None
        else:
            route = entry.route
            _check_same_route(intent, entry.intent)
        check_standing(intent, route)
        if intent.amendment and not (entry and _same_crossing(intent, entry.intent)):
            check_crossing(Crossing(intent.crossing), route, self._scenario.grid.slot)
        if entry is None:
            entry = self.entries[key] = VehicleEntry(intent, route, now)
        if intent.phase == Phase.OUT and not entry.out:
            entry.wait_reason = ""
        entry.intent = intent
        entry.received = now
        entry.silent = False
        return entry

    def review(self, now: float, epoch: int) -> list[Booking]:
        """Note who is silent, drop those that have left, and serve one boot of each id.

        Return the bookings of boots that a restart has replaced. They stay reserved, in case the
        two were different vehicles after all.
        """
        self._routes.new_cycle()
        boots_by_id: dict[str, list[VehicleEntry]] = defaultdict(list)
        for entry in list(self):
            entry.silent = now - entry.received > self._protocol.silence
            entry.id_conflict = None
            if entry.silent and self._has_left(now, entry, epoch):
                self.retire(entry)
            else:
                boots_by_id[entry.intent.vehicle_id].append(entry)
        replaced = []
        for boots in boots_by_id.values():
            if len(boots) > 1:
                self._resolve_duplicates(boots, epoch)
                retired = (entry for entry in boots if entry.key not in self.entries)
                replaced += [entry.offer.booking for entry in retired if entry.offer]
        return replaced

    def retire(self, entry: VehicleEntry) -> None:
        key = entry.key
        del self.entries[key]
        self.retired.pop(key, None)
        self.retired[key] = entry.intent.sequence
        if len(self.retired) > MAX_RETIRED:
            del self.retired[next(iter(self.retired))]

    def _restore(self, saved: JournalEntry) -> None:
        try:
            route = self._routes.get(saved.movement, saved.vehicle)
        except InputError as error:
            raise InputError(
                f"the coordinator's journal holds space for {saved.vehicle_id} at another "
                f"junction ({error}); make sure that this one is empty, then move it away"
            ) from None
        assert route is not None
        entry = VehicleEntry(saved.intent(), route, received=-math.inf, silent=True)
        self.entries[entry.key] = entry

    def _has_left(self, now: float, entry: VehicleEntry, epoch: int) -> bool:
        if entry.holds_space(epoch):
            return False
        silences = (now - entry.received) / self._protocol.silence
        if entry.out:
            driving_away = entry.intent.speed > LEAVING_SPEED_SHARE * entry.route.cruise
            return driving_away or silences > PARKED_TIMEOUT
        return entry.intent.epoch == 0 and silences > UNCONNECTED_TIMEOUT

    def _resolve_duplicates(self, boots: list[VehicleEntry], epoch: int) -> None:
        """Serve the first of several with one id, unless it is silent and evidently restarted."""
        for entry in boots:  # each lap has the next boot number
            turned = entry.intent.stage in (Stage.READY_TO_TURN, Stage.TURNING)
            if turned and any(0 < b.intent.boot - entry.intent.boot <= MAX_LAPS for b in boots):
                self.retire(entry)
        served, *others = (entry for entry in boots if entry.key in self.entries)
        name = served.intent.vehicle_id
        for later in others:
            if served.silent and not later.silent and _may_replace(later, served, epoch):
                self.retire(served)
                served = later
            elif later.silent and not later.holds_space(epoch):
                self.retire(later)
            elif later.silent and not served.silent and _may_replace(served, later, epoch):
                self.retire(later)  # a late intent brought back a boot that had been replaced
            elif served.silent:
                later.id_conflict = (
                    f"an earlier {name} is silent elsewhere and may be in the junction; "
                    "if it is not, release it"
                )
            else:
                later.id_conflict = f"another vehicle is using the id {name}; give each its own"

    def _limit_rate(self, now: float, entry: VehicleEntry) -> None:
        """Take a token for one intent. The bucket holds one second's worth."""
        rate = self._protocol.max_intent_rate
        entry.tokens = min(entry.tokens + max(now - entry.refilled, 0.0) * rate, rate)
        entry.refilled = now
        if entry.tokens < 1:
            raise InputError(f"it sends more than {rate:g} intents a second")
        entry.tokens -= 1

    def _make_room(self, epoch: int) -> None:
        """When the registry is full, a new vehicle displaces one that follows no coordinator."""
        if len(self.entries) < self._protocol.max_vehicles:
            return
        unconnected = [
            entry for entry in self if entry.intent.epoch == 0 and not entry.holds_space(epoch)
        ]
        if not unconnected:
            raise InputError(
                f"the coordinator already serves {self._protocol.max_vehicles} vehicles, "
                "which is protocol.max_vehicles"
            )
        stalest = min(unconnected, key=lambda entry: entry.received)
        del self.entries[stalest.key]


def _check_same_route(intent: VehicleIntent, before: VehicleIntent) -> None:
    same_vehicle = intent.vehicle is before.vehicle or intent.vehicle == before.vehicle
    if not same_vehicle or intent.movement != before.movement:
        raise InputError("its movement or its vehicle changed without a new boot")


def _same_crossing(intent: VehicleIntent, before: VehicleIntent) -> bool:
    if intent.amendment != before.amendment:
        return False
    if intent.crossing is before.crossing or np.array_equal(intent.crossing, before.crossing):
        return True
    raise InputError("its crossing changed without a new amendment number")


def _may_replace(later: VehicleEntry, earlier: VehicleEntry, epoch: int) -> bool:
    """Say whether a new boot may take over: it is where the earlier one could have stopped."""
    if not earlier.holds_space(epoch):
        return True
    intent = later.intent
    if intent.phase == Phase.NOT_READY:
        return False
    route = earlier.route
    station, lateral = route.path.locate(*route.vehicle.pivot(intent.x, intent.y, intent.yaw))
    on_detour = earlier.intent.amendment != 0 and route.gate < station < route.clear
    lane_widths = DETOUR_RESTART_OFFSET if on_detour else RESTART_OFFSET
    on_path = abs(lateral) < lane_widths * route.junction.lane_width
    return on_path and station > earlier.intent.station - route.vehicle.length / 2
