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
COUNT_FROM, COUNT_UNTIL = 30, 300  # s between which the ceiling counts entries
CALLS = 10  # that are timed, for each flow and seed
ROWS = [("cs", COARSE), ("fcfs", COARSE), ("strs", COARSE)]
ROWS += [(policy, slot) for policy in ("paper", "search") for slot in (COARSE, FINE)]


def flow(name: str, seed: int, slot: float, policy: str = "search", count: int = 100) -> Scenario:
    changes = {"seed": seed, "policy": policy, "grid": {"slot": slot}, "traffic": {"count": count}}
    return load_scenario(name, changes)


@cache
def table(slot: float) -> ConflictTable:
    return ConflictTable(flow(FLOWS[0], 0, slot))


def plan(scenario: Scenario) -> Schedule:
    return schedule(scenario, table=table(scenario.grid.slot))


def passing_time(result: Schedule, verdicts: set[str]) -> float:
    """Return the passing time in s, and add the referee's verdict to the set."""
    with tempfile.TemporaryDirectory() as out:
        summary = write_planned_run(result, Path(out))
        figures = judge(Path(out), planned=True)
    verdicts.add(verdict(figures))
    return figures["passing_time"] if figures else summary.passing_time


def passing(seeds: int) -> None:
    print(
        "| Policy | Slot, s | Flow 1, s | Flow 2, s | Flow 1, seed 0 | Flow 2, seed 0 | Referee |"
    )
    times = {}  # a row for each flow, and a column for each seed
    for policy, slot in ROWS:
        verdicts: set[str] = set()
        rows = [
            [passing_time(plan(flow(name, seed, slot, policy)), verdicts) for seed in range(seeds)]
            for name in FLOWS
        ]
        times[policy, slot] = found = np.array(rows)
        cells = " | ".join(f"{value:.1f}" for value in (*found.mean(axis=1), *found[:, 0]))
        print(f"| `{policy}` | {slot} | {cells} | {', '.join(sorted(verdicts))} |", flush=True)
    base = times["paper", COARSE]
    improved = {
        "slots": times["paper", FINE],
        "search": times["search", COARSE],
        "both": times["search", FINE],
    }
    for cause, found in improved.items():
        first_gain, second_gain = 1 - found.sum(axis=1) / base.sum(axis=1)
        print(f"{cause}: {first_gain:.1%} and {second_gain:.1%} sooner")
    gains = 1 - improved["both"] / base
    print(f"both, by seed: {(100 * gains).round(1).tolist()} %")


def optimum(seeds: int) -> None:
    excess: dict[str, list[float]] = {"paper": [], "search": []}
    verdicts: set[str] = set()
    proven = 0
    for name in FLOWS:
        for seed in range(seeds):
            best = plan(flow(name, seed, FINE, "optimal", 20))
            proven += best.policy.proven
            least = passing_time(best, verdicts)
            for policy, shares in excess.items():
                found = passing_time(plan(flow(name, seed, FINE, policy, 20)), verdicts)
                shares.append(found / least - 1)
    print(f"20 vehicles: {proven} of {2 * seeds} optima proven; {', '.join(sorted(verdicts))}")
    for policy, shares in excess.items():
        print(
            f"`{policy}` is {np.mean(shares):.2%} above on average, and at most {max(shares):.2%}"
        )


def ceiling(seeds: int) -> None:
    """Count planned entries on the street, under more demand than it takes."""
    shared = ConflictTable(load_scenario("street_4800"))
    for policy in ("paper", "search"):
        rates = []
        for seed in range(seeds):
            changes = {"seed": seed, "policy": policy, "traffic": {"rate": 8000}}
            passages = schedule(load_scenario("street_4800", changes), table=shared).passages
            entries = sum(COUNT_FROM <= passage.entry < COUNT_UNTIL for passage in passages)
            rates.append(entries / (COUNT_UNTIL - COUNT_FROM) * 3600)
        spread = f"{min(rates):,.0f} to {max(rates):,.0f}"
        print(f"`{policy}` plans {np.mean(rates):,.0f} an hour ({spread})")


def cpu_time(make: Callable[[Any], Policy], settings: Any, round_: Round) -> float:
    """Return the milliseconds that a new policy takes for a round."""
    policy = make(settings)
    began = time.process_time()
    policy.place(round_)
    return 1e3 * (time.process_time() - began)


def first_round(scenario: Scenario, batch: bool) -> Round:
    shared = table(scenario.grid.slot)
    return Round(shared, -100, queues_of(scenario, shared), (), batch)


def speed(seeds: int) -> None:
    """A method that is called in turn with the others finds the processor's caches cold."""
    print("| Slot, s | Calls | Blocks, 100 | `paper`, 100 | Ratio | Blocks, 50 | `search`, 50 |")
    for slot in (COARSE, FINE):
        repeated = []
        in_turn = []
        for scenario in (flow(name, seed, slot) for name in FLOWS for seed in range(seeds)):
            hundred = first_round(scenario, batch=True)
            fifty = first_round(changed(scenario, {"traffic": {"count": 50}}), batch=False)
            calls = [
                (BlockByBlock, hundred),
                (Priority, hundred),
                (BlockByBlock, fifty),
                (BeamSearch, fifty),
            ]
            timers = [
                partial(cpu_time, make, scenario.scheduling, round_) for make, round_ in calls
            ]
            # The first call of each only warms the caches.
            columns = [[timer() for _ in range(CALLS + 1)][1:] for timer in timers]
            repeated += zip(*columns, strict=True)
            in_turn += [[timer() for timer in timers] for _ in range(CALLS)]
        for name, samples in (("repeated", repeated), ("in turn", in_turn)):
            blocks_100, paper, blocks_50, search = np.median(samples, axis=0)
            *_, search_p99 = np.percentile(samples, 99, axis=0)
            cells = f"{blocks_100:.1f} | {paper:.2f} | {blocks_100 / paper:.0f} | {blocks_50:.1f}"
            print(f"| {slot} | {name} | {cells} | {search:.1f}, p99 {search_p99:.1f} |")
    for policy in ("cs", "strs", "search"):
        scenario = flow(FLOWS[0], 0, COARSE, policy)
        least = min(cpu_time(make_policy, scenario, first_round(scenario, True)) for _ in range(2))
        print(f"`{policy}` takes {least:.0f} ms for a batch of 100")
    print(f"a new size takes {np.median([new_size(n) for n in range(9)]):.1f} ms to join a round")


def new_size(number: int) -> float:
    """Time the route, the blocks and the offsets of an unknown vehicle, and its first round."""
    scenario = flow(FLOWS[0], 0, FINE, count=50)
    round_ = first_round(scenario, batch=False)
    shared = table(FINE)
    request = round_.queues[0][0]
    route = request.shape.route
    began = time.process_time()
    vehicle = route.vehicle.model_copy(update={"length": 4.1 + 0.1 * number})
    pattern = shared.pattern(shared.scenario.routes.get(route.movement.id, vehicle))
    round_.queues[0][0] = replace(request, shape=pattern)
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
