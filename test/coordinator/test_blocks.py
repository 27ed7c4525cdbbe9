import numpy as np
import pytest
import shapely
from support.scheduling import bodies, pattern_of, table_of

ROUTES = [(1, "left", "default"), (2, "right", "van"), (3, "straight", "bike")]


def squares(grid, cells):
    x, y = grid.centres(cells).T
    half = grid.cell / 2 - 1e-6
    return shapely.box(x - half, y - half, x + half, y + half)


def touched(table, pattern, times, spare=0.0):
    """Return the index of the time and the cell of each touch by the body with its redundancy."""
    redundancy = table.scenario.redundancy
    grid = table.grid
    tree = shapely.STRtree(squares(grid, np.arange(np.prod(grid.size))))
    polygons = bodies(pattern, times, redundancy.longitudinal + spare, redundancy.lateral + spare)
    return tree.query(polygons, "intersects")


@pytest.mark.parametrize("route", ROUTES)
def test_a_slot_holds_every_cell_touched_at_any_time_in_it(route):
    table = table_of("street")
    junction = table.scenario.junction
    pattern = pattern_of(table, *route)
    blocks = pattern.blocks
    times = np.random.default_rng(0).uniform(-1, 8, 200)
    when, cells = touched(table, pattern, times)
    area = shapely.Polygon(junction.conflict_area)
    in_zone = shapely.dwithin(area, shapely.points(table.grid.centres(cells)), junction.apron)
    slots = np.floor(times[when[in_zone]] / table.slot)
    cells = cells[in_zone]
    assert len(cells) > 5000 and np.isin(cells, blocks.cells).all()
    rows = np.searchsorted(blocks.cells, cells)
    assert np.all((blocks.first[rows] <= slots) & (slots <= blocks.last[rows]))


@pytest.mark.parametrize("route", ROUTES)
def test_no_block_is_held_that_the_body_misses_by_a_cell(route):
    table = table_of("street")
    pattern = pattern_of(table, *route)
    times = np.arange(-0.4, (pattern.last_slot + 1) * table.slot, table.slot / 4)
    when, cells = touched(table, pattern, times + 1e-9, table.grid.cell + 0.3)  # 0.3 m per sample
    near = set(zip(cells.tolist(), np.floor(times[when] / table.slot + 1e-6).tolist(), strict=True))
    for slots in (pattern.blocks.first, pattern.blocks.last):
        assert set(zip(pattern.blocks.cells.tolist(), slots.tolist(), strict=True)) <= near


def test_the_stations_of_a_cell_agree_with_its_slots():
    table = table_of("street", 0.05)
    pattern = pattern_of(table, 1, "right")
    blocks = pattern.blocks
    assert np.all(pattern.crossing.times_at(blocks.reached) >= blocks.first * table.slot - 1e-6)
    assert np.all(pattern.crossing.times_at(blocks.passed) <= (blocks.last + 1) * table.slot + 1e-6)
    assert np.all(blocks.passed - blocks.reached > 0)


def test_swept_blocks_cover_the_area_between_the_poses():
    table = table_of("street")
    grid = table.grid
    vehicle = table.scenario.vehicle_types["default"]
    poses = np.array([[-3.0, 0.05, 0], [3, 0.05, 0]])
    blocks = grid.swept_blocks(poses, vehicle, table.scenario.redundancy)
    held = shapely.union_all(squares(grid, blocks.cells))
    swept = shapely.box(-5.5, -1.45, 5.5, 1.55)
    assert held.buffer(1e-4).covers(swept) and held.area < 1.15 * swept.area
    assert blocks.first.max() < -(10**9) and blocks.last.min() > 10**9
