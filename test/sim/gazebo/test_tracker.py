import math

import pytest

from bilevel_cav.model.columns import TRUTH_SPEED, TRUTH_Y
from bilevel_cav.model.errors import InputError
from bilevel_cav.model.readings import Odometry
from bilevel_cav.model.scenario_file import make_scenario
from bilevel_cav.sim.gazebo.tracker import PoseTracker

NORTH = math.pi / 2


@pytest.fixture
def tracker():
    queue = [{"id": name, "road": 1, "maneuver": "straight"} for name in "ab"]
    return PoseTracker(make_scenario({"preset": "lab", "vehicles": queue}))


def test_ground_truth_holds_only_moments_of_which_every_pose_came(tracker):
    for stamp in (0.02, 0.04, 0.06, 0.08):
        tracker.update("a", Odometry(stamp, 0.4, stamp, NORTH))
    assert tracker.truths() == []
    for stamp in (0.02, 0.06):
        tracker.update("b", Odometry(stamp, 0.4, -stamp, NORTH))
    truths = [(truth.stamp, *truth.vehicles[:, TRUTH_Y]) for truth in tracker.truths()]
    assert truths == [(0.02, 0.02, -0.02), (0.06, 0.06, -0.06)]
    assert tracker.truths() == []


@pytest.mark.parametrize(
    ("y", "speed", "parked"), [(3, 0, True), (3, 0.1, False), (1.5, 0, False), (-3, 0, False)]
)
def test_the_run_is_over_when_all_stand_on_their_exit_lanes(tracker, y, speed, parked):
    for stamp in (1.0, 2.0):
        tracker.update("a", Odometry(stamp, 0.4, y + speed * (stamp - 2), NORTH))
        tracker.update("b", Odometry(stamp, 0.4, 3.8, NORTH))
    tracker.truths()
    assert tracker.parked == parked


def test_a_wild_twist_reaches_the_robot_and_not_the_ground_truth(tracker):
    seen = tracker.update("a", Odometry(0.02, 0.4, -4.1, NORTH, -273.0, 7.0, 125.0))
    tracker.update("b", Odometry(0.02, 0.4, -4.78, NORTH))
    assert (seen.vx, seen.vy, seen.yaw_rate) == pytest.approx((-273, 7, 125))
    assert tracker.truths()[0].vehicles[0, TRUTH_SPEED] == pytest.approx(0, abs=0.01)


def test_a_robot_joins_the_ground_truth_when_it_departs():
    late = [{"id": "a", "road": 1, "maneuver": "left", "depart": 2}]
    tracker = PoseTracker(make_scenario({"preset": "lab", "vehicles": late}))
    for stamp in (1.98, 2.0):
        tracker.update("a", Odometry(stamp, 0.4, -4.1, NORTH))
    assert [truth.vehicle_ids for truth in tracker.truths()] == [[], ["a"]]


def test_a_reset_of_the_world_ends_the_run(tracker):
    tracker.update("a", Odometry(5.0, 0.4, 0, NORTH))
    with pytest.raises(InputError, match="reset"):
        tracker.update("a", Odometry(0.02, 0.4, -4.1, NORTH))
