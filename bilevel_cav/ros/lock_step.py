"""Lock step: simulated time moves on only when every node has dealt with the present.

DDS keeps no order between topics. So each node tells the simulator what it sent, and each cue lists
what its node must read first, and in which order. A slow machine then makes a run slower, and not
different. A cue does not wait for a process that has gone, and a restarted node joins again.
"""

from __future__ import annotations

import os
import time
from collections import Counter, deque
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field

from rclpy.node import Node

from bilevel_cav.model import topics
from bilevel_cav.msg import StepCue, StepDone
from bilevel_cav.ros.pubsub import OUTSIDE_EXECUTOR, PolledSubscription, latched_qos

DEPTH = 64  # messages on one topic between two cues
MESSAGE_TIMEOUT = 10.0  # s of wall time for a message that was sent; its sender may have died
NODE_TIMEOUT = 300.0  # s of wall time for a live node, which may be compiling
POLL_PERIOD = 0.001  # s of wall time


def deliver(inputs: Mapping[str, PolledSubscription], announced: Sequence[str], now: float) -> None:
    """Wait for the announced messages and hand them on in that order. Older ones are dropped."""
    deadline = time.monotonic() + MESSAGE_TIMEOUT
    queues = {}
    for topic, count in Counter(announced).items():
        queue = queues[topic] = deque(inputs[topic].take(), maxlen=count)
        while len(queue) < count and time.monotonic() < deadline:
            time.sleep(POLL_PERIOD)
            queue.extend(inputs[topic].take())
    for topic in announced:
        if queues[topic]:
            _, message = queues[topic].popleft()
            inputs[topic].deliver(now, message)


class LockStepClient:
    """A node's side. The node notes in `sent` the topic of each message that it publishes."""

    def __init__(
        self,
        node: Node,
        inputs: Iterable[PolledSubscription],
        sent: list[str],
        run_cycle: Callable[[float], None],
        restart: Callable[[float], None],
    ) -> None:
        self.now = 0.0
        self._name = node.get_fully_qualified_name()
        self._inputs = {subscription.topic: subscription for subscription in inputs}
        self._sent = sent
        self._run_cycle = run_cycle
        self._restart = restart
        self._done_publisher = node.create_publisher(
            StepDone, topics.STEP_DONE, latched_qos(1), callback_group=OUTSIDE_EXECUTOR
        )
        node.create_subscription(StepCue, topics.STEP_CUE, self._on_cue, latched_qos(1))
        self._answer(StepDone.JOINING, list(self._inputs))

    def _on_cue(self, cue: StepCue) -> None:
        if cue.process != os.getpid():
            return  # meant for the process that this one replaces
        self.now = cue.now
        if cue.restart:
            self._restart(cue.now)
        deliver(self._inputs, cue.inputs, cue.now)
        self._run_cycle(cue.now)
        self._answer(cue.step, self._sent)
        self._sent.clear()

    def _answer(self, step: int, names: list[str]) -> None:
        self._done_publisher.publish(
            StepDone(node=self._name, process=os.getpid(), step=step, topics=names)
        )


@dataclass
class _Client:
    """What the server knows of one node."""

    process: int
    reads: Collection[str]  # topics
    restarted: bool = False  # it joined after the first cue
    unread: list[str] = field(default_factory=list)  # the topic of each message since its last cue


class LockStepServer:
    """The simulator's side. It notes in `sent` the topic of each message that it publishes."""

    def __init__(
        self,
        node: Node,
        names: Iterable[str],
        inputs: Iterable[PolledSubscription],
        sent: list[str],
    ) -> None:
        self._logger = node.get_logger()
        self._sent = sent
        self._cue_publishers = {
            name: node.create_publisher(
                StepCue,
                topics.STEP_CUE.replace("~", name),
                latched_qos(1),
                callback_group=OUTSIDE_EXECUTOR,
            )
            for name in names
        }
        self._inputs = {subscription.topic: subscription for subscription in inputs}
        self._own_client = _Client(os.getpid(), self._inputs)
        self._clients: dict[str, _Client] = {}
        self._answers: dict[str, list[str]] = {}
        self._step = 0
        node.create_subscription(StepDone, topics.STEP_DONE, self._on_done, latched_qos(DEPTH))

    @property
    def absent(self) -> list[str]:
        return [name for name in self._cue_publishers if name not in self._clients]

    def wait_for_all(self, spin_once: Callable[[], None]) -> None:
        """Wait until every node has joined."""
        deadline = time.monotonic() + NODE_TIMEOUT
        while absent := self.absent:
            if time.monotonic() > deadline:
                raise TimeoutError(f"there is no word from {', '.join(absent)}")
            spin_once()

    def cue(
        self, clocks: Mapping[str, float], spin_once: Callable[[], None], restart: str = ""
    ) -> None:
        """Have these nodes run a cycle side by side, each with its own time, and wait for them."""
        self._announce(self._sent)
        self._sent.clear()
        self._step += 1
        self._answers.clear()
        cued = {name: self._clients[name] for name in clocks if name in self._clients}
        for name, client in cued.items():
            cue = StepCue(process=client.process, step=self._step, now=clocks[name])
            cue.inputs = client.unread
            cue.restart = name == restart or client.restarted
            client.unread = []
            client.restarted = False
            self._cue_publishers[name].publish(cue)
        self._wait_for_answers(cued, spin_once)

    def collect(self, now: float) -> None:
        """Hand the simulator what the nodes have sent it."""
        announced = self._own_client.unread
        self._own_client.unread = []
        deliver(self._inputs, announced, now)

    def _wait_for_answers(self, cued: Mapping[str, _Client], spin_once: Callable[[], None]) -> None:
        """Wait for each node, unless it dies or a new process takes its place."""
        deadline = time.monotonic() + NODE_TIMEOUT
        for name, client in cued.items():
            while name not in self._answers and self._clients.get(name) is client:
                if not _alive(client.process) or time.monotonic() > deadline:
                    self._logger.warning(f"{name} has gone")
                    del self._clients[name]
                else:
                    spin_once()
            self._announce(self._answers.get(name, ()))

    def _announce(self, sent: Collection[str]) -> None:
        for client in (self._own_client, *self._clients.values()):
            client.unread += [topic for topic in sent if topic in client.reads]

    def _on_done(self, done: StepDone) -> None:
        if done.step == StepDone.JOINING and done.node in self._cue_publishers:
            restarted = self._step > 0
            self._clients[done.node] = _Client(done.process, set(done.topics), restarted)
        elif done.step == self._step:
            self._answers[done.node] = done.topics


def _alive(process: int) -> bool:
    try:
        os.kill(process, 0)
    except ProcessLookupError:
        return False
    return True
