"""Scenarios, tables and rounds for the tests of the high level."""

from functools import cache

import numpy as np
import shapely
from hypothesis import strategies as st

from bilevel_cav.coordinator.conflicts import ConflictTable
from bilevel_cav.coordinator.policy import Request, Round
from bilevel_cav.model.scenario_file import make_scenario

SLOT_STRIDE = 2**24  # a block's number is its slot times this, plus its cell
TYPES = {
    "van": {"length": 6.0, "width": 2.2, "wheelbase": 3.5, "max_lateral_acceleration": 3.0},
    "bike": {"length": 2.1, "width": 0.8, "wheelbase": 1.4, "max_speed": 5.0},
}


@cache
def table_of(preset="paper", slot=0.2, spacing="tight"):
    given = {"preset": preset, "grid": {"slot": slot}, "spacing": spacing, "vehicle_types": TYPES}
    return ConflictTable(make_scenario({**given, "traffic": {"count": 1}}))


def pattern_of(table, road, maneuver, kind="default", slack=0):
    scenario = table.scenario
    movement = scenario.junction.choices(road, maneuver)[0]
    return table.pattern(
        scenario.routes.get(movement.id, scenario.vehicle_types[kind]), slack=slack
    )


def demands(most, kinds=("default", *TYPES), latest=60):
    """Draw demands: lists of each vehicle's road, maneuver, type and earliest slot."""
    vehicle = st.tuples(
        st.integers(1, 4),
        st.sampled_from(["left", "straight", "right"]),
        st.sampled_from(kinds),
        st.integers(0, latest),
    )
    return st.lists(vehicle, min_size=1, max_size=most)


def round_of(table, demand, granted=(), batch=False, prefix="v"):
    """Return a round in which every start is due."""
    lanes = {}
    for n, (road, maneuver, kind, slot) in enumerate(demand):
        pattern = pattern_of(table, road, maneuver, kind)
        request = Request(f"{prefix}{n}", pattern, earliest=slot, wanted=slot, horizon=10**6)
        lanes.setdefault(pattern.lane, []).append(request)
    return Round(table, 0, list(lanes.values()), granted, batch)


def blocks_of(booking):
    """Return each block that a booking holds, as one number."""
    blocks = booking.shape.blocks
    slack = booking.shape.slack
    slots = np.arange(blocks.first.min() - slack, blocks.last.max() + slack + 1)[:, None]
    held = (blocks.first - slack <= slots) & (slots <= blocks.last + slack)
    return ((slots + booking.start) * SLOT_STRIDE + blocks.cells)[held]


def assert_sound(round_, bookings):
    """Every request is booked once, in its lane's order and not too soon, and no block twice."""
    starts = {booking.vehicle_id: booking.start for booking in bookings}
    assert len(bookings) == len(starts) == sum(map(len, round_.queues))
    for queue in round_.queues:
        ahead = [b.start for b in round_.granted if b.shape.lane == queue[0].shape.lane]
        assert np.all(np.diff(sorted(ahead) + [starts[r.vehicle_id] for r in queue]) > 0)
        assert all(starts[request.vehicle_id] >= request.earliest for request in queue)
    held = np.sort(np.concatenate([blocks_of(b) for b in (*round_.granted, *bookings)]))
    assert np.diff(held).all()


def bodies(pattern, times, longitudinal=0.0, lateral=0.0):
    """Return the enlarged body at each time of its crossing, as shapely polygons."""
    vehicle = pattern.route.vehicle
    x, y, yaw = vehicle.centres(pattern.crossing.poses(np.asarray(times, float))).T
    half = complex(vehicle.length / 2 + longitudinal, vehicle.width / 2 + lateral)
    corners = np.array([half, -half.conjugate(), -half, half.conjugate()])
    points = (x + 1j * y)[:, None] + np.exp(1j * yaw)[:, None] * corners
    return shapely.polygons(np.stack([points.real, points.imag], axis=-1))


def passing_slots(bookings):
    return max(booking.start + booking.shape.exit_slot for booking in bookings)
