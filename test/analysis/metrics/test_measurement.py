"""The figures of motion that is known in closed form, on the paper's junction (16 m across)."""

import gc
import math
import tracemalloc

import numpy as np
import pytest
from support.runs import measure, truth

from bilevel_cav.analysis.metrics.columns import POSE_POSITION, SAMPLE_POSITION, SAMPLE_TIME
from bilevel_cav.analysis.metrics.measurement import Measurement
from bilevel_cav.analysis.metrics.series import BINS, Durations, Envelope
from bilevel_cav.analysis.metrics.summarize import summarize
from bilevel_cav.model import topics
from bilevel_cav.model.messages import GroundTruth, Timing
from bilevel_cav.model.scenario_file import make_scenario

TICK = 0.021  # s, to which times are measured


def paper(**changes):
    cars = [{"id": name, "road": n, "maneuver": "straight"} for n, name in enumerate("ab", start=1)]
    return make_scenario({"preset": "paper", "vehicles": cars, **changes})


def north(speed=8.0, depart=0.0, x=2.0):
    return lambda t: t >= depart and (x, -68 + speed * (t - depart), math.pi / 2)


def west(speed=8.0, depart=0.0):
    return lambda t: t >= depart and (68 - speed * (t - depart), 2.0, math.pi * (-1) ** int(t * 10))


def test_entry_exit_delay_and_passing_time():
    run, summary = measure(paper(), truth({"a": north(4.0), "b": west(8.0, depart=15)}, 30))
    a, b = run.journeys
    assert (a.entry, a.exit, a.delay) == pytest.approx((58 / 4, 78 / 4, 76 / 4 - 76 / 8), abs=TICK)
    assert (b.entry, b.exit, b.delay) == pytest.approx((15 + 58 / 8, 15 + 78 / 8, 15), abs=TICK)
    assert summary.passing_time == pytest.approx(15 + 78 / 8 - 58 / 4, abs=2 * TICK)
    assert (summary.mean_delay, summary.max_delay) == pytest.approx((12.25, 15), abs=TICK)
    assert (summary.ok, summary.completed, summary.findings) == (True, 2, [])


def test_a_collision_between_two_rows_is_found_and_named():
    """Two corners overlap for 0.06 s, from 8.91 s, and there are rows at 8.9 and 9.0 s."""
    motions = {"a": north(depart=-0.155), "b": west(depart=1.035)}
    _, summary = measure(paper(), truth(motions, 14))
    assert (summary.collisions, summary.min_gap, summary.ok) == (1, 0, False)
    assert summary.findings == ["a touches b at 8.92 s."]


@pytest.mark.parametrize(("behind", "least", "passing"), [(7.5, 3.5, 3.5), (7.6, 3.6, 5.0)])
def test_a_pass_is_within_seven_and_a_half_metres_and_the_least_gap_anywhere(
    behind, least, passing
):
    def parked(x, y):
        return lambda _: (x, y, math.pi / 2)

    cars = [{"id": name, "road": 1, "maneuver": "left"} for name in "abc"]
    motions = {"a": parked(2, -30), "b": parked(2, -30 - behind), "c": parked(-5, -30)}
    _, summary = measure(paper(vehicles=cars), truth(motions, 1))
    assert (summary.least_gap, summary.min_gap) == (least, passing)


@pytest.mark.parametrize(("vanish", "collisions"), [(None, 1), (7.0, 0)])
def test_a_moving_obstacle_is_hit_only_while_it_is_there(vanish, collisions):
    walker = {"x": -4.5, "y": 0, "length": 1, "width": 1, "vx": 1, "appear": 2, "vanish": vanish}
    _, summary = measure(paper(obstacles=[walker]), truth({"a": north()}, 12))
    assert summary.collisions == collisions
    assert (summary.obstacle_gap == 0) == bool(collisions)


def test_who_did_not_get_through_is_named():
    _, summary = measure(paper(), truth({"a": north(x=-2.0)}, 14))  # it leaves on the wrong side
    assert (summary.completed, summary.passing_time, summary.ok) == (0, None, False)
    assert summary.findings == ["a did not reach its exit lane.", "b never appeared."]


def test_bad_rows_and_a_clock_that_jumps_do_no_harm():
    odd = [
        GroundTruth(3.05, ["a", "stranger"], np.array([[math.nan, 0, 0, 0], [2, -40, 0, 0]])),
        GroundTruth(1.0, ["a"], np.zeros((1, 4))),
    ]
    late = GroundTruth(1e9, ["a"], np.array([[2, 60.0, math.pi / 2, 0]]))
    extra = [
        *((topics.GROUND_TRUTH, 3.05, frame) for frame in odd),
        (topics.GROUND_TRUTH, 99, late),
    ]
    run, summary = measure(paper(), truth({"a": north()}, 14), extra)
    assert run.journeys[0].entry == pytest.approx(58 / 8, abs=TICK)
    assert summary.collisions == 0


def test_the_track_for_the_report_is_small_and_true():
    def weaving(t):
        return 2 + 0.5 * math.sin(t), -68 + 4 * t, math.pi / 2 + 0.1 * math.cos(t)

    run, _ = measure(paper(), truth({"a": weaving}, 30, period=0.05))
    track = run.journeys[0].track()
    times = np.arange(0, 30, 0.05)
    positions = track[:, SAMPLE_POSITION].T
    interpolated = np.column_stack([np.interp(times, track[:, SAMPLE_TIME], c) for c in positions])
    assert len(track) < len(times) / 6
    assert np.abs(interpolated - [weaving(t)[POSE_POSITION] for t in times]).max() < 0.021


def test_memory_does_not_grow_with_the_messages():
    def kept(end):
        run = Measurement(paper())
        tracemalloc.start()
        for topic, time, frame in truth(
            {"a": lambda _: (2, -20, 0), "b": lambda _: (20, 2, 0)}, end
        ):
            run.add(topic, time, frame)
            run.add(topics.TIMING, time, Timing("a", 0.001))
        run.close()
        assert summarize(run).timing["planner_ms"]["max"] == 1
        gc.collect()
        size = tracemalloc.get_traced_memory()[0]
        tracemalloc.stop()
        return size

    kept(20)  # loads the kernels
    assert kept(600) - kept(100) < 200_000  # bytes; the 5,000 further frames take over 2 MB


def test_quantiles_agree_with_numpy():
    samples = np.random.default_rng(0).lognormal(-7, 1.5, 20_000)
    durations = Durations()
    assert durations.figures() == {"p50": None, "p99": None, "max": None}
    for n, sample in enumerate([*samples, math.nan, -1.0]):
        durations.add(n / 10, sample)
    expected = 1e3 * np.quantile(samples, [0.5, 0.99, 1])
    assert list(durations.figures().values()) == pytest.approx(expected, rel=0.004)


def test_an_envelope_keeps_each_extreme_as_it_coarsens():
    envelope = Envelope()
    times = np.arange(0, 5000, 0.1)
    values = np.sin(times) + 9 * (times.round(1) == 12.3) - 9 * (times.round(1) == 4321.0)
    for part in np.array_split(np.arange(len(times)), 50):
        envelope.add(times[part], values[part])
    middles, lows, highs = envelope.rows().T
    assert len(middles) <= BINS
    assert (lows.min(), highs.max()) == (values.min(), values.max())
    assert middles[[highs.argmax(), lows.argmin()]] == pytest.approx(
        (12.3, 4321), abs=envelope.span
    )
