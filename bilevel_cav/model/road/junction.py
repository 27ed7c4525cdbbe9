"""A junction: lanes, the movements between them, and the conflict area."""

from __future__ import annotations

import re
from functools import cached_property
from typing import Annotated, Literal

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from bilevel_cav.model.geometry import along, arc_lengths, polygon_distances, strip, union_walls
from bilevel_cav.model.jit import Array
from bilevel_cav.model.section import Section

LANE_EXTENSION = 100  # lane widths by which a movement's own lanes run on beyond their outer ends
MANEUVERS = ("left", "straight", "right", "u_turn")
_SPELLINGS = {
    "left": "left l lt",
    "straight": "straight through thru ahead t th",
    "right": "right r rt",
    "u_turn": "uturn u ut uturns",
}


def maneuver_named(text: str) -> str | None:
    word = re.sub(r"[\s_-]", "", text.lower())
    return next((name for name, known in _SPELLINGS.items() if word in known.split()), None)


Maneuver = Annotated[
    Literal["left", "straight", "right", "u_turn"],
    BeforeValidator(lambda word: maneuver_named(word) or word if isinstance(word, str) else word),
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
    maneuver: Maneuver = Field(description="What its traffic is said to do")
    centre: Points = Field(min_length=2, description="From one lane's end to the other's start, m")
    nominal_length: float = Field(gt=0, description="The length that delay is measured against, m")
    speed_limit: float | None = Field(default=None, gt=0, description="m/s")
    types: tuple[str, ...] | None = Field(
        default=None, description="Those of `vehicle_types` that may take it; by default all"
    )


class Layout(Section):
    """Any junction, written out in the map frame."""

    lanes: tuple[Lane, ...] = Field(min_length=2, max_length=96, description="Both directions")
    movements: tuple[Movement, ...] = Field(min_length=1, max_length=192, description="Permitted")
    conflict_area: Points = Field(min_length=3, description="Its outline, m")
    verges: tuple[Points, ...] = Field(
        default=(), description="Further polygons that a body may cover, m"
    )
    shared_depth: float = Field(
        default=0.0, ge=0, le=1000, description="From the conflict area, that lanes overlap, m"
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
    vehicles swing and detours may use any lane. It is a lane wide, or as deep as lanes overlap or
    as a swing needs.
    """

    def __init__(self, layout: Layout, buffer_length: float, apron: float = 0.0) -> None:
        self.layout = layout
        self.buffer_length = buffer_length
        self.lanes = {lane.id: lane for lane in layout.lanes}
        self.movements = {movement.id: movement for movement in layout.movements}
        self.conflict_area: Array = np.array(layout.conflict_area)
        self.lane_width = float(np.median([lane.width for lane in layout.lanes]))
        overlap = layout.shared_depth and layout.shared_depth + self.lane_width / 4
        self.apron = max(min(self.lane_width, buffer_length / 2), overlap, apron)
        self._walls: dict[str, Array] = {}

    def with_apron(self, apron: float) -> Junction:
        return self if apron <= self.apron else Junction(self.layout, self.buffer_length, apron)

    @cached_property
    def mouth_depth(self) -> float:
        """How much further along its lane than straight across a place on an arm can be, m."""
        depths = np.linspace(0, self.apron + np.ptp(self.conflict_area, axis=0).max(), 32)
        lines = (lane.line[:: -1 if lane.inbound else 1] for lane in self.layout.lanes)
        gaps = [polygon_distances(along(line, depths), self.conflict_area) for line in lines]
        return float(np.max(depths - np.maximum(gaps, 0.0)))

    @cached_property
    def roads(self) -> list[int]:
        """The roads on which traffic arrives."""
        return sorted({self.lanes[m.source].road for m in self.layout.movements})

    @cached_property
    def shared_surface(self) -> list[Array]:
        """The polygons that any vehicle may cover, given a tunnel."""
        aprons = [lane.surface(self.apron) for lane in self.layout.lanes]
        return [self.conflict_area, *aprons, *map(np.array, self.layout.verges)]

    def surface(self, movement: Movement) -> list[Array]:
        """Return the polygons that a body on this movement may cover."""
        beyond = self.lane_width * LANE_EXTENSION
        own = (self.lanes[name] for name in (movement.source, movement.target))
        return [*self.shared_surface, *(lane.surface(beyond=beyond) for lane in own)]

    def walls(self, movement: Movement, resolution: float) -> Array:
        """Return the outline of that surface. Every type of vehicle has the same resolution."""
        if movement.id not in self._walls:
            self._walls[movement.id] = union_walls(self.surface(movement), resolution)
        return self._walls[movement.id]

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
