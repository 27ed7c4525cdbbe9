"""Means over seeds, with 95% confidence intervals from Student's t."""

from __future__ import annotations

import numpy as np
from scipy.special import stdtrit

from bilevel_cav.model.jit import Array

CONFIDENCE = 0.95
MEAN, LOW, HIGH = range(3)


def intervals(samples: Array) -> Array:
    """Return rows `MEAN`, `LOW` and `HIGH` for each column. A NaN is a missing sample.

    The mean is NaN with no sample, and the interval with fewer than two.
    """
    known = ~np.isnan(samples)
    counts = known.sum(axis=0)
    with np.errstate(invalid="ignore", divide="ignore"):
        mean = np.where(known, samples, 0.0).sum(axis=0) / counts
        variance = np.where(known, (samples - mean) ** 2, 0.0).sum(axis=0) / (counts - 1)
        quantile = stdtrit(np.maximum(counts - 1, 1), (1 + CONFIDENCE) / 2)
        half_width = np.where(counts > 1, quantile * np.sqrt(variance / counts), np.nan)
    return np.array([mean, mean - half_width, mean + half_width])


def paired(samples: Array, baseline: Array) -> tuple[Array, Array]:
    """Return the intervals of the differences, seed by seed, and the same in % of the baseline."""
    differences = samples - baseline
    absolute = intervals(differences)
    scale = np.abs(intervals(np.where(np.isnan(differences), np.nan, baseline))[MEAN])
    return absolute, 100 * absolute / np.where(scale > 0, scale, np.nan)
