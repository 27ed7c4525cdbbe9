"""The terms of the cost that the paper lacks: the vehicle's limits, and the tunnel's bounds."""

from __future__ import annotations

import math

from bilevel_cav.model.jit import Array, kernel
from bilevel_cav.model.vehicle import Footprint
from bilevel_cav.planning.bspline.collision_cost import PivotPose, penalty
from bilevel_cav.planning.limits import (
    TUNNEL_COS,
    TUNNEL_HALF_LENGTH,
    TUNNEL_HALF_WIDTH,
    TUNNEL_SIN,
    TUNNEL_X,
    TUNNEL_Y,
    Limits,
)

LIMIT_SCALE = 0.3  # passing a limit by this share costs as much as touching an obstacle


@kernel
def tunnel_cost(
    box: Array, pose: PivotPose, footprint: Footprint, margin: float, depth_unit: float
) -> tuple[float, float, float, float]:
    """Return the penalty of corners outside the tunnel's box, and its derivatives by x, y and yaw.

    It sets in a margin inside the box. Lengthwise, the box bounds when the body is somewhere.
    """
    x, y, cos, sin = pose
    pivot_offset, length, width = footprint
    cost = by_x = by_y = by_yaw = 0.0
    for corner in range(4):
        ahead = pivot_offset + length * (corner // 2 - 0.5)
        left = width * (corner % 2 - 0.5)
        dx, dy = ahead * cos - left * sin, ahead * sin + left * cos
        axis_x, axis_y = box[TUNNEL_COS], box[TUNNEL_SIN]
        for half_size in range(TUNNEL_HALF_LENGTH, TUNNEL_HALF_WIDTH + 1):
            position = (x + dx - box[TUNNEL_X]) * axis_x + (y + dy - box[TUNNEL_Y]) * axis_y
            value, by_depth = penalty((abs(position) + margin - box[half_size]) / depth_unit)
            by_position = math.copysign(by_depth / depth_unit, position)
            cost += value
            by_x += by_position * axis_x
            by_y += by_position * axis_y
            by_yaw += by_position * (dx * axis_y - dy * axis_x)
            axis_x, axis_y = -axis_y, axis_x
    return cost, by_x, by_y, by_yaw


@kernel
def limits_cost(
    offsets: tuple[float, float, float],
    route_shape: tuple[float, float],
    timing: tuple[float, float, float],
    limits: Limits,
    share: float,
) -> tuple[float, float, float, float]:
    """Return the penalty on steering, speed and accelerations, and its derivatives by the offsets.

    `route_shape` is the route's curvature and its rate. `timing` is the station rate, and its
    highest and lowest rate of change about this row. Penalties set in at a share of each limit.
    """
    d, slope, second = offsets
    route_curvature, route_curvature_rate = route_shape
    rate, rate_gain, rate_loss = timing
    max_curvature, max_speed, max_lateral, max_acceleration, max_braking = limits

    # The path's shape, in the terms of `frenet`. The growth is half the rate of stretch².
    along = 1 - route_curvature * d
    along_loss = route_curvature_rate * d + route_curvature * slope
    stretch = math.sqrt(along * along + slope * slope)
    inverse = 1 / stretch
    turn = along * second + slope * along_loss
    growth = slope * second - along * along_loss
    curvature = (route_curvature + turn * inverse**2) * inverse

    # Its motion. The surge is the acceleration that comes of a changing stretch.
    rate_squared = rate * rate
    lateral = rate_squared * stretch**2 * curvature
    route_lateral = rate_squared * route_curvature
    surge = rate_squared * growth * inverse
    gain = max(stretch * rate_gain + surge, 0.0)
    loss = min(stretch * rate_loss + surge, 0.0)

    steering, by_curvature = _excess_cost(curvature, route_curvature, max_curvature, share)
    speeding, by_speed = _excess_cost(rate * stretch, rate, max_speed, share)
    cornering, by_lateral = _excess_cost(lateral, route_lateral, max_lateral, share)
    accelerating, by_gain = _excess_cost(gain, max(rate_gain, 0.0), max_acceleration, share)
    braking, by_loss = _excess_cost(loss, min(rate_loss, 0.0), max_braking, share)
    cost = steering + speeding + cornering + accelerating + braking

    # The chain rule, back through the steps above.
    by_surge = by_gain + by_loss
    by_curvature += by_lateral * rate_squared * stretch**2
    by_turn = by_curvature * inverse**3
    by_growth = by_surge * rate_squared * inverse
    by_stretch = by_speed * rate + by_gain * rate_gain + by_loss * rate_loss
    by_stretch += (2 * by_lateral * lateral - by_surge * surge) * inverse
    by_stretch -= by_curvature * (route_curvature + 3 * turn * inverse**2) * inverse**2
    by_along = by_stretch * along * inverse + by_turn * second - by_growth * along_loss
    by_along_loss = by_turn * slope - by_growth * along
    by_d = by_along_loss * route_curvature_rate - by_along * route_curvature
    by_slope = by_stretch * slope * inverse + by_turn * along_loss + by_growth * second
    by_slope += by_along_loss * route_curvature
    by_second = by_turn * along + by_growth * slope
    return cost, by_d, by_slope, by_second


@kernel
def _excess_cost(value: float, on_route: float, limit: float, share: float) -> tuple[float, float]:
    """Penalise a magnitude above a share of its limit, or above the route's own if that is more."""
    excess = abs(value) - max(share * limit, abs(on_route))
    if excess <= 0:
        return 0.0, 0.0
    cost, by_depth = penalty(excess / (LIMIT_SCALE * limit))
    return cost, math.copysign(by_depth / (LIMIT_SCALE * limit), value)
