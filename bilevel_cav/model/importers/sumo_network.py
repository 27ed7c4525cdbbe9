"""A junction of a SUMO network, as a layout. Only lanes for cars count, and no U-turns."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from bilevel_cav.model.errors import InputError, require
from bilevel_cav.model.geometry import arc_lengths, strip, wrap
from bilevel_cav.model.jit import Array
from bilevel_cav.model.road.arms import headings, lay_arm, overlapping, thinned
from bilevel_cav.model.road.junction import Lane, Layout, Maneuver, Movement, Points

CAR = "passenger"
MANEUVERS: dict[str, Maneuver] = {"s": "straight", "l": "left", "r": "right"}
SAME_ROAD = math.radians(25)  # between the two carriageways of one road
FOLLOW = (math.inf, 60.0, 30.0, 15.0, 0.0)  # m of each road to keep, tried until the arms are clear
LEAST_ARMS = 3
OVERHANG = 0.3  # m by which a body may overhang the edge of its lane through the junction


@dataclass(frozen=True)
class Candidate:
    """A junction at which cars have at least three arms to come or go by."""

    id: str
    arms: int
    control: str  # SUMO's type of junction
    streets: tuple[str, ...]

    @property
    def signalised(self) -> bool:
        return self.control.startswith("traffic_light")


def candidates(path: Path) -> list[Candidate]:
    """List a network's junctions, those with the most arms first."""
    found = []
    for node in read_network(path).getNodes():
        edges = _car_edges(node.getIncoming() + node.getOutgoing())
        ends = {end for edge in edges for end in (edge.getFromNode(), edge.getToNode())}
        arms = len(ends - {node})
        if arms >= LEAST_ARMS:
            streets = tuple(sorted({edge.getName() for edge in edges} - {""}))
            found.append(Candidate(node.getID(), arms, node.getType(), streets))
    return sorted(found, key=lambda candidate: (-candidate.arms, candidate.id))


def read_layout(path: Path, junction_id: str, arm_length: float = 150.0) -> Layout:
    """Return a junction with its centre at the origin, and every arm of the given length.

    Roads are numbered anticlockwise from the southernmost, and lanes keep SUMO's ids.
    """
    network = read_network(path)
    if not network.hasNode(junction_id):
        raise InputError(
            f"{path} has no junction {junction_id!r}; "
            f"`bilevel-cav sumo SCENARIO --net {path}` lists those that it has"
        )
    try:
        return _layout(network, network.getNode(junction_id), arm_length)
    except InputError as error:
        raise InputError(f"junction {junction_id} of {path} cannot be served: {error}") from None


def read_network(path: Path) -> Any:
    """Return a `sumolib` network with its internal lanes and signal programs."""
    if not path.is_file():
        raise InputError(f"{path}: no such file; give a SUMO network, as netconvert writes")
    status = path.stat()
    return _parse(path.resolve(), (status.st_mtime_ns, status.st_size))


def internal_lanes(network: Any, connection: Any) -> list[Any]:
    """Return the lanes by which a connection crosses its junction."""
    lanes = []
    while connection.getViaLaneID():
        lanes.append(network.getLane(connection.getViaLaneID()))
        connection = lanes[-1].getOutgoing()[0]
    return lanes


@lru_cache(maxsize=2)  # a map, and the junction last built from it
def _parse(path: Path, version: tuple[int, int]) -> Any:
    sumolib = require("sumolib", "sumo")
    remedy = "give a .net.xml file; netconvert makes one from OpenStreetMap"
    try:
        network = sumolib.net.readNet(str(path), withInternal=True, withPrograms=True)
    except Exception as error:  # sumolib checks nothing, so a damaged file can raise anything
        raise InputError(f"{path} is not a SUMO network ({error}); {remedy}") from None
    if not network.getEdges():
        raise InputError(f"{path} is not a SUMO network (it has no edges); {remedy}")
    return network


def _layout(network: Any, node: Any, arm_length: float) -> Layout:
    origin = np.array(node.getCoord()[:2])
    connections = [
        connection
        for edge in _car_edges(node.getIncoming())
        for lane in _car_lanes(edge)
        for connection in _car_connections(network, node, lane)
    ]
    if not connections:
        raise InputError("no car may cross it; choose another")
    roads = _roads(node, connections)
    for follow in FOLLOW:
        lanes = [
            lane
            for number, edges in enumerate(roads, start=1)
            for lane in _lanes(node, edges, number, follow, arm_length)
        ]
        clash = overlapping(lanes, apron=float(np.median([lane.width for lane in lanes])))
        if clash is None:
            break
    if clash is not None:
        one, other = clash
        raise InputError(
            f"lanes {one.id} and {other.id} overlap outside it, where vehicles are not "
            "coordinated; part them, or join it with its neighbour, in netedit"
        )
    by_id = {lane.id: lane for lane in lanes}
    movements = [_movement(network, connection, by_id, origin) for connection in connections]
    outline = np.array(node.getShape()).reshape(-1, 2) - origin
    if len(outline) < 3:
        raise InputError("it has no shape; run the network through netconvert again")
    return Layout(
        lanes=tuple(lanes),
        movements=tuple(movements),
        conflict_area=_points(outline),
        verges=tuple(_verge(movement, by_id) for movement in movements),
    )


def _car_connections(network: Any, node: Any, lane: Any) -> list[Any]:
    """Return a lane's connections for cars.

    SUMO calls a U-turn round a central reservation left or right. It goes like any other U-turn,
    unless it is the lane's only connection.
    """
    connections = [
        connection
        for connection in lane.getOutgoing()
        if connection.getToLane().allows(CAR)
        and connection.getDirection().lower() in MANEUVERS
        and all(via.allows(CAR) for via in internal_lanes(network, connection))
    ]
    back = _bearing(node, lane)
    onward = [
        connection
        for connection in connections
        if abs(wrap(_bearing(node, connection.getToLane()) - back)) >= SAME_ROAD
    ]
    return onward or connections


def _car_edges(edges: list[Any]) -> list[Any]:
    return [edge for edge in edges if not edge.getFunction() and _car_lanes(edge)]


def _car_lanes(edge: Any) -> list[Any]:
    """Return them from the middle of the road outward, whichever side traffic keeps to."""
    return [lane for lane in reversed(edge.getLanes()) if lane.allows(CAR)]


def _outward(node: Any, lane: Any) -> Array:
    line = thinned(np.array(lane.getShape()) - node.getCoord()[:2])
    return line[::-1] if lane.getEdge().getToNode() is node else line


def _bearing(node: Any, lane: Any) -> float:
    return float(headings(_outward(node, lane))[0])


def _roads(node: Any, connections: list[Any]) -> list[list[Any]]:
    """Pair each inbound edge with the outbound one beside it, if there is one."""
    inbound = list(dict.fromkeys(connection.getFrom() for connection in connections))
    outbound = list(dict.fromkeys(connection.getTo() for connection in connections))
    bearing = {e: _bearing(node, _car_lanes(e)[0]) for e in inbound + outbound}
    angles = {
        (one, other): abs(wrap(bearing[one] - bearing[other]))
        for one, other in itertools.product(inbound, outbound)
    }
    roads = []
    single = inbound + outbound
    for pair in sorted(angles, key=angles.__getitem__):
        if angles[pair] < SAME_ROAD and all(edge in single for edge in pair):
            roads.append(list(pair))
            single = [edge for edge in single if edge not in pair]
    roads += [[edge] for edge in single]
    south = min((bearing[road[0]] for road in roads), key=math.sin)
    return sorted(roads, key=lambda road: (bearing[road[0]] - south) % math.tau)


def _lanes(node: Any, edges: list[Any], road: int, follow: float, length: float) -> Iterator[Lane]:
    lanes = [(index, lane) for edge in edges for index, lane in enumerate(_car_lanes(edge))]
    lines = lay_arm([_outward(node, lane) for _, lane in lanes], follow, length)
    for (index, lane), line in zip(lanes, lines, strict=True):
        inbound = lane.getEdge().getToNode() is node
        yield Lane(
            id=lane.getID(),
            road=road,
            index=index,
            inbound=inbound,
            width=lane.getWidth(),
            centre=_points(line[::-1] if inbound else line),
            speed_limit=lane.getSpeed(),
        )


def _movement(network: Any, connection: Any, lanes: dict[str, Lane], origin: Array) -> Movement:
    source, target = lanes[connection.getFromLane().getID()], lanes[connection.getToLane().getID()]
    vias = internal_lanes(network, connection)
    if not vias:
        raise InputError(
            "it has no internal lanes; run `netconvert -s FILE --no-internal-links false`"
        )
    inner = np.array([point for via in vias for point in via.getShape()]) - origin
    centre = thinned(np.vstack([source.centre[-1], inner, target.centre[0]]))
    return Movement(
        id=f"{source.id}-{target.id}",
        source=source.id,
        target=target.id,
        maneuver=MANEUVERS[connection.getDirection().lower()],
        centre=_points(centre),
        nominal_length=round(max(float(arc_lengths(centre)[-1]), 0.01), 3),
        speed_limit=min(via.getSpeed() for via in vias),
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
