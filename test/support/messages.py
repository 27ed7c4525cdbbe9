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
INTENT = m.VehicleIntent(
    *("=ü 1", 2**63 - 1, 3, 4.5, CAR, "1-3", m.Phase.CROSSING, np.float64(1), 2, 3.0, 0.4, 5.0),
    *(np.int64(6), 7.0, np.inf, 9.0, 1.5, 2, 6, 2, 1, table(4, 6), table(2, 3), "why"),
)
EXAMPLES = [
    INTENT,
    m.FeasibleTunnel(
        *("a", 1, 2, 3, 4.0, 5.0, 6.0, m.Grant.RECALLED, 7, 8, 9.0, 0.1, 0.2, 0.3),
        *(table(6, 5).T, 3.0, "why"),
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
