"""What every policy promises."""

import importlib.util
from typing import get_args

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.scheduling import assert_sound, demands, round_of, table_of

from bilevel_cav.coordinator.policies.fcfs import FirstComeFirstServed
from bilevel_cav.coordinator.policies.registry import POLICIES, make_policy
from bilevel_cav.coordinator.policy import Round
from bilevel_cav.model.plugins import PolicyName

NO_SOLVER = pytest.mark.skipif(not importlib.util.find_spec("ortools"), reason="needs ortools")
NAMES = [pytest.param(name, marks=[NO_SOLVER] if name == "optimal" else []) for name in POLICIES]


def policy(table, name):
    return make_policy(table.scenario.model_copy(update={"policy": name}))


def test_a_scenario_can_name_just_the_registered_policies():
    assert set(POLICIES) == set(get_args(PolicyName))


@pytest.mark.parametrize("name", NAMES)
@settings(max_examples=15)
@given(demands(4), demands(8), st.sampled_from(["tight", "fail_safe"]))
def test_no_block_is_granted_twice_and_no_offset_is_forbidden(name, earlier, demand, spacing):
    table = table_of("street", spacing=spacing)
    granted = FirstComeFirstServed().place(round_of(table, earlier, prefix="g"))
    round_ = round_of(table, demand, granted, batch=len(demand) > 4)
    bookings = policy(table, name).place(round_)
    assert_sound(round_, bookings)
    for n, booking in enumerate(bookings):
        for other in [*granted, *bookings[:n]]:
            assert not table.offsets(other.shape, booking.shape).forbids(
                booking.start - other.start
            )


@pytest.mark.parametrize("name", NAMES)
def test_an_empty_round_books_nothing_and_a_lone_vehicle_waits_for_nothing(name):
    table = table_of("street")
    assert policy(table, name).place(Round(table, 0, [[]], [])) == []
    late = 10**11  # a wall clock's slots
    [booking] = policy(table, name).place(round_of(table, [(1, "left", "default", late)]))
    assert booking.start == late


@settings(max_examples=40)
@given(demands(12))
def test_fcfs_gives_each_the_first_start_that_the_bit_sets_leave_free(demand):
    table = table_of("street")
    round_ = round_of(table, sorted(demand, key=lambda vehicle: vehicle[-1]))
    requests = {request.vehicle_id: request for queue in round_.queues for request in queue}
    bookings = FirstComeFirstServed().place(round_)
    order = [requests[booking.vehicle_id] for booking in bookings]
    assert [request.wanted for request in order] == sorted(slot for *_, slot in demand)
    for n, request in enumerate(order):
        assert bookings[n].start == round_.first_free(request, bookings[:n]).start


def test_fcfs_lets_the_lanes_of_a_batch_take_turns():
    demand = [(road, "straight", "default", 0) for road in (1, 1, 1, 2, 2)]
    bookings = FirstComeFirstServed().place(round_of(table_of("street"), demand, batch=True))
    assert [booking.shape.route.source.road for booking in bookings] == [1, 2, 1, 2, 1]
