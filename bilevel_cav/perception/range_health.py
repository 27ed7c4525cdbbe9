"""Whether an obstacle sensor works. One that still sends may be blind, frozen or ill described."""

from __future__ import annotations

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from bilevel_cav.model.columns import BOX_VX
from bilevel_cav.model.geometry import Pose
from bilevel_cav.model.jit import Array
from bilevel_cav.model.readings import Cloud, Detections, Scan
from bilevel_cav.model.settings.sensing import Sensing
from bilevel_cav.perception.beams import clear_beams, valid_beams
from bilevel_cav.perception.boxes import POINT_X, POINT_Y
from bilevel_cav.perception.scan_projection import AHEAD_ANGLE, ProjectedScan

# An ill-described scan.
MAX_SPAN = 1.1 * math.tau  # rad; some lidars overlap their first beams
MIN_SPAN = 0.02  # rad; many beams that span less coincide
MANY_BEAMS = 10
MIN_DISTINCT_RANGES = 5  # to be measurements; beams with no return share a value or two
TYPICAL_PERCENTILES = (10, 90)  # of the ranges, which are compared with the scan's limits
TOO_LONG_RATIO = 2.0  # times `range_max`, above which ranges are in another unit
TOO_SHORT_RATIO = 10.0  # likewise, below `range_min` divided by this

# A blind sensor.
SUDDEN_TIME = 0.5  # s; true returns take longer to leave the view
WELL_IN_VIEW = 0.8  # of the sensor's range and of its field of view
MIN_CENTRAL_RETURNS = 3  # that were well in view, and so cannot all have left it suddenly
SECTORS = 12  # round the sensor
ROOM_SECTORS = 5  # what fills as many is no box that was taken away
MIN_USABLE_SHARE = 0.5  # of a lidar's recent usable beams, if it reports free space too
RARE_SHARE = 0.1  # of the usable beams; fewer invalid ones are dropouts
STRAY_SHARE = 0.02  # of the returns, which even a blind sensor may still give
COVERED_SHARE = 0.9  # of the beams, that end on the body or too close when a sensor is covered

# A frozen sensor.
FROZEN_TIME = 0.25  # s for which a driver may send one reading again
FROZEN_TRAVEL = 2.0  # tolerances that the view must have shifted by, meanwhile
TURN_LEVER_DIVISOR = 10  # a turn counts as the shift of a point at the range divided by this
SAME_SPEED = 1e-6  # m/s


def description_fault(scan: Scan) -> str | None:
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
    if not valid_beams(scan).any() and len(np.unique(measured)) >= MIN_DISTINCT_RANGES:
        low, high = np.percentile(measured, TYPICAL_PERCENTILES)
        if low > TOO_LONG_RATIO * scan.range_max or high < scan.range_min / TOO_SHORT_RATIO:
            return (
                f"the scan's ranges, from {low:.4g} to {high:.4g}, lie outside its limits of "
                f"{scan.range_min:g} to {scan.range_max:g} m; give both in metres"
            )
    return None


class _Coverage(NamedTuple):
    """How much one reading showed."""

    time: float
    usable: int  # beams or points that show a return, or free space
    clear: int  # beams that show only free space
    invalid: int  # beams that show neither; some lidars send those where there is nothing
    central: int  # returns well within the view
    sectors: int  # that hold such returns


class RangeMonitor:
    """Checks each reading of one source. A fault lasts until the sensor shows that it works."""

    def __init__(self, settings: Sensing) -> None:
        self._settings = settings
        self._recent: deque[_Coverage] = deque()
        self._data: Array = np.empty(0)
        self._stamp = math.nan
        self._data_changed_at = 0.0
        self._stamp_changed_at = 0.0
        self._pose: Pose = (0.0, 0.0, 0.0)  # of the body when the data last changed

    def check_ranges(
        self, now: float, reading: Scan | Cloud, projected: ProjectedScan, pose: Pose
    ) -> str | None:
        """Return the fault of a well-described reading, if any. `pose` is the body's."""
        data = reading.ranges if isinstance(reading, Scan) else reading.points
        frozen = self._frozen_fault(now, reading.stamp, data, pose, len(projected.points) > 0)
        blind = self._blind_fault(now, reading, projected)
        return frozen if blind is None else blind

    def check_detections(
        self, now: float, reading: Detections, pose: Pose, speed: float
    ) -> str | None:
        """Return the fault of a list of boxes, if any. An empty one may always be true."""
        if reading.reach == math.inf:  # markers, which stay until they are changed
            return None
        data = reading.boxes
        must_change = len(reading.boxes) > 0
        if reading.vehicles is not None and len(reading.vehicles):
            if must_change:
                data = np.concatenate([data, reading.vehicles])
            else:  # a vehicle that exactly keeps pace looks the same
                data = reading.vehicles
                must_change = abs(data[0, BOX_VX] - speed) > SAME_SPEED
        must_change = must_change and not reading.in_map
        return self._frozen_fault(now, reading.stamp, data, pose, must_change)

    def _frozen_fault(
        self, now: float, stamp: float, data: Array, pose: Pose, must_change: bool
    ) -> str | None:
        """`must_change` says whether true data would change if the vehicle moved."""
        same = data.shape == self._data.shape and data.tobytes() == self._data.tobytes()
        if not same or stamp != self._stamp or not stamp:  # some drivers set no stamp
            self._stamp = stamp
            self._stamp_changed_at = now
        if not same:
            self._data = data
            self._data_changed_at = now
            self._pose = pose
            return None
        if now - self._stamp_changed_at > self._settings.timeout:
            return "the sensor is frozen: it repeats one message"
        if must_change and self._has_moved(pose) and now - self._data_changed_at > FROZEN_TIME:
            return "the sensor is frozen: its data stay the same while the vehicle moves"
        return None

    def _has_moved(self, pose: Pose) -> bool:
        x, y, yaw = pose
        old_x, old_y, old_yaw = self._pose
        turn = abs(math.remainder(yaw - old_yaw, math.tau))
        travel = math.dist((x, y), (old_x, old_y))
        travel += turn * self._settings.range / TURN_LEVER_DIVISOR
        return travel > FROZEN_TRAVEL * self._settings.tolerance

    def _blind_fault(
        self, now: float, reading: Scan | Cloud, projected: ProjectedScan
    ) -> str | None:
        coverage = _coverage(now, reading, projected)
        if isinstance(reading, Scan) and not coverage.usable:
            too_close = (reading.ranges == -math.inf) | (reading.ranges > 0)
            if too_close.mean() > COVERED_SHARE:
                return "the sensor is blind: every return is from the body, or too close"
        # A blind reading is not kept, so each is judged against the last that were sound.
        for before in self._recent:
            # Invalid beams are honest only from a lidar that sends them for no return.
            rarely_invalid = before.invalid < max(before.clear, RARE_SHARE * before.usable)
            lost_most = coverage.usable < MIN_USABLE_SHARE * before.usable
            if isinstance(reading, Scan) and rarely_invalid and lost_most:
                return "the sensor is blind: most of its beams have become invalid"
            all_gone = coverage.usable <= STRAY_SHARE * before.central
            if before.central >= MIN_CENTRAL_RETURNS and all_gone:
                return "the sensor is blind: its returns all vanished at once"
            if before.sectors >= ROOM_SECTORS and coverage.usable == coverage.clear:
                return "the sensor is blind: its returns on all sides vanished at once"
        self._recent.append(coverage)
        while now - self._recent[0].time > SUDDEN_TIME:
            self._recent.popleft()
        return None


def _coverage(now: float, reading: Scan | Cloud, projected: ProjectedScan) -> _Coverage:
    if isinstance(reading, Cloud):
        x, y = reading.points[:, POINT_X], reading.points[:, POINT_Y]
        ahead = int((np.abs(y) < x * math.tan(AHEAD_ANGLE)).sum())
        return _Coverage(now, usable=len(x), clear=0, invalid=0, central=ahead, sectors=0)
    count = len(reading.ranges)
    well_in_range = reading.ranges < WELL_IN_VIEW * reading.range_max
    central = np.flatnonzero(valid_beams(reading) & well_in_range)
    has_edges = abs(reading.angle_increment) * count < WELL_IN_VIEW * math.tau
    if has_edges:
        central = central[np.abs(2 * central / count - 1) < WELL_IN_VIEW]
    if not len(projected.points):  # they are all from the body
        central = central[:0]
    sectors = np.unique((central * (SECTORS * reading.angle_increment / math.tau)).astype(np.int64))
    usable = projected.ray_count
    clear = int(clear_beams(reading).sum())
    return _Coverage(now, usable, clear, count - usable, len(central), len(sectors))
