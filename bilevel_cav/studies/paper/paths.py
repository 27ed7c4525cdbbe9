"""The reference paths of Eq. (12), against lines and circles."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from bilevel_cav.analysis.report.drawing import INK, draw_junction
from bilevel_cav.analysis.report.page import COLOURS
from bilevel_cav.model.columns import PATH_CURVATURE, PATH_POSITION
from bilevel_cav.model.errors import InputError
from bilevel_cav.model.geometry import along, arc_lengths
from bilevel_cav.model.jit import Array
from bilevel_cav.model.road.junction import Junction, Movement
from bilevel_cav.model.road.path import describe
from bilevel_cav.model.road.reference_path import reference_line
from bilevel_cav.model.scenario_file import make_scenario
from bilevel_cav.studies.paper.exhibit import Exhibit, PaperClaim, new_figure, save

STEP = 0.25  # m between samples
LEAD = 6.0  # m shown before and after the conflict area


def reference_paths(out: Path) -> list[Exhibit]:
    junction = make_scenario({"preset": "paper"}).junction
    figure, (plan, bends) = new_figure(2, height=4.2)
    draw_junction(plan, junction, LEAD)
    rows = []
    sharpest = {"reference": 0.0, "line and circle": 0.0}
    for maneuver, colour in zip(("left", "straight", "right"), COLOURS, strict=False):
        for kind, points in _paths(junction, junction.choices(1, maneuver)[0]).items():
            distances = np.arange(len(points)) * STEP - LEAD
            dashes = "-" if kind == "reference" else ":"
            plan.plot(*points[:, PATH_POSITION].T, dashes, color=colour)
            label = maneuver if kind == "reference" else None
            bends.plot(distances, points[:, PATH_CURVATURE], dashes, color=colour, label=label)
            change = np.abs(np.diff(points[:, PATH_CURVATURE])).max() / STEP
            sharpest[kind] = max(sharpest[kind], change)
            table = np.column_stack(
                [distances, points[:, PATH_POSITION], points[:, PATH_CURVATURE]]
            )
            rows += [(maneuver, kind, *row) for row in table.tolist()]
    bends.plot([], [], ":", color=INK, label="line and circle")
    bends.set(xlabel="Distance into the conflict area, m", ylabel="Curvature, 1/m")
    bends.legend(frameon=False)
    plan.set(xlabel="x, m", ylabel="y, m")
    ours, theirs = sharpest.values()
    smoother = PaperClaim(
        "The reference path is smoother than a line and a circle",
        f"Its curvature changes less steeply, sampled every {STEP} m",
        f"at most {ours:.3f} against {theirs:.3f} 1/m²",
        ours < theirs,
    )
    name = save(out, "reference_paths", figure, "maneuver,path,distance,x,y,curvature", rows)
    caption = "The three movements from road 1. Dotted lines are the line-and-circle paths."
    return [Exhibit(name, "Reference paths", caption, [smoother, _more_lanes()])]


def _paths(junction: Junction, movement: Movement) -> dict[str, Array]:
    source, target = junction.lanes[movement.source], junction.lanes[movement.target]
    lines = {
        "reference": reference_line(source, movement, target),
        "line and circle": np.concatenate([source.line[:-1], movement.centre, target.line[1:]]),
    }
    paths = {}
    for kind, line in lines.items():
        end = arc_lengths(line)[-1] - target.length + LEAD
        paths[kind] = describe(along(line, np.arange(source.length - LEAD, end, STEP)), STEP)
    return paths


def _more_lanes() -> PaperClaim:
    built = wanted = 0
    for lanes in (2, 3):
        scenario = make_scenario({"preset": "paper", "intersection": {"lanes": lanes}})
        for movement in scenario.junction.movements:
            wanted += 1
            try:
                scenario.routes.get(movement, scenario.vehicle_types["default"])
            except InputError:
                continue
            built += 1
    return PaperClaim(
        "The path generator scales to junctions with several lanes",
        "With 2 and with 3 lanes, each movement has a path that the car can drive",
        f"{built} of {wanted} movements",
        built == wanted,
    )
