"""A report of another vehicle ages, and never overrules what is seen."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from shapely import Point
from support.planning import route_of
from support.sensing import Observer, at, boxes, scenario, shape

from bilevel_cav.model.columns import BOX_POSITION, BOX_VELOCITY, BOX_VX, BOX_X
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
    reported = boxes((12, 0, 0, *CAR, speed, 0))
    box = boxes((12 + along, across, 0, size, size))
    found = Observer(scenario("street", "lidar")).look(box, None, report(reported, age))
    assert shape(found.obstacles).distance(shape(box)) < 0.1
    assert found.sees_vehicles


def test_a_leader_is_followed_through_a_blackout_to_where_it_stops():
    observer = Observer(scenario("street", "lidar"))
    reported = boxes((6, 0, 0, *CAR, 8, 0))
    for _ in range(80):
        now = observer.time
        braked = min(max(now - 2, 0), 8 / 4.5)
        x = 6 + 8 * min(now, 2) + 8 * braked - 2.25 * braked**2
        leader = boxes((x, 0, 0, *CAR, 8 - 4.5 * braked, 0))
        found = observer.look(None, leader, report(reported, now))
        assert not len(found.obstacles)
        (seen,) = found.vehicles
        assert seen[BOX_X] == pytest.approx(x, abs=0.1)
        assert seen[BOX_VX] == pytest.approx(leader[0, BOX_VX], abs=0.7)


@pytest.mark.parametrize("maneuver", ["left", "straight", "right"])
def test_a_car_that_turns_while_hidden_and_unheard_is_known_again(maneuver):
    street = scenario("street", "lidar")
    route = route_of(street, maneuver, 3)
    vehicle = street.vehicle_types["default"]
    perception = Perception(vehicle, street.sensing, routes=street.routes)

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
        perception.observe(now, "lidar", scan, estimate)
        found = perception.surroundings(now, estimate, report(car(0.0), now))
        assert not len(found.obstacles)
    assert found.vehicles[:, BOX_POSITION] == pytest.approx(car(now)[:, BOX_POSITION], abs=0.1)
    assert found.vehicles[:, BOX_VELOCITY] == pytest.approx(car(now)[:, BOX_VELOCITY], abs=0.5)


def test_the_old_report_of_a_standing_car_is_dropped_once_rays_pass_through_it():
    observer = Observer(scenario("street", "lidar"))
    reported = boxes((15, 0, 0, *CAR))
    screen = boxes((5, 0, 0, 0.2, 6))
    assert observer.look(screen, None, report(reported, 5.0)).vehicles == pytest.approx(reported)
    assert not len(observer.look(None, None, report(reported, 5.1)).vehicles)
    assert not len(observer.look(screen, None, report(reported, 5.2)).vehicles)


def test_a_detector_that_misses_its_leader_keeps_it_for_a_second():
    street = scenario("street")
    leader = boxes((10, 0, 0, *CAR, 3, 0))
    perception = Perception(street.vehicle_types["default"], street.sensing)
    for now in np.arange(20) / 10:
        estimate = Estimate(now, 0.0, 0.0, 0.0, 0.0, 0.0)
        listed = at(now, leader) if now < 0.55 else boxes()
        perception.observe(now, "detector", Detections(now, boxes(), listed), estimate)
        found = perception.surroundings(now, estimate, boxes())
        assert found.vehicles == pytest.approx(at(now, leader) if now < 1.55 else boxes())


def test_a_late_scan_on_the_odometrys_clock_is_placed_where_it_was_taken():
    lab = scenario()
    box = boxes((2, 1, 0, 0.1, 0.1))
    perception = Perception(lab.vehicle_types["default"], lab.sensing)
    scan = Scan(50.0, -math.pi, math.tau / 720, 0.05, 6.0, cast(0.0, 0.0, 0.0, box, 720, 6.0))
    estimate = Estimate(0.3, 0.15, 0.0, 0.0, 0.5, 0.0)
    perception.observe(0.3, "lidar", scan, estimate, clock_offset=-50.0)
    assert shape(perception.surroundings(0.3, estimate, boxes()).obstacles).contains(Point(2, 1))
