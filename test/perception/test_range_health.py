"""A sensor that keeps sending is judged by what it sends."""

import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.sensing import boxes, scenario

from bilevel_cav.model.columns import BOX_POSITION
from bilevel_cav.model.messages import Estimate
from bilevel_cav.model.readings import Cloud, Detections, Scan
from bilevel_cav.perception.perception import Perception
from bilevel_cav.sim.lidar import cast

BOX = boxes((2, 0, 0, 0.2, 0.2))
ROOM = boxes((0, 3, 0, 8, 0.1), (0, -1, 0, 8, 0.1), (4, 1, 0, 0.1, 4), (-4, 1, 0, 0.1, 4))
FACE = np.linspace((2, -0.1, 0.2), (2, 0.1, 0.2), 21)


def scan(obstacles, x=0.0, nothing=math.inf, **changes):
    ranges = cast(float(x), 0.0, 0.0, obstacles, 360, 6.0)
    ranges[ranges == math.inf] = nothing
    return replace(Scan(0.0, -math.pi, math.tau / 360, 0.1, 6.0, ranges), **changes)


def watch(readings, speed=0.0, stamped=True):
    """Return what a robot that drives along x makes of each reading, at 10 Hz."""
    lab = scenario()
    found = []
    perception = Perception(lab.vehicle_types["default"], lab.sensing)
    for step, reading in enumerate(readings):
        now = step / 10
        estimate = Estimate(now, speed * now, 0.0, 0.0, speed, 0.0)
        perception.observe(now, "/ranges", replace(reading, stamp=1 + now * stamped), estimate)
        found.append(perception.surroundings(now, estimate, boxes()))
    return found


def faults(*arguments, **options):
    return [found.fault for found in watch(*arguments, **options)]


@pytest.mark.parametrize("nothing", [math.inf, 0.0, math.nan, 6.0])
@pytest.mark.parametrize("blind", [0.0, math.nan, -math.inf, 0.03, 0.15])
def test_a_lidar_that_goes_blind_is_a_fault_and_its_box_is_kept_until_it_sees_again(nothing, blind):
    sound = scan(BOX, nothing=nothing)
    found = watch([sound] * 5 + [scan(boxes(), nothing=blind)] * 100 + [sound])
    assert all(f.fault.startswith("/ranges: the sensor is blind") for f in found[5:-1])
    assert not any(f.fault for f in [*found[:5], found[-1]])
    assert all(len(f.obstacles) == 1 for f in found)


def test_a_lidar_is_blind_if_half_of_it_is_or_if_a_whole_room_vanishes():
    half = scan(BOX)
    half.ranges[60:300] = 0.0
    assert "blind" in faults([scan(BOX), half])[-1]
    assert "blind" in faults([scan(ROOM), scan(boxes())])[-1]
    assert "blind" in faults([scan(boxes()), scan(boxes(), nothing=0.0)])[-1]


def test_an_empty_hall_and_a_box_that_is_taken_away_are_no_faults():
    hall = watch([scan(boxes(), nothing=0.0)] * 20, speed=0.4)
    assert not any(found.fault or found.sees_vehicles for found in hall)
    assert not any(faults([scan(BOX)] * 5 + [scan(boxes())] * 5))
    left_behind = [scan(BOX * (-1, 1, 1, 1, 1, 1, 1), n / 20, nothing=0.0) for n in range(100)]
    assert not left_behind[-1].ranges.any()
    assert not any(faults(left_behind, speed=0.5))


def test_a_depth_camera_whose_points_all_vanish_is_blind():
    assert "blind" in faults([Cloud(0.0, FACE), Cloud(0.0, FACE[:0])])[-1]
    assert not any(faults([Cloud(0.0, FACE[:0])] * 3))


@pytest.mark.parametrize("reading", [scan(BOX), Cloud(0.0, FACE), Detections(0.0, BOX)])
def test_the_same_data_are_frozen_once_the_vehicle_moves_or_the_stamp_stands(reading):
    assert not any(faults([reading] * 30))
    assert all("frozen" in fault for fault in faults([reading] * 30, speed=0.4)[3:])
    assert "frozen" in faults([reading] * 10, stamped=False)[-1]


def test_data_that_rightly_stay_the_same_are_not_frozen():
    floor = Cloud(0.0, FACE * (1, 1, 0))
    leader = Detections(0.0, boxes(), boxes((1, 0, 0, 0.44, 0.34, 0.4, 0)))
    for reading in (scan(boxes()), floor, leader, Detections(0.0, BOX, in_map=True)):
        assert not any(faults([reading] * 30, speed=0.4))


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"angle_increment": 1.0, "angle_min": -180.0}, "radians"),
        ({"angle_increment": 0.0}, "angle_increment is 0"),
        ({"angle_min": math.nan}, "not finite"),
        ({"range_max": 0.0}, "range_max 0"),
        ({"range_min": 8.0}, "range_min is 8"),
        ({"range_max": math.nan}, "range_max nan"),
        ({"ranges": np.empty(0)}, "no beams"),
        ({"ranges": scan(BOX * (0.5, 1, 1, 1, 1, 1, 1)).ranges * 1000}, "metres"),
    ],
)
def test_an_ill_described_scan_is_a_fault_that_names_the_field(changes, cause):
    assert cause in faults([scan(BOX, **changes)])[0]


@pytest.mark.parametrize("nothing", [6.0, np.float32(5.99), 5.9999999, 7.0, 65.535])
def test_no_return_in_any_form_is_no_ring_of_obstacles(nothing):
    (found,) = watch([scan(BOX, nothing=nothing)])
    assert found.fault == ""
    assert found.obstacles[:, BOX_POSITION] == pytest.approx(np.array([[1.9, 0]]), abs=0.01)


def test_a_message_that_was_refused_is_a_fault_until_a_sound_one_comes():
    lab = scenario()
    estimate = Estimate(0.0, 0.0, 0.0, 0.0, 0.0, 0.0)
    perception = Perception(lab.vehicle_types["default"], lab.sensing)
    perception.refuse(0.0, "/points", "it has no field x")
    assert perception.surroundings(0.0, estimate, boxes()).fault == "/points: it has no field x"
    perception.observe(0.1, "/points", Cloud(0.1, FACE), estimate)
    assert perception.surroundings(0.1, estimate, boxes()).fault == ""


@settings(max_examples=40)
@given(*[st.floats()] * 4, st.lists(st.floats(width=32), max_size=40))
def test_no_scan_raises_or_gives_a_box_that_is_not_finite(first, increment, least, most, ranges):
    for found in watch([scan(BOX), Scan(0.0, first, increment, least, most, np.array(ranges))]):
        assert np.isfinite(found.obstacles).all()


@pytest.mark.parametrize("blind", [0.0, math.nan])
def test_a_lidar_in_a_closed_room_is_blind_even_if_a_few_beams_remain(blind):
    failed = scan(ROOM)
    failed.ranges[10:] = blind
    assert "blind" in faults([scan(ROOM), failed])[-1]


def test_a_cloud_with_one_stray_point_left_is_blind():
    board = np.tile(FACE, (10, 1))
    assert "blind" in faults([Cloud(0.0, board), Cloud(0.0, board[:1])])[-1]


def test_a_noisy_range_for_no_return_is_no_ring_either():
    noisy = scan(BOX, nothing=6.0)
    noisy.ranges[:] += np.random.default_rng(0).normal(0, 0.01, 360)
    assert len(watch([noisy])[0].obstacles) == 1
