"""Tunnel violations, strandings and tracking errors, for a car that goes straight at 8 m/s."""

import math

import numpy as np
import pytest
from support.runs import measure, truth

from bilevel_cav.analysis.metrics.tunnel_check import stations_along
from bilevel_cav.model import topics
from bilevel_cav.model.messages import FeasibleTunnel, Grant, Mode, Phase, Traffic, VehicleIntent
from bilevel_cav.model.scenario_file import make_scenario

GIVEN = {"preset": "paper", "vehicles": [{"id": "a", "road": 1, "maneuver": "straight"}]}
SCENARIO = make_scenario(GIVEN)
ROUTE = SCENARIO.route(SCENARIO.trips[0])
START, END = ROUTE.gate / 8, 14.0


def driving(ahead=0.0, left=0.0, until=math.inf):
    return lambda t: (2 - left, -68 + 8 * min(t, until) + ahead, math.pi / 2)


def tunnel(slack=0.0, clock=0.0, version=1, time=0.0, crossing=ROUTE.crossing, start=START):
    offer = (Grant.GRANTED, version, 0, start + clock, slack, 0.5, 0.5, crossing.rows)
    return [(topics.TUNNEL, time, FeasibleTunnel("a", 1, 1, 1, time + clock, 0, 0, *offer))]


def intents(motion, held=lambda _: 1, standing=lambda _: False):
    for time in np.arange(0, END, 0.1).round(6):
        state = (Phase.STRANDED if standing(time) else Phase.CROSSING, *motion(time), 8, 0)
        intent = VehicleIntent("a", 1, 1, time, ROUTE.vehicle, ROUTE.movement.id, *state)
        intent.held_epoch, intent.held_version = int(held(time) > 0), int(held(time))
        if standing(time):
            intent.standing = np.array([motion(time), motion(END)])
        yield topics.INTENT, time, intent


def judged(motion, offers=None, scenario=SCENARIO, backend="simulate", **reported):
    streams = (offers or tunnel(), intents(motion, **reported), truth({"a": motion}, END))
    return measure(scenario, *streams, backend=backend)[1]


@pytest.mark.parametrize(
    ("ahead", "left", "slack", "violations"),
    [
        (0.49, -0.49, 0.0, 0),
        (0.52, 0.0, 0.0, 1),
        (-0.52, 0.0, 0.0, 1),
        (0.0, 0.52, 0.0, 1),
        (2.05, 0.0, 0.2, 0),  # 0.2 s of slack is 1.6 m
        (-2.05, 0.0, 0.2, 0),
        (2.15, 0.0, 0.2, 1),
        (0.0, 0.52, 0.2, 1),
    ],
)
def test_a_body_must_stay_in_its_box(ahead, left, slack, violations):
    summary = judged(driving(ahead, left), tunnel(slack))
    assert (summary.tunnel_violations, summary.strandings) == (violations, 0)
    errors = summary.tracking_error
    assert (errors["longitudinal"]["rms"], errors["lateral"]["max"]) == pytest.approx(
        (abs(ahead), abs(left)), abs=2e-3
    )


@pytest.mark.parametrize(("front", "violations"), [(-12.01, 0), (-11.9, 1)])
def test_with_no_tunnel_a_body_must_stay_off_the_apron(front, violations):
    summary = judged(driving(until=(front + 66) / 8), held=lambda _: 0)
    assert summary.tunnel_violations == violations


def test_a_stall_is_a_stranding_only_if_it_is_declared():
    stalled = driving(until=8.0)
    silent = judged(stalled)
    assert (silent.tunnel_violations, silent.strandings) == (1, 0)
    assert silent.findings[0] == "a is in the zone and outside its tunnel at 8.10 s."
    honest = judged(stalled, held=lambda t: t < 8.1, standing=lambda t: t >= 8.1)
    assert (honest.tunnel_violations, honest.strandings) == (0, 1)
    late = judged(stalled, held=lambda t: t < 8.3, standing=lambda t: t >= 8.3)
    assert (late.tunnel_violations, late.strandings) == (1, 1)


def test_a_stranding_outlasts_a_tunnel_that_the_vehicle_fails_to_use():
    restart = ROUTE.time(ROUTE.path, ROUTE.rates, rest=64.0)
    offers = tunnel() + tunnel(version=2, time=9.0, crossing=restart, start=12.0)

    def held(time):
        return 1 if time < 8.1 else 2 * (9 < time < 12)

    summary = judged(driving(until=8.0), offers, held=held, standing=lambda t: t >= 8.1)
    assert (summary.tunnel_violations, summary.strandings) == (0, 1)


def test_a_vehicle_is_judged_by_the_tunnel_that_it_holds_and_not_by_a_later_offer():
    offers = tunnel() + tunnel(version=2, time=1.0, start=START + 2)
    assert judged(driving(), offers).tunnel_violations == 0
    assert judged(driving(), offers, held=lambda t: 1 + (t > 1)).tunnel_violations == 1


def test_on_hardware_the_coordinator_s_clock_is_measured():
    lags = [(0.0, 0.3), (0.5, 0.002), (1.0, 0.2)]
    traffic = [(topics.TRAFFIC, t + lag, Traffic(1, 1, t + 5e4, Mode.RUNNING)) for t, lag in lags]
    summary = judged(
        driving(),
        traffic + tunnel(clock=5e4 - 0.1, time=2.0, start=START + 0.1),
        backend="hardware",
    )
    assert summary.tunnel_violations == 0
    assert summary.tracking_error["longitudinal"]["max"] == pytest.approx(0.002 * 8, abs=2e-3)


@pytest.mark.parametrize("returns", [9.0, math.inf])
def test_a_silent_vehicle_is_judged_only_by_ground_truth(returns):
    def last_heard(time):
        return driving(until=8.0 if time < returns else math.inf)(time)

    def summary(estimated):
        heard = [(topic, t, m) for topic, t, m in intents(driving()) if not 8.0 < t < returns]
        poses = truth({"a": last_heard}, END)
        return measure(SCENARIO, tunnel(), heard, poses, estimated=estimated)[1]

    assert (summary(False).tunnel_violations, summary(True).tunnel_violations) == (1, 0)
    assert summary(True).tracking_error["longitudinal"]["max"] < 0.01
    assert any("From 8.0 s, a is not heard" in note for note in summary(True).notes) == (
        returns > 9
    )


def test_the_suggested_redundancy_is_the_paper_s_formula():
    motion = driving(ahead=0.1, left=0.05)
    assert judged(motion).suggested_redundancy == {"longitudinal": 0.3, "lateral": 0.15}
    box = {"x": 30, "y": 30, "length": 0.3, "width": 0.4}
    summary = judged(motion, scenario=make_scenario(GIVEN | {"obstacles": [box]}))
    assert summary.suggested_redundancy == {"longitudinal": 0.3, "lateral": 0.5}


def test_with_no_intents_nothing_is_claimed_of_tunnels():
    assert measure(SCENARIO, truth({"a": driving()}, END))[1].tunnel_violations is None


def test_a_station_on_a_detour_counts_its_stretch():
    stations = np.arange(5.0)
    zeros = np.zeros(5)
    rows = np.column_stack([stations, stations, zeros + 1, 3 * stations, zeros, zeros])
    poses = np.array([[4.2, 0.1, 0.0], [5.1, -0.1, 0.0]])
    assert stations_along(rows, poses, 0.0) == pytest.approx([4.2 / 3, 5.1 / 3])
