"""The operator's orders, as calls of services. `operate` and the operator's page both send them."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any, Literal

from pydantic import Field, ValidationError
from std_srvs.srv import Trigger

from bilevel_cav.model import topics
from bilevel_cav.model.errors import InputError
from bilevel_cav.model.section import Section
from bilevel_cav.model.validation_errors import describe_errors, suggestion
from bilevel_cav.srv import Assign, Release

TRIGGERS = {
    "start": (topics.START, "let the robots that are ready go"),
    "stop": (topics.EMERGENCY_STOP, "stop every robot, until `resume`"),
    "resume": (topics.RESUME, "end an emergency stop"),
    "home": (topics.HOME, "send every robot back to its mark"),
}
ROADS = range(1, 97)  # the numbers that a road may have


@dataclass(frozen=True, eq=False)
class Call:
    service: str
    kind: Any
    request: Any


class _Order(Section):
    """As the page sends it."""

    order: Literal["start", "stop", "resume", "home", "release", "assign"]
    robot: str = ""
    maneuver: Literal["", "left", "straight", "right"] = ""
    road: int = Field(default=0, ge=0, le=max(ROADS))
    at_start: bool = False
    pose: tuple[float, float, float] | None = None


def call_for(
    order: str,
    robot: str = "",
    maneuver: str = "",
    road: int = 0,
    at_start: bool = False,
    pose: Sequence[float] | None = None,
) -> Call:
    if order in TRIGGERS:
        service, _ = TRIGGERS[order]
        return Call(service, Trigger, Trigger.Request())
    if order == "release":
        return Call(topics.RELEASE, Release, Release.Request(vehicle_id=robot))
    request = Assign.Request(maneuver=maneuver, road=road)
    if pose:
        request.pose = request.GIVEN_POSE
        request.x, request.y, request.yaw = pose
    elif at_start:
        request.pose = request.START_POSE
    return Call(topics.of_robot(robot, topics.ASSIGN), Assign, request)


def call_from_json(tree: Any, robots: Collection[str]) -> Call:
    try:
        order = _Order.model_validate(tree)
    except ValidationError as error:
        raise InputError("; ".join(text for _, text in describe_errors(error, _Order))) from None
    if order.order not in TRIGGERS and order.robot not in robots:
        raise InputError(f"there is no robot {order.robot!r}; {suggestion(order.robot, robots)}")
    return call_for(**dict(order))
