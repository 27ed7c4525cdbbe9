"""How far the coordinator's clock is from the vehicle's."""

import math

DRIFT = 2e-4  # s in each second, the most that two steady clocks drift apart
ROUNDING = 1e-5  # s


class ClockOffset:
    """No message arrives before it is sent, so each exchange bounds the offset from both sides.

    The true offset lies in every such interval, however late or lopsided the radio is.
    """

    __slots__ = ("_high", "_low", "_measured")

    def __init__(self) -> None:
        self._low, self._high = -math.inf, math.inf
        self._measured = 0.0

    def measure(self, asked: float, received: float, answered: float, now: float) -> None:
        """Take an exchange. `asked` and `now` are on the vehicle's clock, and the others not."""
        low = answered - now
        high = received - asked + DRIFT * (now - asked)
        if not low <= high + ROUNDING:
            return
        drift = DRIFT * abs(now - self._measured)
        shared_low = max(low, self._low - drift)
        shared_high = min(high, self._high + drift)
        clock_has_stepped = shared_low > shared_high + ROUNDING
        self._low, self._high = (low, high) if clock_has_stepped else (shared_low, shared_high)
        self._measured = now

    @property
    def offset(self) -> float:
        """The coordinator's time less the vehicle's; 0 until it has been measured."""
        return (self._low + self._high) / 2 if self._high < math.inf else 0.0

    def uncertainty(self, now: float) -> float:
        """Return the most by which `offset` can be wrong."""
        return abs(self._high - self._low) / 2 + DRIFT * abs(now - self._measured)
