"""Scenarios that could not be run are refused, and the others get time enough."""

import pytest

from bilevel_cav.model.disturbances import Obstacle
from bilevel_cav.model.errors import InputError
from bilevel_cav.model.scenario_file import make_scenario, merged

CAR = {"id": "a", "road": 1, "maneuver": "right"}
BOX = {"x": 0, "y": 0, "length": 1, "width": 1}


def scenario(**changes):
    return make_scenario(merged({"preset": "paper", "vehicles": [CAR]}, changes))


def kind(**values):
    return {"vehicle_types": {"default": values}}


REFUSED = [
    ({"vehicles": [CAR | {"id": 1}, CAR | {"id": "1"}]}, "id '1' is used 2 times"),
    ({"vehicles": [CAR | {"type": "bus"}]}, "unknown type 'bus'"),
    ({"vehicles": [CAR | {"road": 5}]}, "no right movement from road 5"),
    ({"vehicles": [CAR | {"depart": 1.7e9}]}, "depart: .*0 to 1,000,000"),
    ({"traffic": {"count": 200_001}}, "traffic.count: .*0 to 200,000"),
    ({"traffic": {"rate": 1e6, "duration": 1e6}}, "traffic: .*limit of 200,000"),
    ({"traffic": {"rate": 100}}, "give both"),
    ({"traffic": {"count": 1, "turns": {}}}, "every share"),
    ({"grid": {"cell": 0.01}}, "grid.cell: .*raise it to 0.024"),
    ({"grid": {"slot": 0.01}, "reference_speed": 0.2}, "grid.slot: .*limit"),
    ({"reference_speed": 0.02}, "more than a tunnel can hold"),
    (kind(max_deceleration=0.02), "more than a tunnel can hold"),
    (kind(max_steering=0.05), "no room to turn right"),
    (kind(wheelbase=5), "wheelbase exceeds the length"),
    (kind(wheelbase=0), "needs a wheelbase"),
    (kind(length=14, width=3.9), "no room to turn right"),
    ({"intersection": {"arm_length": 4}}, "arm_length: .*too short"),
    ({"intersection": {"bearings": [0, 90, 180]}}, "in radians"),
    ({"intersection": {"bearings": [0, 0.1, 3]}}, "spread them out"),
    ({"intersection": {"lane_width": 0.1, "arm_length": 2000}}, "arm_length: .*lane widths"),
    ({"intersection": {"lane_width": 0.1, "corner_radius": 50}}, "corner_radius: .*lane widths"),
    ({"obstacles": [BOX | {"appear": 9, "vanish": 3}]}, "never be there"),
    ({"faults": [{"kind": "stall", "at": 1}]}, "needs a vehicle"),
    ({"faults": [{"kind": "blackout"}]}, "either at or after_entry"),
    ({"faults": [{"kind": "blackout", "after_entry": 1}]}, "needs a vehicle"),
    ({"faults": [{"kind": "stall", "at": 1, "vehicle": "A"}]}, "no 'A'; did you mean a"),
    ({"faults": [{"kind": "stall", "at": 1, "vehicle": "a", "dx": 1}]}, "dx does nothing"),
]


@pytest.mark.parametrize(("changes", "expected"), REFUSED, ids=[text for _, text in REFUSED])
def test_refused(changes, expected):
    with pytest.raises(InputError, match=expected):
        scenario(**changes)


def test_an_arm_too_short_to_stop_on_from_the_initial_speed_is_taken():
    short = scenario(intersection={"arm_length": 8})
    assert 0 <= short.route(short.trips[0]).gate < 8**2 / (2 * 6.0)


def test_a_fault_may_name_a_drawn_vehicle():
    stall = {"kind": "stall", "at": 1, "vehicle": "v3"}
    assert scenario(traffic={"count": 3}, faults=[stall]).faults[0].vehicle == "v3"


def test_the_default_time_limit_waits_for_departures_faults_and_obstacles():
    base = scenario().end_time
    assert base > 2 * 60 / 8
    assert scenario(vehicles=[CAR | {"depart": 500}]).end_time == base + 500
    assert scenario(faults=[{"kind": "blackout", "at": 20, "duration": 70}]).end_time == base + 90
    assert scenario(obstacles=[BOX | {"vanish": 300}]).end_time == base + 300
    assert scenario(obstacles=[BOX | {"vanish": 1e9}]).end_time == base
    assert scenario(time_limit=7).end_time == 7


def test_an_obstacle_moves_from_where_it_appears_until_it_vanishes():
    obstacle = Obstacle(x=1, y=2, length=3, width=4, vx=0.5, vy=-1, appear=10, vanish=20)
    assert obstacle.box(9.9) is None
    assert obstacle.box(14) == (3, -2, 0, 3, 4, 0.5, -1)
    assert obstacle.box(20) is None
