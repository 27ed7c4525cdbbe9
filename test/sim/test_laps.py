"""Vehicles that turn round and cross again, and that go home, in closed loop."""

import csv
import itertools
import math

import numpy as np
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st
from support.drives import MANEUVERS, fleet

import bilevel_cav as cav
from bilevel_cav.coordinator.coordinator import Coordinator
from bilevel_cav.coordinator.journal import MemoryJournal
from bilevel_cav.coordinator.policies.registry import make_policy
from bilevel_cav.model.fleet import start_mark
from bilevel_cav.model.messages import Mode, Phase, Stage
from bilevel_cav.onboard.mission import Mission, Task
from bilevel_cav.planning.registry import make_planner
from bilevel_cav.sim.robot import Robot
from bilevel_cav.sim.simulation import Simulation
from bilevel_cav.sim.world import World

CONVOY = fleet(*[(1, "straight")] * 4)
ONE_EXIT = fleet((1, "straight"), (2, "right"), (4, "left"), (1, "straight"))
CAR = {"default": {"drive": "ackermann", "wheelbase": 0.3, "max_steering": 0.6}}


def small(**changes):
    return cav.load_scenario("lab_small", changes)


def outline(state, vehicle):
    x, y, yaw = state.pose
    body = shapely.box(
        -vehicle.length / 2, -vehicle.width / 2, vehicle.length / 2, vehicle.width / 2
    )
    return shapely.affinity.translate(shapely.affinity.rotate(body, yaw, (0, 0), True), x, y)


class Watch:
    """Judges a simulation's bodies with shapely, five times a second."""

    def __init__(self, simulation):
        self.simulation = simulation
        self.reach = 0.0  # of any corner from the centre, along an axis
        self.intents = {}

    def run(self, until=lambda: False):
        world = self.simulation.world
        for topic, _, message in self.simulation.run(detail=False):
            if topic == "/intent":
                self.intents[message.vehicle_id] = message
            if topic == "/ground_truth" and world.ticks % 4 == 1:
                bodies = [
                    outline(world.states[n], b.route.vehicle) for n, b in world.bodies.items()
                ]
                assert not any(a.intersects(b) for a, b in itertools.combinations(bodies, 2))
                self.reach = max([self.reach, *(max(map(abs, body.bounds)) for body in bodies)])
                if until():
                    return True
        return False


def test_each_crossing_is_a_row_and_the_robots_stay_on_a_floor_of_four_metres(tmp_path):
    summary = cav.simulate(small(laps=3), out=tmp_path)
    assert (summary.ok, summary.tunnel_violations, summary.strandings) == (True, 0, 0)
    with (tmp_path / "vehicles.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if row["id"] == "cav1"]
    assert [(row["lap"], row["road"]) for row in rows] == [("1", "1"), ("2", "4"), ("3", "3")]
    times = [float(row[key]) for row in rows for key in ("depart", "entry", "exit")]
    assert times == sorted(times)
    lab = Lab(small(laps=2))
    lab.coordinator.start()
    lab.until_held()
    assert 1.95 < lab.reach < 2.01


@pytest.mark.parametrize("vehicles", [CONVOY, ONE_EXIT], ids=["convoy", "one exit"])
@pytest.mark.parametrize("sensor", ["none", "lidar"])
def test_all_may_share_an_arm(vehicles, sensor):
    summary = cav.simulate(small(laps=2, vehicles=vehicles, sensing={"sensor": sensor}))
    assert summary.findings == [] and summary.least_gap > 0.05


@settings(max_examples=6)
@given(
    ways=st.lists(st.tuples(st.integers(1, 4), st.sampled_from(MANEUVERS)), min_size=2, max_size=4),
    loss=st.floats(0, 0.7),
    times=st.lists(st.floats(15, 70), min_size=3, max_size=3),
)
def test_nobody_touches_through_a_stall_a_blackout_and_a_restart(ways, loss, times):
    stall, blackout, restart = times
    faults = [
        {"kind": "stall", "vehicle": "a", "at": stall, "duration": 8},
        {"kind": "blackout", "vehicle": "b", "at": blackout, "duration": 8},
        {"kind": "coordinator_restart", "at": restart, "duration": 2},
    ]
    scenario = small(laps=3, vehicles=fleet(*ways), network={"loss": loss}, faults=faults)
    simulation = Simulation(scenario)
    Watch(simulation).run()
    assert simulation.world.vanished == len(ways)


def test_a_turn_waits_for_a_robot_that_stands_unheard_where_it_would_land():
    faults = [
        {"kind": "stall", "vehicle": "b", "at": 0, "duration": 50},
        {"kind": "blackout", "vehicle": "b", "at": 12, "duration": 38},
        {"kind": "coordinator_restart", "at": 30, "duration": 1},
    ]
    vehicles = fleet((1, "straight"), (3, "left"))
    simulation = Simulation(small(laps=2, vehicles=vehicles, faults=faults))
    watch = Watch(simulation)
    watch.run(lambda: simulation.time > 29)
    assert watch.intents["a"].reason in (
        "b is in the way of its turn",
        "b is on its road, and not ready",
    )
    watch.run(lambda: simulation.time > 49)
    assert watch.intents["a"].reason.startswith("b is not heard")
    watch.run()
    assert simulation.world.vanished == 2


def test_a_turn_stops_for_a_box():
    box = {"x": 0.0, "y": 1.9, "length": 0.05, "width": 0.05, "appear": 15, "vanish": 40}
    summary = cav.simulate(small(laps=2, vehicles=fleet((1, "straight")), obstacles=[box]))
    assert summary.ok and summary.duration > 60


def test_a_car_turns_in_the_room_that_its_refusal_names():
    changes = {"laps": 2, "vehicle_types": CAR}
    with pytest.raises(cav.InputError, match=r"needs 1\.31 m of floor"):
        cav.load_scenario("lab_diagonal", changes)
    watch = Lab(cav.load_scenario("lab_diagonal", changes | {"turning_room": 1.31}))
    watch.coordinator.start()
    watch.until_held()
    assert {(each.lap, each.phase) for each in watch.intents.values()} == {(2, Phase.OUT)}
    assert watch.reach == pytest.approx(4.1 + 1.31, abs=0.03)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"vehicles": fleet(*[(1, "straight")] * 5)}, "could jam; lengthen the arms"),
        ({"traffic": {"count": 2}}, "only listed vehicles"),
        ({"intersection": {"lanes": 2}}, "one lane each way"),
        ({"laps": 1001}, "laps"),
    ],
)
def test_laps_that_cannot_be_driven_are_refused(changes, words):
    with pytest.raises(cav.InputError, match=words):
        small(**{"laps": 2} | changes)


def test_a_robot_stops_on_an_arm_before_its_drift_outgrows_its_redundancy():
    drift = 0.004
    scenario = small(laps=9, vehicles=fleet((1, "straight")), sensing={"drift": drift})
    simulation = Simulation(scenario)
    watch = Watch(simulation)
    assert watch.run(lambda: "no absolute pose" in getattr(watch.intents.get("a"), "reason", ""))
    driven = simulation.robots["a"].mission.task.driven
    assert drift * driven < 0.05 < drift * (driven + 2 * 3.6)
    stopped_at = simulation.time
    watch.run(lambda: simulation.time > stopped_at + 10)
    assert abs(simulation.world.states["a"].y) > 1.7


class Lab(Watch):
    """The simulation, with robots that park and an operator, as on hardware."""

    def __init__(self, scenario):
        simulation = Simulation(scenario)
        simulation.world = World(scenario, parks=True)
        simulation.world.is_through = lambda _: False
        super().__init__(simulation)
        self.journal = MemoryJournal()
        self.restart_coordinator()
        for name in simulation.world.bodies:
            self.launch(name)
        self.wait(1)

    def restart_coordinator(self):
        scenario, listening_since = self.simulation.scenario, self.simulation.time - 1
        policy = make_policy(scenario)
        self.coordinator = Coordinator(scenario, policy, self.journal, listening_since, held=True)
        self.simulation.coordinator = self.coordinator

    def until_stage(self, name, stage):
        assert self.run(lambda: self.intents[name].stage == stage)

    def launch(self, name):
        simulation = self.simulation
        scenario, body = simulation.scenario, simulation.world.bodies[name]
        planner, route = make_planner(scenario), body.route
        robot = Robot(scenario, name, route, body.start, planner, simulation.time)
        task = Task(route.movement.id, route.movement.id)
        boot = robot.mission.boot + 10**6 * simulation.world.ticks
        robot.mission = Mission(scenario, name, route.vehicle, task, boot, planner, True, True)
        simulation.robots[name] = robot

    def wait(self, period):
        end = self.simulation.time + period
        self.run(lambda: self.simulation.time > end)

    def until_held(self):
        self.wait(1)
        assert self.run(lambda: self.coordinator.mode == Mode.HELD), self.intents

    def distances_from_marks(self):
        scenario, states = self.simulation.scenario, self.simulation.world.states
        marks = {trip.id: start_mark(scenario.route(trip)) for trip in scenario.trips}
        errors = np.array([np.subtract(states[name].pose, mark) for name, mark in marks.items()])
        turns = np.abs(np.angle(np.exp(1j * errors[:, 2])))
        return np.hypot(errors[:, 0], errors[:, 1]).max(), turns.max()


@pytest.mark.parametrize(
    ("laps", "after"), [(1, math.inf), (2, math.inf), (4, math.inf), (5, 8.0), (5, 33.0)]
)
def test_home_brings_every_robot_to_its_mark_where_it_waits_for_a_new_start(laps, after):
    lab = Lab(small(laps=laps, time_limit=900))
    lab.coordinator.start()
    lab.until_held() if after == math.inf else lab.wait(after)
    lab.coordinator.home()
    lab.until_held()
    lab.wait(5)
    distance, turn = lab.distances_from_marks()
    assert distance < 0.05 and turn < 0.15
    assert {intent.stage for intent in lab.intents.values()} == {Stage.RESTING}
    with pytest.raises(cav.InputError, match="on its mark"):
        lab.coordinator.home()
    lab.coordinator.start()
    lab.wait(5)
    assert lab.intents["cav1"].movement == lab.simulation.scenario.trips[0].movement
    assert lab.distances_from_marks()[0] > 0.2


def test_a_robot_that_is_launched_after_the_start_waits_for_another():
    lab = Lab(small(time_limit=900, vehicles=fleet((1, "straight"), (3, "straight"))))
    lab.coordinator.start()
    lab.wait(0.3)
    lab.launch("b")
    lab.wait(8)
    assert lab.simulation.world.states["b"].y == pytest.approx(1.8, abs=0.05)
    assert "give `start` again" in lab.intents["b"].reason
    lab.coordinator.start()
    lab.wait(4)
    assert lab.simulation.world.states["b"].y < 1.6


def test_home_moves_a_robot_that_never_started_out_of_the_way():
    lab = Lab(small(time_limit=900, vehicles=fleet((1, "straight"), (3, "straight"))))
    lab.coordinator.start()
    lab.wait(0.3)
    lab.launch("b")
    lab.until_held()
    lab.coordinator.home()
    lab.until_held()
    assert lab.distances_from_marks()[0] < 0.05


def test_a_restart_while_a_shared_arm_empties_jams_nothing():
    simulation = Simulation(small(laps=2, vehicles=CONVOY))
    watch = Watch(simulation)
    assert watch.run(lambda: "a" in watch.intents and watch.intents["a"].lap == 2)
    restart = {"kind": "coordinator_restart", "at": simulation.time + 0.5, "duration": 1}
    assert cav.simulate(small(laps=2, vehicles=CONVOY, faults=[restart])).ok


def test_a_restart_does_not_forget_that_the_robots_were_going_home():
    lab = Lab(small(laps=6, time_limit=900))
    lab.coordinator.start()
    lab.wait(5)
    lab.coordinator.home()
    assert lab.run(lambda: lab.intents["cav1"].lap == 2 and lab.intents["cav1"].held_version)
    lab.restart_coordinator()
    lab.wait(2)
    lab.until_held()
    assert lab.distances_from_marks()[0] < 0.05


def test_a_turn_pauses_while_the_robot_is_deaf():
    deaf = {"kind": "blackout", "vehicle": "a", "at": 24, "duration": 20}
    lab = Lab(small(laps=2, vehicles=fleet((1, "straight")), faults=[deaf]))
    lab.coordinator.start()
    lab.until_stage("a", Stage.TURNING)
    assert lab.simulation.time < 24
    lab.wait(15)
    assert (lab.intents["a"].stage, lab.simulation.world.states["a"].speed) == (Stage.TURNING, 0)
    lab.until_held()
    assert lab.intents["a"].lap == 2
