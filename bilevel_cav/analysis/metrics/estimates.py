"""The vehicles' own estimates in place of ground truth, which a laboratory does not have."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Iterable, Iterator

import numpy as np

from bilevel_cav.analysis.metrics.columns import SAMPLE_TIME, SAMPLE_X
from bilevel_cav.analysis.metrics.measurement import WINDOW
from bilevel_cav.model import topics
from bilevel_cav.model.columns import TRUTH_COLUMNS
from bilevel_cav.model.geometry import wrap
from bilevel_cav.model.messages import Estimate, GroundTruth, StampedMessage
from bilevel_cav.model.scenario import Scenario

FRAME_PERIOD = 0.05  # s
LAG = 2.0  # s that a frame waits for the estimates after it
CLOCK_DRIFT = 1e-4  # s for each s, the most by which two clocks drift apart
Sample = tuple[float, float, float, float, float]


class _Track:
    """One vehicle's estimates, moved from its steady clock to the scenario's."""

    def __init__(self) -> None:
        self._samples: deque[Sample] = deque()
        self._last_stamp = -math.inf
        self._clock_offset = math.inf

    def add(self, time: float, estimate: Estimate) -> None:
        state = (estimate.x, estimate.y, estimate.yaw, estimate.speed)
        stamp = estimate.stamp
        if estimate.fault or stamp == self._last_stamp or not math.isfinite(stamp + sum(state)):
            return
        # The estimate that was recorded soonest gives the best offset between the clocks.
        observed = time - stamp
        bound = self._clock_offset + CLOCK_DRIFT * abs(stamp - self._last_stamp)
        clock_jumped = observed > bound + WINDOW  # as when the robot restarts
        self._clock_offset = observed if clock_jumped else min(bound, observed)
        self._last_stamp = stamp
        sample_time = stamp + self._clock_offset
        while self._samples and self._samples[-1][SAMPLE_TIME] >= sample_time:
            self._samples.pop()
        self._samples.append((sample_time, *state))

    def ends_before(self, time: float) -> bool:
        return not self._samples or self._samples[-1][SAMPLE_TIME] < time - 1e-6

    def at(self, time: float) -> tuple[float, ...] | None:
        """Return x, y, yaw and speed. A silent vehicle stays where it was last heard."""
        samples = self._samples
        while len(samples) > 1 and samples[1][SAMPLE_TIME] <= time:
            samples.popleft()
        if not samples or samples[0][SAMPLE_TIME] > time + 1e-6:
            return None
        if len(samples) == 1:
            return samples[0][SAMPLE_X:]
        t0, x0, y0, yaw0, v0 = samples[0]
        t1, x1, y1, yaw1, v1 = samples[1]
        share = (time - t0) / (t1 - t0)
        yaw = wrap(yaw0 + share * wrap(yaw1 - yaw0))
        return x0 + share * (x1 - x0), y0 + share * (y1 - y0), yaw, v0 + share * (v1 - v0)


def with_estimated_truth(
    scenario: Scenario, messages: Iterable[StampedMessage], vanish: bool
) -> Iterator[StampedMessage]:
    """Pass messages on, with the estimates turned into frames of ground truth from time 0.

    With `vanish`, as in a simulation, a vehicle whose estimates have ended is gone.
    """
    names = {topics.of_robot(trip.id, topics.ESTIMATE): trip.id for trip in scenario.trips}
    tracks: dict[str, _Track] = {}
    next_frame = 0

    def frames(until: float) -> Iterator[StampedMessage]:
        nonlocal next_frame
        while (stamp := next_frame * FRAME_PERIOD) <= until:
            for name, track in list(tracks.items()):
                if vanish and track.ends_before(stamp):
                    del tracks[name]
            states = {name: state for name, track in tracks.items() if (state := track.at(stamp))}
            table = np.array(list(states.values())).reshape(-1, TRUTH_COLUMNS)
            yield topics.GROUND_TRUTH, stamp, GroundTruth(stamp, list(states), table)
            next_frame += 1

    last_time = 0.0
    for topic, time, message in messages:
        if time > last_time + WINDOW:  # a gap in the recording gets no frames
            yield from frames(last_time)
            next_frame = max(next_frame, math.ceil(time / FRAME_PERIOD))
        last_time = time
        if topic in names and isinstance(message, Estimate):
            tracks.setdefault(names[topic], _Track()).add(time, message)
        else:
            yield topic, time, message
        yield from frames(time - LAG)
    yield from frames(last_time)
