"""Steps a paused Gazebo so that nothing depends on how fast the machine is.

Gazebo orders neither its topics against its services, nor its sensors against its physics. So a
step has three waits:

1. for the echo of a message that was sent behind the commands, which shows that they are in;
2. for the clock to repeat the step's end, which shows that the last iteration is over;
3. for every reading that is due.
"""

from __future__ import annotations

import time
from collections.abc import Callable, Mapping
from typing import Any

from bilevel_cav.model import topics
from bilevel_cav.model.errors import InputError
from bilevel_cav.ros.gazebo.transport import Relay
from bilevel_cav.sim.gazebo.bridge import CONNECT_PING, CONTROL_SERVICE, PING, PONG, STEP_PING
from bilevel_cav.sim.gazebo.robot import TIME_STEP

TIMEOUT = 240.0  # s of wall time for any one wait; a first scan compiles the renderer's shaders
RETRY_PERIOD = 1.0  # s of wall time between two first requests


def iterations(stamp: Any) -> int:
    """Return one of Gazebo's times as a count of physics steps, which compares exactly."""
    return round((stamp.sec + stamp.nsec * 1e-9) / TIME_STEP)


class Stepper:
    """`periods` has each sensor's topic, with the seconds between two of its messages.

    `relay` has subscribed to those and to the clock. All that it hears goes to `forward`.
    """

    def __init__(
        self,
        relay: Relay,
        python: str,
        periods: Mapping[str, float],
        forward: Callable[[str, Any], None],
    ) -> None:
        self._relay = relay
        self._forward = forward
        # The bindings keep Python's lock during a request. In a process that also subscribes,
        # a callback would wait for that lock, and the answer would wait for the callback.
        self._requests = Relay(python)
        self._periods = {topic: round(period / TIME_STEP) for topic, period in periods.items()}
        self._stamps = dict.fromkeys(periods, 0)
        self._target = 0
        self._clock = 0
        self._paused = False
        self._echoes: set[int] = set()

    def connect(self, bridged: list[str]) -> None:
        """Wait until Gazebo has loaded the world, and no message on these topics can be lost."""
        self._wait(lambda: self._relay.ask("unmatched", bridged))
        # Gazebo learns of subscriptions in order. Once this last pair works, all the others do.
        self._relay.tell("subscribe", PONG, "gz.msgs.Int32")
        self._relay.tell("advertise", PING, "gz.msgs.Int32")
        self._wait(self._ping_again)
        self._wait(lambda: [] if self._control(0, RETRY_PERIOD) else [CONTROL_SERVICE])

    def step_to(self, now: float) -> None:
        """Run the world until this time, under the commands that have been published."""
        steps = round(now / TIME_STEP) - self._target
        self._echoes.clear()
        self._relay.tell("publish", PING, {"data": STEP_PING})
        self._wait(lambda: [] if STEP_PING in self._echoes else [PONG])
        self._target += steps
        if not self._control(steps, TIMEOUT):
            raise TimeoutError(f"Gazebo did not answer on {CONTROL_SERVICE}")
        self._wait(self._outstanding)

    def close(self) -> None:
        self._requests.close()

    def _control(self, steps: int, timeout: float) -> bool:
        fields = {"pause": True, "multi_step": steps}
        kind = "gz.msgs.WorldControl"
        return bool(self._requests.ask("request", CONTROL_SERVICE, kind, fields, timeout))

    def _ping_again(self) -> list[str]:
        self._relay.tell("publish", PING, {"data": CONNECT_PING})
        return [] if CONNECT_PING in self._echoes else [PONG]

    def _outstanding(self) -> list[str]:
        """Return the topics on which a message of this step has yet to come."""
        late = [
            topic
            for topic, period in self._periods.items()
            if self._stamps[topic] < self._target // period * period
        ]
        settled = self._paused and self._clock == self._target
        return late if settled else [topics.CLOCK, *late]

    def _wait(self, awaited: Callable[[], list[str]]) -> None:
        deadline = time.monotonic() + TIMEOUT
        while names := awaited():
            if time.monotonic() > deadline:
                raise TimeoutError(f"Gazebo is silent on {', '.join(names)}")
            for topic, message in self._relay.take(wait=True):
                self._on_message(topic, message)

    def _on_message(self, topic: str, message: Any) -> None:
        if topic == PONG:
            self._echoes.add(message.data)
            return
        if topic == topics.CLOCK:
            self._on_clock(iterations(message.sim))
        elif topic in self._stamps:
            self._stamps[topic] = iterations(message.header.stamp)
        self._forward(topic, message)

    def _on_clock(self, clock: int) -> None:
        if clock < self._clock:
            raise InputError("Gazebo's time went back, as after a reset; start the run again")
        if clock > self._target:
            raise InputError(
                "Gazebo ran on by itself, as after a press on play; the bridge steps it, so "
                "start the run again and leave it paused"
            )
        self._paused = clock == self._clock
        self._clock = clock
