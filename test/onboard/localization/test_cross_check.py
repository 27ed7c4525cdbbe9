"""The odometry against the wheels, the commands, an absolute pose and the vehicle's limits."""

import math
from cmath import rect
from typing import NamedTuple

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.odometry import DURATION, truth
from support.sensing import NOISE, scenario

from bilevel_cav.model.readings import Odometry
from bilevel_cav.onboard.localization.pose_estimator import PoseEstimator

TOP = {"lab": 0.4, "street": 8.0}


class Row(NamedTuple):
    time: float
    error: float  # m
    fault: str


def sound(true):
    return true.position, true.yaw, true.speed, true.yaw_rate


def scaled(scale):
    return lambda true: (scale * true.position, true.yaw, scale * true.speed, true.yaw_rate)


def running_away(begin, direction=1, end=math.inf):
    def odometry(true):
        age = min(max(true.time - begin, 0), end - begin)
        position = true.position + 0.15 * age**2 * direction * rect(1, true.yaw)
        return position, true.yaw, true.speed + 0.3 * age * direction * (true.time < end), 0.0

    return odometry


def own_rates(true):
    return true.speed, true.yaw_rate


def drive(odometry=sound, wheels=None, commands=None, absolute=False, motion=truth, **options):
    """Return the estimator, and a row for each reading. Each source is a function."""
    preset = options.get("preset", "lab")
    random = np.random.default_rng(options.get("seed", 0))
    chosen = scenario(preset)
    rows = []
    pose = PoseEstimator((0, 0, 0), chosen.vehicle_types["default"], chosen.sensing)
    noise = np.take(NOISE[preset], [0, 0, 1]) * options.get("noise", 0)
    for now in np.arange(round(50 * DURATION)) / 50:
        true = motion(now, TOP[preset])
        position, yaw, velocity, yaw_rate = odometry(true)
        place = (position.real, position.imag, yaw) + noise * random.standard_normal(3)
        pose.update(now, Odometry(now + 50, *place, velocity.real, velocity.imag, yaw_rate))
        if wheels:
            speed, yaw_rate = wheels(true)
            pose.update_wheels(now, Odometry(now + 50, 0, 0, 0, speed, 0, yaw_rate))
        if commands:
            pose.update_command(now, *commands(true))
        if absolute and round(50 * now) % 5 == 0:
            pose.update_absolute(now, now + 50, (true.position.real, true.position.imag, true.yaw))
        found = pose.estimate(now)
        rows.append(Row(now, abs(complex(found.x, found.y) - true.position), found.fault))
    return pose, rows


def first_fault(rows):
    return next(((time, fault) for time, _, fault in rows if fault), None)


def standing(time, top):
    return truth(time, 0.0)._replace(yaw=0.0, yaw_rate=0.0)


@settings(max_examples=25)
@given(
    st.sampled_from(["lab", "street"]),
    st.floats(0.85, 1.15),
    st.floats(0, 0.5),
    st.floats(0.93, 1.07),
    st.floats(-0.15, 0.15),
    st.sampled_from([0, 1, 4]),
    st.booleans(),
)
def test_a_sluggish_base_and_worn_wheels_raise_no_alarm(
    preset, gain, lag, wear, lead, noise, has_wheels
):
    def commands(true):
        return np.multiply(own_rates(truth(true.time + lag, TOP[preset])), gain)

    def wheels(true):
        return np.multiply(own_rates(truth(true.time + lead, TOP[preset])), wear)

    pose, rows = drive(sound, wheels if has_wheels else None, commands, preset=preset, noise=noise)
    assert first_fault(rows) is None
    assert not pose.warnings(DURATION)


@pytest.mark.parametrize("direction", [1, -1, 1j])
@pytest.mark.parametrize("reference", ["wheels", "commands"])
def test_an_odometry_that_runs_away_from_a_standing_robot_is_named_and_not_followed(
    reference, direction
):
    _, rows = drive(running_away(2, direction), motion=standing, **{reference: own_rates})
    time, fault = first_fault(rows)
    assert time < 3.1
    assert "the odometry moves" in fault
    assert f"the {reference}" in fault
    assert max(error for _, error, _ in rows) < 0.2
    assert (rows[-1].error, rows[-1].fault) == (pytest.approx(0, abs=0.01), fault)


def test_a_robot_that_may_have_been_carried_off_needs_a_new_start():
    pose, rows = drive(running_away(2, end=3.5), own_rates, motion=standing, noise=0.1)
    assert rows[-1].fault.endswith("give a new start pose")
    pose.update_absolute(DURATION, 0.0, (1, 2, 3))
    assert not pose.estimate(DURATION).fault


def test_a_robot_that_was_only_nudged_goes_on():
    def nudged(true):
        return 0.15 * min(max(true.time - 2, 0), 0.65), 0.0, 0.15 * (2 < true.time < 2.65), 0.0

    _, rows = drive(nudged, own_rates, motion=standing)
    assert first_fault(rows)
    assert not rows[-1].fault


def test_alone_an_odometry_is_stopped_by_the_top_speed():
    _, rows = drive(running_away(0), motion=standing)
    time, fault = first_fault(rows)
    assert time < 4.2
    assert "max_speed is 0.6 m/s" in fault


@pytest.mark.parametrize(
    ("scale", "reference"),
    [(0.8, "wheels"), (1.25, "wheels"), (0.6, "commands"), (1.5, "commands")],
)
def test_a_wrong_scale_stops_the_robot_with_both_speeds(scale, reference):
    _, rows = drive(scaled(scale), noise=0.2, **{reference: own_rates})
    time, fault = first_fault(rows)
    assert time < 5.5  # it is at full speed from 3 s
    own, other = (float(token) for token in fault.split() if token[0].isdigit())
    assert own / other == pytest.approx(scale, rel=0.1)


def test_a_heading_that_turns_by_itself_is_named():
    def spinning(true):
        return 0j, 0.3 * max(true.time - 2, 0), 0.0, 0.3 * (true.time > 2)

    _, rows = drive(spinning, own_rates, motion=standing)
    _, fault = first_fault(rows)
    assert "turns at 0.30 rad/s" in fault


@pytest.mark.parametrize("third", [{"commands": own_rates}, {"absolute": True}])
def test_dead_wheels_are_outvoted(third):
    _, rows = drive(sound, lambda true: own_rates(true) if true.time < 4 else (0, 0), **third)
    assert first_fault(rows) is None
    assert rows[-1].error < 0.01


def test_wheels_and_an_absolute_pose_outvote_the_odometry_and_the_robot_drives_on():
    _, rows = drive(scaled(0.7), own_rates, absolute=True)
    assert first_fault(rows) is None
    assert max(error for time, error, _ in rows if time > 5) < 0.03


@settings(max_examples=15)
@given(st.floats(0.05, 2), st.floats(0, math.tau), st.floats(2, 15))
def test_a_jump_is_ridden_out_with_every_reference_live(size, direction, when):
    def jumping(true):
        return (
            true.position + rect(size, direction) * (true.time > when),
            true.yaw,
            *own_rates(true),
        )

    pose, rows = drive(jumping, own_rates, own_rates, noise=0.2)
    assert first_fault(rows) is None
    assert (len(pose.jumps), rows[-1].error) == (1, pytest.approx(0, abs=0.02))


@pytest.mark.parametrize("twist", ["frozen", "live", "zero"])
@pytest.mark.parametrize("reference", ["wheels", "commands"])
def test_a_pose_that_freezes_under_way_is_carried_on(reference, twist):
    def freezing(true):
        if not 4 < true.time < 7:
            return sound(true)
        rates = {"frozen": own_rates(truth(4)), "live": own_rates(true), "zero": (0.0, 0.0)}
        return truth(4).position, truth(4).yaw, *rates[twist]

    _, rows = drive(freezing, **{reference: own_rates})
    assert first_fault(rows) == (pytest.approx(4.3, abs=0.05), "the odometry's pose is frozen")
    assert max(error for time, error, _ in rows if time > 4.4) < 0.02
    assert not rows[-1].fault


def test_an_absolute_pose_that_freezes_is_a_fault_and_does_not_hold_the_estimate_back():
    lab = scenario()
    pose = PoseEstimator((0, 0, 0), lab.vehicle_types["default"], lab.sensing)
    for now in np.arange(81) / 20:
        pose.update(now, Odometry(now, 0.4 * now, 0, 0, 0.4))
        pose.update_absolute(now, now, (0.4 * min(now, 2), 0, 0))
        found = pose.estimate(now)
    assert "absolute pose" in found.fault
    assert found.x == pytest.approx(1.6, abs=0.15)  # the absolute pose says 0.8


@pytest.mark.parametrize("noise", [0, 0.02, 1])
@pytest.mark.parametrize("when", [0.5, 1.5, 4.0])
def test_a_pose_that_sticks_with_no_twist_is_never_driven_on_for_long(when, noise):
    def sticking(true):
        return sound(true) if true.time < when else (*sound(truth(when))[:2], 0.0, 0.0)

    _, rows = drive(sticking, commands=own_rates, noise=noise)
    assert first_fault(rows)[0] < max(when, 1.5) + 1.2
    unwarned = [row for row in rows if 5 < row.time < 14 and not row.fault]
    assert len(unwarned) < 0.2 * 9 * 50


def test_a_dead_stop_is_believed_once_the_commands_stand():
    lab = scenario()
    pose = PoseEstimator((0, 0, 0), lab.vehicle_types["default"], lab.sensing)
    for now in np.arange(100) / 20:
        pose.update(now, Odometry(now, 0.22 * min(now, 2), 0, 0, 0.22 * (now <= 2)))
        pose.update_command(now, 0.22 * (now < 2.3), 0.0)
        found = pose.estimate(now)
    assert (found.fault, found.x) == ("", pytest.approx(0.44, abs=0.01))


def test_wheels_that_are_dead_from_the_start_are_outvoted_by_the_commands():
    _, rows = drive(sound, lambda true: (0, 0), own_rates)
    assert first_fault(rows) is None
    assert rows[-1].error < 0.03


@pytest.mark.parametrize(("speed", "yaw_rate"), [(0.01, 0.0), (0.0, 0.02)])
def test_a_slow_drift_adds_up_while_the_wheels_stand(speed, yaw_rate):
    def drifting(true):
        return complex(speed * true.time), yaw_rate * true.time, speed, yaw_rate

    pose, rows = drive(drifting, own_rates, motion=standing)
    assert "drifts by" in first_fault(rows)[1]
    assert abs(pose.estimate(DURATION).yaw) < 0.75 * 0.02 * DURATION


def test_a_live_absolute_pose_is_not_taken_for_frozen_when_the_wheels_spin():
    lab = scenario()
    pose = PoseEstimator((0, 0, 0), lab.vehicle_types["default"], lab.sensing)
    for now in np.arange(120) / 20:
        pose.update(now, Odometry(now, 0.2 * np.clip(now - 1, 0, 0.9), 0, 0, 0.2 * (1 < now < 1.9)))
        pose.update_absolute(now, now, (1e-4 * math.sin(9 * now), 0, 0))
        found = pose.estimate(now)
    assert (found.fault, found.x) == ("", pytest.approx(0, abs=0.01))
