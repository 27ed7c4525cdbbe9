"""A beam search over the passing order, with a budget counted in steps. Times are in slots."""

from __future__ import annotations

import math

import numpy as np

from bilevel_cav.coordinator.offsets import SPAN_HIGH, SPAN_LOW
from bilevel_cav.coordinator.policies.history import History
from bilevel_cav.coordinator.policies.partial_schedule import (
    backtrack,
    book,
    first_free,
    new_tree,
    skip_conflict,
)
from bilevel_cav.coordinator.policies.round_arrays import (
    NEVER,
    RANGE_BEGIN,
    RANGE_END,
    PackedRound,
    RoundArrays,
    queues_to_order,
)
from bilevel_cav.coordinator.policy import Booking, Round
from bilevel_cav.model.jit import Array, Indices, kernel
from bilevel_cav.model.settings.scheduling import Scheduling

MIN_WIDTH, MAX_WIDTH = 4, 4096  # states kept at each depth, whatever the budget
YIELD_SHARE = 0.2  # of the offsets that other lanes forbid, which a vehicle is expected to wait

# A *state* is a partial schedule. It has a row for each lane: the item at its head, that item's
# first free start, and since when it has been the head. Both times are NEVER in an empty lane.
HEAD, HEAD_START, HEAD_SINCE = range(3)
STATE_COLUMNS = 3
# A last row holds its row in the tree, and its total delay, or when a batch has left so far.
SUMMARY = -1
TREE_ROW, COST = range(2)


class BeamSearch:
    """Minimises the total delay, or the passing time of a batch.

    Orders grow by one vehicle at a time, and the most promising of each length are kept. Once the
    head of a lane has waited for `patience`, it is booked before any that would start later.
    """

    def __init__(self, settings: Scheduling) -> None:
        self.settings = settings
        self._history = History(1)

    def place(self, round_: Round) -> list[Booking]:
        if not (queues := queues_to_order(round_)):
            return []
        packed = PackedRound(round_, queues)
        steps = self.settings.batch_steps if round_.batch else self.settings.search_steps
        width = steps // (len(packed.requests) * len(queues))
        width = min(max(width, MIN_WIDTH), MAX_WIDTH)
        last_starts = self._history.update(round_, queues)[:, -1].copy()
        patience = round(self.settings.patience / round_.table.slot)
        items, starts = _search(packed.arrays, last_starts, patience, width, round_.batch)
        return packed.bookings(items, starts)


@kernel
def _search(
    arrays: RoundArrays, last_starts: Indices, patience: int, width: int, batch: bool
) -> tuple[Indices, Indices]:
    """Return the items in the best order found, and their starts."""
    lane_count = len(last_starts)
    row = arrays.lane_bounds[0]  # the next unused one of the tree
    depth = arrays.lane_bounds[-1] - row
    tree = new_tree(arrays, depth * width + 1)
    headways, clearing_times = _estimates(arrays)

    beam = np.zeros((width, lane_count + 1, STATE_COLUMNS), np.int64)
    beam_size = 1
    root = beam[0]
    root[SUMMARY, TREE_ROW] = row - 1
    root[SUMMARY, COST] = -NEVER if batch else 0
    for lane in range(lane_count):
        _set_head(arrays, tree, row - 1, root, lane, arrays.lane_bounds[lane], last_starts[lane])

    children = np.empty((width * lane_count, lane_count + 1, STATE_COLUMNS), np.int64)
    added_items = np.empty(len(children), np.int64)
    added_starts = np.empty(len(children), np.int64)
    scores = np.empty(len(children))
    for _ in range(depth):
        count = 0
        for parent in range(beam_size):
            state = beam[parent]
            for lane in range(lane_count):
                if _may_go(arrays, state, lane, patience):
                    child = children[count]
                    _extend(arrays, tree, row, state, lane, batch, child)
                    if batch:
                        scores[count] = _expected_end(child, clearing_times)
                    else:
                        scores[count] = _expected_delay(arrays, child, headways)
                    added_items[count] = state[lane, HEAD]
                    added_starts[count] = state[lane, HEAD_START]
                    count += 1
        kept = _select(children, scores[:count], width)
        for rank, n in enumerate(kept):
            parent_row = children[n, SUMMARY, TREE_ROW]
            book(arrays, tree, row, parent_row, added_items[n], added_starts[n])
            _copy(children[n], beam[rank])
            beam[rank, SUMMARY, TREE_ROW] = row
            row += 1
        beam_size = len(kept)
    return backtrack(arrays, tree, beam[0, SUMMARY, TREE_ROW])


@kernel
def _copy(state: Indices, into: Indices) -> None:
    for row in range(len(state)):
        for column in range(STATE_COLUMNS):
            into[row, column] = state[row, column]


@kernel
def _set_head(
    arrays: RoundArrays,
    tree: Indices,
    tree_row: int,
    state: Indices,
    lane: int,
    item: int,
    last_start: int,
) -> None:
    """Make an item the head of its lane, whose previous head started at `last_start`."""
    state[lane, HEAD] = item
    state[lane, HEAD_START] = NEVER
    state[lane, HEAD_SINCE] = NEVER
    if item < arrays.lane_bounds[lane + 1]:
        state[lane, HEAD_START] = first_free(arrays, tree, tree_row, item, arrays.earliest[item])
        state[lane, HEAD_SINCE] = max(last_start, arrays.wanted[item])


@kernel
def _may_go(arrays: RoundArrays, state: Indices, lane: int, patience: int) -> bool:
    """Say whether a lane's head may be booked next."""
    soonest = 0  # the lane whose head can start first
    oldest = 0  # the lane whose head has waited longest
    for other in range(1, len(state) - 1):
        soonest = other if state[other, HEAD_START] < state[soonest, HEAD_START] else soonest
        oldest = other if state[other, HEAD_SINCE] < state[oldest, HEAD_SINCE] else oldest
    start = state[lane, HEAD_START]
    deadline = state[oldest, HEAD_SINCE] + patience
    if start == NEVER or (start > deadline and lane != oldest):
        return False
    # There is no gain in a start so late that another head could have gone wholly before it.
    soonest_pattern = arrays.pattern[state[soonest, HEAD]]
    latest_useful = state[soonest, HEAD_START] + arrays.conflict_end[soonest_pattern]
    return start <= latest_useful or (lane == oldest and latest_useful > deadline)


@kernel
def _extend(
    arrays: RoundArrays,
    tree: Indices,
    scratch_row: int,
    state: Indices,
    lane: int,
    batch: bool,
    child: Indices,
) -> None:
    """Fill `child` with the state after a lane's head is booked. It keeps its parent's tree row."""
    item = state[lane, HEAD]
    start = state[lane, HEAD_START]
    book(arrays, tree, scratch_row, state[SUMMARY, TREE_ROW], item, start)
    _copy(state, child)
    for other in range(len(state) - 1):
        head = state[other, HEAD]
        head_start = state[other, HEAD_START]
        is_waiting = other != lane and head_start < NEVER
        if is_waiting and skip_conflict(arrays, item, start, head, head_start) > head_start:
            child[other, HEAD_START] = first_free(arrays, tree, scratch_row, head, head_start)
    _set_head(arrays, tree, scratch_row, child, lane, item + 1, start)
    if batch:
        exit_slot = start + arrays.exit_slot[arrays.pattern[item]]
        child[SUMMARY, COST] = max(state[SUMMARY, COST], exit_slot)
    else:
        child[SUMMARY, COST] += start - arrays.wanted[item]


@kernel
def _expected_yielding(arrays: RoundArrays) -> Array:
    """Return how long a vehicle of each requested pattern is expected to wait for other lanes."""
    bounds = arrays.lane_bounds
    ranges = arrays.span_ranges
    _, pattern_count, _ = ranges.shape
    shares = np.zeros((len(bounds) - 1, pattern_count))  # of each pattern, in each lane
    for lane in range(len(bounds) - 1):
        for item in range(bounds[lane], bounds[lane + 1]):
            shares[lane, arrays.pattern[item]] += 1 / (bounds[lane + 1] - bounds[lane])
    yielding = np.zeros(pattern_count)
    for own in range(pattern_count):
        forbidden = 0.0
        for other in range(pattern_count):
            for span in range(ranges[own, other, RANGE_BEGIN], ranges[own, other, RANGE_END]):
                low, high = arrays.spans[span, SPAN_LOW], arrays.spans[span, SPAN_HIGH]
                if low > -NEVER:  # the other is in another lane
                    forbidden += (high - low + 2) * shares[:, other].sum()
        yielding[own] = YIELD_SHARE * forbidden
    return yielding


@kernel
def _estimates(arrays: RoundArrays) -> tuple[Array, Array]:
    """Return each item's expected headway, and the time from its start until its lane is empty."""
    pattern = arrays.pattern
    yielding = _expected_yielding(arrays)
    headways = np.zeros(len(pattern))
    clearing_times = np.zeros(len(pattern))
    for lane in range(len(arrays.lane_bounds) - 1):
        first, last = arrays.lane_bounds[lane], arrays.lane_bounds[lane + 1] - 1
        remaining = float(arrays.exit_slot[pattern[last]])
        for item in range(last, first - 1, -1):
            wait = yielding[pattern[item]]
            clearing_times[item] = remaining + wait
            if item > first:
                headways[item] = skip_conflict(arrays, item - 1, 0, item, 0) + wait
                remaining += headways[item]
    return headways, clearing_times


@kernel
def _expected_delay(arrays: RoundArrays, state: Indices, headways: Array) -> float:
    """Return the delay so far, plus that expected of the rest."""
    delay = float(state[SUMMARY, COST])
    for lane in range(len(state) - 1):
        start = float(state[lane, HEAD_START])
        for item in range(state[lane, HEAD], arrays.lane_bounds[lane + 1]):
            if item > state[lane, HEAD]:
                start = max(start + headways[item], arrays.earliest[item])
            delay += start - arrays.wanted[item]
    return delay


@kernel
def _expected_end(state: Indices, clearing_times: Array) -> float:
    """Return when a batch is expected to have left. Squares make the longer lanes count more."""
    lane_count = len(state) - 1
    next_start = NEVER
    for lane in range(lane_count):
        next_start = min(next_start, state[lane, HEAD_START])
    if next_start == NEVER:
        return float(state[SUMMARY, COST])
    squares = 0.0
    for lane in range(lane_count):
        start = state[lane, HEAD_START]
        if start < NEVER:
            squares += (start - next_start + clearing_times[state[lane, HEAD]]) ** 2
    return next_start + math.sqrt(squares / lane_count)


@kernel
def _select(states: Indices, scores: Array, width: int) -> Indices:
    """Return the best states, less each that a better one dominates."""
    kept = np.empty(min(width, len(scores)), np.int64)
    count = 0
    # The kept states, in a chained hash table that is keyed on their heads.
    buckets = np.full(2 * len(kept) + 1, -1)
    next_in_bucket = np.empty(len(scores), np.int64)
    lane_count = states.shape[1] - 1
    for n in np.argsort(scores, kind="mergesort"):
        key = 0
        for lane in range(lane_count):
            key = (31 * key + states[n, lane, HEAD]) & 0xFFFFFFFF
        key %= len(buckets)
        other = buckets[key]
        while other >= 0 and not _dominates(states[other], states[n]):
            other = next_in_bucket[other]
        if other < 0:
            next_in_bucket[n] = buckets[key]
            buckets[key] = n
            kept[count] = n
            count += 1
            if count == len(kept):
                break
    return kept[:count]


@kernel
def _dominates(state: Indices, other: Indices) -> bool:
    """Say whether a state has booked the same vehicles as another, and is nowhere worse."""
    for lane in range(len(state) - 1):
        if state[lane, HEAD] != other[lane, HEAD]:
            return False
        if state[lane, HEAD_START] > other[lane, HEAD_START]:
            return False
    return bool(state[SUMMARY, COST] <= other[SUMMARY, COST])
