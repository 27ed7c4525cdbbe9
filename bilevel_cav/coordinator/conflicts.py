"""Which start times of two crossings cannot both be granted.

Every booking of one crossing holds the same *pattern* of blocks, shifted in time: Eq. (15). So two
patterns conflict at a fixed set of offsets between their starts, which is computed once.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from weakref import WeakKeyDictionary

import numpy as np

from bilevel_cav.coordinator.blocks import ROUNDING, BlockGrid, Blocks
from bilevel_cav.coordinator.offsets import Offsets
from bilevel_cav.model.columns import (
    CROSSING_POSE,
    CROSSING_RATE,
    CROSSING_STATION,
    CROSSING_TIME,
    CROSSING_X,
    CROSSING_Y,
    CROSSING_YAW,
    PATH_COLUMNS,
    PATH_X,
    PATH_Y,
    PATH_YAW,
)
from bilevel_cav.model.jit import Array, Indices, kernel
from bilevel_cav.model.kinematics import braking_distance
from bilevel_cav.model.road.crossing import Crossing, progress, time_at
from bilevel_cav.model.road.route import Route
from bilevel_cav.model.scenario import Scenario
from bilevel_cav.model.settings.protocol import PERIOD, STOP_STATION_BRAKING
from bilevel_cav.rules.authority import (
    Fallback,
    Handover,
    Report,
    allowed_speed,
    behind,
    fallback_of,
    hardest_stop,
)
from bilevel_cav.rules.spacing import ALIGNED, SIDE_SHARE, contact, scheduled_stops, stop_limit

SPARE_ANGLE = math.radians(10)  # on top of `ALIGNED`, for a vehicle's error in judging a heading
CACHED_PATTERNS = 512  # of routes' own crossings, one for each route and slack
REPORT_TIME = 0.5  # s that are allowed for word between a vehicle and the coordinator
SAMPLE_TIME = PERIOD / 2  # s between the states of a crossing at which its authority is tested
MIN_ADVANCE = 1e-9  # m; avoids a division by zero where two rows stop at one station


@dataclass(frozen=True, eq=False)
class BlockPattern:
    """A crossing with its blocks, ready to be placed at any slot."""

    route: Route
    crossing: Crossing
    blocks: Blocks
    slack: int  # slots by which each block is held earlier and later, for the vehicle's clock
    warning_slots: int  # before it reaches a cell, by which it must be told whether it may
    exit_slot: int = 0  # slots until the whole body has left the conflict area
    offset_cache: WeakKeyDictionary[BlockPattern, Offsets] = field(
        default_factory=WeakKeyDictionary, repr=False
    )
    handover_cache: WeakKeyDictionary[BlockPattern, Handover] = field(
        default_factory=WeakKeyDictionary, repr=False
    )

    @cached_property
    def stretch(self) -> float:
        """The most that it drives for each metre of station, and at least 1."""
        steps = np.diff(self.crossing.rows, axis=0)
        driven = np.hypot(steps[:, CROSSING_X], steps[:, CROSSING_Y])
        return max(float((driven / steps[:, CROSSING_STATION]).max()), 1.0)

    @cached_property
    def lane(self) -> str:
        return self.route.source.id

    @cached_property
    def last_slot(self) -> int:
        """The last slot in which it holds a block."""
        return int(self.blocks.last.max(initial=0))


class ConflictTable:
    """The patterns of one scenario and their offsets, each computed when first needed."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        self.grid = BlockGrid(scenario.junction, scenario.grid)
        self.slot = scenario.grid.slot
        self.fail_safe = scenario.spacing == "fail_safe"
        self._route_pattern = lru_cache(maxsize=CACHED_PATTERNS)(self._make_route_pattern)

    def pattern(
        self, route: Route, crossing: Crossing | None = None, slack: int = 0
    ) -> BlockPattern:
        """Return the pattern of a route's own crossing, or of another crossing on that route."""
        if crossing is None:
            return self._route_pattern(route, slack)
        blocks = self.grid.blocks(crossing, route.vehicle, self.scenario.redundancy)
        exit_slot = math.ceil(crossing.time_at(route.exit) / self.slot)
        warning = self._warning_slots(route, crossing)
        return BlockPattern(route, crossing, blocks, slack, warning, exit_slot)

    def offsets(self, first: BlockPattern, second: BlockPattern) -> Offsets:
        """Return the offsets at which the two share a block, or one follows too closely.

        Under `fail_safe` one is first on all of their shared ground, by so much that the other's
        authority never binds. So the forbidden offsets are one run.
        """
        found = first.offset_cache.get(second)
        if found is None:
            found = self.block_offsets(first, second).united(self.following_offsets(first, second))
            if self.fail_safe:
                found = self._ordered_offsets(first, second, found)
            first.offset_cache[second] = found
            second.offset_cache[first] = found.mirrored
        return found

    def handover(self, first: BlockPattern, second: BlockPattern) -> Handover:
        """Return how the cells that both hold pass from the first to the second."""
        found = first.handover_cache.get(second)
        if found is None:
            in_first, in_second = first.blocks.shared(second.blocks)
            reached = second.blocks.reached[in_second]
            # A crossing from rest is on its first cells already.
            reached[reached <= second.crossing.rows[0, CROSSING_STATION]] = -math.inf
            found = Handover.of(reached, first.blocks.passed[in_first])
            first.handover_cache[second] = found
        return found

    def block_offsets(self, first: BlockPattern, second: BlockPattern) -> Offsets:
        """Return the offsets that the blocks alone forbid, by Eq. (5)."""
        return Offsets.from_spans(self._block_spans(first, second), first.slack + second.slack)

    def following_offsets(self, first: BlockPattern, second: BlockPattern) -> Offsets:
        """Return the offsets at which either follows the other too closely."""
        first_leads = self._following_spans(first, second)
        second_leads = -np.fliplr(self._following_spans(second, first))
        spans = np.concatenate([first_leads, second_leads])
        return Offsets.from_spans(spans, first.slack + second.slack)

    def _make_route_pattern(self, route: Route, slack: int) -> BlockPattern:
        if slack == 0:
            return self.pattern(route, route.crossing)
        base = self._route_pattern(route, 0)
        return BlockPattern(
            route, base.crossing, base.blocks, slack, base.warning_slots, base.exit_slot
        )

    def _warning_slots(self, route: Route, crossing: Crossing) -> int:
        """Return how early a vehicle must learn that a cell is free, if it is not to brake."""
        rows = crossing.rows
        braking = STOP_STATION_BRAKING * route.vehicle.max_deceleration
        stops = rows[:, CROSSING_STATION] + braking_distance(rows[:, CROSSING_RATE], braking)
        stops += route.redundancy.longitudinal
        warning = (crossing.times_at(stops) - rows[:, CROSSING_TIME]).max() + PERIOD
        return math.ceil((warning + REPORT_TIME) / self.slot)

    def _block_spans(self, first: BlockPattern, second: BlockPattern) -> Indices:
        """Return a span of forbidden offsets for each cell that both hold."""
        a, b = first.blocks, second.blocks
        in_a, in_b = a.shared(b)
        return np.column_stack([a.first[in_a] - b.last[in_b], a.last[in_a] - b.first[in_b]])

    def _ordered_offsets(
        self, first: BlockPattern, second: BlockPattern, tight: Offsets
    ) -> Offsets:
        if not len(self.handover(first, second).stations):
            return tight
        low = 1 - self._headway(second, first, 1 - tight.low)
        end = self._headway(first, second, tight.end)
        return Offsets(low, (1 << end - low) - 1)

    def _headway(self, first: BlockPattern, second: BlockPattern, least: int) -> int:
        """Return the least offset, from this one on, at which the authority never binds."""
        scenario = self.scenario
        slack = first.slack + second.slack
        # The controller reads its plan one latency ahead.
        age = scenario.protocol.clearance_time + scenario.control.latency
        offset = least - slack
        while not _keeps_authority(
            self.handover(first, second),
            first.crossing.rows,
            (hardest_stop(scenario, first.route.vehicle), first.stretch),
            second.crossing.rows,
            fallback_of(scenario, second.route.vehicle),
            offset * self.slot,
            age,
        ):
            offset += 1
        return offset + slack

    def _following_spans(self, leader: BlockPattern, follower: BlockPattern) -> Indices:
        """Return a span for each row of the leader at which the follower could be too close."""
        since, until = self._too_close_times(leader, follower)
        times = leader.crossing.rows[:, CROSSING_TIME]
        row_period = np.gradient(times)
        lows = np.ceil((times - row_period - until) / self.slot)
        highs = np.floor((times - since) / self.slot - ROUNDING)
        return np.column_stack([lows, highs])[lows <= highs].astype(np.int64)

    def _too_close_times(self, leader: BlockPattern, follower: BlockPattern) -> tuple[Array, Array]:
        rule = self.scenario.following
        lead_vehicle = leader.route.vehicle
        lead_rows = leader.crossing.rows
        lead_centres = lead_vehicle.centres(lead_rows[:, CROSSING_POSE])
        lead_sizes = np.tile([lead_vehicle.length, lead_vehicle.width], (len(lead_rows), 1))
        vehicle = follower.route.vehicle
        rows = follower.crossing.rows
        stops = scheduled_stops(
            rule, rows[:, CROSSING_STATION], rows[:, CROSSING_RATE], vehicle.max_deceleration
        )
        return _too_close(
            lead_boxes=np.column_stack([lead_centres, lead_sizes]),
            lead_speeds=lead_rows[:, CROSSING_RATE],
            lead_braking=max(self.scenario.hardest_braking, vehicle.max_deceleration),
            rows=rows,
            stops=np.maximum.accumulate(stops),
            footprint=vehicle.footprint,
            gap=rule.gap,
            margin=SIDE_SHARE * rule.gap + self.scenario.redundancy.lateral / 2,
        )


@kernel
def _keeps_authority(
    handover: Handover,
    first_rows: Array,
    first_limits: tuple[float, float],
    rows: Array,
    fallback: Fallback,
    offset: float,
    age: float,
) -> bool:
    """Say whether a crossing that starts `offset` after the first can be driven on time.

    Every report is `age` old. The first's limits are its hardest braking and its stretch.
    """
    braking, stretch = first_limits
    time = rows[0, CROSSING_TIME]
    while True:
        reported = time + offset - age  # on the first's clock
        first_station, first_rate = progress(first_rows, reported)
        if first_station >= handover.releases[-1]:
            return True
        report = Report(time - age, first_station, first_rate / stretch, braking / stretch)
        station, rate = progress(rows, time)
        if rate > allowed_speed(behind(handover, report), time, station, fallback):
            return False
        time += SAMPLE_TIME


@kernel
def _too_close(
    lead_boxes: Array,
    lead_speeds: Array,
    lead_braking: float,
    rows: Array,
    stops: Array,
    footprint: tuple[float, float, float],
    gap: float,
    margin: float,
) -> tuple[Array, Array]:
    """Return from when and until when a crossing is too close to each leader, or NaN if never.

    The boxes have no velocity. `stops` holds where the follower would stop from each of its `rows`.
    """
    origin = rows[0, CROSSING_STATION]
    step = rows[1, CROSSING_STATION] - origin
    points = np.ones((len(rows), PATH_COLUMNS))  # a path whose station 0 is the origin
    for i in range(len(rows)):
        points[i, PATH_X] = rows[i, CROSSING_X]
        points[i, PATH_Y] = rows[i, CROSSING_Y]
        points[i, PATH_YAW] = rows[i, CROSSING_YAW]
    whole_path = (0.0, rows[-1, CROSSING_STATION] - origin)
    since = np.full(len(lead_boxes), np.nan)
    until = np.full(len(lead_boxes), np.nan)
    for n in range(len(lead_boxes)):
        touch, angle = contact(points, step, footprint, whole_path, lead_boxes[n], margin)
        if touch == math.inf or angle > ALIGNED + SPARE_ANGLE:
            continue
        limit = stop_limit(origin + touch, gap, lead_speeds[n] * math.cos(angle), lead_braking)
        nearest = min(_fractional_row(stops, limit) * step, touch - gap)
        since[n] = time_at(rows, origin + nearest)
        until[n] = time_at(rows, origin + touch)
    return since, until


@kernel
def _fractional_row(values: Array, value: float) -> float:
    """Return where ascending values reach one. It extrapolates by up to a row at either end."""
    i = 1
    while i < len(values) - 1 and values[i] < value:
        i += 1
    share: float = (value - values[i - 1]) / max(values[i] - values[i - 1], MIN_ADVANCE)
    return i - 1 + min(max(share, -1.0), 2.0)
