"""Which of several coordinators leads."""

from __future__ import annotations

import math

from bilevel_cav.coordinator.validation import MAX_ADOPTED_EPOCH
from bilevel_cav.model.messages import Mode, Traffic

TAKEOVER_SILENCES = 3  # times `protocol.silence` with no broadcast, before a standby takes over


class LeaderElection:
    """A coordinator first listens. It leads once no other does, and yields to a higher epoch."""

    def __init__(self, now: float, silence: float, previous_epoch: int) -> None:
        self._silence = silence
        self._previous_epoch = previous_epoch  # its own before a restart, which may still arrive
        self._may_lead_from = now + silence
        self._other_heard = -math.inf
        self.highest_epoch = previous_epoch  # of all leaders heard
        self.leader_broadcast: Traffic | None = None  # the last from another that led

    def hear(self, now: float, traffic: Traffic, epoch: int, leading: bool) -> bool:
        """Note a broadcast, and say whether this coordinator must yield to its sender."""
        is_own = traffic.epoch in (epoch, self._previous_epoch)
        if is_own or not 0 < traffic.epoch < MAX_ADOPTED_EPOCH:
            return False
        self._other_heard = now
        if traffic.mode == Mode.STANDBY:
            if not leading and traffic.epoch > epoch:
                self._may_lead_from = max(self._may_lead_from, now + self._silence)
            return False
        if leading and traffic.epoch < epoch:
            return False
        self.highest_epoch = max(self.highest_epoch, traffic.epoch)
        self.leader_broadcast = traffic
        self._may_lead_from = now + TAKEOVER_SILENCES * self._silence
        return True

    def may_lead(self, now: float) -> bool:
        return now >= self._may_lead_from

    def other_present(self, now: float) -> bool:
        return now - self._other_heard < TAKEOVER_SILENCES * self._silence
