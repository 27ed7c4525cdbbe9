"""Putting a sensor's stamps on the vehicle's steady clock."""

import math

MAX_LATENCY = 0.5  # s; a message that seems later than this shows a step of the sensor's clock
WINDOW = 0.5  # s; the quickest message of the last one or two windows sets the offset
MIN_DELAY = 1e-6  # s; any less is rounding


class StampClock:
    """Learns the offset of one sensor's clock, taking its quickest recent message as instant."""

    __slots__ = ("_last_stamp", "_window_end", "_window_offset", "offset")

    def __init__(self) -> None:
        self.offset = math.inf  # the steady clock less the sensor's
        self._window_offset = math.inf  # the least of the current window
        self._window_end = -math.inf
        self._last_stamp = math.inf

    def steady(self, now: float, stamp: float) -> float:
        """Return when a message that arrives now was measured; never later than now."""
        offset = now - stamp
        has_stepped = not (stamp > self._last_stamp and offset < self.offset + MAX_LATENCY)
        if has_stepped:
            self.offset = offset
            self._window_offset = offset
        elif now >= self._window_end:
            self.offset = self._window_offset
            self._window_offset = offset
            self._window_end = now + WINDOW
        self._last_stamp = stamp
        if offset < self._window_offset:
            self._window_offset = offset
        if offset > self.offset + MIN_DELAY:
            return stamp + self.offset
        self.offset = offset
        return now
