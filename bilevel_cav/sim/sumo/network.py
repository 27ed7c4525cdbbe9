"""A scenario's junction as a SUMO network, lane for lane and in the same frame."""

from __future__ import annotations

import xml.etree.ElementTree as ET
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from bilevel_cav.model.importers.files import run_sumo_tool
from bilevel_cav.model.importers.sumo_network import internal_lanes, read_network
from bilevel_cav.model.road.junction import Junction, Lane, Movement
from bilevel_cav.model.road.signal import Signal
from bilevel_cav.model.scenario import Scenario

CENTRE = "centre"  # the id of the junction, and of its signal


@dataclass(frozen=True)
class SumoMovement:
    """A movement in SUMO's terms. Its parts are the inbound, internal and outbound lanes."""

    edges: tuple[str, str]
    lane: int  # on the first edge
    link: int  # its place in a signal's state
    lengths: tuple[float, ...]  # of each part, m
    speed_limits: tuple[float, ...]  # of each part, m/s

    def free_time(self, start: float, distance: float, top_speed: float) -> float:
        """Return how long a distance from a position takes, at the speed limits."""
        positions = np.cumsum([0, *self.lengths])
        times = np.cumsum([0, *np.divide(self.lengths, np.minimum(self.speed_limits, top_speed))])
        return float(np.ptp(np.interp([start, start + distance], positions, times)))


@dataclass(frozen=True)
class SumoNetwork:
    path: Path
    movements: dict[str, SumoMovement]  # by the movement's id
    phases: tuple[tuple[str, float], ...]  # the state and duration of each, if it has a signal


def build_network(
    scenario: Scenario, path: Path, kind: Mapping[str, str], signal: Signal | None = None
) -> SumoNetwork:
    """Write the network with netconvert. `kind` holds the junction's `type` and the like.

    No speed limit exceeds the reference speed. SUMO sets that of each turn that has none.
    A `signal` replaces the plan that netconvert would make.
    """
    junction = scenario.junction
    _run_netconvert(scenario, path, kind, signal)
    built = read_network(path)
    programs = [p for signal in built.getTrafficLights() for p in signal.getPrograms().values()]
    return SumoNetwork(
        path,
        {m.id: _sumo_movement(built, junction, m) for m in junction.layout.movements},
        tuple((phase.state, phase.duration) for p in programs for phase in p.getPhases()),
    )


def _run_netconvert(
    scenario: Scenario, path: Path, kind: Mapping[str, str], signal: Signal | None
) -> None:
    junction = scenario.junction
    nodes, edges = _nodes_and_edges(scenario, kind)
    connections = [_connection(scenario, movement) for movement in junction.layout.movements]
    lateral = max(vehicle.max_lateral_acceleration for vehicle in scenario.vehicle_types.values())
    command = ["--offset.disable-normalization", "--no-turnarounds", "--precision", "4"]
    command += ["--junctions.limit-turn-speed", str(lateral)]
    command += ["--lefthand", str(keeps_left(junction)), "--output-file", path.name]
    for name, children in (("node", nodes), ("edge", edges), ("connection", connections)):
        write_xml(path.with_name(f"plain.{name[:3]}.xml"), f"{name}s", children)
        command += [f"--{name}-files", f"plain.{name[:3]}.xml"]
    if signal:
        write_xml(path.with_name("plain.tll.xml"), "tlLogics", _signal_plan(scenario, signal))
        command += ["--tllogic-files", "plain.tll.xml"]
    run_sumo_tool("netconvert", command, path.parent, "build the junction")


def _signal_plan(scenario: Scenario, signal: Signal) -> list[ET.Element]:
    """Return the plan, and the link of each movement in it."""
    phases = [
        element("phase", state=p.state, duration=p.duration, minDur=p.shortest, maxDur=p.longest)
        for p in signal.phases
    ]
    plan = element(
        "tlLogic", phases, id=CENTRE, type=signal.type, programID=0, offset=signal.offset
    )
    links = [_connection(scenario, movement) for movement in scenario.junction.layout.movements]
    for index, link in enumerate(links):
        link.attrib = {key: link.attrib[key] for key in ("from", "to", "fromLane", "toLane")}
        link.attrib.update(tl=CENTRE, linkIndex=str(index))
    return [plan, *links]


def keeps_left(junction: Junction) -> bool:
    """Say whether the inbound lanes have their neighbours nearer the middle on their right."""
    leftward = 0.0
    for lane in junction.layout.lanes:
        for other in junction.layout.lanes:
            if lane.inbound and other.road == lane.road:
                ahead_x, ahead_y = lane.line[-1] - lane.line[-2]
                across_x, across_y = other.line[-1 if other.inbound else 0] - lane.line[-1]
                if not other.inbound or other.index < lane.index:
                    leftward += np.sign(ahead_x * across_y - ahead_y * across_x)
    return bool(leftward < 0)


def element(tag: str, children: Iterable[ET.Element] = (), **attributes: object) -> ET.Element:
    """Return an XML element, without the attributes that are None."""
    made = ET.Element(tag, {k: str(value) for k, value in attributes.items() if value is not None})
    made.extend(children)
    return made


def write_xml(path: Path, tag: str, children: Iterable[ET.Element]) -> None:
    tree = ET.ElementTree(element(tag, children))
    ET.indent(tree)
    tree.write(path, encoding="utf-8")


def _edge_id(lane: Lane) -> str:
    return f"{'in' if lane.inbound else 'out'}{lane.road}"


def _edge_lanes(junction: Junction, edge: str) -> list[Lane]:
    """Return an edge's lanes in SUMO's order, which starts at the kerb."""
    lanes = [lane for lane in junction.layout.lanes if _edge_id(lane) == edge]
    return sorted(lanes, key=lambda lane: -lane.index)


def _edge_and_index(junction: Junction, lane_id: str) -> tuple[str, int]:
    lane = junction.lanes[lane_id]
    return _edge_id(lane), _edge_lanes(junction, _edge_id(lane)).index(lane)


def _shape(points: Iterable[tuple[float, float]]) -> str:
    return " ".join(f"{x:.4f},{y:.4f}" for x, y in points)


def _major_roads(scenario: Scenario) -> set[int]:
    """Return the two roads, straight across from each other, that bring the most traffic."""
    lanes = scenario.junction.lanes
    load = Counter(trip.road for trip in scenario.trips)
    through = [
        {lanes[movement.source].road, lanes[movement.target].road}
        for movement in scenario.junction.layout.movements
        if movement.maneuver == "straight"
    ]
    return max(through, key=lambda roads: sum(load[road] for road in roads), default=set())


def _nodes_and_edges(
    scenario: Scenario, kind: Mapping[str, str]
) -> tuple[list[ET.Element], list[ET.Element]]:
    junction = scenario.junction
    major = _major_roads(scenario)
    top_speed = scenario.reference_speed
    centre = element("node", id=CENTRE, x=0, y=0, shape=_shape(junction.layout.conflict_area))
    centre.attrib.update(kind)
    nodes = [centre]
    edges = []
    for edge in dict.fromkeys(map(_edge_id, junction.layout.lanes)):
        lanes = _edge_lanes(junction, edge)
        middle = lanes[len(lanes) // 2]
        x, y = middle.centre[0 if middle.inbound else -1]
        nodes.append(element("node", id=edge, x=x, y=y))
        children = [
            element(
                "lane",
                index=index,
                width=lane.width,
                speed=min(top_speed, lane.speed_limit or top_speed),
                shape=_shape(lane.centre),
            )
            for index, lane in enumerate(lanes)
        ]
        ends = {"from": edge, "to": CENTRE} if middle.inbound else {"from": CENTRE, "to": edge}
        edges.append(
            element(
                "edge",
                children,
                id=edge,
                **ends,
                numLanes=len(lanes),
                speed=min(top_speed, middle.speed_limit or top_speed),
                priority=2 if middle.road in major else 1,
                spreadType="center",
                shape=_shape(middle.centre),
            )
        )
    return nodes, edges


def _connection(scenario: Scenario, movement: Movement) -> ET.Element:
    source, from_lane = _edge_and_index(scenario.junction, movement.source)
    target, to_lane = _edge_and_index(scenario.junction, movement.target)
    made = element(
        "connection",
        fromLane=from_lane,
        toLane=to_lane,
        speed=movement.speed_limit and min(movement.speed_limit, scenario.reference_speed),
        shape=_shape(movement.centre),
    )
    made.attrib.update({"from": source, "to": target})
    return made


def _sumo_movement(built: Any, junction: Junction, movement: Movement) -> SumoMovement:
    from_edge, from_lane = _edge_and_index(junction, movement.source)
    to_edge, to_lane = _edge_and_index(junction, movement.target)
    source = built.getEdge(from_edge).getLane(from_lane)
    target = built.getEdge(to_edge).getLane(to_lane)
    connection = source.getConnection(target)
    parts = [source, *internal_lanes(built, connection), target]
    return SumoMovement(
        (from_edge, to_edge),
        from_lane,
        connection.getTLLinkIndex(),
        tuple(part.getLength() for part in parts),
        tuple(part.getSpeed() for part in parts),
    )
