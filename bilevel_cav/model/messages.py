"""What the coordinator, the planners and the controllers say to each other.

Each class mirrors the file of its name in `msg/`, field for field; arrays travel flattened.
Messages are state, not events: each is whole, and is repeated. None is changed once sent.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from enum import IntEnum
from typing import Any

import numpy as np

from bilevel_cav.model.columns import (
    AUTHORITY_COLUMNS,
    BOX_COLUMNS,
    CROSSING_COLUMNS,
    POSE_COLUMNS,
    TRAFFIC_COLUMNS,
    TRAJECTORY_COLUMNS,
    TRUTH_COLUMNS,
)
from bilevel_cav.model.jit import Array
from bilevel_cav.model.vehicle import VehicleType

StampedMessage = tuple[str, float, Any]  # a topic, the time on the scenario's clock, and a message


def rows(columns: int) -> Any:
    """Declare a two-dimensional array field, empty by default."""
    empty = np.empty((0, columns))
    return field(default_factory=lambda: empty, metadata={"columns": columns})


class Phase(IntEnum):
    NOT_READY = 0  # it does not know where it is; `reason` says what it lacks
    APPROACHING = 1  # outside the zone, and able to stop short of it
    CROSSING = 2  # driving in its tunnel, and too close to stop short of the zone
    STRANDED = 3  # in the zone, or about to be, and in no tunnel
    OUT = 4  # on its exit lane


class Stage(IntEnum):
    DRIVING = 0  # on its way across, or parked
    RESTING = 1  # on its mark, and not yet started
    READY_TO_TURN = 2  # at rest on its exit lane, where it stays until it may turn round
    TURNING = 3


@dataclass(slots=True, eq=False)
class VehicleIntent:
    vehicle_id: str
    boot: int  # differs for each start of the vehicle's planner; 63 bits
    sequence: int
    sent: float  # s, on the vehicle's steady clock
    vehicle: VehicleType
    movement: str  # a movement's id
    phase: Phase
    x: float  # m, the body's centre in the map frame
    y: float
    yaw: float
    speed: float
    station: float  # m along the route
    epoch: int = 0  # of the coordinator that it follows; 0 for none yet
    stamp: float = 0.0  # s, `sent` on the coordinator's clock
    clock_uncertainty: float = math.inf  # s, the most that `stamp` can be wrong
    earliest: float = math.inf  # s on the coordinator's clock: the first start that it could meet
    notice: float = 0.0  # s before its start that it needs a tunnel, if it is not to slow down
    answered: int = 0  # the last version of this epoch that it took or refused
    held_epoch: int = 0  # the tunnel that it holds; 0 for none
    held_version: int = 0
    amendment: int = 0  # 0 asks for the route's own crossing; any other number names `crossing`
    crossing: Array = rows(CROSSING_COLUMNS)  # the amendment's rows, as in `Crossing`
    standing: Array = rows(POSE_COLUMNS)  # of its centre where it stands or stops, outside a tunnel
    reason: str = ""  # why it waits or stops
    reply_sent: float = 0.0  # s, `sent` of the coordinator's latest reply, which it now obeys
    lap: int = 1  # of this crossing. Each lap has the next boot number.
    stage: Stage = Stage.DRIVING
    home_road: int = 0  # on which its mark is


class Grant(IntEnum):
    WAITING = 0
    GRANTED = 1
    RECALLED = 2  # still held for the vehicle, which gives it back if it can stop short of the zone
    REFUSED = 3
    RELEASED = 4  # the coordinator knows that the vehicle is out


@dataclass(slots=True, eq=False)
class FeasibleTunnel:
    vehicle_id: str
    boot: int
    epoch: int  # rises with each start of the coordinator; 63 bits
    sequence: int
    sent: float  # s, on the coordinator's clock
    echo: float  # s, `sent` of the vehicle's latest intent
    echo_received: float  # s on the coordinator's clock, when that intent arrived
    state: Grant
    version: int = 0  # rises with each offer of this epoch; 0 with no offer
    amendment: int = 0  # the request that it answers
    start: float = 0.0  # s on the coordinator's clock, the crossing's time 0
    slack: float = 0.0  # s by which each block is held earlier and later, for the vehicle's clock
    longitudinal: float = 0.0  # m of redundancy before and behind the body
    lateral: float = 0.0  # m of redundancy on each side
    crossing: Array = rows(CROSSING_COLUMNS)  # as in `Crossing`
    clearance: float = math.inf  # m, the stop station: the vehicle must stay able to stop by it
    reason: str = ""
    # Under `fail_safe`, it replaces `clearance`, which is its first station. See `rules.authority`.
    authority: Array = rows(AUTHORITY_COLUMNS)
    waits_for: str = ""  # the id of the vehicle that sets the authority's stop station
    stops_to_turn: bool = False  # it is out, and must come to rest and stay, to turn round
    next_movement: str = ""  # if given, it may turn round, and then drives this movement
    rests: bool = False  # after that turn it is home, and stays on its mark instead


class Mode(IntEnum):
    STANDBY = 0  # listening for another coordinator, or giving way to one
    HELD = 1  # nothing moves until the operator starts the run
    RUNNING = 2
    EMERGENCY_STOP = 3


@dataclass(slots=True, eq=False)
class Traffic:
    """The coordinator's broadcast: its mode, and each vehicle's last reported state."""

    epoch: int
    sequence: int
    sent: float  # s, on the coordinator's clock
    mode: Mode
    vehicle_ids: list[str] = field(default_factory=list)
    vehicles: Array = rows(TRAFFIC_COLUMNS)  # stamp, centre x, y, yaw, length, width, speed
    starts: int = 0  # how often the operator has given `start` to this coordinator
    lap: int = 1  # the highest that any vehicle is on
    overruled: int = 0  # the policy's bookings that this coordinator found unsafe, and replaced


@dataclass(slots=True, eq=False)
class Trajectory:
    """From a vehicle's planner to its controller. With no points, it is an order to stop."""

    stamp: float  # s on the vehicle's steady clock, of the first point
    period: float  # s between points
    points: Array = rows(TRAJECTORY_COLUMNS)  # the pivot's x, y, yaw, curvature and speed
    reason: str = ""  # why it stops, if it does


@dataclass(slots=True, eq=False)
class Estimate:
    """Where a vehicle believes that the centre of its body is, in the map frame."""

    stamp: float  # s on the vehicle's steady clock, of the newest measurement in it
    x: float
    y: float
    yaw: float
    speed: float  # m/s forward
    yaw_rate: float
    fault: str = ""  # why it must not be driven on


@dataclass(slots=True, eq=False)
class Command:
    """From the controller to the base."""

    speed: float = 0.0  # m/s, to be reached by the next command
    curvature: float = 0.0  # 1/m, of the pivot's path; the yaw rate is speed * curvature
    reason: str = ""  # why the controller's safety check stops the vehicle, if it does


@dataclass(slots=True, eq=False)
class GroundTruth:
    """From a simulator, for recording and analysis only."""

    stamp: float  # s, on the scenario's clock
    vehicle_ids: list[str] = field(default_factory=list)
    vehicles: Array = rows(TRUTH_COLUMNS)  # centre x, y, yaw, speed


@dataclass(slots=True, eq=False)
class Timing:
    """How long one cycle of a node took."""

    source: str  # "coordinator", or a vehicle's id for its planner
    duration: float  # s


@dataclass(slots=True, eq=False)
class Surroundings:
    """What a vehicle's sensors show now, as boxes (see `geometry`)."""

    obstacles: Array = rows(BOX_COLUMNS)  # a standing obstacle has exactly zero velocity
    vehicles: Array = rows(BOX_COLUMNS)  # other connected vehicles
    sees_vehicles: bool = False  # all of them; if not, the planner adds those of `Traffic`
    fault: str = ""  # why the sensors must not be driven on
