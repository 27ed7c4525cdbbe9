"""Everything that Gazebo needs for a scenario, as files."""

from __future__ import annotations

import yaml

from bilevel_cav.model import topics
from bilevel_cav.model.scenario import Scenario
from bilevel_cav.sim.gazebo.bridge import bridge_entries
from bilevel_cav.sim.gazebo.lineup import start_poses
from bilevel_cav.sim.gazebo.sdf import to_text
from bilevel_cav.sim.gazebo.world import robot_urdfs, world_sdf

WORLD_FILE, BRIDGE_FILE = "world.sdf", "bridge.yaml"


def gazebo_files(
    scenario: Scenario, real_time_factor: float = 1.0, stepped: bool = False
) -> dict[str, str]:
    """Return the text of the world, of the bridge's configuration and of each URDF, by name.

    A `stepped` world has what our own bridge needs to lead it in lock step.
    """
    poses = start_poses(scenario)
    urdfs = robot_urdfs(scenario, stepped)
    return {
        WORLD_FILE: to_text(world_sdf(scenario, poses, urdfs, real_time_factor, stepped)),
        BRIDGE_FILE: yaml.safe_dump(bridge_entries(scenario), sort_keys=False),
        **{f"{topics.namespace(name)}.urdf": to_text(urdf) for name, urdf in urdfs.items()},
    }


def for_fortress(world: str) -> str:
    """Return a world with one plugin's old name, since Fortress has the new one only from 6.18."""
    plugin = "systems::OdometryPublisher"
    return world.replace(f"gz::sim::{plugin}", f"ignition::gazebo::{plugin}")
