"""The paper's problem P2: the cost of a B-spline of offsets, and its gradient."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from bilevel_cav.model.columns import PATH_X, PATH_Y
from bilevel_cav.model.jit import Array, Indices, kernel
from bilevel_cav.planning.bspline.collision_cost import Pose, collision, penalty
from bilevel_cav.planning.frenet import BEND, BEND_RATE, COS, SIN
from bilevel_cav.planning.limits import LIMIT_SHARE, Limits

# Penalties set in this far inside what the check demands, times the `slack`.
SPARE_CLEARANCE = 0.35
SPARE_LIMIT = 0.1
LIMIT_SCALE = 0.3  # passing a limit by this share costs as much as touching an obstacle


class Terms(NamedTuple):
    """All that the cost depends on, apart from the control points."""

    frame: Array  # the route's, on the problem's rows
    rates: Array
    basis: Array  # a `Spline`'s, as is the stiffness
    stiffness: Array  # the smoothness and reference terms are half of c·stiffness·c
    posts: Array
    sides: Indices  # these two are the result of `fence`
    panels: Array
    tunnel: Array
    footprint: tuple[float, float, float]
    limits: Limits
    step: float
    stride: int  # rows from one sample to the next
    splits: int  # poses tested against the posts, from one sample to the next
    clearance: float
    weight: float  # of the penalties at one sample
    slack: float  # 1 at first, and less when a retry must use more of the room


@kernel
def evaluate(terms: Terms, control: Array, gradient: Array) -> float:
    """Return the cost of these control points, and write its gradient."""
    frame, basis, stiffness, rates = terms.frame, terms.basis, terms.stiffness, terms.rates
    posts, sides, panels, tunnel = terms.posts, terms.sides, terms.panels, terms.tunnel
    span, spare = len(sides) - len(frame) + 1, SPARE_CLEARANCE * terms.slack * terms.clearance
    margins, total = (spare, terms.clearance, terms.step), 0.0
    for j in range(len(control)):
        gradient[j] = 0.0
        for k in range(max(j - 3, 0), min(j + 4, len(control))):
            gradient[j] += stiffness[j, k] * control[k]
        total += gradient[j] * control[j] / 2

    # By row: the slopes of the penalties by d, d', d'', x, y and yaw, and of the yaw by d and d'.
    slopes, former = np.zeros((len(frame), 8)), (0.0, 0.0, 0.0, 0.0)
    for i in range(0, len(frame), terms.stride):
        first, d, slope, second = int(basis[i, 0]), 0.0, 0.0, 0.0
        for k in range(4):
            d += basis[i, 1 + k] * control[first + k]
            slope += basis[i, 5 + k] * control[first + k]
            second += basis[i, 9 + k] * control[first + k]
        bend, cos, sin = frame[i, BEND], frame[i, COS], frame[i, SIN]
        inverse = 1 / math.sqrt((1 - bend * d) ** 2 + slope * slope)
        along, across = (1 - bend * d) * inverse, slope * inverse
        slopes[i, 6], slopes[i, 7] = across * bend * inverse, along * inverse
        x, y = frame[i, PATH_X] - d * sin, frame[i, PATH_Y] + d * cos
        pose = (x, y, along * cos - across * sin, along * sin + across * cos)

        if 0 < i < len(frame) - 1:
            before = (rates[i] ** 2 - rates[i - 1] ** 2) / (2 * terms.step)
            after = (rates[i + 1] ** 2 - rates[i] ** 2) / (2 * terms.step)
            cost, slopes[i, 0], slopes[i, 1], slopes[i, 2] = _feasibility(
                (d, slope, second),
                (bend, frame[i, BEND_RATE]),
                (rates[i], max(before, after), min(before, after)),
                terms.limits,
                LIMIT_SHARE - SPARE_LIMIT * terms.slack,
            )
            if len(tunnel):
                strayed, slopes[i, 3], slopes[i, 4], slopes[i, 5] = _straying(
                    tunnel[i], pose, terms.footprint, spare, terms.clearance
                )
                cost += strayed
            total += terms.weight * cost

        for split in range(terms.splits if i else 0):
            between, moves, turns = _between(pose, former, split / terms.splits)
            cost, by_x, by_y, by_yaw = collision(
                posts, sides, panels, (i, i + span), between, terms.footprint, margins
            )
            total += terms.weight * cost / terms.splits
            for end in range(2 if cost else 0):
                row = i - end * terms.stride
                slopes[row, 3] += by_x * moves[end] / terms.splits
                slopes[row, 4] += by_y * moves[end] / terms.splits
                slopes[row, 5] += by_yaw * turns[end] / terms.splits
        former = pose

    for i in range(0, len(frame), terms.stride):
        by_d = slopes[i, 0] + slopes[i, 5] * slopes[i, 6]
        by_d += slopes[i, 4] * frame[i, COS] - slopes[i, 3] * frame[i, SIN]
        by_slope, by_second = slopes[i, 1] + slopes[i, 5] * slopes[i, 7], slopes[i, 2]
        for k in range(4 if by_d or by_slope or by_second else 0):
            gradient[int(basis[i, 0]) + k] += terms.weight * (
                by_d * basis[i, 1 + k] + by_slope * basis[i, 5 + k] + by_second * basis[i, 9 + k]
            )
    return total


@kernel
def _between(
    a: Pose, b: Pose, share: float
) -> tuple[Pose, tuple[float, float], tuple[float, float]]:
    """Return a pose on the way from a to b, and how far it moves and turns with each of them."""
    if share == 0:
        return a, (1.0, 0.0), (1.0, 0.0)
    rest = 1 - share
    cos, sin = rest * a[2] + share * b[2], rest * a[3] + share * b[3]
    norm = math.sqrt(cos * cos + sin * sin)
    turn = share * (b[2] * cos + b[3] * sin) / norm**2
    pose = (rest * a[0] + share * b[0], rest * a[1] + share * b[1], cos / norm, sin / norm)
    return pose, (rest, share), (1 - turn, turn)


@kernel
def _straying(
    box: Array, pose: Pose, footprint: tuple[float, float, float], spare: float, unit: float
) -> tuple[float, float, float, float]:
    """Return the penalty of corners outside the tunnel's box, and its slopes by x, y and yaw.

    Lengthwise, the box bounds the time at which the body is somewhere.
    """
    (x, y, cos, sin), (offset, length, width) = pose, footprint
    cost, by_x, by_y, by_yaw = 0.0, 0.0, 0.0, 0.0
    for corner in range(4):
        ahead, aside = offset + length * (corner // 2 - 0.5), width * (corner % 2 - 0.5)
        dx, dy = ahead * cos - aside * sin, ahead * sin + aside * cos
        ux, uy = box[COS], box[SIN]
        for axis in range(2):
            reach = (x + dx - box[PATH_X]) * ux + (y + dy - box[PATH_Y]) * uy
            value, push = penalty((abs(reach) + spare - box[4 + axis]) / unit)
            push = math.copysign(push / unit, reach)
            cost, by_x, by_y = cost + value, by_x + push * ux, by_y + push * uy
            by_yaw += push * (dx * uy - dy * ux)
            ux, uy = -uy, ux
    return cost, by_x, by_y, by_yaw


@kernel
def _feasibility(
    offsets: tuple[float, float, float],
    bends: tuple[float, float],
    timing: tuple[float, float, float],
    limits: Limits,
    share: float,
) -> tuple[float, float, float, float]:
    """Return the penalty on steering, speed and accelerations, and its slopes by the offsets.

    `timing` is the station rate, and its highest and lowest rate of change about this row.
    """
    d, slope, second = offsets
    bend, bend_rate = bends
    rate, gain, loss = timing
    run, shrink = 1 - bend * d, bend_rate * d + bend * slope
    stretch = math.sqrt(run * run + slope * slope)
    inverse, squared = 1 / stretch, rate * rate
    turn, growth = run * second + slope * shrink, slope * second - run * shrink
    curvature = (bend + turn * inverse**2) * inverse
    lateral, surge = squared * stretch**2 * curvature, squared * growth * inverse

    steering, by_curvature = _excess(curvature, bend, limits[0], share)
    speeding, by_speed = _excess(rate * stretch, rate, limits[1], share)
    cornering, by_lateral = _excess(lateral, squared * bend, limits[2], share)
    pushing, by_gain = _excess(max(stretch * gain + surge, 0.0), max(gain, 0.0), limits[3], share)
    braking, by_loss = _excess(min(stretch * loss + surge, 0.0), min(loss, 0.0), limits[4], share)

    by_curvature += by_lateral * squared * stretch**2
    by_turn, by_growth = by_curvature * inverse**3, (by_gain + by_loss) * squared * inverse
    by_stretch = by_speed * rate + by_gain * gain + by_loss * loss
    by_stretch += (2 * by_lateral * lateral - (by_gain + by_loss) * surge) * inverse
    by_stretch -= by_curvature * (bend + 3 * turn * inverse**2) * inverse**2
    by_run = by_stretch * run * inverse + by_turn * second - by_growth * shrink
    by_shrink = by_turn * slope - by_growth * run
    return (
        steering + speeding + cornering + pushing + braking,
        by_shrink * bend_rate - by_run * bend,
        by_stretch * slope * inverse + by_turn * shrink + by_growth * second + by_shrink * bend,
        by_turn * run + by_growth * slope,
    )


@kernel
def _excess(value: float, own: float, limit: float, share: float) -> tuple[float, float]:
    """Penalise a magnitude above a share of its limit, or above the route's own if that is more."""
    excess = abs(value) - max(share * limit, abs(own))
    if excess <= 0:
        return 0.0, 0.0
    cost, slope = penalty(excess / (LIMIT_SCALE * limit))
    return cost, math.copysign(slope / (LIMIT_SCALE * limit), value)
