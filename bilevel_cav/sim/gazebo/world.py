"""A scenario as a Gazebo world."""

from __future__ import annotations

import itertools
import math
import xml.etree.ElementTree as ET
from collections.abc import Iterator

import numpy as np

from bilevel_cav.model import topics
from bilevel_cav.model.geometry import Pose, along
from bilevel_cav.model.jit import Array
from bilevel_cav.model.road.junction import Junction
from bilevel_cav.model.scenario import Scenario
from bilevel_cav.sim.gazebo import sdf, visibility
from bilevel_cav.sim.gazebo.bridge import (
    CONNECT_PING,
    PING,
    PONG,
    STEP_PING,
    STEPPED_PERIODS,
    WORLD_NAME,
)
from bilevel_cav.sim.gazebo.obstacles import obstacle_models
from bilevel_cav.sim.gazebo.robot import FLOOR_FRICTION, TIME_STEP, robot_urdf
from bilevel_cav.sim.gazebo.sdf import box, paint, system, tag
from bilevel_cav.sim.sensors import range_noise

ASPHALT, WHITE, YELLOW, BLUE = "0.3 0.3 0.32 1", "1 1 1 1", "1 0.8 0.1 1", "0.3 0.7 1 1"
BODY_COLOURS = ("0.12 0.47 0.71 1", "0.84 0.15 0.16 1", "0.17 0.63 0.17 1", "0.58 0.4 0.74 1")
FLOOR_THICKNESS = 0.5  # m
FLOOR_MARGIN = 2  # lengths of the longest vehicle, round the roads and the start poses
LINES_PER_LANE_WIDTH = 30
LINE_WIDTH_PER_HEIGHT = 25  # of a white line, above the floor
ARROWS_PER_LANE_WIDTH = 5  # sets the length of an arrow's head
ARROW_POSITION = 0.75  # of its lane's length


def robot_urdfs(scenario: Scenario, stepped: bool = False) -> dict[str, ET.Element]:
    """Return each vehicle's URDF by its id, with the topics in its namespace."""
    sensors = {"range_noise": range_noise(scenario)}
    if stepped:  # the simulator adds the noise, and reads one odometry message in each tick
        sensors = {"range_noise": 0, "odometry_rate": 1 / STEPPED_PERIODS["Odometry"]}
    urdfs = {}
    for number, trip in enumerate(scenario.trips):
        name = topics.namespace(trip.id)
        urdfs[trip.id] = robot_urdf(
            scenario.vehicle_types[trip.type],
            name=name,
            colour=BODY_COLOURS[number % len(BODY_COLOURS)],
            range=scenario.sensing.range,
            beams=scenario.sensing.beams,
            scan_height=visibility.scan_height(scenario),
            visibility_mask=visibility.lidar_mask(number),
            **sensors,
        )
        urdfs[trip.id].set("name", name)
    return urdfs


def world_sdf(
    scenario: Scenario,
    poses: dict[str, Pose],
    urdfs: dict[str, ET.Element],
    real_time_factor: float,
    stepped: bool = False,
) -> ET.Element:
    robots = [
        _robot(number, name, urdfs[name], pose) for number, (name, pose) in enumerate(poses.items())
    ]
    starts = np.array([(x, y) for x, y, _ in poses.values()]).reshape(-1, 2)
    physics = tag("max_step_size", TIME_STEP), tag("real_time_factor", real_time_factor)
    sun = tag("direction", (-0.3, 0.2, -0.9)), tag("diffuse", (0.8, 0.8, 0.8, 1))
    world = tag(
        "world",
        tag("physics", *physics, name="physics", type="dart"),
        *map(system, ("Physics", "UserCommands", "SceneBroadcaster")),
        system("Sensors", tag("render_engine", "ogre2")),
        *(map(_echo, (CONNECT_PING, STEP_PING)) if stepped else ()),
        tag("scene", tag("ambient", (0.6, 0.6, 0.6, 1)), tag("grid", "false")),
        tag("light", *sun, tag("cast_shadows", "true"), name="sun-light", type="directional"),
        _floor(scenario, starts),
        *obstacle_models(scenario),
        *robots,
        name=WORLD_NAME,
    )
    return tag("sdf", world, version="1.9")


def _robot(number: int, name: str, urdf: ET.Element, pose: Pose) -> ET.Element:
    label = topics.namespace(name)
    if name == "world":  # SDF reserves that name
        label += "-robot"
    x, y, yaw = pose
    robot = sdf.model(urdf, label, tag("pose", (x, y, 0, 0, 0, yaw)))
    for visual in robot.iterfind("link/visual"):
        visual.append(tag("visibility_flags", str(visibility.robot_flags(number))))
    return robot


def _echo(number: int) -> ET.Element:
    """Return the plugin that answers this number on `PING` with the same on `PONG`."""
    content = f"data: {number}"
    kind = "gz.msgs.Int32"
    return system(
        "TriggeredPublisher",
        tag("input", tag("match", content), type=kind, topic=PING),
        tag("output", content, type=kind, topic=PONG),
    )


def _floor(scenario: Scenario, starts: Array) -> ET.Element:
    junction = scenario.junction
    lanes = [lane.surface() for lane in junction.lanes.values()]
    points = np.concatenate([*lanes, *junction.shared_surface, starts])
    margin = FLOOR_MARGIN * max(vehicle.length for vehicle in scenario.vehicle_types.values())
    low, high = points.min(axis=0) - margin, points.max(axis=0) + margin
    pose = tag("pose", (*(low + high) / 2, -FLOOR_THICKNESS / 2, 0, 0, 0))
    length, width = high - low
    slab = box(length, width, FLOOR_THICKNESS)
    link = tag(
        "link",
        tag("collision", pose, slab, sdf.friction(FLOOR_FRICTION), name="collision"),
        tag("visual", pose, slab, paint(ASPHALT), name="visual"),
        name="floor",
    )
    link.extend(list(_painted_lines(junction)))
    return tag("model", tag("static", "true"), link, name="road-surface")


def _painted_lines(junction: Junction) -> Iterator[ET.Element]:
    """Yield a thin box for each segment of the markings."""
    width = junction.lane_width / LINES_PER_LANE_WIDTH
    unscanned = tag("visibility_flags", str(visibility.PAINT_FLAGS))
    for layer, (colour, line) in enumerate(_markings(junction)):
        for n, ((x0, y0), (x1, y1)) in enumerate(itertools.pairwise(line.tolist())):
            lift = (
                width / LINE_WIDTH_PER_HEIGHT * (1 if colour == WHITE else 2)
            )  # colours lie over the white
            place = (x0 + x1) / 2, (y0 + y1) / 2, 0, 0, 0, math.atan2(y1 - y0, x1 - x0)
            stripe = box(math.hypot(x1 - x0, y1 - y0) + width, width, 2 * lift)
            parts = tag("pose", place), stripe, paint(colour), tag("cast_shadows", "false")
            yield tag("visual", *parts, unscanned, name=f"line_{layer}_{n}")


def _markings(junction: Junction) -> Iterator[tuple[str, Array]]:
    """Yield polylines: the conflict area, each lane with an arrow, and each buffer area's edge."""
    yield YELLOW, np.concatenate([junction.conflict_area, junction.conflict_area[:1]])
    for lane in junction.lanes.values():
        yield from ((WHITE, side) for side in np.split(lane.surface(), 2))
        arrow = np.array([0, lane.width / ARROWS_PER_LANE_WIDTH])
        tail, tip = along(lane.line, lane.length * ARROW_POSITION + arrow)
        wing = (tip - tail)[::-1] * [-1, 1]
        yield WHITE, np.array([tail + wing, tip, tail - wing])
        if lane.inbound:
            yield BLUE, lane.surface(min(junction.buffer_length, lane.length))[[0, -1]]
