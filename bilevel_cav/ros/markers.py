"""What RViz and Foxglove draw: the road, tunnels, vehicles, obstacles and plans."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import numpy as np
from geometry_msgs.msg import Point, PoseStamped
from nav_msgs.msg import Path
from visualization_msgs.msg import Marker

from bilevel_cav.model import topics
from bilevel_cav.model.columns import CROSSING_POSE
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
LIFETIME = 1  # s after which what is no longer sent goes
TUNNEL_POINTS, PLAN_POSES = 40, 20


def road(junction: Junction) -> list[Marker]:
    """Return the lanes, the buffer areas and the conflict area. They do not expire."""
    lanes, pen = junction.layout.lanes, junction.lane_width / 40
    buffers = [lane.surface(junction.buffer_length) for lane in lanes if lane.inbound]
    return [
        _lines(0, [lane.surface() for lane in lanes], GREY, pen / 2),
        _lines(1, buffers, GREY, pen),
        _lines(2, [junction.conflict_area], WHITE, pen),
    ]


def vehicle(n: int, pose: Pose, kind: VehicleType, label: str) -> list[Marker]:
    colour = COLOURS[n % len(COLOURS)]
    body = _box("vehicles", n, (*pose, kind.length, kind.width), kind.width / 2, colour)
    text = _marker("labels", n, Marker.TEXT_VIEW_FACING, WHITE)
    conversions.set_pose(text.pose, *pose, z=1.5 * kind.width)
    text.text, text.scale.z = label, kind.width / 2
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
    marker.scale.x = kind.width / 15
    return marker


def obstacles(seen_by: str, boxes: Array, height: float) -> list[Marker]:
    return [
        _box(f"obstacles/{seen_by}", n, box, height, RED) for n, box in enumerate(boxes.tolist())
    ]


def plan(trajectory: Trajectory, kind: VehicleType, stamp: float) -> Path:
    """Return the way of the body's centre."""
    path = Path()
    path.header.frame_id = topics.MAP_FRAME
    conversions.set_time(path.header.stamp, stamp)
    points = trajectory.points[:: 1 + len(trajectory.points) // PLAN_POSES]
    for x, y, yaw in kind.centres(points).tolist():
        path.poses.append(PoseStamped(header=path.header))
        conversions.set_pose(path.poses[-1].pose, x, y, yaw)
    return path


def _marker(group: str, n: int, shape: int, colour: Colour) -> Marker:
    marker = Marker(ns=group, id=n, type=shape)
    marker.header.frame_id = topics.MAP_FRAME
    marker.color.r, marker.color.g, marker.color.b, marker.color.a = *colour, 1.0
    marker.lifetime.sec = LIFETIME
    return marker


def _box(group: str, n: int, box: Sequence[float], height: float, colour: Colour) -> Marker:
    marker = _marker(group, n, Marker.CUBE, colour)
    conversions.set_pose(marker.pose, box[0], box[1], box[2], height / 2)
    marker.scale.x, marker.scale.y = (max(float(size), 0.01) for size in box[3:5])
    marker.scale.z = height
    return marker


def _lines(n: int, polygons: Iterable[Array], colour: Colour, pen: float) -> Marker:
    marker = _marker("road", n, Marker.LINE_LIST, colour)
    ends = np.concatenate([np.roll(np.repeat(polygon, 2, axis=0), -1, 0) for polygon in polygons])
    marker.points = [Point(x=x, y=y) for x, y in ends.tolist()]
    marker.scale.x, marker.lifetime.sec = pen, 0
    return marker
