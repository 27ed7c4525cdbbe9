"""From a scan or a cloud to returns in the map, and to the space that was seen to be free."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from bilevel_cav.model.geometry import Pose
from bilevel_cav.model.jit import Array, Mask, kernel
from bilevel_cav.model.readings import Cloud, Mount, Scan
from bilevel_cav.model.rotation import matrix_of_angles
from bilevel_cav.model.settings.sensing import Sensing
from bilevel_cav.model.vehicle import VehicleType

FLOOR_SLOPE = 0.015  # rad by which a mount's pitch may be wrong
SECTORS = 1440  # of bearing, in which a cloud shows free space
NEAR_LIMIT = 0.9  # of `range_max`
RING = 0.05  # of the beams; so many with one range near the limit are no wall
AHEAD = 0.4  # rad to each side, which a sensor must cover to see the vehicle ahead


@dataclass(frozen=True, slots=True, eq=False)
class ProjectedScan:
    """One reading, seen from above, in the map frame."""

    time: float
    x: float  # of the sensor
    y: float
    points: Array  # returns from anything but the floor, the ceiling and the vehicle itself
    bearings: Array  # ascending, of the rays that say something, and repeated a turn to each side
    ranges: Array  # to which each of those rays is free
    near: float  # m, within which the sensor is blind
    tolerance: float  # m by which a return may be out of place
    blur: float  # rad, likewise
    looks_ahead: bool

    def sees_through(self, points: Array, size: float | Array) -> Mask:
        """Say at which of these points nothing of this size can have been."""
        offsets = points[:, :2] - (self.x, self.y)
        bearings, distances = np.arctan2(offsets[:, 1], offsets[:, 0]), np.hypot(*offsets.T)
        margins = self.tolerance + self.blur * distances
        spreads = np.minimum(margins / (distances + 1e-9), 1.0)
        first = np.searchsorted(self.bearings, bearings - spreads) - 1
        last = np.searchsorted(self.bearings, bearings + spreads)
        spacings = size / (distances + 1e-9)
        passed = _passed(self.bearings, self.ranges, first, last, distances + margins, spacings)
        return passed & (distances > self.near)


def valid_beams(scan: Scan) -> Mask:
    """Say which beams measured a range. Zero is none, whatever the least range is said to be."""
    return (scan.ranges > 0) & (scan.ranges >= scan.range_min) & ~clear_beams(scan)


def clear_beams(scan: Scan) -> Mask:
    """Say which beams met nothing. Not every driver sends +inf for them, as REP 117 asks."""
    return scan.ranges >= no_return_range(scan)


def no_return_range(scan: Scan) -> float:
    """Return the least range that stands for no return: `range_max`, or a ring just inside it."""
    far = scan.ranges[(scan.ranges >= NEAR_LIMIT * scan.range_max) & (scan.ranges < scan.range_max)]
    if len(far) and (far == far.max()).sum() >= max(RING * len(scan.ranges), 3):
        return float(far.max())
    return scan.range_max * (1 - 1e-6)  # ranges are single precision


def range_noise(scan: Scan) -> Array | None:
    """Return the standard deviation of a range, and what each metre adds to it in the distance.

    Both come from how rough the surfaces look, if any show. A cheap lidar is far worse far away.
    """
    ranges = np.where(valid_beams(scan), scan.ranges, math.nan)
    roughness = np.abs(np.diff(ranges, 2)) / (0.6745 * math.sqrt(6))
    known = np.isfinite(roughness)
    roughness, ranges = roughness[known], ranges[1:-1][known]
    if len(roughness) < 5:
        return None
    noise, far = np.median(roughness), np.argsort(ranges)[-max(len(ranges) // 4, 20) :]
    return np.array([noise, max(np.median(roughness[far]) - noise, 0.0) / ranges[far].mean()])


def project_scan(
    reading: Scan | Cloud,
    time: float,
    pose: Pose,
    tolerance: float,
    blur: float,
    mount: Mount,
    vehicle: VehicleType,
    settings: Sensing,
) -> ProjectedScan:
    """Place a reading that was taken with the body's centre at this pose."""
    rotation = matrix_of_angles(mount.roll, mount.pitch, mount.yaw)
    if isinstance(reading, Scan):
        rays, hit, looks_ahead = _beams(reading, rotation, settings.range)
        # A level lidar sees neither floor nor ceiling, so its height need not be known.
        has_height = abs(rotation[2, 2]) < math.cos(FLOOR_SLOPE)
    else:
        rays, hit = reading.points @ rotation.T, np.ones(len(reading.points), dtype=bool)
        has_height, looks_ahead = True, rotation[0, 0] > math.cos(AHEAD)
    flat, heights = rays[:, 0] + 1j * rays[:, 1], rays[:, 2] + mount.z
    ranges, lever = np.abs(flat), complex(mount.x, mount.y)
    margin = tolerance / 2
    own = np.abs(flat.real + mount.x) < vehicle.length / 2 + margin
    own &= np.abs(flat.imag + mount.y) < vehicle.width / 2 + margin
    floor = has_height & (heights < settings.floor + FLOOR_SLOPE * ranges)
    tells = ~own & ~(has_height & (heights > settings.ceiling))
    hit &= tells & ~floor & (ranges <= settings.range)

    turn = complex(math.cos(pose[2]), math.sin(pose[2]))
    origin, flat = complex(pose[0], pose[1]) + turn * lever, turn * flat
    points = _thinned(origin + flat[hit], settings.tolerance / 2)
    if isinstance(reading, Scan):
        bearings, near = np.angle(flat[tells]), reading.range_min
        order = np.argsort(bearings, kind="stable")
        bearings, free = bearings[order], ranges[tells][order]
    else:
        bearings, free = _sectors(np.angle(flat[tells]), ranges[tells], hit[tells])
        # Nearer than the floor shows, something low may be below the view.
        near = ranges[floor & tells if (floor & tells).any() else tells].min(initial=math.inf)
    bearings = np.concatenate([bearings - math.tau, bearings, bearings + math.tau])
    x, y = origin.real, origin.imag
    return ProjectedScan(
        time, x, y, points, bearings, np.tile(free, 3), near, tolerance, blur, looks_ahead
    )


def _beams(scan: Scan, rotation: Array, reach: float) -> tuple[Array, Mask, bool]:
    """Return the beams that say something, on the body's axes, and which of them hit a thing."""
    angles = scan.angle_min + scan.angle_increment * np.arange(len(scan.ranges))
    directions = np.column_stack([np.cos(angles), np.sin(angles)]) @ rotation[:, :2].T
    ahead = directions[directions[:, 0] > math.cos(1.5 * AHEAD), 1]
    looks_ahead = min(ahead.max(initial=0.0), -ahead.min(initial=0.0)) > math.sin(AHEAD)
    too_close, clear = scan.ranges == -math.inf, clear_beams(scan)
    ranges = np.where(too_close, scan.range_min, scan.ranges)
    ranges[clear] = min(scan.range_max, reach)
    tells = (valid_beams(scan) | too_close | clear) & np.isfinite(angles)
    looks_ahead &= tells.any()
    return directions[tells] * ranges[tells, None], ~clear[tells], bool(looks_ahead)


def _sectors(bearings: Array, ranges: Array, hit: Mask) -> tuple[Array, Array]:
    """Return the bearings seen, each free up to its first obstacle or as far as the floor shows."""
    sectors = ((bearings / math.tau + 0.5) * SECTORS).astype(np.int64) % SECTORS
    free = np.zeros(SECTORS)
    np.maximum.at(free, sectors, ranges)
    np.minimum.at(free, sectors[hit], ranges[hit])
    seen = np.flatnonzero(free)
    return ((seen + 0.5) / SECTORS - 0.5) * math.tau, free[seen]


def _thinned(points: NDArray[np.complex128], cell: float) -> Array:
    """Return the mean of the points in each cell of a grid."""
    keys = np.floor(points.real / cell) * 2**24 + np.floor(points.imag / cell)
    cells = np.unique(keys, return_inverse=True)[1]
    sums = np.column_stack([np.bincount(cells, points.real), np.bincount(cells, points.imag)])
    return sums / np.bincount(cells)[:, None]


@kernel
def _passed(
    bearings: Array,
    ranges: Array,
    first: NDArray[np.intp],
    last: NDArray[np.intp],
    beyond: Array,
    spacings: Array,
) -> Mask:
    """Say for which runs of rays all go far enough, and none is too far from the next."""
    passed = np.zeros(len(first), np.bool_)
    for i in range(len(first)):
        ray = first[i]
        if ray >= 0 and last[i] < len(bearings):
            while ray < last[i] and ranges[ray] > beyond[i]:
                if bearings[ray + 1] - bearings[ray] > spacings[i]:
                    break
                ray += 1
            passed[i] = ray == last[i] and ranges[ray] > beyond[i]
    return passed
