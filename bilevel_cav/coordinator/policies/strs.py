"""The paper's STRS baseline: a speed profile for each vehicle, by DP in its ST plane and a QP."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from bilevel_cav.coordinator.policies.priority import Priority
from bilevel_cav.coordinator.policies.strs_profile import Plane, smoothed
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
            for plain in self._order.place(rest):
                others = [*round_.granted, *placed]
                placed.append(_searched(round_, waiting.pop(plain.vehicle_id), plain, others))
                if placed[-1] is not plain:
                    break  # the order of the rest counted on the plain crossing
            else:
                return placed


def _searched(
    round_: Round, request: Request, plain: Booking, others: Sequence[Booking]
) -> Booking:
    """Return the booking with the best profile: `plain`, if that is the route's own."""
    table, shape, route = round_.table, request.shape, request.shape.route
    round_ = replace(round_, granted=[other for other in others if other.shape.lane == shape.lane])
    earliest = round_.first_free(request).start
    if (
        earliest >= plain.start
        or earliest > request.horizon
        or shape.crossing is not route.crossing
    ):
        return plain
    plane = Plane(table, shape, earliest, plain.start, others)
    if (found := plane.search()) is None or found[0] > request.horizon:
        return plain
    if (crossing := smoothed(plane, *found)) is None:
        return plain
    wish = replace(request, shape=table.shape(route, crossing, shape.slack), earliest=found[0])
    booking = replace(round_, granted=others).first_free(wish)
    return booking if _leaving(booking, table.slot) < _leaving(plain, table.slot) else plain


def _leaving(booking: Booking, slot: float) -> float:
    return booking.start * slot + booking.shape.crossing.time_at(booking.shape.route.clear)
