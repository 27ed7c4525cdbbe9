"""Placing one vehicle after others.

A *trail* holds bookings as a tree, so that many orders can share their beginnings. Each row names
the row booked before it, or -1. From `BUSY` on, no row up to it forbids a start.
"""

from __future__ import annotations

import numpy as np

from bilevel_cav.coordinator.policies.round_arrays import RoundArrays
from bilevel_cav.model.jit import Indices, kernel

PARENT, ITEM, START, BUSY = range(4)


@kernel
def new_trail(problem: RoundArrays, room: int) -> Indices:
    """Return a trail whose first rows are the granted bookings, with room for more."""
    trail = np.empty((problem.lanes[0] + room, 4), np.int64)
    for item in range(problem.lanes[0]):
        book(problem, trail, item, item - 1, item, problem.earliest[item])
    return trail


@kernel
def book(
    problem: RoundArrays, trail: Indices, row: int, parent: int, item: int, start: int
) -> None:
    busy = start + problem.reach[problem.kind[item]]
    trail[row, PARENT], trail[row, ITEM], trail[row, START] = parent, item, start
    trail[row, BUSY] = busy if parent < 0 else max(busy, trail[parent, BUSY])


@kernel
def retrace(problem: RoundArrays, trail: Indices, last: int) -> tuple[Indices, Indices]:
    """Return the items and the starts of the whole order that ends in row `last`."""
    rows = np.empty(problem.lanes[-1] - problem.lanes[0], np.int64)
    for n in range(len(rows) - 1, -1, -1):
        rows[n], last = last, trail[last, PARENT]
    return trail[rows, ITEM], trail[rows, START]


@kernel
def past(problem: RoundArrays, placed: int, at: int, item: int, start: int) -> int:
    """Return the first start from `start` on that one placed item leaves to another."""
    first, second = problem.kind[placed], problem.kind[item]
    for span in range(problem.pairs[first, second, 0], problem.pairs[first, second, 1]):
        if problem.spans[span, 0] <= start - at <= problem.spans[span, 1]:
            return at + problem.spans[span, 1] + 1
    return start


@kernel
def first_free(problem: RoundArrays, trail: Indices, last: int, item: int, start: int) -> int:
    """Return the first start from `start` on that the bookings up to row `last` leave free."""
    kind, pairs, spans, row = problem.kind, problem.pairs, problem.spans, last
    second = kind[item]
    while row >= 0 and trail[row, BUSY] > start:
        first, at, following = kind[trail[row, ITEM]], trail[row, START], trail[row, PARENT]
        for span in range(pairs[first, second, 0], pairs[first, second, 1]):
            if spans[span, 0] <= start - at <= spans[span, 1]:
                start = at + spans[span, 1] + 1
                following = following if row == last else last
        row = following
    return start


@kernel
def in_order(problem: RoundArrays, items: Indices) -> Indices:
    """Give each item in turn its first free start."""
    trail, first = new_trail(problem, len(items)), problem.lanes[0]
    for row in range(first, len(trail)):
        item = items[row - first]
        start = first_free(problem, trail, row - 1, item, problem.earliest[item])
        book(problem, trail, row, row - 1, item, start)
    return trail[first:, START]
