"""A junction: lanes, the movements between them, and the conflict area."""

from __future__ import annotations

from functools import cached_property
from typing import Annotated, Literal

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from bilevel_cav.model.geometry import arc_lengths, strip
from bilevel_cav.model.jit import Array
from bilevel_cav.model.section import Section

Maneuver = Annotated[
    Literal["left", "straight", "right"],
    BeforeValidator(lambda word: word.strip().lower() if isinstance(word, str) else word),
]
Points = tuple[tuple[float, float], ...]


class Lane(Section):
    """A lane that leads to the conflict area or away from it."""

    id: str = Field(description="Unique among the lanes")
    road: int = Field(ge=1, description="Its road's number")
    index: int = Field(ge=0, description="0 is next to the middle of the road")
    inbound: bool = Field(description="Whether it leads to the conflict area")
    width: float = Field(gt=0, description="m")
    centre: Points = Field(min_length=2, description="In the direction of travel, m")
    speed_limit: float | None = Field(default=None, gt=0, description="m/s")

    @property
    def line(self) -> Array:
        return np.array(self.centre)

    @property
    def length(self) -> float:
        return float(arc_lengths(self.line)[-1])

    def surface(self, depth: float | None = None, beyond: float = 0.0) -> Array:
        """Return its polygon to some depth from the conflict area, or `beyond` its outer end."""
        depth = self.length + beyond if depth is None else depth
        start = self.length - depth if self.inbound else 0.0
        return strip(self.line, self.width, start, start + depth)


class Movement(Section):
    """A permitted way across the conflict area."""

    id: str = Field(description="Unique among the movements")
    source: str = Field(description="The inbound lane's id")
    target: str = Field(description="The outbound lane's id")
    maneuver: Maneuver = Field(description="left, straight or right")
    centre: Points = Field(min_length=2, description="From one lane's end to the other's start, m")
    nominal_length: float = Field(gt=0, description="The length that delay is measured against, m")
    speed_limit: float | None = Field(default=None, gt=0, description="m/s")


class Layout(Section):
    """Any junction, written out in the map frame."""

    lanes: tuple[Lane, ...] = Field(min_length=2, max_length=96, description="Both directions")
    movements: tuple[Movement, ...] = Field(min_length=1, max_length=192, description="Permitted")
    conflict_area: Points = Field(min_length=3, description="Its outline, m")
    verges: tuple[Points, ...] = Field(
        default=(), description="Further polygons that a body may cover, m"
    )

    @model_validator(mode="after")
    def _joins_its_lanes(self) -> Layout:
        inbound = {lane.id: lane.inbound for lane in self.lanes}
        if len(inbound) + len({m.id for m in self.movements}) < len(self.lanes + self.movements):
            raise ValueError("two lanes or two movements share an id; give each its own")
        for movement in self.movements:
            if (inbound.get(movement.source), inbound.get(movement.target)) != (True, False):
                raise ValueError(f"movement {movement.id} must join an inbound to an outbound lane")
        return self


class Junction:
    """A layout, with the areas that the paper names.

    The inner `buffer_length` of each inbound lane is the buffer area, and the rest is the waiting
    area. Tunnels cover the *zone*: the conflict area and an apron round it, over which long
    vehicles swing and detours may use any lane.
    """

    def __init__(self, layout: Layout, buffer_length: float) -> None:
        self.layout = layout
        self.buffer_length = buffer_length
        self.lanes = {lane.id: lane for lane in layout.lanes}
        self.movements = {movement.id: movement for movement in layout.movements}
        self.conflict_area: Array = np.array(layout.conflict_area)
        self.lane_width = float(np.median([lane.width for lane in layout.lanes]))
        self.apron = min(self.lane_width, buffer_length / 2)

    @cached_property
    def roads(self) -> list[int]:
        """The roads on which traffic arrives."""
        return sorted({self.lanes[m.source].road for m in self.layout.movements})

    @cached_property
    def shared_surface(self) -> list[Array]:
        """The polygons that any vehicle may cover, given a tunnel."""
        aprons = [lane.surface(self.apron) for lane in self.layout.lanes]
        return [self.conflict_area, *aprons, *map(np.array, self.layout.verges)]

    def choices(
        self, road: int, maneuver: str, lane: int | None = None, to: int | None = None
    ) -> list[Movement]:
        """Return a road's movements of this maneuver, from any lane to any road unless given."""
        return [
            movement
            for movement in self.layout.movements
            if (self.lanes[movement.source].road, movement.maneuver) == (road, maneuver)
            and lane in (None, self.lanes[movement.source].index)
            and to in (None, self.lanes[movement.target].road)
        ]
