import itertools
import math

import numpy as np
import pytest
import shapely
from support.scheduling import bodies, table_of

from bilevel_cav.coordinator.policies.registry import make_policy
from bilevel_cav.model.scenario_file import make_scenario
from bilevel_cav.sim.schedule import schedule

JUNCTIONS = {
    "turn lanes": {"lanes": 3, "turn_lanes": True},
    "three roads": {"bearings": [-math.pi / 2, 0.3, 2.6]},
    "six roads": {"bearings": [0, 1.0, 2.1, 3.1, 4.2, 5.3], "corner_radius": 6},
}


def street(**given):
    return make_scenario({"preset": "street", **given})


def least_gap(result):
    """Return the least distance of two bodies, from a second before their gates to their exits."""
    gaps = []
    for a, b in itertools.combinations(result.passages, 2):
        times = np.arange(max(a.start, b.start) - 1, min(a.exit, b.exit) + 1, 0.1)
        if len(times):
            gaps.append(
                shapely.distance(*(bodies(p.pattern, times - p.start) for p in (a, b))).min()
            )
    return min(gaps)


def test_a_lone_vehicle_enters_when_it_departs_and_its_track_spans_the_conflict_area():
    result = schedule(
        street(vehicles=[{"id": "a", "road": 1, "maneuver": "straight", "depart": 7}])
    )
    [passage] = result.passages
    time, x, y, _, speed = passage.track().T
    assert 7 <= passage.entry < 7.05
    assert result.passing_time == pytest.approx((16 + 4) / 8, abs=0.07)
    assert y[0] < -10 and y[-1] > 10 and np.allclose(x, 2) and np.allclose(speed, 8)
    assert np.interp(-10, y, time) == pytest.approx(passage.entry, abs=0.04)


@pytest.mark.parametrize("name", JUNCTIONS)
def test_other_junctions_keep_bodies_apart_and_let_several_in_at_once(name):
    scenario = street(intersection=JUNCTIONS[name], traffic={"rate": 7000, "duration": 12})
    result = schedule(scenario)
    assert least_gap(result) > 0.95  # twice the redundancy
    assert all(passage.entry >= passage.trip.depart for passage in result.passages)
    assert result.passing_time < 0.7 * sum(p.exit - p.entry for p in result.passages)


class RecordingPolicy:
    """Notes how many bookings and requests each round holds."""

    def __init__(self, policy):
        self.policy, self.sizes = policy, []

    def place(self, round_):
        self.sizes.append((len(round_.granted), sum(map(len, round_.queues))))
        return self.policy.place(round_)


@pytest.mark.parametrize("spacing", ["tight", "fail_safe"])
def test_rounds_stay_small_when_queues_outgrow_the_arms_and_nothing_is_forgotten_early(spacing):
    traffic, table = {"rate": 20000, "duration": 50}, table_of("street", 0.2, spacing)
    scenario = street(traffic=traffic, policy="paper")
    policy = RecordingPolicy(make_policy(scenario))
    bookings = schedule(scenario, policy, table).bookings
    granted, waiting = np.max(policy.sizes, axis=0)
    assert len(bookings) == len(scenario.trips) > 250 and granted < 25 and waiting <= 4 * 30
    for n, booking in enumerate(bookings):
        for other in bookings[max(n - 40, 0) : n]:
            assert not table.offsets(other.shape, booking.shape).forbids(
                booking.start - other.start
            )


def test_a_long_lull_costs_no_rounds():
    vehicles = [{"id": str(t), "road": 1, "maneuver": "left", "depart": t} for t in (0, 500_000)]
    result = schedule(street(vehicles=vehicles), table=table_of("street", 0.05))
    assert len(result.durations) == 2 and result.passages[1].entry == pytest.approx(5e5, abs=0.05)
