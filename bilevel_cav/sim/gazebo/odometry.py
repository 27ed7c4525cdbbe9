"""What a message of Gazebo's odometry becomes: the truth, and what a robot's T265 reports."""

from __future__ import annotations

import math

from bilevel_cav.model.readings import Odometry
from bilevel_cav.model.vehicle import VehicleType
from bilevel_cav.sim.plant import State
from bilevel_cav.sim.sensors import Sensors


def true_state(last: State, period: float, odometry: Odometry) -> State:
    """Return the state from the poses alone, since Gazebo's twist is wild at times."""
    yaw_change = math.remainder(odometry.yaw - last.yaw, math.tau)
    mean_yaw = last.yaw + yaw_change / 2
    dx, dy = odometry.x - last.x, odometry.y - last.y
    advance = dx * math.cos(mean_yaw) + dy * math.sin(mean_yaw)
    return State(
        odometry.x, odometry.y, last.yaw + yaw_change, advance / period, yaw_change / period
    )


def as_t265(sensors: Sensors, vehicle: VehicleType, stamp: float, odometry: Odometry) -> Odometry:
    """Return the pose from the robot's start, and Gazebo's twist however wild. Both get noise."""
    state = State(odometry.x, odometry.y, odometry.yaw, odometry.vx, odometry.yaw_rate)
    reading = sensors.odometry(stamp, state)
    # `sensors` assumes no side slip. Put Gazebo's lateral speed in the place of that one.
    reading.vy += odometry.vy - odometry.yaw_rate * vehicle.pivot_offset
    return reading
