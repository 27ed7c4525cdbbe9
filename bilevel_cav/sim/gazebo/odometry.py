"""What a message of Gazebo's odometry becomes: the truth, and what a robot's T265 reports."""

from __future__ import annotations

import math

from bilevel_cav.model.readings import Odometry
from bilevel_cav.model.vehicle import VehicleType
from bilevel_cav.sim.plant import State
from bilevel_cav.sim.sensors import Sensors


def true_state(last: State, period: float, odometry: Odometry) -> State:
    """Return the state from the poses alone, since Gazebo's twist is wild at times."""
    turn = math.remainder(odometry.yaw - last.yaw, math.tau)
    heading = last.yaw + turn / 2
    advance = (odometry.x - last.x) * math.cos(heading) + (odometry.y - last.y) * math.sin(heading)
    return State(odometry.x, odometry.y, last.yaw + turn, advance / period, turn / period)


def as_t265(sensors: Sensors, vehicle: VehicleType, stamp: float, odometry: Odometry) -> Odometry:
    """Return the pose from the robot's start, and Gazebo's twist however wild. Both get noise."""
    state = State(odometry.x, odometry.y, odometry.yaw, odometry.vx, odometry.yaw_rate)
    reading = sensors.odometry(stamp, state)
    reading.vy += odometry.vy - odometry.yaw_rate * vehicle.pivot_offset  # which `sensors` assumed
    return reading
