"""The simulator's poor devices and faulty drivers, against closed forms."""

import math

import numpy as np
import pytest
from support.drives import fleet
from support.sensing import boxes

from bilevel_cav.model.columns import BOX_Y
from bilevel_cav.model.disturbances import Devices, Fault
from bilevel_cav.model.errors import InputError
from bilevel_cav.model.messages import Command
from bilevel_cav.model.readings import Odometry, Scan
from bilevel_cav.model.scenario_file import make_scenario
from bilevel_cav.sim.drivers import Actuator, ObstacleDriver, OdometryDriver
from bilevel_cav.sim.faults import Faults
from bilevel_cav.sim.plant import State
from bilevel_cav.sim.sensors import Sensors
from bilevel_cav.sim.world import TICK, World

TIMES = np.arange(201) * TICK


def lab(**keys):
    return make_scenario({"preset": "lab", "vehicles": fleet((1, "straight")), **keys})


def faults(kind, **keys):
    return Faults([Fault(kind=kind, at=2, duration=2, vehicle="a", **keys)] if kind else [])


def received(kind=None, devices=None, yaw_rate=0.0, name="a", **keys):
    """Return what a vehicle gets of ten seconds at 1 m/s along x. Its heading may spin."""
    driver = OdometryDriver(Devices(**devices or {}), faults(kind, **keys), name)
    poses = ((t, t, 0.0, math.remainder(yaw_rate * t, math.tau)) for t in TIMES)
    readings = (Odometry(*pose, 1.0, 0.0, yaw_rate) for pose in poses)
    return [driver.read(reading.stamp, reading) for reading in readings]


def test_a_scale_error_and_a_drift_bend_a_straight_line_into_an_arc():
    end = received(devices={"odometry_scale": 0.9, "odometry_drift": 0.02})[-1]
    radius = 0.9 / 0.02
    arc = radius * math.sin(0.2), radius * (1 - math.cos(0.2)), 0.2
    assert (end.x, end.y, end.yaw) == pytest.approx(arc, abs=0.005)
    assert (end.vx, end.yaw_rate) == pytest.approx((0.9, 0.02))


def test_a_late_reading_keeps_the_stamp_of_when_it_was_taken():
    readings = received(devices={"odometry_latency": 0.15})
    assert readings[1:4] == [None] * 3
    assert [reading.stamp for reading in readings[4:]] == pytest.approx(TIMES[1:-3])


@pytest.mark.parametrize(
    ("kind", "keys", "during", "error"),
    [
        ("odometry_scale", {"scale": 0.5}, (2.5, 0.5), -1.0),
        ("odometry_runs_away", {"acceleration": 1}, (3.5, 2.0), 2.0),
        ("odometry_frozen", {}, (1.95, 1.0), 0.0),
        ("twist_spike", {}, (3.0, -273.0), 0.0),
    ],
)
def test_a_fault_of_the_odometry_leaves_only_the_error_that_it_added_up(kind, keys, during, error):
    readings = received(kind, **keys)
    assert (readings[60].x, readings[60].vx) == pytest.approx(during, abs=0.1)
    assert readings[60].stamp == 3.0
    assert (readings[-1].x, readings[-1].vx) == pytest.approx((10 + error, 1), abs=0.06)
    assert received(kind, name="b", **keys)[60].x == 3.0


def test_faults_of_the_twist_leave_the_pose_alone():
    turned = received("twist_in_odom_frame", yaw_rate=1.0)[60]
    assert (turned.x, turned.vx, turned.vy) == pytest.approx((3, math.cos(3), math.sin(3)))
    assert received("yaw_rate_missing", yaw_rate=1.0)[60].yaw_rate == 0
    rates = [reading.yaw_rate for reading in received("yaw_rate_spike_at_pi", yaw_rate=1.0)]
    assert [rate for rate in rates if rate != 1] == pytest.approx([1 - math.tau / TICK])
    assert received("odometry_silent").count(None) == 40


def test_faults_of_a_lidar():
    def at_three(kind):
        driver = ObstacleDriver(Devices(), faults(kind), "a")
        scans = (Scan(t, -1.0, 0.5, 0.1, 6.0, np.array([t, math.inf])) for t in (1.0, 3.0))
        return [driver.read(scan.stamp, scan) for scan in scans][-1]

    assert at_three("scan_goes_blind").ranges.tolist() == [0, 0]
    assert at_three("scan_no_return_is_range_max").ranges.tolist() == [3, 6]
    assert at_three("scan_in_degrees").angle_increment == pytest.approx(28.648, abs=1e-3)
    assert (at_three("sensor_frozen").stamp, at_three("sensor_frozen").ranges[0]) == (3, 1)
    assert at_three("sensor_silent") is None


def test_a_fault_of_a_scan_needs_a_lidar():
    with pytest.raises(InputError, match="scan_goes_blind needs a lidar"):
        lab(faults=[{"kind": "scan_goes_blind", "at": 1, "vehicle": "a"}])


def test_a_base_follows_a_step_after_its_dead_time_and_through_its_lag():
    actuator = Actuator(0.2, 0.3, TICK, 0.0)
    speeds = [actuator.apply(Command(1.0)).speed for _ in TIMES]
    assert speeds == pytest.approx(-np.expm1(-np.maximum(TIMES + TICK - 0.2, 0) / 0.3))
    assert [actuator.apply(Command(0.0)).speed for _ in TIMES][-1] == 0


@pytest.mark.parametrize(
    ("keys", "delay"),
    [
        ({"control": {"latency": 0.32}}, 0.32),
        ({"control": {"latency": 0.3}, "devices": {"actuator_delay": 0}}, 0.0),
        ({"devices": {"actuator_delay": 0.1}}, 0.1),
    ],
)
def test_the_dead_time_reaches_the_plant(keys, delay):
    world = World(lab(**keys))
    for _ in range(40):
        world.step({"a": Command(0.2 * (world.time + TICK))})
    assert world.states["a"].speed == pytest.approx(0.2 * (2 - delay))


def test_a_detector_misses_its_share_and_sees_nothing_that_is_wholly_hidden():
    scenario = lab(devices={"miss": 0.3, "occlusion": True})
    sensors = Sensors(scenario, "a", scenario.vehicle_types["default"], (0, 0, 0))
    hidden, peeping = (3, 0, 0, 0.2, 0.2), (3, 0.55, 0, 0.2, 0.2)
    scene = boxes(hidden, peeping), boxes((1, 0, 0, 0.44, 0.28))
    lists = [sensors.look(0.0, State(0, 0, 0, 0, 0), *scene) for _ in range(1000)]
    assert {box[BOX_Y] for found in lists for box in found.boxes} == {0.55}
    assert np.mean([len(found.vehicles) for found in lists]) == pytest.approx(0.7, abs=0.05)
    assert lists[0].reach == 0
