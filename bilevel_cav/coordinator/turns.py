"""Who may turn round at the end of an arm, and where it goes next: another lap, or home.

An arm's exit lane either receives vehicles or turns them round, and never both:

1. It closes once all who are due there in this lap have arrived, or it is full.
2. Each vehicle on it comes to rest, and promises to stay.
3. One may turn once no other was last heard on the ground that it will sweep. The others there
   stand or drive away, so an old report only makes it wait longer.
4. It opens again once all have turned.

Nobody turns while another is a lap behind. So one that has finished never parks in another's way.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence

import numpy as np

from bilevel_cav.coordinator.journal import JournalState
from bilevel_cav.coordinator.vehicle_entry import TurnOrder, VehicleEntry
from bilevel_cav.model.errors import InputError
from bilevel_cav.model.laps import check_turn, exit_capacity
from bilevel_cav.model.messages import Phase, Stage
from bilevel_cav.model.road.route import Route
from bilevel_cav.model.road.turnaround import onward_movement, turnaround
from bilevel_cav.model.scenario import Scenario
from bilevel_cav.rules.spacing import contact

Fleet = Sequence[VehicleEntry]


class Turns:
    def __init__(self, scenario: Scenario, saved: JournalState, can_go_home: bool) -> None:
        self.homing = saved.homing
        self.lap = 1  # the highest that any vehicle is on
        self.excused = set(saved.finished)  # vehicles that are known to be off the floor
        self._scenario = scenario
        self._can_go_home = can_go_home
        self._listed = [vehicle.id for vehicle in scenario.vehicles]

    def are_due(self, fleet: Iterable[VehicleEntry]) -> bool:
        """Say whether any vehicle has yet to turn round."""
        laps = self._scenario.laps
        return self.homing or any(_is_away(entry) and entry.intent.lap < laps for entry in fleet)

    def go_home(self, fleet: Fleet) -> bool:
        """Begin to send all home, or refuse. Say whether those on their marks must make way."""
        if not self._can_go_home:
            raise InputError("a simulated run ends by itself; `home` is for real and mock robots")
        if not any(map(_is_away, fleet)):
            raise InputError("every robot is on its mark")
        homes: dict[int, str] = {}
        for entry in fleet:
            name, home = entry.intent.vehicle_id, entry.intent.home_road
            if homes.setdefault(home, name) != name:
                raise InputError(
                    f"{homes[home]} and {name} both start on road {home}, and cannot overtake to "
                    "sort themselves; carry them back, and `assign` each `--at-start`"
                )
            try:
                check_turn(entry.route, self._onward(entry, self._any_way(entry)), self._room)
            except InputError as error:
                raise InputError(f"{name} cannot go home: {error}") from None
        self.homing = True
        return any(_is_away(entry) and _end_road(entry) in _blocked_roads(fleet) for entry in fleet)

    def review(self, fleet: Fleet, running: bool) -> None:
        """Set each vehicle's order to stop or to turn, and why it may not cross, if it may not."""
        away = [entry for entry in fleet if _is_away(entry)]
        self.lap = max((entry.intent.lap for entry in away), default=1)
        if self._can_go_home:
            self.excused -= {entry.intent.vehicle_id for entry in fleet if not entry.silent}
        self.homing = self.homing and bool(away or not fleet)
        if not (self._scenario.laps > 1 or self.homing or self.lap > 1 or any(map(_turns, fleet))):
            return
        unheard = self._unheard(fleet)
        by_exit: dict[int, list[VehicleEntry]] = defaultdict(list)
        for entry in away:
            by_exit[entry.route.target.road].append(entry)
        least_lap = min((entry.intent.lap for entry in away), default=1)
        for bound in by_exit.values():
            closed = self._close_if_due(bound, least_lap)
            self._limit_arrivals(bound, closed, unheard)
            for entry in bound:
                if entry.out and entry.turn_order is None and self._has_turn_left(entry):
                    reason = self._reason_to_stay(entry, bound, fleet, unheard, running)
                    entry.wait_reason = reason or self._order_turn(entry, fleet)

    @property
    def _room(self) -> float | None:
        return self._scenario.turning_room

    def _has_turn_left(self, entry: VehicleEntry) -> bool:
        return self.homing or entry.intent.lap < self._scenario.laps

    def _unheard(self, fleet: Fleet) -> str | None:
        """Say who may be anywhere, if anyone may."""
        for entry in fleet:
            name = entry.intent.vehicle_id
            if entry.out and not (self._can_go_home or self._has_turn_left(entry)):
                self.excused.add(name)  # it has finished, and may drive off the map
            elif not entry.silent:
                self.excused.discard(name)
        known = {entry.intent.vehicle_id for entry in fleet if entry.received > -math.inf}
        missing = [name for name in self._listed if name not in known and name not in self.excused]
        return f"{missing[0]} is not heard; if it is off the floor, release it" if missing else None

    def _capacity(self, bound: Fleet) -> int:
        pitch = max(entry.route.vehicle.length for entry in bound) + self._scenario.following.gap
        return min(exit_capacity(entry.route, pitch) for entry in bound)

    def _close_if_due(self, bound: Fleet, least_lap: int) -> bool:
        """Tell those on one exit lane to stop for their turns, if it is time. Say if it closed."""
        due = [entry for entry in bound if entry.intent.lap == least_lap]
        arrived = [entry for entry in due if entry.out]
        complete = len(arrived) >= min(len(due), self._capacity(bound))
        complete |= any(map(_turns, arrived))  # an earlier coordinator had closed it
        for entry in arrived:
            entry.stops_to_turn |= complete and self._has_turn_left(entry)
        return any(entry.stops_to_turn or _turns(entry) for entry in bound)

    def _limit_arrivals(self, bound: Fleet, closed: bool, unheard: str | None) -> None:
        """Note why each vehicle that is bound for one exit lane may not set off for it."""
        road = bound[0].route.target.road
        lowest = min(bound, key=lambda entry: entry.intent.lap)
        room = self._capacity(bound) - sum(map(_is_committed, bound))
        for entry in sorted(bound, key=lambda entry: entry.intent.station, reverse=True):
            entry.exit_closed = None
            if _is_committed(entry):
                continue
            if unheard and entry.intent.lap > 1:
                entry.exit_closed = unheard
            elif closed:
                entry.exit_closed = f"others are turning round on road {road}"
            elif lowest.intent.lap < entry.intent.lap:
                entry.exit_closed = f"{lowest.intent.vehicle_id} must first turn on road {road}"
            elif room <= 0:
                entry.exit_closed = f"the exit lane of road {road} is full"
            else:
                room -= 1

    def _reason_to_stay(
        self, entry: VehicleEntry, bound: Fleet, fleet: Fleet, unheard: str | None, running: bool
    ) -> str | None:
        if not running:
            return "the run is stopped"
        if unheard or entry.id_conflict:
            return unheard or entry.id_conflict
        if not entry.stops_to_turn:
            return "it waits for the others to finish this lap"
        for other in bound:
            if _is_committed(other) and not _turns(other):
                return f"it waits for {other.intent.vehicle_id} to come to rest"
        for other in fleet:
            if other.intent.phase == Phase.NOT_READY and other.route.source.road == _end_road(
                entry
            ):
                return f"{other.intent.vehicle_id} is on its road, and not ready"
        return None

    def _order_turn(self, entry: VehicleEntry, fleet: Fleet) -> str:
        """Let a vehicle turn if its ground is free. If not, return why."""
        try:
            order = self._next_order(entry, fleet)
            onward = self._onward(entry, order.movement)
            check_turn(entry.route, onward, self._room)
        except InputError as error:
            return str(error)
        path = turnaround(entry.route, onward).path
        vehicle = entry.route.vehicle
        for other in fleet:
            intent = other.intent
            size = intent.vehicle.length, intent.vehicle.width
            side_room = entry.route.target.width - (vehicle.width + intent.vehicle.width) / 2
            margin = min(self._scenario.following.gap, side_room / 2)
            box = np.array([intent.x, intent.y, intent.yaw, *size, 0.0, 0.0])
            stations = float(entry.intent.station), path.length
            touch, _ = contact(path.points, path.step, vehicle.footprint, stations, box, margin)
            if other is not entry and touch < math.inf:
                advice = "" if _is_away(other) else "; give `start` or `home` again"
                return f"{intent.vehicle_id} is in the way of its turn{advice}"
        entry.turn_order = order
        return ""

    def _next_order(self, entry: VehicleEntry, fleet: Fleet) -> TurnOrder:
        """All must get home in one lap, since a robot on its mark blocks that road's turn."""
        route = entry.route
        if not self.homing:
            return TurnOrder(_required(entry, onward_movement(route, route.movement.maneuver)))
        lap = entry.intent.lap
        ends = [(other, _end_road(other, lap)) for other in fleet if _is_away(other)]
        at_home = [road == other.intent.home_road for other, road in ends]
        if all(at_home) and not any(_goes_on(other, lap) for other in fleet):
            return TurnOrder(self._any_way(entry), rests=True)
        home = entry.intent.home_road
        direct = None if any(at_home) else onward_movement(route, to=home)
        roads = sorted(set(route.junction.roads) - {home}, key=_blocked_roads(fleet).__contains__)
        elsewhere = (onward_movement(route, to=road) for road in roads)
        return TurnOrder(_required(entry, direct or next(filter(None, elsewhere), None)))

    def _any_way(self, entry: VehicleEntry) -> str:
        """Return a movement from the end of its route that its vehicle can drive."""
        same = onward_movement(entry.route, entry.route.movement.maneuver)
        return _required(entry, same or onward_movement(entry.route))

    def _onward(self, entry: VehicleEntry, movement: str) -> Route:
        return self._scenario.routes.get(movement, entry.route.vehicle)


def _is_away(entry: VehicleEntry) -> bool:
    return entry.intent.stage != Stage.RESTING


def _blocked_roads(fleet: Fleet) -> set[int]:
    """Return the roads on which nobody can turn, since a robot rests on its mark."""
    return {entry.route.source.road for entry in fleet if not _is_away(entry)}


def _turns(entry: VehicleEntry) -> bool:
    """Say whether it moves only on an order to turn."""
    return entry.intent.stage in (Stage.READY_TO_TURN, Stage.TURNING)


def _is_committed(entry: VehicleEntry) -> bool:
    """Say whether it is on its exit lane, or may get there with no further grant."""
    in_zone = entry.intent.phase in (Phase.CROSSING, Phase.STRANDED) or len(entry.intent.standing)
    return bool(entry.out or entry.offer or entry.intent.held_epoch or in_zone)


def _goes_on(entry: VehicleEntry, lap: int) -> bool:
    """Say whether it has been sent on a later lap than this one."""
    order = entry.turn_order
    return _is_away(entry) and (entry.intent.lap > lap or bool(order and not order.rests))


def _end_road(entry: VehicleEntry, lap: float = math.inf) -> int:
    """Return the road on which it ends this lap, or by default its present one."""
    has_turned = entry.intent.lap > lap or not _is_away(entry)
    return entry.route.source.road if has_turned else entry.route.target.road


def _required(entry: VehicleEntry, movement: str | None) -> str:
    if movement is None:
        raise InputError(f"no movement leads on from road {entry.route.target.road}")
    return movement
