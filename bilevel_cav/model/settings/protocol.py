"""Tuning of the safety protocol."""

from typing import Literal

from pydantic import Field

from bilevel_cav.model.section import Section

PERIOD = 0.1  # s between the cycles of the coordinator, and of each planner
MAX_LEAD_TIME = 600.0  # s; no start is asked for, or granted, further ahead
CLOCK_SHARE = 0.2  # of the longitudinal redundancy, which covers a clock's error with no slack
STOP_STATION_BRAKING = 0.75  # of full braking, with which a vehicle can stop by its stop station
STOP_SHORT = 0.25  # of the longitudinal redundancy, by which it stops short of that station
CONTROL_DELAY = 0.05  # s until the controller acts on a new trajectory


class Following(Section):
    """A vehicle stays able to stop behind one that brakes in full."""

    gap: float = Field(gt=0, le=20, description="Left between bodies at rest, m")
    reaction: float = Field(ge=0.15, le=5, description="From seeing to braking, s")


class Protocol(Section):
    """Rates and limits of the exchange between the vehicles and the coordinator."""

    silence: float = Field(
        default=1.0, ge=0.3, le=30, description="Until a vehicle counts as silent, s"
    )
    clearance_time: float = Field(
        default=0.2,
        ge=0.2,
        le=10,
        description="`fail_safe`: the age of a report that tunnels leave time for, s",
    )
    hardest_stop: Literal["braking", "dead"] = Field(
        default="braking",
        description="`fail_safe`: whether a vehicle may stop dead, or at most brakes in full",
    )
    max_clock_uncertainty: float = Field(
        default=3.0,
        gt=0,
        le=5,
        description="A vehicle that is less sure of the time gets no tunnel, s",
    )
    max_vehicles: int = Field(
        default=512, ge=1, le=4096, description="Known to the coordinator at once"
    )
    max_intent_rate: float = Field(
        default=100.0, ge=20, le=1000, description="From one vehicle; more is a flood, 1/s"
    )


class Control(Section):
    """Pure pursuit, the speed loop and the last gate."""

    lookahead: float = Field(default=0.7, gt=0, le=10, description="At rest, in vehicle lengths")
    lookahead_time: float = Field(
        default=0.4, ge=0, le=5, description="Added for each m/s of speed, s"
    )
    position_gain: float = Field(
        default=2.0, gt=0, le=10, description="Speed for each metre behind, 1/s"
    )
    latency: float = Field(default=0.0, ge=0, le=1, description="From a command to the wheels, s")
    trajectory_timeout: float = Field(default=0.35, ge=0.15, le=5, description="Older is stale, s")
    odometry_timeout: float = Field(default=0.3, ge=0.1, le=5, description="Older is stale, s")
