"""The top view as a small GIF, for a slide or a README."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from PIL import Image

from bilevel_cav.analysis.metrics.journey import Journey
from bilevel_cav.analysis.metrics.measurement import Measurement
from bilevel_cav.analysis.report.drawing import INK, draw_boxes, draw_junction
from bilevel_cav.analysis.report.page import road_colour
from bilevel_cav.model.jit import Array

PIXELS, FRAME_PERIOD, MOST_FRAMES = 480, 0.08, 200  # s
PACE = 4.0  # body lengths that a cruising vehicle covers in one second of the film


def write_animation(run: Measurement, path: Path) -> None:
    """Draw the run from just before the first entry, for as long as `MOST_FRAMES` last."""
    figure = Figure(figsize=(PIXELS / 100, PIXELS / 100), dpi=100, facecolor="#f7f9f6")
    canvas, axes = FigureCanvasAgg(figure), figure.add_axes((0, 0, 1, 1))
    junction = run.scenario.junction
    draw_junction(axes, junction, 0.9 * np.ptp(junction.conflict_area, axis=0).max())
    axes.set_axis_off()
    axes.set_autoscale_on(False)
    canvas.draw()
    roads = canvas.copy_from_bbox(figure.bbox)
    times, speed = _times(run)
    tracks = [(journey, track) for journey in run.journeys if len(track := journey.track())]
    frames = []
    for time in times:
        canvas.restore_region(roads)
        words = f"{time:.1f} s, played at {speed:.2g}x"
        artists = [axes.text(0.02, 0.025, words, transform=axes.transAxes, color="#5d6b7a", size=9)]
        here = [
            (journey, track) for journey, track in tracks if track[0, 0] <= time <= track[-1, 0]
        ]
        for journey, _ in here:
            artists += _tunnel(axes, run, journey, time)
        for obstacle in run.obstacles:
            if box := obstacle.box(time):
                artists.append(draw_boxes(axes, np.array(box[:3]), box[3], box[4], color=INK))
        for journey, track in here:
            pose = _pose(track, time)
            if axes.viewLim.padded(journey.vehicle.length).contains(*pose[:2]):
                artists += _body(axes, journey, pose)
        for artist in artists:
            axes.draw_artist(artist)
            artist.remove()
        frames.append(Image.fromarray(np.array(canvas.buffer_rgba())).convert("RGB"))
    # One palette for all frames lets each be stored as its change from the last.
    sample = Image.fromarray(np.vstack([np.array(f) for f in frames[:: len(frames) // 12 + 1]]))
    palette = sample.quantize(96, method=2)  # by octree, which keeps rare colours
    first, *rest = (frame.quantize(palette=palette, dither=0) for frame in frames)  # type: ignore[arg-type]
    first.save(path, save_all=True, append_images=rest, duration=1000 * FRAME_PERIOD, loop=0)


def _times(run: Measurement) -> tuple[Array, float]:
    """Return the time of each frame, and how much faster than life they are shown."""
    scenario = run.scenario
    speed = max(
        round(PACE * scenario.vehicle_types["default"].length / scenario.reference_speed), 1
    )
    entries = [journey.entry for journey in run.journeys if journey.entry is not None]
    exits = [journey.exit or run.end for journey in run.journeys]
    first = max(min(entries, default=0.0) - 1.5 * speed, 0.0)
    last = max(min(max(exits, default=0.0) + speed, run.end), first)
    return np.arange(first, last + 1e-6, FRAME_PERIOD * speed)[:MOST_FRAMES], speed


def _pose(rows: Array, time: float) -> Array:
    return np.array([np.interp(time, rows[:, 0], column) for column in rows[:, 1:4].T])


def _tunnel(axes: Axes, run: Measurement, journey: Journey, time: float) -> Iterator[Any]:
    """Yield the ground that a vehicle's tunnel has yet to cover."""
    vehicle, colour = journey.vehicle, road_colour(journey.trip.road)
    for held in run.footage.holdings.get(journey.trip.id, ()):
        rows, age = run.footage.shapes[held.shape], time - held.start
        if not held.since <= time < held.until or not rows[0, 0] <= age <= rows[-1, 0]:
            continue
        now, (longitudinal, lateral) = _pose(rows, age), held.margin
        ahead = np.vstack([now, rows[rows[:, 0] > age, 1:]])
        side = (vehicle.width / 2 + lateral) * 1j * np.exp(1j * ahead[:, 2])
        middle = ahead[:, :2] @ (1, 1j)
        band = np.concatenate([middle + side, (middle - side)[::-1]])
        yield from axes.fill(band.real, band.imag, color=colour, alpha=0.22, linewidth=0)
        size = vehicle.length + 2 * longitudinal, vehicle.width + 2 * lateral
        pale = 0.4 * np.array(to_rgb(colour)) + 0.6
        yield draw_boxes(axes, now, *size, facecolors=[pale], edgecolors=colour, linewidths=0.5)


def _body(axes: Axes, journey: Journey, pose: Array) -> Iterator[Any]:
    length, width = journey.vehicle.length, journey.vehicle.width
    colour = road_colour(journey.trip.road)
    yield draw_boxes(axes, pose, length, width, facecolors=colour, edgecolors=INK, linewidths=0.5)
    screen = pose + 0.27 * length * np.array([np.cos(pose[2]), np.sin(pose[2]), 0])
    yield draw_boxes(axes, screen, 0.14 * length, 0.75 * width, facecolors="w", alpha=0.75)
