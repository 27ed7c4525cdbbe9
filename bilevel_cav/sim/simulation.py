"""The closed loop in one process: the real coordinator and on-board stacks, over the radio."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from time import perf_counter
from typing import Any

from bilevel_cav.coordinator.coordinator import Coordinator
from bilevel_cav.coordinator.journal import Journal, MemoryJournal
from bilevel_cav.coordinator.policies.registry import make_policy
from bilevel_cav.coordinator.policy import Policy
from bilevel_cav.model import topics
from bilevel_cav.model.messages import Command, StampedMessage, Timing, Traffic, VehicleIntent
from bilevel_cav.model.readings import Scan
from bilevel_cav.model.scenario import Scenario
from bilevel_cav.onboard.motion_planner import check_redundancy
from bilevel_cav.planning.problem import Planner
from bilevel_cav.planning.registry import make_planner
from bilevel_cav.sim.plant import Plant
from bilevel_cav.sim.radio import Radio
from bilevel_cav.sim.robot import Robot
from bilevel_cav.sim.world import TICK, World

PolicyMaker = Callable[[Scenario], Policy]
PlannerMaker = Callable[[Scenario], Planner]


def first_coordinator(scenario: Scenario, policy: Policy, journal: Journal) -> Coordinator:
    """Return a coordinator that was started before the scenario, and has finished listening."""
    return Coordinator(scenario, policy, journal, -scenario.protocol.silence)


class Simulation:
    """The planners run on even ticks, the coordinator on odd ones, the controllers on all.

    `policy` is called for each start of the coordinator, and `planner` for each vehicle.
    """

    def __init__(
        self,
        scenario: Scenario,
        plant: Plant | None = None,
        policy: PolicyMaker | None = None,
        planner: PlannerMaker | None = None,
    ) -> None:
        for trip in {trip.type: trip for trip in scenario.trips}.values():
            check_redundancy(scenario.route(trip))
        self.scenario = scenario
        self.world = World(scenario, plant)
        self.robots: dict[str, Robot] = {}
        self._make_policy = policy or make_policy
        self._make_planner = planner or make_planner
        self._radio = Radio(scenario.network, scenario.seed, self.world.faults)
        self._journal = MemoryJournal()
        self.coordinator: Coordinator | None = first_coordinator(
            scenario, self._make_policy(scenario), self._journal
        )
        self._restarts = 0
        self._detail = True

    @property
    def time(self) -> float:
        return self.world.time

    @property
    def progress(self) -> float:
        """The share of all the vehicles' journeys that is done."""
        bodies = self.world.bodies.values()
        laps = sum(body.lap - 1 + body.station / body.route.path.length for body in bodies)
        done = self.world.vanished + laps / self.scenario.laps
        return min(max(done / max(len(self.scenario.trips), 1), 0.0), 1.0)

    def run(self, detail: bool = True) -> Iterator[StampedMessage]:
        """Yield every message, until all vehicles have left or the time is up.

        Without `detail` the run is the same, but sensor readings, commands and the radio's
        deliveries are left out.
        """
        world = self.world
        self._detail = detail
        while not world.finished and world.time <= self.scenario.end_time:
            log: list[StampedMessage] = []
            self._tick(log)
            yield from log

    def _tick(self, log: list[StampedMessage]) -> None:
        """Run one tick, and add its messages to the log."""
        world = self.world
        self._deliver(log)
        if self.scenario.faults:
            self._restart_coordinator()
        planning = world.is_planning_tick
        if planning:
            log.append((topics.GROUND_TRUTH, world.time, world.truth()))
            self._send_farewells(log)
        else:
            self._step_coordinator(log)
        commands = {name: self._step_robot(name, planning, log) for name in world.bodies}
        world.step(commands)

    def _deliver(self, log: list[StampedMessage]) -> None:
        for time, name, message in self._radio.arrivals(self.world.time):
            if isinstance(message, VehicleIntent):
                if self.coordinator is None:
                    continue
                self.coordinator.hear(time, message)
                if self._detail:
                    log.append((topics.HEARD_INTENT, time, message))
            elif robot := self.robots.get(name):
                robot.mission.hear(robot.clock(time), message)
                if self._detail:
                    broadcast = isinstance(message, Traffic)
                    topic = topics.HEARD_TRAFFIC if broadcast else topics.HEARD_TUNNEL
                    log.append((topics.of_robot(name, topic), time, message))

    def _restart_coordinator(self) -> None:
        faults = self.world.faults
        time = self.world.time
        if (restarts := faults.coordinator_deaths(time)) > self._restarts:
            self.coordinator = None
            self._restarts = restarts
        if self.coordinator is None and not faults.coordinator_down(time):
            policy = self._make_policy(self.scenario)
            self.coordinator = Coordinator(self.scenario, policy, self._journal, time)

    def _step_coordinator(self, log: list[StampedMessage]) -> None:
        if self.coordinator is None:
            return
        time = self.world.time
        started = perf_counter()
        tunnels, traffic = self.coordinator.step(time)
        log.append((topics.TIMING, time, Timing("coordinator", perf_counter() - started)))
        log.append((topics.TRAFFIC, time, traffic))
        for tunnel in tunnels:
            log.append((topics.TUNNEL, time, tunnel))
            self._radio.send(time, tunnel.vehicle_id, tunnel)
        for name in self.robots:
            self._radio.send(time, name, traffic)

    def _step_robot(self, name: str, planning: bool, log: list[StampedMessage]) -> Command:
        world = self.world
        time = world.time
        if (robot := self.robots.get(name)) is None:
            body = world.bodies[name]
            planner = self._make_planner(self.scenario)
            robot = Robot(self.scenario, name, body.route, body.start, planner, time)
            self.robots[name] = robot
        odometry = world.odometry(name)
        robot.localize(time, odometry)
        published: list[tuple[str, Any]] = []
        if odometry is not None and self._detail:
            published.append((topics.ODOMETRY, odometry))
        if planning:
            reading = world.obstacle_reading(name)
            self._send_intent(robot.plan(time, reading), log)
            log.append((topics.TIMING, time, Timing(name, robot.planning_time)))
            if reading is not None and self._detail:
                topic = topics.SCAN if isinstance(reading, Scan) else topics.DETECTIONS
                published.append((topic, reading))
            published += [
                (topics.ESTIMATE, robot.estimate),
                (topics.SURROUNDINGS, robot.surroundings),
                (topics.TRAJECTORY, robot.trajectory),
            ]
        command = robot.drive(time, TICK)
        if self._detail:
            published.append((topics.COMMAND, command))
        log += [(topics.of_robot(name, topic), time, message) for topic, message in published]
        return command

    def _send_farewells(self, log: list[StampedMessage]) -> None:
        """A vehicle that has left the map goes on reporting so, until it is released."""
        for name in [name for name in self.robots if name not in self.world.bodies]:
            robot = self.robots[name]
            if robot.mission.motion_planner.exit_acknowledged:
                del self.robots[name]
            else:
                self._send_intent(robot.mission.farewell(robot.clock(self.world.time)), log)

    def _send_intent(self, intent: VehicleIntent, log: list[StampedMessage]) -> None:
        log.append((topics.INTENT, self.world.time, intent))
        self._radio.send(self.world.time, intent.vehicle_id, intent)
