import itertools

import numpy as np
import shapely
from support.scheduling import bodies, round_of, table_of

from bilevel_cav.coordinator.policies.collision_set import CollisionSet


def test_each_enters_the_conflict_area_just_after_the_one_before_has_left():
    table = table_of("street", 0.05)
    demand = [(1, "right", "default", 0), (3, "right", "van", 0), (3, "straight", "default", 0)]
    redundancy = table.scenario.redundancy
    area = shapely.Polygon(table.scenario.junction.conflict_area)
    times = np.arange(0, 10, 0.01)
    stays = []
    for booking in CollisionSet().place(round_of(table, demand, batch=True)):
        polygons = bodies(booking.shape, times, redundancy.longitudinal, redundancy.lateral)
        stays.append(times[shapely.intersects(area, polygons)] + booking.start * table.slot)
    for before, after in itertools.pairwise(stays):
        assert 0 < after[0] - before[-1] < 0.15
