"""The estimator and the trackers in closed loop, against the simulator's truth."""

import math

import numpy as np
import pytest
from support.drives import NOISE, SHORT_ARMS, Run, fleet, noisy
from support.faults import dense, outage
from support.sightings import Sightings


def test_jumps_and_steps_of_the_clock_move_no_vehicle():
    faults = [
        {"kind": "pose_jump", "at": 0.3, "dx": -0.2, "dy": 0.2, "vehicle": "cav1"},
        {"kind": "pose_jump", "after_entry": 2, "dx": 0.1, "duration": 0.05, "vehicle": "cav2"},
        {"kind": "pose_jump", "at": 8, "dy": -3.0, "vehicle": "cav3"},
        {"kind": "pose_jump", "at": 7, "dx": 0.3, "dy": 0.3, "vehicle": "cav4"},
        {"kind": "clock_offset", "at": 7, "offset": -0.3, "vehicle": "cav4"},
        {"kind": "clock_offset", "at": 9, "offset": 1e9, "vehicle": "cav1"},
    ]
    run = Sightings("lab_pose_jump", "objects", faults=faults)
    assert (run.summary.findings, run.summary.strandings) == ([], 0)
    assert run.pose_error < 0.015


def test_with_a_lidar_robots_cross_together_and_are_no_obstacles_though_the_radio_fails():
    blackout = {"kind": "blackout", "at": 5, "duration": 4}
    run = Sightings("lab_diagonal", "lidar", faults=[blackout])
    assert (run.summary.findings, run.summary.strandings) == ([], 0)
    assert max(run.phantoms, default=0) < 0.1  # before the first broadcast


def test_with_a_lidar_a_robot_passes_a_box_that_never_seems_to_move():
    run = Sightings("lab_dead_ahead", "lidar", vehicles=fleet((1, "straight"), (3, "right")))
    assert run.summary.findings == []
    assert run.summary.obstacle_gap > run.scenario.planning.clearance / 4
    assert (len(run.tracks(False)), run.false_motions) == (2, 0)


@pytest.mark.parametrize("sensor", ["objects", "lidar"])
def test_a_car_knows_a_pedestrians_velocity_in_time_to_give_way(sensor):
    walker = {"x": -4.4, "y": -10.5, "length": 0.5, "width": 0.5, "vx": 1.2, "appear": 2}
    run = Sightings(
        "street_pedestrian",
        sensor,
        intersection=SHORT_ARMS["street"],
        vehicles=fleet((1, "straight")),
        obstacles=[walker],
    )
    assert run.summary.findings == []
    assert run.summary.mean_delay > 0.5
    assert max(run.delays()) < 1.0
    assert np.percentile(run.velocity_errors(), 90) < 0.25


def test_poor_sensors_on_turning_robots_set_no_standing_box_moving():
    noise = {**NOISE["lab"], "position": 0.02, "heading": 0.04}
    standing = [{"x": x, "y": y, "length": 0.2, "width": 0.3} for x in (-3, 2.5) for y in (-2.5, 4)]
    run = Sightings("lab_diagonal", "objects", noise=noise, obstacles=standing)
    assert (len(run.tracks(False)), run.false_motions) == (16, 0)


def with_fault(kind, sensor="objects", quiet=False, **keys):
    """Run two lab robots, of which the first has a fault."""
    fault = {"kind": kind, "vehicle": "a", **keys}
    tree = noisy("lab", spacing="fail_safe", sensing={"sensor": sensor}, time_limit=60)
    tree |= {"vehicles": fleet((1, "left"), (2, "straight", 2)), "faults": [fault]}
    return Run(tree | {"noise": {}} if quiet else tree)


@pytest.mark.parametrize(
    ("kind", "sensor", "reason"),
    [
        ("odometry_frozen", "objects", "the odometry's pose is frozen"),
        ("odometry_silent", "lidar", "the odometry is silent"),
        ("sensor_frozen", "lidar", "the sensor is frozen"),
        ("scan_goes_blind", "lidar", "the sensor is blind"),
        ("scan_in_degrees", "lidar", "give angles in radians"),
    ],
)
def test_a_robot_stops_for_a_failed_sensor_says_why_and_goes_on_when_it_ends(kind, sensor, reason):
    run = with_fault(kind, sensor, after_entry=1, duration=3)
    assert any(reason in said for said in run.said("a"))
    assert (run.faults, run.summary.strandings) == ([], 1)


@pytest.mark.parametrize(
    "kind", ["twist_spike", "twist_in_odom_frame", "yaw_rate_missing", "yaw_rate_spike_at_pi"]
)
def test_a_robot_drives_through_a_bad_twist(kind):
    run = with_fault(kind, at=0)
    assert (run.faults, run.summary.strandings) == ([], 0)


@pytest.mark.parametrize(
    ("kind", "keys", "error"),
    [
        ("odometry_runs_away", {"after_entry": 0.5, "duration": 4}, 0.3),
        ("odometry_scale", {"at": 3, "scale": 1.5}, 0.3),
        # Too little motion looks like a base that brakes, until it has lasted for too long.
        ("odometry_scale", {"at": 3, "scale": 0.5}, 0.7),
    ],
)
def test_a_robot_whose_odometry_contradicts_its_commands_stops_near_where_it_says(
    kind, keys, error
):
    run = with_fault(kind, **keys)
    last, true = run.intents["a"][-1], run.simulation.world.states["a"]
    assert "the commands say" in last.reason
    assert math.hypot(last.x - true.x, last.y - true.y) < error
    assert (abs(true.speed) < 1e-3, run.summary.collisions) == (True, 0)


def test_a_robot_whose_exact_odometry_never_starts_tries_ever_more_rarely():
    run = with_fault("odometry_frozen", quiet=True, at=0.01)
    assert any("does not move as commanded" in said for said in run.said("a"))
    assert run.simulation.world.bodies["a"].station < 0.8  # in a minute, and far from the zone


@pytest.mark.parametrize("quiet", [True, False])
@pytest.mark.parametrize("start", [{"at": 0}, {"after_entry": 1}])
def test_a_stall_is_no_fault_of_the_odometry(quiet, start):
    assert with_fault("stall", quiet=quiet, duration=10, **start).faults == []


@pytest.mark.parametrize("seed", [2, 4, 6, 8])
def test_robots_with_lidars_get_through_blackouts_and_restarts(seed):
    assert Run(outage(seed)).faults == []


@pytest.mark.parametrize("spacing", ["tight", "fail_safe"])
def test_a_car_with_a_lidar_stops_behind_a_leader_that_it_last_heard_at_speed(spacing):
    run = Run(
        {
            "preset": "street",
            "spacing": spacing,
            "sensing": {"sensor": "lidar"},
            "vehicles": fleet((1, "straight"), (1, "straight", 1)),
            "faults": [{"kind": "blackout", "at": 14, "duration": 6}],
        }
    )
    assert run.faults == []
    assert run.summary.least_gap > run.scenario.following.gap / 2


def test_dense_traffic_with_lidars_stops_for_no_phantom():
    run = Run(dense(0) | {"traffic": {"rate": 4800, "duration": 8}})
    assert (run.faults, run.summary.strandings) == ([], 0)
