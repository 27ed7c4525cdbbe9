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
from bilevel_cav.model.scenario_file import changed, open_scenario
from bilevel_cav.ros import parameters
from bilevel_cav.ros.lock_step import DEPTH, LockStepClient
from bilevel_cav.ros.options import Options, ScenarioOptions
from bilevel_cav.ros.pubsub import (
    Handler,
    MessagePublisher,
    PolledSubscription,
    best_effort_qos,
    latched_qos,
)
from bilevel_cav.transport import conversions

OK, WARN, ERROR = DiagnosticStatus.OK, DiagnosticStatus.WARN, DiagnosticStatus.ERROR
DIAGNOSTICS_TYPE = "diagnostic_msgs/msg/DiagnosticArray"
REPORT_PERIOD = 1.0  # s
HOUSEKEEPING_PERIOD = 0.25  # s of wall time; also the longest that a signal goes unnoticed
CLOCK_STEP = 0.001  # s; the wall clock has been set if it gains more than this in one cycle
EARLY_SHARE = 0.1  # of its period, by which a timer may fire early
TIME_TOLERANCE = 1e-6  # s, for rounding
DEFAULT_DEPTH = 16  # messages
FLEET_DEPTH = 64  # of a topic that carries a message for each robot

NodeOptions = TypeVar("NodeOptions", bound=Options)


class Status(NamedTuple):
    level: bytes
    message: str
    values: Mapping[str, Any] = {}
    subject: str = ""  # a vehicle's id, where a node reports on others


class RateLimiter:
    """Says when a period is over, without drifting. It starts afresh if the clock jumps."""

    def __init__(self, period: float) -> None:
        self._period = period
        self._next = -math.inf

    def due(self, now: float) -> bool:
        late = now - self._next
        clock_went_back = late < -(1 + EARLY_SHARE) * self._period - TIME_TOLERANCE
        if late < -EARLY_SHARE * self._period and not clock_went_back:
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
        self.inputs: list[PolledSubscription] = []
        self._attempts: list[Callable[[], bool]] = []
        self.lock_step_client: LockStepClient | None = None
        self._overrides = parameters.take_overrides(self)
        self.simulated = bool(self.get_parameter("use_sim_time").value)
        self._report_limiter = RateLimiter(REPORT_PERIOD)
        self._logged: dict[str, str] = {}
        self._malformed = 0
        self._last_cycle = -math.inf
        self._wall_offset = math.inf  # the wall clock's lead on `now`, in the last cycle
        steady = Clock(clock_type=ClockType.STEADY_TIME)
        self.create_timer(HOUSEKEEPING_PERIOD, self._on_housekeeping_timer, clock=steady)

    def configure(self, model: type[NodeOptions], tunable: Collection[str] = ()) -> NodeOptions:
        """Declare the node's parameters. Those under `tunable` are left to `read_scenario`."""
        self._scenario_overrides = {
            key: self._overrides.pop(key) for key in tunable if key in self._overrides
        }
        self._tunable = tunable
        options = parameters.validate(model, self._overrides)
        parameters.declare(self, options)
        self.lock_step = options.lock_step
        self._rehearses = options.mock
        self.sent: list[str] = []  # in lock step, the topic of each message of this cycle
        self._diagnostics = self.advertise(topics.DIAGNOSTICS, DIAGNOSTICS_TYPE)
        return options

    def read_scenario(
        self, options: ScenarioOptions, fleet: Fleet | None = None, drift: float = 0.0
    ) -> Scenario:
        """Load the scenario with the parameters merged over it, and declare them.

        `drift` stands in for a `sensing.drift` that the scenario leaves open.
        """
        scenario = open_scenario(options.scenario, self._scenario_overrides)
        if "sensing" in self._tunable and scenario.sensing.drift is None:
            scenario = changed(scenario, {"sensing": {"drift": drift}})
        parameters.declare(self, scenario, self._tunable)
        on_hardware = not (self.lock_step or self.simulated)
        return fleet.fit(scenario) if fleet and on_hardware else scenario

    def topic_name(self, topic: str) -> str:
        """Return a topic's full name, after remapping. A rehearsal shares none with a real run."""
        name: str = self.resolve_topic_name(topic)
        return topics.in_rehearsal(name) if self._rehearses else name

    def keep_trying(self, attempt: Callable[[], bool]) -> None:
        """Call something that waits for the graph, a few times a second, until it returns True."""
        self._attempts.append(attempt)

    def subscribe(
        self,
        topic: str,
        kind: type | str,
        handler: Handler,
        depth: int = DEFAULT_DEPTH,
        raw: bool = False,
        may_be_latched: bool = False,
    ) -> PolledSubscription:
        """Subscribe to one of the core's dataclasses, or to a ROS type by its name.

        With `may_be_latched`, it also gets what a latched publisher sent before this node began.
        """
        if self.lock_step:
            qos = latched_qos(DEPTH)
        elif topic in topics.LATCHED:
            qos = latched_qos(depth)
        else:
            qos = best_effort_qos(depth)
        name = self._name_to_open(topic)
        subscription = PolledSubscription(self, name, _ros_type(kind), qos, handler, raw)
        self.inputs.append(subscription)
        if may_be_latched and not self.lock_step:
            self.keep_trying(subscription.subscribe_to_latched)
        return subscription

    def unsubscribe(self, subscription: PolledSubscription) -> None:
        self.inputs.remove(subscription)
        subscription.close()

    def advertise(
        self, topic: str, kind: type | str, depth: int = DEFAULT_DEPTH
    ) -> MessagePublisher:
        name = self._name_to_open(topic)
        if self.lock_step:
            return MessagePublisher(
                self, name, _ros_type(kind), latched_qos(depth), self.sent.append
            )
        qos = latched_qos(1) if topic in topics.LATCHED else QoSProfile(depth=depth)
        return MessagePublisher(self, name, _ros_type(kind), qos, lambda _: None)

    def advertise_service(self, service: str, kind: type, handler: Callable[[Any], str]) -> None:
        """Answer a service with what `handler` returns, or with the `InputError` that it raises."""

        def answer(request: Any, response: Any) -> Any:
            try:
                response.message = handler(request)
                response.success = True
            except InputError as error:
                response.message = str(error)
            self._log(OK if response.success else WARN, f"{service}: {response.message}")
            return response

        name = topics.in_rehearsal(self.resolve_service_name(service))
        self.create_service(kind, name if self._rehearses else service, answer)

    def start_cycles(self, period: float) -> None:
        """Call it once. In lock step, that must be after the last `subscribe`."""
        if self.lock_step:
            self.lock_step_client = LockStepClient(
                self, self.inputs, self.sent, self.run_cycle, self.restart
            )
        else:
            self.create_timer(period, self._on_timer)

    def now(self) -> float:
        return self.ros_time() if self.simulated or self.lock_step_client else time.monotonic()

    def ros_time(self) -> float:
        """Return the time for a header."""
        if self.lock_step_client:
            return self.lock_step_client.now
        return self.get_clock().now().nanoseconds / 1e9

    def run_cycle(self, now: float) -> None:
        self.cycle(now)
        if self._report_limiter.due(now):
            self._report(now)

    def cycle(self, now: float) -> None:
        """Act on the messages that have been delivered."""

    def status(self, now: float) -> Iterable[Status]:
        return [Status(OK, "running")]

    def restart(self, now: float) -> None:
        """Forget all that a new process would not know. The simulator asks this, as a fault."""

    def housekeeping(self) -> None:
        """Do what must go on while simulated time stands still."""

    def run(self, spin_once: Callable[[], None]) -> None:
        while True:
            spin_once()

    def stop(self) -> None:
        """Clean up. Called on SIGINT, SIGTERM, SIGHUP and any exception."""

    def _name_to_open(self, topic: str) -> str:
        return self.topic_name(topic) if self._rehearses else topic  # ROS remaps it only once

    def _on_housekeeping_timer(self) -> None:
        self._attempts = [attempt for attempt in self._attempts if not attempt()]
        self.housekeeping()

    def _on_timer(self) -> None:
        # Take first, so that nothing seems to have arrived before it was sent.
        taken = [(wall, each, message) for each in self.inputs for wall, message in each.take()]
        now = self.now()
        last_cycle = self._last_cycle
        last_offset = self._wall_offset
        self._last_cycle = now
        self._wall_offset = time.time() - now
        # DDS stamps an arrival on the wall clock. That helps only while it has run as `now` has.
        wall_is_usable = not self.simulated and abs(self._wall_offset - last_offset) < CLOCK_STEP
        arrivals = []
        for wall, subscription, message in taken:
            arrival = now
            if wall_is_usable and wall:
                arrival = min(max(wall - last_offset + CLOCK_STEP, last_cycle), now)
            arrivals.append((arrival, subscription, message))
        for arrival, subscription, message in sorted(arrivals, key=itemgetter(0)):
            subscription.deliver(arrival, message)
        self.run_cycle(now)

    def _report(self, now: float) -> None:
        statuses = list(self.status(now))
        malformed = sum(subscription.malformed for subscription in self.inputs)
        if malformed > self._malformed:
            errors = "; ".join(each.last_error for each in self.inputs if each.last_error)
            statuses.append(Status(WARN, errors, {"dropped": malformed}, "malformed messages"))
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
        self._diagnostics.publish(report)

    def _log(self, level: bytes, text: str) -> None:
        if level == OK:  # rclpy ties a severity to each line of the source
            self.get_logger().info(text)
        elif level == WARN:
            self.get_logger().warning(text)
        else:
            self.get_logger().error(text)


def _ros_type(kind: type | str) -> str:
    return kind if isinstance(kind, str) else conversions.type_name(kind)
