"""The measures of traffic studies, against closed forms, shapely and SUMO."""

import math
import subprocess
from pathlib import Path

import numpy as np
import pytest
import shapely
from support.runs import eventful_run, rows_of, summary_of

import bilevel_cav as cav
from bilevel_cav.analysis.metrics import emissions
from bilevel_cav.analysis.metrics.summarize import measure
from bilevel_cav.model import topics
from bilevel_cav.model.geometry import outlines
from bilevel_cav.model.messages import GroundTruth

STEP = 0.1  # s
ARM, HALF = 60.0, 8.0  # m, of the preset `paper`


def driven(profiles, **keys):
    """Measure cars that go straight. Each has a road, a departure, and a speed at each age."""
    vehicles = [
        {"id": f"c{n}", "road": road, "maneuver": "straight", "depart": depart}
        for n, (road, depart, _) in enumerate(profiles)
    ]
    scenario = cav.make_scenario({"preset": "paper", "vehicles": vehicles, **keys})
    frames = {}
    for n, (road, depart, speed_at) in enumerate(profiles):
        ages = STEP * np.arange(1000)
        speeds = speed_at(ages) * np.ones_like(ages)
        ahead = np.concatenate([[0], np.cumsum(speeds[1:] + speeds[:-1]) * STEP / 2]) - ARM - HALF
        turn = 1j ** (road - 1)
        for age, y, speed in zip(ages, ahead, speeds, strict=True):
            if y <= ARM + HALF:
                place = complex(2, y) * turn
                row = place.real, place.imag, road * math.pi / 2, speed
                frames.setdefault(round(depart + age, 1), {})[f"c{n}"] = row
    messages = (
        (topics.GROUND_TRUTH, time, GroundTruth(time, list(rows), np.array(list(rows.values()))))
        for time, rows in sorted(frames.items())
    )
    return measure(scenario, messages)


def cruising(ages):
    return 8.0


def stopping(*starts, standing=3.0):
    """Brake at 4 m/s² at each of these ages, stand, and pull away as hard."""
    knots = [
        (s + t, v)
        for s in starts
        for t, v in ((0, 8), (2, 0), (2 + standing, 0), (4 + standing, 8))
    ]
    return lambda ages: np.interp(ages, *zip(*knots, strict=True))


def test_stops_queues_and_delays_by_road():
    summary = driven([(1, 0, stopping(3, 11)), (1, 2, stopping(2, standing=15)), (2, 30, cruising)])
    assert [row["stops"] for row in summary.per_vehicle] == [2, 1, 0]
    assert [row["delay"] for row in summary.per_vehicle] == pytest.approx([10, 17, 0], abs=0.03)
    assert (summary.delay_p50, summary.delay_p95) == pytest.approx((10, 16.3), abs=0.03)
    first, second = summary.by_road["1"], summary.by_road["2"]
    assert (first["mean_delay"], second["mean_delay"]) == pytest.approx((13.5, 0), abs=0.03)
    assert (first["max_queue"], second["max_queue"], summary.max_queue) == (2, 0, 2)
    slow_time = 2 * 3 + 15 + 3 * 2 * (8 / 6) / 4  # standing, and below a sixth of the speed
    last_entry = 30 + (ARM - 2) / 8
    assert first["mean_queue"] == pytest.approx(slow_time / last_entry, abs=0.005)
    assert summary.throughput == pytest.approx(3 * 3600 / summary.passing_time, abs=0.1)
    assert first["throughput"] + second["throughput"] == pytest.approx(summary.throughput, abs=0.2)


def test_the_jerk_of_a_sine_wave():
    amplitude, rate = 0.5, 2 * math.pi / 8.5
    wavy = driven([(1, 0, lambda ages: 8 + amplitude * np.sin(rate * ages))])
    assert wavy.mean_jerk == pytest.approx(amplitude * rate**2 / math.sqrt(2), rel=0.04)
    assert driven([(1, 0, cruising)]).mean_jerk == 0


def test_the_post_encroachment_time_of_two_that_cross():
    # The first's tail leaves y = 3 when it has driven 73 m. The second's nose is at x = 3 after 63.
    summary = driven([(1, 0, cruising), (2, 3, cruising), (2, 4, cruising), (1, 30, cruising)])
    pets = [row["pet"] for row in summary.per_vehicle]
    assert pets[1:3] == pytest.approx([3 - 10 / 8, 4 - 10 / 8], abs=0.05)
    assert (pets[0], pets[3], summary.min_pet) == (None, None, pets[1])


def test_the_least_post_encroachment_time_is_shapely_s():
    run = eventful_run()
    scenario = cav.load_scenario(run / "scenario.yaml")
    area = shapely.Polygon(scenario.junction.conflict_area)
    tracks = {}
    for trip in scenario.trips:
        rows = [row for row in rows_of(run / "trajectories.csv") if row["id"] == trip.id]
        samples = np.array([[float(row[key]) for key in ("t", "x", "y", "yaw")] for row in rows])
        kind = scenario.vehicle_types[trip.type]
        bodies = shapely.polygons(outlines(samples[:, 1:].copy(), kind.length, kind.width))
        tracks[trip] = samples[:, 0], shapely.intersection(bodies, area)
    gaps = []
    for first, (first_times, first_bodies) in tracks.items():
        for second, (times, bodies) in tracks.items():
            if first.road < second.road:
                mine, theirs = shapely.STRtree(bodies).query(first_bodies, "intersects")
                gaps += np.abs(first_times[mine] - times[theirs]).tolist()
    assert summary_of(run)["min_pet"] == pytest.approx(min(gaps), abs=0.25)


@pytest.mark.parametrize(("kind", "length"), [(emissions.CAR, 4.0), (emissions.HEAVY, 7.0)])
def test_fuel_and_co2_are_sumo_s(kind, length, tmp_path):
    sumo = pytest.importorskip("sumo")

    def profile(ages):
        return stopping(3)(ages) * (1 + 0.05 * np.sin(ages))

    types = {"default": {"length": length, "max_steering": 1.0}}
    summary = driven([(1, 0, profile)], vehicle_types=types)
    times = np.arange(0, summary.duration, STEP)
    speeds = profile(times)
    rows = zip(range(len(times)), speeds, np.gradient(speeds, STEP), strict=True)
    (tmp_path / "cycle.csv").write_text("".join(f"{n};{v};{a}\n" for n, v, a in rows))
    tool = Path(sumo.SUMO_HOME, "bin", "emissionsDrivingCycle")
    command = [tool, "-t", "cycle.csv", "-e", kind.name, "-o", "out.csv"]
    subprocess.run(command, cwd=tmp_path, check=True, capture_output=True)
    columns = np.loadtxt(tmp_path / "out.csv", delimiter=";", usecols=(1, 2, 9, 5))
    rates = columns[:, 2:] / 1000
    assert emissions.emission_rates(kind, *columns[:, :2].T) == pytest.approx(rates, abs=2e-3)
    totals = STEP * rates.sum(axis=0)
    assert (summary.mean_fuel, summary.mean_co2) == pytest.approx(totals, rel=0.03)


def test_a_robot_burns_no_fuel_and_a_plan_has_no_stops():
    assert cav.simulate("lab_diagonal").mean_co2 is None
    planned = cav.schedule("paper_four_left")
    assert (planned.mean_stops, planned.mean_co2, planned.max_queue) == (None, None, 1)
