"""When each lane last moved, which a policy needs in order to be fair."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from bilevel_cav.coordinator.policies.round_arrays import NEVER
from bilevel_cav.coordinator.policy import Request, Round
from bilevel_cav.model.jit import Indices


class History:
    """The last few starts granted in each lane, which outlive their bookings."""

    def __init__(self, depth: int) -> None:
        self.depth = depth
        self._starts: dict[str, dict[str, int]] = {}  # by lane, and then by vehicle id

    def update(self, round_: Round, queues: Sequence[Sequence[Request]]) -> Indices:
        """Note what is granted, and return a row of starts for each queue.

        The latest start is last, and a short row is padded in front with `-NEVER`.
        """
        for booking in round_.granted:
            self._starts.setdefault(booking.shape.lane, {})[booking.vehicle_id] = booking.start
        for lane, starts in self._starts.items():
            if len(starts) > self.depth:
                latest = sorted(starts, key=starts.__getitem__)[-self.depth :]
                self._starts[lane] = {vehicle_id: starts[vehicle_id] for vehicle_id in latest}
        rows = np.full((len(queues), self.depth), -NEVER)
        for row, queue in zip(rows, queues, strict=True):
            if starts := self._starts.get(queue[0].shape.lane, {}):
                for request in queue:  # one that asks again has given its tunnel back
                    starts.pop(request.vehicle_id, None)
                row[self.depth - len(starts) :] = sorted(starts.values())
        return rows
