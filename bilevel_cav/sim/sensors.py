"""A simulated vehicle's sensors: a T265, and an object detector or a lidar.

To add a type of sensor, start at `onboard.sensor_types`.
"""

from __future__ import annotations

import math
from cmath import rect

import numpy as np

from bilevel_cav.model.columns import (
    BOX_COLUMNS,
    BOX_LENGTH,
    BOX_VELOCITY,
    BOX_VX,
    BOX_VY,
    BOX_WIDTH,
    BOX_X,
    BOX_Y,
    BOX_YAW,
)
from bilevel_cav.model.geometry import NO_BOXES, Pose
from bilevel_cav.model.jit import Array, Mask, kernel
from bilevel_cav.model.readings import Detections, Odometry, Scan
from bilevel_cav.model.scenario import Scenario
from bilevel_cav.model.vehicle import VehicleType
from bilevel_cav.perception.boxes import box_distance
from bilevel_cav.sim.lidar import cast
from bilevel_cav.sim.plant import State

HIGH_CONFIDENCE = 0.01  # the covariance that a T265 reports while it tracks well
RATE_NOISE = 0.2  # 1/s: a velocity's noise, for each unit of noise in the position or heading
MAX_RANGE_NOISE = 0.03  # m; a lidar is no worse than this, however poor the odometry
MIN_RANGE_NOISE = 1e-4  # m; nor is one exact, so that only a frozen scan repeats
SIGHT_LINES = 1440  # round the vehicle; a box that none of them reaches is hidden
COMPLETE_RANGE_SHARE = 0.9  # of its range, within which the detector says that it misses nothing
NOISE_BATCH = 256  # rows of noise that are drawn at once
SENSOR_STREAM = 2  # with the seed, picks random numbers that no other noise shares

# The errors of one detected box. An odometry's have the same first columns, then vy and yaw rate.
ERROR_X, ERROR_Y, ERROR_YAW, ERROR_SPEED = range(4)
BOX_ERROR_COLUMNS = 4
ODOMETRY_ERROR_COLUMNS = 6


def range_noise(scenario: Scenario) -> float:
    """Return the standard deviation of a lidar's ranges."""
    return min(max(scenario.noise.position, MIN_RANGE_NOISE), MAX_RANGE_NOISE)


class Sensors:
    """All sit at the body's centre. Their noise follows from the seed and the vehicle's id."""

    def __init__(
        self, scenario: Scenario, vehicle_id: str, vehicle: VehicleType, start: Pose
    ) -> None:
        noise = scenario.noise
        self._kind = scenario.sensing.sensor
        self._range = scenario.sensing.range
        self._beams = scenario.sensing.beams
        self._pivot_offset = vehicle.pivot_offset
        x, y, self._start_yaw = start
        self._origin = complex(x, y)
        self._map_to_odometry = rect(1, -self._start_yaw)
        self._odometry_random, self._obstacle_random = (
            np.random.default_rng([scenario.seed, SENSOR_STREAM, sensor, *vehicle_id.encode()])
            for sensor in range(2)
        )
        pose_sigmas = np.array([noise.position, noise.position, noise.heading])
        self._sigmas = np.concatenate([pose_sigmas, RATE_NOISE * pose_sigmas])
        self._range_noise = range_noise(scenario)
        self._miss = scenario.devices.miss
        self._occlusion = scenario.devices.occlusion
        # A detector that can miss a box does not claim a complete list at any range.
        self._can_miss = bool(self._miss or self._occlusion)
        self._complete_range = 0.0 if self._can_miss else COMPLETE_RANGE_SHARE * self._range
        self._odometry_errors: list[list[float]] = []
        self._box_errors: Array = np.empty((0, BOX_ERROR_COLUMNS))

    def odometry(self, time: float, state: State) -> Odometry:
        """Return the pose from where the vehicle started, and the centre's twist."""
        if not self._odometry_errors:
            errors = self._odometry_random.standard_normal((NOISE_BATCH, ODOMETRY_ERROR_COLUMNS))
            self._odometry_errors = (errors * self._sigmas).tolist()
        dx, dy, dyaw, dvx, dvy, drate = self._odometry_errors.pop()
        x, y, yaw, speed, rate = state
        position = (complex(x, y) - self._origin) * self._map_to_odometry
        return Odometry(
            time,
            position.real + dx,
            position.imag + dy,
            math.remainder(yaw - self._start_yaw + dyaw, math.tau),
            speed + dvx,
            rate * self._pivot_offset + dvy,
            rate + drate,
            HIGH_CONFIDENCE,
        )

    def jump(self, dx: float, dy: float) -> None:
        """Shift the odometry's pose for good, by this much in the map frame."""
        self._origin -= complex(dx, dy)

    def look(
        self, time: float, state: State, obstacles: Array, vehicles: Array
    ) -> Detections | Scan | None:
        """Return what the scenario's sensor makes of these true boxes, its own not among them."""
        if self._kind == "objects":
            if self._can_miss:
                noticed = self._noticed(state, np.concatenate([obstacles, vehicles]))
                vehicles = vehicles[noticed[len(obstacles) :]]
                obstacles = obstacles[noticed[: len(obstacles)]]
            boxes = self._detect(state, obstacles)
            boxes[:, BOX_VELOCITY] = 0.0  # the detector measures no obstacle's velocity
            return Detections(time, boxes, self._detect(state, vehicles), self._complete_range)
        if self._kind == "none":
            return None
        boxes = np.concatenate([obstacles, vehicles])
        ranges = cast(state.x, state.y, state.yaw, boxes, self._beams, self._range)
        ranges = self.with_range_noise(ranges)
        return Scan(time, -math.pi, math.tau / self._beams, 0.0, self._range, ranges)

    def with_range_noise(self, ranges: Array) -> Array:
        """Return exact ranges with the lidar's noise."""
        noisy = np.array(ranges, dtype=float)
        hits = np.flatnonzero(noisy < math.inf)
        noisy[hits] += self._range_noise * self._obstacle_random.standard_normal(len(hits))
        return noisy

    def _noticed(self, state: State, boxes: Array) -> Mask:
        """Say which boxes the detector neither misses nor has hidden from it."""
        noticed = self._obstacle_random.random(len(boxes)) >= self._miss
        if self._occlusion:
            nearest = cast(state.x, state.y, 0.0, boxes, SIGHT_LINES, self._range)
            for n in np.flatnonzero(noticed):
                own = cast(state.x, state.y, 0.0, boxes[n : n + 1], SIGHT_LINES, self._range)
                lines = own < math.inf  # none, if it is thin enough to stand between two
                noticed[n] = not lines.any() or (own[lines] <= nearest[lines]).any()
        return noticed

    def _detect(self, state: State, boxes: Array) -> Array:
        if not len(boxes):
            return NO_BOXES
        if len(self._box_errors) < len(boxes):
            errors = self._obstacle_random.standard_normal(
                (NOISE_BATCH + len(boxes), BOX_ERROR_COLUMNS)
            )
            self._box_errors = errors * self._sigmas[:BOX_ERROR_COLUMNS]
        seen = _in_view(state.x, state.y, state.yaw, boxes, self._range, self._box_errors)
        self._box_errors = self._box_errors[len(seen) :]
        return seen


@kernel
def _in_view(x: float, y: float, yaw: float, boxes: Array, reach: float, errors: Array) -> Array:
    """Return the boxes within reach in the body frame, with errors in x, y, yaw and speed."""
    cos, sin = math.cos(yaw), math.sin(yaw)
    seen = np.empty((len(boxes), BOX_COLUMNS))
    n = 0
    for box in boxes:
        dx, dy = box[BOX_X] - x, box[BOX_Y] - y
        centre_beyond = math.sqrt(dx * dx + dy * dy) - reach
        if centre_beyond > box[BOX_LENGTH] + box[BOX_WIDTH]:  # spares the exact test below
            continue
        if centre_beyond > 0 and box_distance(x, y, box) > reach:
            continue
        seen[n, BOX_X] = cos * dx + sin * dy + errors[n, ERROR_X]
        seen[n, BOX_Y] = cos * dy - sin * dx + errors[n, ERROR_Y]
        seen[n, BOX_YAW] = box[BOX_YAW] - yaw + errors[n, ERROR_YAW]
        seen[n, BOX_LENGTH] = box[BOX_LENGTH]
        seen[n, BOX_WIDTH] = box[BOX_WIDTH]
        vx, vy = box[BOX_VX], box[BOX_VY]
        speed = math.sqrt(vx * vx + vy * vy)
        scale = max(0.0, 1 + errors[n, ERROR_SPEED] / speed) if speed > 0 else 0.0
        seen[n, BOX_VX] = (cos * vx + sin * vy) * scale
        seen[n, BOX_VY] = (cos * vy - sin * vx) * scale
        n += 1
    return seen[:n]
