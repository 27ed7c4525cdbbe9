"""Which start times of two crossings cannot both be granted.

All crossings of one shape are the same blocks shifted in time. So two shapes collide for a fixed
set of offsets between their starts, which is computed once and kept as a bit set.
"""

from __future__ import annotations

import math
import re
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from bilevel_cav.coordinator.blocks import BlockGrid, Blocks
from bilevel_cav.model.columns import CROSSING_RATE, CROSSING_STATION, CROSSING_TIME
from bilevel_cav.model.jit import Array, Indices, kernel
from bilevel_cav.model.road.crossing import Crossing, time_at
from bilevel_cav.model.road.route import Route
from bilevel_cav.model.scenario import Scenario
from bilevel_cav.model.settings.protocol import CLEARANCE_BRAKING, PERIOD
from bilevel_cav.rules.spacing import ALIGNED, SIDE_SHARE, contact

# Tunnels leave more room than the following rule asks, so that noise does not set it off.
SPARE_REACTION = 0.1  # s
SPARE_ANGLE = math.radians(10)


class Offsets(NamedTuple):
    """Bit `k` is set if the second shape may not start `low + k` slots after the first."""

    low: int
    bits: int

    @property
    def end(self) -> int:
        """The least offset from which all are free."""
        return self.low + self.bits.bit_length()

    @property
    def spans(self) -> list[tuple[int, int]]:
        """The least and the greatest offset of each forbidden run, rising."""
        runs = re.finditer("1+", f"{self.bits:b}"[::-1])
        return [(self.low + run.start(), self.low + run.end() - 1) for run in runs]

    @property
    def mirrored(self) -> Offsets:
        """The offsets of the first shape after the second."""
        return Offsets(1 - self.end, int(f"{self.bits:b}"[::-1], 2)) if self.bits else self

    def united(self, other: Offsets) -> Offsets:
        if not (self.bits and other.bits):
            return self if self.bits else other
        low = min(self.low, other.low)
        return Offsets(low, self.bits << (self.low - low) | other.bits << (other.low - low))

    def forbids(self, offset: int) -> bool:
        return offset >= self.low and bool(self.bits >> (offset - self.low) & 1)


@dataclass(frozen=True, eq=False)
class BlockPattern:
    """A crossing with its blocks, ready to be placed at any slot."""

    route: Route
    crossing: Crossing
    blocks: Blocks
    slack: int  # slots by which each block is held earlier and later, for the vehicle's clock
    lead: int  # `fail_safe`: slots before it reaches a cell by which that cell must be free
    exit_slot: int = 0  # slots until the whole body has left the conflict area
    known: WeakKeyDictionary[BlockPattern, Offsets] = field(
        default_factory=WeakKeyDictionary, repr=False
    )

    @cached_property
    def lane(self) -> str:
        return self.route.source.id

    @cached_property
    def last_slot(self) -> int:
        """The last slot in which it holds a block."""
        return int(self.blocks.last.max(initial=0))


class ConflictTable:
    """The shapes of one scenario and their offsets, each worked out when first needed."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        self.floor = BlockGrid(scenario.junction, scenario.grid)
        self.slot = scenario.grid.slot
        self.fail_safe = scenario.spacing == "fail_safe"
        self._own_shape = lru_cache(maxsize=512)(self._make_own_shape)

    def shape(self, route: Route, crossing: Crossing | None = None, slack: int = 0) -> BlockPattern:
        """Return the shape of a route's own crossing, or of another one."""
        if crossing is None:
            return self._own_shape(route, slack)
        blocks = self.floor.blocks(crossing, route.vehicle, self.scenario.redundancy)
        rows, braking = crossing.rows, CLEARANCE_BRAKING * route.vehicle.max_deceleration
        stops = (
            rows[:, CROSSING_STATION]
            + rows[:, CROSSING_RATE] ** 2 / (2 * braking)
            + route.redundancy.longitudinal
        )
        warning = (crossing.times_at(stops) - rows[:, CROSSING_TIME]).max() + PERIOD
        lead = math.ceil((warning + self.scenario.protocol.clearance_time) / self.slot)
        exit_slot = math.ceil(crossing.time_at(route.exit) / self.slot)
        return BlockPattern(route, crossing, blocks, slack, lead, exit_slot)

    def offsets(self, first: BlockPattern, second: BlockPattern) -> Offsets:
        """Return the offsets at which the two share a block, or one follows too closely."""
        found = first.known.get(second)
        if found is None:
            found = self.block_offsets(first, second).united(self.following_offsets(first, second))
            first.known[second], second.known[first] = found, found.mirrored
        return found

    def block_offsets(self, first: BlockPattern, second: BlockPattern) -> Offsets:
        """Return the offsets that the blocks alone forbid."""
        return _merge(self._block_spans(first, second), first.slack + second.slack)

    def following_offsets(self, first: BlockPattern, second: BlockPattern) -> Offsets:
        """Return the offsets at which either follows the other too closely."""
        ahead, behind = self._following_spans(first, second), self._following_spans(second, first)
        return _merge(np.concatenate([ahead, -behind[:, ::-1]]), first.slack + second.slack)

    def _make_own_shape(self, route: Route, slack: int) -> BlockPattern:
        if slack == 0:
            return self.shape(route, route.crossing)
        plain = self._own_shape(route, 0)
        return BlockPattern(route, plain.crossing, plain.blocks, slack, plain.lead, plain.exit_slot)

    def _block_spans(self, first: BlockPattern, second: BlockPattern) -> Indices:
        a, b = first.blocks, second.blocks
        i, j = a.shared(b)
        a_from, b_from = a.first[i], b.first[j]
        if self.fail_safe and len(i):
            if first.lane != second.lane:  # neither enters until the other is out of all its way
                a_from, b_from = np.full_like(i, a.first.min()), np.full_like(j, b.first.min())
            a_from, b_from = a_from - first.lead, b_from - second.lead
        return np.column_stack([a_from - b.last[j], a.last[i] - b_from])

    def _following_spans(self, leader: BlockPattern, follower: BlockPattern) -> Indices:
        ahead, behind, rule = leader.route.vehicle, follower.route.vehicle, self.scenario.following
        rows, own = leader.crossing.rows, follower.crossing.rows
        centres, speeds = ahead.centres(rows[:, 3:]), rows[:, CROSSING_RATE]
        sizes = np.tile([ahead.length, ahead.width], (len(rows), 1))
        hardest = max(self.scenario.hardest_braking, behind.max_deceleration)
        reach = own[:, CROSSING_RATE] * (
            rule.reaction + SPARE_REACTION + own[:, CROSSING_RATE] / (2 * behind.max_deceleration)
        )
        times = _too_close(
            np.column_stack([centres, sizes, speeds**2 / (2 * hardest)]),
            own,
            np.maximum.accumulate(own[:, CROSSING_STATION] + reach),
            behind.footprint,
            rule.gap,
            SIDE_SHARE * rule.gap + self.scenario.redundancy.lateral / 2,
        )
        spacing = np.gradient(rows[:, CROSSING_TIME])
        low, high = (
            rows[:, CROSSING_TIME] - spacing - times[:, 1],
            rows[:, CROSSING_TIME] - times[:, 0],
        )
        spans = np.column_stack([np.ceil(low / self.slot), np.floor(high / self.slot - 1e-9)])
        return spans[spans[:, 0] <= spans[:, 1]].astype(np.int64)


def _merge(spans: Indices, slack: int) -> Offsets:
    """Unite rows of the least and greatest offset, each widened by the slack."""
    if not len(spans):
        return Offsets(0, 0)
    low, size = int(spans[:, 0].min()), int(spans[:, 1].max() - spans[:, 0].min()) + 2 * slack + 2
    depth = np.bincount(spans[:, 0] - low, minlength=size)
    depth -= np.bincount(spans[:, 1] - low + 2 * slack + 1, minlength=size)
    packed = np.packbits(np.cumsum(depth) > 0, bitorder="little")
    return Offsets(low - slack, int.from_bytes(packed.tobytes(), "little"))


@kernel
def _too_close(
    leaders: Array,
    rows: Array,
    stops: Array,
    footprint: tuple[float, float, float],
    gap: float,
    margin: float,
) -> Array:
    """Return the times of a crossing between which it would be too close to each leader, or NaN.

    A leader is a box's x, y, yaw, length and width, and its braking distance. `stops` holds the
    station at which the follower would stop from each of its rows.
    """
    origin, step = rows[0, CROSSING_STATION], rows[1, CROSSING_STATION] - rows[0, CROSSING_STATION]
    points = np.ones((len(rows), 5))
    for i in range(len(rows)):
        points[i, 0], points[i, 1], points[i, 2] = rows[i, 3], rows[i, 4], rows[i, 5]
    whole = (0.0, rows[-1, CROSSING_STATION] - origin)
    times = np.full((len(leaders), 2), np.nan)
    for n in range(len(leaders)):
        touch, angle = contact(points, step, footprint, whole, leaders[n], margin)
        if touch == math.inf or angle > ALIGNED + SPARE_ANGLE:
            continue
        limit = origin + touch - gap + leaders[n, 5] * math.cos(angle) ** 2
        i = 1
        while i < len(rows) - 1 and stops[i] < limit:
            i += 1
        share = (limit - stops[i - 1]) / max(stops[i] - stops[i - 1], 1e-9)
        nearest = min((i - 1 + min(max(share, -1.0), 2.0)) * step, touch - gap)
        times[n, 0], times[n, 1] = time_at(rows, origin + nearest), time_at(rows, origin + touch)
    return times
