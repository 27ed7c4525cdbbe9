"""The three laboratory runs, in closed loop on simulated robots."""

from __future__ import annotations

from collections.abc import Callable
from itertools import pairwise
from pathlib import Path

import numpy as np

from bilevel_cav.analysis.metrics.columns import SAMPLE_POSITION, SAMPLE_TIME
from bilevel_cav.analysis.metrics.journey import interpolate_pose
from bilevel_cav.analysis.metrics.measurement import Measurement
from bilevel_cav.analysis.metrics.summary import Summary
from bilevel_cav.analysis.report.drawing import INK, draw_boxes, draw_junction
from bilevel_cav.analysis.report.page import road_colour
from bilevel_cav.analysis.run_folder import RunFolder
from bilevel_cav.model.columns import PATH_POSITION
from bilevel_cav.model.scenario_file import load_scenario
from bilevel_cav.sim.simulation import Simulation
from bilevel_cav.sim.warm_up import warm_up
from bilevel_cav.studies.paper.exhibit import Exhibit, PaperClaim, new_figure, save

TOGETHER = 1.0  # s between two entries, which is about a robot's length at 0.4 m/s


def one_by_one(out: Path) -> list[Exhibit]:
    def claim(run: Measurement, _: Summary) -> PaperClaim:
        entries = sorted(journey.entry for journey in run.journeys if journey.entry is not None)
        return PaperClaim(
            "With 0.4 m of redundancy, the robots enter one by one",
            f"All enter, over {TOGETHER:g} s apart",
            f"entries at {', '.join(f'{entry:.1f}' for entry in entries)} s",
            len(entries) == len(run.journeys)
            and all(b - a > TOGETHER for a, b in pairwise(entries)),
        )

    return _run(out, "lab_one_by_one", "large redundancy", claim)


def diagonal(out: Path) -> list[Exhibit]:
    def claim(run: Measurement, _: Summary) -> PaperClaim:
        entries = {j.trip.road: np.nan if j.entry is None else j.entry for j in run.journeys}
        apart = [abs(entries[road] - entries[road + 2]) for road in (1, 2)]
        return PaperClaim(
            "With 0.1 m of redundancy, opposite robots enter together",
            f"Each pair enters within {TOGETHER:g} s",
            f"{apart[0]:.2f} and {apart[1]:.2f} s apart",
            all(time < TOGETHER for time in apart),
        )

    return _run(out, "lab_diagonal", "small redundancy", claim)


def obstacle(out: Path) -> list[Exhibit]:
    def claim(run: Measurement, summary: Summary) -> PaperClaim:
        journey = next(journey for journey in run.journeys if journey.trip.id == "cav2")
        path = run.scenario.route(journey.trip).path
        located = (path.locate(x, y) for x, y in journey.track()[:, SAMPLE_POSITION])
        swerve = max(abs(offset) for _, offset in located)
        amended = sum(e.kind == "amendment" and e.vehicle == "cav2" for e in run.timeline.events)
        gap = summary.obstacle_gap or 0.0
        return PaperClaim(
            "cav2 steers round an unexpected box, within its tunnel",
            "It gets through, touches nothing, and needs no amendment",
            f"a swerve of {swerve:.2f} m, a gap of {gap:.2f} m, {amended} amendments",
            journey.completed and gap > 0 and not amended and not summary.tunnel_violations,
        )

    return _run(out, "lab_obstacle", "an obstacle", claim)


def _run(
    out: Path, name: str, setting: str, claim: Callable[[Measurement, Summary], PaperClaim]
) -> list[Exhibit]:
    scenario = load_scenario(name, {"spacing": "tight"})  # as in the paper
    warm_up(scenario)
    (out / name).mkdir()
    with RunFolder(scenario, out / name) as folder:
        for topic, time, message in Simulation(scenario).run(detail=False):
            folder.add(topic, time, message)
        summary = folder.finish()
    run = folder.measurement
    _draw(out, name, run)
    safe = PaperClaim(
        f"No robot collides ({setting})",
        "All get through, with no collision",
        summary.verdict.rstrip(".").lower(),
        summary.ok,
    )
    caption = (
        "Simulated robots with noise, and not hardware. Dotted lines are the reference paths, and "
        "the bodies are drawn when cav2 is half way across."
    )
    title = f"Laboratory: {setting}"
    return [Exhibit(name, title, caption, [claim(run, summary), safe], [(name, summary.ok)])]


def _draw(out: Path, name: str, run: Measurement) -> None:
    figure, (plan, distance) = new_figure(2, height=4.2)
    draw_junction(plan, run.scenario.junction, 1.0)
    second = run.journeys[1]
    moment = ((second.entry or 0) + (second.exit or run.end)) / 2
    rows = []
    for journey in run.journeys:
        trip = journey.trip
        vehicle = journey.vehicle
        route = run.scenario.route(trip)
        colour = road_colour(trip.road)
        track = journey.track()
        times = track[:, SAMPLE_TIME]
        positions = track[:, SAMPLE_POSITION]
        stations, offsets = np.array([route.path.locate(x, y) for x, y in positions]).T
        past_entry = stations - route.entry
        plan.plot(*route.path.points[:, PATH_POSITION].T, ":", color=INK, linewidth=0.8, zorder=3)
        plan.plot(*positions.T, color=colour)
        pose = interpolate_pose(track, moment)
        draw_boxes(plan, pose, vehicle.length, vehicle.width, color=colour, zorder=4)
        dashes = "--" if trip.road > 2 else "-"  # the curves of opposite robots may coincide
        distance.plot(times, past_entry, dashes, color=colour, label=trip.id)
        table = np.column_stack([times, positions, past_entry, offsets])
        rows += [(trip.id, *row) for row in table.tolist()]
    for box in run.obstacles:
        draw_boxes(plan, np.array([box.x, box.y, box.yaw]), box.length, box.width, color=INK)
    plan.set(xlabel="x, m", ylabel="y, m")
    distance.set(xlabel="Time, s", ylabel="Distance past the entry, m")
    distance.legend(frameon=False)
    save(out, name, figure, "id,t,x,y,distance,offset", rows)
