"""The high level alone: passing times, the gap to the optimum, and the time to compute.

Passing times are the referee's, where there is one. Times to compute are CPU times on one thread,
with the offsets of `paper` and the masks of the block-by-block method already built.
"""

from __future__ import annotations

import os

os.environ.update(OPENBLAS_NUM_THREADS="1", OMP_NUM_THREADS="1")

import argparse
import tempfile
import time
from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
from _referee import judge, verdict

from bilevel_cav.coordinator.conflicts import ConflictTable
from bilevel_cav.coordinator.policies.beam_search import BeamSearch
from bilevel_cav.coordinator.policies.block_by_block import BlockByBlock
from bilevel_cav.coordinator.policies.priority import Priority
from bilevel_cav.coordinator.policies.registry import make_policy
from bilevel_cav.coordinator.policy import Policy, Round
from bilevel_cav.model.scenario import Scenario
from bilevel_cav.model.scenario_file import changed, load_scenario
from bilevel_cav.sim.schedule import Schedule, queues_of, schedule
from bilevel_cav.studies.planned import write_planned_run

FLOWS = ("paper_flow1", "paper_flow2")
COARSE, FINE = 0.2, 0.05
CALLS = 10  # that are timed, for each flow and seed
ROWS = [("cs", COARSE), ("fcfs", COARSE), ("strs", COARSE)]
ROWS += [(policy, slot) for policy in ("paper", "search") for slot in (COARSE, FINE)]


def flow(name: str, seed: int, slot: float, policy: str = "search", count: int = 100) -> Scenario:
    changes = {"seed": seed, "policy": policy, "grid": {"slot": slot}, "traffic": {"count": count}}
    return load_scenario(name, changes)


@cache
def table(slot: float) -> ConflictTable:
    return ConflictTable(flow(FLOWS[0], 0, slot))


def planned(scenario: Scenario) -> Schedule:
    return schedule(scenario, table=table(scenario.grid.slot))


def judged(result: Schedule, verdicts: set[str]) -> float:
    with tempfile.TemporaryDirectory() as out:
        summary = write_planned_run(result, Path(out))
        figures = judge(Path(out), planned=True)
    verdicts.add(verdict(figures))
    return figures["passing_time"] if figures else summary.passing_time


def passing(seeds: int) -> None:
    print(
        "| Policy | Slot, s | Flow 1, s | Flow 2, s | Flow 1, seed 0 | Flow 2, seed 0 | Referee |"
    )
    times = {}
    for policy, slot in ROWS:
        verdicts: set[str] = set()
        times[policy, slot] = found = np.array(
            [
                [judged(planned(flow(name, seed, slot, policy)), verdicts) for seed in range(seeds)]
                for name in FLOWS
            ]
        )
        cells = " | ".join(f"{value:.1f}" for value in (*found.mean(axis=1), *found[:, 0]))
        print(f"| `{policy}` | {slot} | {cells} | {', '.join(sorted(verdicts))} |", flush=True)
    base = times["paper", COARSE]
    for cause, row in (("slots", ROWS[-3]), ("search", ROWS[-2]), ("both", ROWS[-1])):
        gains, each = 1 - times[row].sum(axis=1) / base.sum(axis=1), 1 - times[row] / base
        print(f"{cause}: {gains[0]:.1%} and {gains[1]:.1%} sooner")
    print(f"both, by seed: {(100 * each).round(1).tolist()} %")


def optimum(seeds: int) -> None:
    excess: dict[str, list[float]] = {"paper": [], "search": []}
    verdicts, proven = set(), 0
    for name in FLOWS:
        for seed in range(seeds):
            best = planned(flow(name, seed, FINE, "optimal", 20))
            proven, least = proven + best.policy.proven, judged(best, verdicts)
            for policy, shares in excess.items():
                shares.append(
                    judged(planned(flow(name, seed, FINE, policy, 20)), verdicts) / least - 1
                )
    print(f"20 vehicles: {proven} of {2 * seeds} optima proven; {', '.join(sorted(verdicts))}")
    for policy, shares in excess.items():
        print(
            f"`{policy}` is {np.mean(shares):.2%} above on average, and at most {max(shares):.2%}"
        )


def ceiling(seeds: int) -> None:
    """Count planned entries on the street, between 30 s and 300 s of more demand than it takes."""
    shared = ConflictTable(load_scenario("street_4800"))
    for policy in ("paper", "search"):
        rates = []
        for seed in range(seeds):
            changes = {"seed": seed, "policy": policy, "traffic": {"rate": 8000}}
            passages = schedule(load_scenario("street_4800", changes), table=shared).passages
            rates.append(sum(30 <= passage.entry < 300 for passage in passages) / 270 * 3600)
        spread = f"{min(rates):,.0f} to {max(rates):,.0f}"
        print(f"`{policy}` plans {np.mean(rates):,.0f} an hour ({spread})")


def cpu_time(make: Callable[[Any], Policy], settings: Any, round_: Round) -> float:
    """Return the milliseconds that a new policy takes for a round."""
    policy = make(settings)
    began = time.process_time()
    policy.place(round_)
    return 1e3 * (time.process_time() - began)


def waiting(scenario: Scenario, batch: bool) -> Round:
    shared = table(scenario.grid.slot)
    return Round(shared, -100, queues_of(scenario, shared), (), batch)


def speed(seeds: int) -> None:
    """A method that is called in turn with the others finds the processor's caches cold."""
    print("| Slot, s | Calls | Blocks, 100 | `paper`, 100 | Ratio | Blocks, 50 | `search`, 50 |")
    for slot in (COARSE, FINE):
        repeated, in_turn = [], []
        for scenario in (flow(name, seed, slot) for name in FLOWS for seed in range(seeds)):
            hundred, tuning = waiting(scenario, True), scenario.scheduling
            fifty = waiting(changed(scenario, {"traffic": {"count": 50}}), False)
            calls = zip(
                (BlockByBlock, Priority, BlockByBlock, BeamSearch),
                [hundred] * 2 + [fifty] * 2,
                strict=True,
            )
            timers = [partial(cpu_time, make, tuning, round_) for make, round_ in calls]
            repeated += zip(
                *([timer() for _ in range(CALLS + 1)][1:] for timer in timers), strict=True
            )
            in_turn += [[timer() for timer in timers] for _ in range(CALLS)]
        for name, samples in (("repeated", repeated), ("in turn", in_turn)):
            slow, fast, half, search = np.median(samples, axis=0)
            tail = np.percentile(np.array(samples)[:, -1], 99)
            cells = f"{slow:.1f} | {fast:.2f} | {slow / fast:.0f} | {half:.1f}"
            print(f"| {slot} | {name} | {cells} | {search:.1f}, p99 {tail:.1f} |")
    for policy in ("cs", "strs", "search"):
        scenario = flow(FLOWS[0], 0, COARSE, policy)
        least = min(cpu_time(make_policy, scenario, waiting(scenario, True)) for _ in range(2))
        print(f"`{policy}` takes {least:.0f} ms for a batch of 100")
    print(f"a new size takes {np.median([new_size(n) for n in range(9)]):.1f} ms to join a round")


def new_size(number: int) -> float:
    """Time the route, the blocks and the offsets of an unknown vehicle, and its first round."""
    scenario = flow(FLOWS[0], 0, FINE, count=50)
    round_, shared = waiting(scenario, False), table(FINE)
    first, began = round_.queues[0][0], time.process_time()
    vehicle = first.shape.route.vehicle.model_copy(update={"length": 4.1 + 0.1 * number})
    shape = shared.shape(shared.scenario.routes.get(first.shape.route.movement.id, vehicle))
    round_.queues[0][0] = replace(first, shape=shape)
    return 1e3 * (time.process_time() - began) + cpu_time(BeamSearch, scenario.scheduling, round_)


def main() -> None:
    parts = {part.__name__: part for part in (passing, optimum, ceiling, speed)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--only", choices=parts)
    parser.add_argument("--seeds", type=int, default=5, help="of each flow")
    arguments = parser.parse_args()
    for name in [arguments.only] if arguments.only else parts:
        parts[name](arguments.seeds)


if __name__ == "__main__":
    main()
