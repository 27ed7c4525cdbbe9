"""A junction's own signal plan. Only the comparison in SUMO uses it."""

from __future__ import annotations

from typing import Literal

from pydantic import Field

from bilevel_cav.model.section import Section


class SignalPhase(Section):
    """One phase of a signal plan."""

    state: str = Field(pattern="^[rugGyYsoO]+$", description="SUMO's letter for each movement")
    duration: float = Field(ge=0, description="s")
    shortest: float | None = Field(default=None, description="If it is actuated, s")
    longest: float | None = Field(default=None, description="If it is actuated, s")


class Signal(Section):
    """The plan of the row `own_signal`. It is filled in from a SUMO configuration."""

    type: Literal["static", "actuated", "delay_based"] = Field(description="As in SUMO")
    offset: float = Field(default=0.0, description="When the first phase begins, s")
    phases: tuple[SignalPhase, ...] = Field(min_length=1, max_length=10_000)
    drivers: dict[str, dict[str, str]] = Field(
        default={}, description="For each vehicle type, SUMO's attributes of its driver"
    )
