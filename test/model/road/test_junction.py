"""The junctions that `intersection` lays out, against their definition in the docs."""

import itertools
import math

import numpy as np
import pytest
import shapely

from bilevel_cav.model.errors import InputError
from bilevel_cav.model.scenario_file import make_scenario

QUARTER_TURNS = {"right": -1, "straight": 0, "left": 1}
SHAPES = {
    "cross": {},
    "three lanes": {"lanes": 3},
    "tee": {"bearings": [-math.pi / 2, 0, math.pi]},
    "fork": {"bearings": [0.3, 2.4, 4.5], "lanes": 2},
    "skew": {"bearings": [0, 1.0, math.pi, math.pi + 1.0]},
    "five roads": {"bearings": [0, 1.2, 2.5, 3.8, 5.0]},
}


def junction(**intersection):
    return make_scenario({"preset": "paper", "intersection": intersection}).junction


def heading(start, end):
    step = complex(*end) - complex(*start)
    return step / abs(step)


@pytest.mark.parametrize("lanes", [1, 2])
def test_the_cross_is_a_square_with_roads_from_south_east_north_and_west(lanes):
    cross = junction(lanes=lanes)
    half = 4 * lanes + 4
    square = shapely.box(-half, -half, half, half)
    assert shapely.Polygon(cross.conflict_area).hausdorff_distance(square) < 1e-6
    for road, (maneuver, turn) in itertools.product(range(1, 5), QUARTER_TURNS.items()):
        for movement in cross.choices(road, maneuver):
            source, target = cross.lanes[movement.source], cross.lanes[movement.target]
            right = -2j - 4j * source.index  # traffic keeps right
            inward, outward = 1j**road, 1j ** (road + turn)
            assert complex(*source.centre[0]) == pytest.approx((right - half - 60) * inward)
            assert complex(*target.centre[-1]) == pytest.approx((right + half + 60) * outward)
            length = (half + turn * 2 * lanes) * math.pi / 2 if turn else 2 * half
            assert movement.nominal_length == pytest.approx(length)
    assert len(cross.movements) == 4 * (2 + lanes)


@pytest.mark.parametrize("shape", SHAPES)
def test_movements_join_their_lanes_smoothly_within_the_conflict_area(shape):
    built = junction(**SHAPES[shape])
    area = shapely.Polygon(built.conflict_area)
    assert area.is_valid
    pairs = set()
    for movement in built.movements.values():
        source, target = built.lanes[movement.source], built.lanes[movement.target]
        line = np.array(movement.centre)
        assert line[[0, -1]] == pytest.approx(np.array([source.centre[-1], target.centre[0]]))
        assert heading(*line[:2]) == pytest.approx(heading(*source.centre), abs=0.02)
        assert heading(*line[-2:]) == pytest.approx(heading(*target.centre), abs=0.02)
        assert area.buffer(1e-6).covers(shapely.LineString(line))
        pairs.add((source.road, target.road))
    assert pairs == set(itertools.permutations(built.roads, 2))
    surfaces = [area, *(shapely.Polygon(lane.surface()) for lane in built.lanes.values())]
    assert shapely.union_all(surfaces).area == pytest.approx(sum(s.area for s in surfaces))


@pytest.mark.parametrize(("lanes", "through"), [(1, [0]), (2, [1]), (3, [1]), (4, [1, 2])])
def test_turn_lanes_are_kept_free_of_through_traffic(lanes, through):
    built = junction(lanes=lanes, turn_lanes=True)
    used = {m: [built.lanes[c.source].index for c in built.choices(1, m)] for m in QUARTER_TURNS}
    assert used == {"left": [0], "straight": through, "right": [lanes - 1]}


@pytest.mark.parametrize(
    ("part", "change", "expected"),
    [
        ("lanes", {"id": "out1_0"}, "share an id"),
        ("lanes", {"centre": [[2, -68], [2, -68], [2, -8]]}, "a piece of no length"),
        ("movements", {"source": "out1_0"}, "an inbound to an outbound"),
    ],
)
def test_a_written_layout_is_checked(part, change, expected):
    layout = junction().layout.model_dump(mode="json")
    assert junction(layout=layout).layout == junction().layout
    layout[part][0] |= change
    with pytest.raises(InputError, match=expected):
        junction(layout=layout)
