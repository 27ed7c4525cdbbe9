"""What sensors report, free of any middleware.

Each `stamp` is in seconds on the sensor's own clock, which may be off by any amount, or step.
"""

from __future__ import annotations

from dataclasses import dataclass

from pydantic import Field

from bilevel_cav.model.jit import Array
from bilevel_cav.model.section import Section


class Mount(Section):
    """Where a sensor sits, from the floor under the body's centre: x forward, y left, z up."""

    x: float = Field(default=0.0, ge=-25, le=25, description="m")
    y: float = Field(default=0.0, ge=-4, le=4, description="m")
    z: float = Field(default=0.0, ge=0, le=10, description="Above the floor, m")
    roll: float = Field(default=0.0, ge=-6.3, le=6.3, description="3.1416 is upside down, rad")
    pitch: float = Field(default=0.0, ge=-6.3, le=6.3, description="Positive looks down, rad")
    yaw: float = Field(default=0.0, ge=-6.3, le=6.3, description="3.1416 looks backward, rad")


CENTRE = Mount()


@dataclass(slots=True, eq=False)
class Odometry:
    """A sensor's pose in a frame of its own, and its twist on its own axes, levelled."""

    stamp: float
    x: float
    y: float
    yaw: float
    vx: float = 0.0
    vy: float = 0.0
    yaw_rate: float = 0.0
    code: float = 0.0  # the pose's covariance[0], in which a T265 sends its confidence
    z: float = 0.0  # used only to detect jumps


@dataclass(slots=True, eq=False)
class Scan:
    """One scan of a planar lidar, with its ranges as they were sent (REP 117)."""

    stamp: float
    angle_min: float
    angle_increment: float
    range_min: float
    range_max: float
    ranges: Array


@dataclass(slots=True, eq=False)
class Cloud:
    """Rows of x, y, z on the sensor's axes: x forward, y left, z up."""

    stamp: float
    points: Array
    in_map: bool = False  # the points are in the map frame instead


@dataclass(slots=True, eq=False)
class Detections:
    """Whole objects, as boxes (see `geometry`) in the frame of the mount: by default the body's."""

    stamp: float
    boxes: Array  # not known to be connected vehicles; their velocities are ignored
    # Every connected vehicle in range, with its velocity over the ground; None if it cannot tell.
    vehicles: Array | None = None
    reach: float = 0.0  # m within which the list is complete, so that what it lacks is gone
    in_map: bool = False  # the boxes are in the map frame already
