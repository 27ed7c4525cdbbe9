"""Boxes, polygons and polylines, against shapely."""

import math

import numpy as np
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st
from shapely import affinity

from bilevel_cav.model import geometry

PLACES = st.floats(-5, 5)
ANGLES = st.floats(-7, 7)
SIZES = st.floats(0.05, 5)
ELL = np.array([[0, 0], [4, 0], [4, 1], [1, 1], [1, 3], [0, 3]], dtype=float)
BENT = np.array([[0, 0], [10, 0], [20, 2]], dtype=float)


def box(x, y, yaw, length, width):
    level = shapely.box(x - length / 2, y - width / 2, x + length / 2, y + width / 2)
    return affinity.rotate(level, yaw, use_radians=True)


@given(st.floats(-100, 100))
def test_wrap_keeps_the_direction(angle):
    wrapped = geometry.wrap(angle)
    assert abs(wrapped) <= math.pi
    assert np.exp(1j * wrapped) == pytest.approx(np.exp(1j * angle))


@given(PLACES, PLACES, st.tuples(ANGLES, SIZES, SIZES), st.tuples(ANGLES, SIZES, SIZES))
def test_box_gap_never_exceeds_the_distance_and_misses_no_overlap(dx, dy, first, second):
    halves = [(math.cos(yaw), math.sin(yaw), a / 2, b / 2) for yaw, a, b in (first, second)]
    gap = geometry.box_gap(dx, dy, *halves)
    distance = box(0, 0, *first).distance(box(dx, dy, *second))
    assert gap <= distance + 1e-9
    assert distance < 1e-9 or gap >= distance / math.sqrt(2) - 1e-9


@pytest.mark.parametrize("polygon", [ELL, ELL[::-1].copy()], ids=["anticlockwise", "clockwise"])
def test_polygon_distance_is_signed(polygon):
    lattice = np.mgrid[-1:5:0.5, -1:4:0.5].reshape(2, -1).T  # level with every corner
    points = np.vstack([lattice, np.random.default_rng(0).uniform(-1, 5, (300, 2))])
    shape = shapely.Polygon(polygon)
    dots = shapely.points(points)
    expected = shapely.distance(shape.exterior, dots) * np.where(shape.contains(dots), -1, 1)
    assert geometry.polygon_distances(points, polygon) == pytest.approx(expected)


def test_outlines_run_round_the_box():
    (ring,) = geometry.outlines(np.array([[1.0, 2.0, 0.7]]), 4.0, 2.0, per_side=3)
    assert len(np.unique(ring, axis=0)) == 12
    assert shapely.Polygon(ring).hausdorff_distance(box(1, 2, 0.7, 4, 2)) < 1e-9


def test_along_follows_a_polyline_and_runs_on_past_its_ends():
    line = shapely.LineString(BENT)
    inside = np.linspace(0, 20, 9)
    assert geometry.arc_lengths(BENT)[-1] == pytest.approx(line.length)
    expected = shapely.get_coordinates(line.interpolate(inside))
    assert geometry.along(BENT, inside) == pytest.approx(expected)
    beyond = np.array([-2, line.length + math.hypot(10, 2)])
    assert geometry.along(BENT, beyond) == pytest.approx(np.array([[-2, 0], [30, 4]]))


def test_a_strip_is_the_line_widened():
    strip = shapely.Polygon(geometry.strip(BENT, 2.0, 3.0, geometry.arc_lengths(BENT)[-1]))
    expected = shapely.LineString([(3, 0), *BENT[1:]]).buffer(1.0, cap_style="flat")
    assert strip.hausdorff_distance(expected) < 0.01


def test_covered_and_walls_describe_the_union():
    polygons = [ELL, np.array(box(3, 1, 0.5, 3, 1).exterior.coords[:-1][::-1])]
    union = shapely.union_all([shapely.Polygon(polygon) for polygon in polygons])
    points = np.random.default_rng(1).uniform(-1, 5, (500, 2))
    near = shapely.distance(union, shapely.points(points)) <= 0.1
    assert (geometry.covered(points, polygons, 0.1) == near).all()

    walls = geometry.union_walls(polygons, 0.02).reshape(-1, 2, 2)
    assert shapely.MultiLineString(list(walls)).hausdorff_distance(union.boundary) < 0.04
    for start, end in walls:
        left = (start + end) / 2 + 0.01 * np.array([[0, -1], [1, 0]]) @ (end - start)
        assert union.contains(shapely.Point(left))
