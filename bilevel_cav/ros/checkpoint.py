"""What a planner leaves for its next process: in its `memory` file, and for the next launch.

Odometry runs on while the planner is down, so a start pose no longer fits it. What does fit is the
last pair of an odometry pose and a map pose.
"""

from __future__ import annotations

import math
import os
from cmath import rect
from pathlib import Path
from typing import Literal

from pydantic import ValidationError

from bilevel_cav.model import topics
from bilevel_cav.model.errors import InputError
from bilevel_cav.model.geometry import Pose
from bilevel_cav.model.readings import Mount, Odometry
from bilevel_cav.model.section import Section
from bilevel_cav.onboard.mission import Task

# A robot is on its mark if it is within both of these.
MARK_DISTANCE = 0.05  # m
MARK_ANGLE = 0.05  # rad
SAVED_SHARE = 0.5  # of those, after which a move is saved for the next launch


def lasting_file(name: str) -> Path:
    """Return a file that outlasts the launch, as the robots' places and their tunnels do."""
    home = Path(os.environ.get("ROS_HOME") or "~/.ros").expanduser()
    return home / "bilevel_cav" / f"{name}-{os.environ.get('ROS_DOMAIN_ID') or 0}.json"


def is_near(pose: Pose, other: Pose, share: float = 1.0) -> bool:
    (*place, yaw), (*other_place, other_yaw) = pose, other
    turn = math.remainder(yaw - other_yaw, math.tau)
    return math.dist(place, other_place) < share * MARK_DISTANCE and abs(turn) < share * MARK_ANGLE


class PoseCheckpoint(Section):
    version: Literal[1] = 1
    movement: str
    pose: Pose  # of the body's centre in the map frame
    odometry: Pose | None = None  # of the sensor at that moment; None before its first reading
    reach: float = 0.0  # m: the furthest that the robot could roll on without its planner
    task: Task | None = None  # how far its mission had got
    launch: str = ""  # in which it was saved. A `start` counts only in that one.

    def save(self, path: Path) -> None:
        path.parent.mkdir(parents=True, exist_ok=True)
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

    def doubt(self, mark: Pose, reading: Odometry) -> str | None:
        """Say why a robot that an earlier launch left here may not be on its mark now."""
        if not is_near(self.pose, mark):
            x, y, _ = self.pose
            return f"its last launch left it at {x:.2f} {y:.2f}, and not on its mark"
        if self.task and self.task.driven:
            return "its last launch drove it home, which is less exact than placing it"
        odometry = reading.x, reading.y, reading.yaw
        restarted = is_near(odometry, (0.0, 0.0, 0.0))  # a driver starts from zero
        if self.odometry is None or restarted or is_near(odometry, self.odometry):
            return None
        return "its odometry shows that it was moved since its last launch"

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


class LastPose:
    """Where a real robot's launch leaves it, for the next one. With no robot, nothing is kept."""

    def __init__(self, robot: str | None) -> None:
        self._path = lasting_file(f"pose-{topics.namespace(robot)}") if robot else None
        self.saved = PoseCheckpoint.load(self._path) if self._path else None

    def save(self, checkpoint: PoseCheckpoint) -> None:
        """Write only after a move, to spare a robot's memory card."""
        last = self.saved
        if last and last.odometry and checkpoint.odometry:
            pairs = (last.pose, checkpoint.pose), (last.odometry, checkpoint.odometry)
            if all(is_near(*pair, share=SAVED_SHARE) for pair in pairs):
                return
        if self._path:
            checkpoint.save(self._path)
            self.saved = checkpoint
