"""Stops a base that has no time-out of its own, should the controller be killed."""

from __future__ import annotations

import math
from typing import Any

from bilevel_cav.model import topics
from bilevel_cav.model.messages import Command
from bilevel_cav.model.topics import ROS_TYPES
from bilevel_cav.ros.commands import CommandPublisher, when_type_is_known
from bilevel_cav.ros.node import ERROR, OK, CycleNode, Status
from bilevel_cav.ros.options import WatchdogOptions

PERIOD = 0.05  # s
ERROR_TIMEOUTS = 2  # time-outs after its last zero, for which it reports an error


class WatchdogNode(CycleNode):
    """Sends zero whenever cmd_vel has been silent for the time-out. It hears its own zeros too."""

    def __init__(self, name: str) -> None:
        super().__init__(name)
        options = self.configure(WatchdogOptions)
        self._timeout = options.timeout
        self._watches = False
        self._last_command = -math.inf
        self._last_zero = -math.inf
        self._cmd_vel = CommandPublisher(self, options.command_type)
        when_type_is_known(self, topics.COMMAND, options.command_type, self._watch)
        self.start_cycles(PERIOD)

    def cycle(self, now: float) -> None:
        if not self._watches:
            return
        if self._last_command == -math.inf:  # the time-out starts with the first cycle
            self._last_command = now
        if abs(now - self._last_command) > self._timeout:
            self._cmd_vel.publish(Command())
            self._last_command = self._last_zero = now

    def status(self, now: float) -> list[Status]:
        if abs(now - self._last_zero) < ERROR_TIMEOUTS * (self._timeout + PERIOD):
            return [Status(ERROR, "the controller is silent; sending zero")]
        return [Status(OK, "watching" if self._watches else "waiting for a base")]

    def stop(self) -> None:
        self._cmd_vel.publish_final_stop()

    def _watch(self, kind: str) -> None:
        self._watches = True
        self.subscribe(topics.COMMAND, ROS_TYPES[kind], self._on_command, depth=1, raw=True)

    def _on_command(self, now: float, _: Any) -> None:
        self._last_command = now
