"""Arms of one length, clear of each other, from the lanes of a real map.

A map's lanes end at the next junction, which may be a metre away. An arm follows its road as far
as that junction or the first sharp bend, and runs on straight from there. Every line here starts
at the conflict area and leads outward.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence

import numpy as np

from bilevel_cav.model.geometry import along, arc_lengths, covered
from bilevel_cav.model.jit import Array
from bilevel_cav.model.road.junction import Lane

SHARPEST_BEND = math.radians(20)  # that a car takes within a lane of 3 m, over `BEND_LENGTH`
BEND_LENGTH = 6.0  # m
END_MARGIN = 1  # m short of a bend or an end, at which an arm stops following the map
SHORTEST_PIECE = 0.05  # m; maps are rounded to 0.01 m, so a shorter piece has no direction
SHARED_EDGE = 0.15  # m by which the lanes of a map may overlap
PROBES_PER_WIDTH = 4  # places tested for overlap, along one lane width


def thinned(line: Array) -> Array:
    """Drop the inner points that all but repeat the one before them, or the last."""
    lengths = arc_lengths(line)
    apart = np.minimum(np.diff(lengths)[:-1], lengths[-1] - lengths[1:-1]) >= SHORTEST_PIECE
    return line[np.concatenate([[True], apart, [True]])]


def headings(line: Array) -> Array:
    """Return the direction of each piece, unwrapped."""
    dx, dy = np.diff(line, axis=0).T
    return np.unwrap(np.arctan2(dy, dx))


def lay_arm(lines: Sequence[Array], follow: float, length: float) -> list[Array]:
    """Return one road's lanes at this length, true to the map for at most `follow` metres."""
    usable = min(follow, length - END_MARGIN, *map(_gentle_depth, lines))
    depth = max(usable - END_MARGIN, SHORTEST_PIECE)
    kept = [
        thinned(np.vstack([line[arc_lengths(line) < depth], along(line, np.array([depth]))]))
        for line in lines
    ]
    onward = sum(np.exp(1j * headings(line)[-1]) for line in kept)
    extension = (length - depth) * np.array([onward.real, onward.imag]) / abs(onward)
    return [np.vstack([line, line[-1] + extension]) for line in kept]


def overlapping(lanes: Sequence[Lane], apron: float) -> tuple[Lane, Lane] | None:
    """Return two lanes that share ground beyond the apron, where no tunnel parts their traffic."""
    surfaces = {lane.id: [lane.surface()] for lane in lanes}
    probes = {}
    for lane in lanes:
        line = lane.line[::-1] if lane.inbound else lane.line
        depths = np.arange(apron, lane.length, lane.width / PROBES_PER_WIDTH)
        middle = along(line, depths)
        ahead = along(line, depths + SHORTEST_PIECE) - middle
        side = ahead[:, ::-1] * (-1, 1) / SHORTEST_PIECE * (lane.width / 2 - SHARED_EDGE)
        probes[lane.id] = np.vstack([middle - side, middle, middle + side])
    for one, other in itertools.permutations(lanes, 2):
        if covered(probes[one.id], surfaces[other.id]).any():
            return one, other
    return None


def _gentle_depth(line: Array) -> float:
    """Return the distance to the line's first sharp bend, or else to its end."""
    lengths, directions = arc_lengths(line), headings(line)
    for corner in range(1, len(directions)):
        first = max(int(np.searchsorted(lengths, lengths[corner] - BEND_LENGTH)) - 1, 0)
        if np.ptp(directions[first : corner + 1]) > SHARPEST_BEND:
            return float(lengths[corner])
    return float(lengths[-1])
