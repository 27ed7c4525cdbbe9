"""What there is to know about any topic of a bag, and about any stream of stamped readings."""

from __future__ import annotations

import math
import re
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Collection
from typing import Any, NamedTuple

from bilevel_cav.analysis.sensor_check.mounts import TransformTree
from bilevel_cav.model.errors import InputError
from bilevel_cav.model.settings.sensing import Sensing
from bilevel_cav.model.vehicle import VehicleType
from bilevel_cav.transport import decode

MAX_CLOCK_RATIO = 10  # by which a simulator's clock may outrun the recorder's
NOTABLE_LEAD = 0.2  # s between the stamps and the recorder's clock
OTHER_CLOCK_LEAD = 1000  # s; any more is another clock altogether
EARLY_END = 1.0  # s before the bag's end, from which a topic has stopped early
EARLY_END_GAPS = 2  # times its longest gap, likewise
LISTED_TIMES = 5  # in one finding

Report = dict[str, Any]


class Context(NamedTuple):
    vehicle: VehicleType
    settings: Sensing
    latency: float  # s, of the base
    t265: Collection[str]
    transforms: TransformTree


class Topic:
    """Any topic: its count and its rate. Times are the recorder's."""

    def __init__(self, name: str, context: Context) -> None:
        self.name = name
        self.context = context
        self.messages = 0
        self.first, self.last = math.inf, -math.inf

    def count(self, time: float) -> None:
        self.messages += 1
        self.first, self.last = min(self.first, time), max(self.last, time)

    def take(self, time: float, message: Any | None) -> None:
        """Look into a message, which is None if it could not be deserialized."""

    def report(self, start: float, end: float) -> Report:
        """Return the figures, `findings` of what is wrong, and `notes` of what is merely so.

        The bag spans these times.
        """
        span = self.last - self.first
        rate = round((self.messages - 1) / span, 2) if span > 0 else None
        return {"messages": self.messages, "rate": rate, "findings": [], "notes": []}


class InputTopic(Topic, ABC):
    """A topic that a vehicle could drive on."""

    def __init__(self, name: str, context: Context) -> None:
        super().__init__(name, context)
        self._faults: Counter[str] = Counter()  # the count of messages that each kind affects
        self._examples: dict[str, str] = {}  # the first of each kind

    def count_fault(self, text: str) -> None:
        """Count a message as faulty. Faults that differ only in their numbers are of one kind."""
        kind = re.sub(r"-?[0-9.]+", "", text)
        self._faults[kind] += 1
        self._examples.setdefault(kind, text)

    def take(self, time: float, message: Any | None) -> None:
        if message is None:
            self.count_fault("cannot be deserialized")
            return
        try:
            self.read(time, message)
        except InputError as error:
            self.count_fault(str(error))

    @abstractmethod
    def read(self, time: float, message: Any) -> None:
        """Pass a message through the vehicle's input code."""

    def report(self, start: float, end: float) -> Report:
        report = super().report(start, end)
        for kind, count in self._faults.items():
            report["findings"].append(f"{self._examples[kind]} (messages: {count})")
        if not self.messages:
            report["findings"].append("silent; check the driver, and the recorder's QoS")
        return report


class StampedTopic(InputTopic):
    """A stream of stamped readings, timed by its stamps wherever those make sense."""

    def __init__(self, name: str, context: Context) -> None:
        super().__init__(name, context)
        self.now = 0.0  # stands in for the vehicle's steady clock
        self.frame = ""
        self.gaps: list[float] = []  # when each began
        self.timeout = context.settings.timeout
        self._previous: tuple[float, float] | None = None  # time and stamp
        self._summed_lead = 0.0  # s of the stamps over the recorder's times
        self._stamped = 0  # messages in that sum
        self._clock_steps = 0
        self._longest_gap = 0.0

    def read(self, time: float, message: Any) -> None:
        stamp = decode.stamp_of(message)
        self.frame = message.header.frame_id
        if self._previous:
            previous_time, previous_stamp = self._previous
            waited = max(time - previous_time, 0.0)
            period = stamp - previous_stamp
            if not 0 < period < MAX_CLOCK_RATIO * waited + self.timeout:
                self._clock_steps += period != 0
                period = waited
            if period > self.timeout:
                self.gaps.append(previous_time)
            self.now += period
            self._longest_gap = max(self._longest_gap, period)
        self._previous = time, stamp
        self._summed_lead = self._summed_lead + stamp - time
        self._stamped += 1

    def report(self, start: float, end: float) -> Report:
        report = super().report(start, end)
        lead = self._summed_lead / self._stamped if self._stamped else 0.0
        report |= {
            "frame": self.frame,
            "gaps": [round(time - start, 3) for time in self.gaps],
            "longest_gap": round(self._longest_gap, 3),
            "stamp_lead": round(lead, 3),
            "clock_steps": self._clock_steps,
        }
        findings = report["findings"]
        if self.gaps:
            findings.append(
                f"silent for over {self.timeout:g} s {list_times(report['gaps'])}, "
                f"at most for {self._longest_gap:.2f} s; a vehicle stops meanwhile"
            )
        if self.messages and end - self.last > max(EARLY_END, EARLY_END_GAPS * self._longest_gap):
            findings.append(f"ends {end - self.last:.1f} s before the bag does")
        if abs(lead) > OTHER_CLOCK_LEAD:
            report["notes"].append("stamped by another clock, such as a simulator's")
        elif abs(lead) > NOTABLE_LEAD:
            side = "ahead of" if lead > 0 else "behind"
            findings.append(
                f"stamps run {abs(lead):.2f} s {side} the recorder; taken for an offset"
            )
        if self._clock_steps:
            findings.append(
                f"steps of the stamps' clock: {self._clock_steps}; these are allowed for"
            )
        return report


def list_times(times: list[float]) -> str:
    listed = ", ".join(f"{time:.2f}" for time in times[:LISTED_TIMES])
    more = f" and {len(times) - LISTED_TIMES} more times" if len(times) > LISTED_TIMES else ""
    return f"at {listed} s{more}"
