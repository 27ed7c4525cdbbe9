"""Who gets which blocks: four left turns, their ST diagrams, and the waiting term."""

from __future__ import annotations

from collections import Counter
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from mpl_toolkits.mplot3d.art3d import Poly3DCollection

from bilevel_cav.analysis.report.page import road_colour
from bilevel_cav.model.columns import CROSSING_RATE, CROSSING_STATION, CROSSING_TIME
from bilevel_cav.model.scenario_file import load_scenario
from bilevel_cav.sim.schedule import Passage, Schedule, schedule
from bilevel_cav.studies.paper.exhibit import POLICIES, Exhibit, PaperClaim, new_figure, save

FINE = {"grid": {"slot": 0.05}}  # as in the paper's picture of the blocks
Block = tuple[int, int]  # a cell and a slot


def blocks_of_four(out: Path) -> list[Exhibit]:
    plan = schedule(load_scenario("paper_four_left", FINE))
    figure = Figure(figsize=(7, 5.6))
    _draw_blocks(figure.add_axes((0, 0.02, 1, 1.02), projection="3d"), plan)
    order = sorted(plan.passages, key=lambda passage: passage.start)
    held = [_held(passage, plan) for passage in order]
    twice = sum(n > 1 for n in Counter(block for blocks in held for block in blocks).values())
    touching = sum(
        any((cell, slot - 1) in before for before in held[:n] for cell, slot in held[n])
        for n in range(1, len(held))
    )
    entries = [passage.entry for passage in order]
    claims = [
        PaperClaim(
            "Four left turns enter in sequence",
            "No two enter in the same slot",
            f"entries at {', '.join(f'{entry:.2f}' for entry in entries)} s",
            min(b - a for a, b in pairwise(entries)) > plan.table.slot / 2,
        ),
        PaperClaim(
            "Their blocks do not overlap",
            "No block is held twice",
            f"{twice} of {sum(map(len, held)):,} blocks",
            twice == 0,
        ),
        PaperClaim(
            "Their blocks touch in time, so each takes its earliest slot",
            "One slot earlier, each would share a block with one before it",
            f"true of {touching} of the {len(held) - 1} that follow",
            touching == len(held) - 1,
        ),
    ]
    rows = [(p.trip.id, *row) for p in plan.passages for row in _columns(p, plan).tolist()]
    name = save(out, "blocks", figure, "id,x,y,from,until", rows)
    caption = "Each vehicle's cells, from when it takes them until it frees them. Slots are 0.05 s."
    return [Exhibit(name, "The blocks of four left turns", caption, claims)]


def st_diagrams(out: Path) -> list[Exhibit]:
    names = ("paper", "cs", "strs")
    plans = {name: schedule(load_scenario("paper_four_left", {"policy": name})) for name in names}
    figure, panels = new_figure(2)
    curves = {
        name: [(passage.trip.id, _st_curve(passage)) for passage in plan.passages]
        for name, plan in plans.items()
    }
    for axes, rival in zip(panels, names[1:], strict=True):
        for name, dashes in (("paper", "-"), (rival, "--")):
            label, colour = POLICIES[name]
            for n, (_, curve) in enumerate(curves[name]):
                axes.plot(*curve[:, :2].T, dashes, color=colour, label=None if n else label)
        axes.set(xlabel="Time, s", ylabel="Distance past the entry, m")
        axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncol=2, frameon=False)
    ours, cs, strs = (plans[name].passing_time for name in names)
    jolt = {name: max(_hardest(curve) for _, curve in curves[name]) for name in names}
    claims = [
        PaperClaim(
            "Four left turns pass sooner than under CS",
            "A shorter passing time",
            f"{ours:.2f} against {cs:.2f} s",
            ours < cs,
        ),
        PaperClaim(
            "STRS is more comfortable",
            "Its hardest acceleration or braking in the zone is gentler",
            f"{jolt['strs']:.2f} against {jolt['paper']:.2f} m/s², "
            f"for a passing time of {strs:.2f} against {ours:.2f} s",
            jolt["strs"] < jolt["paper"] - 1e-6,
        ),
    ]
    rows = [(n, who, *row) for n in names for who, curve in curves[n] for row in curve.tolist()]
    name = save(out, "st_diagrams", figure, "policy,id,t,distance,speed", rows)
    caption = "Four left turns, each from the gate until it is clear of the zone."
    return [Exhibit(name, "ST diagrams against CS and STRS", caption, claims)]


def waiting_term(out: Path) -> list[Exhibit]:
    without = schedule(load_scenario("paper_fairness", {"scheduling": {"waiting_weight": 0}}))
    plans = {"off": without, "on": schedule(load_scenario("paper_fairness"), table=without.table)}
    figure = Figure(figsize=(9, 4.8))
    top = max(passage.exit for plan in plans.values() for passage in plan.passages) + 1
    for n, (term, plan) in enumerate(plans.items()):
        axes = figure.add_axes((n * 0.49, 0.02, 0.45, 0.92), projection="3d")
        _draw_blocks(axes, plan)
        axes.set_facecolor("none")
        axes.set(title=f"Waiting term {term}", zlim=(0, top))
    off, on = (_longest_wait(plan) for plan in plans.values())
    left = min(p.entry for p in without.passages if p.trip.maneuver == "left")
    straight = [p.entry for p in without.passages if p.trip.maneuver == "straight"]
    takes = {p.trip.maneuver: p.exit - p.entry for p in without.passages}
    first = sum(entry < left for entry in straight)
    claims = [
        PaperClaim(
            "Without the waiting term, straight traffic is favoured",
            "Every straight vehicle enters before the first left turn",
            f"{first} of {len(straight)} do; the paper's reason is that going straight is quicker, "
            f"and here it takes {takes['straight']:.2f} s against {takes['left']:.2f} s",
            first == len(straight),
        ),
        PaperClaim(
            "The waiting term keeps the first vehicle of a queue from waiting long",
            "The longest wait at the head of a queue is shorter with it",
            f"{on:.2f} against {off:.2f} s",
            on < off,
        ),
    ]
    rows = [
        (term, p.trip.id, p.trip.road, p.trip.maneuver, p.entry, p.exit)
        for term, plan in plans.items()
        for p in plan.passages
    ]
    name = save(out, "waiting_term", figure, "waiting_term,id,road,maneuver,entry,exit", rows)
    caption = "Three vehicles go straight from roads 1 and 3, and three turn left from 2 and 4."
    return [Exhibit(name, "The waiting term", caption, claims)]


def _held(passage: Passage, plan: Schedule) -> set[Block]:
    blocks, start = passage.shape.blocks, round(passage.start / plan.table.slot)
    stays = np.column_stack([blocks.cells, blocks.first + start, blocks.last + start]).tolist()
    return {(cell, slot) for cell, first, last in stays for slot in range(first, last + 1)}


def _columns(passage: Passage, plan: Schedule) -> Any:
    """Return each cell's centre, and from when until when it is held."""
    blocks = passage.shape.blocks
    times = passage.start + np.column_stack([blocks.first, blocks.last + 1]) * plan.table.slot
    return np.column_stack([plan.table.floor.centres(blocks.cells), times])


def _draw_blocks(axes: Any, plan: Schedule) -> None:
    """Draw the top and the two near sides of each column, in one collection for depth's sake."""
    faces, colours, half = [], [], plan.table.floor.cell / 2
    ring = np.array([[-half, -half], [half, -half], [half, half], [-half, half]])
    for passage in plan.passages:
        columns = _columns(passage, plan)
        colour = np.frombuffer(bytes.fromhex(road_colour(passage.trip.road)[1:]), np.uint8) / 255
        sides = (
            ((0, 1, 2, 3), (3, 3, 3, 3), 0.7 * colour + 0.3),
            ((0, 1, 1, 0), (2, 2, 3, 3), colour),
            ((1, 2, 2, 1), (2, 2, 3, 3), 0.75 * colour),
        )
        for corners, heights, shade in sides:
            ground = columns[:, None, :2] + ring[list(corners)]
            faces.append(np.concatenate([ground, columns[:, list(heights), None]], axis=2))
            colours.append(np.tile(shade, (len(columns), 1)))
    everything, shades = np.concatenate(faces), np.concatenate(colours)
    axes.add_collection3d(
        Poly3DCollection(everything, facecolors=shades, edgecolors=shades, linewidths=0.15)
    )
    low, high = everything.min(axis=(0, 1)), everything.max(axis=(0, 1))
    axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), zlim=(low[2], high[2]))
    axes.set(xlabel="x, m", ylabel="y, m", zlabel="Time, s")
    axes.view_init(elev=22, azim=-58)
    for road in sorted({passage.trip.road for passage in plan.passages}):
        axes.plot([], [], [], "s", color=road_colour(road), label=f"road {road}")
    axes.legend(loc="upper left", bbox_to_anchor=(0, 0.93), frameon=False, fontsize="small")


def _st_curve(passage: Passage) -> Any:
    rows, route = passage.shape.crossing.rows, passage.shape.route
    rows = rows[
        (rows[:, CROSSING_STATION] >= route.gate) & (rows[:, CROSSING_STATION] <= route.clear)
    ]
    times, distances = (
        rows[:, CROSSING_TIME] + passage.start,
        rows[:, CROSSING_STATION] - route.entry,
    )
    return np.column_stack([times, distances, rows[:, CROSSING_RATE]])


def _hardest(curve: Any) -> float:
    return float(np.abs(np.diff(curve[:, 2]) / np.diff(curve[:, 0])).max())


def _longest_wait(plan: Schedule) -> float:
    """Return the longest that a vehicle is the first of its road, and has not entered."""
    queues: dict[int, list[float]] = {}
    for passage in plan.passages:
        queues.setdefault(passage.trip.road, [0.0]).append(passage.entry)
    return max(b - a for entries in queues.values() for a, b in pairwise(sorted(entries)))
