"""A fixed signal's timing for a scenario's demand, by Webster's method."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Sequence
from pathlib import Path

from bilevel_cav.model.scenario import Scenario
from bilevel_cav.sim.sumo.drivers import Driver
from bilevel_cav.sim.sumo.network import CENTRE, SumoNetwork, element, write_xml

LONGEST_CYCLE = 120.0  # s; Webster's grows without bound as the demand nears capacity
SHORTEST_GREEN = 5.0  # s
GREEN_WEIGHTS = {"G": 3, "g": 2}  # a green with priority counts for more than one that yields


def green_times(flow_ratios: Sequence[float], lost_time: float) -> list[float]:
    """Return each phase's green, given the flow over the saturation flow of its busiest lane."""
    load = sum(flow_ratios)
    cycle = LONGEST_CYCLE
    if load < 1:
        optimal_cycle = (1.5 * lost_time + 5) / (1 - load)  # Webster's formula, in s
        cycle = min(optimal_cycle, LONGEST_CYCLE)
    return [max((cycle - lost_time) * ratio / load, SHORTEST_GREEN) for ratio in flow_ratios]


def write_plan(path: Path, scenario: Scenario, network: SumoNetwork, driver: Driver) -> None:
    """Write netconvert's phases with Webster's greens. Ambers and all-reds are the lost time."""
    states, durations = map(list, zip(*network.phases, strict=True))
    greens = [n for n, state in enumerate(states) if "y" not in state and "g" in state.lower()]
    lost_time = sum(duration for n, duration in enumerate(durations) if n not in greens)
    ratios = _flow_ratios(scenario, network, driver, [states[n] for n in greens])
    for n, green in zip(greens, green_times(ratios, lost_time), strict=True):
        durations[n] = round(green, 1)
    phases = [element("phase", state=s, duration=d) for s, d in zip(states, durations, strict=True)]
    plan = element("tlLogic", phases, id=CENTRE, type="static", programID="webster")
    write_xml(path, "additional", [plan])


def _flow_ratios(
    scenario: Scenario, network: SumoNetwork, driver: Driver, states: Sequence[str]
) -> list[float]:
    """Count each lane toward the phase that lets most of its traffic go, with priority if any."""
    period = max(scenario.traffic.span, scenario.trips[-1].depart, LONGEST_CYCLE / 2)
    ratios: dict[str, float] = defaultdict(float)
    served: dict[str, Counter[int]] = defaultdict(Counter)
    for trip in scenario.trips:
        movement = network.movements[trip.movement]
        lane = scenario.junction.movements[trip.movement].source
        length = scenario.vehicle_types[trip.type].length
        ratios[lane] += 1 / period / driver.saturation_flow(length, min(movement.speed_limits))
        for n, state in enumerate(states):
            served[lane][n] += GREEN_WEIGHTS.get(state[movement.link], 0)
    phase = {lane: max(counts, key=counts.__getitem__) for lane, counts in served.items()}
    return [
        max((ratio for lane, ratio in ratios.items() if phase[lane] == n), default=0.0)
        for n in range(len(states))
    ]
