"""Whether an obstacle sensor works. One that still sends may be blind, frozen or ill described."""

from __future__ import annotations

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from bilevel_cav.model.geometry import Pose
from bilevel_cav.model.jit import Array
from bilevel_cav.model.readings import Cloud, Detections, Scan
from bilevel_cav.model.settings.sensing import Sensing
from bilevel_cav.perception.scan_projection import AHEAD, ProjectedScan, clear_beams, valid_beams

MAX_SPAN = 1.1 * math.tau  # rad; some lidars overlap their first beams
MIN_SPAN = 0.02  # rad; ten or more beams that span less are not in radians
MANY_BEAMS = 10
AT_ONCE = 0.5  # s; honest returns take longer to leave the view
SURE_RETURNS = 3  # that were well in view, and so cannot have left it at once
WELL_IN_VIEW = 0.8  # of the sensor's range and of its field of view
ROOM_SECTORS = 5  # of twelve round the sensor; what fills as many is no box that was taken away
LEAST_ANSWERS = 0.5  # of those that a lidar lately gave, if it answers even where there is nothing
COVERED = 0.9  # of the returns, if they are from the body and no other beam says anything
FROZEN_TIME = 0.25  # s for which a driver may send one reading again
FROZEN_TRAVEL = 2.0  # tolerances that the view must have shifted by, meanwhile


def description_fault(scan: Scan) -> str:
    """Say what is wrong with the way in which a scan describes its beams, if anything."""
    count = len(scan.ranges)
    span = abs(scan.angle_increment) * (count - 1)
    if not count:
        return "the scan has no beams"
    if not math.isfinite(scan.angle_min + scan.angle_increment):
        return "the scan's angles are not finite"
    if span > MAX_SPAN or abs(scan.angle_min) > MAX_SPAN:
        return f"the scan spans {span:.4g} rad from {scan.angle_min:.4g}; give angles in radians"
    if count >= MANY_BEAMS and span < MIN_SPAN:
        return f"the scan's angle_increment is {scan.angle_increment:g} rad, so its beams coincide"
    if not (scan.range_max > 0 and scan.range_min < scan.range_max):
        return (
            f"the scan's range_min is {scan.range_min:g} m and its range_max {scan.range_max:g} m"
        )
    if np.isnan(scan.ranges).all():
        return "the sensor is blind: every beam is NaN"
    measured = scan.ranges[np.isfinite(scan.ranges) & (scan.ranges > 0)]
    # Beams with no return share a value or two, whatever a driver chooses for them.
    if not valid_beams(scan).any() and len(np.unique(measured)) >= SURE_RETURNS + 2:
        low, high = np.percentile(measured, (10, 90))
        if low > 2 * scan.range_max or high < scan.range_min / 10:
            return (
                f"the scan's ranges, from {low:.4g} to {high:.4g}, lie outside its limits of "
                f"{scan.range_min:g} to {scan.range_max:g} m; give both in metres"
            )
    return ""


class _View(NamedTuple):
    """How much one reading showed."""

    time: float
    answers: int  # beams or points that say something, be it that the way is free
    clear: int  # beams that say that there is nothing
    invalid: int  # beams that say nothing; some lidars send those where there is nothing
    sure: int  # returns well within the view
    sectors: int  # of twelve, that hold such returns


class RangeMonitor:
    """Judges each reading of one source. A fault lasts until the sensor shows that it works."""

    def __init__(self, settings: Sensing) -> None:
        self._settings = settings
        self._views: deque[_View] = deque()
        self._data: Array = np.empty(0)
        self._stamp = math.nan
        self._changed = 0.0  # when the data last did
        self._restamped = 0.0  # when the stamp last did
        self._pose: Pose = (0.0, 0.0, 0.0)  # of the body when the data last changed

    def judge_ranges(
        self, now: float, reading: Scan | Cloud, sweep: ProjectedScan, pose: Pose
    ) -> str:
        """Return the fault of a well-described reading, if any. `pose` is the body's."""
        data = reading.ranges if isinstance(reading, Scan) else reading.points
        frozen = self._frozen(now, reading.stamp, data, pose, len(sweep.points) > 0)
        return self._blind(now, reading, sweep) or frozen

    def judge_detections(self, now: float, reading: Detections, pose: Pose, speed: float) -> str:
        """Return the fault of a list of boxes, if any. An empty one may always be true."""
        if reading.reach == math.inf:  # markers, which stay until they are changed
            return ""
        data, shifts = reading.boxes, len(reading.boxes) > 0
        if reading.vehicles is not None and len(reading.vehicles):
            data = np.concatenate([data, reading.vehicles]) if shifts else reading.vehicles
            shifts = shifts or abs(data[0, 5] - speed) > 1e-6  # unless it exactly keeps pace
        return self._frozen(now, reading.stamp, data, pose, shifts and not reading.in_map)

    def _frozen(self, now: float, stamp: float, data: Array, pose: Pose, shifts: bool) -> str:
        """The same data may be true while the vehicle stands. `shifts` is false if it always is."""
        same = data.shape == self._data.shape and data.tobytes() == self._data.tobytes()
        if not same or stamp != self._stamp or not stamp:  # some drivers set no stamp
            self._stamp = stamp
            self._restamped = now
        if not same:
            self._data = data
            self._changed = now
            self._pose = pose
            return ""
        if now - self._restamped > self._settings.timeout:
            return "the sensor is frozen: it repeats one message"
        turn = abs(math.remainder(pose[2] - self._pose[2], math.tau))
        travel = math.dist(pose[:2], self._pose[:2]) + turn * self._settings.range / 10
        moved = travel > FROZEN_TRAVEL * self._settings.tolerance
        if shifts and moved and now - self._changed > FROZEN_TIME:
            return "the sensor is frozen: its data stay the same while the vehicle moves"
        return ""

    def _blind(self, now: float, reading: Scan | Cloud, sweep: ProjectedScan) -> str:
        view = _view(now, reading, sweep)
        if isinstance(reading, Scan) and not view.answers:
            too_close = (reading.ranges == -math.inf) | (reading.ranges > 0)
            if too_close.mean() > COVERED:
                return "the sensor is blind: every return is from the body, or too close"
        # A blind reading is not kept, so each is judged against the last that were sound.
        for before in self._views:
            if before.clear > before.invalid and view.answers < LEAST_ANSWERS * before.answers:
                return "the sensor is blind: most of its beams have become invalid"
            if before.sure >= SURE_RETURNS and not view.answers:
                return "the sensor is blind: its returns all vanished at once"
            if before.sectors >= ROOM_SECTORS and view.answers == view.clear:
                return "the sensor is blind: its returns on all sides vanished at once"
        self._views.append(view)
        while now - self._views[0].time > AT_ONCE:
            self._views.popleft()
        return ""


def _view(now: float, reading: Scan | Cloud, sweep: ProjectedScan) -> _View:
    if isinstance(reading, Cloud):
        x, y = reading.points[:, 0], reading.points[:, 1]
        ahead = int((np.abs(y) < x * math.tan(AHEAD)).sum())
        return _View(now, len(x), 0, 0, ahead, 0)
    count = len(reading.ranges)
    beams = np.flatnonzero(
        valid_beams(reading) & (reading.ranges < WELL_IN_VIEW * reading.range_max)
    )
    if abs(reading.angle_increment) * count < WELL_IN_VIEW * math.tau:
        beams = beams[np.abs(2 * beams / count - 1) < WELL_IN_VIEW]
    if not len(sweep.points):  # they are all from the body
        beams = beams[:0]
    sectors = np.unique((beams * (12 * reading.angle_increment / math.tau)).astype(np.int64))
    answers = len(sweep.bearings) // 3  # a sweep lists each ray three times
    clear = int(clear_beams(reading).sum())
    return _View(now, answers, clear, count - answers, len(beams), len(sectors))
