"""The rule of `fail_safe`, against two vehicles that are braked in small steps."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bilevel_cav.model.scenario_file import make_scenario
from bilevel_cav.rules.authority import (
    Fallback,
    Handover,
    Report,
    allowed_speed,
    behind,
    fallback_of,
    hardest_stop,
    strictest,
    up_to,
)

TIMES = np.arange(0.0, 12.0, 0.002)
# Each shared cell: where the second reaches it, and where the first has passed it.
CELLS = st.lists(st.tuples(st.floats(1, 30), st.floats(0, 30)), min_size=1, max_size=6)
REPORTS = st.builds(
    Report, st.floats(-2, 0), st.floats(0, 20), st.floats(0, 12), st.sampled_from([3, 8, math.inf])
)
FALLBACKS = st.builds(Fallback, st.floats(2, 8), st.floats(0.01, 0.5), st.floats(0, 0.5))


def driven(speed, braking, reaction, times):
    """Sum the distance of a stop, step by step."""
    speeds = np.maximum(speed - braking * np.maximum(times - reaction, 0), 0)
    return np.concatenate([[0], np.cumsum((speeds[1:] + speeds[:-1]) / 2 * np.diff(times))])


def worst_intrusion(cells, first, speed, fallback):
    """Return how far the second, from station 0, gets into a cell that the first has not left."""
    since = np.concatenate([np.arange(0, -first.time, 0.002), TIMES - first.time])
    run = driven(first.speed, first.braking, 0, since) if first.braking < math.inf else 0 * since
    first_stations = first.station + run[-len(TIMES) :]
    stations = driven(speed, fallback.braking, fallback.reaction, TIMES) + fallback.margin
    return max(
        (stations[first_stations < passed] - reached).max(initial=-math.inf)
        for reached, passed in cells
    )


def authority_of(cells, first):
    reached, passed = np.array(cells).T
    return behind(Handover.of(reached, passed), Report(*map(float, first)))


@given(CELLS, REPORTS, FALLBACKS)
def test_the_allowed_speed_is_safe_and_no_higher_one_is(cells, first, fallback):
    speed = allowed_speed(authority_of(cells, first), 0.0, 0.0, fallback)
    assert worst_intrusion(cells, first, min(speed, 15.0), fallback) < 0.01
    nearly_clears = any(
        abs(first.station + first.speed**2 / (2 * first.braking) - passed) < 0.01
        for _, passed in cells
    )
    if speed < 15 and not nearly_clears:
        assert worst_intrusion(cells, first, speed + 0.5, fallback) > -0.04


@given(st.lists(st.tuples(CELLS, REPORTS), min_size=1, max_size=3), FALLBACKS)
def test_the_strictest_authority_allows_what_all_of_them_allow(firsts, fallback):
    authorities = [authority_of(*first) for first in firsts]
    merged = strictest(authorities, 0.0)
    each = [allowed_speed(authority, 0.0, 0.0, fallback) for authority in authorities]
    assert allowed_speed(merged, 0.0, 0.0, fallback) == pytest.approx(min(each))
    assert merged[-1, 1] == math.inf and (merged[1:] > merged[:-1]).all()


def test_one_that_stands_beside_a_spot_waits_for_a_first_that_is_sure_to_clear_it():
    authority = authority_of([(0.0, 6.0)], Report(0.0, 0.0, 8.0, 4.0))
    clears = (8 - math.sqrt(8**2 - 2 * 4 * 6)) / 4
    assert authority.tolist() == [[0.0, pytest.approx(clears)], [math.inf, math.inf]]
    fallback = Fallback(4.0, 0.1, 0.0)
    assert allowed_speed(authority, clears - 0.05, 0.0, fallback) == 0
    assert allowed_speed(authority, clears + 0.01, 0.0, fallback) == math.inf


def test_the_latency_and_a_share_of_the_redundancy_count_against_the_second():
    scenario = make_scenario({"preset": "street", "control": {"latency": 0.3}})
    fallback = fallback_of(scenario, scenario.vehicle_types["default"])
    speed = allowed_speed(up_to(10.0), 0.0, 0.0, fallback)
    stop = speed * (0.3 + 0.05) + speed**2 / (2 * 0.92 * 4.5)
    assert stop == pytest.approx(10.0 - 0.5 / 4)


@pytest.mark.parametrize(("preset", "credit"), [("lab", 0.0), ("street", 0.4**2 / 9)])
def test_a_lab_robot_is_taken_to_stop_dead(preset, credit):
    scenario = make_scenario({"preset": preset})
    first = Report(0.0, 0.0, 0.4, hardest_stop(scenario, scenario.vehicle_types["default"]))
    assert authority_of([(1.0, credit + 1e-6)], first)[-1, 0] == 1.0
    assert authority_of([(1.0, credit - 1e-6)], first)[-1, 0] == math.inf
