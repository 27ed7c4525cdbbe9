"""Many waiting vehicles: passing time, compute time, and what redundancy costs."""

from __future__ import annotations

from pathlib import Path
from statistics import fmean

import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize

from bilevel_cav.analysis.report.page import COLOURS
from bilevel_cav.coordinator.conflicts import ConflictTable
from bilevel_cav.coordinator.policies.collision_set import CollisionSet
from bilevel_cav.model.scenario_file import load_scenario
from bilevel_cav.sim.schedule import schedule
from bilevel_cav.studies.paper.exhibit import POLICIES, Exhibit, PaperClaim, new_figure, save

COUNTS = (10, 20, 40, 60, 80, 100)
SEEDS = (0, 1, 2)
FLOWS = {1: "Flow 1: half turn left", 2: "Flow 2: half go straight"}
REDUNDANCIES = tuple(n / 5 for n in range(11))  # m
ALIKE, MARKED = 0.05, 0.2  # the shares under which two times are alike, and over which they differ
Means = dict[tuple[int, str, int], float]  # by flow, policy and count


def flows(out: Path) -> list[Exhibit]:
    table = ConflictTable(load_scenario("paper_flow1"))
    kept = {"cs": CollisionSet()}  # it has a table of its own, and no other state
    for policy in POLICIES:  # load the kernels and fill the tables, so that no policy pays for it
        changes: dict[str, object] = {"policy": policy, "traffic": {"count": COUNTS[-1]}}
        schedule(load_scenario("paper_flow1", changes), kept.get(policy), table)
    runs = {}
    for key in ((f, p, n, s) for f in FLOWS for n in COUNTS for s in SEEDS for p in POLICIES):
        changes = {"policy": key[1], "traffic": {"count": key[2]}, "seed": key[3]}
        plan = schedule(load_scenario(f"paper_flow{key[0]}", changes), kept.get(key[1]), table)
        runs[key] = (plan.passing_time, 1e3 * sum(plan.durations))
    passing, computing = (
        {key[:3]: fmean(runs[(*key[:3], seed)][n] for seed in SEEDS) for key in runs}
        for n in range(2)
    )
    for n, (name, means, label) in enumerate(
        (("passing_time", passing, "Passing time, s"), ("compute_time", computing, "CPU time, ms"))
    ):
        figure, panels = new_figure(2)
        for axes, (flow, title) in zip(panels, FLOWS.items(), strict=True):
            for policy, (legend, colour) in POLICIES.items():
                values = [means[flow, policy, count] for count in COUNTS]
                axes.plot(COUNTS, values, "o-", color=colour, label=legend, markersize=4)
            axes.set(title=title, xlabel="Vehicles", ylabel=label, yscale="log" if n else "linear")
        panels[1].sharey(panels[0])
        figure.legend(
            *panels[0].get_legend_handles_labels(), loc="lower center", ncol=4, frameon=False
        )
        figure.supxlabel(" ")  # room for the legend
        header = f"flow,policy,vehicles,seed,{'milliseconds' if n else 'seconds'}"
        save(out, name, figure, header, ((*key, values[n]) for key, values in runs.items()))
    method = f"All vehicles wait at 0 s. Each point is the mean of {len(SEEDS)} seeds."
    cost = " The policy's own time, with the table of conflicts filled. The baselines are ours."
    return [
        Exhibit("passing_time", "Passing time", method, passing_claims(passing)),
        Exhibit("compute_time", "Compute time", method + cost, compute_claims(computing)),
    ]


def passing_claims(means: Means) -> list[PaperClaim]:
    cs, strs, ours = (_at_most_vehicles(means, policy) for policy in ("cs", "strs", "paper"))
    gains = [1 - times[1] / times[0] for times in (cs, strs, ours)]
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
            f"by {abs(gains[0]):.1%}",
            abs(gains[0]) < ALIKE,
        ),
        PaperClaim(
            "STRS and the paper's method gain from more straight traffic",
            f"For both, flow 2 is over {ALIKE:.0%} shorter",
            f"STRS {gains[1]:.1%}, the paper's {gains[2]:.1%}",
            min(gains[1:]) > ALIKE,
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
            f"The paper's method computes faster than {POLICIES[rival][0]}",
            f"Less CPU time for {COUNTS[-1]} vehicles, in both flows",
            f"{_both(ours)} against {_both(_at_most_vehicles(means, rival))} ms",
            bool((ours < _at_most_vehicles(means, rival)).all()),
        )
        for rival in ("cs", "strs")
    ]
    test = f"Under 10 ms for {COUNTS[-1]} vehicles"
    says = "The high level takes milliseconds"
    return [*claims, PaperClaim(says, test, f"{_both(ours)} ms", bool(ours.max() < 10))]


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
            table, passing[size, seed] = plan.table, plan.passing_time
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
    axes.plot([size for size, _ in passing], list(passing.values()), ".", color=COLOURS[4])
    axes.plot(REDUNDANCIES, means, "o-", color=COLOURS[0])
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
