"""From a scan or a cloud to returns in the map, and to the space that was seen to be free."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from bilevel_cav.model.geometry import Pose
from bilevel_cav.model.jit import Array, Mask, kernel
from bilevel_cav.model.readings import Cloud, Mount, Scan
from bilevel_cav.model.rotation import matrix_of_angles
from bilevel_cav.model.settings.sensing import Sensing
from bilevel_cav.model.vehicle import VehicleType
from bilevel_cav.perception.beams import clear_beams, valid_beams
from bilevel_cav.perception.boxes import POINT_X, POINT_XY, POINT_Y, POINT_Z

PITCH_ERROR = 0.015  # rad by which a mount's pitch may be wrong
CLOUD_SECTORS = 1440  # of bearing, in which a cloud shows free space
AHEAD_ANGLE = 0.4  # rad to each side, which a sensor must cover to see the vehicle ahead
FORWARD_ANGLE = 1.5 * AHEAD_ANGLE  # rad to each side; only these beams count toward that
BODY_MARGIN = 0.5  # tolerances round the body, within which a return is its own
GRID_CELL = 0.5  # tolerances; the returns in one cell are merged
GRID_ROWS = 2**24  # more than any scan spans, so that a cell's two indices make one key
RAY_COPIES = 3  # each ray is listed a turn to each side too, so that no search wraps
MAX_SPREAD = 1.0  # rad to each side of a point, of the rays that must pass it
EPSILON = 1e-9  # m, which keeps a point on the sensor from dividing by zero

Complexes = NDArray[np.complex128]  # points or vectors in the plane, as x + iy


@dataclass(frozen=True, slots=True, eq=False)
class ProjectedScan:
    """One reading, seen from above, in the map frame."""

    time: float
    x: float  # of the sensor
    y: float
    points: Array  # returns from anything but the floor, the ceiling and the vehicle itself
    bearings: Array  # ascending, of the usable rays; see RAY_COPIES
    ranges: Array  # to which each of those rays is free
    min_range: float  # m, within which the sensor is blind
    tolerance: float  # m by which a return may be out of place
    blur: float  # rad, likewise
    looks_ahead: bool

    @property
    def ray_count(self) -> int:
        return len(self.bearings) // RAY_COPIES

    def sees_through(self, points: Array, size: float | Array) -> Mask:
        """Say at which of these points, or boxes' centres, nothing of this size can have been."""
        dx, dy = (points[:, POINT_XY] - (self.x, self.y)).T
        bearings = np.arctan2(dy, dx)
        distances = np.hypot(dx, dy)
        margins = self.tolerance + self.blur * distances
        spreads = np.minimum(margins / (distances + EPSILON), MAX_SPREAD)
        first = np.searchsorted(self.bearings, bearings - spreads) - 1
        last = np.searchsorted(self.bearings, bearings + spreads)
        spacings = size / (distances + EPSILON)
        passed = _passed(self.bearings, self.ranges, first, last, distances + margins, spacings)
        return passed & (distances > self.min_range)


def project_scan(
    reading: Scan | Cloud,
    time: float,
    pose: Pose,
    tolerance: float,
    blur: float,
    mount: Mount,
    vehicle: VehicleType | None,
    settings: Sensing,
) -> ProjectedScan:
    """Place a reading that was taken with the body's centre at this pose."""
    rotation = matrix_of_angles(mount.roll, mount.pitch, mount.yaw)
    if isinstance(reading, Scan):
        rays, hit, looks_ahead = _scan_rays(reading, rotation, settings.range)
        # A level lidar sees neither floor nor ceiling, so its height need not be known.
        has_height = abs(rotation[POINT_Z, POINT_Z]) < math.cos(PITCH_ERROR)
    else:
        rays = reading.points @ rotation.T
        hit = np.ones(len(reading.points), dtype=bool)
        looks_ahead = rotation[POINT_X, POINT_X] > math.cos(AHEAD_ANGLE)
        has_height = True
    flat_rays = rays[:, POINT_X] + 1j * rays[:, POINT_Y]
    heights = rays[:, POINT_Z] + mount.z
    ranges = np.abs(flat_rays)
    on_floor = has_height & (heights < settings.floor + PITCH_ERROR * ranges)
    usable = ~(has_height & (heights > settings.ceiling))
    if vehicle is not None:
        usable &= ~_on_body(flat_rays, mount, vehicle, BODY_MARGIN * tolerance)
    hit &= usable & ~on_floor & (ranges <= settings.range)

    x, y, yaw = pose
    heading = complex(math.cos(yaw), math.sin(yaw))
    sensor = complex(x, y) + heading * complex(mount.x, mount.y)
    map_rays = heading * flat_rays
    points = _thinned(sensor + map_rays[hit], GRID_CELL * settings.tolerance)
    bearings = np.angle(map_rays[usable])
    if isinstance(reading, Scan):
        order = np.argsort(bearings, kind="stable")
        bearings = bearings[order]
        free_ranges = ranges[usable][order]
        min_range = reading.range_min
    else:
        bearings, free_ranges = _free_sectors(bearings, ranges[usable], hit[usable])
        # Nearer than the floor shows, something low may be below the view.
        seen_floor = on_floor & usable
        min_range = ranges[seen_floor if seen_floor.any() else usable].min(initial=math.inf)
    return ProjectedScan(
        time,
        sensor.real,
        sensor.imag,
        points,
        np.concatenate([bearings - math.tau, bearings, bearings + math.tau]),
        np.tile(free_ranges, RAY_COPIES),
        min_range,
        tolerance,
        blur,
        looks_ahead,
    )


def _on_body(rays: Complexes, mount: Mount, vehicle: VehicleType, margin: float) -> Mask:
    """Say which rays, on the body's axes, end on the body that carries the sensor."""
    within_length = np.abs(rays.real + mount.x) < vehicle.length / 2 + margin
    within_width = np.abs(rays.imag + mount.y) < vehicle.width / 2 + margin
    return within_length & within_width


def _scan_rays(scan: Scan, rotation: Array, max_range: float) -> tuple[Array, Mask, bool]:
    """Return the usable beams on the body's axes, which of them hit, and if they cover ahead."""
    directions, finite, covers_ahead = _beam_directions(
        scan.angle_min, scan.angle_increment, len(scan.ranges), tuple(rotation[:, POINT_XY].flat)
    )
    too_close = scan.ranges == -math.inf
    clear = clear_beams(scan)
    ranges = np.where(too_close, scan.range_min, scan.ranges)
    ranges[clear] = min(scan.range_max, max_range)
    usable = (valid_beams(scan) | too_close | clear) & finite
    rays = directions.compress(usable, axis=0) * ranges[usable, None]
    return rays, ~clear[usable], covers_ahead and bool(usable.any())


@lru_cache(maxsize=16)
def _beam_directions(
    angle_min: float, increment: float, count: int, axes: tuple[float, ...]
) -> tuple[Array, Mask, bool]:
    """Return each beam's unit vector, which are finite, and whether they cover ahead.

    `axes` holds the first two columns of the mount's rotation, row by row.
    """
    angles = angle_min + increment * np.arange(count)
    directions = np.column_stack([np.cos(angles), np.sin(angles)]) @ np.reshape(axes, (3, 2)).T
    leftward = directions[directions[:, POINT_X] > math.cos(FORWARD_ANGLE), POINT_Y]
    half_view = min(leftward.max(initial=0.0), -leftward.min(initial=0.0))
    return directions, np.isfinite(angles), bool(half_view > math.sin(AHEAD_ANGLE))


def _free_sectors(bearings: Array, ranges: Array, hit: Mask) -> tuple[Array, Array]:
    """Return the bearings seen, each free up to its first obstacle or as far as the floor shows."""
    sectors = ((bearings / math.tau + 0.5) * CLOUD_SECTORS).astype(np.int64) % CLOUD_SECTORS
    free = np.zeros(CLOUD_SECTORS)
    np.maximum.at(free, sectors, ranges)
    np.minimum.at(free, sectors[hit], ranges[hit])
    seen = np.flatnonzero(free)
    return ((seen + 0.5) / CLOUD_SECTORS - 0.5) * math.tau, free[seen]


def _thinned(points: Complexes, cell: float) -> Array:
    """Return the mean of the points in each cell of a grid."""
    keys = np.floor(points.real / cell) * GRID_ROWS + np.floor(points.imag / cell)
    _, cells = np.unique(keys, return_inverse=True)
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
