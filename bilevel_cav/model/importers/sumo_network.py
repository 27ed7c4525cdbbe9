"""The junctions of a SUMO network."""

from __future__ import annotations

import gzip
import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from bilevel_cav.model.errors import InputError, require
from bilevel_cav.model.geometry import arc_lengths, wrap
from bilevel_cav.model.importers.map_junction import (
    LEAST_ARMS,
    LONGEST_ROAD,
    SAME_ROAD,
    MapJunction,
    MapTurn,
)
from bilevel_cav.model.jit import Array
from bilevel_cav.model.road.arms import MapLane, headings, thinned
from bilevel_cav.model.road.junction import Maneuver

CAR = "passenger"
ANY_CLASS = "ignoring"  # of a vehicle that may use every lane
MANEUVERS: dict[str, Maneuver] = {"s": "straight", "l": "left", "r": "right", "t": "u_turn"}
STRAIGHT_ON = math.radians(35)  # at the next junction, where a road is followed on
Classes = Mapping[str, str]  # SUMO's vehicle class of each vehicle type


def read_network(path: Path) -> Any:
    """Return a `sumolib` network with its internal lanes and signal programs."""
    sumolib = require("sumolib", "sumo")
    try:
        network = sumolib.net.readNet(str(path), withInternal=True, withPrograms=True)
    except (EOFError, gzip.BadGzipFile):
        raise InputError(f"{path} is cut short; download or copy it again") from None
    except Exception as error:  # sumolib checks nothing, so a damaged file can raise anything
        raise InputError(f"{path} is a damaged SUMO network ({error}); write it again") from None
    if not network.getEdges():
        raise InputError(f"{path} has no roads")
    return network


def internal_lanes(network: Any, connection: Any) -> list[Any]:
    """Return the lanes by which a connection crosses its junction."""
    lanes = []
    while connection.getViaLaneID():
        lanes.append(network.getLane(connection.getViaLaneID()))
        connection = lanes[-1].getOutgoing()[0]
    return lanes


class SumoMap:
    """`names` gives the junction for each other name that the map's source has for one."""

    def __init__(self, network: Any, names: Mapping[str, str]) -> None:
        self.network = network
        self._names = names
        # A name is shown in place of an id only where it cannot be taken for another id.
        self._labels = {
            node: name
            for name, node in names.items()
            if name.isalnum() and not network.hasNode(name)
        }

    def streets(self) -> Iterator[tuple[Array, float]]:
        """Yield the line and the width of each lane for cars."""
        for edge in self.network.getEdges(withInternal=False):
            for lane in _lanes(edge, {CAR}):
                yield np.array(lane.getShape()), lane.getWidth()

    def junctions(self) -> Iterator[MapJunction]:
        """Yield each that cars cross, and that has three or more arms."""
        for node in self.network.getNodes():
            edges = [e for e in node.getIncoming() + node.getOutgoing() if _lanes(e, {CAR})]
            ends = {end for edge in edges for end in (edge.getFromNode(), edge.getToNode())}
            if len(ends - {node}) >= LEAST_ARMS:
                junction = self._junction(node, {"": CAR}, u_turns=False, reach=0.0)
                if junction.turns:
                    yield junction

    def node(self, name: str) -> Any | None:
        """Find a junction by its id or its name, or by an id that was joined into it."""
        name = name if self.network.hasNode(name) else self._names.get(name, name)
        if self.network.hasNode(name):
            return self.network.getNode(name)
        clusters = (node for node in self.network.getNodes() if "cluster_" in node.getID())
        return next((node for node in clusters if name in node.getID().split("_")), None)

    def junction(
        self, name: str, u_turns: bool, classes: Classes | None = None
    ) -> MapJunction | None:
        """Return a junction with the lanes that these types may use; by default those for cars."""
        node = self.node(name)
        return node and self._junction(node, classes or {"": CAR}, u_turns, LONGEST_ROAD)

    def connection(self, turn: MapTurn) -> Any:
        source, target = map(self.network.getLane, (turn.source.id, turn.target.id))
        return source.getConnection(target)

    def without_unused_u_turns(
        self, junction: MapJunction, taken: set[tuple[str, str]]
    ) -> MapJunction:
        """`taken` holds the pairs of edges between which vehicles cross."""
        turns = [
            turn
            for turn in junction.turns
            if turn.maneuver != "u_turn" or self.edges(turn) in taken
        ]
        return replace(junction, turns=turns)

    def edges(self, turn: MapTurn) -> tuple[str, str]:
        connection = self.connection(turn)
        return connection.getFrom().getID(), connection.getTo().getID()

    def _junction(self, node: Any, classes: Classes, u_turns: bool, reach: float) -> MapJunction:
        centre = np.array(node.getCoord()[:2])
        used = {CAR, *classes.values()} - {ANY_CLASS} | (
            {"bus"} if ANY_CLASS in classes.values() else set()
        )
        connections = [
            (connection, maneuver)
            for edge in node.getIncoming()
            for lane in _lanes(edge, used)
            for connection, maneuver in self._connections(node, lane, used, u_turns)
        ]
        edges = [each.getFrom() for each, _ in connections] + [
            each.getTo() for each, _ in connections
        ]
        lanes = {
            lane: MapLane(
                lane.getID(),
                edge.getToNode() is node,
                lane.getWidth(),
                lane.getSpeed(),
                self._road_line(node, lane, reach if n == 0 else 0.0, used) - centre,
            )
            for edge in dict.fromkeys(edges)
            for n, lane in enumerate(_lanes(edge, used))
        }
        turns = []
        for connection, maneuver in connections:
            source, target = connection.getFromLane(), connection.getToLane()
            vias = internal_lanes(self.network, connection)
            inner = np.reshape([point for via in vias for point in via.getShape()], (-1, 2))
            allowed = tuple(
                name
                for name, kind in classes.items()
                if kind == ANY_CLASS or all(lane.allows(kind) for lane in (source, *vias, target))
            )
            limit = min((via.getSpeed() for via in vias), default=None)
            types = None if len(allowed) == len(classes) else allowed
            turns.append(
                MapTurn(lanes[source], lanes[target], maneuver, inner - centre, limit, types)
            )
        return MapJunction(
            self._labels.get(node.getID(), node.getID()),
            centre,
            np.reshape(node.getShape(), (-1, 2)) - centre,
            [[lanes[lane] for lane in _lanes(edge, used)] for edge in dict.fromkeys(edges)],
            turns,
            node.getType(),
            {lane.getID(): lane.getEdge().getName() for lane in lanes},
        )

    def _connections(
        self, node: Any, lane: Any, used: set[str], u_turns: bool
    ) -> list[tuple[Any, Maneuver]]:
        """Return a lane's connections, each with its maneuver.

        SUMO calls a U-turn round a central reservation left or right. Here it is a U-turn, unless
        it is the lane's only connection.
        """
        named = [
            (connection, MANEUVERS[direction])
            for connection in lane.getOutgoing()
            if (direction := connection.getDirection().lower()) in MANEUVERS
            and not connection.getTo().getFunction()
            and any(all(each.allows(kind) for each in self._lanes_of(connection)) for kind in used)
        ]
        back = headings(_outward(node, lane))[0]
        onward: list[tuple[Any, Maneuver]] = [
            (connection, maneuver)
            for connection, maneuver in named
            if maneuver != "u_turn"
            and abs(wrap(headings(_outward(node, connection.getToLane()))[0] - back)) >= SAME_ROAD
        ] or [pair for pair in named if pair[1] != "u_turn"]
        rest: list[tuple[Any, Maneuver]] = [(c, "u_turn") for c, m in named if (c, m) not in onward]
        return onward + rest * u_turns

    def _lanes_of(self, connection: Any) -> list[Any]:
        vias = internal_lanes(self.network, connection)
        return [connection.getFromLane(), *vias, connection.getToLane()]

    def _road_line(self, node: Any, lane: Any, reach: float, used: set[str]) -> Array:
        """Return a lane's line, and on from it the lane that leads most nearly straight on."""
        inbound = lane.getEdge().getToNode() is node
        line = _outward(node, lane)
        passed = {node}
        while arc_lengths(line)[-1] < reach:
            node = lane.getEdge().getFromNode() if inbound else lane.getEdge().getToNode()
            linked = lane.getIncoming() if inbound else lane.getOutgoingLanes()
            turns = {
                other: abs(wrap(headings(_outward(node, other))[0] - headings(line)[-1]))
                for other in linked
                if other in _lanes(other.getEdge(), used)
            }
            if node in passed or min(turns.values(), default=math.inf) > STRAIGHT_ON:
                break
            passed.add(node)
            lane = min(turns, key=turns.__getitem__)
            line = _continued(line, _outward(node, lane))
        return line


def _continued(line: Array, onward: Array) -> Array:
    """Join two lines, without the step aside that a lane takes where another begins or ends."""
    direction = np.exp(
        1j * (headings(line)[-1] + wrap(headings(onward)[0] - headings(line)[-1]) / 2)
    )
    ahead = max((complex(*(onward[0] - line[-1])) / direction).real, 0.0) * direction
    return thinned(np.vstack([line, onward - onward[0] + line[-1] + (ahead.real, ahead.imag)]))


def _lanes(edge: Any, classes: set[str]) -> list[Any]:
    """Return them from the middle of the road outward, whichever side traffic keeps to."""
    lanes = [] if edge.getFunction() else reversed(edge.getLanes())
    return [lane for lane in lanes if any(map(lane.allows, classes))]


def _outward(node: Any, lane: Any) -> Array:
    line = thinned(np.array(lane.getShape()))
    return line[::-1] if lane.getEdge().getToNode() is node else line
