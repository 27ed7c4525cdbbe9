"""A recorded run: its scenario, and its messages on the scenario's clock."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

from bilevel_cav.model import topics, yaml_text
from bilevel_cav.model.errors import InputError
from bilevel_cav.model.messages import GroundTruth, StampedMessage
from bilevel_cav.model.scenario_file import recorded_scenario
from bilevel_cav.transport import conversions
from bilevel_cav.transport.bag import reader

SIMULATED_RADIO = ("simulate", "sim", "dart")  # backends
SAME_CLOCK = 1.0  # s within which ground truth is recorded, if the recorder is on its clock


class _TruthTimes(NamedTuple):
    """One message of ground truth on two clocks."""

    recorded: int  # ns, on the recorder's
    stamp: float  # s, on the scenario's


class Recording:
    """A bag of this package's topics.

    Raises `InputError` unless the bag says which scenario it ran, in a format that we know.
    """

    def __init__(self, path: Path | str) -> None:
        self.bag = reader.Bag(path)
        self._unreadable: Counter[str] = Counter()  # by topic
        info, self._first_truth, bag_start = self._read_opening()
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
        source = f"{path}: the recorded scenario"
        self.scenario = recorded_scenario(yaml_text.parse(info.scenario, source).value, source)
        self.backend = info.backend
        self.started = info.started
        self._origin = conversions.nanoseconds(info.origin) if info.started else bag_start
        self._simulated_radio = self.backend in SIMULATED_RADIO
        if self.backend == "gazebo":  # only a run in lock step has one
            self._simulated_radio = any(self.bag.records({topics.HEARD_INTENT}))

    @property
    def origin(self) -> float:
        """The ROS time at which the scenario's clock read 0, in s."""
        return self._origin / 10**9

    @property
    def knows_deliveries(self) -> bool:
        """Whether the bag says in order, and on the scenario's clock, what each node received."""
        if self._first_truth is None:
            return False
        return self._simulated_radio and self._substitute_time(*self._first_truth) is None

    @property
    def progress(self) -> float:
        """The share of this pass that is done, or 0 if the bag does not say how long it is."""
        return min(self.bag.count / self.bag.expected, 1.0) if self.bag.expected else 0.0

    @property
    def notes(self) -> list[str]:
        """Sentences on what the last pass could not read."""
        notes = [f"The bag is damaged: {sentence}." for sentence in self.bag.damage]
        for topic, count in self._unreadable.items():
            notes.append(f"{count:,} messages on {topic} cannot be read.")
        if not self.started:
            notes.append("The run was never started.")
        return notes

    def topics(self, general: Iterable[str], of_each_robot: Collection[str]) -> set[str]:
        """Return the general topics, and the others in each robot's namespace."""
        trips = self.scenario.trips
        namespaced = (topics.of_robot(trip.id, name) for trip in trips for name in of_each_robot)
        return {*general, *namespaced}

    def records(self, wanted: Collection[str]) -> Iterator[StampedMessage]:
        """Yield the messages of these topics, as the core's dataclasses.

        A recorder on wall time does not know simulated time. There, each message gets the time of
        the ground truth before it.
        """
        self._unreadable.clear()
        substitute = self._substitute_time(*self._first_truth) if self._first_truth else None
        for raw in self.bag.records({*wanted, topics.GROUND_TRUTH}):
            message = self._decode(raw)
            if message is None:
                continue
            time = (raw.nanoseconds - self._origin) / 10**9
            if isinstance(message, GroundTruth):
                substitute = self._substitute_time(raw.nanoseconds, message.stamp)
            if raw.topic in wanted:
                yield raw.topic, time if substitute is None else substitute, message

    def _substitute_time(self, recorded: int, stamp: float) -> float | None:
        """Return the stamp of a ground truth, if the recorder's clock disagrees with it."""
        return stamp if abs((recorded - self._origin) / 10**9 - stamp) > SAME_CLOCK else None

    def _read_opening(self) -> tuple[conversions.RunInfo | None, _TruthTimes | None, int]:
        """Return the run's description, its first ground truth, and when the bag starts, in ns."""
        info = truth = bag_start = None
        for raw in self.bag.records():
            if bag_start is None:
                bag_start = raw.nanoseconds
            if raw.topic == topics.RUN_INFO and not (info and info.started):
                info = self._decode(raw) or info
            elif raw.topic == topics.GROUND_TRUTH and not truth:
                message = self._decode(raw)
                truth = _TruthTimes(raw.nanoseconds, message.stamp) if message else None
            if info and info.started and (truth or info.backend == "hardware"):
                break
        return info, truth, bag_start or 0

    def _decode(self, raw: reader.RawMessage) -> Any | None:
        try:
            return conversions.decode(self.bag.decode(raw))
        except (conversions.MalformedMessage, KeyError, AttributeError, TypeError):  # another type
            self._unreadable[raw.topic] += 1
            return None
