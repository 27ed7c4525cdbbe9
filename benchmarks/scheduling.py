"""The high level alone: passing times, the gap to the optimum, and the time to compute.

Times to compute are CPU times on one thread, with the offsets of `paper` and the masks of the
block-by-block method already built.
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
from _campaign import add_workers, plus_minus, where
from _referee import judge, verdict

import bilevel_cav as cav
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


def passing(options: argparse.Namespace) -> None:
    """Each policy's passing time, and how much longer it is than `search`'s with the same slots."""
    print("| Flow | Policy | Slot, s | Passing time, s | `search` against it, % |")
    for name in FLOWS:
        for slot, policies in ((COARSE, ["cs", "fcfs", "strs", "paper"]), (FINE, ["paper"])):
            vary = {"policy": [*policies, "search"]}
            place = where(options, f"{name}_{slot}")
            changes = {"grid.slot": slot}
            sweep = cav.sweep(name, vary, options.seeds, changes=changes, run="schedule", **place)
            gains = {
                row["baseline"]: plus_minus(row, "percent", ".1f")
                for row in sweep.differences
                if (row["policy"], row["figure"]) == ("search", "passing_time")
            }
            for row in sweep.summary:
                cells = plus_minus(row, "passing_time", ".1f"), gains.get(row["policy"], "")
                print(f"| {name} | `{row['policy']}` | {slot} | {' | '.join(cells)} |", flush=True)
            if not sweep.ok:
                print(sweep.verdict)


def optimum(options: argparse.Namespace) -> None:
    seeds = options.seeds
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


def ceiling(options: argparse.Namespace) -> None:
    """The planned throughput of the street, under more demand than it takes."""
    vary = {"policy": ["paper", "search"], "spacing": ["fail_safe", "tight"]}
    changes = {"traffic.rate": 8000, "traffic.duration": 120}
    place = where(options, "ceiling")
    sweep = cav.sweep("street_2400", vary, options.seeds, changes=changes, run="schedule", **place)
    for row in sweep.summary:
        throughput = plus_minus(row, "throughput", ",.0f")
        print(f"`{row['policy']}` plans {throughput} an hour under `{row['spacing']}`")


def cpu_time(make: Callable[[Any], Policy], settings: Any, round_: Round) -> float:
    """Return the milliseconds that a new policy takes for a round."""
    policy = make(settings)
    began = time.process_time()
    policy.place(round_)
    return 1e3 * (time.process_time() - began)


def first_round(scenario: Scenario, batch: bool) -> Round:
    shared = table(scenario.grid.slot)
    return Round(shared, -100, queues_of(scenario, shared), (), batch)


def speed(options: argparse.Namespace) -> None:
    """A method that is called in turn with the others finds the processor's caches cold."""
    print("| Slot, s | Calls | Blocks, 100 | `paper`, 100 | Ratio | Blocks, 50 | `search`, 50 |")
    seeds = options.seeds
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
    add_workers(parser)
    arguments = parser.parse_args()
    for name in [arguments.only] if arguments.only else parts:
        parts[name](arguments)


if __name__ == "__main__":
    main()
