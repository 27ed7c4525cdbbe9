"""What was heard of another vehicle ages, and never overrules what is seen."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from shapely import Point
from support.planning import route_of
from support.sensing import Observer, at, boxes, scenario, shape

from bilevel_cav.model.messages import Estimate
from bilevel_cav.model.readings import Detections, Scan
from bilevel_cav.perception.perception import Perception
from bilevel_cav.sim.lidar import cast

CAR = (4.0, 2.0)


def report(box, age):
    return np.c_[box, np.full(len(box), age), np.arange(len(box))]


@settings(max_examples=20)
@given(st.floats(1.1, 100), st.floats(0, 8), st.floats(-2, 2), st.floats(-1, 1), st.floats(0.1, 1))
def test_an_old_report_hides_no_obstacle(age, speed, along, across, size):
    ghost, box = boxes((12, 0, 0, *CAR, speed, 0)), boxes((12 + along, across, 0, size, size))
    found = Observer(scenario("street", "lidar")).look(box, None, report(ghost, age))
    assert shape(found.obstacles).distance(shape(box)) < 0.1
    assert found.sees_vehicles


def test_a_leader_is_followed_through_a_blackout_to_where_it_stops():
    observer, heard = Observer(scenario("street", "lidar")), boxes((6, 0, 0, *CAR, 8, 0))
    for _ in range(80):
        now = observer.time
        braked = min(max(now - 2, 0), 8 / 4.5)
        x = 6 + 8 * min(now, 2) + 8 * braked - 2.25 * braked**2
        leader = boxes((x, 0, 0, *CAR, 8 - 4.5 * braked, 0))
        found = observer.look(None, leader, report(heard, now))
        assert not len(found.obstacles)
        (seen,) = found.vehicles
        assert seen[0] == pytest.approx(x, abs=0.1)
        assert seen[5] == pytest.approx(leader[0, 5], abs=0.7)


@pytest.mark.parametrize("maneuver", ["left", "straight", "right"])
def test_a_car_that_turns_while_hidden_and_unheard_is_known_again(maneuver):
    street = scenario("street", "lidar")
    route, vehicle = route_of(street, maneuver, 3), street.vehicle_types["default"]
    senses = Perception(vehicle, street.sensing, routes=street.routes)

    def car(time):
        x, y, yaw = vehicle.centres(route.path.sample(np.array([route.gate + 5.0 * time])))[0]
        return boxes((x, y, yaw, *CAR, 5 * math.cos(yaw), 5 * math.sin(yaw)))

    for now in np.arange(45) / 10:
        estimate = Estimate(now, 2.0, -14.0, 0.0, 0.0, 0.0)
        hidden = 0.5 < now < 3.5
        ranges = cast(2.0, -14.0, 0.0, car(now), 2880, 70.0)
        if hidden:
            ranges[ranges < math.inf] = math.nan
        scan = Scan(now, -math.pi, math.tau / 2880, 0.1, 70.0, ranges)
        senses.observe(now, "lidar", scan, estimate)
        found = senses.surroundings(now, estimate, report(car(0.0), now))
        assert not len(found.obstacles)
    assert found.vehicles[:, :2] == pytest.approx(car(now)[:, :2], abs=0.1)
    assert found.vehicles[:, 5:] == pytest.approx(car(now)[:, 5:], abs=0.5)


def test_a_standing_ghost_is_dropped_once_rays_pass_through_it():
    observer, ghost = Observer(scenario("street", "lidar")), boxes((15, 0, 0, *CAR))
    screen = boxes((5, 0, 0, 0.2, 6))
    assert observer.look(screen, None, report(ghost, 5.0)).vehicles == pytest.approx(ghost)
    assert not len(observer.look(None, None, report(ghost, 5.1)).vehicles)
    assert not len(observer.look(screen, None, report(ghost, 5.2)).vehicles)


def test_a_detector_that_misses_its_leader_keeps_it_for_a_second():
    street, leader = scenario("street"), boxes((10, 0, 0, *CAR, 3, 0))
    senses = Perception(street.vehicle_types["default"], street.sensing)
    for now in np.arange(20) / 10:
        estimate = Estimate(now, 0.0, 0.0, 0.0, 0.0, 0.0)
        listed = at(now, leader) if now < 0.55 else boxes()
        senses.observe(now, "detector", Detections(now, boxes(), listed), estimate)
        found = senses.surroundings(now, estimate, boxes())
        assert found.vehicles == pytest.approx(at(now, leader) if now < 1.55 else boxes())


def test_a_late_scan_on_the_odometrys_clock_is_placed_where_it_was_taken():
    lab, box = scenario(), boxes((2, 1, 0, 0.1, 0.1))
    senses = Perception(lab.vehicle_types["default"], lab.sensing)
    scan = Scan(50.0, -math.pi, math.tau / 720, 0.05, 6.0, cast(0.0, 0.0, 0.0, box, 720, 6.0))
    estimate = Estimate(0.3, 0.15, 0.0, 0.0, 0.5, 0.0)
    senses.observe(0.3, "lidar", scan, estimate, clock_offset=-50.0)
    assert shape(senses.surroundings(0.3, estimate, boxes()).obstacles).contains(Point(2, 1))
