"""Where the robots stand when Gazebo starts, and what of a scenario Gazebo cannot play."""

from __future__ import annotations

import math
from typing import Any

from bilevel_cav.model.disturbances import Devices, Network
from bilevel_cav.model.errors import InputError
from bilevel_cav.model.fleet import start_mark
from bilevel_cav.model.geometry import Pose
from bilevel_cav.model.scenario import Scenario
from bilevel_cav.model.scenario_file import changed

MAX_ROBOTS = 64  # each needs its own pair of visibility bits
QUEUE_GAPS = 2  # following gaps between two robots that start in a line
MAX_STEERING = math.pi / 4  # rad, of Gazebo's Ackermann drive


def start_poses(scenario: Scenario) -> dict[str, Pose]:
    """Put each lane's first vehicle at the outer end of its arm, and the rest in a line behind."""
    if len(scenario.trips) > MAX_ROBOTS:
        raise InputError(
            f"the scenario has {len(scenario.trips)} vehicles, which Gazebo would hold all at "
            f"once, and the limit is {MAX_ROBOTS}; list fewer, or use `bilevel-cav simulate`"
        )
    poses = {}
    tails: dict[str, float] = {}  # by lane: how far behind the start mark its last vehicle ends
    for trip in scenario.trips:
        route = scenario.route(trip)
        lane = route.source.id
        half_length = route.vehicle.length / 2
        setback = 0.0
        if lane in tails:
            setback = tails[lane] + QUEUE_GAPS * scenario.following.gap + half_length
        tails[lane] = setback + half_length
        x, y, yaw = start_mark(route)
        poses[trip.id] = x - setback * math.cos(yaw), y - setback * math.sin(yaw), yaw
    return poses


def as_played(scenario: Scenario, stepped: bool = False) -> Scenario:
    """Return the scenario without what Gazebo cannot play, so that its run folder is accurate.

    A world that is not `stepped` has no simulator between it and the robots.
    """
    changes: dict[str, Any] = {"initial_speed": 0.0, "sensing": {"sensor": "lidar"}}
    if not stepped:
        changes["faults"] = []
        changes["network"] = Network().model_dump()
        changes["devices"] = Devices().model_dump()
        changes["noise"] = {"acceleration": 0.0, "steering": 0.0}
    return changed(scenario, changes)


def differences(scenario: Scenario, stepped: bool = False) -> list[str]:
    """Say how a run in Gazebo will differ from what the scenario asks."""
    routes = [scenario.route(trip) for trip in scenario.trips]
    late = any(trip.depart for trip in scenario.trips)
    shared = len({route.source.id for route in routes}) < len(routes)
    sharp = any(
        route.vehicle.drive == "ackermann" and route.vehicle.max_steering > MAX_STEERING
        for route in routes
    )
    noise = scenario.noise
    remarks = {
        "robots cannot appear: one that departs late stands there, and waits for its time": late,
        "robots that share a lane start in a line, behind the outer end of its arm": shared,
        "initial_speed is not played: robots start from rest": scenario.initial_speed > 0,
        "Gazebo's Ackermann drive steers no further than 0.785 rad, whatever max_steering": sharp,
    }
    unplayed = {
        "faults": bool(scenario.faults),
        "network": scenario.network != Network(),
        "devices": scenario.devices != Devices(),
        "the noise on acceleration and steering": noise.acceleration + noise.steering > 0,
    }
    for what, asked in unplayed.items():
        remark = f"only our own bridge plays {what}, as in `bilevel-cav up --backend gazebo`"
        remarks[remark] = asked and not stepped
    return [remark for remark, applies in remarks.items() if applies]
