import numpy as np
import pytest
from support.scheduling import assert_sound, pattern_of, round_of, table_of

from bilevel_cav.coordinator.policies.strs import SpaceTimeSearch
from bilevel_cav.coordinator.policies.strs_graph import STGraph
from bilevel_cav.coordinator.policies.strs_smoothing import smooth_crossing
from bilevel_cav.model.columns import CROSSING_RATE, CROSSING_STATION, CROSSING_TIME
from bilevel_cav.model.settings.scheduling import Scheduling


def graph_of(latest=60):
    table = table_of("paper", 0.05)
    return STGraph(table, pattern_of(table, 1, "straight"), 0, latest, [])


def roughness(times):
    return np.square(np.diff(times, 2)).sum()


def test_an_empty_graph_is_crossed_at_once_at_the_routes_speed():
    graph = graph_of()
    start, times = graph.search()
    assert start == 0 and times * graph.slot == pytest.approx(
        graph.rows[:, CROSSING_TIME], abs=1e-9
    )


def test_it_slows_down_to_pass_before_one_obstacle_and_behind_another():
    graph = graph_of()
    graph.occupied[4:8, 16:] = True  # so it must be 4 m on within 0.8 s
    graph.occupied[36:40, :62] = True  # and 18 m on no sooner than 3.1 s
    start, times = graph.search()
    crossing = smooth_crossing(graph, times)
    smooth = start + crossing.times_at(graph.rows[:, CROSSING_STATION].copy()) / graph.slot
    for profile in (times, smooth):
        assert profile[8] < 16 and 62 <= profile[36] < 65
    assert roughness(smooth) < 0.8 * roughness(times)
    assert crossing.fault(graph.route.vehicle) == ""
    assert crossing.progress(0.0) == pytest.approx(graph.route.crossing.progress(0.0))


def test_a_graph_with_no_way_through_has_no_profile():
    graph = graph_of()
    graph.occupied[20] = True
    assert graph.search() is None


def test_profiles_stay_within_the_routes_speeds_and_the_vehicles_limits():
    maneuvers = ("left", "straight", "left", "right", "straight")
    demand = [(n % 4 + 1, maneuvers[n % 5], "default", 0) for n in range(20)]
    round_ = round_of(table_of("street"), demand, batch=True)
    bookings = SpaceTimeSearch(Scheduling()).place(round_)
    assert_sound(round_, bookings)
    own = [b.shape for b in bookings if b.shape.crossing is not b.shape.route.crossing]
    assert len(own) >= 3
    for pattern in own:
        assert pattern.crossing.fault(pattern.route.vehicle) == ""
        assert np.all(
            pattern.crossing.rows[:, CROSSING_RATE]
            <= pattern.route.crossing.rows[:, CROSSING_RATE] + 1e-9
        )
