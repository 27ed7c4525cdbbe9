import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.recordings import needs_recordings, t265_messages
from support.sensing import scenario

from bilevel_cav.model.messages import Command
from bilevel_cav.model.readings import Mount, Odometry
from bilevel_cav.onboard.localization.odometry import MAX_EVENTS
from bilevel_cav.onboard.localization.pose_estimator import PoseEstimator
from bilevel_cav.perception.stamps import StampClock
from bilevel_cav.sim.plant import KinematicPlant, State
from bilevel_cav.sim.sensors import Sensors
from bilevel_cav.transport import decode

START = (1.0, -3.0, math.pi / 2)
START_X, START_Y, START_YAW = START


def estimator(preset="lab", **options):
    chosen = scenario(preset)
    return PoseEstimator(START, chosen.vehicle_types["default"], chosen.sensing, **options)


def drive(preset, noise, seed=0, jump=(0, 0), clock_step=0.0):
    """Drive straight, turn and stop, with faults in the turn. Return the worst error and jumps."""
    chosen = scenario(preset, noise=noise)
    vehicle = chosen.vehicle_types["default"]
    plant = KinematicPlant(chosen.noise, seed)
    pose = estimator(preset)
    sensors = Sensors(chosen, f"cav{seed}", vehicle, START)
    plant.add("me", vehicle, START, chosen.initial_speed)
    state = State(*START, chosen.initial_speed, 0.0)
    worst = 0.0
    for step in range(400):
        now = step / 20
        if step == 200:
            sensors.jump(*jump)
        pose.update(now, sensors.odometry(now + 100 + clock_step * (step >= 190), state))
        estimate = pose.estimate(now)
        assert not estimate.fault
        x = estimate.x + estimate.speed * (now - estimate.stamp) * math.cos(estimate.yaw)
        y = estimate.y + estimate.speed * (now - estimate.stamp) * math.sin(estimate.yaw)
        worst = max(worst, math.hypot(x - state.x, y - state.y))
        speed = 0.8 * chosen.reference_speed * (step < 330)
        curvature = 0.5 / vehicle.length * (180 < step < 220)
        state = plant.step({"me": Command(speed, curvature)}, 0.05)["me"]
    return worst, list(pose.jumps)


def straight(pose, start, end, rate=200, speed=0.4, shift=0.0, **fields):
    """Feed a straight run along the odometry's x, and return the last estimate."""
    for step in range(round(start * rate), round(end * rate) + 1):
        now = step / rate
        reading = Odometry(now + 50, speed * now + shift, 0.0, 0.0, speed)
        pose.update(now, replace(reading, **fields))
    return pose.estimate(end)


@pytest.mark.parametrize(("preset", "usual"), [("lab", 0.005), ("street", 0.05)])
@pytest.mark.parametrize("noise", [0, 1, 5])
def test_noise_is_smoothed_and_never_taken_for_a_jump(preset, usual, noise):
    for seed in range(8):
        worst, jumps = drive(preset, noise, seed)
        assert jumps == []
        assert worst <= 1.3 * usual * noise + 1e-3  # single readings are off by three times that


@settings(max_examples=40)
@given(st.floats(0.05, 1), st.floats(0, math.tau), st.integers(0, 99))
def test_a_jump_is_reported_and_not_followed(size, direction, seed):
    worst, jumps = drive("lab", 1, seed, (size * math.cos(direction), size * math.sin(direction)))
    assert worst < 0.012
    assert len(jumps) == 1
    assert jumps[0].time == pytest.approx(10, abs=0.11)
    assert jumps[0].size == pytest.approx(size, abs=0.025)


@pytest.mark.parametrize(("preset", "noise", "size"), [("lab", 4, 0.08), ("street", 1, 0.2)])
def test_a_jump_that_noise_hides_in_one_reading_is_found_in_several(preset, noise, size):
    for seed in range(8):
        worst, _ = drive(preset, noise, seed, (0, size))
        assert worst < size / 2


@pytest.mark.parametrize("step", [5, -5, 1e6, 0.3, -0.3, 0.03, -0.03, -0.05])
def test_a_step_of_the_stamps_clock_does_not_move_a_fast_vehicle(step):
    worst, jumps = drive("street", 1, clock_step=step)
    assert worst < 0.08
    assert jumps == []


def test_stamps_keep_the_delay_of_a_late_message_but_no_offset():
    clock = StampClock()
    assert [clock.steady(t, t + 0.6) for t in (1.0, 1.1)] == pytest.approx([1.0, 1.1])
    assert clock.steady(1.35, 1.8) == pytest.approx(1.2)
    assert clock.steady(1.4, -700.0) == 1.4


def test_readings_that_arrive_in_batches_are_timed_by_their_stamps():
    pose = estimator("street")
    for step in range(1001):
        pose.update(math.ceil(step / 20) / 10, Odometry(step / 200, 8 * step / 200, 0, 0, 8))
    estimate = pose.estimate(5.0)
    assert (estimate.stamp, estimate.y) == pytest.approx((5, START_Y + 40))
    assert not pose.jumps


@pytest.mark.parametrize("mount", [Mount(x=0.2, y=-0.1), Mount(x=-0.2, y=0.05, yaw=3.0)])
def test_a_mounted_camera_gives_the_centre_of_the_body(mount):
    pose = estimator(mount=mount)
    speed = 0.4
    rate = 0.5
    lever = complex(mount.x, mount.y)
    facing = np.exp(1j * mount.yaw)
    for now in np.arange(1001) / 200:
        turn = np.exp(1j * rate * now)
        centre = speed / rate * (turn - 1) / 1j
        camera = (centre + lever * (turn - 1)) / facing
        twist = (speed + 1j * rate * lever) / facing
        yaw = float(np.angle(turn))
        pose.update(now, Odometry(now, camera.real, camera.imag, yaw, twist.real, twist.imag, rate))
    found = pose.estimate(5.0)
    expected = complex(START_X, START_Y) + 1j * centre
    assert (found.x, found.y) == pytest.approx((expected.real, expected.imag), abs=1e-3)
    assert math.remainder(found.yaw - START_YAW - 2.5, math.tau) == pytest.approx(0, abs=1e-3)
    assert (found.speed, found.yaw_rate) == pytest.approx((speed, rate))


@pytest.mark.parametrize("twist", [0.0, 0.4, 0.3], ids=["empty", "right", "a quarter short"])
@pytest.mark.parametrize("rate", [10, 200])
def test_plain_odometry_may_start_anywhere_and_have_a_poor_twist(twist, rate):
    pose = estimator()
    for now in np.arange(12 * rate + 1) / rate:
        driven = 0.4 * max(now - 2, 0)
        vx = twist * (now > 2)
        pose.update(now, Odometry(now, 7 + 0.6 * driven, -2 + 0.8 * driven, 0.9273, vx, code=10))
    found = pose.estimate(12.0)
    assert (found.x, found.y, found.yaw) == pytest.approx((1, 1, math.pi / 2), abs=0.005)
    assert found.speed == pytest.approx(0.4, abs=0.01)
    assert (found.fault, list(pose.jumps)) == ("", [])


def test_a_jump_is_found_without_a_twist():
    pose = estimator()
    straight(pose, 0, 2, vx=0.0)
    found = straight(pose, 2.005, 4, shift=0.2, vx=0.0)
    assert found.y == pytest.approx(START_Y + 1.6, abs=0.03)
    assert [jump.size for jump in pose.jumps] == pytest.approx([0.2], abs=0.01)


def test_a_jump_of_the_heading_does_not_turn_the_vehicle():
    pose = estimator()
    straight(pose, 0, 2)
    for now in 2 + np.arange(1, 401) / 200:
        x, y = 0.8 + 0.4 * (now - 2) * math.cos(0.5), 0.4 * (now - 2) * math.sin(0.5)
        pose.update(now, Odometry(now + 50, x, y, 0.5, 0.4))
    found = pose.estimate(4.0)
    assert (found.x, found.y, found.yaw) == pytest.approx((1, -1.4, math.pi / 2), abs=0.005)
    assert len(pose.jumps) == 1


@pytest.mark.parametrize(
    ("fields", "cause"),
    [({"x": math.nan}, "finite"), ({"vx": math.inf}, "finite"), ({"code": 10.0}, "tracking")],
)
def test_bad_readings_are_a_fault_for_as_long_as_they_last(fields, cause):
    pose = estimator(t265=True)
    assert pose.estimate(0.0).fault == "no odometry yet"
    assert not straight(pose, 0, 2, code=1.0).fault  # low confidence is still tracking
    failed = straight(pose, 2.005, 3, **fields)
    assert cause in failed.fault
    assert failed.y == pytest.approx(START_Y + 0.8)
    mended = straight(pose, 3.005, 4)
    assert (mended.fault, mended.y) == ("", pytest.approx(START_Y + 1.6))


def test_a_short_gap_is_healthy_and_a_long_one_is_a_recorded_fault():
    pose = estimator()
    straight(pose, 0, 1)
    assert not pose.estimate(1.23).fault
    straight(pose, 1.23, 2)
    assert "silent" in pose.estimate(2.4).fault
    assert not straight(pose, 2.5, 3).fault
    assert list(pose.gaps) == [pytest.approx((2, 0.5))]


def test_a_driver_that_repeats_itself_is_silent():
    pose = estimator()
    straight(pose, 0, 1)
    assert "silent" in straight(pose, 1, 2, stamp=51.0, x=0.4).fault


@pytest.mark.parametrize("resumed", [3.005, 8.0])
def test_a_reset_to_zero_is_a_fault_until_a_new_start(resumed):
    pose = estimator(t265=True)
    straight(pose, 0, 3)
    lost = straight(pose, resumed, 10, speed=0.0)
    assert "reset to zero" in lost.fault
    assert lost.y == pytest.approx(START_Y + 1.2, abs=0.01)
    pose.restart((0, 0, 0))
    assert not straight(pose, 10.005, 11, speed=0.0).fault


def test_a_pose_that_keeps_leaving_its_twist_is_a_fault():
    pose = estimator()
    straight(pose, 0, 1, rate=20)
    assert "disagree" in straight(pose, 1.05, 2, rate=20, speed=3.0, vx=0.4).fault


def test_the_list_of_gaps_is_bounded():
    pose = estimator()
    straight(pose, 0, 2 * MAX_EVENTS, rate=1)
    assert len(pose.gaps) == MAX_EVENTS


def test_a_looped_bag_starts_afresh():
    pose = estimator()
    straight(pose, 0, 5)
    again = straight(pose, 0, 1)
    assert (again.fault, again.y) == ("", pytest.approx(START_Y + 0.4))


def with_wheels(pose, start, end, wheels, **fields):
    for step in range(round(start * 50), round(end * 50)):
        pose.update_wheels(step / 50, Odometry(0, 0, 0, 0, wheels))
        found = straight(pose, step / 50, step / 50 + 0.015, **fields)
    return found


@pytest.mark.parametrize(("wheels", "speed"), [(0.44, 0.42), (0.9, 0.4)], ids=["grip", "slip"])
def test_wheels_share_in_the_distance_unless_they_slip(wheels, speed):
    found = with_wheels(estimator(), 0, 5, wheels)
    assert (found.speed, found.y - START_Y) == pytest.approx((speed, 5 * speed), abs=0.005)


def test_wheels_carry_the_pose_over_a_failure_and_a_reset():
    pose = estimator(t265=True)
    with_wheels(pose, 0, 2, 0.4)
    assert with_wheels(pose, 2, 4, 0.4, x=math.nan).fault
    found = with_wheels(pose, 4, 6, 0.4, shift=-1.6)
    assert (found.fault, found.y) == ("", pytest.approx(START_Y + 2.4, abs=0.015))


def test_a_late_absolute_pose_removes_drift_smoothly():
    pose = estimator()
    track = []
    for step in range(2001):
        now = step / 200
        found = straight(pose, now, now, speed=0.44)  # a tenth too fast
        if step % 50 == 0:
            taken = max(now - 0.2, 0)
            pose.update_absolute(now, taken + 50, (1.1, START_Y + 0.4 * taken, START_YAW))
        track.append((found.x, found.y))
    assert track[-1] == pytest.approx((1.1, START_Y + 4), abs=0.04)  # of 0.4 without it
    assert np.hypot(*np.diff(track[1:], axis=0).T).max() < 0.003


def test_a_wild_absolute_pose_is_ignored_and_if_it_lasts_a_fault():
    pose = estimator()
    for step in range(41):
        now = step / 10
        straight(pose, now, now, speed=0.0)
        pose.update_absolute(now, now, (4, 4, 0) if step == 5 or step > 25 else START)
        assert pose.estimate(now).x == pytest.approx(START_X)
        assert bool(pose.estimate(now).fault) == (step >= 36)


def test_an_absolute_pose_ends_the_fault_of_a_reset():
    pose = estimator()
    straight(pose, 0, 3)
    assert straight(pose, 5, 6, speed=0.0).fault
    pose.update_absolute(6.0, 6.0, (2, 2, 1))
    found = pose.estimate(6.0)
    assert (found.fault, (found.x, found.y, found.yaw)) == ("", pytest.approx((2, 2, 1)))


def replay(name):
    """Return the estimator, and the estimated and the reported position at each reading."""
    pose = estimator(t265=True)
    estimated = []
    reported = []
    for reading in map(decode.odometry, t265_messages(name)):
        pose.update(reading.stamp, reading)
        found = pose.estimate(reading.stamp)
        assert not found.fault
        estimated.append((found.x, found.y))
        reported.append((reading.x, reading.y))
    return pose, np.array(estimated), np.array(reported)


@needs_recordings
def test_a_real_t265_that_jumps_gives_a_continuous_estimate():
    pose, estimated, _ = replay("jumps")
    assert np.hypot(*np.diff(estimated, axis=0).T).max() < 0.02
    assert all(2070 < (jump.time - 1) * 200 < 2130 for jump in pose.jumps)
    assert [jump.size for jump in pose.jumps][:4] == pytest.approx(
        [0.44, 0.28, 0.15, 0.07], abs=0.02
    )


@needs_recordings
def test_a_clean_t265_is_followed_with_no_alarm():
    pose, estimated, reported = replay("clean")
    assert (list(pose.jumps), list(pose.gaps)) == ([], [])
    apart = np.hypot(*(estimated - (START_X, START_Y)).T) - np.hypot(*reported.T)
    assert np.abs(apart).max() < 0.03


def stop_unseen(readings, shift=0.0):
    """Brake from 3 m/s to rest, 1 m on, during an outage. Return the estimate after it, and y."""
    pose = estimator("street")
    last = (readings - 1) / 20
    for step in range(201):
        now = step / 20
        if step < readings:
            pose.update(now, Odometry(now + 50, 3.0 * now, 0.0, 0.0, 3.0))
        pose.update_command(now, min(3.0, max(3.0 - 4.5 * (now - last), 0.0)), 0.0)
    pose.update(10.05, Odometry(60.05, 3 * last + 1, shift, 0.0, 0.0))
    return pose.estimate(10.05), START_Y + 3 * last + 1


def test_a_car_that_stops_during_an_outage_is_found_however_soon_that_begins():
    for readings in range(5, 40):
        estimate, y = stop_unseen(readings)
        assert (estimate.fault, estimate.y) == ("", pytest.approx(y, abs=0.05)), readings


def test_a_jump_to_the_side_during_an_outage_is_not_taken_for_motion():
    estimate, _ = stop_unseen(40, shift=1.0)
    assert "where the vehicle cannot be" in estimate.fault
