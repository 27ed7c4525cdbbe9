import numpy as np
import pytest
from support.scheduling import assert_sound, round_of, shape_of, table_of

from bilevel_cav.coordinator.policies.strs import SpaceTimeSearch
from bilevel_cav.coordinator.policies.strs_profile import Plane, smoothed
from bilevel_cav.model.columns import CROSSING_RATE, CROSSING_STATION, CROSSING_TIME
from bilevel_cav.model.settings.scheduling import Scheduling


def plane_of(latest=60):
    table = table_of("paper", 0.05)
    return Plane(table, shape_of(table, 1, "straight"), 0, latest, [])


def roughness(times):
    return np.square(np.diff(times, 2)).sum()


def test_an_empty_plane_is_crossed_at_once_at_the_routes_speed():
    plane = plane_of()
    start, times = plane.search()
    assert start == 0 and times * plane.slot == pytest.approx(
        plane.rows[:, CROSSING_TIME], abs=1e-9
    )


def test_it_slows_down_to_pass_before_one_obstacle_and_behind_another():
    plane = plane_of()
    plane.barred[4:8, 16:] = True  # so it must be 4 m on within 0.8 s
    plane.barred[36:40, :62] = True  # and 18 m on no sooner than 3.1 s
    start, times = plane.search()
    crossing = smoothed(plane, start, times)
    smooth = start + crossing.times_at(plane.rows[:, CROSSING_STATION].copy()) / plane.slot
    for profile in (times, smooth):
        assert profile[8] < 16 and 62 <= profile[36] < 65
    assert roughness(smooth) < 0.8 * roughness(times)
    assert crossing.fault(plane.route.vehicle) == ""
    assert crossing.progress(0.0) == pytest.approx(plane.route.crossing.progress(0.0))


def test_a_plane_with_no_way_through_has_no_profile():
    plane = plane_of()
    plane.barred[20] = True
    assert plane.search() is None


def test_profiles_stay_within_the_routes_speeds_and_the_vehicles_limits():
    maneuvers = ("left", "straight", "left", "right", "straight")
    wished = [(n % 4 + 1, maneuvers[n % 5], "default", 0) for n in range(20)]
    round_ = round_of(table_of("street"), wished, batch=True)
    bookings = SpaceTimeSearch(Scheduling()).place(round_)
    assert_sound(round_, bookings)
    own = [b.shape for b in bookings if b.shape.crossing is not b.shape.route.crossing]
    assert len(own) >= 3
    for shape in own:
        assert shape.crossing.fault(shape.route.vehicle) == ""
        assert np.all(
            shape.crossing.rows[:, CROSSING_RATE]
            <= shape.route.crossing.rows[:, CROSSING_RATE] + 1e-9
        )
