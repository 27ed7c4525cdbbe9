"""The planner's `memory` file, from which a restart in mid-crossing finds its pose.

Odometry runs on while the planner is down, so a start pose no longer fits it. What does fit is the
last pair of an odometry pose and a map pose.
"""

from __future__ import annotations

import math
from cmath import rect
from pathlib import Path
from typing import Literal

from pydantic import ValidationError

from bilevel_cav.model.errors import InputError
from bilevel_cav.model.geometry import Pose
from bilevel_cav.model.readings import Mount, Odometry
from bilevel_cav.model.section import Section


class PoseCheckpoint(Section):
    version: Literal[1] = 1
    movement: str
    pose: Pose  # of the body's centre in the map frame
    odometry: Pose | None = None  # of the sensor at that moment; None before its first reading
    reach: float = 0.0  # m: the furthest that the robot could roll on without its planner

    def save(self, path: Path) -> None:
        draft = path.with_suffix(".new")
        draft.write_text(self.model_dump_json(), encoding="utf-8")
        draft.replace(path)

    @staticmethod
    def load(path: Path) -> PoseCheckpoint | None:
        try:
            return PoseCheckpoint.model_validate_json(path.read_bytes())
        except FileNotFoundError:
            return None
        except ValidationError:
            raise InputError(
                f"{path} is damaged; put the robot on its start mark, and delete the file"
            ) from None

    def locate(self, reading: Odometry, mount: Mount) -> Pose | None:
        """Return the body's pose at this reading, or None if the robot cannot have got there."""
        if self.odometry is None:
            return self.pose
        x, y, yaw = self.pose
        sensor_x, sensor_y, sensor_yaw = self.odometry
        yaw_change = math.remainder(reading.yaw - sensor_yaw, math.tau)
        # Both steps are in the body frame of the saved pose.
        sensor_step = complex(reading.x - sensor_x, reading.y - sensor_y)
        sensor_step *= rect(1, mount.yaw - sensor_yaw)
        body_step = sensor_step + complex(mount.x, mount.y) * (1 - rect(1, yaw_change))
        if not abs(body_step) <= self.reach:  # or it is NaN
            return None
        centre = complex(x, y) + body_step * rect(1, yaw)
        return centre.real, centre.imag, yaw + yaw_change
