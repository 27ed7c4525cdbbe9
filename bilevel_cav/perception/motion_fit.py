"""A velocity from a track's recent positions, and the noise of those positions."""

from __future__ import annotations

import math

from bilevel_cav.model.jit import Array, kernel

# A row of a track's history, in which the newest comes first.
HISTORY_TIME, HISTORY_X, HISTORY_Y = range(3)
HISTORY_COLUMNS = 3

# The noise of one source: the variance of a position on each axis, and how many samples gave it.
NOISE_VARIANCE, NOISE_SAMPLES = range(2)
NOISE_COLUMNS = 2

MIN_POSITIONS = 3  # in a history, to tell motion from noise
MAX_NOISE_SAMPLES = 100  # after which the mean becomes a moving one
UNCLIPPED_SAMPLES = 5  # that are taken as they are, while the variance is unknown
OUTLIER_RATIO = 9.0  # times the variance, to which later samples are clipped: three sigmas
# A line fits n positions while its squared error is below (MISFIT_SLOPE n + MISFIT_BASE) variances.
MISFIT_SLOPE = 4
MISFIT_BASE = 12
EPSILON = 1e-12  # keeps equal times from dividing by zero


@kernel
def learn_noise(noise: Array, history: Array, min_variance: float) -> None:
    """Learn from how far the middle of the three newest positions is off the others' line."""
    new, middle, old = history[0], history[1], history[2]
    span = new[HISTORY_TIME] - old[HISTORY_TIME] + EPSILON
    share = (middle[HISTORY_TIME] - old[HISTORY_TIME]) / span
    dx = middle[HISTORY_X] - share * new[HISTORY_X] - (1 - share) * old[HISTORY_X]
    dy = middle[HISTORY_Y] - share * new[HISTORY_Y] - (1 - share) * old[HISTORY_Y]
    variance = (dx * dx + dy * dy) / (2 * (1 + share**2 + (1 - share) ** 2))
    if noise[NOISE_SAMPLES] > UNCLIPPED_SAMPLES:  # a turn, or a wrong pairing, is not noise
        variance = min(variance, OUTLIER_RATIO * max(noise[NOISE_VARIANCE], min_variance))
    noise[NOISE_SAMPLES] = min(noise[NOISE_SAMPLES] + 1, MAX_NOISE_SAMPLES)
    noise[NOISE_VARIANCE] += (variance - noise[NOISE_VARIANCE]) / noise[NOISE_SAMPLES]


@kernel
def fit_motion(history: Array, variance: float) -> tuple[float, float, float, float, float, float]:
    """Fit a line, by least squares, to as many of the newest positions as one velocity explains.

    Return the newest x and y, vx and vy, the time spanned, and the speed in its standard errors.
    """
    newest_time = history[0, HISTORY_TIME]
    newest_x, newest_y = history[0, HISTORY_X], history[0, HISTORY_Y]
    fit = (newest_x, newest_y, 0.0, 0.0, 0.0, 0.0)
    sum_t = sum_x = sum_y = sum_tt = sum_tx = sum_ty = sum_squares = 0.0
    for i in range(1, len(history)):
        count = i + 1
        t = history[i, HISTORY_TIME] - newest_time
        x, y = history[i, HISTORY_X] - newest_x, history[i, HISTORY_Y] - newest_y
        sum_t += t
        sum_tt += t * t
        sum_x, sum_y = sum_x + x, sum_y + y
        sum_tx, sum_ty = sum_tx + t * x, sum_ty + t * y
        sum_squares = sum_squares + x * x + y * y

        time_spread = sum_tt - sum_t * sum_t / count + EPSILON
        vx = (sum_tx - sum_t * sum_x / count) / time_spread
        vy = (sum_ty - sum_t * sum_y / count) / time_spread
        explained = (vx * vx + vy * vy) * time_spread
        misfit = sum_squares - (sum_x * sum_x + sum_y * sum_y) / count - explained
        if count > MIN_POSITIONS and misfit > variance * (MISFIT_SLOPE * count + MISFIT_BASE):
            break
        fitted_x = newest_x + (sum_x - vx * sum_t) / count
        fitted_y = newest_y + (sum_y - vy * sum_t) / count
        fit = (fitted_x, fitted_y, vx, vy, -t, math.sqrt(explained / variance))
    return fit
