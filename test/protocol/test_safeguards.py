"""Each safeguard is needed: a story that ends well with it ends badly without it."""

import dataclasses
import itertools
import math

import pytest
from support.bench import HOARD, LOSE, PASS, Bench, Unsafe

from bilevel_cav.coordinator import coordinator, fail_safe, holds
from bilevel_cav.coordinator.journal import MemoryJournal
from bilevel_cav.coordinator.vehicle_entry import SentStops, VehicleEntry
from bilevel_cav.coordinator.vehicle_registry import VehicleRegistry
from bilevel_cav.model.messages import Phase
from bilevel_cav.onboard import speed_planner, state_machine
from bilevel_cav.onboard.clock import ClockOffset
from bilevel_cav.onboard.coordinator_client import CoordinatorClient
from bilevel_cav.onboard.intent_reporter import NO_GROUND, IntentReporter
from bilevel_cav.onboard.lead_vehicle import LeadVehicle, LeadVehicleSelector
from bilevel_cav.onboard.speed_profile import NO_STOPS
from bilevel_cav.onboard.tunnel import Tunnel
from bilevel_cav.rules.authority import up_to

MIDDLE = 48.0  # the station from which a car on road 1 brakes to a stand in front of road 2's


def no_answer_comes():
    bench = Bench()
    bench.add("a", 1).down = LOSE
    bench.run(8)
    return bench


def the_leader_waits():
    bench = Bench()
    bench.add("a", 1, station=15).down = LOSE
    bench.add("b", 1)
    bench.run(8)
    return bench


def the_clock_is_wrong():
    bench = Bench()
    bench.add("a", 1, clock=-0.5)
    bench.run(8)
    return bench


def the_offer_is_slow():
    bench = Bench()
    car = bench.add("a", 1)
    bench.until(lambda: car.intent and car.intent.epoch)
    car.down = HOARD
    bench.until(lambda: any(tunnel.version for tunnel in bench.sent))
    bench.run(0.1)
    bench.flush(car, lambda hoarded: hoarded[:-2])
    bench.run(0.3)
    return bench


def a_car_stalls():
    bench = Bench()
    car = bench.add("a", 1)
    bench.until(lambda: car.station > MIDDLE)
    car.stalled = True
    bench.run(3)
    return bench


def a_car_stalls_unheard():
    bench = Bench()
    car = bench.add("a", 1)
    bench.until(lambda: car.station > MIDDLE)
    car.stalled, car.up = True, LOSE
    bench.add("b", 2)
    bench.run(10)
    return bench


def a_car_stalls_just_ahead_of_another():
    bench = Bench("fail_safe")
    car = bench.add("a", 1, station=2.0)
    bench.add("b", 2)
    bench.until(lambda: car.station > MIDDLE)
    car.stalled, car.up = True, HOARD
    for _ in range(10):  # its intents are ever later, but it is never silent
        bench.run(0.8)
        oldest, *rest = car.hoarded
        bench.flush(car, lambda _, oldest=oldest: [oldest])
        car.hoarded = rest
    return bench


def a_stalled_car_recovers_unheard():
    """It never hears that its authority was cut, so nobody may be put ahead of it."""
    bench = Bench("fail_safe")
    car = bench.add("a", 1)
    bench.until(lambda: car.station > car.route.gate - 3)
    car.stalled, car.down = True, LOSE
    bench.run(4)
    other = bench.add("b", 4)
    bench.until(lambda: other.station > 36 or other.speed == 0)
    car.stalled = False
    bench.run(6)
    return bench


def a_car_stalls_unheard_and_the_coordinator_restarts():
    bench = a_car_stalls()
    bench.cars["a"].up = LOSE
    bench.restart_coordinator()
    bench.add("b", 2)
    bench.run(10)
    return bench


def a_car_crosses_and_the_coordinator_restarts():
    bench = Bench()
    car = bench.add("a", 1)
    bench.until(lambda: car.station > MIDDLE)
    bench.restart_coordinator()
    bench.tick()
    car.stalled, car.up = True, LOSE
    bench.add("b", 2)
    bench.run(10)
    return bench


def old_intents_arrive_after_a_stall():
    bench = Bench()
    car = bench.add("a", 1)
    car.up = HOARD
    bench.run(0.1)
    car.up = PASS
    bench.until(lambda: car.station > MIDDLE)
    car.stalled = True
    bench.until(lambda: car.intent.phase == Phase.STRANDED)
    bench.run(0.2)
    car.up = LOSE
    bench.flush(car)
    bench.add("b", 2)
    bench.run(10)
    return bench


def an_old_grant_arrives_after_a_restart():
    bench = Bench()
    car = bench.add("a", 1, station=20.0, speed=0.0)
    bench.until(lambda: car.intent and car.intent.epoch)
    car.stalled, car.down = True, HOARD
    bench.until(lambda: any(tunnel.version for tunnel in bench.sent))
    old = next(tunnel for tunnel in bench.sent if tunnel.version)
    late = dataclasses.replace(old, start=old.start + 2.0)
    bench.granted[old.epoch, old.version], car.hoarded, car.down = late, [(False, late)], PASS
    bench.restart_coordinator()
    bench.until(lambda: car.intent.epoch > old.epoch)
    car.down = LOSE
    bench.flush(car)
    bench.run(0.3)
    return bench


def without_stops(patch):
    plan = speed_planner.plan_speed
    patch.setattr(
        speed_planner, "plan_speed", lambda *given: plan(*given[:6], NO_STOPS, *given[7:])
    )


def without_reserved_offers(patch):
    def close(_, record, offer):
        if record.intent.held_version != offer.version:
            record.offer = None

    patch.setattr(coordinator.Coordinator, "_close_if_answered", close)


def without_sequences(patch):
    admit, arrivals = VehicleRegistry.admit, itertools.count(1)

    def admit_any(self, now, intent, epoch):
        return admit(self, now, dataclasses.replace(intent, sequence=next(arrivals)), epoch)

    patch.setattr(VehicleRegistry, "admit", admit_any)


def without_epochs(patch):
    hear = CoordinatorClient._hear_reply

    def hear_any(self, now, reply):
        if reply.epoch < self.epoch:
            self.epoch, self.latest_reply, self.answered = reply.epoch, None, 0
        hear(self, now, reply)

    patch.setattr(CoordinatorClient, "_hear_reply", hear_any)


def without_declared_ground(patch):
    patch.setitem(state_machine.PHASES, state_machine.State.STRANDED, Phase.APPROACHING)
    patch.setattr(IntentReporter, "declared_ground", lambda *_: NO_GROUND)


def without_silent_holds(patch):
    find = holds.find_holds
    patch.setattr(coordinator, "find_holds", lambda *given: [h for h in find(*given) if h.certain])


def replacing(owner, name, value):
    return lambda patch: patch.setattr(owner, name, value)


SAFEGUARDS = {
    "stop short of the zone": (no_answer_comes, without_stops),
    "keep behind the leader": (
        the_leader_waits,
        replacing(LeadVehicleSelector, "select", lambda *_: LeadVehicle(math.inf, 0.0, math.inf)),
    ),
    "measure the clock": (the_clock_is_wrong, replacing(ClockOffset, "offset", 0.0)),
    "offers stay reserved": (the_offer_is_slow, without_reserved_offers),
    "say when falling behind": (a_car_stalls, replacing(Tunnel, "miss", lambda *_: None)),
    "declare the ground": (a_car_stalls, without_declared_ground),
    "silence frees nothing": (a_car_stalls_unheard, without_silent_holds),
    "keep within the authority": (
        a_car_stalls_just_ahead_of_another,
        replacing(fail_safe, "behind", lambda *_: up_to(math.inf)),
    ),
    "the first may brake": (
        a_car_stalls_just_ahead_of_another,
        replacing(fail_safe, "hardest_stop", lambda *_: 1e-3),
    ),
    "yield only once confirmed": (
        a_stalled_car_recovers_unheard,
        replacing(SentStops, "furthest_since", lambda *_: -math.inf),
    ),
    "the journal": (
        a_car_stalls_unheard_and_the_coordinator_restarts,
        replacing(MemoryJournal, "save", lambda *_: None),
    ),
    "hold earlier tunnels": (
        a_car_crosses_and_the_coordinator_restarts,
        replacing(VehicleEntry, "has_foreign_tunnel", lambda *_: False),
    ),
    "drop old intents": (old_intents_arrive_after_a_stall, without_sequences),
    "drop old grants": (an_old_grant_arrives_after_a_restart, without_epochs),
}


@pytest.mark.parametrize("name", SAFEGUARDS)
def test_with_it_all_get_through_and_without_it_a_rule_is_broken(name, monkeypatch):
    story, remove = SAFEGUARDS[name]
    story().finish()
    remove(monkeypatch)
    with pytest.raises(Unsafe):
        story()
