"""Arms of one length, clear of each other, from the lanes of a real map.

An arm follows its road, through the junctions beyond, as far as the longest vehicle can keep its
lane. Past that, and past the map's edge, it runs on straight. An arm that would then meet another
leaves the map sooner, or bends away. Every line here starts at the junction and leads outward.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bilevel_cav.model.geometry import along, arc_lengths, polygon_distances
from bilevel_cav.model.jit import Array
from bilevel_cav.model.vehicle import VehicleType

SHORTEST_PIECE = 0.05  # m; maps are rounded to 0.01 m, so a shorter piece has no direction
SAMPLE = 0.5  # m between the points of a line that is being laid
TOLERANCE = 0.01  # m by which a finished line may leave those points
SMOOTHINGS = (1.5, 3.0, 5.0, 8.0, 12.0)  # m, the standard deviations tried on a road's bends
WIDEST_MOUTH_TURN = math.radians(8)  # by which smoothing may turn an arm where it begins
WIDEST_TURN = math.radians(100)  # of a whole arm; any more could lead back to the junction
LEAST_SLACK = 0.1  # m beside a vehicle in its lane
RADIUS_MARGIN = 1.2
SHARED_EDGE = 0.15  # m by which the lanes of a map may overlap
SPREADING = 6.0  # m of road, for each metre by which overlapping lanes are moved apart
SIDE_BY_SIDE = 0.5  # m; carriageways with no more between them are one
USUAL_OVERLAP = 12.0  # m from the junction, within which arms may overlap as the map has them
BEND_RADIUS = 40.0  # m, at least, with which an arm bends away from another
DEPTHS = (math.inf, 60.0, 30.0, 10.0, 0.0)  # m of its road that an arm follows
BENDS = tuple(map(math.radians, (0, 15, -15, 35, -35, 60, -60)))


@dataclass(frozen=True, eq=False)
class MapLane:
    id: str
    inbound: bool
    width: float
    speed_limit: float | None
    line: Array  # as far as the map has its road

    @property
    def bearing(self) -> float:
        return float(headings(self.line)[0])


Carriageway = Sequence[MapLane]  # the lanes of one direction, from the middle of the road outward
Road = Sequence[Carriageway]  # one or two
Lines = dict[str, Array]  # by the lane's id


class _Choice(NamedTuple):
    joined: bool  # whether both carriageways follow the first one's line
    depth: float
    bend: float


CHOICES = [_Choice(False, math.inf, 0.0)]
CHOICES += [_Choice(True, depth, bend) for bend in BENDS for depth in DEPTHS]


def thinned(line: Array) -> Array:
    """Drop the inner points that all but repeat the one before them, or the last."""
    lengths = arc_lengths(line)
    apart = np.minimum(np.diff(lengths)[:-1], lengths[-1] - lengths[1:-1]) >= SHORTEST_PIECE
    return line[np.concatenate([[True], apart, [True]])]


def headings(line: Array) -> Array:
    """Return the direction of each piece, unwrapped."""
    dx, dy = np.diff(line, axis=0).T
    return np.unwrap(np.arctan2(dy, dx))


def lay_arms(
    roads: Sequence[Road], outline: Array, length: float, vehicles: Sequence[VehicleType]
) -> tuple[Lines, float]:
    """Return each lane's line, and the distance from the outline within which lanes overlap."""
    widths = {lane.id: lane.width for road in roads for way in road for lane in way}
    laid = {
        (n, 0): _Arm(road, CHOICES[0], length, vehicles, outline) for n, road in enumerate(roads)
    }
    chosen = [0] * len(roads)
    overlaps: dict[tuple[tuple[int, int], ...], float] = {}

    def overlap(choices: Sequence[int], first: int, second: int) -> float:
        keys = (first, choices[first]), (second, choices[second])
        for n, choice in set(keys) - laid.keys():
            laid[n, choice] = _Arm(roads[n], CHOICES[choice], length, vehicles, outline)
        if keys not in overlaps:
            overlaps[keys] = laid[keys[0]].overlap(laid[keys[1]], widths)
        return overlaps[keys]

    pairs = list(itertools.combinations_with_replacement(range(len(roads)), 2))

    def badness(choices: Sequence[int]) -> tuple[int, int]:
        excess = sum(max(overlap(choices, *pair) - USUAL_OVERLAP, 0.0) for pair in pairs)
        return math.ceil(excess), sum(choices)

    while badness(chosen)[0]:
        clashing = {n for pair in pairs if overlap(chosen, *pair) > USUAL_OVERLAP for n in pair}
        best = chosen
        for choice, n in itertools.product(range(len(CHOICES)), sorted(clashing)):
            best = min(best, [*chosen[:n], choice, *chosen[n + 1 :]], key=badness)
            if not badness(best)[0]:
                break
        if best == chosen:
            break
        chosen = best
    lines = {k: line for key in enumerate(chosen) for k, line in laid[key].lines.items()}
    deepest = max(overlap(chosen, *pair) for pair in pairs)
    return {name: _simplified(line) for name, line in lines.items()}, deepest


class _Arm:
    """One way to lay a road."""

    def __init__(
        self,
        road: Road,
        choice: _Choice,
        length: float,
        vehicles: Sequence[VehicleType],
        outline: Array,
    ) -> None:
        from scipy.spatial import cKDTree

        bundles = road
        if choice.joined or _are_side_by_side(road):
            bundles = [[lane for way in road for lane in way]]
        self.lines: Lines = {}
        for lanes in bundles:
            self.lines |= _parallel_lines(lanes, choice, length, vehicles)
        self._depths = {k: polygon_distances(line, outline) for k, line in self.lines.items()}
        self._trees = {name: cKDTree(line) for name, line in self.lines.items()}

    def overlap(self, other: _Arm, widths: dict[str, float]) -> float:
        """Return how far from the junction a lane of each still share ground."""
        deepest = 0.0
        for name, other_name in itertools.product(self.lines, other.lines):
            if name != other_name:
                least = (widths[name] + widths[other_name]) / 2 - SHARED_EDGE
                gaps, _ = other._trees[other_name].query(
                    self.lines[name], distance_upper_bound=least
                )
                deepest = max(deepest, self._depths[name][gaps < least].max(initial=0.0))
        return float(deepest)


def _are_side_by_side(road: Road) -> bool:
    if len(road) < 2:
        return False
    first, second = (way[0] for way in road)
    depths = np.array([0.0, min(arc_lengths(lane.line)[-1] for lane in (first, second)) / 2])
    gaps = np.hypot(*(along(first.line, depths) - along(second.line, depths)).T)
    return bool(gaps.max() < (first.width + second.width) / 2 + SIDE_BY_SIDE)


def _parallel_lines(
    lanes: Sequence[MapLane], choice: _Choice, length: float, vehicles: Sequence[VehicleType]
) -> Lines:
    """Lay lanes beside the first, each as far from it as where it meets the junction."""
    lead = lanes[0]
    turn = np.exp(-1j * lead.bearing)
    mouths = np.array([complex(*(lane.line[0] - lead.line[0])) for lane in lanes]) * turn
    widths = np.array([lane.width for lane in lanes])
    lefts = _spread(mouths.imag, widths)
    radius = _least_radius(widths.min(), vehicles) + np.abs(lefts).max()
    reach = length + np.abs(mouths.real).max() + np.abs(lefts).max() * math.pi
    spine = _spine(lead.line, choice, radius, reach)
    directions = np.gradient(spine[:, 0] + 1j * spine[:, 1])
    normals = 1j * directions / np.abs(directions)
    depths = _depths(len(spine))
    lines = {}
    for lane, mouth, left in zip(lanes, mouths, lefts, strict=True):
        moved = np.clip((depths - mouth.real) / (SPREADING * abs(left - mouth.imag) + 1e-9), 0, 1)
        offsets = normals * (mouth.imag + (left - mouth.imag) * moved**2 * (3 - 2 * moved))
        beside = spine + np.column_stack([offsets.real, offsets.imag])
        line = np.vstack([lane.line[0], beside[depths > mouth.real + 2 * SAMPLE]])
        lines[lane.id] = along(line, np.linspace(0, length, math.ceil(length / SAMPLE) + 1))
    return lines


def _spread(lefts: Array, widths: Array) -> Array:
    """Move lanes apart about their middle, until none overlaps the next."""
    order = np.argsort(lefts, kind="stable")
    needed = (widths[order][1:] + widths[order][:-1]) / 2
    gaps = np.diff(lefts[order])
    added = np.concatenate(
        [[0], np.cumsum(np.where(gaps < needed - SHARED_EDGE, needed - gaps, 0))]
    )
    spread = lefts.copy()
    spread[order] += added - added[-1] / 2
    return spread


def _least_radius(lane_width: float, vehicles: Sequence[VehicleType]) -> float:
    """Return the radius of a lane in which each vehicle's outer front corner stays."""
    return max(
        RADIUS_MARGIN
        * (each.length / 2 + each.pivot_offset) ** 2
        / max(lane_width - each.width, 2 * LEAST_SLACK)
        for each in vehicles
    )


def _spine(line: Array, choice: _Choice, radius: float, length: float) -> Array:
    """Return points `SAMPLE` apart along a road, with no bend tighter than the radius."""
    count = math.ceil(length / SAMPLE)
    followed = min(choice.depth, length, arc_lengths(line)[-1])
    points = along(line, _depths(max(round(followed / SAMPLE), 1) + 1))
    start = headings(line)[:1]
    gentle = (_gentle_headings(points, smoothing, radius) for smoothing in SMOOTHINGS)
    kept = max([start, *gentle], key=len)[:count]
    onward = _depths(count - len(kept)) / max(radius, BEND_RADIUS)
    bend = math.copysign(1, choice.bend) * np.minimum(onward, abs(choice.bend))
    steps = SAMPLE * np.exp(1j * np.concatenate([kept, kept[-1] + bend]))
    track = np.concatenate([[0], np.cumsum(steps)])
    return line[0] + np.column_stack([track.real, track.imag])


def _gentle_headings(points: Array, smoothing: float, radius: float) -> Array:
    """Return the headings of a smoothed line, `SAMPLE` apart, up to its first bend too many."""
    from scipy.ndimage import gaussian_filter1d

    pad = round(4 * smoothing / SAMPLE)
    before = 2 * points[0] - along(points, _depths(pad + 1)[:0:-1])  # keeps the start
    padded = np.vstack([before, along(points, _depths(len(points) + pad))])
    smooth = gaussian_filter1d(padded, smoothing / SAMPLE, axis=0)[pad : pad + len(points)]
    depths = np.arange(0, max(arc_lengths(smooth)[-1], SAMPLE) + 1e-6, SAMPLE)
    found = headings(along(smooth, depths))
    turned = np.abs(np.angle(np.exp(1j * (found - headings(points)[0]))))
    if turned[0] > WIDEST_MOUTH_TURN:
        return found[:0]
    too_much = (np.abs(np.diff(found)) > SAMPLE / radius) | (turned[1:] > WIDEST_TURN)
    if not too_much.any():
        return found
    return found[: max(too_much.argmax() - round(2 * smoothing / SAMPLE), 0)]  # before it begins


def _depths(count: int) -> Array:
    return np.arange(count, dtype=np.float64) * SAMPLE


def _simplified(line: Array) -> Array:
    """Keep the points that the line needs to stay within `TOLERANCE`: Douglas and Peucker."""
    chord = line[-1] - line[0]
    across = np.abs((line - line[0]) @ (chord[::-1] * (1, -1))) / np.hypot(*chord)
    if across.max() <= TOLERANCE:
        return line[[0, -1]]
    split = int(across.argmax())
    return np.vstack([_simplified(line[: split + 1])[:-1], _simplified(line[split:])])
