"""From a finished measurement to its summary."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from itertools import islice
from statistics import fmean

from bilevel_cav.analysis.metrics.measurement import Measurement
from bilevel_cav.analysis.metrics.summary import Summary
from bilevel_cav.model.settings.blocks import Redundancy

MOST_FINDINGS = 5  # of each kind
AXES = ("longitudinal", "lateral")


def summarize(run: Measurement, notes: Sequence[str] = ()) -> Summary:
    entries = [j.entry for j in run.journeys if j.entry is not None]
    exits = [j.exit for j in run.journeys if j.exit is not None]
    delays = [delay for j in run.journeys if (delay := j.delay) is not None]
    contacts, keeping = run.contacts, run.keeping
    least = _rounded(contacts.closest[0])
    errors = suggested = None
    if (sigmas := keeping.sigmas) is not None and not run.planned:
        errors = {
            axis: {"rms": round(float(sigma), 4), "max": round(float(worst), 4)}
            for axis, sigma, worst in zip(AXES, sigmas, keeping.worst, strict=True)
        }
        sizes = [(obstacle.length, obstacle.width) for obstacle in run.scenario.obstacles]
        largest = max(sizes, key=lambda size: math.hypot(*size), default=(0.0, 0.0))
        redundancy = Redundancy.suggested(float(sigmas[0]), float(sigmas[1]), largest)
        suggested = {axis: round(getattr(redundancy, axis), 3) for axis in AXES}
    return Summary(
        vehicles=len(run.journeys),
        completed=len(exits),
        collisions=len(contacts.collisions),
        tunnel_violations=len(keeping.violations) if keeping.judged else None,
        strandings=len(keeping.strandings) if keeping.judged else None,
        passing_time=_rounded(max(exits) - min(entries)) if exits else None,
        mean_delay=_rounded(fmean(delays)) if delays else None,
        max_delay=_rounded(max(delays)) if delays else None,
        min_gap=_rounded(contacts.passing_gap) if contacts.passing_gap < math.inf else least,
        least_gap=least,
        obstacle_gap=_rounded(contacts.obstacle_gap),
        duration=_rounded(run.end) or 0.0,
        timing={"coordinator_ms": run.coordinator.figures(), "planner_ms": run.planner.figures()},
        tracking_error=errors,
        suggested_redundancy=suggested,
        events=dict(sorted(run.timeline.counts.items())),
        backend=run.backend,
        poses="plan" if run.planned else "estimate" if run.estimated else "truth",
        findings=list(_findings(run)),
        notes=[*notes, *_doubts(run)],
    )


def _rounded(value: float) -> float | None:
    return round(value, 3) if math.isfinite(value) else None


def _doubts(run: Measurement) -> Iterator[str]:
    if not run.keeping.judged:
        yield "There are no intents, so tunnels cannot be judged."
    if run.estimated:
        yield "There is no ground truth: every pose is its vehicle's own estimate."
        silences = (event for event in run.timeline.events if event.kind == "silence")
        for time, _, name, text in islice(silences, MOST_FINDINGS):
            yield f"From {time:.1f} s, {name} {text}. Where it is meanwhile is not known."


def _findings(run: Measurement) -> Iterator[str]:
    collisions = sorted(run.contacts.collisions.items(), key=lambda item: item[1])
    for (name, other), time in collisions[:MOST_FINDINGS]:
        yield f"{name} touches {other} at {time:.2f} s."
    for time, name in sorted(run.keeping.violations)[:MOST_FINDINGS]:
        yield f"{name} is in the zone and outside its tunnel at {time:.2f} s."
    for journey in islice((j for j in run.journeys if not j.completed), MOST_FINDINGS):
        fate = "did not reach the conflict area" if len(journey.track()) else "never appeared"
        fate = fate if journey.entry is None else "did not reach its exit lane"
        reason = run.reasons.get(journey.trip.id)
        yield f"{journey.trip.id} {fate}{f': {reason}' if reason else ''}."
