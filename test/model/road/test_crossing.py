"""Paths, speed profiles and crossings, against closed forms."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bilevel_cav.model.columns import PATH_POSITION, POSE_X
from bilevel_cav.model.road.crossing import Crossing, speed_profile
from bilevel_cav.model.road.path import Path, describe
from bilevel_cav.model.scenario_file import make_scenario
from bilevel_cav.model.vehicle import ACCELERATION_SHARE, BRAKING_SHARE, LATERAL_SHARE

CAR = make_scenario({"preset": "street"}).vehicle_types["default"]
STEP = 0.1
RADIUS = 10.0
STATIONS = np.arange(501) * STEP
LINE = Path(describe(np.column_stack([STATIONS, 0 * STATIONS]), STEP), STEP)


def circle(radius):
    """Return a circle about the origin, with the stations of one whose radius is RADIUS."""
    angles = STATIONS / RADIUS
    return Path(describe(radius * np.column_stack([np.cos(angles), np.sin(angles)]), STEP), STEP)


@given(st.floats(1, 49), st.floats(-2, 2))
def test_a_path_gives_and_finds_the_points_of_a_circle(station, left):
    path = circle(12)
    angle = station / RADIUS
    expected = 12 * math.cos(angle), 12 * math.sin(angle), angle + math.pi / 2, 1 / 12, 1.2
    assert path.at(station) == pytest.approx(expected, abs=1e-3)
    x, y = (12 - left) * math.cos(angle), (12 - left) * math.sin(angle)
    for near in (None, station - 1):
        assert path.locate(x, y, near) == pytest.approx((station, left), abs=2e-3)


def test_a_path_runs_on_straight_past_its_ends():
    beyond = LINE.sample(np.array([-3.0, 60.0]))
    assert beyond[:, PATH_POSITION] == pytest.approx(np.array([[-3, 0], [60, 0]]))
    assert [LINE.index(station) for station in (-1, 0.3, 99)] == [0, 3, 500]


def test_a_bend_is_taken_at_the_lateral_limit_in_metres_driven():
    speed = math.sqrt(LATERAL_SHARE * CAR.max_lateral_acceleration * 12)
    rates = speed_profile(circle(12), CAR, np.full(501, 20.0))
    assert rates[5:-5] == pytest.approx(speed / 1.2, rel=1e-3)


def test_a_slow_spot_is_braked_for_and_left_at_the_planned_shares():
    limits = np.where(np.arange(501) == 250, 2.0, 8.0)
    acceleration = ACCELERATION_SHARE * CAR.max_acceleration
    braking = BRAKING_SHARE * CAR.max_deceleration
    room = np.maximum(acceleration * (STATIONS - 25), braking * (25 - STATIONS))
    assert speed_profile(LINE, CAR, limits) == pytest.approx(np.minimum(8, np.sqrt(4 + 2 * room)))


def from_rest(acceleration, stations=STATIONS[:151:10]):
    return Crossing.along(LINE, stations, np.sqrt(2 * acceleration * stations), 0.0)


@given(st.floats(0, 3.8))
def test_a_crossing_from_rest_is_a_parabola_between_its_rows_too(time):
    crossing = from_rest(2.0)
    assert crossing.from_rest
    assert crossing.progress(time) == pytest.approx((time**2, 2 * time))
    assert crossing.time_at(time**2) == pytest.approx(time, abs=1e-9)
    assert crossing.poses(np.array([time]))[0] == pytest.approx([time**2, 0, 0])


def test_beyond_its_rows_a_crossing_keeps_its_rate_and_holds_its_pose():
    crossing = Crossing.along(LINE, STATIONS, np.full(501, 5.0), origin=20.0)
    assert crossing.times_at(np.array([-5.0, 20.0, 60.0])) == pytest.approx([-5, 0, 8], abs=1e-9)
    assert crossing.progress(8.0) == pytest.approx((60, 5))
    assert crossing.poses(np.array([-9.0, 9.0]))[:, POSE_X] == pytest.approx([0, 50])
    assert from_rest(2.0).progress(-3.0) == (0, 0)


def test_a_crossing_past_a_limit_of_the_vehicle_names_it():
    def steady(path, rate):
        return Crossing.along(path, STATIONS[5:-5], np.full(491, rate), 1.0).fault(CAR)

    assert from_rest(2.5).fault(CAR) == steady(LINE, 9.0) == steady(circle(10), 7.0) == ""
    assert from_rest(2.7).fault(CAR).endswith("much acceleration")
    assert steady(LINE, 9.5).endswith("speed")
    assert steady(circle(10), 8.0).endswith("lateral acceleration")
    assert steady(circle(3), 1.0).endswith("steering")
    rows = from_rest(2.0).rows
    assert "not finite" in Crossing(rows * np.nan).fault(CAR)
    assert "disagree" in Crossing(rows * [2, 1, 1, 1, 1, 1]).fault(CAR)
    assert "forward" in Crossing(rows[::-1]).fault(CAR)
