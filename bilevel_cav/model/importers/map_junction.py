"""A junction as any map gives it, and its layout."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from bilevel_cav.model.errors import InputError
from bilevel_cav.model.geometry import along, arc_lengths, strip, wrap
from bilevel_cav.model.jit import Array
from bilevel_cav.model.road.arms import Carriageway, MapLane, Road, lay_arms, thinned
from bilevel_cav.model.road.junction import Lane, Layout, Maneuver, Movement, Points
from bilevel_cav.model.vehicle import VehicleType

SAME_ROAD = math.radians(25)  # between the two carriageways of one road
OVERHANG = 0.3  # m by which a body may overhang the edge of its lane through the junction
DEEPEST_OVERLAP = 60.0  # m from the junction, that the zone may have to reach
LEAST_ARMS = 3
LONGEST_ROAD = 2000.0  # m that are followed from a junction
SHORTEST_TURN = 0.2  # m
SET_BACK = 1.0  # m


@dataclass(frozen=True, eq=False)
class MapTurn:
    source: MapLane
    target: MapLane
    maneuver: Maneuver
    centre: Array
    speed_limit: float | None
    types: tuple[str, ...] | None = None  # of vehicles that may take it; None for all

    @property
    def id(self) -> str:
        return f"{self.source.id}-{self.target.id}"


@dataclass(frozen=True, eq=False)
class MapJunction:
    """Every line is about `centre`, which is in the map's own frame."""

    id: str
    centre: Array
    outline: Array
    carriageways: Sequence[Carriageway]
    turns: Sequence[MapTurn]
    control: str = ""  # SUMO's type of junction
    streets: dict[str, str] = field(default_factory=dict)  # by a lane's id

    @cached_property
    def roads(self) -> list[Road]:
        """Anticlockwise from the southernmost. A way in is paired with the way out beside it."""
        ways = list(self.carriageways)
        angles = {
            (i, j): abs(wrap(ways[i][0].bearing - ways[j][0].bearing))
            for i, j in itertools.product(range(len(ways)), repeat=2)
            if ways[i][0].inbound and not ways[j][0].inbound
        }
        roads: list[Road] = []
        single = set(range(len(ways)))
        for pair in sorted(angles, key=angles.__getitem__):
            if angles[pair] < SAME_ROAD and single.issuperset(pair):
                roads.append([ways[n] for n in pair])
                single -= set(pair)
        roads += [[ways[n]] for n in sorted(single)]
        south = min((road[0][0].bearing for road in roads), key=math.sin, default=0.0)
        return sorted(roads, key=lambda road: (road[0][0].bearing - south) % math.tau)

    def layout(self, arm_length: float, vehicles: Sequence[VehicleType]) -> Layout:
        """Return it with arms of this length, in whose lanes these vehicles can stay."""
        if not self.turns:
            raise InputError("no car may cross it; choose another")
        if self._is_a_line:
            return self._set_back().layout(arm_length, vehicles)
        lines, overlap = lay_arms(self.roads, self.outline, arm_length, vehicles)
        if overlap > min(DEEPEST_OVERLAP, arm_length / 2):
            raise InputError(
                f"its roads run into each other for {overlap:.0f} m, and nothing would keep their "
                "traffic apart; part them in the map, or choose another junction"
            )
        lanes = {
            lane.id: Lane(
                id=lane.id,
                road=number,
                index=index,
                inbound=lane.inbound,
                width=lane.width,
                centre=_points(lines[lane.id][:: -1 if lane.inbound else 1]),
                speed_limit=lane.speed_limit,
            )
            for number, road in enumerate(self.roads, start=1)
            for way in road
            for index, lane in enumerate(way)
        }
        movements = [_movement(turn) for turn in self.turns]
        return Layout(
            lanes=tuple(lanes.values()),
            movements=tuple(movements),
            conflict_area=_points(self.outline),
            verges=tuple(_verge(movement, lanes) for movement in movements),
            shared_depth=round(overlap, 2),
        )

    @property
    def _is_a_line(self) -> bool:
        """Whether some lanes meet with nothing between them, as at a crossing for pedestrians."""
        gaps = (math.dist(turn.source.line[0], turn.target.line[0]) for turn in self.turns)
        return len(self.outline) < 3 or min(gaps) < SHORTEST_TURN

    def _set_back(self) -> MapJunction:
        """Return it with the first metre of each lane added to the junction."""
        from scipy.spatial import ConvexHull

        lanes = {}
        corners = [self.outline]
        for lane in (lane for way in self.carriageways for lane in way):
            lengths = arc_lengths(lane.line)
            start = along(lane.line, np.array([SET_BACK, 2 * SET_BACK]))
            lanes[lane] = replace(lane, line=np.vstack([start, lane.line[lengths > 3 * SET_BACK]]))
            corners.append(strip(lane.line, lane.width, 0.0, SET_BACK))
        points = np.vstack(corners)
        return replace(
            self,
            outline=points[ConvexHull(points).vertices],
            carriageways=[[lanes[lane] for lane in way] for way in self.carriageways],
            turns=[replace(t, source=lanes[t.source], target=lanes[t.target]) for t in self.turns],
        )


def _movement(turn: MapTurn) -> Movement:
    centre = thinned(np.vstack([turn.source.line[0], turn.centre, turn.target.line[0]]))
    return Movement(
        id=turn.id,
        source=turn.source.id,
        target=turn.target.id,
        maneuver=turn.maneuver,
        centre=_points(centre),
        nominal_length=round(max(float(arc_lengths(centre)[-1]), 0.01), 3),
        speed_limit=turn.speed_limit,
        types=turn.types,
    )


def _verge(movement: Movement, lanes: dict[str, Lane]) -> Points:
    """Return a movement's lane from apron to apron. It may bulge out of the junction's shape."""
    source, target = lanes[movement.source], lanes[movement.target]
    line = thinned(np.vstack([source.line, movement.centre, target.line]))
    overlap = min(lane.width for lane in lanes.values()) - OVERHANG
    start, end = source.length - overlap, source.length + movement.nominal_length + overlap
    return _points(strip(line, max(source.width, target.width) + 2 * OVERHANG, start, end))


def _points(line: Array) -> Points:
    return tuple((x, y) for x, y in np.round(line, 4).tolist())
