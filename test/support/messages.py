"""One example of each message, with no field at its default."""

import dataclasses

import numpy as np

from bilevel_cav.model import messages as m
from bilevel_cav.model.readings import Detections
from bilevel_cav.model.vehicle import VehicleType
from bilevel_cav.transport.conversions import RunInfo


def table(rows, columns):
    return np.arange(rows * columns).reshape(rows, columns) / 8


CAR = VehicleType(
    drive="ackermann",
    length=4,
    width=2,
    wheelbase=2.7,
    max_steering=0.7,
    max_speed=9,
    max_acceleration=2.6,
    max_deceleration=4.5,
    max_lateral_acceleration=5.5,
)
# Some numbers are numpy's, or integers in place of floats, which rclpy does not take as they are.
INTENT = m.VehicleIntent(
    vehicle_id="=ü 1",
    boot=2**63 - 1,
    sequence=3,
    sent=4.5,
    vehicle=CAR,
    movement="1-3",
    phase=m.Phase.CROSSING,
    x=np.float64(1),
    y=2,
    yaw=3.0,
    speed=0.4,
    station=5.0,
    epoch=np.int64(6),
    stamp=7.0,
    clock_uncertainty=np.inf,
    earliest=9.0,
    notice=1.5,
    answered=2,
    held_epoch=6,
    held_version=2,
    amendment=1,
    crossing=table(4, 6),
    standing=table(2, 3),
    reason="why",
)
EXAMPLES = [
    INTENT,
    m.FeasibleTunnel(
        vehicle_id="a",
        boot=1,
        epoch=2,
        sequence=3,
        sent=4.0,
        echo=5.0,
        echo_received=6.0,
        state=m.Grant.RECALLED,
        version=7,
        amendment=8,
        start=9.0,
        slack=0.1,
        longitudinal=0.2,
        lateral=0.3,
        crossing=table(6, 5).T,  # not contiguous
        clearance=3.0,
        reason="why",
    ),
    m.Traffic(1, 2, 3.0, m.Mode.HELD, ["a", "b"], table(2, 7)),
    m.Trajectory(1.0, 0.1, table(3, 5), "why"),
    m.Trajectory(1.0, 0.1, reason="an order to stop"),
    m.Estimate(1.0, 2.0, 3.0, 0.4, 0.5, 0.6, "fault"),
    m.GroundTruth(1.0, ["a"], table(1, 4)),
    m.Timing("coordinator", 0.001),
    m.Surroundings(table(2, 7), table(1, 7), np.True_, "fault"),
    Detections(1.0, table(2, 7), table(1, 7), 5.0, True),
    Detections(1.0, table(0, 7)),
    m.Command(0.5, 0.25),
    RunInfo("preset: lab", "hardware", False, 12.5),
]


def assert_same(found, expected):
    assert type(found) is type(expected)
    for field in dataclasses.fields(expected):
        a, b = getattr(found, field.name), getattr(expected, field.name)
        assert np.array_equal(a, b) if isinstance(b, np.ndarray) else a == b, field.name
