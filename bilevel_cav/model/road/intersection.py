"""The `intersection` section of a scenario, and the layout of straight roads that it describes."""

from __future__ import annotations

import cmath
import itertools
import math
from collections.abc import Iterable

import numpy as np
from pydantic import Field, model_validator

from bilevel_cav.model.errors import InputError
from bilevel_cav.model.geometry import arc_lengths, wrap
from bilevel_cav.model.road.junction import Junction, Lane, Layout, Maneuver, Movement, Points
from bilevel_cav.model.road.signal import Signal
from bilevel_cav.model.section import Section
from bilevel_cav.model.units import degrees_remedy

CROSS = (-math.pi / 2, 0.0, math.pi / 2, math.pi)
NARROWEST_CORNER = math.radians(25)
WIDEST_SQUARE_CORNER = math.radians(100)
STRAIGHT_ON = math.radians(35)
# In lane widths, since paths are sampled and solved at a share of one.
LONGEST_LANE = 2500
LONGEST_MOVEMENT = 100

ARC_POINTS = 129  # on the centre line of a turn


class Intersection(Section):
    """Straight two-way roads that meet at the origin, or any junction as a `layout`."""

    lanes: int = Field(ge=1, le=4, description="In each direction of each road")
    lane_width: float = Field(ge=0.1, le=10, description="m")
    corner_radius: float = Field(ge=0, le=50, description="Of the kerb between two roads, m")
    buffer_length: float = Field(gt=0, le=2000, description="The inner part of each arm, m")
    arm_length: float = Field(gt=0, le=2000, description="From the conflict area outward, m")
    bearings: tuple[float, ...] = Field(
        default=CROSS,
        min_length=3,
        max_length=6,
        description="The direction of each road from the centre, anticlockwise from east, rad",
    )
    turn_lanes: bool = Field(
        default=False,
        description="Keep the inner lane for left turns, and of 3 or more the outer for right",
    )
    u_turns: bool = Field(
        default=False, description="Whether vehicles may turn round; by default if any does"
    )
    signal: Signal | None = Field(default=None, description="From a SUMO configuration")
    layout: Layout | None = Field(default=None, description="Replaces the roads described above")

    @model_validator(mode="after")
    def _roads_have_room(self) -> Intersection:
        if abs(widest := max(self.bearings, key=abs)) > math.tau + 0.01:
            raise ValueError(f"a bearing exceeds a full turn; {degrees_remedy(widest)}")
        if min(gap for _, gap in self._corners()) < NARROWEST_CORNER:
            raise ValueError("two bearings are less than 0.44 rad (25°) apart; spread them out")
        turns = len(self.layout.movements) if self.layout else 0
        if self.signal and any(len(phase.state) != turns for phase in self.signal.phases):
            raise ValueError("each phase of the signal needs a letter for each movement of layout")
        return self

    def build(self) -> Junction:
        layout = self.layout or self._lay_out()
        self._check_sizes(layout)
        return Junction(layout, min(self.buffer_length, self.arm_length))

    def _check_sizes(self, layout: Layout) -> None:
        """Refuse a junction whose paths are undefined, or would take minutes and gigabytes."""
        width = min(lane.width for lane in layout.lanes)
        lines = [(lane.id, lane.centre, LONGEST_LANE, "arm_length") for lane in layout.lanes]
        lines += [(m.id, m.centre, LONGEST_MOVEMENT, "corner_radius") for m in layout.movements]
        for name, centre, limit, cause in lines:
            key = f"intersection.{'layout' if self.layout else cause}"
            lengths = arc_lengths(np.array(centre))
            if not np.diff(lengths).all():
                raise InputError(f"{key}: {name} has a piece of no length; lengthen or drop it")
            if lengths[-1] > limit * width:
                raise InputError(
                    f"{key}: {name} is {lengths[-1]:.1f} m long, over the limit of {limit} "
                    "lane widths; shorten it, or widen the lanes"
                )

    def _corners(self) -> list[tuple[float, float]]:
        """Return each road's bearing and the angle to the next, anticlockwise."""
        order = sorted(bearing % math.tau for bearing in self.bearings)
        return [(a, b - a) for a, b in itertools.pairwise([*order, order[0] + math.tau])]

    def _lay_out(self) -> Layout:
        half_width = self.lanes * self.lane_width + self.corner_radius
        narrowest = min(math.pi / 2, *(gap for _, gap in self._corners()))
        mouth = half_width / math.tan(narrowest / 2)  # from the centre to where each arm begins
        lanes = self._lanes(mouth)
        movements = [
            self._movement(lanes[source, index, True], lanes[target, index, False], maneuver, mouth)
            for source in range(1, len(self.bearings) + 1)
            for target, index, maneuver in self._movements_from(source)
        ]
        for road in range(1, len(self.bearings) + 1) if self.u_turns else ():
            widest = lanes[road, 0, True], lanes[road, self.lanes - 1, False]
            movements.append(self._movement(*widest, "u_turn", mouth))
        return Layout(
            lanes=tuple(lanes.values()),
            movements=tuple(movements),
            conflict_area=self._conflict_area(mouth, half_width),
        )

    def _conflict_area(self, mouth: float, half_width: float) -> Points:
        outline = []
        for bearing, gap in self._corners():
            if gap <= WIDEST_SQUARE_CORNER:
                outline.append(cmath.rect(mouth / math.cos(gap / 2), bearing + gap / 2))
            else:
                outline.append(complex(mouth, half_width) * cmath.rect(1, bearing))
                outline.append(complex(mouth, -half_width) * cmath.rect(1, bearing + gap))
        return _points(outline)

    def _lanes(self, mouth: float) -> dict[tuple[int, int, bool], Lane]:
        """Return the lanes by road, index and whether they are inbound."""
        lanes = {}
        for (road, bearing), index, inbound in itertools.product(
            enumerate(self.bearings, start=1), range(self.lanes), (True, False)
        ):
            across = (index + 0.5) * self.lane_width * (1 if inbound else -1)
            ends = [
                complex(d, across) * cmath.rect(1, bearing)
                for d in (mouth, mouth + self.arm_length)
            ]
            lanes[road, index, inbound] = Lane(
                id=f"{'in' if inbound else 'out'}{road}_{index}",
                road=road,
                index=index,
                inbound=inbound,
                width=self.lane_width,
                centre=_points(ends[::-1] if inbound else ends),
            )
        return lanes

    def _movements_from(self, source: int) -> Iterable[tuple[int, int, Maneuver]]:
        """Yield the exit road, the lane and the maneuver of each movement from a road."""
        heading = self.bearings[source - 1] + math.pi
        turns = {n: wrap(b - heading) for n, b in enumerate(self.bearings, start=1) if n != source}
        ahead = min(turns, key=lambda road: abs(turns[road]))
        through = list(range(self.lanes))
        if self.turn_lanes and self.lanes > 1:
            through = through[1:-1] or through[1:]
        for target, turn in turns.items():
            if target == ahead and abs(turn) < STRAIGHT_ON:
                yield from ((target, index, "straight") for index in through)
            else:
                yield (target, 0, "left") if turn > 0 else (target, self.lanes - 1, "right")

    def _movement(self, source: Lane, target: Lane, maneuver: Maneuver, mouth: float) -> Movement:
        centre = _line_and_circle(source, target)
        length = float(arc_lengths(np.array(centre))[-1])
        if self.bearings == CROSS and maneuver in ("left", "right"):
            shift = self.lanes * self.lane_width / 2  # a turn is measured mid-carriageway
            length = (mouth + (shift if maneuver == "left" else -shift)) * math.pi / 2
        return Movement(
            id=f"{source.id}-{target.id}",
            source=source.id,
            target=target.id,
            maneuver=maneuver,
            centre=centre,
            nominal_length=length,
        )


def _points(points: Iterable[complex]) -> Points:
    return tuple((round(point.real, 9), round(point.imag, 9)) for point in points)


def _line_and_circle(source: Lane, target: Lane) -> Points:
    """Join two lanes whose mouths mirror each other, which one arc or one line always does."""
    before, start = (complex(*point) for point in source.centre)
    end = complex(*target.centre[0])
    half_turn = cmath.phase((end - start) / (start - before))
    if abs(half_turn) < 1e-6:
        return _points([start, end])
    arc = np.exp(2j * half_turn * np.linspace(0, 1, ARC_POINTS)) - 1
    return _points(map(complex, start + (end - start) * arc / arc[-1]))
