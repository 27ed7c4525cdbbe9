"""Mistakes that leave a scenario valid, and its results misleading.

They are refused in what is about to be run. A recorded run opens whatever its scenario holds.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

from bilevel_cav.model import plugins
from bilevel_cav.model.disturbances import Obstacle
from bilevel_cav.model.errors import InputError
from bilevel_cav.model.presets import presets
from bilevel_cav.model.scenario import Scenario
from bilevel_cav.model.units import degrees_remedy
from bilevel_cav.model.yaml_text import Keys

FULL_TURN = math.tau + 0.02  # rad, as people round it

Mistake = tuple[Keys, str]


def mistakes(scenario: Scenario) -> Iterator[Mistake]:
    yield from missing_code(scenario)
    top_speed = max(vehicle.max_speed for vehicle in scenario.vehicle_types.values())
    # Slow vehicles on the preset's road are meant to be slow, and the summary remarks on them.
    is_chosen = scenario.reference_speed != presets()[scenario.preset]["reference_speed"]
    if is_chosen and scenario.reference_speed > top_speed:
        yield (
            ("reference_speed",),
            f"{scenario.reference_speed:.4g} m/s is above every vehicle's max_speed of at most "
            f"{top_speed:.4g} m/s, so all would count as late; lower it, or raise "
            "vehicle_types.default.max_speed",
        )
    yield from yaws_in_degrees("obstacles", scenario.obstacles)


def missing_code(scenario: Scenario) -> Iterator[Mistake]:
    for kind in plugins.KINDS:
        if kind.key not in scenario.own_code:
            try:
                kind.check(getattr(scenario, kind.key))
            except InputError as error:
                yield (kind.key,), str(error)


def yaws_in_degrees(key: str, obstacles: Sequence[Obstacle]) -> Iterator[Mistake]:
    for n, obstacle in enumerate(obstacles):
        # A program may add two angles and not wrap the sum. Nobody types degrees so finely.
        is_sum = abs(obstacle.yaw) <= 2 * FULL_TURN and round(obstacle.yaw, 2) != obstacle.yaw
        if abs(obstacle.yaw) > FULL_TURN and not is_sum:
            remedy = degrees_remedy(obstacle.yaw)
            yield (key, n, "yaw"), f"{obstacle.yaw:g} is more than a full turn; {remedy}"
