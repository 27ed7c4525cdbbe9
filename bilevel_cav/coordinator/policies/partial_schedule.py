"""Partial schedules, and placing one more vehicle after them.

They are kept in a *tree* with one booking in each row, so that many can share their beginnings.
A row stands for the partial schedule that ends in it.
"""

from __future__ import annotations

import numpy as np

from bilevel_cav.coordinator.offsets import SPAN_HIGH, SPAN_LOW
from bilevel_cav.coordinator.policies.round_arrays import RANGE_BEGIN, RANGE_END, RoundArrays
from bilevel_cav.model.jit import Indices, kernel

# A row of the tree: the row booked before it, or -1; its item; that item's start; and the slot
# from which neither it nor any row before it forbids a start.
PARENT, ITEM, START, FREE_FROM = range(4)
TREE_COLUMNS = 4


@kernel
def new_tree(arrays: RoundArrays, spare_rows: int) -> Indices:
    """Return a tree whose first rows are the granted bookings."""
    granted = arrays.lane_bounds[0]
    tree = np.empty((granted + spare_rows, TREE_COLUMNS), np.int64)
    for item in range(granted):
        book(arrays, tree, item, item - 1, item, arrays.earliest[item])
    return tree


@kernel
def book(arrays: RoundArrays, tree: Indices, row: int, parent: int, item: int, start: int) -> None:
    """Write a booking into a row, after the partial schedule `parent`."""
    free_from = start + arrays.conflict_end[arrays.pattern[item]]
    tree[row, PARENT] = parent
    tree[row, ITEM] = item
    tree[row, START] = start
    tree[row, FREE_FROM] = free_from if parent < 0 else max(free_from, tree[parent, FREE_FROM])


@kernel
def backtrack(arrays: RoundArrays, tree: Indices, last: int) -> tuple[Indices, Indices]:
    """Return the requests' items and starts, in the complete schedule that ends in row `last`."""
    rows = np.empty(arrays.lane_bounds[-1] - arrays.lane_bounds[0], np.int64)
    for n in range(len(rows) - 1, -1, -1):
        rows[n] = last
        last = tree[last, PARENT]
    return tree[rows, ITEM], tree[rows, START]


@kernel
def skip_conflict(
    arrays: RoundArrays, placed: int, placed_start: int, item: int, start: int
) -> int:
    """Return the first start from `start` on that one placed item leaves to another."""
    first = arrays.pattern[placed]
    second = arrays.pattern[item]
    ranges = arrays.span_ranges
    spans = arrays.spans
    for span in range(ranges[first, second, RANGE_BEGIN], ranges[first, second, RANGE_END]):
        if spans[span, SPAN_LOW] <= start - placed_start <= spans[span, SPAN_HIGH]:
            return placed_start + spans[span, SPAN_HIGH] + 1
    return start


@kernel
def first_free(arrays: RoundArrays, tree: Indices, last: int, item: int, start: int) -> int:
    """Return the first start from `start` on that the partial schedule `last` leaves free."""
    pattern = arrays.pattern
    ranges = arrays.span_ranges
    spans = arrays.spans
    second = pattern[item]
    row = last
    while row >= 0 and tree[row, FREE_FROM] > start:
        first = pattern[tree[row, ITEM]]
        placed_start = tree[row, START]
        next_row = tree[row, PARENT]
        for span in range(ranges[first, second, RANGE_BEGIN], ranges[first, second, RANGE_END]):
            if spans[span, SPAN_LOW] <= start - placed_start <= spans[span, SPAN_HIGH]:
                start = placed_start + spans[span, SPAN_HIGH] + 1
                if row != last:
                    next_row = last  # the later start may conflict with a row already checked
        row = next_row
    return start


@kernel
def place_in_order(arrays: RoundArrays, items: Indices) -> Indices:
    """Give each item in turn its first free start, and return the starts."""
    tree = new_tree(arrays, len(items))
    granted = arrays.lane_bounds[0]
    for row in range(granted, len(tree)):
        item = items[row - granted]
        start = first_free(arrays, tree, row - 1, item, arrays.earliest[item])
        book(arrays, tree, row, row - 1, item, start)
    return tree[granted:, START]
