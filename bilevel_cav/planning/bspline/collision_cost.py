"""Posts sorted to the two sides of a way, and how hard they push on a body between them."""

from __future__ import annotations

import math

import numpy as np

from bilevel_cav.model.columns import PATH_X, PATH_Y
from bilevel_cav.model.jit import Array, Indices, kernel
from bilevel_cav.planning.frenet import COS, SIN, frame_of
from bilevel_cav.planning.obstacle_points import KEEP, LEFT, ROW, overhang
from bilevel_cav.planning.problem import Problem

PANEL = 8  # rows
Pose = tuple[float, float, float, float]  # the pivot's x and y, and the yaw's cosine and sine


def fence(problem: Problem, posts: Array, way: Array) -> tuple[Indices, Array]:
    """Sort the posts to the right and the left of a way, which is an offset for each row.

    The first result has a row for each of the route's, from `overhang` before the start: the index
    of its first post, that of its first post on the left, and that after its last. The second has
    a *panel* for each side of every `PANEL` of those rows: the two ends of a line that all their
    posts stand behind, and the most distance that any asks for.
    """
    frame = frame_of(problem.route.path)[problem.start : problem.end + 1]
    return _fence(frame, posts, way, *overhang(problem))


@kernel
def _fence(
    frame: Array, posts: Array, way: Array, behind: int, ahead: int
) -> tuple[Indices, Array]:
    rows, last, j = behind + len(way) + ahead, len(way) - 1, 0
    sides, panels = np.empty((rows, 3), np.int64), np.empty((rows // PANEL + 1, 2, 5))
    for row in range(rows):
        sides[row, 0] = j
        for side, bound in ((1, way[min(max(row - behind, 0), last)]), (2, math.inf)):
            while j < len(posts) and posts[j, ROW] == row - behind and posts[j, LEFT] < bound:
                j += 1
            sides[row, side] = j
    for n in range(len(panels)):
        i = min(max(PANEL * n + PANEL // 2 - behind, 0), last)
        cos, sin = frame[i, COS], frame[i, SIN]
        for side in range(2):
            sign, back, front, nearest, keep = 2 * side - 1, math.inf, -math.inf, math.inf, 0.0
            for row in range(PANEL * n, min(PANEL * (n + 1), rows)):
                for j in range(sides[row, side], sides[row, side + 1]):
                    x, y, keep = posts[j, PATH_X], posts[j, PATH_Y], max(keep, posts[j, KEEP])
                    back, front = min(back, x * cos + y * sin), max(front, x * cos + y * sin)
                    nearest = min(nearest, sign * (y * cos - x * sin))
            for column, along in ((0, back), (2, front)):
                panels[n, side, column] = along * cos - sign * nearest * sin
                panels[n, side, column + 1] = along * sin + sign * nearest * cos
            panels[n, side, 4] = keep if back <= front else -math.inf
    return sides, panels


@kernel
def penalty(depth: float) -> tuple[float, float]:
    """Return the paper's twice differentiable penalty and its slope, for a depth in margins."""
    if depth <= 0:
        return 0.0, 0.0
    if depth < 1:
        return depth**3, 3 * depth * depth
    return 3 * depth * (depth - 1) + 1, 6 * depth - 3


@kernel
def collision(
    posts: Array,
    sides: Indices,
    panels: Array,
    rows: tuple[int, int],
    pose: Pose,
    footprint: tuple[float, float, float],
    margins: tuple[float, float, float],
) -> tuple[float, float, float, float]:
    """Return the penalty of the posts on a range of rows, and its slopes by x, y and yaw.

    Each post pushes the rectangle from its own side, even from inside it. `margins` are the
    distance to keep on top of each post's own, the unit of depth, and the disorder within a row.
    """
    (x, y, cos, sin), (offset, length, width), (spare, unit, disorder) = pose, footprint, margins
    cost, by_ahead, by_aside, by_yaw, scale = 0.0, 0.0, 0.0, 0.0, 1 / unit
    for n in range(rows[0] // PANEL, (rows[1] - 1) // PANEL + 1):
        for side in range(2):
            sign, reach = 2 * side - 1, panels[n, side, 4] + spare
            back = sign * ((panels[n, side, 1] - y) * cos - (panels[n, side, 0] - x) * sin)
            front = sign * ((panels[n, side, 3] - y) * cos - (panels[n, side, 2] - x) * sin)
            if not min(back, front) < width / 2 + reach:
                continue
            for row in range(max(PANEL * n, rows[0]), min(PANEL * (n + 1), rows[1])):
                for k in range(sides[row, side + 1] - sides[row, side]):
                    j = sides[row, 1] + side - 1 + sign * k
                    dx, dy = posts[j, PATH_X] - x, posts[j, PATH_Y] - y
                    ahead, aside = dx * cos + dy * sin, dy * cos - dx * sin
                    beside = sign * aside - width / 2
                    if beside > reach + disorder:
                        break
                    if abs(ahead - offset) > length / 2 + reach:
                        continue
                    gap, along, across = _gap(ahead - offset, beside, length / 2)
                    value, push = penalty((posts[j, KEEP] + spare - gap) * scale)
                    along, across = push * scale * along, push * scale * across * sign
                    cost, by_ahead, by_aside = cost + value, by_ahead + along, by_aside + across
                    by_yaw += across * ahead - along * aside
    return cost, by_ahead * cos - by_aside * sin, by_ahead * sin + by_aside * cos, by_yaw


@kernel
def _gap(ahead: float, beside: float, half_length: float) -> tuple[float, float, float]:
    """Return the signed distance to a point `beside` the body's flank, and its two slopes."""
    beyond, sign = abs(ahead) - half_length, math.copysign(1.0, ahead)
    if beyond > 0 and beside > 0:
        gap = math.sqrt(beyond * beyond + beside * beside)
        return gap, sign * beyond / gap, beside / gap
    gap, along, across = (beyond, 1.0, 0.0) if beyond > beside else (beside, 0.0, 1.0)
    if gap < 0:  # a point that the body has passed over still pushes it back sideways
        gap -= beyond * beside / half_length
        along, across = along - beside / half_length, across - beyond / half_length
    return gap, sign * along, across
