"""A robot moves only on a `start` that was given after its own launch."""

from __future__ import annotations

from dataclasses import replace

from bilevel_cav.model.messages import Mode, Traffic

MISSED_START = "the run began before its launch or its new task; give `start` again"


class StartGate:
    """It opens when it sees one coordinator's count of starts rise, and stays open.

    Both broadcasts were sent while it listened, so the start between them was too.
    """

    def __init__(self, is_open: bool) -> None:
        self.is_open = is_open
        self._first_counts: dict[int, int] = {}  # of starts, as first heard in each epoch
        self._mode = Mode.HELD

    @property
    def objection(self) -> str:
        """Why the robot stands although the others may go, if it does."""
        return MISSED_START if self._mode == Mode.RUNNING and not self.is_open else ""

    def filter(self, traffic: Traffic) -> Traffic:
        """Return a broadcast as it applies to this robot."""
        if self.is_open:
            return traffic
        self.is_open = traffic.starts > self._first_counts.setdefault(traffic.epoch, traffic.starts)
        if traffic.mode == Mode.STANDBY:
            return traffic
        self._mode = traffic.mode
        return replace(traffic, mode=Mode.HELD) if self.objection else traffic
