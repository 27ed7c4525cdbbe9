import numpy as np
import pytest
from support.scheduling import assert_sound, passing_slots, round_of, table_of

from bilevel_cav.coordinator.policies.beam_search import BeamSearch
from bilevel_cav.coordinator.policies.optimal import Optimal
from bilevel_cav.model.errors import InputError
from bilevel_cav.model.settings.scheduling import Scheduling

pytest.importorskip("ortools")
POOR_START = {"batch_steps": 1, "search_steps": 1, "patience": 0}


def random_round(count, seed, batch=True):
    maneuvers = np.random.default_rng(seed).choice(["left", "straight", "right"], count)
    demand = [(n % 4 + 1, maneuver, "default", 0) for n, maneuver in enumerate(maneuvers)]
    return round_of(table_of("paper", 0.05), demand, batch=batch)


def test_search_is_within_two_percent_of_the_proven_optimum():
    ratios = []
    improved = 0
    for seed in range(4):
        round_ = random_round(16, seed)
        poor = Scheduling(**POOR_START)
        solver = Optimal(poor)
        best = solver.place(round_)
        assert_sound(round_, best)
        assert solver.proven and solver.verdict == "proven optimal"
        ratios.append(passing_slots(BeamSearch(Scheduling()).place(round_)) / passing_slots(best))
        improved += passing_slots(best) < passing_slots(BeamSearch(poor).place(round_))
    assert min(ratios) >= 1 and np.mean(ratios) < 1.02 and improved


def test_a_round_gets_the_least_total_delay():
    round_ = random_round(7, 0, batch=False)
    solver = Optimal(Scheduling(**POOR_START, solver_effort=100))
    delay = sum(booking.start for booking in solver.place(round_))
    assert delay == sum(booking.start for booking in BeamSearch(Scheduling()).place(round_))
    assert solver.verdict == "proven optimal in 1 of 1 rounds"
    assert solver.bound == pytest.approx(delay * 0.05)


def test_out_of_time_it_reports_a_bound_below_the_optimum():
    round_ = random_round(16, 0)
    hurried, thorough = (Optimal(Scheduling(**POOR_START, solver_effort=e)) for e in (1e-4, 5))
    assert_sound(round_, hurried.place(round_))
    thorough.place(round_)
    assert not hurried.proven and 0 < hurried.bound < thorough.bound
    assert f"below {hurried.bound:.2f} s; raise scheduling.solver_effort" in hurried.verdict


def test_a_batch_too_large_for_the_solver_is_refused():
    with pytest.raises(InputError, match="at most 300 waiting vehicles, not 301"):
        Optimal(Scheduling()).place(random_round(301, 0))
