"""A run of the high level alone: each vehicle exactly on its tunnel, all through the zone."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from bilevel_cav.analysis.metrics.columns import SAMPLE_TIME, SAMPLE_X
from bilevel_cav.analysis.metrics.measurement import PLANNED
from bilevel_cav.analysis.metrics.summarize import measure
from bilevel_cav.analysis.metrics.summary import Summary, counted
from bilevel_cav.analysis.run_folder import write_run
from bilevel_cav.coordinator.policies.optimal import Optimal
from bilevel_cav.model import topics
from bilevel_cav.model.errors import InputError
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
from bilevel_cav.model.scenario import Scenario
from bilevel_cav.sim.schedule import ROW_PERIOD, Passage, Schedule, schedule


class PlannedResult(NamedTuple):
    summary: Summary
    optimality: str | None  # what the solver has proven, under the policy `optimal`


def run_planned(
    scenario: Scenario,
    out: Path | None = None,
    on_progress: Callable[[float, str], None] = lambda share, stage: None,
) -> PlannedResult:
    """Schedule every crossing, and write the run folder into `out` if that is given."""
    if scenario.laps > 1:
        raise InputError("laps: a schedule holds one crossing of each vehicle; use `simulate`")
    plan = schedule(scenario, report=lambda share: on_progress(share, "scheduling"))
    optimality = plan.policy.verdict if isinstance(plan.policy, Optimal) else None
    if out is None:
        summary = measure(scenario, planned_messages(plan), PLANNED, _notes(plan))
        return PlannedResult(summary, optimality)
    on_progress(1.0, "writing the run folder")
    return PlannedResult(write_planned_run(plan, out), optimality)


def write_planned_run(plan: Schedule, out: Path) -> Summary:
    return write_run(plan.scenario, planned_messages(plan), out, PLANNED, _notes(plan))


def _notes(plan: Schedule) -> list[str]:
    if not plan.too_early:
        return []
    return [
        f"The policy booked {counted(len(plan.too_early), 'vehicle')} before the earliest start, "
        f"such as {min(plan.too_early)}. No vehicle could keep such a booking."
    ]


def planned_messages(plan: Schedule) -> Iterator[StampedMessage]:
    """Yield what a recording would hold, if the vehicles drove their plans without error."""
    for duration in plan.durations:
        yield topics.TIMING, 0.0, Timing("coordinator", duration)
    passages = sorted(plan.passages, key=lambda passage: passage.start)
    tracks = (_Planned(passage, passage.track()) for passage in passages)
    coming = next(tracks, None)
    moving: dict[str, deque[Array]] = {}  # each vehicle's remaining samples
    time = 0.0
    while coming or moving:
        time = coming.start if coming and not moving else round(time + ROW_PERIOD, 6)
        while coming and coming.start < time + ROW_PERIOD / 2:
            moving[coming.passage.trip.id] = deque(coming.samples)
            yield from _grant_and_accept(coming.passage, coming.samples[0])
            coming = next(tracks, None)
        states = np.array([samples.popleft()[SAMPLE_X:] for samples in moving.values()])
        yield topics.GROUND_TRUTH, time, GroundTruth(time, list(moving), states)
        moving = {name: samples for name, samples in moving.items() if samples}


class _Planned(NamedTuple):
    passage: Passage
    samples: Array

    @property
    def start(self) -> float:
        return float(self.samples[0, SAMPLE_TIME])


def _grant_and_accept(passage: Passage, sample: Array) -> Iterator[StampedMessage]:
    """Yield a vehicle's tunnel, and the intent in which it holds it."""
    route = passage.pattern.route
    time, x, y, yaw, speed = sample.tolist()
    tunnel = FeasibleTunnel(
        vehicle_id=passage.trip.id,
        boot=1,
        epoch=1,
        sequence=1,
        sent=time,
        echo=time,
        echo_received=time,
        state=Grant.GRANTED,
        version=1,
        start=passage.start,
        longitudinal=route.redundancy.longitudinal,
        lateral=route.redundancy.lateral,
        crossing=passage.pattern.crossing.rows,
    )
    yield topics.TUNNEL, time, tunnel
    intent = VehicleIntent(
        vehicle_id=passage.trip.id,
        boot=1,
        sequence=1,
        sent=time,
        vehicle=route.vehicle,
        movement=route.movement.id,
        phase=Phase.CROSSING,
        x=x,
        y=y,
        yaw=yaw,
        speed=speed,
        station=route.gate,
        held_epoch=tunnel.epoch,
        held_version=tunnel.version,
    )
    yield topics.INTENT, time, intent
