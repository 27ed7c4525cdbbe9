"""Many waiting vehicles: passing time, compute time, and what redundancy costs."""

from __future__ import annotations

from itertools import product
from pathlib import Path
from statistics import fmean
from typing import NamedTuple

import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize

from bilevel_cav.analysis.report.page import BLUE, SKY_BLUE
from bilevel_cav.coordinator.conflicts import ConflictTable
from bilevel_cav.coordinator.policies.collision_set import CollisionSet
from bilevel_cav.model.scenario_file import load_scenario
from bilevel_cav.sim.schedule import schedule
from bilevel_cav.studies.paper.exhibit import POLICIES, Exhibit, PaperClaim, new_figure, save

COUNTS = (10, 20, 40, 60, 80, 100)
SEEDS = (0, 1, 2)
FLOWS = {1: "Flow 1: half turn left", 2: "Flow 2: half go straight"}
REDUNDANCIES = tuple(n / 5 for n in range(11))  # m
ALIKE = 0.05  # two times that differ by less than this share are alike
MARKED = 0.2  # and by more than this share, markedly different
FEW_MILLISECONDS = 10
Means = dict[tuple[int, str, int], float]  # by flow, policy and count


class Trial(NamedTuple):
    flow: int
    policy: str
    vehicles: int
    seed: int


def flows(out: Path) -> list[Exhibit]:
    passing, computing = _run_trials()
    _plot_trials(out, "passing_time", passing, "Passing time, s", "seconds", "linear")
    _plot_trials(out, "compute_time", computing, "CPU time, ms", "milliseconds", "log")
    method = f"All vehicles wait at 0 s. Each point is the mean of {len(SEEDS)} seeds."
    cost = " The policy's own time, with the table of conflicts filled. The baselines are ours."
    return [
        Exhibit("passing_time", "Passing time", method, passing_claims(_means(passing))),
        Exhibit("compute_time", "Compute time", method + cost, compute_claims(_means(computing))),
    ]


def _run_trials() -> tuple[dict[Trial, float], dict[Trial, float]]:
    """Return each trial's passing time in s, and its policy's CPU time in ms."""
    table = ConflictTable(load_scenario("paper_flow1"))
    reused = {"cs": CollisionSet()}  # it has a table of its own, and no other state
    for policy in POLICIES:  # load the kernels and fill the tables, so that no policy pays for it
        changes: dict[str, object] = {"policy": policy, "traffic": {"count": COUNTS[-1]}}
        schedule(load_scenario("paper_flow1", changes), reused.get(policy), table)
    passing = {}
    computing = {}
    for flow, count, seed, policy in product(FLOWS, COUNTS, SEEDS, POLICIES):
        changes = {"policy": policy, "traffic": {"count": count}, "seed": seed}
        plan = schedule(load_scenario(f"paper_flow{flow}", changes), reused.get(policy), table)
        trial = Trial(flow, policy, count, seed)
        passing[trial] = plan.passing_time
        computing[trial] = 1e3 * sum(plan.durations)
    return passing, computing


def _means(results: dict[Trial, float]) -> Means:
    return {
        (flow, policy, count): fmean(results[Trial(flow, policy, count, seed)] for seed in SEEDS)
        for flow, policy, count in product(FLOWS, POLICIES, COUNTS)
    }


def _plot_trials(
    out: Path, name: str, results: dict[Trial, float], label: str, unit: str, scale: str
) -> None:
    means = _means(results)
    figure, (left, right) = new_figure(2)
    for axes, (flow, title) in zip((left, right), FLOWS.items(), strict=True):
        for policy, (legend, colour) in POLICIES.items():
            values = [means[flow, policy, count] for count in COUNTS]
            axes.plot(COUNTS, values, "o-", color=colour, label=legend, markersize=4)
        axes.set(title=title, xlabel="Vehicles", ylabel=label, yscale=scale)
    right.sharey(left)
    figure.legend(*left.get_legend_handles_labels(), loc="lower center", ncol=4, frameon=False)
    figure.supxlabel(" ")  # room for the legend
    rows = ((*trial, value) for trial, value in results.items())
    save(out, name, figure, f"flow,policy,vehicles,seed,{unit}", rows)


def passing_claims(means: Means) -> list[PaperClaim]:
    cs, strs, ours = (_at_most_vehicles(means, policy) for policy in ("cs", "strs", "paper"))
    cs_gain, strs_gain, our_gain = (1 - flow_2 / flow_1 for flow_1, flow_2 in (cs, strs, ours))
    return [
        PaperClaim(
            "CS has the lowest traffic efficiency",
            f"It takes longest for {COUNTS[-1]} vehicles, in both flows",
            f"CS {_both(cs)} s, STRS {_both(strs)} s, the paper's {_both(ours)} s",
            bool((cs > np.maximum(strs, ours)).all()),
        ),
        PaperClaim(
            "CS gains nothing from more straight traffic",
            f"Its two flows differ by under {ALIKE:.0%}",
            f"by {abs(cs_gain):.1%}",
            abs(cs_gain) < ALIKE,
        ),
        PaperClaim(
            "STRS and the paper's method gain from more straight traffic",
            f"For both, flow 2 is over {ALIKE:.0%} shorter",
            f"STRS {strs_gain:.1%}, the paper's {our_gain:.1%}",
            min(strs_gain, our_gain) > ALIKE,
        ),
        PaperClaim(
            "The paper's method has a higher throughput than STRS",
            "A shorter passing time, in both flows",
            f"{_both(ours)} against {_both(strs)} s",
            bool((ours < strs).all()),
        ),
    ]


def compute_claims(means: Means) -> list[PaperClaim]:
    ours = _at_most_vehicles(means, "paper")
    claims = [
        PaperClaim(
            f"The paper's method computes faster than {POLICIES[baseline].label}",
            f"Less CPU time for {COUNTS[-1]} vehicles, in both flows",
            f"{_both(ours)} against {_both(_at_most_vehicles(means, baseline))} ms",
            bool((ours < _at_most_vehicles(means, baseline)).all()),
        )
        for baseline in ("cs", "strs")
    ]
    test = f"Under {FEW_MILLISECONDS} ms for {COUNTS[-1]} vehicles"
    says = "The high level takes milliseconds"
    holds = bool(ours.max() < FEW_MILLISECONDS)
    return [*claims, PaperClaim(says, test, f"{_both(ours)} ms", holds)]


def redundancy_sweep(out: Path) -> list[Exhibit]:
    entries: dict[float, list[float]] = {}
    passing = {}
    for size in REDUNDANCIES:
        table = None
        for seed in SEEDS:
            changes = {
                "policy": "paper",
                "seed": seed,
                "redundancy": {"longitudinal": size, "lateral": size},
                "traffic": {"turns": {"left": 1, "straight": 1, "right": 1}},
            }
            plan = schedule(load_scenario("paper_flow1", changes), table=table)
            table = plan.table
            passing[size, seed] = plan.passing_time
            entries.setdefault(size, sorted(passage.entry for passage in plan.passages))
    figure, (axes,) = new_figure()
    shades = ScalarMappable(Normalize(REDUNDANCIES[0], REDUNDANCIES[-1]), "viridis")
    for size, times in entries.items():
        axes.plot(range(1, len(times) + 1), times, color=shades.to_rgba(np.array([size]))[0])
    axes.set(xlabel="Vehicle, in order of entry", ylabel="Entry, s")
    figure.colorbar(shades, ax=axes, label="Redundancy, m")
    rows = [(size, n, t) for size, times in entries.items() for n, t in enumerate(times, start=1)]
    each = save(out, "redundancy_entries", figure, "redundancy,place,entry", rows)

    figure, (axes,) = new_figure()
    means = [fmean(passing[size, seed] for seed in SEEDS) for size in REDUNDANCIES]
    axes.plot([size for size, _ in passing], list(passing.values()), ".", color=SKY_BLUE)
    axes.plot(REDUNDANCIES, means, "o-", color=BLUE)
    axes.set(xlabel="Redundancy, m", ylabel="Passing time, s", ylim=(0, None))
    totals = [(*key, time) for key, time in passing.items()]
    total = save(out, "redundancy_passing_time", figure, "redundancy,seed,seconds", totals)
    claim = PaperClaim(
        "Efficiency falls markedly as the redundancy grows",
        f"The passing time at {REDUNDANCIES[-1]:g} m is over {MARKED:.0%} longer than with none",
        f"{means[-1]:.1f} against {means[0]:.1f} s",
        means[-1] > (1 + MARKED) * means[0],
    )
    method = "100 waiting vehicles, with the three maneuvers equally likely."
    return [
        Exhibit(each, "Entry times against redundancy", f"{method} Seed {SEEDS[0]}."),
        Exhibit(total, "Passing time against redundancy", f"{method} Dots are seeds.", [claim]),
    ]


def _at_most_vehicles(means: Means, policy: str) -> np.ndarray:
    return np.array([means[flow, policy, COUNTS[-1]] for flow in FLOWS])


def _both(values: np.ndarray) -> str:
    return " and ".join(f"{value:,.1f}" for value in values)
