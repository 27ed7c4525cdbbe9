"""A right pose is followed, whatever its twist says."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.odometry import TURN_RATE, TWISTS, readings
from support.sensing import NOISE, scenario

from bilevel_cav.onboard.localization.pose_estimator import PoseEstimator

KINDS = [*TWISTS, "frozen"]
TOP = {"lab": 0.4, "street": 8.0}

# A row of errors.
TIME, POSITION, YAW, SPEED, YAW_RATE = range(5)


def follow(rows, preset="lab"):
    """Return the estimator, and a row of errors for each reading."""
    chosen = scenario(preset)
    pose = PoseEstimator((0, 0, 0), chosen.vehicle_types["default"], chosen.sensing)
    errors = []
    for true, reading in rows:
        pose.update(true.time, reading)
        found = pose.estimate(true.time)
        assert not found.fault
        miss = abs(complex(found.x, found.y) - true.position)
        rates = found.speed - true.speed, found.yaw_rate - true.yaw_rate
        errors.append((true.time, miss, found.yaw - true.yaw, *rates))
    return pose, np.abs(errors)


@pytest.mark.parametrize("twist", KINDS)
@pytest.mark.parametrize("rate", [10, 50])
def test_a_smooth_pose_gives_the_place_and_soon_the_speed(twist, rate):
    pose, errors = follow(readings(twist, rate, origin=(3, -2, 2.5)))
    time = errors[:, TIME]
    assert errors[-1, POSITION:] == pytest.approx(0, abs=0.002)
    assert errors[:, POSITION].max() < 0.1
    assert errors[(time > 9) & (time < 10), YAW_RATE].max() < 0.01
    assert errors[(time > 12) & (time < 14), SPEED].max() < 0.005
    assert not pose.jumps


@settings(max_examples=40)
@given(
    st.sampled_from(KINDS),
    st.sampled_from(["lab", "street"]),
    st.sampled_from([10, 20, 50]),
    st.booleans(),
    st.integers(0, 99),
)
def test_a_noisy_pose_is_followed_too(twist, preset, rate, rolling, seed):
    position_noise, heading_noise = noise = NOISE[preset]
    rows = readings(twist, rate, TOP[preset], noise=noise, seed=seed, rolling=rolling)
    _, errors = follow(rows, preset)
    assert errors[-1, POSITION] < 5 * position_noise
    assert errors[-1, YAW] < 5 * heading_noise


@pytest.mark.parametrize("twist", ["spike at pi", "speed spikes", "wild at first", "degrees"])
@pytest.mark.parametrize("rate", [20, 50, 200])
def test_what_the_vehicle_cannot_do_never_reaches_the_estimate(twist, rate):
    _, errors = follow(readings(twist, rate, origin=(0, 0, 2.5)))
    assert errors[:, [POSITION, YAW]].max() < 0.002
    assert errors[:, SPEED].max() < 0.02
    assert errors[:, YAW_RATE].max() <= TURN_RATE + 1e-6


def test_gazebos_rolling_mean_of_differences_is_survived():
    """It differences from a pose of zero at first, and does not wrap the yaw."""

    def rows():
        last_place = 0j
        last_yaw = 0.0
        window = []
        for true, reading in readings(rate=200, origin=(0.4, -4.1, 2.5)):
            place = complex(reading.x, reading.y)
            velocity = (place - last_place) * 200 * np.exp(-1j * reading.yaw)
            window = [*window[-9:], (velocity, (reading.yaw - last_yaw) * 200)]
            last_place = place
            last_yaw = reading.yaw
            velocity, rate = np.mean(window, axis=0)
            if round(true.time * 200) % 4 == 0:
                yield true, replace(reading, vx=velocity.real, vy=velocity.imag, yaw_rate=rate.real)

    assert max(abs(reading.yaw_rate) for _, reading in rows()) > 100
    _, errors = follow(rows())
    assert errors[:, [POSITION, YAW, SPEED]].max() < 0.01
    assert errors[:, YAW_RATE].max() <= TURN_RATE + 1e-6


@pytest.mark.parametrize("twist", ["right", "empty", "speed negated", "degrees"])
@pytest.mark.parametrize("times", [[12], [11, 11.2, 11.4, 11.6], [11, 12, 13]])
def test_true_jumps_are_still_left_out(twist, times):
    rows = [
        (true, replace(reading, y=reading.y + 0.2 * sum(true.time >= t for t in times)))
        for true, reading in readings(twist, 50)
    ]
    pose, errors = follow(rows)
    assert errors[-1, POSITION] < 0.005
    assert [jump.size for jump in pose.jumps] == pytest.approx([0.2] * len(times), abs=0.005)


def test_a_twist_that_has_mended_is_used_again():
    pairs = zip(readings("speed negated"), readings(), strict=True)
    rows = [(true, bad if true.time < 4 else good) for (true, bad), (_, good) in pairs]
    _, errors = follow(rows)
    braking = (errors[:, TIME] > 14.5) & (errors[:, TIME] < 16)
    assert errors[braking, SPEED].max() == pytest.approx(0, abs=1e-9)  # a derived speed would lag
