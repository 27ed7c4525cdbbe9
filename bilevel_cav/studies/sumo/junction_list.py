"""A map's junctions, in words and as a picture, with the numbers of their roads."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from html import escape

import numpy as np

from bilevel_cav.analysis.metrics.summary import printable
from bilevel_cav.analysis.report.page import road_colour
from bilevel_cav.model.geometry import along
from bilevel_cav.model.importers.map_junction import MapJunction
from bilevel_cav.model.importers.maps import Map
from bilevel_cav.model.jit import Array
from bilevel_cav.model.road.compass import nearest_point

PICTURE = "junctions.svg"
MARGIN = 60.0  # m round the junctions
LEAST_WIDTH = 900  # pixels
LEAST_SCALE = 2.5  # pixels for a metre, so that a large map scrolls and stays legible
LABEL_DEPTH = 6.0  # m up each road, at which its number stands
STYLE = """
polyline { fill: none; stroke: #d5dbe3; stroke-linejoin: round }
polygon { fill: #aab6c4 }
text { font-family: sans-serif; text-anchor: middle; dominant-baseline: central; fill: #fff }
.id { fill: #1c2530; font-weight: bold; stroke: #fff; stroke-width: .2em; paint-order: stroke }
"""


def roads_text(junction: MapJunction) -> str:
    """Return `1 south, 2 east (High Street)` and so on."""
    parts = []
    for number, road in enumerate(junction.roads, start=1):
        lane = road[0][0]
        remarks = [junction.streets.get(lane.id, "")]
        if len(road) == 1:
            remarks.append("entry only" if lane.inbound else "exit only")
        remark = "; ".join(filter(None, remarks))
        parts.append(f"{number} {nearest_point(lane.bearing)}" + f" ({remark})" * bool(remark))
    return ", ".join(parts)


def junction_picture(city: Map, junctions: Sequence[MapJunction]) -> str:
    """Return an SVG in metres, with north up. A browser finds an id in it by searching."""
    centres = np.array([junction.centre for junction in junctions]) * (1, -1)
    corner = centres.min(axis=0) - MARGIN
    width, height = np.ptp(centres, axis=0) + 2 * MARGIN
    scale = max(LEAST_WIDTH / max(width, height), LEAST_SCALE)
    box = f"{corner[0]:.1f} {corner[1]:.1f} {width:.1f} {height:.1f}"
    lines = [
        f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="{box}" width="{scale * width:.0f}" '
        f'height="{scale * height:.0f}" style="background: #fff"><style>{STYLE}</style>',
        *(
            f'<polyline points="{_points(line)}" stroke-width="{w:.1f}"/>'
            for line, w in city.streets()
        ),
        *(f'<polygon points="{_points(each.outline + each.centre)}"/>' for each in junctions),
        *(label for each in junctions for label in _labels(each, 11 / scale)),
        "</svg>\n",
    ]
    return "\n".join(lines)


def _labels(junction: MapJunction, size: float) -> Iterator[str]:
    for number, road in enumerate(junction.roads, start=1):
        places = [along(lane.line, np.array([LABEL_DEPTH]))[0] for way in road for lane in way]
        x, y = (np.mean(places, axis=0) + junction.centre) * (1, -1)
        colour = road_colour(number)
        yield f'<circle cx="{x:.1f}" cy="{y:.1f}" r="{0.6 * size:.2f}" fill="{colour}"/>'
        yield f'<text x="{x:.1f}" y="{y:.1f}" font-size="{0.9 * size:.2f}">{number}</text>'
    x, y = junction.centre * (1, -1)
    name = escape(printable(junction.id))
    yield f'<text class="id" x="{x:.1f}" y="{y:.1f}" font-size="{size:.2f}">{name}</text>'


def _points(line: Array) -> str:
    return " ".join(f"{x:.1f},{-y:.1f}" for x, y in line.tolist())
