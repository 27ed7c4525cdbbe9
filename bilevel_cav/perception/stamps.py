"""Putting a sensor's stamps on the vehicle's steady clock."""

import math

MAX_LATENCY = 0.5  # s; a message that seems later than this shows a step of the sensor's clock
WINDOW = 0.5  # s; the quickest message of the last one or two windows sets the offset


class StampClock:
    """Learns the offset of one sensor's clock, taking its quickest recent message as instant."""

    __slots__ = ("_newer", "_renew", "_stamp", "offset")

    def __init__(self) -> None:
        self.offset = math.inf  # the steady clock less the sensor's
        self._newer = math.inf  # the least offset of the current window
        self._renew = -math.inf
        self._stamp = math.inf

    def steady(self, now: float, stamp: float) -> float:
        """Return when a message that arrives now was measured; never later than now."""
        offset = now - stamp
        if not (stamp > self._stamp and offset < self.offset + MAX_LATENCY):
            self.offset = self._newer = offset
        elif now >= self._renew:
            self.offset, self._newer, self._renew = self._newer, offset, now + WINDOW
        self._stamp = stamp
        if offset < self._newer:
            self._newer = offset
        if offset > self.offset + 1e-6:
            return stamp + self.offset
        self.offset = offset
        return now
