"""Summaries of a stream of numbers, which take the same memory however long it is."""

from __future__ import annotations

import math

import numpy as np

from bilevel_cav.model.jit import Array

BINS = 1024
FIRST_SPAN = 0.1  # s
# The histogram of durations runs from 0.1 µs to two hours, in steps of 0.5%.
SHORTEST = 1e-7  # s
RATIO = 1.005
DURATION_BINS = 5000
BATCH = 4096  # durations that are added to the histogram together


class Envelope:
    """The least and the greatest value in each span of time. Spans double as the run goes on."""

    def __init__(self) -> None:
        self.span = FIRST_SPAN
        self._low, self._high = np.full(BINS, np.inf), np.full(BINS, -np.inf)

    def add(self, times: Array, values: Array) -> None:
        if not len(times):
            return
        while times.max() / self.span >= BINS - 1:
            spare = np.full(BINS // 2, np.inf)
            self._low = np.concatenate([self._low.reshape(-1, 2).min(axis=1), spare])
            self._high = np.concatenate([self._high.reshape(-1, 2).max(axis=1), -spare])
            self.span *= 2
        bins = np.maximum(times / self.span + 1e-6, 0).astype(np.int64)
        np.minimum.at(self._low, bins, values)
        np.maximum.at(self._high, bins, values)

    def rows(self) -> Array:
        """Return the middle, the least and the greatest of each span that has a value."""
        used = np.flatnonzero(self._low <= self._high)
        return np.column_stack([(used + 0.5) * self.span, self._low[used], self._high[used]])


class Durations:
    """Compute times. Quantiles are true to a quarter of a percent, and the maximum is exact."""

    def __init__(self) -> None:
        self._envelope = Envelope()
        self._counts = np.zeros(DURATION_BINS, np.int64)
        self._longest = 0.0
        self._pending: list[tuple[float, float]] = []

    def add(self, time: float, duration: float) -> None:
        if 0 <= duration < math.inf:
            self._pending.append((time, duration))
            if len(self._pending) >= BATCH:
                self._flush()

    def figures(self) -> dict[str, float | None]:
        """Return p50, p99 and max in ms, each None if nothing was timed."""
        self._flush()
        total = np.cumsum(self._counts)
        if not total[-1]:
            return {"p50": None, "p99": None, "max": None}
        quantile_bins = np.searchsorted(total, total[-1] * np.array([0.5, 0.99]))
        middles = SHORTEST * RATIO ** (quantile_bins + 0.5)
        values = [*np.minimum(middles, self._longest), self._longest]
        return {
            name: float(f"{1e3 * value:.4g}")
            for name, value in zip(("p50", "p99", "max"), values, strict=True)
        }

    def rows(self) -> Array:
        """Return rows as `Envelope` does, in ms."""
        self._flush()
        return self._envelope.rows()

    def _flush(self) -> None:
        times, durations = np.array(self._pending).reshape(-1, 2).T
        self._pending.clear()
        bins = np.log(np.maximum(durations, SHORTEST) / SHORTEST) / math.log(RATIO)
        bins = np.minimum(bins, DURATION_BINS - 1).astype(np.int64)
        self._counts += np.bincount(bins, minlength=DURATION_BINS)
        self._longest = float(durations.max(initial=self._longest))
        self._envelope.add(times, 1e3 * durations)
