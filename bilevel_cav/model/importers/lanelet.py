"""The junctions of a Lanelet2 map, which has lanes and no junctions as such.

A junction is a group of lanelets that overlap one another, where roads cross, part or merge.
"""

from __future__ import annotations

import math
import tempfile
import xml.etree.ElementTree as ET
from collections.abc import Iterator, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from bilevel_cav.model.errors import InputError, require
from bilevel_cav.model.geometry import along, arc_lengths, wrap
from bilevel_cav.model.importers.map_junction import (
    LEAST_ARMS,
    LONGEST_ROAD,
    SAME_ROAD,
    MapJunction,
    MapTurn,
)
from bilevel_cav.model.jit import Array
from bilevel_cav.model.road.arms import Carriageway, MapLane, headings, thinned
from bilevel_cav.model.road.intersection import STRAIGHT_ON
from bilevel_cav.model.road.junction import Maneuver

SHORTEST_LINK = 6.0  # m; groups that a shorter lanelet joins are one junction
STUB = 5.0  # m of lane that are assumed where the map ends at a junction
SAME_CARRIAGEWAY = 6.0  # m, at most, across from one lane to the next
SIGHT = 4.0  # m of a lane that give its direction
U_TURN = math.radians(150)
NARROWEST_LANE = 2.75  # m that each direction gets of a two-way lanelet
METRES_PER_DEGREE = 111_000
ANYWHERE = (20.0, 3.0)  # a latitude and a longitude, in the middle of a UTM zone
MOST_LANELETS = 40  # on one way across


class LaneletMap:
    def __init__(self, path: Path, data: bytes) -> None:
        library = require("lanelet2", "lanelet2")
        try:
            root = ET.fromstring(data)
            origin = library.io.Origin(*_place_nodes(root))
            with tempfile.TemporaryDirectory() as folder:
                Path(folder, "map.osm").write_bytes(ET.tostring(root))
                projector = library.projection.UtmProjector(origin)
                self._map, _ = library.io.loadRobust(str(Path(folder, "map.osm")), projector)
            _use_local_coordinates(self._map)
            kinds = library.traffic_rules
            self._rules = kinds.create(kinds.Locations.Germany, kinds.Participants.Vehicle)
            self._graph = library.routing.RoutingGraph(self._map, self._rules)
        except (RuntimeError, ET.ParseError, ValueError, KeyError, IndexError) as error:
            raise InputError(f"{path} is a damaged Lanelet2 map ({str(error)[:300]})") from None
        lanelets = sorted(self._map.laneletLayer, key=lambda lanelet: lanelet.id)
        # A two-way lanelet is there twice, once inverted.
        self._directed = [
            d for each in lanelets for d in (each, each.invert()) if self._rules.canPass(d)
        ]

    def streets(self) -> Iterator[tuple[Array, float]]:
        for lanelet in self._directed:
            yield _centre_line(lanelet), _width(lanelet, 0)

    def junctions(self) -> Iterator[MapJunction]:
        for group in self._groups:
            junction = self._junction(group, u_turns=False)
            if junction.turns and len(junction.roads) >= LEAST_ARMS:
                yield junction

    def junction(self, name: str, u_turns: bool) -> MapJunction | None:
        """Return the junction that holds the lanelet of this id."""
        groups = (group for group in self._groups if name in map(str, group))
        return next((self._junction(group, u_turns) for group in groups), None)

    @cached_property
    def _groups(self) -> list[set[int]]:
        from scipy.cluster.hierarchy import DisjointSet

        links = [
            (lanelet.id, other.id)
            for lanelet in self._directed
            for other in self._graph.conflicting(lanelet)
            if other.id != lanelet.id and self._rules.canPass(other)
        ]
        inside = {name for link in links for name in link}
        for lanelet in self._directed:
            before, after = (
                [each.id for each in linked if each.id in inside]
                for linked in (self._graph.previous(lanelet), self._graph.following(lanelet))
            )
            is_short = arc_lengths(_centre_line(lanelet))[-1] < SHORTEST_LINK
            if lanelet.id in inside or (is_short and before and after):
                links += [(lanelet.id, other) for other in before + after]
        groups = DisjointSet(name for link in links for name in link)
        for link in links:
            groups.merge(*link)
        return sorted(groups.subsets(), key=min)

    def _junction(self, group: set[int], u_turns: bool) -> MapJunction:
        from scipy.spatial import ConvexHull

        inside = [lanelet for lanelet in self._directed if lanelet.id in group]
        edge = np.array(
            [(p.x, p.y) for each in inside for p in (*each.leftBound, *each.rightBound)]
        )
        outline = edge[ConvexHull(edge).vertices]
        centre = (outline.min(axis=0) + outline.max(axis=0)) / 2
        lanes: dict[str, MapLane] = {}
        turns: dict[str, MapTurn] = {}
        for first in inside:
            if all(each.id not in group for each in self._graph.previous(first)):
                for way in self._ways_across([first], group):
                    ends = self._lane(way[0], True, centre), self._lane(way[-1], False, centre)
                    source, target = (lanes.setdefault(lane.id, lane) for lane in ends)
                    line = thinned(np.vstack([self._line(each) for each in way])) - centre
                    limit = min(map(self._speed_limit, way))
                    turn = MapTurn(source, target, _maneuver(source, target), line[1:-1], limit)
                    if u_turns or turn.maneuver != "u_turn":
                        turns.setdefault(turn.id, turn)
        used = {lane.id: lane for turn in turns.values() for lane in (turn.source, turn.target)}
        return MapJunction(
            str(min(group)),
            centre,
            outline - centre,
            _carriageways(list(used.values())),
            list(turns.values()),
        )

    def _ways_across(self, way: list[Any], group: set[int]) -> Iterator[list[Any]]:
        following = self._graph.following(way[-1])
        onward = [each for each in following if each.id in group]
        if len(onward) < len(following) or not following:
            yield way
        for lanelet in onward if len(way) < MOST_LANELETS else ():
            if all(lanelet.id != each.id for each in way):
                yield from self._ways_across([*way, lanelet], group)

    def _lane(self, end: Any, inbound: bool, centre: Array) -> MapLane:
        """Return the lane that leads to a junction's first lanelet, or from its last."""
        linked = self._graph.previous if inbound else self._graph.following
        outward = -1 if inbound else 1
        own = self._line(end)[::outward]
        line = along(own, arc_lengths(own)[-1] + np.array([-SIGHT, 0.0, STUB]))
        road: list[Any] = []
        while arc_lengths(line)[-1] < LONGEST_ROAD:
            passed = {each.id for each in (end, *road)}
            lines = [
                (each, self._line(each)[::outward])
                for each in linked(road[-1] if road else end)
                if each.id not in passed
            ]
            if not lines:
                break
            heading = headings(line)[-1]
            lanelet, onward = min(
                lines, key=lambda each: abs(wrap(headings(each[1])[-1] - heading))
            )
            line = thinned(np.vstack([line, onward])) if road else onward
            road.append(lanelet)
        line = line if road else line[1:]
        # The first piece gives the lane's bearing, and a lanelet's may be a few centimetres long.
        sight = min(SIGHT, arc_lengths(line)[-1])
        line = np.vstack(
            [along(line, np.array([0.0, sight])), line[arc_lengths(line) > sight + 0.1]]
        )
        mouth = road[0] if road else end
        width = _width(end, 0 if inbound else -1)
        if not self._rules.isOneWay(mouth):
            width = max(width / 2, NARROWEST_LANE)
        name = f"{'in' if inbound else 'out'}{mouth.id}{'r' * mouth.inverted()}"
        return MapLane(name, inbound, round(width, 2), self._speed_limit(mouth), line - centre)

    def _line(self, lanelet: Any) -> Array:
        """Return where traffic drives: on a two-way lanelet, on its right half."""
        line = _centre_line(lanelet)
        if self._rules.isOneWay(lanelet):
            return line
        lengths = arc_lengths(line)
        widths = np.interp(lengths, lengths[[0, -1]], [_width(lanelet, 0), _width(lanelet, -1)])
        directions = np.gradient(line[:, 0] + 1j * line[:, 1], lengths)
        right = -1j * directions / np.abs(directions) * np.maximum(widths / 2, NARROWEST_LANE) / 2
        return line + np.column_stack([right.real, right.imag])

    def _speed_limit(self, lanelet: Any) -> float:
        return round(float(self._rules.speedLimit(lanelet).speedLimitMPS), 2) or 50 / 3.6


def _place_nodes(root: ET.Element) -> tuple[float, float]:
    """Return the first node's latitude and longitude.

    Nodes with local coordinates get a made-up place. The library finds a lanelet's direction from
    the places as it loads them, and Autoware often leaves them blank.
    """
    nodes = root.findall("node")
    tags = [{tag.get("k"): tag.get("v", "") for tag in node.iter("tag")} for node in nodes]
    if all({"local_x", "local_y"} <= each.keys() for each in tags):
        local = np.array([(float(each["local_y"]), float(each["local_x"])) for each in tags])
        places = (local - local[0]) / METRES_PER_DEGREE + ANYWHERE
        for node, (latitude, longitude) in zip(nodes, places.tolist(), strict=True):
            node.attrib.update(lat=repr(latitude), lon=repr(longitude))
    return float(nodes[0].attrib["lat"]), float(nodes[0].attrib["lon"])


def _use_local_coordinates(lanelet_map: Any) -> None:
    """Autoware's maps have their points in `local_x` and `local_y`."""
    points = list(lanelet_map.pointLayer)
    if all("local_x" in each.attributes and "local_y" in each.attributes for each in points):
        for point in points:
            point.x, point.y = (float(point.attributes[key]) for key in ("local_x", "local_y"))
        for lanelet in lanelet_map.laneletLayer:
            lanelet.resetCache()


def _centre_line(lanelet: Any) -> Array:
    return thinned(np.array([(point.x, point.y) for point in lanelet.centerline]))


def _width(lanelet: Any, end: int) -> float:
    """Return it at right angles to the lane, at its start (0) or its end (-1)."""
    left, right = lanelet.leftBound[end], lanelet.rightBound[end]
    across = complex(left.x - right.x, left.y - right.y)
    return float(abs((across * np.exp(-1j * headings(_centre_line(lanelet))[end])).imag))


def _maneuver(source: MapLane, target: MapLane) -> Maneuver:
    turn = wrap(target.bearing - source.bearing - math.pi)
    if abs(turn) < STRAIGHT_ON:
        return "straight"
    return "u_turn" if abs(turn) > U_TURN else "left" if turn > 0 else "right"


def _carriageways(lanes: Sequence[MapLane]) -> list[Carriageway]:
    """Group the lanes that run side by side in one direction, each group from left to right."""
    from scipy.cluster.hierarchy import DisjointSet

    def leftward(lane: MapLane, other: MapLane) -> float:
        """Return how far to the left of a lane the other is, as their traffic sees it."""
        across = (complex(*(other.line[0] - lane.line[0])) * np.exp(-1j * lane.bearing)).imag
        return float(-across if lane.inbound else across)

    groups = DisjointSet(range(len(lanes)))
    for i, lane in enumerate(lanes):
        for j, other in enumerate(lanes[:i]):
            is_parallel = abs(wrap(lane.bearing - other.bearing)) < SAME_ROAD
            is_near = abs(leftward(lane, other)) < SAME_CARRIAGEWAY
            if lane.inbound == other.inbound and is_parallel and is_near:
                groups.merge(i, j)
    return [
        sorted((lanes[n] for n in group), key=lambda other: -leftward(lanes[min(group)], other))
        for group in groups.subsets()
    ]
