"""What every node shares: parameters, a clock, topics, a cycle and diagnostics."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Collection, Iterable, Mapping
from operator import itemgetter
from typing import Any, NamedTuple, TypeVar

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from rclpy.clock import Clock, ClockType
from rclpy.node import Node
from rclpy.qos import QoSProfile

from bilevel_cav.model import topics
from bilevel_cav.model.errors import InputError
from bilevel_cav.model.fleet import Fleet
from bilevel_cav.model.scenario import Scenario
from bilevel_cav.model.scenario_file import load_scenario
from bilevel_cav.ros import parameters
from bilevel_cav.ros.lock_step import DEPTH, Follower
from bilevel_cav.ros.options import Options, ScenarioOptions
from bilevel_cav.ros.ports import Handler, Inlet, Outlet, fleeting, lasting
from bilevel_cav.transport import conversions

OK, WARN, ERROR = DiagnosticStatus.OK, DiagnosticStatus.WARN, DiagnosticStatus.ERROR
DIAGNOSTICS_TYPE = "diagnostic_msgs/msg/DiagnosticArray"
REPORT_PERIOD = 1.0  # s
CHORE_PERIOD = 0.25  # s of wall time; also the longest that a signal goes unnoticed
CLOCK_STEP = 0.001  # s; the wall clock has been set if it gains more than this in one cycle


Given = TypeVar("Given", bound=Options)


class Status(NamedTuple):
    level: bytes
    message: str
    values: Mapping[str, Any] = {}
    subject: str = ""  # a vehicle's id, where a node reports on others


class Every:
    """Says when a period is over, without drifting. It starts afresh if the clock jumps."""

    def __init__(self, period: float) -> None:
        self._period, self._next = period, -math.inf

    def due(self, now: float) -> bool:
        late = now - self._next
        if -1.1 * self._period - 1e-6 <= late < -0.1 * self._period:  # a timer may be early
            return False
        self._next = (self._next if abs(late) < self._period else now) + self._period
        return True


class CycleNode(Node):
    """A node that reads its topics, runs `cycle`, and reports its `status` once a second.

    Its cycles come from a timer, or in lock step from the simulator's cues. `now` is steady: the
    machine's monotonic clock, or else simulated time.
    """

    def __init__(self, name: str) -> None:
        super().__init__(name, automatically_declare_parameters_from_overrides=True)
        self.inlets: list[Inlet] = []
        self._watched: list[Inlet] = []  # for a latched publisher
        self.follower: Follower | None = None
        self._given = parameters.take_given(self)
        self.simulated = bool(self.get_parameter("use_sim_time").value)
        self._reports = Every(REPORT_PERIOD)
        self._logged: dict[str, str] = {}
        self._malformed = 0
        self._cycled = -math.inf, math.inf  # the last `now`, and the wall clock's lead on it
        steady = Clock(clock_type=ClockType.STEADY_TIME)
        self.create_timer(CHORE_PERIOD, self._on_chore_timer, clock=steady)

    def configure(self, model: type[Given], tunable: Collection[str] = ()) -> Given:
        """Declare the node's parameters. Those under `tunable` are left to `read_scenario`."""
        self._tuning = {key: self._given.pop(key) for key in tunable if key in self._given}
        self._tunable = tunable
        options = parameters.validate(model, self._given)
        parameters.declare(self, options)
        self.lock_step = options.lock_step
        self.sent: list[str] = []  # in lock step, the topic of each message of this cycle
        self._diagnostics = self.outlet(topics.DIAGNOSTICS, DIAGNOSTICS_TYPE)
        return options

    def read_scenario(self, options: ScenarioOptions, fleet: Fleet | None = None) -> Scenario:
        """Load the scenario with the parameters merged over it, and declare them."""
        scenario = load_scenario(options.scenario, self._tuning)
        parameters.declare(self, scenario, self._tunable)
        on_hardware = not (self.lock_step or self.simulated)
        return fleet.fit(scenario) if fleet and on_hardware else scenario

    def listen(
        self,
        topic: str,
        kind: type | str,
        handler: Handler,
        depth: int = 16,
        raw: bool = False,
        may_be_latched: bool = False,
    ) -> Inlet:
        """Subscribe to one of the core's dataclasses, or to a ROS type by its name.

        If another's topic `may_be_latched`, what was published before this node began is heard too.
        """
        latched = topic in topics.LATCHED
        qos = lasting(DEPTH) if self.lock_step else lasting(1) if latched else fleeting(depth)
        self.inlets.append(inlet := Inlet(self, topic, _ros_type(kind), qos, handler, raw))
        if may_be_latched and not self.lock_step:
            self._watched.append(inlet)
        return inlet

    def outlet(self, topic: str, kind: type | str, depth: int = 16) -> Outlet:
        if self.lock_step:
            return Outlet(self, topic, _ros_type(kind), lasting(depth), self.sent.append)
        qos = lasting(1) if topic in topics.LATCHED else QoSProfile(depth=depth)
        return Outlet(self, topic, _ros_type(kind), qos, lambda _: None)

    def serve(self, service: str, kind: type, act: Callable[[Any], str]) -> None:
        """Answer a service with what `act` says, or with the `InputError` that it raises."""

        def answer(request: Any, response: Any) -> Any:
            try:
                response.message, response.success = act(request), True
            except InputError as error:
                response.message = str(error)
            self._log(OK if response.success else WARN, f"{service}: {response.message}")
            return response

        self.create_service(kind, service, answer)

    def cycle_every(self, period: float) -> None:
        """Begin. Call it once, when every inlet is made."""
        if self.lock_step:
            self.follower = Follower(self, self.inlets, self.sent, self.turn, self.restart)
        else:
            self.create_timer(period, self._on_timer)

    def now(self) -> float:
        return self.ros_time() if self.simulated or self.follower else time.monotonic()

    def ros_time(self) -> float:
        """Return the time for a header."""
        return self.follower.now if self.follower else self.get_clock().now().nanoseconds / 1e9

    def turn(self, now: float) -> None:
        self.cycle(now)
        if self._reports.due(now):
            self._report(now)

    def cycle(self, now: float) -> None:
        """Act on what has been heard."""

    def status(self, now: float) -> Iterable[Status]:
        return [Status(OK, "running")]

    def restart(self, now: float) -> None:
        """Forget all that a new process would not know. The simulator asks this, as a fault."""

    def chores(self) -> None:
        """Do what must go on while simulated time stands still."""

    def run(self, spin_once: Callable[[], None]) -> None:
        while True:
            spin_once()

    def stop(self) -> None:
        """Say a last word. Called on SIGINT, SIGTERM, SIGHUP and any exception."""

    def _on_chore_timer(self) -> None:
        for inlet in self._watched:
            inlet.follow_latched()
        self.chores()

    def _on_timer(self) -> None:
        # Take first, so that nothing seems to have arrived before it was sent.
        taken = [(wall, inlet, message) for inlet in self.inlets for wall, message in inlet.take()]
        now = self.now()
        last, offset = self._cycled
        self._cycled = now, time.time() - now
        # DDS notes an arrival on the wall clock. That is of use while it has run as `now` has.
        dated = not self.simulated and abs(self._cycled[1] - offset) < CLOCK_STEP
        arrivals = [
            (min(max(wall - offset + CLOCK_STEP, last), now) if dated and wall else now, inlet, m)
            for wall, inlet, m in taken
        ]
        for arrival, inlet, message in sorted(arrivals, key=itemgetter(0)):
            inlet.deliver(arrival, message)
        self.turn(now)

    def _report(self, now: float) -> None:
        statuses = list(self.status(now))
        malformed = sum(inlet.malformed for inlet in self.inlets)
        if malformed > self._malformed:
            complaints = "; ".join(inlet.complaint for inlet in self.inlets if inlet.complaint)
            statuses.append(Status(WARN, complaints, {"dropped": malformed}, "malformed messages"))
        self._malformed = malformed
        report = DiagnosticArray()
        conversions.set_time(report.header.stamp, self.ros_time())
        for level, message, values, subject in statuses:
            report.status.append(
                DiagnosticStatus(
                    level=level,
                    name=": ".join(filter(None, (self.get_fully_qualified_name()[1:], subject))),
                    message=message,
                    hardware_id=self.get_namespace()[1:] or "desktop",
                    values=[KeyValue(key=key, value=str(value)) for key, value in values.items()],
                )
            )
            if self._logged.get(subject) != message:
                self._log(level, f"{subject}: {message}" if subject else message)
        self._logged = {status.subject: status.message for status in statuses}
        self._diagnostics.send(report)

    def _log(self, level: bytes, text: str) -> None:
        if level == OK:  # rclpy ties a severity to each line of the source
            self.get_logger().info(text)
        elif level == WARN:
            self.get_logger().warning(text)
        else:
            self.get_logger().error(text)


def _ros_type(kind: type | str) -> str:
    return kind if isinstance(kind, str) else conversions.type_name(kind)
