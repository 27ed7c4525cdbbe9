"""How far off a step that is predicted from the twist may be. A poor twist leaves more to the pose.

Each function takes the twist as it is now, and its value one period ago.
"""

from __future__ import annotations

from bilevel_cav.onboard.localization.twist import TwistFilter

# Standard deviations of any twist.
SPEED_ERROR = 0.004  # m/s
YAW_RATE_ERROR = 0.002  # rad/s
SCALE_ERROR = 0.005  # of its size
CHANGE_ERROR = 0.25  # of its change, whose moment within the period is unknown

# A velocity is out of date by the period divided by these. The vehicle may have braked meanwhile.
REPORTED_DELAY_DIVISOR = 50
DERIVED_DELAY_DIVISOR = 8  # on top of its time constant

DERIVED_YAW_RATE_ERROR = 0.2  # rad/s
UNSEEN_YAW_ACCELERATION = 1.0  # rad/s²


def velocity_sigma(
    twist: TwistFilter[complex],
    old: complex,
    mean: complex,
    period: float,
    noise: float,
    braking: float,
) -> float:
    """Return the standard deviation of the `mean` velocity over a period. `noise` is the pose's."""
    if twist.derived:
        delay = twist.time_constant(noise) + period / DERIVED_DELAY_DIVISOR
    else:
        delay = period / REPORTED_DELAY_DIVISOR
    sigma = SPEED_ERROR + SCALE_ERROR * abs(mean) + CHANGE_ERROR * abs(twist.value - old)
    return sigma + braking * delay


def yaw_rate_sigma(twist: TwistFilter[float], old: float, period: float, max_gap: float) -> float:
    """Return the standard deviation of the yaw rate over a period."""
    sigma = YAW_RATE_ERROR + SCALE_ERROR * abs(twist.value) + CHANGE_ERROR * abs(twist.value - old)
    if twist.derived or period > max_gap / 2:
        sigma += DERIVED_YAW_RATE_ERROR + UNSEEN_YAW_ACCELERATION * period
    return sigma
