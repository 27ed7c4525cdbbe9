"""Bad intents, duplicate ids, restarts, leader election and the operator's services."""

import dataclasses
import math

import numpy as np
import pytest
from support.bench import LOSE, Bench, street

from bilevel_cav.coordinator.coordinator import Coordinator
from bilevel_cav.coordinator.journal import FileJournal, JournalState, MemoryJournal
from bilevel_cav.coordinator.policies.registry import make_policy
from bilevel_cav.coordinator.policy import Booking
from bilevel_cav.model.columns import CROSSING_COLUMNS, CROSSING_X
from bilevel_cav.model.errors import InputError
from bilevel_cav.model.messages import Grant, Mode, Phase, Traffic
from bilevel_cav.model.scenario_file import changed

CAR = street().vehicle_types["default"]
ROWS = street().routes.get(street().junction.choices(1, "left")[0].id, CAR).crossing.rows
ALONG_X = np.eye(CROSSING_COLUMNS)[CROSSING_X]


def sample_intent():
    bench = Bench()
    car = bench.add("odd", 1, "left", station=20.0)
    bench.tick()
    return dataclasses.replace(car.intent, boot=99)


def stall_in_the_middle(bench):
    car = bench.add("dead", 1)
    bench.until(lambda: car.station > 48)
    car.stalled = True
    return car


def problems(bench):
    return {v.vehicle_id: v.problem for v in bench.coordinator.status(bench.now).vehicles}


def first_grants(disturb):
    bench = Bench()
    bench.add("a", 1)
    bench.add("b", 2)
    while len(bench.granted) < 3:
        disturb(bench)
        bench.tick()
    return bench, {t.vehicle_id: t.start for t in bench.granted.values() if t.version}


BAD = {
    "NaN": ({"x": math.nan}, "not finite"),
    "infinite speed": ({"speed": math.inf}, "not finite"),
    "NaN start": ({"earliest": math.nan}, "not a number"),
    "negative notice": ({"notice": -1.0}, "not a number"),
    "unknown road": ({"movement": "9-up"}, "no movement '9-up'"),
    "absurd size": ({"vehicle": CAR.model_copy(update={"length": 1e9})}, "length is absurd"),
    "NaN size": ({"vehicle": CAR.model_copy(update={"width": math.nan})}, "width is absurd"),
    "too wide": ({"vehicle": CAR.model_copy(update={"width": 4.0})}, "has no room"),
    "no id": ({"vehicle_id": ""}, "an id has"),
    "absurd epoch": ({"epoch": 2**63 - 1}, "epoch is absurd"),
    "NaN ground": ({"standing": np.full((1, 3), math.nan)}, "standing ground"),
    "endless ground": ({"standing": np.array([[0, 0, 0], [9e4, 0, 0.0]])}, "longer than its route"),
    "spinning ground": ({"standing": np.array([[0, 0, 0], [0, 0, 3.1]] * 99)}, "in circles"),
    "no rows": ({"amendment": 1}, "cannot be driven"),
    "too fast": ({"amendment": 1, "crossing": ROWS * [0.1, 1, 10, 1, 1, 1]}, "too much speed"),
    "off the road": ({"amendment": 1, "crossing": ROWS + 30 * ALONG_X}, "leaves the road"),
    "stops short": ({"amendment": 1, "crossing": ROWS[:50]}, "whole zone"),
}


@pytest.fixture(scope="module")
def undisturbed():
    _, grants = first_grants(lambda _: None)
    return grants


@pytest.mark.parametrize("name", BAD)
def test_a_bad_intent_is_refused_with_its_reason_and_changes_no_grant(name, undisturbed):
    changes, words = BAD[name]
    bad = dataclasses.replace(sample_intent(), **changes)
    bench, grants = first_grants(lambda bench: bench.coordinator.hear(bench.now, bad))
    (answer,) = [tunnel for tunnel in bench.sent if tunnel.boot == bad.boot]
    assert answer.state == Grant.REFUSED and words in answer.reason
    assert words in bench.coordinator.status(bench.now).refusals[bad.vehicle_id]
    assert grants == undisturbed


def test_a_flood_is_refused_and_changes_no_grant(undisturbed):
    intent = sample_intent()
    sequence = iter(range(1, 10**6))

    def flood(bench):
        for _ in range(60):
            bench.coordinator.hear(bench.now, dataclasses.replace(intent, sequence=next(sequence)))

    bench, grants = first_grants(flood)
    assert "more than 100 intents a second" in bench.coordinator.status(bench.now).refusals["odd"]
    assert grants == undisturbed


def test_a_flood_of_new_ids_keeps_out_no_vehicle_and_fills_no_memory(undisturbed):
    intent = sample_intent()
    names = iter(range(10**6))

    def flood(bench):
        for _ in range(200):
            bench.coordinator.hear(
                bench.now, dataclasses.replace(intent, vehicle_id=f"x{next(names)}")
            )

    bench, grants = first_grants(flood)
    assert len(problems(bench)) == bench.scenario.protocol.max_vehicles
    assert grants == undisturbed


def test_one_vehicle_too_many_is_told_the_limit():
    bench = Bench()
    bench.scenario = changed(bench.scenario, {"protocol": {"max_vehicles": 1}})
    bench.restart_coordinator(-2.0)
    bench.add("a", 1)
    bench.run(0.5)
    late = bench.add("b", 2)
    bench.run(0.5)
    assert "protocol.max_vehicles" in late.intent.reason


def test_new_sizes_are_built_a_few_at_a_time():
    bench = Bench()
    intent = sample_intent()
    for n in range(6):
        vehicle = CAR.model_copy(update={"length": 3.0 + n / 10})
        bench.coordinator.hear(
            0.0, dataclasses.replace(intent, vehicle_id=f"x{n}", vehicle=vehicle)
        )
    assert len(problems(bench)) == 2


def test_a_dead_vehicle_is_named_and_holds_only_its_own_path_until_it_is_released():
    bench = Bench()
    dead = stall_in_the_middle(bench)
    dead.motion_planner = None
    crossing = bench.add("crossing", 2)
    aside = bench.add("aside", 3, "right")
    bench.until(lambda: aside.intent and aside.intent.phase == Phase.OUT)
    bench.run(20)
    assert "space stays held" in problems(bench)["dead"]
    assert crossing.station < crossing.route.gate and "dead is silent" in crossing.intent.reason
    del bench.cars["dead"]
    bench.coordinator.release(bench.now, "dead")
    bench.finish()


def test_only_a_known_and_silent_vehicle_can_be_released():
    bench = Bench()
    bench.add("a", 1)
    bench.run(0.5)
    with pytest.raises(InputError, match="still heard"):
        bench.coordinator.release(bench.now, "a")
    with pytest.raises(InputError, match="knows no vehicle 'b'"):
        bench.coordinator.release(bench.now, "b")


def test_a_late_intent_does_not_bring_back_a_vehicle_that_has_left():
    bench = Bench()
    car = bench.add("a", 1)
    bench.until(lambda: car.intent and car.intent.phase == Phase.CROSSING)
    old = car.intent
    bench.finish()
    bench.run(0.2)
    del bench.cars["a"]
    bench.run(1.5)
    for _ in range(2):
        bench.coordinator.hear(bench.now, old)
        assert problems(bench) == {}
        bench.restart_coordinator()


def test_of_two_vehicles_with_one_id_the_second_is_told_and_waits():
    bench = Bench()
    first = bench.add("a", 1)
    second = bench.add("duplicate", 2, station=10.0)
    bench.boot(second, "a")
    bench.until(lambda: first.station > first.route.clear)
    assert second.station < second.route.gate
    assert "another vehicle is using the id a" in second.intent.reason


def test_a_vehicle_that_restarts_in_the_junction_takes_over_and_drives_on():
    bench = Bench()
    car = stall_in_the_middle(bench)
    car.motion_planner = None
    bench.add("b", 2)
    bench.run(2)
    bench.finish()
    assert len(problems(bench)) == 2


def test_a_late_intent_of_a_replaced_boot_does_not_hold_the_junction():
    bench = Bench()
    car = stall_in_the_middle(bench)
    late = dataclasses.replace(car.intent, sequence=car.intent.sequence + 1)
    car.motion_planner = None
    bench.run(2)
    bench.boot(car)
    bench.run(0.5)
    bench.coordinator.hear(bench.now, late)
    bench.add("b", 2)
    bench.finish()


def test_the_same_id_elsewhere_does_not_free_a_dead_vehicle():
    bench = Bench()
    stall_in_the_middle(bench).motion_planner = None
    bench.run(2)
    duplicate = bench.add("duplicate", 2)
    bench.boot(duplicate, "dead")
    bench.run(10)
    assert duplicate.station < duplicate.route.gate and "release it" in duplicate.intent.reason


def test_nothing_moves_until_the_start_and_the_next_run_waits_again():
    bench = Bench(held=True)
    car = bench.add("a", 1, speed=0.0)
    bench.run(2)
    assert car.station == 0 and "operator" in car.intent.reason
    bench.coordinator.start()
    bench.finish()
    bench.run(0.3)
    assert bench.coordinator.mode == Mode.HELD


def test_a_started_run_goes_on_after_a_restart_but_a_new_one_does_not_start_by_itself():
    bench = Bench(held=True)
    car = bench.add("a", 1, speed=0.0)
    bench.coordinator.start()
    bench.until(lambda: car.held)
    bench.restart_coordinator()
    bench.run(1.2)
    assert bench.coordinator.mode == Mode.RUNNING
    bench.until(lambda: car.held)
    bench.cars.clear()
    bench.restart_coordinator()
    fresh = bench.add("a", 1, speed=0.0)
    bench.run(3)
    assert bench.coordinator.mode == Mode.HELD and fresh.station == 0


def test_the_emergency_stop_is_latched_through_silence_and_a_restart():
    bench = Bench()
    inside = bench.add("a", 1, station=12.0)
    outside = bench.add("b", 1)
    bench.until(lambda: inside.station > inside.route.entry)
    bench.coordinator.emergency_stop()
    bench.run(0.2)
    bench.coordinator = None
    bench.run(3)
    stations = inside.station, outside.station
    bench.restart_coordinator()
    bench.run(5)
    assert (inside.station, outside.station) == stations
    assert inside.intent.reason == "emergency stop"
    bench.coordinator.resume()
    bench.finish()


def make_coordinator(bench, epoch):
    scenario = bench.scenario
    return Coordinator(scenario, make_policy(scenario), MemoryJournal(), bench.now, epoch=epoch)


def run_both(bench, second, seconds):
    """The second hears the first and the vehicles. Return what it sends to vehicles."""
    sent = []
    for _ in range(round(seconds * 10)):
        bench.tick()
        for car in bench.cars.values():
            if car.up != LOSE:
                second.hear(bench.now, car.intent)
        _, broadcast = bench.coordinator.step(bench.now)
        second.hear(bench.now, broadcast)
        tunnels, traffic = second.step(bench.now)
        bench.coordinator.hear(bench.now, traffic)
        sent += tunnels
    return sent


@pytest.mark.parametrize("epoch", [0, 1000])
def test_a_second_coordinator_stands_by_and_both_notice(epoch):
    bench = Bench()
    bench.journal.save(JournalState(epoch=50))
    bench.restart_coordinator(-2.0)
    bench.add("a", 1)
    second = make_coordinator(bench, epoch)
    assert run_both(bench, second, 5) == []
    assert (bench.coordinator.mode, second.mode) == (Mode.RUNNING, Mode.STANDBY)
    assert (
        second.status(bench.now).other_coordinator
        and bench.coordinator.status(bench.now).other_coordinator
    )


def test_a_standby_takes_over_but_waits_for_a_vehicle_that_it_never_heard():
    bench = Bench()
    dead = stall_in_the_middle(bench)
    dead.up = LOSE
    other = bench.add("b", 2)
    second = make_coordinator(bench, 1000)
    run_both(bench, second, 1)
    bench.coordinator = second
    bench.run(12)
    assert second.mode == Mode.RUNNING and second.status(bench.now).awaited == ["dead"]
    assert other.station < other.route.gate
    bench.finish()


def test_of_two_that_lead_the_lower_epoch_steps_down():
    bench = Bench()
    second = make_coordinator(bench, 1000)
    bench.run(1.5)
    second.step(bench.now)
    run_both(bench, second, 0.2)
    assert (bench.coordinator.mode, second.mode) == (Mode.STANDBY, Mode.RUNNING)


def test_a_broadcast_with_an_absurd_epoch_is_ignored():
    bench = Bench()
    bench.add("a", 1)
    bench.tick()
    bench.coordinator.hear(bench.now, Traffic(2**62, 1, 0.0, Mode.RUNNING))
    assert bench.coordinator.mode == Mode.RUNNING
    bench.finish()


def test_an_unsafe_policy_is_overruled():
    class Reckless:
        def place(self, round_):
            return [Booking(r.vehicle_id, r.shape, r.earliest) for q in round_.queues for r in q]

    bench = Bench()
    bench.coordinator = Coordinator(bench.scenario, Reckless(), bench.journal, -2.0)
    for road in (1, 2, 3, 4):
        bench.add(f"car{road}", road)
    bench.finish()
    assert bench.coordinator.status(bench.now).overruled > 0


def test_a_journal_on_disk_keeps_a_dead_vehicles_space(tmp_path):
    bench = Bench()
    bench.journal = FileJournal(tmp_path / "state" / "journal.json")
    bench.restart_coordinator(-2.0)
    stall_in_the_middle(bench).motion_planner = None
    with pytest.raises(InputError, match="another coordinator"):
        FileJournal(bench.journal.path)
    bench.journal.close()
    bench.journal = FileJournal(bench.journal.path)
    bench.restart_coordinator()
    other = bench.add("b", 2)
    bench.run(10)
    assert other.station < other.route.gate and "space stays held" in problems(bench)["dead"]


@pytest.mark.parametrize(("text", "cause"), [("{", "damaged"), ('{"version": 2}', "later release")])
def test_a_journal_that_cannot_be_read_is_refused_and_kept(tmp_path, text, cause):
    path = tmp_path / "journal.json"
    path.write_text(text)
    with pytest.raises(InputError, match=cause):
        FileJournal(path).load()
    assert path.read_text() == text
