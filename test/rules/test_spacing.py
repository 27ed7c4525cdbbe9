"""The following rule, against two vehicles that brake in small steps of time."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bilevel_cav.model.kinematics import safe_speed, stopping_distance
from bilevel_cav.model.settings.protocol import Following
from bilevel_cav.rules.spacing import following_limit

RULE = Following(gap=0.8, reaction=0.3)
HARDEST = 6.0


def track(speed, braking, reaction=0.0):
    times = np.arange(0, 30, 1e-3) + 5e-4
    return np.cumsum(np.maximum(speed - braking * np.maximum(times - reaction, 0), 0)) * 1e-3


@settings(max_examples=40)
@given(st.floats(1, 40), st.floats(0, 14), st.floats(2, HARDEST), st.booleans())
def test_at_its_limit_a_follower_ends_one_gap_behind_a_leader_that_brakes_in_full(
    distance, lead_speed, braking, committed
):
    limit = following_limit(RULE, distance, lead_speed, HARDEST, committed=committed)
    speed = safe_speed(limit.stop_station, braking, limit.reaction)
    gaps = distance + track(lead_speed, HARDEST) - track(speed, braking, limit.reaction)
    assert gaps[-1] == pytest.approx(0.4 if committed else 0.8, abs=0.01)
    assert gaps.min() > gaps[-1] - 0.01
    assert stopping_distance(speed, braking, limit.reaction) == pytest.approx(limit.stop_station)
