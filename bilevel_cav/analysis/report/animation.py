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

from bilevel_cav.analysis.metrics.columns import POSE_POSITION, SAMPLE_POSE, SAMPLE_TIME
from bilevel_cav.analysis.metrics.journey import Journey, interpolate_pose
from bilevel_cav.analysis.metrics.measurement import Measurement
from bilevel_cav.analysis.report.drawing import INK, draw_boxes, draw_junction
from bilevel_cav.analysis.report.page import road_colour
from bilevel_cav.model.columns import BOX_LENGTH, BOX_POSE, BOX_WIDTH, POSE_YAW
from bilevel_cav.model.jit import Array

PIXELS = 480
DPI = 100
VIEW_MARGIN = 0.9  # of the conflict area's width, shown round it
FRAME_PERIOD = 0.08  # s of playback
MOST_FRAMES = 200
PACE = 4.0  # body lengths that a cruising vehicle covers in one second of playback
LEAD_IN = 1.5  # s of playback before the first entry
PALETTE_FRAMES = 12  # the most frames from which the palette is chosen
PALETTE_COLOURS = 96
OCTREE = 2  # Pillow's method of quantizing that keeps rare colours


def write_animation(run: Measurement, path: Path) -> None:
    """Draw the run from just before the first entry, for as long as `MOST_FRAMES` last."""
    figure = Figure(figsize=(PIXELS / DPI, PIXELS / DPI), dpi=DPI, facecolor="#f7f9f6")
    canvas = FigureCanvasAgg(figure)
    axes = figure.add_axes((0, 0, 1, 1))
    junction = run.scenario.junction
    draw_junction(axes, junction, VIEW_MARGIN * np.ptp(junction.conflict_area, axis=0).max())
    axes.set_axis_off()
    axes.set_autoscale_on(False)
    canvas.draw()
    background = canvas.copy_from_bbox(figure.bbox)
    times, speedup = _frame_times(run)
    tracks = [(journey, track) for journey in run.journeys if len(track := journey.track())]
    frames = []
    for time in times:
        canvas.restore_region(background)
        text = f"{time:.1f} s, played at {speedup:.2g}x"
        caption = axes.text(0.02, 0.025, text, transform=axes.transAxes, color="#5d6b7a", size=9)
        for artist in [caption, *_draw_scene(axes, run, tracks, time)]:
            axes.draw_artist(artist)
            artist.remove()
        frames.append(Image.fromarray(np.array(canvas.buffer_rgba())).convert("RGB"))
    _save_gif(frames, path)


def _frame_times(run: Measurement) -> tuple[Array, float]:
    """Return the time of each frame, and how much faster than real time they are shown."""
    scenario = run.scenario
    length = scenario.vehicle_types["default"].length
    speedup = max(round(PACE * length / scenario.reference_speed), 1)
    entries = [journey.entry for journey in run.journeys if journey.entry is not None]
    exits = [journey.exit or run.end for journey in run.journeys]
    first = max(min(entries, default=0.0) - LEAD_IN * speedup, 0.0)
    last = max(min(max(exits, default=0.0) + speedup, run.end), first)
    return np.arange(first, last + 1e-6, FRAME_PERIOD * speedup)[:MOST_FRAMES], speedup


def _save_gif(frames: list[Image.Image], path: Path) -> None:
    """One palette for all frames lets each be stored as its change from the last."""
    stride = len(frames) // PALETTE_FRAMES + 1
    sample = Image.fromarray(np.vstack([np.array(frame) for frame in frames[::stride]]))
    palette = sample.quantize(PALETTE_COLOURS, method=OCTREE)
    first, *rest = (frame.quantize(palette=palette, dither=0) for frame in frames)  # type: ignore[arg-type]
    first.save(path, save_all=True, append_images=rest, duration=1000 * FRAME_PERIOD, loop=0)


def _draw_scene(
    axes: Axes, run: Measurement, tracks: list[tuple[Journey, Array]], time: float
) -> Iterator[Any]:
    """Yield the artists of the tunnels, the obstacles and the vehicles, in that order."""
    present = [(journey, track) for journey, track in tracks if _spans(track, time)]
    for journey, _ in present:
        yield from _draw_tunnel(axes, run, journey, time)
    for obstacle in run.obstacles:
        if box := obstacle.box(time):
            pose = np.array(box[BOX_POSE])
            yield draw_boxes(axes, pose, box[BOX_LENGTH], box[BOX_WIDTH], color=INK)
    for journey, track in present:
        pose = interpolate_pose(track, time)
        if axes.viewLim.padded(journey.vehicle.length).contains(*pose[POSE_POSITION]):
            yield from _draw_vehicle(axes, journey, pose)


def _spans(samples: Array, time: float) -> bool:
    return bool(samples[0, SAMPLE_TIME] <= time <= samples[-1, SAMPLE_TIME])


def _draw_tunnel(axes: Axes, run: Measurement, journey: Journey, time: float) -> Iterator[Any]:
    """Yield the ground that a vehicle's tunnel has yet to cover, and its present box."""
    vehicle = journey.vehicle
    colour = road_colour(journey.trip.road)
    for held in run.snapshots.tunnels.get(journey.trip.id, ()):
        crossing = run.snapshots.crossings[held.crossing]
        booked = (each.start for each in run.snapshots.terms.get(held.key, ()) if each.time <= time)
        age = time - max(booked, default=held.start)
        if not held.since <= time < held.until or not _spans(crossing, age):
            continue
        longitudinal, lateral = held.margin
        pose = interpolate_pose(crossing, age)
        ahead = np.vstack([pose, crossing[crossing[:, SAMPLE_TIME] > age, SAMPLE_POSE]])
        to_left = (vehicle.width / 2 + lateral) * 1j * np.exp(1j * ahead[:, POSE_YAW])
        middle = ahead[:, POSE_POSITION] @ (1, 1j)
        band = np.concatenate([middle + to_left, (middle - to_left)[::-1]])
        yield from axes.fill(band.real, band.imag, color=colour, alpha=0.22, linewidth=0)
        size = vehicle.length + 2 * longitudinal, vehicle.width + 2 * lateral
        pale = 0.4 * np.array(to_rgb(colour)) + 0.6
        yield draw_boxes(axes, pose, *size, facecolors=[pale], edgecolors=colour, linewidths=0.5)


def _draw_vehicle(axes: Axes, journey: Journey, pose: Array) -> Iterator[Any]:
    length, width = journey.vehicle.length, journey.vehicle.width
    colour = road_colour(journey.trip.road)
    yield draw_boxes(axes, pose, length, width, facecolors=colour, edgecolors=INK, linewidths=0.5)
    forward = np.array([np.cos(pose[POSE_YAW]), np.sin(pose[POSE_YAW]), 0])
    windscreen = pose + 0.27 * length * forward
    yield draw_boxes(axes, windscreen, 0.14 * length, 0.75 * width, facecolors="w", alpha=0.75)
