"""What lies between a vehicle's software and its devices: delays, drift and the drivers' faults.

Readings may come from any source, the simulator's own sensors or Gazebo's.
"""

from __future__ import annotations

import math
from cmath import rect
from collections import deque
from dataclasses import replace
from typing import Generic, TypeVar

import numpy as np

from bilevel_cav.model.disturbances import Devices, Fault
from bilevel_cav.model.messages import Command
from bilevel_cav.model.readings import Detections, Odometry, Scan
from bilevel_cav.sim.faults import TIME_TOLERANCE, Faults

Reading = TypeVar("Reading")
WILD_SPEED = -273.0  # m/s, as in Gazebo's first odometry message
WILD_YAW_RATE = 105.0  # rad/s, likewise
STOPPED_SPEED = 1e-4  # m/s; a lagging base that is told to stand does so below this


class _DelayLine(Generic[Reading]):
    """Passes on each reading a fixed time after it was taken.

    The first goes through at once, since a vehicle may appear at speed.
    """

    def __init__(self, delay: float) -> None:
        self._delay = delay
        self._waiting: deque[tuple[float, Reading]] = deque()
        self._first = True

    def push(self, time: float, reading: Reading | None) -> Reading | None:
        """Take a reading, if any, and return the newest that has come due."""
        if self._first or not self._delay:
            self._first = False
            return reading
        if reading is not None:
            self._waiting.append((time + self._delay - TIME_TOLERANCE, reading))
        due = None
        while self._waiting and self._waiting[0][0] <= time:
            due = self._waiting.popleft()[1]
        return due


class OdometryDriver:
    """Turns the sensor's odometry into what one vehicle receives."""

    def __init__(self, devices: Devices, faults: Faults, vehicle_id: str) -> None:
        self._devices = devices
        self._faults = faults
        self._id = vehicle_id
        self._delay_line = _DelayLine[Odometry](devices.odometry_latency)
        self._last_time = 0.0
        self._last_raw: Odometry | None = None
        self._sent: Odometry | None = None
        self._position_error = 0j
        self._heading_error = 0.0
        self._runaway_speed = 0.0

    def read(self, time: float, raw: Odometry) -> Odometry | None:
        """Return the message that arrives now, if any."""
        faults = self._faults.active_by_kind(self._id, time)
        reading = self._drifted(time, raw, faults)
        if faults:
            reading = self._corrupted(time, reading, faults)
        # A vehicle that appears at speed has been driving, so it cannot lack a first reading.
        silent = "odometry_silent" in faults and self._last_raw is not None
        self._last_time = time
        self._last_raw = raw
        self._sent = reading
        return self._delay_line.push(time, None if silent else reading)

    def _drifted(self, time: float, raw: Odometry, faults: dict[str, Fault]) -> Odometry:
        """Add up the errors of scale and heading. They stay in the pose when a fault ends."""
        scale = self._devices.odometry_scale
        drift = self._devices.odometry_drift
        if "odometry_scale" in faults:
            scale *= faults["odometry_scale"].scale
        runaway = faults.get("odometry_runs_away")
        if scale == 1 and not (drift or runaway or self._position_error):
            return raw
        last = self._last_raw or raw
        period = time - self._last_time if self._last_raw else 0.0
        step = complex(raw.x - last.x, raw.y - last.y)
        self._heading_error += drift * raw.vx * period
        self._position_error += step * (rect(scale, self._heading_error) - 1)
        yaw = math.remainder(raw.yaw + self._heading_error, math.tau)
        self._runaway_speed = self._runaway_speed + runaway.acceleration * period if runaway else 0
        self._position_error += rect(self._runaway_speed * period, yaw)
        return replace(
            raw,
            x=raw.x + self._position_error.real,
            y=raw.y + self._position_error.imag,
            yaw=yaw,
            vx=scale * raw.vx + self._runaway_speed,
            vy=scale * raw.vy,
            yaw_rate=raw.yaw_rate + drift * raw.vx,
        )

    def _corrupted(self, time: float, reading: Odometry, faults: dict[str, Fault]) -> Odometry:
        sent = self._sent
        if "odometry_frozen" in faults and sent:
            return replace(sent, stamp=reading.stamp)
        if "twist_in_odom_frame" in faults:
            velocity = complex(reading.vx, reading.vy) * rect(1, reading.yaw)
            reading = replace(reading, vx=velocity.real, vy=velocity.imag)
        if "yaw_rate_missing" in faults:
            reading = replace(reading, yaw_rate=0.0)
        if "yaw_rate_spike_at_pi" in faults and sent:
            yaw_change = reading.yaw - sent.yaw  # the faulty driver does not wrap it
            if abs(yaw_change) > math.pi:
                reading = replace(reading, yaw_rate=yaw_change / (time - self._last_time))
        if "twist_spike" in faults:
            reading = replace(reading, vx=WILD_SPEED, yaw_rate=WILD_YAW_RATE)
        return reading


class ObstacleDriver:
    """Turns the sensor's scan, or list of detections, into what one vehicle receives."""

    def __init__(self, devices: Devices, faults: Faults, vehicle_id: str) -> None:
        self._faults = faults
        self._id = vehicle_id
        self._delay_line = _DelayLine[Scan | Detections](devices.sensor_latency)
        self._sent: Scan | Detections | None = None

    def read(self, time: float, raw: Scan | Detections | None) -> Scan | Detections | None:
        """Return the message that arrives now, if any."""
        faults = self._faults.active_by_kind(self._id, time)
        reading = raw
        if "sensor_frozen" in faults and raw and self._sent:
            reading = replace(self._sent, stamp=raw.stamp)
        elif faults and isinstance(raw, Scan):
            reading = _corrupted_scan(raw, faults)
        self._sent = reading or self._sent
        return self._delay_line.push(time, None if "sensor_silent" in faults else reading)


def _corrupted_scan(scan: Scan, faults: dict[str, Fault]) -> Scan:
    if "scan_no_return_is_range_max" in faults:
        scan = replace(scan, ranges=np.minimum(scan.ranges, scan.range_max))
    if "scan_goes_blind" in faults:
        scan = replace(scan, ranges=np.zeros_like(scan.ranges))
    if "scan_in_degrees" in faults:
        angle_min = math.degrees(scan.angle_min)
        increment = math.degrees(scan.angle_increment)
        scan = replace(scan, angle_min=angle_min, angle_increment=increment)
    return scan


class Actuator:
    """Passes commands to the wheels, one each period: after a dead time, and through a lag."""

    def __init__(self, delay: float, lag: float, period: float, speed: float) -> None:
        self._instant = not (delay or lag)
        whole_periods, self._delay_fraction = divmod(round(delay / period, 6), 1)
        self._output = Command(speed)
        # The two oldest commands lie either side of the dead time.
        length = int(whole_periods) + 2
        self._queue = deque([self._output] * length, maxlen=length)
        self._lag_gain = -math.expm1(-period / lag) if lag else 1.0

    def apply(self, command: Command) -> Command:
        """Take this period's command, and return what the wheels do."""
        if self._instant:
            return command
        self._queue.append(command)
        delayed = _interpolate(self._queue[1], self._queue[0], self._delay_fraction)
        self._output = _interpolate(self._output, delayed, self._lag_gain)
        if not delayed.speed and self._output.speed < STOPPED_SPEED:
            self._output = delayed
        return self._output


def _interpolate(first: Command, second: Command, share: float) -> Command:
    return Command(
        first.speed + share * (second.speed - first.speed),
        first.curvature + share * (second.curvature - first.curvature),
    )
