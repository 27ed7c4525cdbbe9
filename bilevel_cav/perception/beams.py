"""What each range of a scan means, whichever convention its driver follows, and their noise."""

from __future__ import annotations

import math

import numpy as np

from bilevel_cav.model.jit import Array, Mask
from bilevel_cav.model.readings import Scan

# Some drivers send one range just inside `range_max` for no return, which looks like a ring.
RING_MIN_RANGE = 0.9  # of `range_max`
RING_SHARE = 0.05  # of the beams; so many with the very same range are no wall
RING_MIN_BEAMS = 3
# Others add noise to that range.
NOISY_RING_WIDTH = 0.02  # of `range_max`
NOISY_RING_SHARE = 0.15  # of the beams; no straight wall has so many in that band
RANGE_PRECISION = 1e-6  # relative; ranges are single precision

# The median size of a second difference of Gaussian noise, in its standard deviations.
MEDIAN_ROUGHNESS = 0.6745 * math.sqrt(6)
MIN_NOISE_BEAMS = 5
FAR_FRACTION = 4  # one in this many beams, the furthest, gives the noise in the distance
MIN_FAR_BEAMS = 20


def valid_beams(scan: Scan) -> Mask:
    """Say which beams measured a range. Zero is none, whatever the least range is said to be."""
    return (scan.ranges > 0) & (scan.ranges >= scan.range_min) & ~clear_beams(scan)


def clear_beams(scan: Scan) -> Mask:
    """Say which beams met nothing. Not every driver sends +inf for them, as REP 117 asks."""
    return scan.ranges >= no_return_range(scan)


def no_return_range(scan: Scan) -> float:
    """Return the least range that stands for no return: `range_max`, or a ring just inside it."""
    ranges = scan.ranges
    far = ranges[(ranges >= RING_MIN_RANGE * scan.range_max) & (ranges < scan.range_max)]
    if len(far) and (far == far.max()).sum() >= max(RING_SHARE * len(ranges), RING_MIN_BEAMS):
        return float(far.max())
    band = (1 - NOISY_RING_WIDTH) * scan.range_max
    if (far >= band).sum() >= max(NOISY_RING_SHARE * len(ranges), RING_MIN_BEAMS):
        return band
    return scan.range_max * (1 - RANGE_PRECISION)


def range_noise(scan: Scan) -> Array | None:
    """Return the standard deviation of a range, and what each metre adds to it in the distance.

    Both come from how rough the surfaces look, if any show. A cheap lidar is far worse far away.
    """
    ranges = np.where(valid_beams(scan), scan.ranges, math.nan)
    roughness = np.abs(np.diff(ranges, 2)) / MEDIAN_ROUGHNESS
    known = np.isfinite(roughness)
    roughness = roughness[known]
    ranges = ranges[1:-1][known]
    if len(roughness) < MIN_NOISE_BEAMS:
        return None
    noise = np.median(roughness)
    far = np.argsort(ranges)[-max(len(ranges) // FAR_FRACTION, MIN_FAR_BEAMS) :]
    growth = max(np.median(roughness[far]) - noise, 0.0) / ranges[far].mean()
    return np.array([noise, growth])
