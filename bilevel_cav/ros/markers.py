"""What RViz and Foxglove draw: the road, tunnels, authorities, vehicles, obstacles and plans."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence

import numpy as np
from builtin_interfaces.msg import Duration
from geometry_msgs.msg import Point, PoseStamped
from nav_msgs.msg import Path
from visualization_msgs.msg import Marker

from bilevel_cav.model import topics
from bilevel_cav.model.columns import (
    AUTHORITY_STATION,
    BOX_POSE,
    BOX_SIZE,
    CROSSING_POSE,
    CROSSING_STATION,
)
from bilevel_cav.model.geometry import Pose
from bilevel_cav.model.jit import Array
from bilevel_cav.model.messages import FeasibleTunnel, Trajectory
from bilevel_cav.model.road.junction import Junction
from bilevel_cav.model.vehicle import VehicleType
from bilevel_cav.transport import conversions

Colour = tuple[float, float, float]
COLOURS: Sequence[Colour] = (
    (0.34, 0.71, 0.91),
    (0.90, 0.62, 0.00),
    (0.00, 0.62, 0.45),
    (0.80, 0.47, 0.65),
    (0.94, 0.89, 0.26),
    (0.00, 0.45, 0.70),
)
WHITE, GREY, RED = (1.0, 1.0, 1.0), (0.5, 0.5, 0.5), (0.9, 0.2, 0.2)
LIFETIME = 1  # s, after which RViz drops a marker that has not been sent again
AUTHORITY_LIFETIME = Duration(nanosec=300_000_000)  # shorter, since an authority soon moves on
TUNNEL_POINTS = 40  # along each side
PLAN_POSES = 20  # at most
MIN_BOX_SIZE = 0.01  # m, so that a thin obstacle shows
ROAD_LINES_PER_LANE_WIDTH = 40
TUNNEL_LINES_PER_VEHICLE_WIDTH = 15
LABEL_HEIGHT = 1.5  # of a vehicle's width, above the floor


def road(junction: Junction) -> list[Marker]:
    """Return the lanes, the buffer areas and the conflict area. They do not expire."""
    lanes = junction.layout.lanes
    line_width = junction.lane_width / ROAD_LINES_PER_LANE_WIDTH
    buffers = [lane.surface(junction.buffer_length) for lane in lanes if lane.inbound]
    return [
        _lines(0, [lane.surface() for lane in lanes], GREY, line_width / 2),
        _lines(1, buffers, GREY, line_width),
        _lines(2, [junction.conflict_area], WHITE, line_width),
    ]


def vehicle(n: int, pose: Pose, kind: VehicleType, label: str) -> list[Marker]:
    colour = COLOURS[n % len(COLOURS)]
    body = _box("vehicles", n, (*pose, kind.length, kind.width), kind.width / 2, colour)
    text = _marker("labels", n, Marker.TEXT_VIEW_FACING, WHITE)
    conversions.set_pose(text.pose, *pose, z=LABEL_HEIGHT * kind.width)
    text.text = label
    text.scale.z = kind.width / 2
    return [body, text]


def tunnel(n: int, granted: FeasibleTunnel, kind: VehicleType) -> Marker:
    """Return the outline of the ground that a tunnel covers."""
    rows = granted.crossing
    picked = np.linspace(0, len(rows) - 1, TUNNEL_POINTS).round().astype(int)
    x, y, yaw = kind.centres(rows[picked, CROSSING_POSE]).T
    side = 1j * np.exp(1j * yaw) * (kind.width / 2 + granted.lateral)
    ring = np.concatenate([x + 1j * y + side, (x + 1j * y - side)[::-1]])
    marker = _marker("tunnels", n, Marker.LINE_STRIP, COLOURS[n % len(COLOURS)])
    marker.points = [Point(x=p.real, y=p.imag) for p in [*ring.tolist(), complex(ring[0])]]
    marker.scale.x = kind.width / TUNNEL_LINES_PER_VEHICLE_WIDTH
    return marker


def authority(n: int, granted: FeasibleTunnel, kind: VehicleType) -> list[Marker]:
    """Return a bar where a vehicle's front must stop, and whom it waits for there, if it must."""
    if (
        not len(granted.authority)
        or not (stop := granted.authority[-1, AUTHORITY_STATION]) < np.inf
    ):
        return []
    rows = granted.crossing
    pivot = [np.interp(stop, rows[:, CROSSING_STATION], each) for each in rows[:, CROSSING_POSE].T]
    [(x, y, yaw)] = kind.centres(np.array([pivot])).tolist()
    front = x + kind.length / 2 * math.cos(yaw), y + kind.length / 2 * math.sin(yaw), yaw
    size = kind.width / TUNNEL_LINES_PER_VEHICLE_WIDTH, kind.width + 2 * granted.lateral
    colour = COLOURS[n % len(COLOURS)]
    bar = _box("authority", n, (*front, *size), kind.width / 2, colour)
    bar.lifetime = AUTHORITY_LIFETIME
    if not granted.waits_for:
        return [bar]
    text = _marker("waits_for", n, Marker.TEXT_VIEW_FACING, colour)
    conversions.set_pose(text.pose, *front, z=kind.width)
    text.text = f"waits for {granted.waits_for}"
    text.scale.z = kind.width / 3
    text.lifetime = AUTHORITY_LIFETIME
    return [bar, text]


def obstacles(seen_by: str, boxes: Array, height: float) -> list[Marker]:
    return [
        _box(f"obstacles/{seen_by}", n, box, height, RED) for n, box in enumerate(boxes.tolist())
    ]


def plan(trajectory: Trajectory, kind: VehicleType, stamp: float) -> Path:
    """Return the path of the body's centre."""
    path = Path()
    path.header.frame_id = topics.MAP_FRAME
    conversions.set_time(path.header.stamp, stamp)
    points = trajectory.points[:: 1 + len(trajectory.points) // PLAN_POSES]
    for x, y, yaw in kind.centres(points).tolist():
        path.poses.append(PoseStamped(header=path.header))
        conversions.set_pose(path.poses[-1].pose, x, y, yaw)
    return path


def _marker(group: str, n: int, marker_type: int, colour: Colour) -> Marker:
    marker = Marker(ns=group, id=n, type=marker_type)
    marker.header.frame_id = topics.MAP_FRAME
    marker.color.r, marker.color.g, marker.color.b, marker.color.a = *colour, 1.0
    marker.lifetime.sec = LIFETIME
    return marker


def _box(group: str, n: int, box: Sequence[float], height: float, colour: Colour) -> Marker:
    marker = _marker(group, n, Marker.CUBE, colour)
    x, y, yaw = box[BOX_POSE]
    conversions.set_pose(marker.pose, x, y, yaw, height / 2)
    marker.scale.x, marker.scale.y = (max(float(size), MIN_BOX_SIZE) for size in box[BOX_SIZE])
    marker.scale.z = height
    return marker


def _lines(n: int, polygons: Iterable[Array], colour: Colour, line_width: float) -> Marker:
    marker = _marker("road", n, Marker.LINE_LIST, colour)
    ends = np.concatenate([np.roll(np.repeat(polygon, 2, axis=0), -1, 0) for polygon in polygons])
    marker.points = [Point(x=x, y=y) for x, y in ends.tolist()]
    marker.scale.x = line_width
    marker.lifetime.sec = 0  # for ever
    return marker
