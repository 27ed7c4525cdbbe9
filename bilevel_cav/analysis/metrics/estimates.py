"""The vehicles' own estimates in place of ground truth, which a laboratory does not have."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Iterable, Iterator

import numpy as np

from bilevel_cav.analysis.metrics.measurement import WINDOW
from bilevel_cav.model import topics
from bilevel_cav.model.geometry import wrap
from bilevel_cav.model.messages import Estimate, GroundTruth, StampedMessage
from bilevel_cav.model.scenario import Scenario

PERIOD = 0.05  # s between the frames of poses
LAG = 2.0  # s that a frame waits for the estimates after it
DRIFT = 1e-4  # s for each s, by which two clocks may part
Row = tuple[float, float, float, float, float]  # time, x, y, yaw, speed


class _Track:
    """One vehicle's estimates, moved from its steady clock to the scenario's."""

    def __init__(self) -> None:
        self.rows: deque[Row] = deque()
        self._stamp, self._offset = -math.inf, math.inf

    def add(self, time: float, estimate: Estimate) -> None:
        pose = (estimate.x, estimate.y, estimate.yaw, estimate.speed)
        stamp = estimate.stamp
        if estimate.fault or stamp == self._stamp or not math.isfinite(stamp + sum(pose)):
            return
        # The estimate that was recorded soonest tells best how the clocks differ.
        offset = self._offset + DRIFT * abs(stamp - self._stamp)
        stepped = time - stamp > offset + WINDOW  # as when the robot has started anew
        self._stamp, self._offset = stamp, time - stamp if stepped else min(offset, time - stamp)
        while self.rows and self.rows[-1][0] >= stamp + self._offset:
            self.rows.pop()
        self.rows.append((stamp + self._offset, *pose))

    def at(self, time: float) -> tuple[float, ...] | None:
        """Return x, y, yaw and speed. A silent vehicle stays where it was last heard."""
        while len(self.rows) > 1 and self.rows[1][0] <= time:
            self.rows.popleft()
        if not self.rows or self.rows[0][0] > time + 1e-6:
            return None
        if len(self.rows) == 1:
            return self.rows[0][1:]
        (t0, x0, y0, yaw0, v0), (t1, x1, y1, yaw1, v1) = self.rows[0], self.rows[1]
        share = (time - t0) / (t1 - t0)
        yaw = wrap(yaw0 + share * wrap(yaw1 - yaw0))
        return x0 + share * (x1 - x0), y0 + share * (y1 - y0), yaw, v0 + share * (v1 - v0)


def with_estimated_truth(
    scenario: Scenario, records: Iterable[StampedMessage], vanish: bool
) -> Iterator[StampedMessage]:
    """Pass records on, with the estimates turned into frames of ground truth from time 0.

    With `vanish`, as in a simulation, a vehicle whose estimates have ended is gone.
    """
    names = {topics.of_robot(trip.id, topics.ESTIMATE): trip.id for trip in scenario.trips}
    tracks: dict[str, _Track] = {}
    tick, time = 0, 0.0

    def frames(until: float) -> Iterator[StampedMessage]:
        nonlocal tick
        while (stamp := tick * PERIOD) <= until:
            for name, track in list(tracks.items()):
                if vanish and (not track.rows or track.rows[-1][0] < stamp - 1e-6):
                    del tracks[name]
            poses = {name: pose for name, track in tracks.items() if (pose := track.at(stamp))}
            table = np.array(list(poses.values())).reshape(-1, 4)
            yield topics.GROUND_TRUTH, stamp, GroundTruth(stamp, list(poses), table)
            tick += 1

    for topic, now, message in records:
        if now > time + WINDOW:  # the recording has a hole
            yield from frames(time)
            tick = max(tick, math.ceil(now / PERIOD))
        time = now
        if topic in names and isinstance(message, Estimate):
            tracks.setdefault(names[topic], _Track()).add(time, message)
        else:
            yield topic, time, message
        yield from frames(time - LAG)
    yield from frames(time)
