"""Who gets which blocks: four left turns, their ST diagrams, and the waiting term."""

from __future__ import annotations

from collections import Counter
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from mpl_toolkits.mplot3d.art3d import Poly3DCollection

from bilevel_cav.analysis.report.page import road_colour
from bilevel_cav.model.columns import CROSSING_RATE, CROSSING_STATION, CROSSING_TIME
from bilevel_cav.model.jit import Array
from bilevel_cav.model.scenario_file import load_scenario
from bilevel_cav.sim.schedule import Passage, Schedule, schedule
from bilevel_cav.studies.paper.exhibit import POLICIES, Exhibit, PaperClaim, new_figure, save

FINE_SLOTS = {"grid": {"slot": 0.05}}  # as in the paper's picture of the blocks
Block = tuple[int, int]  # a cell and a slot
# A *stay* is a cell's centre, and the times from and until which a vehicle holds it.
STAY_X, STAY_Y, STAY_FROM, STAY_UNTIL = range(4)
STAY_POSITION = slice(STAY_X, STAY_Y + 1)
# A row of an ST curve: the time, the distance past the entry, and the speed.
ST_TIME, ST_DISTANCE, ST_SPEED = range(3)


def blocks_of_four(out: Path) -> list[Exhibit]:
    plan = schedule(load_scenario("paper_four_left", FINE_SLOTS))
    figure = Figure(figsize=(7, 5.6))
    _draw_blocks(figure.add_axes((0, 0.02, 1, 1.02), projection="3d"), plan)
    order = sorted(plan.passages, key=lambda passage: passage.start)
    held = [_held_blocks(passage, plan) for passage in order]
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
    rows = [(p.trip.id, *row) for p in plan.passages for row in _stays(p, plan).tolist()]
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
    for axes, baseline in zip(panels, names[1:], strict=True):
        for name, dashes in (("paper", "-"), (baseline, "--")):
            label, colour = POLICIES[name]
            for n, (_, curve) in enumerate(curves[name]):
                points = curve[:, ST_TIME], curve[:, ST_DISTANCE]
                axes.plot(*points, dashes, color=colour, label=None if n else label)
        axes.set(xlabel="Time, s", ylabel="Distance past the entry, m")
        axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncol=2, frameon=False)
    ours, cs, strs = (plans[name].passing_time for name in names)
    peak = {name: max(_peak_acceleration(curve) for _, curve in curves[name]) for name in names}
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
            f"{peak['strs']:.2f} against {peak['paper']:.2f} m/s², "
            f"for a passing time of {strs:.2f} against {ours:.2f} s",
            peak["strs"] < peak["paper"] - 1e-6,
        ),
    ]
    rows = [(n, who, *row) for n in names for who, curve in curves[n] for row in curve.tolist()]
    name = save(out, "st_diagrams", figure, "policy,id,t,distance,speed", rows)
    caption = "Four left turns, each from the gate until it is clear of the zone."
    return [Exhibit(name, "ST diagrams against CS and STRS", caption, claims)]


def waiting_term(out: Path) -> list[Exhibit]:
    """The priority with and without Eq. (20)."""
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


def _held_blocks(passage: Passage, plan: Schedule) -> set[Block]:
    blocks = passage.pattern.blocks
    start = round(passage.start / plan.table.slot)
    spans = np.column_stack([blocks.cells, blocks.first + start, blocks.last + start]).tolist()
    return {(cell, slot) for cell, first, last in spans for slot in range(first, last + 1)}


def _stays(passage: Passage, plan: Schedule) -> Array:
    blocks = passage.pattern.blocks
    times = passage.start + np.column_stack([blocks.first, blocks.last + 1]) * plan.table.slot
    return np.column_stack([plan.table.grid.centres(blocks.cells), times])


def _draw_blocks(axes: Any, plan: Schedule) -> None:
    """Draw the top and the two near sides of each stay, in one collection to sort them by depth."""
    faces = []
    colours = []
    half = plan.table.grid.cell / 2
    square = np.array([[-half, -half], [half, -half], [half, half], [-half, half]])
    top = [STAY_UNTIL] * 4
    side = [STAY_FROM, STAY_FROM, STAY_UNTIL, STAY_UNTIL]
    for passage in plan.passages:
        stays = _stays(passage, plan)
        colour = np.array(to_rgb(road_colour(passage.trip.road)))
        for corners, heights, shade in (
            ([0, 1, 2, 3], top, 0.7 * colour + 0.3),
            ([0, 1, 1, 0], side, colour),
            ([1, 2, 2, 1], side, 0.75 * colour),
        ):
            ground = stays[:, None, STAY_POSITION] + square[corners]
            faces.append(np.concatenate([ground, stays[:, heights, None]], axis=2))
            colours.append(np.tile(shade, (len(stays), 1)))
    vertices = np.concatenate(faces)
    shades = np.concatenate(colours)
    axes.add_collection3d(
        Poly3DCollection(vertices, facecolors=shades, edgecolors=shades, linewidths=0.15)
    )
    xlim, ylim, zlim = zip(vertices.min(axis=(0, 1)), vertices.max(axis=(0, 1)), strict=True)
    axes.set(xlim=xlim, ylim=ylim, zlim=zlim)
    axes.set(xlabel="x, m", ylabel="y, m", zlabel="Time, s")
    axes.view_init(elev=22, azim=-58)
    for road in sorted({passage.trip.road for passage in plan.passages}):
        axes.plot([], [], [], "s", color=road_colour(road), label=f"road {road}")
    axes.legend(loc="upper left", bbox_to_anchor=(0, 0.93), frameon=False, fontsize="small")


def _st_curve(passage: Passage) -> Array:
    route = passage.pattern.route
    rows = passage.pattern.crossing.rows
    stations = rows[:, CROSSING_STATION]
    rows = rows[(stations >= route.gate) & (stations <= route.clear)]
    times = rows[:, CROSSING_TIME] + passage.start
    distances = rows[:, CROSSING_STATION] - route.entry
    return np.column_stack([times, distances, rows[:, CROSSING_RATE]])


def _peak_acceleration(curve: Array) -> float:
    return float(np.abs(np.diff(curve[:, ST_SPEED]) / np.diff(curve[:, ST_TIME])).max())


def _longest_wait(plan: Schedule) -> float:
    """Return the longest that a vehicle is the first of its road, and has not entered."""
    queues: dict[int, list[float]] = {}
    for passage in plan.passages:
        queues.setdefault(passage.trip.road, [0.0]).append(passage.entry)
    return max(b - a for entries in queues.values() for a, b in pairwise(sorted(entries)))
