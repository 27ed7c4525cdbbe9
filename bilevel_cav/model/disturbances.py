"""A scenario's disturbances: obstacles, noise, poor devices, a bad radio, faults."""

from __future__ import annotations

import math
from typing import Literal, get_args

from pydantic import Field, model_validator

from bilevel_cav.model.demand import MAX_TIME
from bilevel_cav.model.section import Section

MAX_DISTANCE = 1e5  # m; the limit of any coordinate
MAX_CLOCK_OFFSET = 2e9  # s; a clock that was never set is off by less


class Obstacle(Section):
    """A box, which a vehicle learns of only through its own sensors."""

    x: float = Field(
        ge=-MAX_DISTANCE, le=MAX_DISTANCE, description="Of its centre when it appears, m"
    )
    y: float = Field(ge=-MAX_DISTANCE, le=MAX_DISTANCE, description="m")
    length: float = Field(gt=0, le=1000, description="m")
    width: float = Field(gt=0, le=1000, description="m")
    yaw: float = Field(default=0.0, description="rad")
    vx: float = Field(default=0.0, ge=-100, le=100, description="m/s")
    vy: float = Field(default=0.0, ge=-100, le=100, description="m/s")
    appear: float = Field(default=0.0, ge=0, le=MAX_TIME, description="s")
    vanish: float | None = Field(default=None, ge=0, description="s; by default never")

    @model_validator(mode="after")
    def _is_ever_there(self) -> Obstacle:
        if self.vanish is not None and self.vanish <= self.appear:
            raise ValueError("it would never be there; vanish is a time, so raise it above appear")
        return self

    def box(self, time: float) -> tuple[float, ...] | None:
        """Return its row of a box array, if it is there."""
        if not self.appear <= time < (math.inf if self.vanish is None else self.vanish):
            return None
        x, y = self.x + self.vx * (time - self.appear), self.y + self.vy * (time - self.appear)
        return x, y, self.yaw, self.length, self.width, self.vx, self.vy


class Noise(Section):
    """Standard deviations of each measurement and each command."""

    position: float = Field(default=0.0, ge=0, le=10, description="m")
    heading: float = Field(default=0.0, ge=0, le=1, description="rad")
    acceleration: float = Field(default=0.0, ge=0, le=10, description="m/s²")
    steering: float = Field(
        default=0.0, ge=0, le=1, description="rad, or rad/s for a differential drive"
    )


class Devices(Section):
    """How each simulated vehicle's sensors and base fall short. The vehicle is told of none."""

    odometry_scale: float = Field(
        default=1.0, ge=0.1, le=10, description="Metres reported for each metre driven"
    )
    odometry_drift: float = Field(
        default=0.0, ge=-1, le=1, description="Of the heading, to the left, rad for each metre"
    )
    odometry_latency: float = Field(
        default=0.0, ge=0, le=2, description="From a pose to its message, in whole ticks, s"
    )
    sensor_latency: float = Field(
        default=0.0, ge=0, le=2, description="The same for obstacles, in whole cycles, s"
    )
    actuator_delay: float | None = Field(
        default=None,
        ge=0,
        le=2,
        description="The base's dead time, s; by default `control.latency`",
    )
    actuator_lag: float = Field(
        default=0.0, ge=0, le=2, description="The time constant of its speed and steering, s"
    )
    miss: float = Field(
        default=0.0, ge=0, le=1, description="`objects`: probability, for each box in each list"
    )
    occlusion: bool = Field(
        default=False, description="`objects`: a box that others hide is left out"
    )


class Network(Section):
    """What happens to each message, in both directions."""

    loss: float = Field(default=0.0, ge=0, le=1, description="Probability")
    delay: float = Field(default=0.0, ge=0, le=10, description="At least, s")
    jitter: float = Field(
        default=0.0, ge=0, le=10, description="A further delay, uniform up to this, s"
    )
    duplicate: float = Field(default=0.0, ge=0, le=1, description="Probability")


ScanFault = Literal["scan_goes_blind", "scan_no_return_is_range_max", "scan_in_degrees"]
SCAN_FAULTS = get_args(ScanFault)
FaultKind = Literal[
    "coordinator_restart",
    "blackout",
    "stall",
    "clock_offset",
    "pose_jump",
    "twist_spike",
    "twist_in_odom_frame",
    "yaw_rate_missing",
    "yaw_rate_spike_at_pi",
    "odometry_scale",
    "odometry_runs_away",
    "odometry_frozen",
    "odometry_silent",
    "sensor_frozen",
    "sensor_silent",
    ScanFault,
]
# The keys that only one kind of fault takes.
KIND_OF_KEY = {
    "offset": "clock_offset",
    "dx": "pose_jump",
    "dy": "pose_jump",
    "scale": "odometry_scale",
    "acceleration": "odometry_runs_away",
}


class Fault(Section):
    """One failure, which starts `at` a time or `after_entry` of its vehicle."""

    kind: FaultKind = Field(description="What fails")
    at: float | None = Field(default=None, ge=0, le=MAX_TIME, description="s")
    after_entry: float | None = Field(
        default=None, ge=0, le=MAX_TIME, description="Into the conflict area, s"
    )
    duration: float | None = Field(
        default=None,
        ge=0,
        description="s; by default a restart is instant and the others never end",
    )
    vehicle: str | None = Field(
        default=None, description="Its id; a blackout without one hits everyone"
    )
    offset: float = Field(
        default=0.0,
        ge=-MAX_CLOCK_OFFSET,
        le=MAX_CLOCK_OFFSET,
        description="`clock_offset`: the step of the vehicle's clock, s",
    )
    dx: float = Field(
        default=0.0,
        ge=-MAX_DISTANCE,
        le=MAX_DISTANCE,
        description="`pose_jump`: of the odometry, in the map frame, m",
    )
    dy: float = Field(default=0.0, ge=-MAX_DISTANCE, le=MAX_DISTANCE, description="`pose_jump`, m")
    scale: float = Field(
        default=0.8, ge=0, le=10, description="`odometry_scale`: metres reported for each driven"
    )
    acceleration: float = Field(
        default=0.3, ge=-100, le=100, description="`odometry_runs_away`: forward, m/s²"
    )

    @model_validator(mode="after")
    def _has_a_start_and_a_target(self) -> Fault:
        if (self.at is None) == (self.after_entry is None):
            raise ValueError("give either at or after_entry")
        general = self.kind in ("coordinator_restart", "blackout") and self.at is not None
        if self.vehicle is None and not general:
            raise ValueError(f"this {self.kind} needs a vehicle; name one")
        for key, kind in KIND_OF_KEY.items():
            if getattr(self, key) != Fault.model_fields[key].default and self.kind != kind:
                raise ValueError(f"{key} does nothing in a {self.kind}; remove it, or use a {kind}")
        return self
