"""The vehicle's states, as its log and its intents show them."""

import logging
import re
from pathlib import Path

import pytest
from support.bench import LOSE, PASS, Bench

from bilevel_cav.model.messages import Phase
from bilevel_cav.onboard.state_machine import TRANSITIONS, Event, State
from bilevel_cav.onboard.stop_reason import StopCause


@pytest.fixture
def states(caplog):
    """Return a function that gives the states that have been entered, by the log."""
    caplog.set_level(logging.INFO, "bilevel_cav.onboard.state_machine")
    return lambda: re.findall(r"-> (\w+)", caplog.text)


def drive_out(bench, car):
    bench.until(lambda: car.motion_planner.state is State.EXITED)


def test_a_plain_crossing(states):
    bench = Bench()
    drive_out(bench, bench.add("a", 1))
    assert states() == ["RESERVED", "CROSSING", "EXITED"]


def test_a_stall_in_the_zone_and_a_restart(states, caplog):
    bench = Bench()
    car = bench.add("a", 1)
    bench.until(lambda: car.station > car.route.entry)
    car.stalled = True
    bench.until(lambda: car.intent.phase == Phase.STRANDED)
    assert car.motion_planner.stop_reason.cause is StopCause.TUNNEL
    assert f"CROSSING -> STRANDED (tunnel released: {car.intent.reason})" in caplog.text
    bench.until(lambda: car.speed == 0)
    car.stalled = False
    drive_out(bench, car)
    assert states() == ["RESERVED", "CROSSING", "STRANDED", "RESTARTING", "CROSSING", "EXITED"]


@pytest.mark.parametrize(
    ("silent_from", "expected"),
    [
        (State.RESERVED, ["RESERVED", "WAITING", "RESERVED"]),
        (State.CROSSING, ["RESERVED", "CROSSING", "EXITED"]),
    ],
)
def test_silence_ends_a_reservation_but_never_a_crossing(states, silent_from, expected):
    bench = Bench()
    car = bench.add("a", 1)
    bench.until(lambda: car.motion_planner.state is silent_from)
    car.down = LOSE
    bench.run(1.5)
    car.down = PASS
    drive_out(bench, car)
    assert states()[:3] == expected
    assert "STRANDED" not in states()


def test_only_an_accepted_offer_leads_from_no_tunnel_to_driving_through_the_zone():
    holding = {State.RESERVED, State.CROSSING, State.RESTARTING}
    entries = {e for (old, e), new in TRANSITIONS.items() if new in holding and old not in holding}
    assert entries == {Event.OFFER_ACCEPTED}


def test_the_manual_draws_every_transition():
    page = (Path(__file__).parents[2] / "docs" / "architecture.md").read_text("utf-8")
    drawn = set(re.findall(r"^ +([A-Z]+) --> ([A-Z]+):", page, re.MULTILINE))
    table = {(old.name, new.name) for (old, _), new in TRANSITIONS.items()}
    assert drawn <= table
    assert {new for _, new in table - drawn} == {"EXITED"}  # which the text covers
