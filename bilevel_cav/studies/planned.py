"""The run folder of a schedule: each vehicle exactly on its tunnel, all through the zone."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from bilevel_cav.analysis.metrics.measurement import PLANNED
from bilevel_cav.analysis.metrics.summary import Summary
from bilevel_cav.analysis.run_folder import write_run
from bilevel_cav.model import topics
from bilevel_cav.model.jit import Array
from bilevel_cav.model.messages import (
    FeasibleTunnel,
    Grant,
    GroundTruth,
    Phase,
    StampedMessage,
    Timing,
    VehicleIntent,
)
from bilevel_cav.sim.schedule import ROW_PERIOD, Passage, Schedule


def write_planned_run(schedule: Schedule, out: Path) -> Summary:
    return write_run(schedule.scenario, planned_records(schedule), out, PLANNED)


def planned_records(schedule: Schedule) -> Iterator[StampedMessage]:
    """Yield what a recording would hold, if the vehicles kept their plans without error."""
    for duration in schedule.durations:
        yield topics.TIMING, 0.0, Timing("coordinator", duration)
    passages = sorted(schedule.passages, key=lambda passage: passage.start)
    tracks = ((passage, passage.track()) for passage in passages)
    coming = next(tracks, None)
    moving: dict[str, deque[Array]] = {}
    time = 0.0
    while coming or moving:
        time = float(coming[1][0, 0]) if coming and not moving else round(time + ROW_PERIOD, 6)
        while coming and coming[1][0, 0] < time + ROW_PERIOD / 2:
            passage, track = coming
            moving[passage.trip.id] = deque(track)
            yield from _granted(passage, track[0])
            coming = next(tracks, None)
        poses = np.array([rows.popleft()[1:] for rows in moving.values()])
        yield topics.GROUND_TRUTH, time, GroundTruth(time, list(moving), poses)
        moving = {name: rows for name, rows in moving.items() if rows}


def _granted(passage: Passage, row: Array) -> Iterator[StampedMessage]:
    name, route = passage.trip.id, passage.shape.route
    time, x, y, yaw, speed = row.tolist()
    tunnel = FeasibleTunnel(name, 1, 1, 1, time, time, time, Grant.GRANTED, version=1)
    tunnel.start, tunnel.crossing = passage.start, passage.shape.crossing.rows
    tunnel.longitudinal, tunnel.lateral = route.redundancy.longitudinal, route.redundancy.lateral
    yield topics.TUNNEL, time, tunnel
    state = (Phase.CROSSING, x, y, yaw, speed, route.gate)
    intent = VehicleIntent(name, 1, 1, time, route.vehicle, route.movement.id, *state)
    intent.held_epoch = intent.held_version = 1
    yield topics.INTENT, time, intent
