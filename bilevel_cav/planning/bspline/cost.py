"""The cost of a B-spline of offsets, Eq. (31), and its gradient.

It is a quadratic part, of the reference and smoothness terms, plus penalties at sampled rows.
Throughout the package, `by_x` is the derivative of a cost by x.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from bilevel_cav.model.jit import Array, Indices, kernel
from bilevel_cav.model.vehicle import Footprint
from bilevel_cav.planning.bspline.collision_cost import PivotPose, collision_cost
from bilevel_cav.planning.bspline.feasibility_cost import limits_cost, tunnel_cost
from bilevel_cav.planning.frenet import (
    FRAME_COS,
    FRAME_CURVATURE,
    FRAME_CURVATURE_RATE,
    FRAME_SIN,
    FRAME_X,
    FRAME_Y,
)
from bilevel_cav.planning.limits import LIMIT_SHARE, Limits
from bilevel_cav.planning.spline import BASIS_D, BASIS_INDEX, BASIS_SECOND, BASIS_SLOPE, SUPPORT

# Penalties set in this far inside what the check demands, times the `margin_scale`.
CLEARANCE_MARGIN = 0.35  # of the clearance
LIMIT_MARGIN = 0.1  # of each limit

# A row of partial derivatives: the penalties' by the offsets and by the pose, and then the yaw's.
BY_D, BY_SLOPE, BY_SECOND, BY_X, BY_Y, BY_YAW, YAW_BY_D, YAW_BY_SLOPE = range(8)
PARTIAL_COLUMNS = 8


class CostInputs(NamedTuple):
    """All that the cost depends on, apart from the control points."""

    frame: Array  # the route's, on the problem's rows
    rates: Array
    basis: Array  # a `Spline`'s, as is the Hessian
    hessian: Array
    points: Array  # of `obstacle_points`
    point_ranges: Indices  # these two are the result of `assign_sides`
    group_bounds: Array
    tunnel: Array
    footprint: Footprint
    limits: Limits
    step: float
    stride: int  # rows from one sample to the next
    substeps: int  # poses tested for collision, from one sample to the next
    clearance: float
    weight: float  # of the penalties at one sample
    margin_scale: float  # 1 at first, and less when a retry must use more of the room


@kernel
def evaluate(inputs: CostInputs, control: Array, gradient: Array) -> float:
    """Return the cost of these control points, and write its gradient."""
    total = _quadratic_cost(inputs.hessian, control, gradient)
    partials = np.zeros((len(inputs.frame), PARTIAL_COLUMNS))
    total = _add_penalties(inputs, control, total, partials)
    _add_penalty_gradient(inputs, partials, gradient)
    return total


@kernel
def _quadratic_cost(hessian: Array, control: Array, gradient: Array) -> float:
    """Return half of control·hessian·control, and write its gradient. The Hessian is banded."""
    total = 0.0
    for j in range(len(control)):
        gradient[j] = 0.0
        for k in range(max(j + 1 - SUPPORT, 0), min(j + SUPPORT, len(control))):
            gradient[j] += hessian[j, k] * control[k]
        total += gradient[j] * control[j] / 2
    return total


@kernel
def _add_penalties(inputs: CostInputs, control: Array, total: float, partials: Array) -> float:
    """Return the total with every sample's penalties added, and write their partial derivatives."""
    frame = inputs.frame
    basis = inputs.basis
    rates = inputs.rates
    tunnel = inputs.tunnel
    points = inputs.points
    ranges = inputs.point_ranges
    bounds = inputs.group_bounds
    substeps = inputs.substeps
    body_rows = len(ranges) - len(frame) + 1  # whose points can be near the body at one row
    extra_clearance = CLEARANCE_MARGIN * inputs.margin_scale * inputs.clearance
    margins = (extra_clearance, inputs.clearance, inputs.step)
    limit_share = LIMIT_SHARE - LIMIT_MARGIN * inputs.margin_scale
    previous_pose = (0.0, 0.0, 0.0, 0.0)
    for i in range(0, len(frame), inputs.stride):
        first = int(basis[i, BASIS_INDEX])
        d = slope = second = 0.0
        for k in range(SUPPORT):
            d += basis[i, BASIS_D + k] * control[first + k]
            slope += basis[i, BASIS_SLOPE + k] * control[first + k]
            second += basis[i, BASIS_SECOND + k] * control[first + k]
        curvature = frame[i, FRAME_CURVATURE]
        on_route = (frame[i, FRAME_X], frame[i, FRAME_Y], frame[i, FRAME_COS], frame[i, FRAME_SIN])
        pose, partials[i, YAW_BY_D], partials[i, YAW_BY_SLOPE] = _offset_pose(
            on_route, curvature, d, slope
        )

        if 0 < i < len(frame) - 1:
            before = (rates[i] ** 2 - rates[i - 1] ** 2) / (2 * inputs.step)
            after = (rates[i + 1] ** 2 - rates[i] ** 2) / (2 * inputs.step)
            cost, partials[i, BY_D], partials[i, BY_SLOPE], partials[i, BY_SECOND] = limits_cost(
                (d, slope, second),
                (curvature, frame[i, FRAME_CURVATURE_RATE]),
                (rates[i], max(before, after), min(before, after)),
                inputs.limits,
                limit_share,
            )
            if len(tunnel):
                outside, partials[i, BY_X], partials[i, BY_Y], partials[i, BY_YAW] = tunnel_cost(
                    tunnel[i], pose, inputs.footprint, extra_clearance, inputs.clearance
                )
                cost += outside
            total += inputs.weight * cost

        for substep in range(substeps if i > 0 else 0):
            tested, move_shares, turn_shares = _interpolate(pose, previous_pose, substep / substeps)
            cost, by_x, by_y, by_yaw = collision_cost(
                points, ranges, bounds, (i, i + body_rows), tested, inputs.footprint, margins
            )
            total += inputs.weight * cost / substeps
            if cost != 0:
                for end in range(2):  # this sample, and the one before
                    row = i - end * inputs.stride
                    partials[row, BY_X] += by_x * move_shares[end] / substeps
                    partials[row, BY_Y] += by_y * move_shares[end] / substeps
                    partials[row, BY_YAW] += by_yaw * turn_shares[end] / substeps
        previous_pose = pose
    return total


@kernel
def _add_penalty_gradient(inputs: CostInputs, partials: Array, gradient: Array) -> None:
    """Carry the partial derivatives from the pose to the offsets, and on to the control points."""
    frame = inputs.frame
    basis = inputs.basis
    for i in range(0, len(frame), inputs.stride):
        by_yaw = partials[i, BY_YAW]
        by_d = partials[i, BY_D] + by_yaw * partials[i, YAW_BY_D]
        by_d += partials[i, BY_Y] * frame[i, FRAME_COS] - partials[i, BY_X] * frame[i, FRAME_SIN]
        by_slope = partials[i, BY_SLOPE] + by_yaw * partials[i, YAW_BY_SLOPE]
        by_second = partials[i, BY_SECOND]
        if by_d or by_slope or by_second:
            first = int(basis[i, BASIS_INDEX])
            for k in range(SUPPORT):
                gradient[first + k] += inputs.weight * (
                    by_d * basis[i, BASIS_D + k]
                    + by_slope * basis[i, BASIS_SLOPE + k]
                    + by_second * basis[i, BASIS_SECOND + k]
                )


@kernel
def _offset_pose(
    on_route: PivotPose, curvature: float, d: float, slope: float
) -> tuple[PivotPose, float, float]:
    """Return the pose at an offset from the route's, and its yaw's derivatives by d and slope."""
    x, y, cos, sin = on_route
    inverse_stretch = 1 / math.sqrt((1 - curvature * d) ** 2 + slope * slope)
    along = (1 - curvature * d) * inverse_stretch
    across = slope * inverse_stretch
    pose = (x - d * sin, y + d * cos, along * cos - across * sin, along * sin + across * cos)
    return pose, across * curvature * inverse_stretch, along * inverse_stretch


@kernel
def _interpolate(
    a: PivotPose, b: PivotPose, share: float
) -> tuple[PivotPose, tuple[float, float], tuple[float, float]]:
    """Return a pose between a and b, and how far it moves and turns with each of them."""
    if share == 0:
        return a, (1.0, 0.0), (1.0, 0.0)
    a_x, a_y, a_cos, a_sin = a
    b_x, b_y, b_cos, b_sin = b
    rest = 1 - share
    x, y = rest * a_x + share * b_x, rest * a_y + share * b_y
    cos, sin = rest * a_cos + share * b_cos, rest * a_sin + share * b_sin
    norm = math.sqrt(cos * cos + sin * sin)
    turn_share = share * (b_cos * cos + b_sin * sin) / norm**2
    return (x, y, cos / norm, sin / norm), (rest, share), (1 - turn_share, turn_share)
