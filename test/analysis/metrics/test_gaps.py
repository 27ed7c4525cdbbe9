"""Distances between bodies, against shapely."""

from itertools import combinations

import numpy as np
import pytest
import shapely

from bilevel_cav.analysis.metrics.gaps import EVERYWHERE, close_pairs, gaps, touching
from bilevel_cav.model.columns import BOX_POSE, BOX_POSITION, BOX_SIZE
from bilevel_cav.model.geometry import outlines

SQUARE = np.array([[-3.0, -3], [3, -3], [3, 3], [-3, 3]])
NOTCHED = np.array([[-3.0, -3], [3, -3], [3, 3], [0, 0.5], [-3, 3]])


def bodies(seed, count):
    return np.random.default_rng(seed).uniform(
        (-6, -6, -4, 0.05, 0.05), (6, 6, 4, 8, 2), (count, 5)
    )


def polygons(rows):
    return np.array(
        [shapely.Polygon(outlines(row[None, BOX_POSE], *row[BOX_SIZE])[0]) for row in rows]
    )


def test_gaps_are_true_distances():
    first, second = bodies(0, 1500), bodies(1, 1500)
    expected = shapely.distance(polygons(first), polygons(second))
    assert 100 < (expected == 0).sum() < 1000
    assert gaps(first, second) == pytest.approx(expected, abs=1e-9)


def test_bodies_that_cross_with_no_corner_inside_touch():
    assert gaps(np.array([[0, 0, 0, 8, 0.1]]), np.array([[0, 0, 1.5, 8, 0.1]]))[0] == 0


@pytest.mark.parametrize("area", [SQUARE, NOTCHED])
def test_touching_finds_the_bodies_on_an_area(area):
    rows = bodies(2, 1000)
    expected = np.flatnonzero(shapely.intersects(polygons(rows), shapely.Polygon(area)))
    assert touching(rows, area).tolist() == expected.tolist()


@pytest.mark.parametrize("area", [EVERYWHERE, SQUARE])
def test_close_pairs_hold_the_closest_pair_of_each_tick_and_all_within_reach(area):
    rows, ticks = bodies(3, 500), np.repeat(np.arange(100), 5)
    parts = (
        shapely.intersection(polygons(rows), shapely.Polygon(area)) if len(area) else polygons(rows)
    )
    found = {(int(i), int(j)): gap for i, j, gap, _ in close_pairs(ticks, rows, 3.0, area)}
    for tick in range(100):
        pairs = combinations(range(5 * tick, 5 * tick + 5), 2)
        true = {(i, j): shapely.distance(parts[i], parts[j]) for i, j in pairs}
        true = {pair: gap for pair, gap in true.items() if not np.isnan(gap)}
        here = {pair: gap for pair, gap in found.items() if pair[0] // 5 == tick}
        assert here == pytest.approx({pair: true[pair] for pair in here}, abs=1e-9)
        assert min(here.values(), default=-1) == pytest.approx(min(true.values(), default=-1))
        within_reach = {
            (i, j) for i, j in true if np.hypot(*(rows[i] - rows[j])[BOX_POSITION]) <= 3
        }
        assert within_reach <= set(here)
