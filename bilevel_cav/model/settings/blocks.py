"""The size of space-time blocks, and the room that a tunnel leaves round a body."""

from __future__ import annotations

import math

from pydantic import Field

from bilevel_cav.model.section import Section


class Redundancy(Section):
    """Room for error and for small detours."""

    longitudinal: float = Field(ge=0, le=10, description="Before and behind the body, m")
    lateral: float = Field(ge=0, le=10, description="On each side of the body, m")

    @staticmethod
    def suggested(
        longitudinal_sigma: float, lateral_sigma: float, obstacle: tuple[float, float] = (0, 0)
    ) -> Redundancy:
        """Apply Eq. (8) to the tracking errors and an obstacle's length and width."""
        lateral = max(3 * lateral_sigma, math.hypot(*obstacle))
        return Redundancy.model_construct(longitudinal=3 * longitudinal_sigma, lateral=lateral)


class Grid(Section):
    """One block is a square cell for one slot."""

    cell: float = Field(ge=0.005, le=5, description="m")
    slot: float = Field(ge=0.01, le=2, description="s")
