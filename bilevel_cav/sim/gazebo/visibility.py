"""What each lidar sees: every other robot and every obstacle, but not its own robot.

Gazebo draws a visual for a sensor if the visual's flags and the sensor's mask share a bit. Each
robot is flagged with its own pair of bits, which its lidar's mask lacks.
"""

from __future__ import annotations

import itertools

from bilevel_cav.model.scenario import Scenario

ROBOT_BITS = [1 << bit for bit in range(12)]  # 66 pairs; the renderer keeps the top bits to itself
PAINT_FLAGS = 1 << len(ROBOT_BITS)  # road markings, which a lidar need not spend time on
SCAN_SHARE = 0.32  # of a robot's width or length, whichever is less: half way up its body

_PAIRS = [sum(pair) for pair in itertools.combinations(ROBOT_BITS, 2)]


def robot_flags(number: int) -> int:
    return _PAIRS[number]


def lidar_mask(number: int) -> int:
    return sum(ROBOT_BITS) - robot_flags(number)


def scan_height(scenario: Scenario) -> float:
    """Return the height of every lidar, which is low enough to meet the smallest robot."""
    vehicles = [scenario.vehicle_types[trip.type] for trip in scenario.trips]
    return SCAN_SHARE * min(min(vehicle.length, vehicle.width) for vehicle in vehicles)
