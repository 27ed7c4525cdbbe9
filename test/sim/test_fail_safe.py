"""Stalls, walkers and boxes in closed loop, under the default spacing."""

import pytest
from support.drives import Run, fleet, noisy

from bilevel_cav.coordinator import fail_safe
from bilevel_cav.model.scenario_file import make_scenario
from bilevel_cav.onboard import speed_planner
from bilevel_cav.onboard.speed_profile import NO_AUTHORITY


def street(*ways, **keys):
    arms = {"arm_length": 60, "buffer_length": 40}
    return {"preset": "street", "intersection": arms, "vehicles": fleet(*ways), **keys}


def stall(after_entry, duration):
    return {"kind": "stall", "vehicle": "a", "after_entry": after_entry, "duration": duration}


BREAKDOWN = street((1, "straight"), (2, "straight", 1.2), faults=[stall(0.9, 5)])
TWO_LEFTS = street((1, "left"), (2, "left", 0.8), faults=[stall(0.3, 3)])
WALKER = street(
    (1, "straight"),
    (2, "straight", 1.8),
    obstacles=[{"x": 7, "y": 9, "length": 0.5, "width": 0.5, "vx": -1.4, "appear": 6.6}],
    faults=[{"kind": "blackout", "at": 6.5, "duration": 6}],
)


@pytest.mark.parametrize(("preset", "spacing"), [("lab", "fail_safe"), ("street", "fail_safe")])
def test_it_is_the_default_but_for_the_paper(preset, spacing):
    assert make_scenario({"preset": preset}).spacing == spacing
    assert make_scenario({"preset": "paper"}).spacing == "tight"


@pytest.mark.parametrize("tree", [BREAKDOWN, TWO_LEFTS, WALKER], ids=["stall", "lefts", "walker"])
def test_a_car_that_stops_in_the_junction_is_not_hit(tree):
    run = Run(tree)
    assert run.faults == [] and run.summary.least_gap > 1.0
    assert run.summary.strandings >= 1


def test_under_tight_two_that_stand_within_each_others_margins_get_out():
    run = Run(TWO_LEFTS | {"spacing": "tight"})
    assert run.faults == [] and 0 < run.summary.least_gap < 0.25


@pytest.mark.parametrize(
    "junction",
    [{"lanes": 2}, {"bearings": [-1.57, 0.3, 2.6]}, {"bearings": [0, 1.2, 2.5, 3.7, 5.1]}],
    ids=["two lanes", "three roads", "five roads"],
)
@pytest.mark.parametrize("policy", ["search", "strs"])
def test_stalls_and_a_restart_in_traffic_at_other_junctions(junction, policy):
    faults = [
        {"kind": "stall", "vehicle": "v2", "after_entry": 0.4, "duration": 4},
        {"kind": "stall", "vehicle": "v5", "after_entry": 0.0, "duration": 2},
        {"kind": "coordinator_restart", "at": 11, "duration": 1},
    ]
    tree = noisy("street", policy=policy, traffic={"count": 10}, faults=faults)
    run = Run(tree | {"intersection": tree["intersection"] | junction})
    assert run.faults == [] and run.summary.least_gap > 0.5


def test_with_no_fault_the_authority_never_binds(monkeypatch):
    tree = street(traffic={"count": 12})
    bound = Run(tree)
    plan = speed_planner.plan_speed
    monkeypatch.setattr(
        speed_planner, "plan_speed", lambda *given: plan(*given[:8], NO_AUTHORITY, *given[9:])
    )
    assert Run(tree).summary.mean_delay == pytest.approx(bound.summary.mean_delay, abs=0.01)


def test_a_car_that_ignores_its_authority_is_a_violation(monkeypatch):
    plan = speed_planner.plan_speed
    monkeypatch.setattr(
        speed_planner, "plan_speed", lambda *given: plan(*given[:8], NO_AUTHORITY, *given[9:])
    )
    monkeypatch.setattr(fail_safe, "retime", lambda *_: None)
    assert Run(BREAKDOWN).summary.tunnel_violations > 0
