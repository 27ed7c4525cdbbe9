"""Which of several coordinators leads."""

from __future__ import annotations

import math

from bilevel_cav.coordinator.validation import MAX_EPOCH
from bilevel_cav.model.messages import Mode, Traffic

TAKEOVER = 3  # silences without a word from the leader, before another takes over


class LeaderElection:
    """A coordinator first listens. It leads once no other does, and yields to a higher epoch."""

    def __init__(self, now: float, silence: float, predecessor: int) -> None:
        self._silence, self._predecessor = silence, predecessor
        self._quiet_from = now + silence
        self._heard = -math.inf
        self.highest = predecessor  # of all epochs heard
        self.last: Traffic | None = None  # from the rival that led

    def hear(self, now: float, traffic: Traffic, epoch: int, leading: bool) -> bool:
        """Note a broadcast, and say whether this coordinator must give way to its sender."""
        if traffic.epoch in (epoch, self._predecessor) or not 0 < traffic.epoch < MAX_EPOCH // 2:
            return False
        self._heard = now
        if traffic.mode == Mode.STANDBY:
            if not leading and traffic.epoch > epoch:
                self._quiet_from = max(self._quiet_from, now + self._silence)
            return False
        if leading and traffic.epoch < epoch:
            return False
        self.highest, self.last = max(self.highest, traffic.epoch), traffic
        self._quiet_from = now + TAKEOVER * self._silence
        return True

    def may_lead(self, now: float) -> bool:
        return now >= self._quiet_from

    def present(self, now: float) -> bool:
        return now - self._heard < TAKEOVER * self._silence
