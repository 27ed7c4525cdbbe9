"""Every reason for which the motion planner stops or waits.

The text is published in `VehicleIntent.reason` and `Trajectory.reason`, and shows on /diagnostics
and in the report. `MotionPlanner._explain` picks the one to publish when several hold. Some
texts are passed on from elsewhere: faults from `onboard.localization` and `perception`, and the
coordinator's from `coordinator.scheduler` and `coordinator.holds`. `onboard.controller` adds its
own for stale input, in `Command.reason`.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from enum import Enum, auto


class StopCause(Enum):
    """The kind of a reason, with the module that raises it."""

    POSE_FAULT = auto()  # health, from what `localization` finds
    SENSOR_FAULT = auto()  # health, from what `perception` finds
    ORDER = auto()  # health: the operator's
    RADIO = auto()  # health and reservation_client
    COORDINATOR = auto()  # its own words, on why it refuses, recalls or does not yet grant
    TUNNEL = auto()  # reservation_client: it has none, or cannot keep it
    OBSTACLE = auto()  # path_manager and stop_decider
    TRAFFIC = auto()  # stop_decider, and the end of an authority
    PLANNING = auto()  # approach and trajectory_check


@dataclass(frozen=True, slots=True)
class StopReason:
    cause: StopCause
    text: str


def text_of(reason: StopReason | None) -> str:
    return reason.text if reason else ""


def reported(cause: StopCause, text: str) -> StopReason | None:
    """Return the reason in a message's field, which is empty if there is none."""
    return StopReason(cause, text) if text else None


POSE_NOT_FINITE = StopReason(StopCause.POSE_FAULT, "the pose estimate is not finite")
OBSTACLES_NOT_FINITE = StopReason(StopCause.SENSOR_FAULT, "the obstacle data are not finite")

EMERGENCY_STOP = StopReason(StopCause.ORDER, "emergency stop")
NOT_STARTED = StopReason(StopCause.ORDER, "it waits for the operator to start the run")

TRAFFIC_UNKNOWN = StopReason(
    StopCause.RADIO, "it can neither see nor hear where the other vehicles are"
)
COORDINATOR_SILENT = StopReason(StopCause.RADIO, "it does not hear the coordinator")

RECALLED = StopReason(StopCause.COORDINATOR, "recalled")
TUNNEL_FORGOTTEN = StopReason(StopCause.COORDINATOR, "the coordinator no longer knows its tunnel")

OFFER_TOO_LATE = StopReason(StopCause.TUNNEL, "its tunnel came too late")
WOULD_MISS_TUNNEL = StopReason(StopCause.TUNNEL, "it could not have kept its tunnel")
CANNOT_REACH_TUNNEL = StopReason(StopCause.TUNNEL, "it cannot reach its tunnel in time")
BESIDE_TUNNEL = StopReason(StopCause.TUNNEL, "it has strayed from its tunnel")
AHEAD_OF_TUNNEL = StopReason(StopCause.TUNNEL, "it is ahead of its tunnel")
BEHIND_TUNNEL = StopReason(StopCause.TUNNEL, "it has fallen behind its tunnel")
FALLING_BEHIND = StopReason(StopCause.TUNNEL, "it is falling behind its tunnel")
LATE = StopReason(StopCause.TUNNEL, "it is late in its tunnel")
NEEDS_NEW_TUNNEL = StopReason(StopCause.TUNNEL, "it needs a new tunnel")
SETTING_OFF = StopReason(StopCause.TUNNEL, "it is setting off")

GIVES_WAY = StopReason(StopCause.OBSTACLE, "it gives way to a moving obstacle")

VEHICLE_IN_THE_WAY = StopReason(StopCause.TRAFFIC, "a vehicle stands in the way")
EXIT_JAMMED = StopReason(StopCause.TRAFFIC, "its exit lane is jammed")

CANNOT_REJOIN = StopReason(StopCause.PLANNING, "it cannot steer back to its path; move it there")
INVALID_TRAJECTORY = StopReason(StopCause.PLANNING, "its trajectory failed the last check")


def waits_for(vehicle_id: str) -> StopReason:
    return StopReason(StopCause.TRAFFIC, f"it waits for {vehicle_id}")


def off_path(offset: float, angle: float, movement: str) -> StopReason:
    text = (
        f"it is {abs(offset):.2f} m and {abs(math.degrees(angle)):.0f}° off "
        f"the path of {movement}; check its start pose"
    )
    return StopReason(StopCause.POSE_FAULT, text)


def offer_refused(objection: str) -> StopReason:
    return StopReason(StopCause.TUNNEL, f"it refuses its tunnel: {objection}")


def obstacle_at(x: float, y: float) -> StopReason:
    return StopReason(StopCause.OBSTACLE, f"an obstacle at ({x:.2f}, {y:.2f}) is in the way")
