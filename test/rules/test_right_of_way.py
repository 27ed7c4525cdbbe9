import pytest

from bilevel_cav.model.messages import Phase
from bilevel_cav.rules.right_of_way import blocks_lane, front_first, must_follow, overtakers

WAITING = (Phase.APPROACHING, False)
GRANTED = (Phase.APPROACHING, True)
STRANDED = (Phase.STRANDED, False)


def test_the_greatest_station_goes_first_and_a_tie_keeps_its_order():
    stations = {"last": -3.0, "tied_1": 10.0, "first": 25.0, "tied_2": 10.0}
    assert front_first(stations, stations.get) == ["first", "tied_1", "tied_2", "last"]


def test_only_a_vehicle_short_of_the_zone_blocks_its_lane():
    assert [phase for phase in Phase if blocks_lane(phase)] == [Phase.NOT_READY, Phase.APPROACHING]


def test_a_vehicle_follows_only_those_of_its_lane_that_it_can_conflict_with():
    assert must_follow("north", "north", can_conflict=True)
    assert not must_follow("north", "north", can_conflict=False)
    assert not must_follow("north", "east", can_conflict=True)


@pytest.mark.parametrize(
    ("lane", "expected"),
    [
        ([], []),
        ([GRANTED, GRANTED, WAITING], []),
        ([STRANDED, GRANTED], []),
        ([WAITING, GRANTED, GRANTED], [(1, 0), (2, 0)]),
        ([WAITING, STRANDED, GRANTED], [(2, 0)]),
        ([GRANTED, WAITING, WAITING, GRANTED], [(3, 2)]),
    ],
)
def test_an_overtaker_is_paired_with_the_nearest_vehicle_that_waits_ahead(lane, expected):
    assert list(overtakers(lane)) == expected
