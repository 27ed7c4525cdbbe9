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
        self.name, self.context = name, context
        self.messages, self.first, self.last = 0, math.inf, -math.inf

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

    def fault(self, text: str) -> None:
        """Count a message as faulty. Faults that differ only in their numbers are of one kind."""
        kind = re.sub(r"-?[0-9.]+", "", text)
        self._faults[kind] += 1
        self._examples.setdefault(kind, text)

    def take(self, time: float, message: Any | None) -> None:
        if message is None:
            self.fault("cannot be deserialized")
            return
        try:
            self.read(time, message)
        except InputError as error:
            self.fault(str(error))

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
        self.now, self.frame, self.gaps = 0.0, "", list[float]()
        self.patience = context.settings.timeout
        self._previous: tuple[float, float] | None = None  # time and stamp
        self._leads, self._read, self._steps, self._longest = 0.0, 0, 0, 0.0

    def read(self, time: float, message: Any) -> None:
        stamp, self.frame = decode.stamp_of(message), message.header.frame_id
        if self._previous:
            waited, period = max(time - self._previous[0], 0.0), stamp - self._previous[1]
            if not 0 < period < 10 * waited + self.patience:  # a simulator may outrun the recorder
                self._steps += period != 0
                period = waited
            if period > self.patience:
                self.gaps.append(self._previous[0])
            self.now, self._longest = self.now + period, max(self._longest, period)
        self._previous = time, stamp
        self._leads, self._read = self._leads + stamp - time, self._read + 1

    def report(self, start: float, end: float) -> Report:
        report = super().report(start, end)
        lead = self._leads / self._read if self._read else 0.0
        report |= {
            "frame": self.frame,
            "gaps": [round(time - start, 3) for time in self.gaps],
            "longest_gap": round(self._longest, 3),
            "stamp_lead": round(lead, 3),
            "clock_steps": self._steps,
        }
        findings = report["findings"]
        if self.gaps:
            findings.append(
                f"silent for over {self.patience:g} s {when(report['gaps'])}, at most for "
                f"{self._longest:.2f} s; a vehicle stops meanwhile"
            )
        if self.messages and end - self.last > max(1.0, 2 * self._longest):
            findings.append(f"ends {end - self.last:.1f} s before the bag does")
        if abs(lead) > 1000:
            report["notes"].append("stamped by another clock, such as a simulator's")
        elif abs(lead) > 0.2:
            side = "ahead of" if lead > 0 else "behind"
            findings.append(
                f"stamps run {abs(lead):.2f} s {side} the recorder; taken for an offset"
            )
        if self._steps:
            findings.append(f"steps of the stamps' clock: {self._steps}; these are allowed for")
        return report


def when(times: list[float]) -> str:
    more = f" and {len(times) - 5} more times" if len(times) > 5 else ""
    return f"at {', '.join(f'{time:.2f}' for time in times[:5])} s{more}"
