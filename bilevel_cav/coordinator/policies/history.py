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
        self._starts: dict[str, dict[str, int]] = {}

    def update(self, round_: Round, queues: Sequence[Sequence[Request]]) -> Indices:
        """Note what is granted. Return a row of starts for each queue, the latest last."""
        for booking in round_.granted:
            self._starts.setdefault(booking.shape.lane, {})[booking.vehicle_id] = booking.start
        for lane, known in self._starts.items():
            if len(known) > self.depth:
                self._starts[lane] = dict(sorted(known.items(), key=lambda k: k[1])[-self.depth :])
        rows = np.full((len(queues), self.depth), -NEVER)
        for row, queue in zip(rows, queues, strict=True):
            if known := self._starts.get(queue[0].shape.lane, {}):
                for request in queue:  # it has given its tunnel back
                    known.pop(request.vehicle_id, None)
                row[self.depth - len(known) :] = sorted(known.values())
        return rows
