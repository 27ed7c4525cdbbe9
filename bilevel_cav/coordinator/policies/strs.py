"""The paper's STRS baseline: a speed profile for each vehicle, by DP in its ST graph and a QP."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from bilevel_cav.coordinator.policies.priority import Priority
from bilevel_cav.coordinator.policies.strs_graph import STGraph
from bilevel_cav.coordinator.policies.strs_smoothing import smooth_crossing
from bilevel_cav.coordinator.policy import Booking, Request, Round
from bilevel_cav.model.settings.scheduling import Scheduling


class SpaceTimeSearch:
    """Takes vehicles in the order of the paper's priority, and lets each slow down in the zone."""

    def __init__(self, settings: Scheduling) -> None:
        self._order = Priority(settings)

    def place(self, round_: Round) -> list[Booking]:
        waiting = {request.vehicle_id: request for queue in round_.queues for request in queue}
        placed: list[Booking] = []
        while True:
            queues = [[r for r in queue if r.vehicle_id in waiting] for queue in round_.queues]
            rest = replace(round_, queues=queues, granted=[*round_.granted, *placed])
            for nominal in self._order.place(rest):
                request = waiting.pop(nominal.vehicle_id)
                booking = _best_booking(round_, request, nominal, [*round_.granted, *placed])
                placed.append(booking)
                if booking is not nominal:
                    break  # the order of the rest counted on the nominal crossing
            else:
                return placed


def _best_booking(
    round_: Round, request: Request, nominal: Booking, others: Sequence[Booking]
) -> Booking:
    """Return the booking with the best profile. `nominal` is the one at the route's own speeds."""
    table = round_.table
    pattern = request.shape
    same_lane = [other for other in others if other.shape.lane == pattern.lane]
    earliest = replace(round_, granted=same_lane).first_free(request).start
    is_amended = pattern.crossing is not pattern.route.crossing
    if earliest >= nominal.start or earliest > request.horizon or is_amended:
        return nominal
    graph = STGraph(table, pattern, earliest, nominal.start, others)
    profile = graph.search()
    if profile is None or profile.start > request.horizon:
        return nominal
    crossing = smooth_crossing(graph, profile.times)
    if crossing is None:
        return nominal
    slowed = table.pattern(pattern.route, crossing, pattern.slack)
    request = replace(request, shape=slowed, earliest=profile.start)
    booking = replace(round_, granted=others).first_free(request)
    is_sooner = _clear_time(booking, table.slot) < _clear_time(nominal, table.slot)
    return booking if is_sooner else nominal


def _clear_time(booking: Booking, slot: float) -> float:
    """Return when the vehicle has left the zone, in s."""
    return booking.start * slot + booking.shape.crossing.time_at(booking.shape.route.clear)
