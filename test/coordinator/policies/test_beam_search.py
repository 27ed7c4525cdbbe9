import itertools

import pytest
from hypothesis import given, settings
from support.scheduling import assert_sound, demands, passing_slots, round_of, table_of

from bilevel_cav.coordinator.policies.beam_search import BeamSearch
from bilevel_cav.coordinator.policies.priority import Priority
from bilevel_cav.model.scenario_file import make_scenario
from bilevel_cav.model.settings.scheduling import Scheduling
from bilevel_cav.sim.schedule import schedule

PATIENT = Scheduling(patience=3600)


def every_order(round_):
    """Yield the bookings of each way to merge the queues, each vehicle at its first free start."""
    lanes = [n for n, queue in enumerate(round_.queues) for _ in queue]
    for order in set(itertools.permutations(lanes)):
        queues = [iter(queue) for queue in round_.queues]
        placed = []
        for lane in order:
            placed.append(round_.first_free(next(queues[lane]), placed))
        yield placed


def total(bookings):
    return sum(booking.start for booking in bookings)


@pytest.mark.parametrize(("batch", "cost"), [(False, total), (True, passing_slots)])
@settings(max_examples=25)
@given(demands(6, ["default"], latest=10))
def test_a_few_vehicles_get_the_best_of_all_orders(batch, cost, demand):
    round_ = round_of(table_of("street"), demand, batch=batch)
    assert cost(BeamSearch(PATIENT).place(round_)) == min(map(cost, every_order(round_)))


def mixed(count):
    maneuvers = ("left", "straight", "left", "right", "straight", "left", "right")
    return [(n % 4 + 1, maneuvers[n * n // 3 % 7], "default", 0) for n in range(count)]


def test_a_batch_clears_well_before_the_papers_order_and_repeats():
    round_ = round_of(table_of(), mixed(60), batch=True)
    tuning = Scheduling(batch_steps=50_000)
    first, again = (BeamSearch(tuning).place(round_) for _ in range(2))
    assert passing_slots(first) < 0.9 * passing_slots(Priority(tuning).place(round_))
    assert [(b.vehicle_id, b.start) for b in first] == [(b.vehicle_id, b.start) for b in again]


def test_the_least_budget_and_no_patience_still_book_everyone():
    round_ = round_of(table_of(), mixed(40), batch=True)
    assert_sound(round_, BeamSearch(Scheduling(batch_steps=1, patience=0)).place(round_))


def wait_of_a_turn(patience):
    """One left turn meets a minute of dense straight traffic from both sides."""
    stream = [
        {"id": f"s{road}_{n}", "road": road, "maneuver": "straight", "depart": 0.8 * n}
        for n in range(75)
        for road in (1, 3)
    ]
    turn = {"id": "turn", "road": 2, "maneuver": "left", "depart": 5.0}
    given = {"preset": "street", "vehicles": [*stream, turn], "scheduling": {"patience": patience}}
    passages = schedule(make_scenario(given), table=table_of("street", 0.05)).passages
    return next(p.entry - p.trip.depart for p in passages if p.trip.id == "turn")


def test_patience_bounds_how_long_a_vehicle_is_passed_over():
    assert wait_of_a_turn(3600) > 40
    for patience in (3, 20):
        assert wait_of_a_turn(patience) < patience + 2.5  # and those already let in have crossed
