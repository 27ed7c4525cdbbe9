"""A scenario's obstacles in Gazebo.

The bridge can neither spawn nor move a model. So an obstacle that moves, appears or vanishes rides
on two joints, which take positions over topics: one slides it along its velocity, and one sinks it
under the floor.
"""

from __future__ import annotations

import math
import xml.etree.ElementTree as ET

from bilevel_cav.model.disturbances import Obstacle
from bilevel_cav.model.scenario import Scenario
from bilevel_cav.sim.gazebo.sdf import box, paint, system, tag

COLOUR = "0.9 0.45 0.1 1"
GROUND_CLEARANCE = 0.002  # m above the floor, so that none drags
SUNK_DEPTH = 1.0  # m from the floor down to the top of an absent obstacle


def joint_targets(scenario: Scenario, time: float) -> dict[str, float]:
    """Return the position to publish on each joint's topic, at a time on the scenario's clock."""
    targets = {}
    for number, obstacle in enumerate(scenario.obstacles, start=1):
        if _is_dynamic(obstacle):
            age = max(time - obstacle.appear, 0.0)
            targets[_topic(number, "slide")] = math.hypot(obstacle.vx, obstacle.vy) * age
            lift = _base_height(scenario, obstacle, time) - _base_height(scenario, obstacle, 0.0)
            targets[_topic(number, "lift")] = lift
    return targets


def obstacle_models(scenario: Scenario) -> list[ET.Element]:
    return [_model(scenario, o, number) for number, o in enumerate(scenario.obstacles, start=1)]


def _model(scenario: Scenario, obstacle: Obstacle, number: int) -> ET.Element:
    height = _height(scenario)
    size = obstacle.length, obstacle.width, height
    z = _base_height(scenario, obstacle, 0.0) + GROUND_CLEARANCE + height / 2
    body = tag(
        "link",
        tag("visual", box(*size), paint(COLOUR), name="visual"),
        tag("collision", box(*size), name="collision"),
        name="box",
    )
    pose = tag("pose", (obstacle.x, obstacle.y, z, 0, 0, obstacle.yaw))
    if not _is_dynamic(obstacle):
        return tag("model", tag("static", "true"), pose, body, name=f"obstacle-{number}")
    direction = math.atan2(obstacle.vy, obstacle.vx) - obstacle.yaw
    return tag(
        "model",
        pose,
        body,
        tag("link", name="anchor"),
        tag("link", name="carriage"),
        tag("joint", tag("parent", "world"), tag("child", "anchor"), name="ground", type="fixed"),
        *_prismatic_joint(
            number, "slide", "anchor", "carriage", (math.cos(direction), math.sin(direction), 0)
        ),
        *_prismatic_joint(number, "lift", "carriage", "box", (0, 0, 1)),
        name=f"obstacle-{number}",
    )


def _prismatic_joint(
    number: int, name: str, parent: str, child: str, axis: tuple[float, ...]
) -> tuple[ET.Element, ET.Element]:
    ends = tag("parent", parent), tag("child", child)
    joint = tag("joint", *ends, tag("axis", tag("xyz", axis)), name=name, type="prismatic")
    controller = system(
        "JointPositionController",
        tag("joint_name", name),
        tag("topic", _topic(number, name)),
        tag("use_velocity_commands", "true"),
    )
    return joint, controller


def _is_dynamic(obstacle: Obstacle) -> bool:
    return bool(obstacle.vx or obstacle.vy or obstacle.appear) or obstacle.vanish is not None


def _height(scenario: Scenario) -> float:
    """The widest vehicle's width, which is more than the height of any lidar."""
    return max(vehicle.width for vehicle in scenario.vehicle_types.values())


def _base_height(scenario: Scenario, obstacle: Obstacle, time: float) -> float:
    return 0.0 if obstacle.box(time) else -_height(scenario) - SUNK_DEPTH


def _topic(number: int, joint: str) -> str:
    return f"/gazebo/obstacle_{number}/{joint}"
