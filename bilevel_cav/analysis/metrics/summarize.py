"""From a run's messages, or its finished measurement, to its summary."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from statistics import median
from typing import Any

from bilevel_cav import __version__
from bilevel_cav.analysis.metrics import traffic
from bilevel_cav.analysis.metrics.journey import Journey
from bilevel_cav.analysis.metrics.measurement import Measurement
from bilevel_cav.analysis.metrics.passage import Passage
from bilevel_cav.analysis.metrics.summary import Summary, counted
from bilevel_cav.analysis.metrics.traffic import rounded
from bilevel_cav.model.jit import Array
from bilevel_cav.model.messages import StampedMessage
from bilevel_cav.model.scenario import Scenario
from bilevel_cav.model.settings.blocks import Redundancy

MOST_FINDINGS = 5  # of each kind
AXES = ("longitudinal", "lateral")


def measure(
    scenario: Scenario,
    messages: Iterable[StampedMessage],
    backend: str = "simulate",
    notes: Sequence[str] = (),
) -> Summary:
    run = Measurement(scenario, backend)
    for topic, time, message in messages:
        run.add(topic, time, message)
    run.close()
    return summarize(run, notes)


def summarize(run: Measurement, notes: Sequence[str] = ()) -> Summary:
    passages = [passage for journey in run.journeys for passage in journey.passages]
    rows = [
        traffic.vehicle_row(passage, lap)
        for journey in run.journeys
        for lap, passage in enumerate(journey.passages, start=1)
    ]
    roads = _by_road(run, passages)
    pets = [row["pet"] for row in rows if row["pet"] is not None]
    scenario = run.scenario
    contacts = run.contacts
    compliance = run.compliance
    least_gap = rounded(contacts.least_gap)
    rms = None if run.planned else compliance.tracking_error.rms
    return Summary(
        vehicles=len(run.journeys),
        completed=sum(journey.completed for journey in run.journeys),
        collisions=len(contacts.collisions),
        tunnel_violations=len(compliance.violations) if compliance.has_intents else None,
        strandings=len(compliance.strandings) if compliance.has_intents else None,
        passing_time=rounded(traffic.passing_time(passages)),
        **traffic.delay_figures(passages),
        min_gap=rounded(contacts.passing_gap) if contacts.passing_gap < math.inf else least_gap,
        least_gap=least_gap,
        obstacle_gap=rounded(contacts.obstacle_gap),
        duration=rounded(run.end) or 0.0,
        timing={
            "coordinator_ms": run.coordinator_cycles.figures(),
            "planner_ms": run.planner_cycles.figures(),
        },
        tracking_error=None if rms is None else _tracking_error(run, rms),
        suggested_redundancy=None if rms is None else _suggested_redundancy(run, rms),
        events=dict(sorted(run.timeline.counts.items())),
        backend=run.backend,
        poses="plan" if run.planned else "estimate" if run.estimated else "truth",
        findings=list(_findings(run)),
        notes=[*notes, *_caveats(run)],
        throughput=traffic.throughput(passages, passages),
        mean_stops=traffic.mean(row["stops"] for row in rows),
        mean_queue=traffic.mean(road["mean_queue"] for road in roads.values()),
        max_queue=max((road["max_queue"] for road in roads.values()), default=0),
        mean_jerk=traffic.mean(row["jerk"] for row in rows),
        min_pet=min(pets, default=None),
        median_pet=rounded(median(pets)) if pets else None,
        mean_fuel=traffic.mean(row["fuel"] for row in rows),
        mean_co2=traffic.mean(row["co2"] for row in rows),
        replaced_bookings=sum(run.overruled.values()) if run.overruled else None,
        by_road=roads,
        scenario=scenario.name,
        policy=scenario.policy,
        planner=None if run.planned else scenario.planner,
        spacing=scenario.spacing,
        seed=scenario.seed,
        software_version=__version__,
        per_vehicle=rows,
    )


def _by_road(run: Measurement, everyone: Sequence[Passage]) -> dict[str, dict[str, Any]]:
    period = traffic.approach_period(everyone, max(run.end, 0.0))
    roads = {}
    for road in run.scenario.junction.roads:
        passages = [passage for passage in everyone if passage.trip.road == road]
        roads[str(road)] = {
            "crossings": sum(passage.completed for passage in passages),
            "throughput": traffic.throughput(passages, everyone),
            **traffic.delay_figures(passages),
            **traffic.queue_figures(passages, period),
        }
    return roads


def _tracking_error(run: Measurement, rms: Array) -> dict[str, dict[str, float]]:
    errors = zip(AXES, rms, run.compliance.tracking_error.largest, strict=True)
    return {
        axis: {"rms": round(float(sigma), 4), "max": round(float(largest), 4)}
        for axis, sigma, largest in errors
    }


def _suggested_redundancy(run: Measurement, rms: Array) -> dict[str, float]:
    """Apply Eq. (8) to the tracking error and the largest obstacle."""
    longitudinal_sigma, lateral_sigma = rms.tolist()
    sizes = [(obstacle.length, obstacle.width) for obstacle in run.scenario.obstacles]
    largest = max(sizes, key=lambda size: math.hypot(*size), default=(0.0, 0.0))
    redundancy = Redundancy.suggested(longitudinal_sigma, lateral_sigma, largest)
    return {axis: round(getattr(redundancy, axis), 3) for axis in AXES}


def _caveats(run: Measurement) -> Iterator[str]:
    scenario = run.scenario
    yield from scenario.left_out
    if replaced := sum(run.overruled.values()):
        yield (
            f"The coordinator replaced {counted(replaced, 'unsafe booking')} of the policy "
            f"{scenario.policy} by the first free start. These figures are not that policy's own."
        )
    for name in sorted({trip.type for trip in scenario.trips}):
        if (top_speed := scenario.vehicle_types[name].max_speed) < scenario.reference_speed:
            yield (
                f"The type {name} has a max_speed of {top_speed:g} m/s, below the reference speed. "
                "The time that this costs it counts as delay."
            )
    if not run.compliance.has_intents:
        yield "There are no intents, so tunnels cannot be judged."
    if run.estimated:
        yield "There is no ground truth: every pose is its vehicle's own estimate."
        silences = (event for event in run.timeline.events if event.kind == "silence")
        for time, _, name, text in islice(silences, MOST_FINDINGS):
            yield f"From {time:.1f} s, {name} {text}. Where it is meanwhile is not known."


def _findings(run: Measurement) -> Iterator[str]:
    collisions = run.contacts.collisions
    for name, other in sorted(collisions, key=collisions.__getitem__)[:MOST_FINDINGS]:
        yield f"{name} touches {other} at {collisions[name, other]:.2f} s."
    for time, name in sorted(run.compliance.violations)[:MOST_FINDINGS]:
        yield f"{name} is in the zone and outside its tunnel at {time:.2f} s."
    unfinished = (journey for journey in run.journeys if not journey.completed)
    for journey in islice(unfinished, MOST_FINDINGS):
        finding = f"{journey.trip.id} {_how_far(journey)}"
        reason = run.reasons.get(journey.trip.id)
        yield f"{finding}: {reason}." if reason else f"{finding}."


def _how_far(unfinished: Journey) -> str:
    if laps := sum(passage.completed for passage in unfinished.passages):
        return f"drove {laps} of {unfinished.scenario.laps} laps"
    if unfinished.entry is not None:
        return "did not reach its exit lane"
    return "did not reach the conflict area" if len(unfinished.track()) else "never appeared"
