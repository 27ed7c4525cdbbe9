from dataclasses import replace

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from support.scheduling import demands, round_of, table_of

from bilevel_cav.coordinator.policies.block_by_block import BlockByBlock
from bilevel_cav.coordinator.policies.priority import Priority
from bilevel_cav.model.scenario_file import load_scenario
from bilevel_cav.model.settings.scheduling import Scheduling
from bilevel_cav.sim.schedule import schedule

WEIGHTS = st.builds(
    Scheduling,
    waiting_weight=st.sampled_from([0.0, 0.5, 3.0]),
    stability_weight=st.sampled_from([0.0, 1.0, 20.0]),
)


def starts(bookings):
    return [(booking.vehicle_id, booking.start) for booking in bookings]


def entries(name):
    return {p.trip.id: p.entry for p in schedule(load_scenario(name)).passages}


@settings(max_examples=40)
@given(demands(8), demands(16), WEIGHTS)
def test_the_offsets_give_the_answers_of_the_block_by_block_method(earlier, later, weights):
    table = table_of("street")
    granted = []
    fast, oracle = Priority(weights), BlockByBlock(weights)
    for prefix, demand in (("a", earlier), ("b", later)):
        round_ = round_of(table, demand, granted, prefix=prefix)
        granted = fast.place(round_)
        assert starts(granted) == starts(oracle.place(round_))


def test_they_agree_on_the_papers_flows_and_on_arriving_traffic():
    for name, traffic in (("paper_flow1", {}), ("street_4800", {"duration": 30})):
        scenario = load_scenario(name, {"policy": "paper", "spacing": "tight", "traffic": traffic})
        fast = schedule(scenario)
        oracle = schedule(scenario, BlockByBlock(scenario.scheduling), fast.table)
        assert len(fast.bookings) > 20 and starts(fast.bookings) == starts(oracle.bookings)


def first_turn(weights):
    """Return when the first left turn starts, across two roads of straight traffic."""
    demand = [(road, "straight", "default", 0) for road in (1, 3) * 30]
    round_ = round_of(table_of(), [*demand, (2, "left", "default", 1)], batch=True)
    return dict(starts(Priority(weights).place(round_)))["v60"] * 0.2


def test_the_waiting_term_keeps_a_turn_from_starving():
    assert first_turn(Scheduling(waiting_weight=0)) > 25
    assert first_turn(Scheduling()) < 10


def test_the_queue_term_favours_the_longer_queue():
    demand = [(1, "straight", "default", 0)] + [(2, "straight", "default", 1)] * 5
    round_ = round_of(table_of(), demand, batch=True)
    assert Priority(Scheduling(stability_weight=0)).place(round_)[0].vehicle_id == "v0"
    assert Priority(Scheduling()).place(round_)[0].vehicle_id == "v1"


def test_the_answer_does_not_depend_on_the_order_of_the_queues():
    round_ = round_of(table_of(), [(road, "left", "default", 0) for road in (1, 2, 3, 4)])
    turned = replace(round_, queues=round_.queues[::-1])
    assert starts(Priority(Scheduling()).place(round_)) == starts(
        Priority(Scheduling()).place(turned)
    )


def test_wide_redundancy_lets_robots_in_one_by_one_and_narrow_in_opposite_pairs():
    wide = sorted(entries("lab_one_by_one").values())
    narrow = entries("lab_diagonal")
    assert min(np.diff(wide)) > 2
    assert narrow["cav1"] == narrow["cav3"] < narrow["cav2"] == narrow["cav4"]
