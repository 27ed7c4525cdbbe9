"""Which nodes make up a run. `bilevel-cav up` and the launch files both start this one list."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from bilevel_cav.model import topics
from bilevel_cav.model.errors import InputError
from bilevel_cav.model.fleet import Fleet, trip_of
from bilevel_cav.model.resources import share
from bilevel_cav.model.scenario import Scenario
from bilevel_cav.ros.options import (
    Backend,
    ControllerOptions,
    CoordinatorOptions,
    MockRobotOptions,
    OperatorPageOptions,
    Options,
    PlannerOptions,
    RecorderOptions,
    SimulatorOptions,
    VisualizerOptions,
    WatchdogOptions,
)
from bilevel_cav.ros.page.address import parse_address

PACKAGE = "bilevel_cav"
SCENARIO_FILE, FLEET_FILE = "scenario.yaml", "fleet.yaml"
TOKEN_FILE = "token"
LISTENERS = ("visualizer", "operator_page")  # nodes that take no part in a lock step
OWN_CODE = {"coordinator": "policy", "local_planner": "planner"}  # what of a user's each runs
LOCK_STEPPED = ("sim", "dart")
MAX_SIMULATED = 12  # vehicles; Fast DDS finds at most 32 processes on localhost
STEP_RATE = 20.0  # Hz, of the simulator


@dataclass(frozen=True)
class NodeSpec:
    """One process. Its node has the name of its executable."""

    executable: str
    namespace: str = ""
    parameters: Mapping[str, Any] = field(default_factory=dict)
    remappings: Mapping[str, str] = field(default_factory=dict)
    restarts: bool = True  # if it dies
    log_level: str = "info"
    package: str = PACKAGE
    arguments: tuple[str, ...] = ()
    command: tuple[str, ...] = ()  # the whole command line of a program that is not a node

    @property
    def name(self) -> str:
        return f"/{self.namespace}/{self.executable}" if self.namespace else f"/{self.executable}"


def describe(
    scenario: Scenario,
    fleet: Fleet,
    backend: Backend,
    folder: Path,
    *,
    desktop: bool,
    robots: Collection[str],
    bag: Path | None = None,
    rviz: bool = False,
    mock: bool = False,
    stepped: bool = False,
    page: str = "off",
) -> list[NodeSpec]:
    """Return the nodes of one machine: the desktop's if it is that, and those of these robots.

    `folder` holds `SCENARIO_FILE` and `FLEET_FILE`, and whatever must outlast a node's restart.
    Gazebo is in lock step if it is `stepped`, and the backends of `LOCK_STEPPED` always are.
    """
    stepped = stepped or backend in LOCK_STEPPED
    hardware = backend == "hardware"
    if stepped and len(scenario.trips) > MAX_SIMULATED:
        raise InputError(
            f"the scenario has {len(scenario.trips)} vehicles, and with a process for each node "
            f"the limit is {MAX_SIMULATED}; run it with `bilevel-cav simulate`, which has the same "
            "coordinator and planners"
        )
    parks = backend not in LOCK_STEPPED or have_room_to_park(scenario)
    scenario_only: dict[str, Any] = {"scenario": str(folder / SCENARIO_FILE)}
    with_fleet: dict[str, Any] = scenario_only | {"fleet": str(folder / FLEET_FILE)}

    def node(executable: str, options: Options, robot: str = "", **rest: Any) -> NodeSpec:
        lock_step = stepped and executable not in LISTENERS
        parameters = options.model_dump() | {
            "lock_step": lock_step,
            "mock": mock,
            "use_sim_time": not (hardware or lock_step or executable == "operator_page"),
        }
        if (key := OWN_CODE.get(executable)) in scenario.own_code:
            parameters[key] = getattr(scenario, key)  # which the scenario's file may not name
        rest.setdefault("log_level", "error" if stepped else "info")
        return NodeSpec(executable, robot and topics.namespace(robot), parameters, **rest)

    nodes = []
    if stepped:
        simulator = SimulatorOptions.model_validate(
            scenario_only
            | {"backend": backend, "parks": parks, "recorded": bool(bag), "real_time": rviz}
        )
        nodes.append(node("simulator", simulator, restarts=False, log_level="info"))
    if desktop:
        journal = "" if hardware and not mock else str(folder / "journal")
        coordinator = CoordinatorOptions(**scenario_only, backend=backend, journal=journal)
        nodes.append(node("coordinator", coordinator))
    if desktop and bag:
        recorder = RecorderOptions(fleet=with_fleet["fleet"], bag=str(bag))
        nodes.append(node("recorder", recorder, restarts=False))
    if desktop and (rviz or not stepped):
        nodes.append(node("visualizer", VisualizerOptions(**with_fleet)))
    if desktop and parse_address(page):
        served = OperatorPageOptions(
            **with_fleet,
            backend=backend,
            address=page,
            token_file=str(folder / TOKEN_FILE),
            out=str(bag.parent) if bag else "",
        )
        nodes.append(node("operator_page", served))
    if rviz:
        layout = ("-d", str(share("config/intersection.rviz")))
        clock = {"use_sim_time": not hardware}
        moved = _rehearsed_views(fleet) if mock else {}
        nodes.append(
            NodeSpec("rviz2", "", clock, moved, restarts=False, package="rviz2", arguments=layout)
        )
    for name in robots:
        base = fleet.robot(name).command
        vehicle = scenario.route(trip_of(scenario, name)).vehicle
        memory = str(folder / f"{topics.namespace(name)}.json")
        planner = PlannerOptions(
            **with_fleet,
            robot=name,
            needs_start=hardware,
            parks=parks,
            memory=memory,
            launch=folder.name,
        )
        controller = ControllerOptions(
            command_type=base.type, vehicle=vehicle, control=scenario.control
        )
        if stepped:
            controller = controller.model_copy(update={"rate": STEP_RATE})
        to_base = {topics.COMMAND: base.topic}
        nodes.append(node("local_planner", planner, name))
        nodes.append(node("controller", controller, name, remappings=to_base))
        if base.watchdog and not stepped:  # the simulator's bases stop by themselves
            watchdog = WatchdogOptions(command_type=base.type)
            nodes.append(node("watchdog", watchdog, name, remappings=to_base))
        if mock:  # restarted, it would be back on its mark
            drivers = MockRobotOptions(**with_fleet, robot=name)
            nodes.append(node("mock_robot", drivers, name, restarts=False))
    return nodes


def _rehearsed_views(fleet: Fleet) -> dict[str, str]:
    """Return where a rehearsal has each topic that RViz shows."""
    shown = [topics.MARKERS, topics.TF, topics.TF_STATIC]
    shown += [topics.of_robot(name, topics.PLAN) for name in fleet.robots]
    moved = {topic: topics.in_rehearsal(topic) for topic in shown}
    for name, robot in fleet.robots.items():
        for lidar in robot.obstacles[:1]:
            moved[topics.of_robot(name, topics.SCAN)] = topics.of_robot(name, lidar.topic)
    return moved


def have_room_to_park(scenario: Scenario) -> bool:
    """Say whether the vehicles start from rest, as robots do, and all fit on their exit lanes."""
    routes = [scenario.route(trip) for trip in scenario.trips]
    arrivals = Counter(route.target.id for route in routes)
    pitch = max(kind.length for kind in scenario.vehicle_types.values()) + scenario.following.gap
    return scenario.initial_speed == 0 and all(
        route.clear + arrivals[route.target.id] * pitch <= route.path.length for route in routes
    )
