import gc
import itertools

import numpy as np
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st
from support.scheduling import SLOT_STRIDE, blocks_of, bodies, demands, pattern_of, table_of

from bilevel_cav.coordinator.offsets import Offsets
from bilevel_cav.coordinator.policy import Booking
from bilevel_cav.model.columns import CROSSING_TIME

MANEUVERS = ("left", "straight", "right")


def as_set(offsets):
    return {n for n in range(-400, 400) if offsets.forbids(n)}


def as_offsets(numbers):
    low = min(numbers, default=0)
    return Offsets(low, sum(1 << n - low for n in numbers))


@given(st.sets(st.integers(-70, 70)), st.sets(st.integers(-70, 70)))
def test_offsets_behave_as_sets(first, second):
    offsets = as_offsets(first)
    assert as_set(offsets.united(as_offsets(second))) == first | second
    assert as_set(offsets.mirrored) == {-n for n in first}
    assert {n for low, high in offsets.spans for n in range(low, high + 1)} == first
    assert offsets.end == max(first, default=-1) + 1


@settings(max_examples=25)
@given(demands(1, latest=2), demands(1, latest=2))
def test_an_offset_is_forbidden_just_where_two_patterns_share_a_block(first, second):
    table = table_of("street")
    a, b = (pattern_of(table, *vehicle) for [vehicle] in (first, second))  # its slot as the slack
    held, own = blocks_of(Booking("a", a, 0)), blocks_of(Booking("b", b, 0))
    common = np.intersect1d(a.blocks.cells, b.blocks.cells)
    held, own = (set(x[np.isin(x % SLOT_STRIDE, common)].tolist()) for x in (held, own))
    own = np.array(sorted(own), np.int64)
    shared = {n for n in range(-50, 50) if not held.isdisjoint((own + n * SLOT_STRIDE).tolist())}
    assert as_set(table.block_offsets(a, b)) == shared
    assert as_set(table.offsets(a, b)) >= shared
    assert table.offsets(b, a) == table.block_offsets(b, a).united(table.following_offsets(b, a))


def test_the_headway_on_a_straight_is_the_following_rule_and_a_little():
    table = table_of("street", 0.01)
    pattern = pattern_of(table, 1, "straight")
    rule = table.scenario.following
    least = (4.0 + rule.gap) / 8.0 + rule.reaction
    headway = table.following_offsets(pattern, pattern).end * table.slot
    assert least + 0.1 - 1e-9 <= headway < least + 0.12


@pytest.mark.parametrize(
    ("ahead", "behind"),
    [
        ((1, "right", "van"), (1, "right", "default")),
        ((1, "straight", "bike"), (1, "straight", "default")),
        ((2, "right", "van"), (1, "straight", "default")),
        ((4, "left", "default"), (1, "straight", "default")),
    ],
)
def test_a_follower_can_stop_behind_a_leader_that_brakes_in_full(ahead, behind):
    """Wherever the leader's body lies on the follower's lanes, in line with it."""
    table = table_of("street", 0.05)
    leader, follower = pattern_of(table, *ahead), pattern_of(table, *behind)
    same_lane = leader.lane == follower.lane
    rule = table.scenario.following
    offset = table.offsets(leader, follower).end * table.slot
    first_time = offset + follower.crossing.rows[0, CROSSING_TIME]
    gaps = []
    for time in np.arange(first_time, leader.crossing.rows[-1, CROSSING_TIME], 0.1):
        lead_station, lead_speed = leader.crossing.progress(time)
        station, speed = follower.crossing.progress(time - offset)
        if not same_lane and lead_station < leader.route.exit:
            continue
        [(x, y, _)] = leader.crossing.poses(np.array([time]))
        rear, _ = follower.route.path.locate(x, y, station + 10)
        rear += leader.route.vehicle.pivot_offset - leader.route.vehicle.length / 2
        front = station + follower.route.vehicle.pivot_offset + follower.route.vehicle.length / 2
        # Both brake at 4.5 m/s². The rule is restated, so that this checks the product's own.
        gaps.append(rear + lead_speed**2 / 9 - (front + speed * rule.reaction + speed**2 / 9))
    spare = 1.5 if same_lane else 4.0  # a merge is closest before the two are in line
    assert len(gaps) > 5 and rule.gap < min(gaps) < rule.gap + spare


def test_enlarged_bodies_are_apart_at_the_closest_free_offsets():
    table = table_of("street", 0.05)
    redundancy = table.scenario.redundancy
    times = np.arange(0.0, 6.0, 0.04)
    area = shapely.Polygon(table.scenario.junction.conflict_area)
    checked = 0
    for own, road, other in itertools.product(MANEUVERS, range(1, 5), MANEUVERS):
        a, b = pattern_of(table, 1, own, "van"), pattern_of(table, road, other)
        first = shapely.intersection(
            bodies(a, times, redundancy.longitudinal, redundancy.lateral), area
        )
        for low, high in table.offsets(a, b).spans or [(1, -1)]:
            for offset in (low - 1, high + 1):
                second = bodies(
                    b, times - offset * table.slot, redundancy.longitudinal, redundancy.lateral
                )
                assert not shapely.intersects(first, second).any()
                checked += 1
    assert checked >= 72


def test_fail_safe_leaves_the_time_of_a_report_and_of_the_stops_that_do_not_cancel():
    tight, safe = table_of("street", spacing="tight"), table_of("street", spacing="fail_safe")
    tight_pair = pattern_of(tight, 1, "straight"), pattern_of(tight, 2, "straight")
    a, b = pattern_of(safe, 1, "straight"), pattern_of(safe, 2, "straight")
    assert as_set(safe.offsets(a, b)) > as_set(tight.offsets(*tight_pair))
    in_a, in_b = a.blocks.shared(b.blocks)
    # Both keep 8 m/s, and their gates are alike. The stopping points then set the headway.
    run = a.blocks.passed[in_a].max() - b.blocks.reached[in_b].min()
    stops = 8 * 0.05 + 8**2 / (2 * 0.92 * 4.5) + 0.5 / 4 - 8**2 / (2 * 4.5)
    headway = safe.offsets(a, b).end * safe.slot
    assert headway == pytest.approx((run + stops) / 8 + 0.2, abs=0.15)


def test_the_offsets_of_a_pattern_are_dropped_with_it():
    table = table_of("street")
    own = pattern_of(table, 1, "left")
    gc.collect()
    before = len(own.offset_cache)
    for _ in range(3):
        assert table.offsets(own, table.pattern(own.route, own.crossing)).bits
    gc.collect()
    assert len(own.offset_cache) == before
