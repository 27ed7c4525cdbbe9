"""Whether the coordinator's time and memory stay flat over 100,000 vehicles.

The coordinator, its journal in memory and `search` are the real ones. The vehicles are scripts that
ask for a tunnel, take it, and say that they are out when it ends; they report every 0.9 s.
"""

from __future__ import annotations

import argparse
import gc
import itertools
import resource
import time
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from bilevel_cav.coordinator.coordinator import Coordinator
from bilevel_cav.coordinator.journal import MemoryJournal
from bilevel_cav.coordinator.policies.registry import make_policy
from bilevel_cav.model.messages import FeasibleTunnel, Grant, Phase, VehicleIntent
from bilevel_cav.model.road.crossing import Crossing
from bilevel_cav.model.road.route import Route
from bilevel_cav.model.scenario import Scenario
from bilevel_cav.model.scenario_file import load_scenario

STEP = 0.9  # s, just under the time after which a vehicle counts as silent
RATE = 3600  # vehicles an hour
NOTICE = 2.0  # s

# A waiting vehicle creeps forward, only so that its station tells its place in the queue.
QUEUE_SPEED = 0.1  # m/s
QUEUE_END = 50.0  # m


class ScriptedVehicle:
    def __init__(self, number: int, route: Route, now: float) -> None:
        self.route = route
        self.arrived = now
        self.tunnel: FeasibleTunnel | None = None
        [(x, y, yaw)] = route.vehicle.centres(route.path.points[:1]).tolist()
        state = (route.movement.id, Phase.APPROACHING, x, y, yaw, route.cruise, 0.0)
        self.first = VehicleIntent(f"v{number}", 1, 0, now, route.vehicle, *state, notice=NOTICE)

    def intent(self, now: float, step: int, epoch: int) -> VehicleIntent:
        clock = {"sent": now, "stamp": now, "clock_uncertainty": 0.0}
        intent = replace(self.first, sequence=step, epoch=epoch, **clock)
        tunnel = self.tunnel
        if tunnel is None:
            intent.earliest = now + STEP
            intent.station = min(QUEUE_SPEED * (now - self.arrived), QUEUE_END)
            return intent
        intent.station, _ = Crossing(tunnel.crossing).progress(now - tunnel.start)
        intent.answered = tunnel.version
        if intent.station > self.route.clear:
            intent.phase = Phase.OUT
        else:
            intent.phase = Phase.CROSSING
            intent.held_epoch = epoch
            intent.held_version = tunnel.version
        return intent


def departures(scenario: Scenario) -> Iterator[FeasibleTunnel]:
    """Run the coordinator for ever, and yield its last message to each vehicle."""
    coordinator = Coordinator(scenario, make_policy(scenario), MemoryJournal(), -2.0)
    vehicle_type = scenario.vehicle_types["default"]
    routes = [scenario.routes.get(name, vehicle_type) for name in scenario.junction.movements]
    random = np.random.default_rng(0)
    vehicles: dict[str, ScriptedVehicle] = {}
    numbers = itertools.count()
    for step in itertools.count(1):
        now = step * STEP
        for n in range(random.poisson(RATE * STEP / 3600)):
            route = routes[random.integers(len(routes))]
            arrived = now - 0.01 / (n + 1)  # so that no two share a place in a queue
            vehicle = ScriptedVehicle(next(numbers), route, arrived)
            vehicles[vehicle.first.vehicle_id] = vehicle
        for vehicle in vehicles.values():
            coordinator.hear(now, vehicle.intent(now, step, coordinator.epoch))
        tunnels, _ = coordinator.step(now)
        for tunnel in tunnels:
            if tunnel.state == Grant.GRANTED:
                vehicles[tunnel.vehicle_id].tunnel = tunnel
            elif tunnel.state == Grant.RELEASED:
                if vehicles.pop(tunnel.vehicle_id, None):
                    yield tunnel
            elif tunnel.state != Grant.WAITING:
                raise RuntimeError(f"{tunnel.vehicle_id}: {tunnel.state.name}, {tunnel.reason}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--vehicles", type=int, default=100_000)
    part = parser.parse_args().vehicles // 10
    stream = departures(load_scenario("street_3600"))
    print("| Vehicles | Hours | CPU for each, ms | Peak memory, MB | Python objects |")
    for tenth in range(1, 11):
        began = time.process_time()
        last = next(itertools.islice(stream, part - 1, None))
        each = 1e3 * (time.process_time() - began) / part
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
        gc.collect()
        cells = f"{last.sent / 3600:.1f} | {each:.2f} | {peak:.0f} | {len(gc.get_objects()):,}"
        print(f"| {tenth * part:,} | {cells} |", flush=True)


if __name__ == "__main__":
    main()
