"""A recorded run: its scenario, and its messages on the scenario's clock."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Iterable, Iterator
from pathlib import Path
from typing import Any

from bilevel_cav.model import topics, yaml_text
from bilevel_cav.model.errors import InputError
from bilevel_cav.model.messages import GroundTruth, StampedMessage
from bilevel_cav.model.scenario_file import make_scenario
from bilevel_cav.transport import conversions
from bilevel_cav.transport.bag import reader

SIMULATED_RADIO = ("simulate", "sim", "dart")  # backends
SAME_CLOCK = 1.0  # s within which ground truth is recorded, if the recorder is on its clock


class Recording:
    """Raises `InputError` unless the bag says which scenario it ran, in a format that we know."""

    def __init__(self, path: Path | str) -> None:
        self.bag = reader.Bag(path)
        self._unreadable: Counter[str] = Counter()
        info, self._first_truth, first = self._survey()
        self.has_truth = self._first_truth is not None
        if info is None:
            damage = "".join(f"; {sentence}" for sentence in self.bag.damage)
            raise InputError(
                f"{path}: there is no {topics.RUN_INFO}, which holds the scenario{damage}. Record "
                "that topic too. For the bag of any other robot, use `bilevel-cav check`"
            )
        if info.format_version > conversions.FORMAT_VERSION:
            raise InputError(
                f"{path} has format {info.format_version}, and this version reads up to "
                f"{conversions.FORMAT_VERSION}; upgrade bilevel_cav"
            )
        place = f"{path}: the recorded scenario"
        self.scenario = make_scenario(yaml_text.parse(info.scenario, place).value, place)
        self.backend, self.started = info.backend, info.started
        self._origin = conversions.nanoseconds(info.origin) if info.started else first
        self._simulated_radio = self.backend in SIMULATED_RADIO
        if self.backend == "gazebo":  # only a stepped run has one
            self._simulated_radio = any(self.bag.records({topics.HEARD_INTENT}))

    @property
    def knows_deliveries(self) -> bool:
        """Whether the bag says in order, and on the scenario's clock, what each party heard."""
        on_time = self._first_truth is not None and self._adrift(*self._first_truth) is None
        return self._simulated_radio and on_time

    @property
    def progress(self) -> float:
        """The share of this pass that is done, or 0 if the bag does not say how long it is."""
        return min(self.bag.count / self.bag.expected, 1.0) if self.bag.expected else 0.0

    @property
    def notes(self) -> list[str]:
        """Sentences on what the last pass could not read."""
        notes = [f"The bag is damaged: {sentence}." for sentence in self.bag.damage]
        notes += [f"{n:,} messages on {t} cannot be read." for t, n in self._unreadable.items()]
        return notes + ["The run was never started."] * (not self.started)

    def topics(self, general: Iterable[str], of_each_robot: Collection[str]) -> set[str]:
        trips = self.scenario.trips
        return {*general, *(topics.of_robot(t.id, name) for t in trips for name in of_each_robot)}

    def records(self, wanted: Collection[str]) -> Iterator[StampedMessage]:
        """Yield the messages of these topics, as the core's dataclasses.

        A recorder on wall time does not know simulated time. There, each message gets the time of
        the ground truth before it.
        """
        self._unreadable.clear()
        adrift = self._adrift(*self._first_truth) if self._first_truth else None
        for record in self.bag.records({*wanted, topics.GROUND_TRUTH}):
            if (message := self._decode(record)) is None:
                continue
            time = (record.nanoseconds - self._origin) / 10**9
            if isinstance(message, GroundTruth):
                adrift = self._adrift(record.nanoseconds, message.stamp)
            if record.topic in wanted:
                yield record.topic, time if adrift is None else adrift, message

    def _adrift(self, recorded: int, stamp: float) -> float | None:
        """Return the stamp of a ground truth, if the recorder's clock disagrees with it."""
        return stamp if abs((recorded - self._origin) / 10**9 - stamp) > SAME_CLOCK else None

    def _survey(self) -> tuple[conversions.RunInfo | None, tuple[int, float] | None, int]:
        """Return the description, the record time and stamp of the first truth, and the start."""
        info = truth = first = None
        for record in self.bag.records():
            first = record.nanoseconds if first is None else first
            if record.topic == topics.RUN_INFO and not (info and info.started):
                info = self._decode(record) or info
            elif record.topic == topics.GROUND_TRUTH and not truth:
                message = self._decode(record)
                truth = message and (record.nanoseconds, message.stamp)
            if info and info.started and (truth or info.backend == "hardware"):
                break
        return info, truth, first or 0

    def _decode(self, record: reader.RawMessage) -> Any | None:
        try:
            return conversions.decode(self.bag.decode(record))
        except (conversions.MalformedMessage, KeyError, AttributeError, TypeError):  # another type
            self._unreadable[record.topic] += 1
            return None
