"""A wide swing through a turn that is too tight to drive along its own line.

A lorry pulls out before a corner and comes back from the far lane after it. A car turns round in a
bulb. Both are found by least squares over the path's curvature, which keeps the body on the paving
and otherwise as near to the usual path as it can be.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from bilevel_cav.model.columns import PATH_CURVATURE, PATH_POSITION, PATH_X, PATH_Y, PATH_YAW
from bilevel_cav.model.geometry import covered, outlines
from bilevel_cav.model.jit import Array, kernel
from bilevel_cav.model.road.junction import Junction
from bilevel_cav.model.road.path import Path

CELLS_PER_LANE_WIDTH = 32
MOST_CELLS = 1500  # along a side of the field
KERB_MARGIN = 0.06  # lane widths that the body is to keep from the kerb
STEERING_MARGIN = 0.97  # of the greatest curvature, that is aimed for
INTERVALS = 20  # between the knots of the curvature
STEPS = 8  # in each interval
FINE_STEPS = 400  # likewise, for the answer
SIDE_POINTS = 8  # on each side of the body
# Weights of the residuals, which are in lane widths and radians.
END_WEIGHT, STEERING_WEIGHT, SMOOTHNESS_WEIGHT, NEARNESS_WEIGHT = 300.0, 100.0, 0.25, 0.08
KERB_WEIGHTS = (0.3, 10.0)  # in turn; a light one first lets the path find its way round
END_TOLERANCE = 1e-3  # lane widths and radians
MOST_EVALUATIONS = 60


class Body(NamedTuple):
    """All that a path depends on."""

    pivot_offset: float
    length: float
    width: float
    max_curvature: float


class PavingField:
    """The distance to the kerb, negative off the paving, up to `reach` from the conflict area."""

    def __init__(self, junction: Junction, reach: float) -> None:
        from scipy import ndimage

        area = junction.conflict_area
        self.lane_width = junction.lane_width
        self.origin: Array = area.min(axis=0) - reach
        extent = np.ptp(area, axis=0) + 2 * reach
        self.cell = max(self.lane_width / CELLS_PER_LANE_WIDTH, extent.max() / MOST_CELLS)
        shape = tuple(np.ceil(extent / self.cell).astype(int))
        points = self.origin + self.cell * np.indices(shape).reshape(2, -1).T
        lanes = [lane.surface(2 * reach) for lane in junction.layout.lanes]
        paved = covered(points, [*junction.shared_surface, *lanes]).reshape(shape)
        paved |= ndimage.binary_closing(paved)  # the cracks between lanes
        inside, outside = (ndimage.distance_transform_edt(each) for each in (paved, ~paved))
        self.distances: Array = self.cell * np.where(paved, inside - 0.5, 0.5 - outside)


def swing(usual: Path, first: int, last: int, body: Body, field: PavingField) -> Iterator[Array]:
    """Yield the pivot's positions along paths that differ from the usual one between two rows.

    Each joins the usual path at both. The caller checks that one can be driven.
    """
    from scipy.optimize import least_squares

    rows = np.ascontiguousarray(usual.points[first : last + 1])
    length = (last - first) * usual.step
    centre = np.array([[body.pivot_offset, 0.0, 0.0]])
    (ring,) = outlines(centre, body.length, body.width, per_side=SIDE_POINTS)
    terrain = field.distances, field.origin, field.cell, field.lane_width
    for variables in _guesses(rows, length, body.max_curvature):
        for kerb_weight in KERB_WEIGHTS:
            arguments = rows, length, ring, body.max_curvature, kerb_weight, *terrain
            variables = least_squares(
                _residuals,
                variables,
                _jacobian,
                max_nfev=MOST_EVALUATIONS,
                ftol=1e-4,
                args=arguments,
            ).x
        poses = _drive(variables, rows, length, body.max_curvature, FINE_STEPS)
        miss = rows[-1, : PATH_YAW + 1] - poses[-1]
        if np.abs(miss / (field.lane_width, field.lane_width, 1)).max() < END_TOLERANCE:
            share = np.linspace(0, 1, len(poses))[:, None]
            middle = poses[:, PATH_POSITION] + share * miss[PATH_POSITION]
            outer = usual.points[:, PATH_POSITION]
            yield np.concatenate([outer[:first], middle, outer[last + 1 :]])


def _guesses(rows: Array, length: float, max_curvature: float) -> Iterator[Array]:
    """Yield variables to start from: the usual path, and the same with a deep bulb in its turn.

    The variables are the inner knots' curvatures, in shares of the greatest, and last the
    logarithm of how much longer the path is.
    """
    shares = np.linspace(0, 1, len(rows))
    edges = (np.arange(INTERVALS) + 0.5) / INTERVALS
    turns = np.diff(np.interp(edges, shares, rows[:, PATH_YAW]))  # round each inner knot
    yield np.append(turns * INTERVALS / length / max_curvature, 0.0)
    turn = rows[-1, PATH_YAW] - rows[0, PATH_YAW]
    longer = length + 2 * abs(turn) / max_curvature
    half_arc = abs(turn) / max_curvature / longer / 2  # as a share of the path
    in_arc = np.abs(np.arange(1, INTERVALS) / INTERVALS - 0.5) <= half_arc
    yield np.append(np.sign(turn) * in_arc, math.log(longer / length))


@kernel
def _drive(variables: Array, rows: Array, length: float, max_curvature: float, steps: int) -> Array:
    """Return the poses from the first row on, with a curvature that is linear between the knots."""
    knots = np.empty(INTERVALS + 1)
    knots[0], knots[-1] = rows[0, PATH_CURVATURE], rows[-1, PATH_CURVATURE]
    knots[1:-1] = max_curvature * variables[:-1]
    step = length * math.exp(min(variables[-1], 3.0)) / (INTERVALS * steps)
    poses = np.empty((INTERVALS * steps + 1, 3))
    x, y, yaw = rows[0, PATH_X], rows[0, PATH_Y], rows[0, PATH_YAW]
    poses[0] = x, y, yaw
    for n in range(INTERVALS * steps):
        knot = n // steps
        slope = (knots[knot + 1] - knots[knot]) / steps  # for each step
        curvature = knots[knot] + (n % steps + 0.5) * slope
        turn = curvature * step
        chord = step * (1 - turn * turn / 24)
        heading = yaw + turn / 2 - slope * step / 12
        x += chord * math.cos(heading)
        y += chord * math.sin(heading)
        yaw += turn
        poses[n + 1] = x, y, yaw
    return poses


@kernel
def _distance_to_kerb(distances: Array, x: float, y: float) -> float:
    """Interpolate the field at a place that is given in cells."""
    x = min(max(x, 0.0), distances.shape[0] - 1.001)
    y = min(max(y, 0.0), distances.shape[1] - 1.001)
    i, j = int(x), int(y)
    near = distances[i, j] + (y - j) * (distances[i, j + 1] - distances[i, j])
    far = distances[i + 1, j] + (y - j) * (distances[i + 1, j + 1] - distances[i + 1, j])
    return near + (x - i) * (far - near)


@kernel
def _residuals(
    variables: Array,
    rows: Array,
    length: float,
    ring: Array,
    max_curvature: float,
    kerb_weight: float,
    distances: Array,
    origin: Array,
    cell: float,
    lane_width: float,
) -> Array:
    poses = _drive(variables, rows, length, max_curvature, STEPS)
    end = END_WEIGHT * (poses[-1] - rows[-1, : PATH_YAW + 1])
    end[:PATH_YAW] /= lane_width
    shares = variables[:-1]
    steering = STEERING_WEIGHT * np.maximum(np.abs(shares) - STEERING_MARGIN, 0.0)
    smoothness = SMOOTHNESS_WEIGHT * np.diff(np.concatenate((np.zeros(1), shares, np.zeros(1))))
    kerb = np.zeros(len(poses))
    nearness = np.empty((len(poses), 2))
    for n in range(len(poses)):
        x, y, yaw = poses[n]
        cos, sin = math.cos(yaw), math.sin(yaw)
        for k in range(len(ring)):
            ahead, left = ring[k]
            column = (x + ahead * cos - left * sin - origin[0]) / cell
            row = (y + ahead * sin + left * cos - origin[1]) / cell
            shortfall = KERB_MARGIN - _distance_to_kerb(distances, column, row) / lane_width
            kerb[n] += max(shortfall, 0.0) ** 2
        usual = rows[round(n * (len(rows) - 1) / (len(poses) - 1))]
        nearness[n] = x - usual[PATH_X], y - usual[PATH_Y]
    nearness *= NEARNESS_WEIGHT / lane_width
    kerb = kerb_weight * np.sqrt(kerb)
    return np.concatenate((end, steering, smoothness, kerb, nearness.ravel()))


def _jacobian(variables: Array, *arguments: object) -> Array:
    """By forward differences, with a step that is wide enough to bridge the field's cells."""
    step = 1e-4
    tried = variables + step * np.eye(len(variables) + 1, len(variables))
    *moved, here = (_residuals(each, *arguments) for each in tried)  # type: ignore[arg-type]
    return np.transpose(np.array(moved) - here) / step
