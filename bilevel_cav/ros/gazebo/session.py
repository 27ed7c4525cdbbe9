"""A run in Gazebo: the world's files, the server, a bridge, and the nodes that suit that bridge.

Our own bridge steps the world, and the simulator leads the lock step as with the backend `sim`.
With `ros_gz_bridge` the world runs freely, the nodes are the hardware's, and an adapter joins them.
"""

from __future__ import annotations

import importlib.util
import secrets
from pathlib import Path
from typing import Literal, get_args

from bilevel_cav.model.errors import InputError
from bilevel_cav.model.fleet import Start, dump_fleet, load_fleet
from bilevel_cav.model.scenario import Scenario
from bilevel_cav.ros import graph
from bilevel_cav.ros.gazebo.finder import FORTRESS, find_python, find_server, version_of
from bilevel_cav.ros.options import GazeboBridgeOptions
from bilevel_cav.ros.session import Session, Verdict
from bilevel_cav.sim.gazebo.bridge import stepped_names
from bilevel_cav.sim.gazebo.files import BRIDGE_FILE, WORLD_FILE, for_fortress, gazebo_files
from bilevel_cav.sim.gazebo.lineup import as_played, differences, start_poses

Bridge = Literal["auto", "ros_gz", "own"]
ADAPTER, OWN_BRIDGE = "gazebo_adapter", "gazebo_bridge"
BRIDGE_PACKAGE, BRIDGE = "ros_gz_bridge", "parameter_bridge"
ROS_GZ = ("ros_gz_sim", BRIDGE_PACKAGE)
SERVER, WINDOW = "gazebo", "gazebo_window"
READY = "every node is up"  # the adapter prints this
MAX_ROBOTS = 8  # of three nodes each, beside seven others; Fast DDS finds 32 on localhost
UNWATCHED_PACE = 4.0  # times real time. Gazebo idles at this pace too, so more would waste a core.


def missing_of_ros_gz() -> list[str]:
    if importlib.util.find_spec("ament_index_python") is None:
        return list(ROS_GZ)
    from ament_index_python.packages import get_packages_with_prefixes

    prefixes = get_packages_with_prefixes()
    return [name for name in ROS_GZ if name not in prefixes]


def uses_own_bridge(bridge: str) -> bool:
    if bridge not in get_args(Bridge):
        raise InputError(f"there is no bridge {bridge}; choose from {', '.join(get_args(Bridge))}")
    return bridge == "own" or (bridge == "auto" and bool(missing_of_ros_gz()))


class GazeboSession(Session):
    """Start `programs` as well as `nodes`.

    If the world is not `stepped`, start them once the adapter is `READY`, so that Gazebo's time is
    the scenario's.
    """

    def __init__(
        self,
        scenario: Scenario,
        label: str,
        *,
        out: Path | None = None,
        overwrite: bool = False,
        record: bool = True,
        rviz: bool = False,
        real_time_factor: float = 1.0,
        bridge: Bridge = "auto",
        page: str = "auto",
    ) -> None:
        if len(scenario.trips) > MAX_ROBOTS:
            raise InputError(
                f"the scenario has {len(scenario.trips)} vehicles, and with a process for each "
                f"node the limit is {MAX_ROBOTS}; list fewer, or use `bilevel-cav simulate`"
            )
        # Every refusal comes before an earlier run is replaced.
        stepped = uses_own_bridge(bridge)
        self.notes = differences(scenario, stepped)
        scenario = as_played(scenario, stepped)
        files = gazebo_files(scenario, real_time_factor, stepped)
        python = ""
        if stepped:
            find_server()
            python = find_python()
        if not graph.have_room_to_park(scenario):
            self.notes.append("robots cannot vanish, and more share an exit lane than it can hold")
        super().__init__(
            scenario,
            label,
            "gazebo",
            out=out,
            overwrite=overwrite,
            record=record,
            rviz=rviz,
            stepped=stepped,
            page=page,
        )
        for name, text in files.items():
            (self.folder / name).write_text(text, "utf-8")
        self.world = self.folder / WORLD_FILE
        self._line_up()
        self.nodes += [self._own_bridge(python)] if stepped else self._adapter_and_ros_gz()
        # Gazebo's topics name no world, so each run needs a partition. Fortress reads IGN_*.
        partition = f"bilevel_cav_{secrets.token_hex(4)}"
        for prefix in ("GZ", "IGN"):
            self.environment[f"{prefix}_PARTITION"] = partition
            self.environment[f"{prefix}_IP"] = "127.0.0.1"
            self.environment[f"{prefix}_RELAY"] = ""

    def programs(self, command: list[str], headless: bool) -> list[graph.NodeSpec]:
        """Return Gazebo's server and its window. Started as one, they would not heed SIGTERM."""
        if version_of(command) == FORTRESS:
            self.world.write_text(for_fortress(self.world.read_text("utf-8")), "utf-8")
        flags = ["-s"] if self.stepped else ["-s", "-r"]  # the server alone, paused or running
        if headless:
            flags.append("--headless-rendering")
        commands = {SERVER: (*command, *flags, str(self.world))}
        if not headless:
            commands[WINDOW] = (*command, "-g")
        return [
            graph.NodeSpec(name, restarts=False, command=arguments)
            for name, arguments in commands.items()
        ]

    def verdict(self, node: graph.NodeSpec, status: int) -> Verdict:
        if node.executable in (ADAPTER, SERVER, WINDOW) and status == 0:
            return "end"
        if node.executable in (BRIDGE, SERVER, WINDOW):
            self.failed = True
            return "fail"
        return super().verdict(node, status)

    def __str__(self) -> str:
        return f"{super().__str__()} and GZ_PARTITION={self.environment['GZ_PARTITION']}"

    def _own_bridge(self, python: str) -> graph.NodeSpec:
        options = GazeboBridgeOptions(
            lock_step=True,
            config_file=str(self.folder / BRIDGE_FILE),
            python=python,
        )
        return graph.NodeSpec(
            OWN_BRIDGE,
            parameters=options.model_dump(),
            remappings=stepped_names(self.scenario),
            restarts=False,
            log_level="error",
        )

    def _adapter_and_ros_gz(self) -> list[graph.NodeSpec]:
        adapter = {"scenario": str(self.folder / graph.SCENARIO_FILE), "use_sim_time": True}
        bridge = {"config_file": str(self.folder / BRIDGE_FILE)}
        return [
            graph.NodeSpec(ADAPTER, parameters=adapter, restarts=False),
            graph.NodeSpec(BRIDGE, parameters=bridge, restarts=False, package=BRIDGE_PACKAGE),
        ]

    def _line_up(self) -> None:
        """Tell each planner where its robot stands in the world."""
        fleet = load_fleet(path := self.folder / graph.FLEET_FILE)
        robots = {
            name: fleet.robot(name).model_copy(update={"start": Start(x=x, y=y, yaw=yaw)})
            for name, (x, y, yaw) in start_poses(self.scenario).items()
        }
        path.write_text(dump_fleet(fleet.model_copy(update={"robots": robots})), "utf-8")
