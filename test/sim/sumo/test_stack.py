"""The real coordinator and on-board stacks, driving SUMO's vehicles."""

import pytest
import support.sumo as networks

from bilevel_cav.analysis.metrics.measurement import Measurement
from bilevel_cav.analysis.metrics.summarize import summarize
from bilevel_cav.model import topics
from bilevel_cav.model.columns import TRUTH_SPEED
from bilevel_cav.model.scenario_file import make_scenario
from bilevel_cav.sim.sumo.stack import StackRun


def street(*trips, **keys):
    vehicles = [{"id": f"car {road}", "road": road, "maneuver": turn} for road, turn in trips]
    arms = {"arm_length": 50}
    return make_scenario({"preset": "street", "intersection": arms, "vehicles": vehicles, **keys})


def test_cars_that_would_crash_blind_are_parted_and_sumo_agrees_on_the_delay(tmp_path):
    run = StackRun(street((1, "straight"), (2, "straight")), tmp_path)
    measurement = Measurement(run.scenario)
    outcome = run.run(lambda stamped, _: measurement.add(*stamped))
    measurement.close()
    assert (outcome.completed, outcome.collisions) == (2, 0)
    assert outcome.max_delay > 0.2
    assert outcome.mean_delay == pytest.approx(summarize(measurement).mean_delay, abs=0.1)


def test_the_stack_keeps_sumos_limit_in_a_turn_and_its_tunnel_too(tmp_path):
    import libsumo

    run = StackRun(street((1, "right")), tmp_path)
    measurement = Measurement(run.scenario)
    seen = []

    def watch(stamped, simulation):
        measurement.add(*stamped)
        topic, _, message = stamped
        if topic == topics.GROUND_TRUTH and libsumo.vehicle.getIDList():
            lane = libsumo.vehicle.getLaneID("car%201")
            seen.append((libsumo.lane.getMaxSpeed(lane), message.vehicles[0, TRUTH_SPEED]))

    run.run(watch)
    measurement.close()
    assert min(limit for limit, _ in seen) < 7
    assert max(speed - limit for limit, speed in seen) < 0.01
    assert summarize(measurement).tunnel_violations == 0


def test_left_hand_traffic_crosses_a_mapped_junction(tmp_path):
    given = networks.on_junction(networks.crossing(tmp_path, "--lefthand"))
    turns = {"traffic": {"count": 4, "turns": {"right": 1}}}  # across the oncoming lane
    outcome = StackRun(make_scenario(given | turns), tmp_path).run()
    assert (outcome.completed, outcome.collisions) == (4, 0)


def test_a_car_that_never_gets_through_still_counts(tmp_path):
    stall = {"kind": "stall", "at": 0, "duration": 100, "vehicle": "car 1"}
    outcome = StackRun(street((1, "left"), faults=[stall], time_limit=10), tmp_path).run()
    assert (outcome.completed, outcome.throughput) == (0, 0)
    assert outcome.mean_delay == pytest.approx(10 - 8**2 / (2 * 4.5) / 8, abs=0.15)
