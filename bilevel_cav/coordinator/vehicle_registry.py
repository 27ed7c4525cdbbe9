"""Who is at the junction: admitting intents, and telling restarts from twins."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from bilevel_cav.coordinator.journal import State
from bilevel_cav.coordinator.policy import Booking
from bilevel_cav.coordinator.validation import (
    RouteBook,
    check_crossing,
    check_ground,
    check_numbers,
)
from bilevel_cav.coordinator.vehicle_entry import VehicleEntry
from bilevel_cav.model.errors import InputError
from bilevel_cav.model.messages import Phase, VehicleIntent
from bilevel_cav.model.road.crossing import Crossing
from bilevel_cav.model.scenario import Scenario

Key = tuple[str, int]  # id and boot
RETIRED = 1024  # vehicles that have left, and whose late intents are still recognised
STRANGER_PATIENCE = 10  # silences, after which one that never answered is forgotten

PARKED_PATIENCE = 60  # silences, for which one that has slowed on its exit lane is still broadcast


class VehicleRegistry:
    def __init__(self, scenario: Scenario, state: State) -> None:
        self._scenario, self._rules = scenario, scenario.protocol
        self._routes = RouteBook(scenario)
        self.retired: dict[Key, int] = {(name, boot): last for name, boot, last in state.retired}
        self.records: dict[Key, VehicleEntry] = {}
        for claim in state.claims:
            try:
                route = self._routes.get(claim.movement, claim.vehicle)
            except InputError as error:
                raise InputError(
                    f"the coordinator's journal holds space for {claim.vehicle_id} at another "
                    f"junction ({error}); make sure that this one is empty, then move it away"
                ) from None
            assert route is not None
            record = VehicleEntry(claim.intent(), route, -math.inf, credited=-math.inf, silent=True)
            self.records[claim.vehicle_id, claim.boot] = record
        self._routes.new_round()

    def __iter__(self) -> Iterator[VehicleEntry]:
        return iter(self.records.values())

    def admit(self, now: float, intent: VehicleIntent, epoch: int) -> VehicleEntry | None:
        """Return the record that now holds this intent, or None if it is old news."""
        key = intent.vehicle_id, intent.boot
        record = self.records.get(key)
        if record is not None:
            self._charge(now, record)
        check_numbers(intent)
        if intent.sequence <= (record.intent.sequence if record else self.retired.get(key, -1)):
            return None
        if record is None:
            self._make_room(epoch)
            route = self._routes.get(intent.movement, intent.vehicle)
            if route is None:
                return None
        else:
            route, before = record.route, record.intent
            same = intent.vehicle is before.vehicle or intent.vehicle == before.vehicle
            if not same or intent.movement != before.movement:
                raise InputError("its movement or its vehicle changed without a new boot")
        check_ground(intent, route)
        if intent.amendment and not (record and _same_crossing(intent, record.intent)):
            check_crossing(Crossing(intent.crossing), route, self._scenario.grid.slot)
        if record is None:
            record = self.records[key] = VehicleEntry(intent, route, now, credited=-math.inf)
        record.intent, record.heard, record.silent = intent, now, False
        return record

    def review(self, now: float, epoch: int) -> list[Booking]:
        """Note who is silent, drop those that have left, and settle each id on one vehicle.

        Return the bookings of those that a restart has replaced, in case it was a twin after all.
        """
        self._routes.new_round()
        namesakes: dict[str, list[VehicleEntry]] = defaultdict(list)
        for record in list(self):
            record.silent, record.twin = now - record.heard > self._rules.silence, ""
            if record.silent and self._has_left(now, record, epoch):
                self.retire(record)
            else:
                namesakes[record.intent.vehicle_id].append(record)
        replaced = []
        for records in namesakes.values():
            if len(records) > 1:
                self._settle(records, epoch)
                gone = (
                    r for r in records if (r.intent.vehicle_id, r.intent.boot) not in self.records
                )
                replaced += [record.offer.booking for record in gone if record.offer]
        return replaced

    def retire(self, record: VehicleEntry) -> None:
        key = record.intent.vehicle_id, record.intent.boot
        del self.records[key]
        self.retired.pop(key, None)
        self.retired[key] = record.intent.sequence
        if len(self.retired) > RETIRED:
            del self.retired[next(iter(self.retired))]

    def _has_left(self, now: float, record: VehicleEntry, epoch: int) -> bool:
        if record.claims(epoch):
            return False
        silences = (now - record.heard) / self._rules.silence
        if record.out:
            return record.intent.speed > record.route.cruise / 2 or silences > PARKED_PATIENCE
        return record.intent.epoch == 0 and silences > STRANGER_PATIENCE

    def _settle(self, records: list[VehicleEntry], epoch: int) -> None:
        """Serve the first of several with one id, unless it is silent and evidently restarted."""
        first, name = records[0], records[0].intent.vehicle_id
        for later in records[1:]:
            if first.silent and not later.silent and _succeeds(later, first, epoch):
                self.retire(first)
                first = later
            elif later.silent and not later.claims(epoch):
                self.retire(later)
            elif first.silent:
                later.twin = (
                    f"an earlier {name} is silent elsewhere and may be in the junction; "
                    "if it is not, release it"
                )
            else:
                later.twin = f"another vehicle is using the id {name}; give each its own"

    def _charge(self, now: float, record: VehicleEntry) -> None:
        rate = self._rules.max_intent_rate
        record.credit = min(record.credit + max(now - record.credited, 0.0) * rate, rate)
        record.credited = now
        if record.credit < 1:
            raise InputError(f"it sends more than {rate:g} intents a second")
        record.credit -= 1

    def _make_room(self, epoch: int) -> None:
        """When the roster is full, a newcomer displaces one that has never answered."""
        if len(self.records) < self._rules.max_vehicles:
            return
        strangers = [r for r in self if r.intent.epoch == 0 and not r.claims(epoch)]
        if not strangers:
            raise InputError(
                f"the coordinator already serves {self._rules.max_vehicles} vehicles, "
                "which is protocol.max_vehicles"
            )
        intent = min(strangers, key=lambda record: record.heard).intent
        del self.records[intent.vehicle_id, intent.boot]


def _same_crossing(intent: VehicleIntent, before: VehicleIntent) -> bool:
    if intent.amendment != before.amendment:
        return False
    if intent.crossing is before.crossing or np.array_equal(intent.crossing, before.crossing):
        return True
    raise InputError("its crossing changed without a new amendment number")


def _succeeds(later: VehicleEntry, first: VehicleEntry, epoch: int) -> bool:
    """Say whether a new start may take over: it is where the earlier one could have stopped."""
    if not first.claims(epoch):
        return True
    if later.intent.phase == Phase.NOT_READY:
        return False
    route, intent = first.route, later.intent
    station, left = route.path.locate(*route.vehicle.pivot(intent.x, intent.y, intent.yaw))
    width = route.junction.lane_width
    detour = first.intent.amendment != 0 and route.gate < station < route.clear
    on_path = abs(left) < (2 * width if detour else width / 2)
    return on_path and station > first.intent.station - route.vehicle.length / 2
