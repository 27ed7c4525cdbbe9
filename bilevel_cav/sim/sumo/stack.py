"""The row `bilevel`: the coordinator and the on-board stacks drive SUMO's vehicles."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path

from bilevel_cav.model import topics
from bilevel_cav.model.errors import InputError, require
from bilevel_cav.model.messages import StampedMessage
from bilevel_cav.model.scenario import Scenario
from bilevel_cav.model.scenario_file import changed
from bilevel_cav.sim.simulation import Simulation
from bilevel_cav.sim.sumo.controls import Outcome, measure
from bilevel_cav.sim.sumo.drivers import automated, write_routes
from bilevel_cav.sim.sumo.network import SumoNetwork, build_network
from bilevel_cav.sim.sumo.plant import SumoPlant
from bilevel_cav.sim.sumo.viewer import Viewer
from bilevel_cav.sim.sumo.world import SumoWorld, write_configuration
from bilevel_cav.sim.world import TICK

STACK = "bilevel"
JUNCTION = {"type": "priority"}  # nobody obeys it, but SUMO checks no `unregulated` junction
Watcher = Callable[[StampedMessage, Simulation], None]


def require_sumo(scenario: Scenario) -> None:
    """Refuse a scenario that SUMO cannot run, and say what to install if SUMO is missing."""
    if scenario.laps > 1:
        raise InputError("laps: no vehicle turns round in SUMO; use `simulate`")
    for module in ("sumo", "sumolib", "libsumo"):
        require(module, "sumo")


class StackRun:
    """`scenario` is the given one with SUMO's speed limits, for which the stack then plans."""

    def __init__(self, scenario: Scenario, folder: Path) -> None:
        self._folder = folder
        self._network = build_network(scenario, folder / f"{STACK}.net.xml", JUNCTION)
        self.scenario = _with_speed_limits(scenario, self._network)

    def run(self, watch: Watcher | None = None, gui: bool = False) -> Outcome:
        """Drive every trip, and leave the SUMO files in the folder. `watch` sees each message."""
        scenario = self.scenario
        network = self._network
        routes = self._folder / f"{STACK}.rou.xml"
        write_routes(routes, scenario, network, automated(scenario), [])
        inputs = {"net-file": network.path.name, "route-files": routes.name}
        configuration = self._folder / f"{STACK}.sumocfg"
        trip_file = write_configuration(configuration, TICK, scenario.seed, inputs)
        with SumoWorld(configuration) as world, ExitStack() as stack:
            viewer = stack.enter_context(Viewer(scenario, network.path, routes)) if gui else None
            simulation = Simulation(scenario, SumoPlant(scenario, network, world))
            for stamped in simulation.run(detail=False):
                topic, _, message = stamped
                if viewer and topic == topics.GROUND_TRUTH:
                    viewer.show(message)
                if watch:
                    watch(stamped, simulation)
            end = world.time
        return measure(STACK, scenario, network, trip_file, world, end)


def _with_speed_limits(scenario: Scenario, network: SumoNetwork) -> Scenario:
    layout = scenario.junction.layout.model_dump(mode="json")
    for movement in layout["movements"]:
        _, *internal_limits, _ = network.movements[movement["id"]].speed_limits
        movement["speed_limit"] = min(internal_limits)
    return changed(scenario, {"intersection": {"layout": layout}, "time_limit": scenario.end_time})
