"""The two safety rules hold whatever the radio does, and whoever restarts."""

import pytest
from hypothesis import Phase, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, precondition, rule
from hypothesis.stateful import run_state_machine_as_test as explore
from support.bench import HOARD, LOSE, PASS, Bench

WAYS = st.tuples(st.integers(1, 4), st.sampled_from(["left", "straight", "right"]))
FATES = st.sampled_from([PASS, PASS, LOSE, HOARD])
PERIODS = st.integers(1, 12)
ANY = st.integers(0, 3)


class Junction(RuleBasedStateMachine):
    """The bench checks the rules in every period. At the end, all must get through."""

    spacing = "tight"

    @initialize(
        ways=st.lists(WAYS, min_size=3, max_size=4), clock=st.floats(-1e4, 1e4), lead=PERIODS
    )
    def arrive(self, ways, clock, lead):
        self.bench, self.cars = Bench(self.spacing), []
        for n, (road, maneuver) in enumerate(ways):
            ahead = [way[0] for way in ways[:n]].count(road)
            station = 12.0 - 9.0 * ahead
            self.cars.append(self.bench.add(f"car{n}", road, maneuver, station, 6.0, clock * n))
        self.run(lead)

    def car(self, n):
        return self.cars[n % len(self.cars)]

    def run(self, periods):
        for _ in range(periods):
            self.bench.tick()

    @rule(n=ANY, up=FATES, down=FATES, periods=PERIODS)
    def change_a_link(self, n, up, down, periods):
        self.car(n).up, self.car(n).down = up, down
        self.run(periods)

    @rule(random=st.randoms(use_true_random=True), periods=PERIODS)
    def flicker(self, random, periods):
        for _ in range(periods):
            for car in self.cars:
                car.up, car.down = (random.choice([PASS, PASS, LOSE, HOARD]) for _ in range(2))
            self.run(1)

    @rule(n=ANY, random=st.randoms(use_true_random=True), periods=PERIODS)
    def deliver_late_doubled_and_shuffled(self, n, random, periods):
        self.bench.flush(self.car(n), lambda old: random.choices(old, k=len(old)) if old else [])
        self.run(periods)

    @rule(down=st.integers(0, 10), periods=PERIODS)
    def restart_the_coordinator(self, down, periods):
        self.bench.coordinator = None
        self.run(down)
        self.bench.restart_coordinator()
        self.run(periods)

    @precondition(lambda self: self.spacing == "fail_safe")
    @rule(n=ANY, periods=PERIODS)
    def stall_or_recover(self, n, periods):
        self.car(n).stalled ^= True
        self.run(periods)

    @precondition(lambda self: self.spacing == "fail_safe")
    @rule(n=ANY, periods=PERIODS)
    def restart_a_vehicle(self, n, periods):
        if (car := self.car(n)).station < car.route.clear:
            car.motion_planner = None
            self.run(periods)
            self.bench.boot(car)

    def teardown(self):
        if hasattr(self, "bench"):
            self.bench.finish()


@pytest.mark.parametrize("spacing", ["tight", "fail_safe"])
def test_the_rules_hold_and_everybody_gets_through(spacing):
    machine = type("Machine", (Junction,), {"spacing": spacing})
    # Shrinking a story takes many minutes.
    explore(
        machine, settings=settings(max_examples=20, stateful_step_count=25, phases=[Phase.generate])
    )
