"""A set of forbidden offsets between two starts, kept as the bits of one integer."""

from __future__ import annotations

import re
from typing import NamedTuple

import numpy as np

from bilevel_cav.model.jit import Indices

# A span: a run of forbidden offsets, in slots, with both ends included.
SPAN_LOW, SPAN_HIGH = range(2)
SPAN_COLUMNS = 2


class Offsets(NamedTuple):
    """Bit `k` is set if the second pattern may not start `low + k` slots after the first."""

    low: int
    bits: int

    @staticmethod
    def from_spans(spans: Indices, slack: int) -> Offsets:
        """Unite spans, each widened by the slack at both ends."""
        if not len(spans):
            return Offsets(0, 0)
        lows, highs = spans[:, SPAN_LOW], spans[:, SPAN_HIGH]
        low = int(lows.min())
        size = int(highs.max()) - low + 2 * slack + 2
        opened = np.bincount(lows - low, minlength=size)
        closed = np.bincount(highs - low + 2 * slack + 1, minlength=size)
        packed = np.packbits(np.cumsum(opened - closed) > 0, bitorder="little")
        return Offsets(low - slack, int.from_bytes(packed.tobytes(), "little"))

    @property
    def end(self) -> int:
        """The least offset from which all are free."""
        return self.low + self.bits.bit_length()

    @property
    def spans(self) -> list[tuple[int, int]]:
        """The least and the greatest offset of each forbidden run, ascending."""
        runs = re.finditer("1+", f"{self.bits:b}"[::-1])
        return [(self.low + run.start(), self.low + run.end() - 1) for run in runs]

    @property
    def mirrored(self) -> Offsets:
        """The offsets of the first pattern after the second."""
        if not self.bits:
            return self
        reversed_bits = int(f"{self.bits:b}"[::-1], 2)
        return Offsets(1 - self.end, reversed_bits)

    def united(self, other: Offsets) -> Offsets:
        if not self.bits:
            return other
        if not other.bits:
            return self
        low = min(self.low, other.low)
        return Offsets(low, self.bits << (self.low - low) | other.bits << (other.low - low))

    def forbids(self, offset: int) -> bool:
        return offset >= self.low and bool(self.bits >> (offset - self.low) & 1)
