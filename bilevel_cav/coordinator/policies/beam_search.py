"""A beam search over the passing order, with a budget counted in steps."""

from __future__ import annotations

import math

import numpy as np

from bilevel_cav.coordinator.policies.history import History
from bilevel_cav.coordinator.policies.partial_schedule import (
    book,
    first_free,
    new_trail,
    past,
    retrace,
)
from bilevel_cav.coordinator.policies.round_arrays import NEVER, Packed, RoundArrays, lineup
from bilevel_cav.coordinator.policy import Booking, Round
from bilevel_cav.model.jit import Array, Indices, kernel
from bilevel_cav.model.settings.scheduling import Scheduling

NARROWEST, WIDEST = 4, 4096  # orders kept at each depth, whatever the budget
YIELDING = 0.2  # of the offsets that other lanes forbid, which a vehicle is expected to wait

# A partial order is a row for each lane, and a last row for the whole.
HEAD, FREE, SINCE = range(3)  # a lane's next item, its first free start, and since when it is next
LAST, COST = range(2)  # its last row in the trail; its total delay, or when a batch has left


class BeamSearch:
    """Minimises the total delay, or the passing time of a batch.

    Orders grow by one vehicle at a time, and the most promising of each length are kept. Once the
    head of a lane has waited for `patience`, it is booked before any that would start later.
    """

    def __init__(self, settings: Scheduling) -> None:
        self.settings = settings
        self._history = History(1)

    def place(self, round_: Round) -> list[Booking]:
        if not (queues := lineup(round_)):
            return []
        packed, settings = Packed(round_, queues), self.settings
        steps = settings.batch_steps if round_.batch else settings.search_steps
        return packed.bookings(
            *_beam(
                packed.problem,
                self._history.update(round_, queues)[:, 0].copy(),
                round(settings.patience / round_.table.slot),
                min(max(steps // (len(packed.requests) * len(queues)), NARROWEST), WIDEST),
                round_.batch,
            )
        )


@kernel
def _beam(
    problem: RoundArrays, moved: Indices, patience: int, width: int, batch: bool
) -> tuple[Indices, Indices]:
    """Return the items in the best order found, and their starts."""
    count, row = len(moved), problem.lanes[0]
    depth = problem.lanes[-1] - row
    trail, (pace, work) = new_trail(problem, depth * width + 1), _expectations(problem)
    beam, size = np.zeros((width, count + 1, 3), np.int64), 1
    children = np.empty((width * count, count + 1, 3), np.int64)
    origins, scores = np.empty((width * count, 2), np.int64), np.empty(width * count)
    beam[0, -1, LAST], beam[0, -1, COST] = row - 1, -NEVER if batch else 0
    for lane in range(count):
        _next_head(problem, trail, row - 1, beam[0], lane, problem.lanes[lane], moved[lane])
    for _ in range(depth):
        made = 0
        for parent in range(size):
            state = beam[parent]
            for lane in range(count):
                if _may_go(problem, state, lane, patience):
                    child = children[made]
                    _extend(problem, trail, row, state, lane, batch, child)
                    scores[made] = _end(child, work) if batch else _delay(problem, child, pace)
                    origins[made, 0], origins[made, 1] = state[lane, HEAD], state[lane, FREE]
                    made += 1
        kept = _select(children, scores[:made], width)
        for place, n in enumerate(kept):
            book(problem, trail, row, children[n, -1, LAST], origins[n, 0], origins[n, 1])
            _copy(children[n], beam[place])
            beam[place, -1, LAST] = row
            row += 1
        size = len(kept)
    return retrace(problem, trail, beam[0, -1, LAST])


@kernel
def _copy(state: Indices, into: Indices) -> None:
    for row in range(len(state)):
        for column in range(3):
            into[row, column] = state[row, column]


@kernel
def _next_head(
    problem: RoundArrays,
    trail: Indices,
    last: int,
    state: Indices,
    lane: int,
    item: int,
    moved: int,
) -> None:
    state[lane, HEAD], state[lane, FREE], state[lane, SINCE] = item, NEVER, NEVER
    if item < problem.lanes[lane + 1]:
        state[lane, FREE] = first_free(problem, trail, last, item, problem.earliest[item])
        state[lane, SINCE] = max(moved, problem.wanted[item])


@kernel
def _may_go(problem: RoundArrays, state: Indices, lane: int, patience: int) -> bool:
    """Say whether a lane's head may be booked next."""
    soonest = longest = 0
    for other in range(1, len(state) - 1):
        soonest = other if state[other, FREE] < state[soonest, FREE] else soonest
        longest = other if state[other, SINCE] < state[longest, SINCE] else longest
    start, deadline = state[lane, FREE], state[longest, SINCE] + patience
    if start == NEVER or (start > deadline and lane != longest):
        return False
    # There is no gain in a start so late that another head could have gone wholly before it.
    window = state[soonest, FREE] + problem.reach[problem.kind[state[soonest, HEAD]]]
    return start <= window or (lane == longest and window > deadline)


@kernel
def _extend(
    problem: RoundArrays,
    trail: Indices,
    spare: int,
    state: Indices,
    lane: int,
    batch: bool,
    child: Indices,
) -> None:
    """Fill `child` with the state after a lane's head is booked, in a spare row of the trail."""
    item, start = state[lane, HEAD], state[lane, FREE]
    book(problem, trail, spare, state[-1, LAST], item, start)
    _copy(state, child)
    for other in range(len(state) - 1):
        head, free = state[other, HEAD], state[other, FREE]
        if other != lane and free < NEVER and past(problem, item, start, head, free) > free:
            child[other, FREE] = first_free(problem, trail, spare, head, free)
    _next_head(problem, trail, spare, child, lane, item + 1, start)
    if batch:
        child[-1, COST] = max(state[-1, COST], start + problem.leaves[problem.kind[item]])
    else:
        child[-1, COST] += start - problem.wanted[item]


@kernel
def _expectations(problem: RoundArrays) -> tuple[Array, Array]:
    """Return how long after its leader each item is likely to start, and its lane to be clear."""
    lanes, kind, kinds = problem.lanes, problem.kind, problem.pairs.shape[1]
    shares = np.zeros((len(lanes) - 1, kinds))
    for lane in range(len(lanes) - 1):
        for item in range(lanes[lane], lanes[lane + 1]):
            shares[lane, kind[item]] += 1 / (lanes[lane + 1] - lanes[lane])
    forbidden = np.zeros(kinds)
    for own in range(kinds):
        for other in range(kinds):
            for span in range(problem.pairs[own, other, 0], problem.pairs[own, other, 1]):
                low, high = problem.spans[span, 0], problem.spans[span, 1]
                if low > -NEVER:
                    forbidden[own] += (high - low + 2) * shares[:, other].sum()
    pace, work = np.zeros(len(kind)), np.zeros(len(kind))
    for lane in range(len(lanes) - 1):
        rest = float(problem.leaves[kind[lanes[lane + 1] - 1]])
        for item in range(lanes[lane + 1] - 1, lanes[lane] - 1, -1):
            work[item] = rest + YIELDING * forbidden[kind[item]]
            if item > lanes[lane]:
                pace[item] = past(problem, item - 1, 0, item, 0) + YIELDING * forbidden[kind[item]]
                rest += pace[item]
    return pace, work


@kernel
def _delay(problem: RoundArrays, state: Indices, pace: Array) -> float:
    """Return the delay so far, and that expected of the rest."""
    delay = float(state[-1, COST])
    for lane in range(len(state) - 1):
        start = float(state[lane, FREE])
        for item in range(state[lane, HEAD], problem.lanes[lane + 1]):
            if item > state[lane, HEAD]:
                start = max(start + pace[item], problem.earliest[item])
            delay += start - problem.wanted[item]
    return delay


@kernel
def _end(state: Indices, work: Array) -> float:
    """Return when a batch is expected to have left. Squares make the longer lanes count more."""
    now, squares = NEVER, 0.0
    for lane in range(len(state) - 1):
        now = min(now, state[lane, FREE])
    if now == NEVER:
        return float(state[-1, COST])
    for lane in range(len(state) - 1):
        if state[lane, FREE] < NEVER:
            squares += (state[lane, FREE] - now + work[state[lane, HEAD]]) ** 2
    return now + math.sqrt(squares / (len(state) - 1))


@kernel
def _select(states: Indices, scores: Array, width: int) -> Indices:
    """Return the best states, less each that a better one with the same heads makes needless."""
    kept, size = np.empty(min(width, len(scores)), np.int64), 0
    newest, older = np.full(2 * len(kept) + 1, -1), np.empty(len(scores), np.int64)  # a hash table
    for n in np.argsort(scores, kind="mergesort"):
        key = 0
        for lane in range(states.shape[1] - 1):
            key = (31 * key + states[n, lane, HEAD]) & 0xFFFFFFFF
        key %= len(newest)
        other = newest[key]
        while other >= 0 and not _dominates(states[other], states[n]):
            other = older[other]
        if other < 0:
            older[n], newest[key], kept[size] = newest[key], n, n
            size += 1
            if size == len(kept):
                break
    return kept[:size]


@kernel
def _dominates(state: Indices, other: Indices) -> bool:
    """Say whether an order has booked the same vehicles as another, and is nowhere worse."""
    for lane in range(len(state) - 1):
        if state[lane, HEAD] != other[lane, HEAD] or state[lane, FREE] > other[lane, FREE]:
            return False
    return bool(state[-1, COST] <= other[-1, COST])
