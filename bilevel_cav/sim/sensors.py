"""A simulated vehicle's sensors: a T265, and an object detector or a lidar."""

from __future__ import annotations

import math
from cmath import rect

import numpy as np

from bilevel_cav.model.geometry import NO_BOXES, Pose
from bilevel_cav.model.jit import Array, Mask, kernel
from bilevel_cav.model.readings import Detections, Odometry, Scan
from bilevel_cav.model.scenario import Scenario
from bilevel_cav.model.vehicle import VehicleType
from bilevel_cav.perception.boxes import box_distance
from bilevel_cav.sim.lidar import cast
from bilevel_cav.sim.plant import State

HIGH_CONFIDENCE = 0.01
RATE_NOISE = 0.2  # 1/s: a velocity's noise, for each unit of noise in the position or heading
MAX_RANGE_NOISE = 0.03  # m; a lidar is no worse than this, however poor the odometry
MIN_RANGE_NOISE = 1e-4  # m; nor is one exact, so that only a frozen scan repeats
SIGHT_LINES = 1440  # round the vehicle; a box that none of them reaches is hidden
SURE_SHARE = 0.9  # of its range, within which the detector vouches for its list
BLOCK = 256  # rows of noise that are drawn at once


def range_noise(scenario: Scenario) -> float:
    """Return the standard deviation of a lidar's ranges."""
    return min(max(scenario.noise.position, MIN_RANGE_NOISE), MAX_RANGE_NOISE)


class Sensors:
    """All sit at the body's centre. Their noise follows from the seed and the vehicle's id."""

    def __init__(
        self, scenario: Scenario, vehicle_id: str, vehicle: VehicleType, start: Pose
    ) -> None:
        sensing, noise = scenario.sensing, scenario.noise
        self._kind, self._range, self._beams = sensing.sensor, sensing.range, sensing.beams
        self._offset = vehicle.pivot_offset
        self._origin, self._yaw = complex(start[0], start[1]), start[2]
        self._unturn = rect(1, -start[2])
        self._odometry_random, self._look_random = (
            np.random.default_rng([scenario.seed, 2, stream, *vehicle_id.encode()])
            for stream in range(2)
        )
        pose_noise = np.array([noise.position, noise.position, noise.heading])
        self._scales = np.concatenate([pose_noise, RATE_NOISE * pose_noise])
        self._range_noise = range_noise(scenario)
        self._miss = scenario.devices.miss
        self._occlusion = scenario.devices.occlusion
        # A detector that can miss a box does not vouch for its list at any range.
        self._sure = 0.0 if self._miss or self._occlusion else SURE_SHARE * self._range
        self._odometry_errors: list[list[float]] = []
        self._box_errors: Array = np.empty((0, 4))

    def odometry(self, time: float, state: State) -> Odometry:
        """Return the pose from where the vehicle started, and the centre's twist."""
        if not self._odometry_errors:
            errors = self._odometry_random.standard_normal((BLOCK, 6)) * self._scales
            self._odometry_errors = errors.tolist()
        dx, dy, dyaw, dvx, dvy, drate = self._odometry_errors.pop()
        x, y, yaw, speed, rate = state
        position = (complex(x, y) - self._origin) * self._unturn
        return Odometry(
            time,
            position.real + dx,
            position.imag + dy,
            math.remainder(yaw - self._yaw + dyaw, math.tau),
            speed + dvx,
            rate * self._offset + dvy,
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
            if not self._sure:
                noticed = self._noticed(state, np.concatenate([obstacles, vehicles]))
                vehicles = vehicles[noticed[len(obstacles) :]]
                obstacles = obstacles[noticed[: len(obstacles)]]
            boxes = self._detect(state, obstacles)
            boxes[:, 5:] = 0.0
            return Detections(time, boxes, self._detect(state, vehicles), self._sure)
        if self._kind == "none":
            return None
        boxes = np.concatenate([obstacles, vehicles])
        ranges = cast(state.x, state.y, state.yaw, boxes, self._beams, self._range)
        return Scan(time, -math.pi, math.tau / self._beams, 0.0, self._range, self.blur(ranges))

    def blur(self, ranges: Array) -> Array:
        """Return exact ranges with the lidar's noise."""
        blurred = np.array(ranges, dtype=float)
        hits = np.flatnonzero(blurred < math.inf)
        blurred[hits] += self._range_noise * self._look_random.standard_normal(len(hits))
        return blurred

    def _noticed(self, state: State, boxes: Array) -> Mask:
        """Say which boxes the detector neither misses nor has hidden from it."""
        noticed = self._look_random.random(len(boxes)) >= self._miss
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
            errors = self._look_random.standard_normal((BLOCK + len(boxes), 4))
            self._box_errors = errors * self._scales[:4]
        seen = _in_view(state.x, state.y, state.yaw, boxes, self._range, self._box_errors)
        self._box_errors = self._box_errors[len(seen) :]
        return seen


@kernel
def _in_view(x: float, y: float, yaw: float, boxes: Array, reach: float, errors: Array) -> Array:
    """Return the boxes within reach in the body frame, with errors in x, y, yaw and speed."""
    c, s = math.cos(yaw), math.sin(yaw)
    seen, n = np.empty((len(boxes), 7)), 0
    for box in boxes:
        dx, dy = box[0] - x, box[1] - y
        beyond = math.sqrt(dx * dx + dy * dy) - reach
        if beyond > box[3] + box[4] or (beyond > 0 and box_distance(x, y, box) > reach):
            continue
        seen[n, 0], seen[n, 1] = c * dx + s * dy + errors[n, 0], c * dy - s * dx + errors[n, 1]
        seen[n, 2], seen[n, 3], seen[n, 4] = box[2] - yaw + errors[n, 2], box[3], box[4]
        speed = math.sqrt(box[5] * box[5] + box[6] * box[6])
        scale = max(0.0, 1 + errors[n, 3] / speed) if speed > 0 else 0.0
        seen[n, 5], seen[n, 6] = (
            (c * box[5] + s * box[6]) * scale,
            (c * box[6] - s * box[5]) * scale,
        )
        n += 1
    return seen[:n]
