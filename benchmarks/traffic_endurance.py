"""Whether the coordinator's time and memory stay flat over 100,000 vehicles.

The coordinator, its journal in memory and `search` are the real ones. The vehicles are scripts that
ask for a tunnel, take it, and say that they are out when it ends; they speak every 0.9 s.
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


class Script:
    def __init__(self, number: int, route: Route, now: float) -> None:
        self.route, self.born, self.tunnel = route, now, None
        x, y, yaw = route.vehicle.centres(route.path.points[:1])[0].tolist()
        state = (route.movement.id, Phase.APPROACHING, x, y, yaw, route.cruise, 0.0)
        self.first = VehicleIntent(f"v{number}", 1, 0, now, route.vehicle, *state, notice=NOTICE)

    def intent(self, now: float, step: int, epoch: int) -> VehicleIntent:
        clock = {"sent": now, "stamp": now, "clock_uncertainty": 0.0}
        intent, route = replace(self.first, sequence=step, epoch=epoch, **clock), self.route
        if (tunnel := self.tunnel) is None:  # its station only tells its place in the queue
            intent.earliest, intent.station = now + STEP, min(0.1 * (now - self.born), 50.0)
            return intent
        intent.station = Crossing(tunnel.crossing).progress(now - tunnel.start)[0]
        intent.answered = tunnel.version
        if intent.station > route.clear:
            intent.phase = Phase.OUT
        else:
            intent.phase, intent.held_epoch, intent.held_version = (
                Phase.CROSSING,
                epoch,
                tunnel.version,
            )
        return intent


def departures(scenario: Scenario) -> Iterator[FeasibleTunnel]:
    """Run the coordinator for ever, and yield its last word to each vehicle."""
    coordinator = Coordinator(scenario, make_policy(scenario), MemoryJournal(), -2.0)
    vehicle, random = scenario.vehicle_types["default"], np.random.default_rng(0)
    routes = [scenario.routes.get(movement, vehicle) for movement in scenario.junction.movements]
    scripts, numbers = dict[str, Script](), itertools.count()
    for step in itertools.count(1):
        now = step * STEP
        for n in range(random.poisson(RATE * STEP / 3600)):
            script = Script(
                next(numbers), routes[random.integers(len(routes))], now - 0.01 / (n + 1)
            )
            scripts[script.first.vehicle_id] = script
        for script in scripts.values():
            coordinator.hear(now, script.intent(now, step, coordinator.epoch))
        for tunnel in coordinator.step(now)[0]:
            if tunnel.state == Grant.GRANTED:
                scripts[tunnel.vehicle_id].tunnel = tunnel
            elif tunnel.state == Grant.RELEASED:
                if scripts.pop(tunnel.vehicle_id, None):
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
