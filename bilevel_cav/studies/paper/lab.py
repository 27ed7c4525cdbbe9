"""The three laboratory runs, in closed loop on simulated robots."""

from __future__ import annotations

from collections.abc import Callable
from itertools import pairwise
from pathlib import Path

import numpy as np

from bilevel_cav.analysis.metrics.measurement import Measurement
from bilevel_cav.analysis.metrics.summary import Summary
from bilevel_cav.analysis.report.drawing import INK, draw_boxes, draw_junction
from bilevel_cav.analysis.report.page import road_colour
from bilevel_cav.analysis.run_folder import RunFolder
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

    return _run(out, "lab_one_by_one", "Laboratory: large redundancy", claim)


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

    return _run(out, "lab_diagonal", "Laboratory: small redundancy", claim)


def obstacle(out: Path) -> list[Exhibit]:
    def claim(run: Measurement, summary: Summary) -> PaperClaim:
        journey = next(journey for journey in run.journeys if journey.trip.id == "cav2")
        path = run.scenario.route(journey.trip).path
        swerve = max(abs(path.locate(x, y)[1]) for x, y in journey.track()[:, 1:3])
        amended = sum(e.kind == "amendment" and e.vehicle == "cav2" for e in run.timeline.events)
        gap = summary.obstacle_gap or 0.0
        return PaperClaim(
            "cav2 steers round an unexpected box, within its tunnel",
            "It gets through, touches nothing, and needs no amendment",
            f"a swerve of {swerve:.2f} m, a gap of {gap:.2f} m, {amended} amendments",
            journey.completed and gap > 0 and not amended and not summary.tunnel_violations,
        )

    return _run(out, "lab_obstacle", "Laboratory: an obstacle", claim)


def _run(
    out: Path, name: str, title: str, claim: Callable[[Measurement, Summary], PaperClaim]
) -> list[Exhibit]:
    scenario = load_scenario(name)
    warm_up(scenario)
    (out / name).mkdir()
    with RunFolder(scenario, out / name) as folder:
        for record in Simulation(scenario).run(detail=False):
            folder.add(*record)
        summary, run = folder.finish(), folder.measurement
    _draw(out, name, run)
    safe = PaperClaim(
        f"No robot collides ({title.partition(': ')[2]})",
        "All get through, with no collision",
        summary.verdict.rstrip(".").lower(),
        summary.ok,
    )
    caption = (
        "Simulated robots with noise, and not hardware. Dotted lines are the reference paths, and "
        "the bodies are drawn when cav2 is half way across."
    )
    return [Exhibit(name, title, caption, [claim(run, summary), safe], [(name, summary.ok)])]


def _draw(out: Path, name: str, run: Measurement) -> None:
    figure, (plan, distance) = new_figure(2, height=4.2)
    draw_junction(plan, run.scenario.junction, 1.0)
    second = run.journeys[1]
    moment = ((second.entry or 0) + (second.exit or run.end)) / 2
    rows = []
    for journey in run.journeys:
        track, vehicle = journey.track(), journey.vehicle
        route, colour = run.scenario.route(journey.trip), road_colour(journey.trip.road)
        places = np.array([route.path.locate(x, y) for x, y in track[:, 1:3]]) - (route.entry, 0)
        plan.plot(*route.path.points[:, :2].T, ":", color=INK, linewidth=0.8, zorder=3)
        plan.plot(*track[:, 1:3].T, color=colour)
        pose = np.array([np.interp(moment, track[:, 0], column) for column in track[:, 1:4].T])
        draw_boxes(plan, pose, vehicle.length, vehicle.width, color=colour, zorder=4)
        distance.plot(
            track[:, 0],
            places[:, 0],
            "--" if journey.trip.road > 2 else "-",
            color=colour,
            label=journey.trip.id,
        )
        rows += [
            (journey.trip.id, *row) for row in np.column_stack([track[:, :3], places]).tolist()
        ]
    for box in run.obstacles:
        draw_boxes(plan, np.array([box.x, box.y, box.yaw]), box.length, box.width, color=INK)
    plan.set(xlabel="x, m", ylabel="y, m")
    distance.set(xlabel="Time, s", ylabel="Distance past the entry, m")
    distance.legend(frameon=False)
    save(out, name, figure, "id,t,x,y,distance,offset", rows)
