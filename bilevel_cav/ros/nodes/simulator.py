"""Plays the robots' sensors and bases, the radio and the faults, and leads the lock step."""

from __future__ import annotations

import time
from collections.abc import Callable
from functools import partial

from rosgraph_msgs.msg import Clock

from bilevel_cav.model import topics
from bilevel_cav.model.messages import (
    Command,
    FeasibleTunnel,
    Grant,
    GroundTruth,
    Traffic,
    VehicleIntent,
)
from bilevel_cav.model.readings import Detections, Odometry, Scan
from bilevel_cav.model.scenario_file import dump_scenario
from bilevel_cav.ros.gazebo.server import BridgedServer
from bilevel_cav.ros.gazebo.session import OWN_BRIDGE
from bilevel_cav.ros.lock_step import DEPTH, LockStepServer
from bilevel_cav.ros.node import OK, CycleNode, RateLimiter, Status
from bilevel_cav.ros.options import SimulatorOptions
from bilevel_cav.sim.dart_plant import DartPlant
from bilevel_cav.sim.gazebo.stepped import GazeboWorld
from bilevel_cav.sim.radio import Message, Radio
from bilevel_cav.sim.robot import UPTIME
from bilevel_cav.sim.world import TICK, World
from bilevel_cav.transport import conversions

COORDINATOR, RECORDER = "/coordinator", "/recorder"
BRIDGE = f"/{OWN_BRIDGE}"
MAX_OUTAGE = 3.0  # s for which the world goes on without a killed node, before it waits for it
PROGRESS_PERIOD = 2.0  # s of wall time


class _RobotLinks:
    """One vehicle's nodes, and the topics that the simulator sends it."""

    def __init__(self, node: CycleNode, name: str, lidar: bool) -> None:
        own = partial(topics.of_robot, name)
        self.planner = own("local_planner")
        self.controller = own("controller")
        self.odometry = node.advertise(own(topics.ODOMETRY), Odometry, depth=2)
        topic, kind = (topics.SCAN, Scan) if lidar else (topics.DETECTIONS, Detections)
        self.obstacles = node.advertise(own(topic), kind, depth=1)
        self.tunnels = node.advertise(own(topics.HEARD_TUNNEL), FeasibleTunnel, DEPTH)
        self.traffic = node.advertise(own(topics.HEARD_TRAFFIC), Traffic, DEPTH)
        self.inbox: list[Message] = []
        self.released = False


class SimulatorNode(CycleNode):
    """As in `Simulation`, planners run on even ticks, the coordinator on odd, controllers on all.

    A vehicle with no command in a tick brakes.
    """

    def __init__(self, name: str) -> None:
        super().__init__(name)
        self._options = options = self.configure(SimulatorOptions)
        self._scenario = scenario = self.read_scenario(options)
        self._in_gazebo = options.backend == "gazebo"
        self._world = self._make_world()
        self._radio = Radio(scenario.network, scenario.seed, self._world.faults)
        lidar = scenario.sensing.sensor == "lidar"
        self._robots = {trip.id: _RobotLinks(self, trip.id, lidar) for trip in scenario.trips}
        self._live: dict[str, _RobotLinks] = {}  # from its appearance until it is known to be out
        self._commands: dict[str, Command] = {}
        self._coordinator_inbox: list[Message] = []
        self._restarts = 0  # of the coordinator, so far

        self._clock_publisher = self.advertise(topics.CLOCK, "rosgraph_msgs/msg/Clock", depth=1)
        self._truth = self.advertise(topics.GROUND_TRUTH, GroundTruth)
        self._run_info = self.advertise(topics.RUN_INFO, conversions.RunInfo)
        self._intents = self.advertise(topics.HEARD_INTENT, VehicleIntent, DEPTH)
        self.subscribe(topics.INTENT, VehicleIntent, self._transmit)
        self.subscribe(topics.TUNNEL, FeasibleTunnel, self._transmit)
        self.subscribe(topics.TRAFFIC, Traffic, self._broadcast)
        nodes = [COORDINATOR]
        if options.recorded:
            nodes.append(RECORDER)
        if self._in_gazebo:
            nodes.append(BRIDGE)
        for vehicle, robot in self._robots.items():
            cmd_vel = topics.of_robot(vehicle, topics.COMMAND)
            self.subscribe(cmd_vel, Command, partial(self._on_command, vehicle))
            nodes += [robot.planner, robot.controller]
        self._lock_step_server = LockStepServer(self, nodes, self.inputs, self.sent)

    def now(self) -> float:
        return self._world.time

    ros_time = now

    def run(self, spin_once: Callable[[], None]) -> None:
        world = self._world
        server = self._lock_step_server
        self._spin_once = spin_once
        server.wait_for_all(spin_once)
        self._run_info.publish(
            conversions.RunInfo(dump_scenario(self._scenario), self._options.backend)
        )
        progress = RateLimiter(PROGRESS_PERIOD)
        all_present_at = 0.0  # on the scenario's clock
        due = time.monotonic()
        while not world.finished and world.time <= self._scenario.end_time:
            if not server.absent:
                all_present_at = world.time
            elif world.time - all_present_at > MAX_OUTAGE:
                server.wait_for_all(spin_once)
            self._tick()
            if progress.due(time.monotonic()):
                self.get_logger().info(self._progress())
            if self._options.real_time:
                due = max(due + TICK, time.monotonic())
                time.sleep(max(due - time.monotonic(), 0))
        self.get_logger().info(self._progress())

    def status(self, now: float) -> list[Status]:
        return [Status(OK, "running", {"time": now})]

    def _make_world(self) -> World:
        scenario = self._scenario
        if self._in_gazebo:
            server = BridgedServer(self, scenario, lambda until: self._cue({BRIDGE: until}))
            return GazeboWorld(scenario, server)
        plant = DartPlant(scenario) if self._options.backend == "dart" else None
        return World(scenario, plant, self._options.parks)

    def _cue(self, clocks: dict[str, float], restart: str = "") -> None:
        """Have these nodes run a cycle, and take in what they sent."""
        self._lock_step_server.cue(clocks, self._spin_once, restart)
        self._lock_step_server.collect(self._world.time)

    def _tick(self) -> None:
        world = self._world
        now = world.time
        clock = Clock()
        conversions.set_time(clock.clock, now)
        self._clock_publisher.publish(clock)
        self._truth.publish(world.truth())
        self._receive(now)
        self._commands = {}
        controllers = {self._robots[name].controller: now + UPTIME for name in world.bodies}
        if world.is_planning_tick or self._in_gazebo:  # none of Gazebo's messages is left out
            self._publish_odometry()
        if world.is_planning_tick:
            self._publish_planner_inputs()
            self._cue({robot.planner: now + UPTIME for robot in self._live.values()})
            self._cue(controllers)
        elif world.faults.coordinator_down(now):
            self._cue(controllers)
        else:
            while self._coordinator_inbox:
                self._intents.publish(self._coordinator_inbox.pop(0))
            restarts = world.faults.coordinator_deaths(now)
            to_restart = COORDINATOR if restarts > self._restarts else ""
            self._restarts = restarts
            self._cue({COORDINATOR: now} | controllers, to_restart)
        self.run_cycle(now)
        self._cue({RECORDER: now})
        world.step(self._commands)

    def _receive(self, now: float) -> None:
        """Keep what the radio delivers, until its receiver's next cycle."""
        for _, name, message in self._radio.arrivals(now):
            if isinstance(message, VehicleIntent):
                self._coordinator_inbox.append(message)
            elif name in self._live:
                self._live[name].inbox.append(message)
        if self._world.faults.coordinator_down(now):
            self._coordinator_inbox.clear()

    def _publish_planner_inputs(self) -> None:
        """Send each planner its input. One that has left the map goes on until it is released."""
        world = self._world
        self._live = {name: robot for name, robot in self._live.items() if not robot.released}
        if world.ticks or not self._in_gazebo:  # Gazebo has no readings before its first step
            self._live |= {name: self._robots[name] for name in world.bodies}
        for name, robot in self._live.items():
            while robot.inbox:
                message = robot.inbox.pop(0)
                if isinstance(message, FeasibleTunnel):
                    robot.tunnels.publish(message)
                    robot.released = message.state == Grant.RELEASED
                else:
                    robot.traffic.publish(message)
            if name in world.bodies and (reading := world.obstacle_reading(name)) is not None:
                robot.obstacles.publish(reading)

    def _publish_odometry(self) -> None:
        for name in self._world.bodies:
            if (odometry := self._world.odometry(name)) is not None:
                self._robots[name].odometry.publish(odometry)

    def _progress(self) -> str:
        world = self._world
        out = world.vanished + sum(map(world.is_through, world.bodies.values()))
        return f"{world.time:5.1f} s, {out} of {len(self._robots)} through"

    def _transmit(self, now: float, message: VehicleIntent | FeasibleTunnel) -> None:
        self._radio.send(now, message.vehicle_id, message)

    def _broadcast(self, now: float, traffic: Traffic) -> None:
        for name in self._live:
            self._radio.send(now, name, traffic)

    def _on_command(self, name: str, _: float, twist: object) -> None:
        self._commands[name] = conversions.decode(twist)
