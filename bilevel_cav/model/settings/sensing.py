"""A vehicle's sensors, and the tuning of what reads them.

To add a type of sensor, start at `onboard.sensor_types`.
"""

from typing import Literal

from pydantic import Field

from bilevel_cav.model.section import Section

MAX_RANGE = 500.0

REAL_DRIFT = 0.005  # m for each metre; an assumption, which a lab should replace by its own figure


class Sensing(Section):
    """How a vehicle learns where it is, and of obstacles and the vehicle ahead."""

    sensor: Literal["objects", "lidar", "none"] = Field(
        default="objects",
        description="In simulation: a detector of boxes, a ray-cast lidar, or neither",
    )
    beams: int = Field(default=720, ge=90, le=20_000, description="Of the simulated lidar")
    range: float = Field(
        gt=0,
        le=MAX_RANGE,
        description="Anything further is ignored; a preset's grows to fit the speeds, m",
    )
    tolerance: float = Field(
        default=0.04, ge=0.005, le=2, description="How far a near return may be out of place, m"
    )
    memory: float = Field(
        default=3.0, ge=0, le=60, description="For which an obstacle out of view is kept, s"
    )
    timeout: float = Field(
        default=0.6, ge=0.15, le=60, description="An obstacle source silent for longer fails, s"
    )
    floor: float = Field(
        default=0.04, ge=0, le=2, description="Lower points of a cloud are the floor, m"
    )
    ceiling: float = Field(
        default=1.0, gt=0, le=10, description="Higher points of a cloud pass overhead, m"
    )
    peer_lag: float = Field(
        default=0.4, ge=0, le=2, description="How far out of date another's position may be, s"
    )
    min_jump: float = Field(
        default=0.035, ge=0.005, le=5, description="A smaller step of odometry is followed, m"
    )
    max_gap: float = Field(
        default=0.3, ge=0.1, le=5, description="Odometry that is silent for longer fails, s"
    )
    wheel_weight: float = Field(
        default=0.5, ge=0, le=1, description="The wheels' share in the distance driven"
    )
    max_mismatch: float = Field(
        default=0.12,
        ge=0.02,
        le=1,
        description="The share by which odometry and wheels may differ; twice that for commands",
    )
    absolute_time: float = Field(
        default=0.5, gt=0, le=60, description="In which an absolute pose is blended in, s"
    )
    absolute_gate: float = Field(
        default=0.5, gt=0, le=50, description="An absolute pose further off is not believed, m"
    )
    drift: float | None = Field(
        default=None,
        ge=0,
        le=1,
        description="The pose's likely error for each metre driven with no absolute pose, m; "
        f"by default {REAL_DRIFT} on real robots, and 0 in simulation",
    )
