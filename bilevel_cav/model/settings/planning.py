"""Tuning of the local planners."""

from pydantic import Field

from bilevel_cav.model.section import Section


class Planning(Section):
    """What the local planner aims for."""

    clearance: float = Field(gt=0, le=5, description="Aimed for between body and obstacle, m")
    reference_weight: float = Field(
        default=1.0, gt=0, le=1e3, description="Of the offset from the route; narrows swerves"
    )
    acceleration_weight: float = Field(
        default=5.0, gt=0, le=1e3, description="Of the offset's second derivative; softens swerves"
    )
    jerk_weight: float = Field(
        default=1.0, ge=0, le=1e3, description="Of the offset's third derivative"
    )
    penalty_weight: float = Field(
        default=10.0, gt=0, le=1e6, description="Of obstacles, road edge, tunnel and limits"
    )
    rounds: int = Field(
        default=6, ge=1, le=8, description="Tries at one way round, each with higher penalties"
    )
    ways: int = Field(
        default=6, ge=1, le=32, description="Choices of left and right to try before giving up"
    )
    discs: int = Field(
        default=4, ge=1, le=16, description="`dpqp`: those that cover the body; the paper has 1"
    )
